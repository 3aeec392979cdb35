"""When kernels are loaded: all ahead of their use, or each as a command comes to need it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from pathlib import Path

import numpy as np

from gusto_planner.compiled import store
from gusto_planner.compiled.kernels import KERNELS, Kernel, is_on_demand, loading

_KEPT_HEAP = 8 << 20
_SPECIAL = (
    "files", "flight", "sense", "simulate", "world.cells", "search.timed", "search.guess.pose",
    "search.guess.aimed", "search.guess.pacing", "transcribe.smooth_rules", "world.batched.near",
)  # fmt: skip
"""Parts of the package whose kernels most plans do without."""


def load_kernels() -> None:
    """Load every kernel of the package, or compile it. After this, nothing is ever compiled.

    Within `kernels_on_demand` it leaves them to their first calls.
    """
    _keep_heap()
    if not is_on_demand():
        _load_all()


@contextmanager
def kernels_on_demand() -> Iterator[None]:
    """Let this thread load only the kernels that it calls. That suits a command, and no robot.

    With a kernel that is missing, the others of its part of the package are compiled, on all cores.
    """
    before, loading.on_missing = loading.on_missing, _compile_part
    try:
        yield
    finally:
        loading.on_missing = before


@cache
def _keep_heap() -> None:
    # Having freed one block this large, glibc stops returning a plan's arrays to the system, which
    # would have to hand them out again, page by page, at every iterate.
    np.empty(_KEPT_HEAP, np.uint8)


@cache
def _load_all() -> None:
    package = Path(__file__).parents[1]
    for path in sorted(package.rglob("*.py")):
        if b"\n@kernel" in path.read_bytes():
            import_module(".".join(path.relative_to(package.parent).with_suffix("").parts))
    _compile(KERNELS)
    for each in KERNELS:
        each.load()


def _part(kernel: Kernel) -> str:
    path = kernel.address.replace(":", ".") + "."
    return next((part for part in _SPECIAL if path.startswith(f"gusto_planner.{part}.")), "")


def _compile_part(wanted: Kernel) -> None:
    _compile(each for each in KERNELS if _part(each) == _part(wanted))


def _compile(kernels: Iterable[Kernel]) -> None:
    """Have the missing ones compiled into the store, if it can take them."""
    work = {each.address: each.all_code for each in kernels if each.is_missing()}
    if work and store.is_writable():
        from gusto_planner.compiled.workers import compile_apart

        compile_apart(work)
