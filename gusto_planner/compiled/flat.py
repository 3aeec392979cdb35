"""Named tuples go into a kernel field by field, and are put together again in compiled code.

Numba checks the type of an array at a glance, but spells out a named tuple's at every call. That
would add 6 to 10% to a small plan.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from gusto_planner.compiled.signatures import annotations_of


class Flat(NamedTuple):
    """A `function` of numbers and arrays alone, and their `annotations`.

    `caller` turns it, once it is compiled, into a function of the kernel's own arguments.
    """

    function: Any
    annotations: list[Any]
    caller: Callable[[Any], Any]


def flatten(function: Any, compiled: Any) -> Flat:
    """The flat form of a kernel's `function`, which compiled code calls as `compiled`."""
    annotations = annotations_of(function)
    if not any(hasattr(annotation, "_fields") for annotation in annotations):
        return Flat(function, list(annotations), lambda same: same)
    names: dict[str, Any] = {"__name__": function.__module__, "compiled": compiled}
    leaves: list[Any] = []
    places: list[str] = []

    def rebuilt(annotation: Any, place: str) -> str:
        if not hasattr(annotation, "_fields"):
            leaves.append(annotation)
            places.append(place)
            return f"x{len(leaves) - 1}"
        names[kind := f"kind{len(names)}"] = annotation
        fields = enumerate(annotations_of(annotation))
        return f"{kind}({', '.join(rebuilt(field, f'{place}[{i}]') for i, field in fields)})"

    whole, name = [f"a{i}" for i in range(len(annotations))], f"flat_{function.__name__}"
    arguments = ", ".join(map(rebuilt, annotations, whole))
    source = (
        f"def {name}({', '.join(f'x{i}' for i in range(len(leaves)))}):\n"
        f"    return compiled({arguments})\n"
        f"def caller(flat):\n"
        f"    return lambda {', '.join(whole)}: flat({', '.join(places)})\n"
    )
    exec(source, names)
    return Flat(names[name], leaves, names["caller"])
