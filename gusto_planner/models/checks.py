"""Clear errors for a vehicle or a rule that is defined wrongly."""

from __future__ import annotations

from functools import lru_cache

import casadi as ca

from gusto_planner.arrays import ProblemError
from gusto_planner.models.base import Model, split, symbols
from gusto_planner.models.rules import Rule


def check_model(model: Model, rules: tuple[Rule, ...]) -> None:
    """Raise `ProblemError` unless the model and the rules fit together."""
    # Derivatives are cached by value: a model that could change would be verified as it once was.
    frozen = getattr(getattr(model, "__dataclass_params__", None), "frozen", False)
    if not isinstance(model, Model) or not frozen:
        raise ProblemError("model", "must be an instance of a frozen dataclass based on Model")
    try:
        hash((model, rules))
    except TypeError as error:
        raise ProblemError("model", f"fields must be hashable, as tuples are ({error})") from None
    _check(model, rules)


@lru_cache(maxsize=64)
def _check(model: Model, rules: tuple[Rule, ...]) -> None:
    if model.state_parts.get("position") not in (2, 3):
        raise ProblemError("model.state_parts", "needs a part named position, of 2 or 3 numbers")
    if shared := set(model.state_parts) & set(model.control_parts):
        raise ProblemError("model.control_parts", f"{min(shared)!r} also names part of the state")
    x = split(model.states, symbols(model)[0])
    for key, value, shape in (
        ("drift", model.drift(x), (model.state_size, 1)),
        ("control_matrix", model.control_matrix(x), (model.state_size, model.control_size)),
    ):
        if (found := ca.SX(value).shape) != shape:
            raise ProblemError(f"model.{key}", f"expected shape {shape}, got {found}")
    for limit in model.limits():
        if limit.part not in model.states and limit.part not in model.controls:
            raise ProblemError("model.limits", f"{limit.part!r} is no part of the state or control")
        if not limit.maximum > (0.0 if limit.minimum is None else limit.minimum):
            raise ProblemError("model.limits", f"the limit on {limit.part} leaves no room")
    for i, rule in enumerate(rules):
        try:
            rule.expression(model, x)
        except ProblemError as error:
            raise ProblemError(f"constraints[{i}].{error.key}".rstrip("."), error.cause) from None
        except KeyError as error:
            raise ProblemError(f"constraints[{i}]", f"the state has no part {error}") from None
