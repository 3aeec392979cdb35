"""The rows of a world's fields in one array, which the next world takes over and adds to.

A map changes a tile at a time, so copying all tiles for each change would cost more as it grows.
Rows are only ever added after those in use, so no world sees a change in what it reads.
"""

from __future__ import annotations

import threading
import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np

from gusto_planner.world.geometry import GRID, Field

_ROOM = 1.5
"""A new stack has room for this many times its rows. A full one is left to the worlds it serves."""
_LEAST_SHARE = 1 / 3
"""A world with less of a stack than this would keep too much memory alive."""


class _Stack:
    """Where fields lie in an array, for as long as some world holds a view of that."""

    def __init__(self, array: Any) -> None:
        self.array, self.size, self.used = weakref.ref(array), len(array), 0
        self.firsts: weakref.WeakKeyDictionary[Field, int] = weakref.WeakKeyDictionary()

    def lacking(self, fields: Sequence[Field]) -> int:
        return sum(len(field.rows) for field in fields if field not in self.firsts)

    def suits(self, fields: Sequence[Field], total: int) -> bool:
        lacking = self.lacking(fields)
        return lacking < total and self.used + lacking <= self.size <= total / _LEAST_SHARE


_STACKS: list[_Stack] = []
_LOCK = threading.Lock()


def stacked(kind: int, fields: Sequence[Field]) -> tuple[Any, dict[Field, int]]:
    """The rows of the `fields` of one kind, and the first of each. A single one is not copied."""
    mine = list(dict.fromkeys(field for field in fields if field.kind == kind))
    if not mine:
        return np.empty((0, 4), np.int16) if kind == GRID else np.empty((0, 3)), {}
    if len(mine) == 1:
        return mine[0].rows, {mine[0]: 0}
    total, sample = sum(len(field.rows) for field in mine), mine[0].rows
    with _LOCK:
        _STACKS[:] = [stack for stack in _STACKS if stack.array() is not None]
        suitable = (stack for stack in _STACKS if stack.suits(mine, total))
        stack = min(suitable, key=lambda stack: stack.lacking(mine), default=None)
        if stack is None or (array := stack.array()) is None:
            array = np.empty((int(_ROOM * total), sample.shape[1]), sample.dtype)
            _STACKS.append(stack := _Stack(array))
        for field in mine:
            if field not in stack.firsts:
                stack.firsts[field], stack.used = stack.used, stack.used + len(field.rows)
                array[stack.firsts[field] : stack.used] = field.rows
        return array[: stack.used], {field: stack.firsts[field] for field in mine}
