"""Run the instructions of a CasADi function on many rows at once.

CasADi's own interpreter decodes every instruction again for every row. Here it is decoded once for
a strip of rows, on which it runs as vector instructions. Nothing is compiled for any one model.
"""

from __future__ import annotations

from typing import Annotated, Any, NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from gusto_planner.compiled import IndexMatrix, Matrix, Vector, aligned, kernel, leaf
from gusto_planner.compiled.lanes import LANES, item, load, padded, splat, store

_STRIP = 6 * LANES
"""The most rows at a time. The registers of a large Hessian then still fit in the cache."""
_OVERLAP = 16
"""About this many steps are interleaved. More would wait less, and need more registers."""

_NAMES = (
    "ADD SUB DIV SQRT SIN COS TAN ASIN ACOS ATAN ATAN2 EXP LOG POW CONSTPOW TANH FABS SIGN FMIN "
    "FMAX LT LE NOT IF_ELSE_ZERO"
)
(
    _ADD, _SUB, _DIV, _SQRT, _SIN, _COS, _TAN, _ASIN, _ACOS, _ATAN, _ATAN2, _EXP, _LOG, _POW,
    _CONSTPOW, _TANH, _FABS, _SIGN, _FMIN, _FMAX, _LT, _LE, _NOT, _IF_ELSE_ZERO,
) = range(len(_NAMES.split()))  # fmt: skip
_CODES = {getattr(ca, f"OP_{name}"): code for code, name in enumerate(_NAMES.split())}

Instructions = Annotated[NDArray[np.uint32], "uint32", 2]
_Signed = tuple[int, int]
"""A value's number, and 1 or -1."""


class Tape(NamedTuple):
    """Each instruction is a code, the register that it writes, and three that it reads: a, b, c.

    Nearly all are `a b + c` or `a b - c`, so that playing them takes no branch. The first registers
    hold the arguments, and the next the `constants`. A row of `places` is one nonzero of an output:
    its register, and its array's offset, row length and column.
    """

    instructions: Instructions
    constants: Vector
    places: IndexMatrix
    arguments: int
    registers: int


class _Recorder:
    """Numbers the values of a function. A sign is kept aside, and a product joins its sum."""

    def __init__(self, arguments: int) -> None:
        self.count = self.arguments = arguments
        self.constants: dict[float, int] = {}
        self.steps: dict[int, tuple[int, int, int, int]] = {}
        self.zero, self.one = self.constant(0.0), self.constant(1.0)

    def constant(self, value: float) -> int:
        if value not in self.constants:
            self.constants[value], self.count = self.count, self.count + 1
        return self.constants[value]

    def _step(self, code: int, a: int, b: int, c: int) -> int:
        self.steps[self.count], self.count = (code, a, b, c), self.count + 1
        return self.count - 1

    def _factors(self, value: int) -> tuple[int, int] | None:
        step = self.steps.get(value)
        return step[1:3] if step and step[0] == _ADD and step[3] == self.zero else None

    def plain(self, x: _Signed) -> int:
        """The number of a value with its sign applied."""
        return x[0] if x[1] > 0 else self._step(_SUB, self.zero, self.zero, x[0])

    def apply(self, operation: int, x: _Signed, y: _Signed) -> _Signed | None:
        """The result of one of CasADi's operations, or None if that is a rare one."""
        if operation == ca.OP_TWICE:
            operation, y = ca.OP_MUL, (self.constant(2.0), 1)
        elif operation == ca.OP_INV:
            operation, x = ca.OP_DIV, (self.one, 1)
        if operation in (ca.OP_MUL, ca.OP_SQ, ca.OP_DIV):
            code = _DIV if operation == ca.OP_DIV else _ADD
            return self._step(code, x[0], y[0], self.zero), x[1] * y[1]
        if operation in (ca.OP_ADD, ca.OP_SUB):
            y = y if operation == ca.OP_ADD else (y[0], -y[1])
            x, y = (y, x) if self._factors(y[0]) else (x, y)
            factors = self._factors(x[0]) or (x[0], self.one)
            return self._step(_ADD if x[1] == y[1] else _SUB, *factors, y[0]), x[1]
        if operation == ca.OP_NEG:
            return x[0], -x[1]
        if operation not in _CODES:
            return None
        return self._step(_CODES[operation], self.plain(x), self.plain(y), self.zero), 1

    def _order(self) -> list[int]:
        """The steps, with each one put off until its operands have had time to arrive."""
        turn = [0] * self.count
        for value, (_, a, b, c) in self.steps.items():
            turn[value] = max(value // _OVERLAP, turn[a], turn[b], turn[c]) + 1
        return sorted(self.steps, key=turn.__getitem__)

    def tape(self, outputs: list[tuple[int, int, int, int]]) -> Tape:
        """The steps that `outputs` need. Working backwards, each value gets a free register."""
        register = {v: i for i, v in enumerate([*range(self.arguments), *self.constants.values()])}
        free: list[int] = []

        def held(value: int) -> int:
            if value not in register:
                register[value] = free.pop() if free else len(register)
            return register[value]

        places, instructions = [(held(value), *place) for value, *place in outputs], []
        for value in reversed(self._order()):
            if value in register:
                code, a, b, c = self.steps[value]
                free.append(to := register.pop(value))
                instructions.append((code, to, held(a), held(b), held(c)))
        return Tape(
            np.array(instructions[::-1], np.uint32).reshape(-1, 5),
            np.array([*self.constants]),
            np.array(places, np.intp).reshape(-1, 4),
            self.arguments,
            len(register) + len(free),
        )


def record(function: Any) -> Tape | None:
    """The tape of a function of dense columns, or None if it holds an operation that is rare."""
    first_input = np.cumsum([0, *map(function.numel_in, range(function.n_in()))]).tolist()
    sizes = [function.numel_out(i) for i in range(function.n_out())]
    entries = [function.sparsity_out(i).find() for i in range(function.n_out())]
    recorder, outputs = _Recorder(first_input[-1]), []
    held: dict[int, _Signed] = {}
    for k in range(function.n_instructions()):
        operation = function.instruction_id(k)
        reads, writes = function.instruction_input(k), function.instruction_output(k)
        if operation == ca.OP_OUTPUT:
            output, nonzero = writes
            place = sum(sizes[:output]), sizes[output], entries[output][nonzero]
            outputs.append((recorder.plain(held[reads[0]]), *place))
        elif operation == ca.OP_INPUT:
            held[writes[0]] = first_input[reads[0]] + reads[1], 1
        elif operation == ca.OP_CONST:
            held[writes[0]] = recorder.constant(function.instruction_constant(k)), 1
        elif reads and (value := recorder.apply(operation, held[reads[0]], held[reads[-1]])):
            held[writes[0]] = value
        else:
            return None
    return recorder.tape(outputs)


@kernel
def play(tape: Tape, arguments: Matrix, results: Vector) -> None:
    """Add each output, for every row of `arguments`, to `results`: one array after another."""
    strips = -(-len(arguments) // _STRIP)
    lanes = padded(-(-len(arguments) // strips))
    _play(tape, arguments, results, aligned(tape.registers * lanes).reshape((-1, lanes)))


@leaf
def _play(tape: Tape, arguments: Matrix, results: Vector, work: Matrix) -> None:
    (steps, constants, places, given, _), rows = tape, len(arguments)
    for k in range(len(constants)):
        for i in range(0, work.shape[1], LANES):
            store(work, (given + k, i), splat(constants[k]))
    for first in range(0, rows, work.shape[1]):
        count = min(rows - first, work.shape[1])
        for i in range(padded(count)):
            for j in range(given):
                work[j, i] = item(arguments, (min(first + i, rows - 1), j))
        for k in range(len(steps)):
            code, to, a, b, c = steps[k, 0], steps[k, 1], steps[k, 2], steps[k, 3], steps[k, 4]
            if code <= _SUB:
                sign = 1.0 - 2 * code
                for i in range(0, _STRIP, LANES):
                    if i < count:
                        product = load(work, (a, i)) * load(work, (b, i))
                        store(work, (to, i), product + sign * load(work, (c, i)))
            elif code == _DIV:
                for i in range(0, count, LANES):
                    store(work, (to, i), load(work, (a, i)) / load(work, (b, i)))
            else:
                for i in range(count):
                    work[to, i] = _function(code, work[a, i], work[b, i])
        for k in range(len(places)):
            length = places[k, 2]
            at = places[k, 1] * rows + first * length + places[k, 3]
            for i in range(count):
                results[np.uintp(at + i * length)] += item(work, (places[k, 0], i))


@kernel
def play_chain(tape: Tape, arguments: Matrix, results: Vector) -> None:
    """`play` into zeros, where a row's first output replaces the next row's first arguments."""
    (steps, constants, places, given, registers), rows = tape, len(arguments)
    work, carried = np.empty(registers), places[0, 2]
    for k in range(len(constants)):
        work[given + k] = constants[k]
    for row in range(rows):
        for j in range(given):
            work[j] = results[(row - 1) * carried + j] if row and j < carried else arguments[row, j]
        for k in range(len(steps)):
            code, to, a, b, c = steps[k, 0], steps[k, 1], steps[k, 2], steps[k, 3], steps[k, 4]
            if code <= _SUB:
                work[to] = work[a] * work[b] + (work[c] if code == _ADD else -work[c])
            else:
                work[to] = _function(code, work[a], work[b])
        for k in range(len(places)):
            at = places[k, 1] * rows + row * places[k, 2] + places[k, 3]
            results[np.uintp(at)] = item(work, (places[k, 0],))


@leaf
def _function(code: int, x: float, y: float) -> float:
    if code == _SIN:
        return np.sin(x)
    if code == _COS:
        return np.cos(x)
    if code == _SQRT:
        return np.sqrt(x)
    if code == _DIV:
        return x / y
    if code == _TAN:
        return np.tan(x)
    if code == _ASIN:
        return np.arcsin(x)
    if code == _ACOS:
        return np.arccos(x)
    if code == _ATAN:
        return np.arctan(x)
    if code == _ATAN2:
        return np.arctan2(x, y)
    if code == _EXP:
        return np.exp(x)
    if code == _LOG:
        return np.log(x)
    if code == _TANH:
        return np.tanh(x)
    if code == _FABS:
        return abs(x)
    if code == _SIGN:
        return np.sign(x)
    if code == _FMIN:
        return np.fmin(x, y)
    if code == _FMAX:
        return np.fmax(x, y)
    if code == _LT:
        return 1.0 if x < y else 0.0
    if code == _LE:
        return 1.0 if x <= y else 0.0
    if code == _NOT:
        return 1.0 if x == 0 else 0.0
    if code == _IF_ELSE_ZERO:
        return 0.0 if x == 0 else y
    return np.power(x, y)
