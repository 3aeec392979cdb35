"""Run the instructions of a CasADi function on many rows at once.

CasADi's own interpreter decodes every instruction again for every row. Here it is decoded once for
a strip of rows, on which it runs as vector instructions. Nothing is compiled for any one model.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from gusto_planner.compiled import IndexMatrix, Matrix, Vector, kernel, leaf

_STRIP = 64
"""Rows at a time. The registers of a large Hessian then still fit in the processor's cache."""
_VECTOR = 8
"""A strip is padded to a multiple of this, so that no loop ends in single numbers."""

_NAMES = (
    "MUL ADD SUB NEG SQ DIV CONST INPUT OUTPUT TWICE INV SQRT SIN COS TAN ASIN ACOS ATAN ATAN2 EXP "
    "LOG POW CONSTPOW TANH FABS SIGN FMIN FMAX LT LE NOT IF_ELSE_ZERO"
)
(
    _MUL, _ADD, _SUB, _NEG, _SQ, _DIV, _CONST, _INPUT, _OUTPUT, _TWICE, _INV, _SQRT, _SIN, _COS,
    _TAN, _ASIN, _ACOS, _ATAN, _ATAN2, _EXP, _LOG, _POW, _CONSTPOW, _TANH, _FABS, _SIGN, _FMIN,
    _FMAX, _LT, _LE, _NOT, _IF_ELSE_ZERO,
) = range(len(_NAMES.split()))  # fmt: skip
_CODES = {getattr(ca, f"OP_{name}"): code for code, name in enumerate(_NAMES.split())}


class Tape(NamedTuple):
    """Each instruction is a code, the register that it writes, and the two that it reads.

    An input reads a column of the arguments, and a constant an entry of `constants`. An output
    writes the entry of `places` that holds its array's offset, its row length and its column.
    """

    instructions: IndexMatrix
    constants: Vector
    places: IndexMatrix
    registers: int


def record(function: Any) -> Tape | None:
    """The tape of a function of dense columns, or None if it holds an operation that is rare."""
    first_input = np.cumsum([0, *map(function.numel_in, range(function.n_in()))]).tolist()
    sizes = [function.numel_out(i) for i in range(function.n_out())]
    entries = [function.sparsity_out(i).find() for i in range(function.n_out())]
    instructions: list[tuple[int, int, int, int]] = []
    constants: list[float] = []
    places: list[tuple[int, int, int]] = []
    # A result goes to a spare register, since a loop that writes what it reads is not vectorised.
    *register, spare = range(function.sz_w() + 1)
    for k in range(function.n_instructions()):
        if (code := _CODES.get(function.instruction_id(k))) is None:
            return None
        reads, writes = function.instruction_input(k), function.instruction_output(k)
        if code == _OUTPUT:
            instructions.append((code, len(places), register[reads[0]], 0))
            output, nonzero = writes
            places.append((sum(sizes[:output]), sizes[output], entries[output][nonzero]))
            continue
        if code == _INPUT:
            instructions.append((code, spare, first_input[reads[0]] + reads[1], 0))
        elif code == _CONST:
            instructions.append((code, spare, len(constants), 0))
            constants.append(function.instruction_constant(k))
        else:
            instructions.append((code, spare, register[reads[0]], register[reads[-1]]))
        register[writes[0]], spare = spare, register[writes[0]]
    return Tape(
        np.array(instructions, np.intp).reshape(-1, 4),
        np.array(constants, float),
        np.array(places, np.intp).reshape(-1, 3),
        len(register) + 1,
    )


@kernel
def play(tape: Tape, arguments: Matrix, results: Vector) -> None:
    """Write the nonzeros of each output, for every row of `arguments`, one array after another."""
    instructions, constants, places, registers = tape
    rows = len(arguments)
    lanes = min(-(-rows // _VECTOR) * _VECTOR, _STRIP)
    work = np.empty((registers, lanes))
    for first in range(0, rows, lanes):
        for k in range(len(instructions)):
            code, to = instructions[k, 0], np.uintp(instructions[k, 1])
            a, b = np.uintp(instructions[k, 2]), np.uintp(instructions[k, 3])
            if code == _MUL:
                for i in range(lanes):
                    work[to, i] = work[a, i] * work[b, i]
            elif code == _ADD:
                for i in range(lanes):
                    work[to, i] = work[a, i] + work[b, i]
            elif code == _SUB:
                for i in range(lanes):
                    work[to, i] = work[a, i] - work[b, i]
            elif code in (_NEG, _TWICE):
                factor = -1.0 if code == _NEG else 2.0
                for i in range(lanes):
                    work[to, i] = factor * work[a, i]
            elif code == _SQ:
                for i in range(lanes):
                    work[to, i] = work[a, i] * work[a, i]
            elif code == _DIV:
                for i in range(lanes):
                    work[to, i] = work[a, i] / work[b, i]
            elif code == _CONST:
                constant = constants[a]
                for i in range(lanes):
                    work[to, i] = constant
            elif code == _INPUT:
                for i in range(lanes):
                    work[to, i] = arguments[min(first + i, rows - 1), a]
            elif code == _OUTPUT:
                length = places[to, 1]
                at = places[to, 0] * rows + first * length + places[to, 2]
                for i in range(min(lanes, rows - first)):
                    results[np.uintp(at + i * length)] = work[a, i]
            else:
                for i in range(lanes):
                    work[to, i] = _function(code, work[a, i], work[b, i])


@leaf
def _function(code: int, x: float, y: float) -> float:
    if code == _SIN:
        return np.sin(x)
    if code == _COS:
        return np.cos(x)
    if code == _SQRT:
        return np.sqrt(x)
    if code == _INV:
        return 1 / x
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
