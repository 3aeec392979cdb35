"""Array types, and checks on numbers that come from users."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
# NumPy 2 has a quick routine for this, which the planner calls hundreds of times a plan.
_vecdot: Any = getattr(np, "vecdot", partial(np.einsum, "...i,...i->..."))


class ProblemError(ValueError):
    """Bad input. `key` says where, as a dotted path, and `cause` says why."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(f"{key}: {cause}" if key else cause)
        self.key = key
        self.cause = cause

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.key, self.cause)


def finite(key: str, value: Any) -> Array:
    """`value` as a new array of finite numbers."""
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise ProblemError(key, f"expected numbers, got {value!r}") from None
    if np.count_nonzero(np.isfinite(array)) < array.size:
        raise ProblemError(key, f"every number must be finite, got {value!r}")
    return array


def vector(key: str, value: Any, size: int) -> Array:
    """`value` as `size` finite numbers. A bare number counts as a vector of one."""
    array = np.atleast_1d(finite(key, value))
    if array.shape != (size,):
        raise ProblemError(key, f"expected {size} number{'s' * (size > 1)}, got {array.tolist()}")
    return array


def unit(key: str, value: Any, size: int) -> Array:
    """A direction or a quaternion, scaled to length one."""
    array = vector(key, value, size)
    length = float(np.linalg.norm(array))
    if length < 1e-6:
        raise ProblemError(key, "has zero length, so it is no direction or attitude")
    return array / length


def positive(key: str, value: Any) -> float:
    """One finite number above zero."""
    number = float(vector(key, value, 1)[0])
    if number <= 0:
        raise ProblemError(key, f"must be above zero, got {number:g}")
    return number


def nonnegative(key: str, value: Any) -> float:
    """One finite number, zero or more."""
    number = float(vector(key, value, 1)[0])
    if number < 0:
        raise ProblemError(key, f"must not be negative, got {number:g}")
    return number


def dots(first: Array, second: Array) -> Array:
    """Dot products along the last axis."""
    return _vecdot(first, second)  # type: ignore[no-any-return]


def norms(vectors: Array) -> Array:
    """Euclidean lengths along the last axis; quicker than `np.linalg.norm` on small arrays."""
    return np.sqrt(dots(vectors, vectors))


def settle(instance: object, /, **fields: Any) -> None:
    """Store checked values on a frozen dataclass, from its `__post_init__`."""
    for name, value in fields.items():
        object.__setattr__(instance, name, value)


def printable(text: str) -> str:
    """Text from outside with control characters and lone surrogates escaped, fit for any log."""
    if text.isprintable():
        return text
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
