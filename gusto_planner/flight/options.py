"""A parameter with its description and its range, as the autopilot and the nodes have them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from numbers import Real
from os import PathLike, fspath
from typing import Any

from gusto_planner.arrays import ProblemError, finite

Values = Mapping[str, Any]


@dataclass(frozen=True)
class Option:
    """One parameter, whose type is that of its default. An integer is accepted for a real."""

    default: Any
    description: str
    between: tuple[float, float] | None = None
    choices: Sequence[str] = ()
    fixed: bool = False

    def checked(self, name: str, value: Any) -> Any:
        """The value in the option's own type. Raises `ProblemError` if it is not allowed."""
        key, kind = f"parameter {name}", type(self.default)
        if kind is list and value is None:
            return []
        if kind is list and not isinstance(value, str):
            return finite(key, value).ravel().tolist()
        if kind is float and isinstance(value, Real) and not isinstance(value, bool):
            value = float(value)
        if kind is str and isinstance(value, PathLike):
            value = fspath(value)
        if type(value) is not kind:
            expected = {float: "a number", bool: "true or false", str: "text", list: "numbers"}
            raise ProblemError(key, f"expected {expected[kind]}, got {value!r}")
        if self.between and not self.between[0] <= value <= self.between[1]:
            low, high = self.between
            raise ProblemError(key, f"must be from {low:g} to {high:g}, got {value:g}")
        if self.choices and value not in self.choices:
            raise ProblemError(key, f"expected one of {', '.join(self.choices)}, got {value!r}")
        return value


def checked(options: Mapping[str, Option], given: Values) -> dict[str, Any]:
    """Some values, each in its option's own type. Raises `ProblemError` for a bad name or value."""
    for name in given:
        if name not in options:
            close = get_close_matches(name, options, 1)
            raise ProblemError(
                f"parameter {name}", "is not known" + "".join(f"; did you mean {n}?" for n in close)
            )
    return {name: options[name].checked(name, value) for name, value in given.items()}
