"""The machine code of `lanes.py`: LLVM's vectors, which it fits to any processor."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from gusto_planner.compiled import lanes
from gusto_planner.compiled.lanes import LANES

_WORD, _DOUBLE = ir.IntType(32), ir.DoubleType()
_VECTOR = ir.VectorType(_DOUBLE, LANES)
_FLAGS = ("reassoc", "contract")


class LanesType(types.Type):  # type: ignore[misc]
    """Numba's type of `Lanes`."""

    def __init__(self) -> None:
        super().__init__("Lanes")


@register_model(LanesType)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = LanesType()


class _Call:
    """One call, while its code is written. An array and its index are the first two arguments."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self.context, self.builder = context, builder
        self.kinds, self.values = signature.args, values

    def cast(self, place: int, kind: Any) -> Any:
        return self.context.cast(self.builder, self.values[place], self.kinds[place], kind)

    def spread(self, value: Any) -> Any:
        one = self.builder.insert_element(ir.VectorType(value.type, LANES)(None), value, _WORD(0))
        return self.builder.shuffle_vector(one, one, ir.VectorType(_WORD, LANES)(None))

    def vector(self, place: int) -> Any:
        is_lanes = self.kinds[place] == _LANES
        return self.values[place] if is_lanes else self.spread(self.cast(place, types.float64))

    def mask(self) -> Any:
        """The lanes below the count, which is the third argument."""
        count = self.spread(self.cast(2, types.int32))
        return self.builder.icmp_signed("<", count.type([*range(LANES)]), count)

    def address(self) -> Any:
        builder, offset = self.builder, self.context.get_constant(types.intp, 0)
        array = self.context.make_array(self.kinds[0])(self.context, builder, self.values[0])
        for axis, kind in enumerate(self.kinds[1]):
            index = builder.extract_value(self.values[1], axis)
            offset = builder.mul(offset, builder.extract_value(array.shape, axis))
            offset = builder.add(offset, self.context.cast(builder, index, kind, types.intp))
        return builder.gep(array.data, [offset], inbounds=True)

    def pointer(self) -> Any:
        return self.builder.bitcast(self.address(), _VECTOR.as_pointer())

    def intrinsic(self, name: str, result: Any, *arguments: Any) -> Any:
        module, kind = self.builder.module, ir.FunctionType(result, [a.type for a in arguments])
        function = module.globals.get(name) or ir.Function(module, kind, name)
        return self.builder.call(function, arguments, fastmath=_FLAGS if result == _DOUBLE else ())


def _define(function: Any, typer: Any, write: Callable[[_Call], Any], *kinds: Any) -> None:
    """`typer` gives the type of the result. It must name its arguments."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = write(_Call(context, builder, signature, values))
        return context.get_dummy_value() if signature.return_type == types.none else result

    type_callable(function)(lambda _: typer)
    for each in kinds or [(types.VarArg(types.Any),)]:
        lower_builtin(function, *each)(lower)


def _fitting(array: Any, index: Any, result: Any) -> Any:
    return result if array.layout == "C" and array.ndim == len(index) else None


def _padded(call: _Call) -> Any:
    count = call.cast(0, types.intp)
    return call.builder.and_(call.builder.add(count, count.type(LANES - 1)), count.type(-LANES))


def _load_first(call: _Call) -> Any:
    name = f"llvm.masked.load.v{LANES}f64.p0v{LANES}f64"
    return call.intrinsic(name, _VECTOR, call.pointer(), _WORD(8), call.mask(), _VECTOR(None))


def _store_first(call: _Call) -> Any:
    name = f"llvm.masked.store.v{LANES}f64.p0v{LANES}f64"
    arguments = call.vector(3), call.pointer(), _WORD(8), call.mask()
    return call.intrinsic(name, ir.VoidType(), *arguments)


def _total(call: _Call) -> Any:
    name = f"llvm.vector.reduce.fadd.v{LANES}f64"
    return call.intrinsic(name, _DOUBLE, _DOUBLE(-0.0), call.values[0])


def _arithmetic(instruction: str) -> Callable[[_Call], Any]:
    return lambda c: getattr(c.builder, instruction)(c.vector(0), c.vector(1), flags=_FLAGS)


_define(lanes.padded, lambda count: types.intp, _padded)
_define(lanes.splat, lambda number: _LANES, lambda call: call.vector(0))
_define(lanes.total, lambda lanes: types.float64, _total)
_define(lanes.item, lambda a, i: _fitting(a, i, a.dtype), lambda c: c.builder.load(c.address()))
_define(
    lanes.load, lambda a, i: _fitting(a, i, _LANES), lambda c: c.builder.load(c.pointer(), align=8)
)
_define(lanes.load_first, lambda a, i, count: _fitting(a, i, _LANES), _load_first)
_define(
    lanes.store,
    lambda a, i, lanes: _fitting(a, i, types.none),
    lambda call: call.builder.store(call.vector(2), call.pointer(), align=8),
)
_define(lanes.store_first, lambda a, i, count, lanes: _fitting(a, i, types.none), _store_first)
for _name, _instruction in ("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv"):
    for _operator in getattr(operator, _name), getattr(operator, f"i{_name}"):
        _define(
            _operator,
            lambda a, b: _LANES if _LANES in (a, b) else None,
            _arithmetic(_instruction),
            *[(_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES)],
        )
