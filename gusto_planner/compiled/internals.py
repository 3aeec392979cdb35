"""Every use of Numba's private names: its dispatchers, with our store in place of its cache.

If a release of Numba lacks one of the names, its public interface and its own cache take over.
That starts and runs more slowly, and is as right.
"""

from __future__ import annotations

import hashlib
import pickle
import sys
from functools import cache
from operator import attrgetter
from types import FunctionType
from typing import Any

import numba
from llvmlite import ir

from gusto_planner.compiled import store

# Sums may be regrouped and fused, so that loops use vector instructions. NaN and inf stay exact.
_PUBLIC = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
OPTIONS: dict[str, dict[str, Any]] = {
    "entry": _PUBLIC,
    "inner": _PUBLIC | {"_nrt": True, "no_cpython_wrapper": True},
    "leaf": _PUBLIC | {"_nrt": False, "no_cpython_wrapper": True},
    "inline": _PUBLIC | {"_nrt": False, "no_cpython_wrapper": True, "forceinline": True},
}
"""How a function is compiled for each role. An entry is what Python calls."""

_PRIVATE = (
    "compiler.CompileResult._rebuild", "compiler.CompileResult._reduce", "serialize.dumps",
    "codegen.JITCPUCodegen.magic_tuple", "registry.CPUDispatcher.get_call_template",
    "registry.cpu_target.target_context", "runtime.rtsys.initialize", "cpu.CPUTargetOptions._nrt",
    "cpu.CPUTargetOptions.no_cpython_wrapper", "cpu.CPUTargetOptions.no_cfunc_wrapper",
    "codegen.JITCodeLibrary._optimize_final_module", "compiler.Compiler.compile_extra",
    "base.BaseContext.populate_array", "pythonapi.EnvironmentManager.add_const",
    "cgutils.alloca_once_value", "cgutils.get_or_insert_function", "cgutils.is_null",
)  # fmt: skip
_ADAPTOR = "adapt_ndarray_to_python_acqref"
_changes: list[Exception] = []


def uses_store() -> bool:
    """Whether Numba is as this file knows it, so far."""
    _probe()
    return not _changes


@cache
def _probe() -> None:
    try:
        attrgetter(*_PRIVATE)(numba.core)
        attrgetter("_cache.load_overload", "_cache.save_overload")(numba.njit(lambda: None))
        numba.core.runtime._nrt_python.c_helpers[_ADAPTOR]
    except (AttributeError, KeyError) as error:
        _give_up(error)


def _give_up(error: Exception) -> None:
    _changes.append(error)
    store.say_once(
        f"Numba {numba.__version__} has changed ({_changes[0]!r}), so its own cache is used."
    )


def dispatcher(function: Any, digest: str, role: str) -> Any:
    """Numba's dispatcher of a function in one of the roles of `OPTIONS`, cached by its digest."""
    if not uses_store():
        return _with_numbas_cache(function, f"{role}_{digest[:24]}")
    pipeline = {} if role == "entry" else {"pipeline_class": _helper_pipeline()}
    made = numba.njit(no_cfunc_wrapper=True, **OPTIONS[role], **pipeline)(function)
    # Numba would compile a function once more for each literal number that it is called with.
    template = made.get_call_template
    made.get_call_template = lambda kinds, named: template(
        tuple(map(numba.types.unliteral, kinds)), named
    )
    made._cache = _Cache(function.__name__, digest, role == "entry")
    return made


@cache
def _helper_pipeline() -> Any:
    """Numba's compiler for a function that only compiled code calls, which stops at its bitcode.

    Each entry optimises and assembles its own copy, so doing that here too is wasted.
    """

    class Library(numba.core.codegen.JITCodeLibrary):  # type: ignore[misc]
        def _optimize_final_module(self) -> None:
            self._shared_module = self._final_module.clone()
            for function in self._shared_module.functions:
                if not function.is_declaration and function.linkage.name == "external":
                    function.linkage = "linkonce_odr"
            for function in self._final_module.functions:
                if not function.is_declaration:
                    function.linkage = "available_externally"

    class Pipeline(numba.core.compiler.Compiler):  # type: ignore[misc]
        def compile_extra(self, function: Any) -> Any:
            self.state.library = Library(self.state.targetctx.codegen(), function.__name__)
            self.state.library.enable_object_caching()
            return super().compile_extra(function)

    return Pipeline


def dtype_of(kind: Any) -> Any:
    """NumPy's dtype for Numba's type of an array."""
    return numba.np.numpy_support.as_dtype(kind.dtype)


def constant(value: Any, c: Any) -> Any:
    """Code for a Python object that an entry keeps, in the boxing context `c`."""
    return c.env_manager.read_const(c.env_manager.add_const(value))


def borrowed_array(kind: Any, data: Any, shape: list[Any], strides: list[Any], c: Any) -> Any:
    """Code for an array that has no owner, so that no reference to it is counted."""
    array = c.context.make_array(kind)(c.context, c.builder)
    data = c.builder.bitcast(data, array.data.type)
    c.context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
    )
    return array._getvalue()


def box_array(kind: Any, value: Any, ndarray: Any, c: Any) -> Any:
    """Code that hands an array to Python by Numba's adaptor, with no lookup of `ndarray`.

    A view of a borrowed array has no owner to keep its memory, so it is copied.
    """
    builder, cgutils, word = c.builder, numba.core.cgutils, ir.IntType(32)
    place = builder.bitcast(cgutils.alloca_once_value(builder, value), ndarray.type)
    facts = word(kind.ndim), word(int(kind.mutable)), constant(dtype_of(kind), c)
    arguments = place, ndarray, *facts
    signature = ir.FunctionType(ndarray.type, [argument.type for argument in arguments])
    adapt = cgutils.get_or_insert_function(builder.module, signature, f"NRT_{_ADAPTOR}")
    result = cgutils.alloca_once_value(builder, boxed := builder.call(adapt, arguments))
    owner = c.context.make_array(kind)(c.context, builder, value).meminfo
    with builder.if_then(cgutils.is_null(builder, owner), likely=False):
        builder.store(c.pyapi.call_method(boxed, "copy"), result)
        c.pyapi.decref(boxed)
    c.context.nrt.decref(builder, kind, value)
    return builder.load(result)


def _with_numbas_cache(function: Any, tag: str) -> Any:
    """Numba names a cache file after the function, so a digest in that name keeps it fresh."""
    twin = FunctionType(function.__code__, function.__globals__, None, function.__defaults__)
    twin.__qualname__ = f"{function.__name__}_{tag}"
    try:
        return numba.njit(cache=True, **_PUBLIC)(twin)
    except RuntimeError:  # No folder can be written.
        return numba.njit(**_PUBLIC)(twin)


def entry_file(name: str, digest: str, signature: Any) -> str:
    """The name in the store of what Python calls."""
    return _Cache(name, digest, True).file(signature)


@cache
def _machine() -> tuple[Any, Any]:
    processor = numba.core.registry.cpu_target.target_context.codegen().magic_tuple()
    return processor, (numba.__version__, sys.version_info[:2], numba.config.BOUNDSCHECK)


class _Cache:
    """The cache of one function, for Numba's dispatcher. Each signature has a file of its own."""

    def __init__(self, name: str, digest: str, is_entry: bool) -> None:
        self._name, self._is_entry = name, is_entry
        self._digest = f"entry {digest}" if is_entry else digest

    @property
    def cache_path(self) -> str:
        return str(store.user_folder())

    def file(self, signature: Any) -> str:
        key = repr((self._digest, str(signature), *_machine()))
        return f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:24]}"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """The compiled function, or None if it must be compiled."""
        try:
            if (payload := store.read(self.file(sig))) is not None:
                # Numba's own cache would import the whole compiler here, and SciPy with it.
                numba.core.runtime.rtsys.initialize(target_context)
                rebuild = numba.core.compiler.CompileResult._rebuild
                return rebuild(target_context, *pickle.loads(payload))
        except Exception as error:
            _give_up(error)
        store.announce_compiling()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Keep a function that has just been compiled, if the folder allows it."""
        if getattr(cres.library, "has_dynamic_globals", False):
            raise TypeError(f"{self._name} reads a large global array; pass it as an argument")
        try:
            parts = _entry_parts(cres) if self._is_entry else cres._reduce()
            store.write(self.file(sig), numba.core.serialize.dumps(parts))
        except Exception as error:
            _give_up(error)


def _entry_parts(cres: Any) -> tuple[Any, ...]:
    """A compiled entry, without the two parts that take longest to load.

    Bitcode is for linking, and nothing links an entry. The environments of Numba's own functions
    import their modules, though most hold nothing.
    """
    from llvmlite.binding import parse_assembly

    (name, kind, (machine_code, _)), *middle, environments = cres._reduce()
    stub = parse_assembly(f'define void @"{cres.fndesc.llvm_cpython_wrapper_name}"() {{ret void}}')
    kept = [e for e in environments if e.consts or not e.globals["__name__"].startswith("numba")]
    return (name, kind, (machine_code, stub.as_bitcode())), *middle, tuple(kept)
