"""From a kernel's type annotations to Numba's types, and arguments made to fit them.

An argument is a `float`, an `int`, a `bool`, an array, or a `NamedTuple` of these. An array is
annotated with its dtype and its number of axes, and is contiguous and writable.
"""

from __future__ import annotations

import builtins
import sys
from functools import cache
from typing import Annotated, Any, get_type_hints

import numpy as np
from numpy.typing import NDArray

Vector = Annotated[NDArray[np.float64], "float64", 1]
Matrix = Annotated[NDArray[np.float64], "float64", 2]
Tensor3 = Annotated[NDArray[np.float64], "float64", 3]
Tensor4 = Annotated[NDArray[np.float64], "float64", 4]
IndexVector = Annotated[NDArray[np.intp], "intp", 1]
IndexMatrix = Annotated[NDArray[np.intp], "intp", 2]
Flags = Annotated[NDArray[np.bool_], "bool", 1]


@cache
def annotations_of(owner: Any) -> tuple[Any, ...]:
    """The annotations of a function's arguments, or of a named tuple's fields."""
    names = vars(builtins) | vars(sys.modules[owner.__module__])
    texts = {name: getattr(h, "__forward_arg__", h) for name, h in owner.__annotations__.items()}
    texts.pop("return", None)
    if all(isinstance(text, str) and text in names for text in texts.values()):
        return tuple(names[text] for text in texts.values())  # as below, in a tenth of the time
    hints = get_type_hints(owner, include_extras=True)
    return tuple(hints[name] for name in texts)


@cache
def numba_type(annotation: Any) -> Any:
    """The Numba type of a number, an array or a named tuple."""
    from numba import from_dtype, types

    if hasattr(annotation, "__metadata__"):
        dtype, axes = annotation.__metadata__
        return types.Array(from_dtype(np.dtype(dtype)), axes, "C")
    if hasattr(annotation, "_fields"):
        return types.BaseTuple.from_types(
            [*map(numba_type, annotations_of(annotation))], annotation
        )
    return {float: types.float64, int: types.intp, bool: types.boolean}[annotation]


def conformed(annotation: Any, value: Any) -> Any:
    """`value` in exactly its annotated type. An array is copied only if it has another."""
    if hasattr(annotation, "__metadata__"):
        dtype = annotation.__metadata__[0]
        return np.require(value, dtype, ["C", "A", "W", "E"]).view(dtype)
    if hasattr(annotation, "_fields"):
        return annotation(*map(conformed, annotations_of(annotation), value))
    return annotation(value)
