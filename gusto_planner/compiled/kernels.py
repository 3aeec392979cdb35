"""The decorators that compile a function. Numba is imported when the first one is called.

All compiled code runs without the GIL, and divides by zero as NumPy does. It checks no index: set
`NUMBA_BOUNDSCHECK=1` to have it do so, or `NUMBA_DISABLE_JIT=1` to run the same source as Python.
"""

from __future__ import annotations

import hashlib
import importlib
import os
from collections.abc import Callable, Iterator
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, TypeVar, cast

import numpy as np

from gusto_planner.compiled.flat import flatten
from gusto_planner.compiled.signatures import annotations_of, conformed, numba_type

_F = TypeVar("_F", bound=Callable[..., Any])
# Sums may be regrouped and fused, so that loops use vector instructions. NaN and inf stay exact.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
_KEPT_HEAP = 8 << 20
_KERNELS: list[_Kernel] = []


def kernel(function: _F) -> _F:
    """Compile a function that Python calls, for the one signature that its annotations give.

    Arguments are positional. One of another dtype or layout is copied, so an array that the kernel
    changes in place must fit as it is. No call ever leads to a second compilation.
    """
    _KERNELS.append(_Kernel(function, _nrt=True, no_cpython_wrapper=True))
    return cast(_F, _KERNELS[-1])


def inner(function: _F) -> _F:
    """Compile a function that only compiled code calls. Called from Python, it runs as Python."""
    return cast(_F, _Compiled(function, _nrt=True, no_cpython_wrapper=True))


def leaf(function: _F) -> _F:
    """As `inner`, for a function that makes no array and returns none, though it may take slices.

    It counts no references, which otherwise costs more than the arithmetic of a small function.
    """
    return cast(_F, _Compiled(function, _nrt=False, no_cpython_wrapper=True))


@cache
def load_kernels() -> None:
    """Load every kernel of the package, or compile it. After this, nothing is ever compiled."""
    package = Path(__file__).parents[1]
    for path in sorted(package.rglob("*.py")):
        if b"\n@kernel" in path.read_bytes():
            parts = path.relative_to(package.parent).with_suffix("").parts
            importlib.import_module(".".join(parts))
    for each in _KERNELS:
        each.load()
    # Having freed one block this large, glibc stops returning a plan's arrays to the system, which
    # would have to hand them out again, page by page, at every iterate.
    np.empty(_KEPT_HEAP, np.uint8)


class _Compiled:
    """A function that compiled code can call, with the types that it has there."""

    def __init__(self, function: Any, **options: Any) -> None:
        update_wrapper(self, function)
        self._function, self._options = function, _OPTIONS | options

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)

    @cached_property
    def _numba_type_(self) -> Any:
        """Numba asks for this when it meets the function in compiled code."""
        # The type holds the dispatcher only weakly.
        self._callee = self._dispatcher(self._function, self._options)
        return self._callee._numba_type_

    def _dispatcher(self, function: Any, options: dict[str, Any]) -> Any:
        from numba import njit, types

        from gusto_planner.compiled.store import Store

        dispatcher = njit(no_cfunc_wrapper=True, **options)(function)
        # Numba would compile a function once more for each literal number that it is called with.
        template = dispatcher.get_call_template
        dispatcher.get_call_template = lambda kinds, named: template(
            tuple(map(types.unliteral, kinds)), named
        )
        dispatcher._cache = Store(function.__name__, self.digest)
        return dispatcher

    @cached_property
    def digest(self) -> str:
        """A hash of the code, and of every function, constant and named tuple that it reads."""
        function = self._function
        flags = {key: sorted(v) if isinstance(v, set) else v for key, v in self._options.items()}
        facts = [function.__module__, function.__name__, flags, function.__defaults__]
        facts += [_layout(annotation) for annotation in annotations_of(function)]
        facts += _facts(function.__code__, function.__globals__)
        return hashlib.sha256(repr(facts).encode()).hexdigest()


class _Kernel(_Compiled):
    def __init__(self, function: Any, **options: Any) -> None:
        super().__init__(function, **options)
        self._entry: Any = None

    def __call__(self, *arguments: Any) -> Any:
        entry = self._entry or self.load()
        try:
            return entry(*arguments)
        except TypeError:
            if len(arguments) != len(annotations := annotations_of(self._function)):
                raise
            return entry(*map(conformed, annotations, arguments))

    def load(self) -> Any:
        """The machine code behind a check of the arguments' types."""
        if self._entry is None and os.environ.get("NUMBA_DISABLE_JIT", "0") != "0":
            self._entry = self._function
        elif self._entry is None:
            flat = flatten(self._function, self)
            dispatcher = self._dispatcher(flat.function, _OPTIONS)
            dispatcher.compile(tuple(map(numba_type, flat.annotations)))
            dispatcher.disable_compile()
            self._entry = flat.caller(dispatcher)
        return self._entry


def _facts(code: CodeType, names: dict[str, Any]) -> Iterator[Any]:
    yield code.co_code, code.co_names, code.co_argcount
    for constant in code.co_consts:
        yield list(_facts(constant, names)) if isinstance(constant, CodeType) else constant
    for value in (names[name] for name in code.co_names if name in names):
        if isinstance(value, ModuleType) and value.__name__.startswith("gusto_planner"):
            yield [_fact(getattr(value, name)) for name in code.co_names if hasattr(value, name)]
        else:
            yield _fact(value)


def _fact(value: Any) -> Any:
    if isinstance(value, _Compiled):
        return value.digest
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.tolist()
    if isinstance(value, type | ModuleType) or callable(value):
        return getattr(value, "__name__", None), _layout(value)
    return value


def _layout(kind: Any) -> Any:
    """The names of a named tuple's fields, with those of the named tuples in it."""
    if not hasattr(kind, "_fields"):
        return None
    return kind.__module__, kind._fields, [_layout(field) for field in annotations_of(kind)]
