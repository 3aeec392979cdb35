"""The decorators that compile a function. Numba is imported when the first one is called.

All compiled code runs without the GIL, and divides by zero as NumPy does. It checks no index: set
`NUMBA_BOUNDSCHECK=1` to check all but those of lanes, or `NUMBA_DISABLE_JIT=1` to run it as Python.
"""

from __future__ import annotations

import hashlib
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, cached_property, update_wrapper
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, TypeVar, cast

import numpy as np

from gusto_planner.compiled import lanes, store
from gusto_planner.compiled.signatures import annotations_of, conformed, numba_type

_F = TypeVar("_F", bound=Callable[..., Any])

KERNELS: list[Kernel] = []
"""The kernels of every module that has been imported."""


def kernel(function: _F) -> _F:
    """Compile a function that Python calls, for the one signature that its annotations give.

    Arguments are positional. One of another dtype or layout is copied, so an array that the kernel
    changes in place must fit as it is. No call ever leads to a second compilation.
    """
    KERNELS.append(Kernel(function))
    return cast(_F, KERNELS[-1])


def inner(function: _F) -> _F:
    """Compile a function that only compiled code calls. Called from Python, it runs as Python."""
    return cast(_F, _Compiled(function, "inner"))


def leaf(function: _F) -> _F:
    """Compile a kernel's helper that makes no array and returns none, though it may take slices.

    It counts no references, which otherwise costs more than the arithmetic of a small function.
    """
    return cast(_F, _Compiled(function, "leaf"))


def inline(function: _F) -> _F:
    """Compile a `leaf` into each of its callers, so that its arguments need not be passed."""
    return cast(_F, _Compiled(function, "inline"))


class _Loading(threading.local):
    """The seconds that a thread has spent on kernels, and what it does before it compiles one."""

    seconds = 0.0
    on_missing: Callable[[Kernel], None] | None = None


loading = _Loading()


def planning_clock() -> float:
    """Seconds on a clock that stands still while this thread loads or compiles a kernel."""
    return time.perf_counter() - loading.seconds


def is_on_demand() -> bool:
    """Whether this thread is within `kernels_on_demand`."""
    return loading.on_missing is not None


@contextmanager
def off_the_clock(really: bool = True) -> Iterator[None]:
    """Stop the `planning_clock` for some work that is done only once."""
    began, before = time.perf_counter(), loading.seconds
    yield
    if really:
        loading.seconds = before + time.perf_counter() - began


def is_interpreted() -> bool:
    """Whether the kernels run as Python, for debugging."""
    return os.environ.get("NUMBA_DISABLE_JIT", "0") != "0"


@cache
def _numba() -> Any:
    """Our interface to Numba, which from now on knows what to make of our functions."""
    from numba import typeof
    from numba.extending import typeof_impl

    from gusto_planner.compiled import internals, simd  # noqa: F401

    typeof_impl.register(_Compiled)(lambda function, _: typeof(function.callee))
    return internals


class _Compiled:
    """A function that compiled code can call, with the types that it has there."""

    def __init__(self, function: Any, role: str) -> None:
        update_wrapper(self, function)
        self._function, self._role = function, role

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)

    @cached_property
    def callee(self) -> Any:
        """The dispatcher that compiled code calls."""
        return _numba().dispatcher(self._function, self.digest, self._role)

    @cached_property
    def digest(self) -> str:
        """A hash of the code, and of every function, constant and named tuple that it reads."""
        function, options = self._function, _numba().OPTIONS[self._role]
        flags = {key: sorted(v) if isinstance(v, set) else v for key, v in options.items()}
        facts = [function.__module__, function.__name__, flags, function.__defaults__]
        facts += [_layout(annotation) for annotation in annotations_of(function)]
        facts += _facts(function.__code__, function.__globals__)
        return hashlib.sha256(repr(facts).encode()).hexdigest()

    @cached_property
    def all_code(self) -> set[CodeType]:
        """The code of this function, and of all that it calls through any others."""
        code = self._function.__code__
        called = map(self._function.__globals__.get, code.co_names)
        return {code}.union(*(each.all_code for each in called if isinstance(each, _Compiled)))


class Kernel(_Compiled):
    """A compiled function that Python can call too."""

    def __init__(self, function: Any) -> None:
        super().__init__(function, "inner")
        self.address = f"{function.__module__}:{function.__name__}"
        self._entry: Any = None

    def __call__(self, *arguments: Any) -> Any:
        entry = self._entry or self.load()
        try:
            return entry(arguments)
        except TypeError:
            if len(arguments) != len(annotations := annotations_of(self._function)):
                raise
            return entry(tuple(map(conformed, annotations, arguments)))

    @cached_property
    def callee(self) -> Any:
        """The dispatcher that compiled code calls.

        Under the bare digest, an earlier release that shares the store would take it for an entry.
        """
        return _numba().dispatcher(self._function, f"callee {self.digest}", self._role)

    def is_missing(self) -> bool:
        """Whether the kernel has yet to be compiled into the store."""
        if self._entry is not None or is_interpreted() or not _numba().uses_store():
            return False
        return not store.has(_numba().entry_file(self._name, self._entry_digest, self._signature))

    def load(self) -> Any:
        """The machine code behind a check of the arguments' types. It takes them as one tuple."""
        if self._entry is None and is_interpreted():
            self._entry = lambda arguments: self._function(*arguments)
        elif self._entry is None:
            with off_the_clock():
                if loading.on_missing and self.is_missing():
                    loading.on_missing(self)
                self._entry = self._own_entry() if _numba().uses_store() else self._numbas_entry()
        return self._entry

    def _own_entry(self) -> Any:
        from gusto_planner.compiled.boundary import entry_of

        entry = entry_of(self, self._name)
        self._dispatcher = _numba().dispatcher(entry, self._entry_digest, "entry")
        return self._dispatcher.compile(self._signature)

    def _numbas_entry(self) -> Any:
        dispatcher = _numba().dispatcher(self._function, self.digest, "entry")
        dispatcher.compile(tuple(map(numba_type, annotations_of(self._function))))
        dispatcher.disable_compile()
        return lambda arguments: dispatcher(*arguments)

    @property
    def _name(self) -> str:
        return f"enter_{self._function.__name__}"

    @cached_property
    def _entry_digest(self) -> str:
        return f"{self.digest} {_source_digest('boundary.py', 'internals.py')}"

    @cached_property
    def _signature(self) -> tuple[Any, ...]:
        from gusto_planner.compiled.boundary import crossing_of

        return (crossing_of([*map(numba_type, annotations_of(self._function))]),)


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
    if getattr(value, "__module__", None) == lanes.__name__:
        return value.__name__, _source_digest("simd.py"), lanes.LANES
    if isinstance(value, type | ModuleType) or callable(value):
        return getattr(value, "__name__", None), _layout(value)
    return value


@cache
def _source_digest(*names: str) -> str:
    """A hash of some files of this folder that write machine code."""
    return hashlib.sha256(
        b"".join(Path(__file__).with_name(n).read_bytes() for n in names)
    ).hexdigest()


def _layout(kind: Any) -> Any:
    """The names of a named tuple's fields, with those of the named tuples in it."""
    if not hasattr(kind, "_fields"):
        return None
    return kind.__module__, kind._fields, [_layout(field) for field in annotations_of(kind)]
