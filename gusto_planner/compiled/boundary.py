"""How a kernel's arguments come from Python, and how its results go back.

Numba's dispatcher works out the type of every argument at every call, and counts a reference to
each array. That would be a quarter of a small plan. A kernel has one signature, so its entry only
checks the arguments against that, and borrows the arrays for the call. One that does not fit is a
`TypeError`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.extending import (
    NativeValue,
    box,
    intrinsic,
    make_attribute_wrapper,
    models,
    register_model,
    unbox,
)

from gusto_planner.compiled import internals

_POINTER, _INT, _SIZE = ir.IntType(8).as_pointer(), ir.IntType(32), ir.IntType(64)
_HEAD = [ir.ArrayType(ir.IntType(8), object.__basicsize__ - 8), _POINTER]
_ARRAY = ir.LiteralStructType(
    [*_HEAD, _POINTER, _INT, *[_SIZE.as_pointer()] * 2, *[_POINTER] * 2, _INT]
)
_DTYPE = ir.LiteralStructType([*_HEAD, _POINTER, _INT, _INT])
"""The beginnings of `PyArrayObject` and `PyArray_Descr`, which are the same in NumPy 1 and 2."""
_TYPE, _DATA, _AXES, _SHAPE, _DESCRIPTION, _FLAGS = 1, 2, 3, 4, 7, 8
_LETTERS, _NUMBER = 3, 4
_FIT = 0x1 | 0x100 | 0x400
"""NumPy's flags for contiguous, aligned and writable."""
_SWAPPED = ord(">")
_NDARRAY = "gusto_planner_ndarray"
binding.add_symbol(_NDARRAY, id(np.ndarray))


class Crossing(types.Type):  # type: ignore[misc]
    """Numba's type of a `value` on its way between Python and a kernel."""

    def __init__(self, value: Any) -> None:
        self.value = value
        super().__init__(f"Crossing({value})")


@register_model(Crossing)
class _Model(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Crossing) -> None:
        super().__init__(manager, kind, [("value", kind.value)])


make_attribute_wrapper(Crossing, "value", "value")


@intrinsic  # type: ignore[untyped-decorator]
def _outgoing(_: Any, kind: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        context.nrt.incref(builder, kind, values[0])
        return _crossing(context, builder, signature.return_type, values[0])

    return Crossing(kind)(kind), write


def crossing_of(arguments: list[Any]) -> Crossing:
    """The type of an entry's one argument, from the types of the kernel's own."""
    return Crossing(types.Tuple(arguments))


def entry_of(kernel: Any, name: str) -> Callable[[Any], Any]:
    """The function to compile for Python to call. It takes all arguments as one tuple."""

    def entry(arguments: Any) -> Any:
        return _outgoing(kernel(*arguments.value))

    entry.__name__, entry.__qualname__, entry.__module__ = name, name, kernel.__module__
    return entry


def _crossing(context: Any, builder: Any, kind: Crossing, value: Any) -> Any:
    return builder.insert_value(context.get_value_type(kind)(None), value, 0)


def _ndarray(builder: Any) -> Any:
    module = builder.module
    return module.globals.get(_NDARRAY) or ir.GlobalVariable(module, ir.IntType(8), _NDARRAY)


@unbox(Crossing)  # type: ignore[untyped-decorator]
def _unbox(kind: Crossing, given: Any, c: Any) -> Any:
    builder = c.builder
    refused, done = builder.append_basic_block(), builder.append_basic_block()

    def require(condition: Any) -> None:
        builder.cbranch(condition, onward := builder.append_basic_block(), refused)
        builder.position_at_end(onward)

    value = _crossing(c.context, builder, kind, _read(kind.value, given, c, require))
    accepted = builder.block
    builder.branch(done)
    builder.position_at_end(refused)
    c.pyapi.err_set_string("PyExc_TypeError", "an argument does not fit the kernel's annotations")
    builder.branch(done)
    builder.position_at_end(done)
    whole, failed = builder.phi(value.type), builder.phi(ir.IntType(1))
    for block, own in ((accepted, value), (refused, value.type(None))):
        whole.add_incoming(own, block)
        failed.add_incoming(failed.type(block is refused), block)
    return NativeValue(whole, is_error=failed)


def _read(kind: Any, given: Any, c: Any, require: Callable[[Any], None]) -> Any:
    builder = c.builder
    if isinstance(kind, types.BaseTuple):
        require(builder.icmp_signed("==", c.pyapi.tuple_size(given), _SIZE(len(kind))))
        parts = [
            _read(own, c.pyapi.tuple_getitem(given, i), c, require) for i, own in enumerate(kind)
        ]
        return c.context.make_tuple(builder, kind, parts)
    if isinstance(kind, types.Array):
        return _borrow(kind, given, c, require)
    number = c.unbox(kind, given)
    require(builder.not_(number.is_error))
    return number.value


def _borrow(kind: Any, given: Any, c: Any, require: Callable[[Any], None]) -> Any:
    builder, dtype = c.builder, internals.dtype_of(kind)

    def field(place: int, layout: Any = _ARRAY, owner: Any = given) -> Any:
        return builder.load(
            builder.gep(builder.bitcast(owner, layout.as_pointer()), [_INT(0), _INT(place)])
        )

    def equal(value: Any, number: int) -> Any:
        return builder.icmp_signed("==", value, _INT(number))

    require(builder.icmp_unsigned("==", field(_TYPE), _ndarray(builder)))
    order = builder.lshr(field(_LETTERS, _DTYPE, field(_DESCRIPTION)), _INT(16))
    fits = builder.not_(equal(builder.and_(order, _INT(0xFF)), _SWAPPED))
    fits = builder.and_(fits, equal(field(_NUMBER, _DTYPE, field(_DESCRIPTION)), dtype.num))
    fits = builder.and_(fits, equal(builder.and_(field(_FLAGS), _INT(_FIT)), _FIT))
    require(builder.and_(fits, equal(field(_AXES), kind.ndim)))
    shape = [builder.load(builder.gep(field(_SHAPE), [_INT(axis)])) for axis in range(kind.ndim)]
    strides = [_SIZE(dtype.itemsize)]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    return internals.borrowed_array(kind, field(_DATA), shape, strides, c)


@box(Crossing)  # type: ignore[untyped-decorator]
def _box(kind: Crossing, value: Any, c: Any) -> Any:
    return _write(kind.value, c.builder.extract_value(value, 0), c)


def _write(kind: Any, value: Any, c: Any) -> Any:
    builder = c.builder
    if isinstance(kind, types.Array):
        return internals.box_array(kind, value, _ndarray(builder), c)
    if not isinstance(kind, types.BaseTuple):
        return c.box(kind, value)
    parts = c.pyapi.tuple_new(len(kind))
    for i, own in enumerate(kind):
        c.pyapi.tuple_setitem(parts, i, _write(own, builder.extract_value(value, i), c))
    if not isinstance(kind, types.BaseNamedTuple):
        return parts
    make, owner = (internals.constant(each, c) for each in (tuple.__new__, kind.instance_class))
    named = c.pyapi.call_function_objargs(make, [owner, parts])
    c.pyapi.decref(parts)
    return named
