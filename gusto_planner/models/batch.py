"""Evaluate CasADi expressions on many rows of NumPy input, without CasADi's slow conversions."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from itertools import accumulate, pairwise
from math import prod
from typing import Any

import casadi as ca
import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.models.tape import play, play_chain, record

_CHUNK = 24
"""Rows in one call of CasADi's own. To map a function for a new number takes milliseconds."""
_MOST_LAYOUTS = 64


class Batch:
    """A function of column vectors, applied to each row of its arguments. Safe across threads.

    A column output comes back with shape (rows, n). An output whose place is listed in `matrices`
    comes back as (rows, n, m). With `chained`, the first argument is a single vector, and each
    row's first output is the next row's first argument. Any argument but the last may be a single
    vector, which then serves every row. All arguments may also come side by side, as one matrix.
    """

    def __init__(
        self,
        inputs: Sequence[Any],
        outputs: Sequence[Any],
        matrices: Sequence[int] = (),
        chained: bool = False,
    ) -> None:
        outputs = [ca.SX(output) for output in outputs]
        self._shapes = [o.shape if i in matrices else o.shape[:1] for i, o in enumerate(outputs)]
        flat = [ca.vec(output.T) for output in outputs]
        flat[0] = ca.densify(flat[0]) if chained else flat[0]
        self._tape = record(ca.Function("batch", inputs, flat, {"cse": True}))
        if self._tape is None:
            dense = ca.Function("batch", inputs, [*map(ca.densify, flat)], {"cse": True})
            self._mapped = dense.mapaccum("chain", _CHUNK) if chained else dense.map(_CHUNK)
        self._sizes = [symbol.numel() for symbol in inputs]
        self._columns = list(pairwise(accumulate(self._sizes, initial=0)))
        self._width = sum(output.numel() for output in outputs)
        self._parts: dict[int, list[tuple[slice, tuple[int, ...]]]] = {}
        self._chained = chained
        self._local = threading.local()

    def __call__(self, *arguments: Array) -> list[Array]:
        """The outputs, one row for each row of the arguments."""
        rows = len(arguments[-1])
        if self._tape is None:
            return self._by_casadi(arguments, rows)
        results = np.zeros(rows * self._width)
        if rows:
            joined = arguments[0] if len(arguments) == 1 else self._joined(arguments)
            (play_chain if self._chained else play)(self._tape, joined, results)
        parts = self._parts.get(rows) or self._lay_out(rows)
        return [results[span].reshape(shape) for span, shape in parts]

    def _lay_out(self, rows: int) -> list[tuple[slice, tuple[int, ...]]]:
        """Where each output lies among the results, and its shape."""
        ends = pairwise(accumulate((rows * prod(shape) for shape in self._shapes), initial=0))
        parts = [(slice(*at), (rows, *own)) for at, own in zip(ends, self._shapes, strict=True)]
        if len(self._parts) < _MOST_LAYOUTS:
            self._parts[rows] = parts
        return parts

    def add_to(self, sums: Array, joined: Array) -> None:
        """Add the only output, for arguments side by side, to a contiguous array of its shape."""
        if self._tape is None:
            sums += self(joined)[0]
        else:
            play(self._tape, joined, sums.ravel())

    def _joined(self, arguments: Sequence[Array]) -> Array:
        joined = np.empty((len(arguments[-1]), self._columns[-1][1]))
        for (first, stop), argument in zip(self._columns, arguments, strict=True):
            joined[:, first:stop] = argument
        return joined

    def _by_casadi(self, arguments: Sequence[Array], rows: int) -> list[Array]:
        if not hasattr(self._local, "buffers"):
            self._local.buffers = self._buffers()
        inputs, outputs, run, _ = self._local.buffers
        if len(arguments) == 1:
            arguments = [arguments[0][:, first:stop] for first, stop in self._columns]
        results = [np.empty((rows, *shape)) for shape in self._shapes]
        for first in range(0, rows, _CHUNK):
            count = min(rows - first, _CHUNK)
            for target, argument in zip(inputs, arguments, strict=True):
                by_row = argument.ndim == 2 and len(argument) == rows
                target[:count] = argument[first : first + count] if by_row else argument
            if self._chained and first:
                inputs[0][0] = results[0][first - 1]
            run()
            for result, output in zip(results, outputs, strict=True):
                result[first : first + count] = output[:count]
        return results

    def _buffers(self) -> tuple[list[Array], list[Array], Any, Any]:
        """Arrays of this thread's own that CasADi reads and writes, and the call that does so."""
        inputs = [np.zeros((_CHUNK, size)) for size in self._sizes]
        if self._chained:
            inputs[0] = inputs[0][:1]
        outputs = [np.zeros((_CHUNK, *shape)) for shape in self._shapes]
        buffer, run = self._mapped.buffer()
        for arrays, bind in ((inputs, buffer.set_arg), (outputs, buffer.set_res)):
            for place, array in enumerate(arrays):
                if array.size:
                    bind(place, memoryview(array.reshape(-1)))  # type: ignore[arg-type]
        return inputs, outputs, run, buffer
