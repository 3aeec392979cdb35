"""Compiles kernels into the store on every core, and shows how far it has come.

Numba compiles under one lock, so each core has a process. They take the compiler's memory with
them when they end.
"""

from __future__ import annotations

import gc
import logging
import os
import queue
import selectors
import signal
import subprocess
import sys
import threading
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from importlib import import_module
from pathlib import Path
from types import CodeType
from typing import Any

from gusto_planner.compiled import store

_WORKER_BYTES = 550_000_000
"""The most that one worker has been seen to need, and a sixth to spare."""
_LOG_LINES = 5
"""How many lines of progress are logged where there is no terminal for a bar."""
_COLLECT_AFTER = 50_000
"""New objects between two collections, which otherwise take a fourteenth of the time."""
_START = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"


def compile_apart(work: Mapping[str, set[CodeType]]) -> None:
    """Compile kernels into the store, each given as `module:name` with all the code that it calls.

    Whatever a worker fails at is left for the caller, who then meets the error itself.
    """
    from tqdm import tqdm

    store.announce_compiling()
    waiting, total = dict(work), _size(set().union(*work.values()))
    busy: dict[int, set[CodeType]] = {}
    done: set[CodeType] = set()

    def assign(worker: Any) -> None:
        """The kernel with the most left to compile, unless another worker is at that same code."""
        taken = set().union(*busy.values()) - done
        name = max(waiting, key=lambda n: _size(work[n] - done) - 3 * _size(work[n] & taken))
        with suppress(OSError):
            worker.stdin.write(f"{name}\n".encode())
            busy[worker.pid] = waiting.pop(name)
            answers.register(worker.stdout, selectors.EVENT_READ, worker)

    shape = "compiling {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    bar = tqdm(total=total, bar_format=shape, smoothing=0, leave=False, disable=None)
    with bar, selectors.DefaultSelector() as answers, ExitStack() as workers:
        for _ in range(min(_worker_count(), len(work))):
            with suppress(OSError):  # An embedded Python may have no executable.
                worker = workers.enter_context(_start_worker())
                workers.callback(worker.kill)
                assign(worker)
        while busy:
            before = _size(done)
            for key, _ in answers.select(timeout=1):
                answers.unregister((worker := key.data).stdout)
                done |= busy.pop(worker.pid)
                if worker.stdout.readline() and waiting:
                    assign(worker)
                else:
                    worker.kill()
            bar.update(_size(done) - before)
            bar.refresh()
            if bar.disable and _LOG_LINES * _size(done) // total > _LOG_LINES * before // total:
                logging.getLogger("gusto_planner").warning(f"compiled {_size(done) / total:.0%}")


def _size(codes: set[CodeType]) -> int:
    """Bytes of code, by which the time to compile it goes."""
    return sum(len(code.co_code) for code in codes)


def _worker_count() -> int:
    """One for each core that this process may use, as far as the memory goes."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    free = [_WORKER_BYTES * (cores or 1)]
    with suppress(OSError, IndexError):
        free.append(1024 * int(Path("/proc/meminfo").read_text().split("Available:")[1].split()[0]))
    with suppress(OSError, ValueError):  # a container's limit, less one share for this process
        free.append(int(Path("/sys/fs/cgroup/memory.max").read_text()) - _WORKER_BYTES)
    return max(min(free) // _WORKER_BYTES, 1)


def _start_worker() -> subprocess.Popen[bytes]:
    # In a session of its own it gets no Ctrl-C, which is for this process to act on.
    return subprocess.Popen(
        [sys.executable, "-B", "-c", _START, *map(str, sys.path)],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )


def serve() -> None:
    """Be a worker: compile each kernel that a line of input names, and answer with a line."""
    names: queue.SimpleQueue[str] = queue.SimpleQueue()

    def listen() -> None:
        for line in sys.stdin:
            names.put(line.strip())
        os._exit(0)  # The parent has gone, however that came about.

    signal.pthread_sigmask(signal.SIG_SETMASK, ())  # A node's blocked signals are inherited.
    gc.set_threshold(_COLLECT_AFTER)
    answers = os.dup(1)
    os.dup2(2, 1)
    threading.Thread(target=listen, daemon=True).start()
    while True:
        module, _, name = names.get().partition(":")
        with suppress(Exception):  # The parent compiles it again, and shows the error.
            getattr(import_module(module), name).load()
        os.write(answers, b"\n")
