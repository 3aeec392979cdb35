"""The definition of any message type as a log holds it, from the type's generated class."""

from __future__ import annotations

import re
from functools import cache
from importlib import import_module
from typing import Any

from gusto_planner.logs import cdr

_FROM_IDL = {"double": "float64", "float": "float32", "boolean": "bool", "octet": "byte"}
_FIELD = re.compile(r"(sequence<)?([\w/]+)(.*)")


@cache
def describe(kind: Any) -> tuple[str, bytes]:
    """A message class's name, as `package/Name`, and its schema."""
    name, definitions = f"{kind.__module__.partition('.')[0]}/{kind.__name__}", dict[str, str]()
    _define(name, definitions)
    return name, cdr.schema(name, definitions)


def _define(name: str, definitions: dict[str, str]) -> None:
    package, _, short = name.partition("/")
    kind, lines = getattr(import_module(f"{package}.msg"), short), []
    for field, idl in kind.get_fields_and_field_types().items():
        is_sequence, base, length = _FIELD.fullmatch(idl).groups()  # type: ignore[union-attr]
        lines.append(f"{_FROM_IDL.get(base, base)}{'[]' if is_sequence else length} {field}")
        if "/" in base:
            _define(base, definitions)
    definitions[name] = "; ".join(lines)
