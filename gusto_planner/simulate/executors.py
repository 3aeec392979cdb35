"""Where the runs of a rehearsal are flown: in this process, on its cores, or on a Dask cluster."""

from __future__ import annotations

import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from concurrent.futures.process import BrokenProcessPool
from itertools import islice
from typing import TypeVar

from gusto_planner.arrays import ProblemError

T = TypeVar("T")
_AHEAD = 2  # tasks for each worker that are handed out at a time, which bounds the memory
_CONNECT_SECONDS = 10


def cores() -> int:
    """How many processors this process may use."""
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def on_cores(task: Callable[[int], T], seeds: Iterable[int], jobs: int) -> Iterator[T]:
    """The task's answer for each seed, as they come. Closing the iterator ends the processes."""
    if jobs == 1:
        yield from map(task, seeds)
        return
    # A fork shares the kernels that are loaded, but is safe only where no other thread runs.
    can_fork = sys.platform == "linux" and threading.active_count() == 1
    context = multiprocessing.get_context("fork" if can_fork else "spawn")
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(jobs, context, _serve_the_parent)
    try:
        yield from _as_done(pool, task, seeds, lambda: jobs)
    except BrokenProcessPool:
        raise ProblemError("", "a worker process died; the same command goes on") from None
    finally:
        for process in set(multiprocessing.active_children()) - others:
            process.terminate()
        pool.shutdown(cancel_futures=True)


def on_cluster(task: Callable[[int], T], seeds: Iterable[int], address: str) -> Iterator[T]:
    """Fly the runs on a Dask scheduler, which gives those of a lost worker to another."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise ProblemError("scheduler", 'needs Dask: pip install ".[dask]"') from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ProblemError("scheduler", f"{address} cannot be reached: {error}") from None
    with client:
        try:
            executor = client.get_executor(pure=False)
            yield from _as_done(executor, task, seeds, lambda: sum(client.nthreads().values()))
        except (KilledWorker, OSError, CancelledError) as error:
            cause = f"{address} failed: {error!r}; the same command goes on"
            raise ProblemError("scheduler", cause) from None


def _as_done(
    executor: Executor, task: Callable[[int], T], seeds: Iterable[int], workers: Callable[[], int]
) -> Iterator[T]:
    waiting, running = iter(seeds), set[Future[T]]()
    while True:
        room = max(_AHEAD * max(workers(), 1) - len(running), 0)
        running |= {executor.submit(task, seed) for seed in islice(waiting, room)}
        if not running:
            return
        done, running = wait(running, return_when=FIRST_COMPLETED)
        yield from (future.result() for future in done)


def _serve_the_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    gc.freeze()  # so that collections are quick, and a fork's pages stay shared
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=watch, daemon=True).start()
