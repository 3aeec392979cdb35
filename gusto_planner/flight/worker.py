"""Runs one job at a time away from the ticks: on a thread, or on a simulated clock."""

from __future__ import annotations

import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

_MOST_TIMINGS = 100

Job = Callable[[threading.Event], Any]
"""A job takes the event that tells it to give up."""

_PLAN_SECONDS, _CHECK_SECONDS = 0.1, 0.02  # of the caller's clock, where there are no threads


@dataclass(frozen=True, eq=False)
class Done:
    """What a job returned, or the text of what it raised."""

    value: Any = None
    error: str | None = None


class Worker(Protocol):
    """The newest job wins: an older one is cancelled, and its answer is never seen."""

    def submit(self, now: float, job: Job) -> None:
        """Start a job, in place of any other."""

    def poll(self, now: float) -> Done | None:
        """The answer of the newest job, once."""

    def cancel(self) -> None:
        """Drop the job and its answer."""

    def close(self) -> None:
        """Cancel, and take no more jobs. Returns within half a second."""


def _run(job: Job, cancel: threading.Event) -> Done:
    try:
        return Done(job(cancel))
    except BaseException as error:  # a solver written in Rust panics with no `Exception`
        if isinstance(error, KeyboardInterrupt):
            raise
        return Done(error=f"{type(error).__name__}: {error}")


class ThreadWorker:
    """A worker on a daemon thread, so that a job that never returns cannot block the exit."""

    def __init__(self, name: str = "worker") -> None:
        self._changed = threading.Condition()
        self._waiting: Job | None = None
        self._done: Done | None = None
        self._cancel = threading.Event()
        self._closed = False
        self._thread = threading.Thread(target=self._serve, name=name, daemon=True)
        self._thread.start()

    def submit(self, now: float, job: Job) -> None:
        """Start a job as soon as the running one has given up."""
        with self._changed:
            self.cancel()
            self._waiting, self._cancel = job, threading.Event()
            self._changed.notify()

    def poll(self, now: float) -> Done | None:
        """The answer of the newest job, once."""
        with self._changed:
            done, self._done = self._done, None
        return done

    def cancel(self) -> None:
        """Drop the job and its answer."""
        with self._changed:
            self._cancel.set()
            self._waiting = self._done = None

    def close(self) -> None:
        """Cancel, and wait briefly for the thread to end."""
        with self._changed:
            self._closed = True
            self.cancel()
            self._changed.notify()
        self._thread.join(0.45)

    def _serve(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._closed or self._waiting is not None)
                job, cancel, self._waiting = self._waiting, self._cancel, None
                if self._closed or job is None:
                    return
            done = _run(job, cancel)
            with self._changed:
                if not cancel.is_set():
                    self._done = done
            del job, done  # or an idle thread would keep a large map alive


class SimulatedWorker:
    """A worker without a thread: each job takes `latency` seconds of the caller's clock."""

    def __init__(self, latency: float = 0.0) -> None:
        self.latency = latency
        self.jobs_run = 0
        self.seconds: deque[float] = deque(maxlen=_MOST_TIMINGS)
        """The processor time that each of the latest jobs took."""
        self._job: Job | None = None
        self._submitted = 0.0

    def submit(self, now: float, job: Job) -> None:
        """Start a job, in place of any other."""
        self._job, self._submitted = job, now

    def poll(self, now: float) -> Done | None:
        """Run the job, if its time is up."""
        if self._job is None or now < self._submitted + self.latency - 1e-9:
            return None
        job, self._job = self._job, None
        self.jobs_run, began = self.jobs_run + 1, time.process_time()
        done = _run(job, threading.Event())
        self.seconds.append(time.process_time() - began)
        return done

    def cancel(self) -> None:
        """Drop the job that is being worked on."""
        self._job = None

    close = cancel


def new_workers(threads: bool) -> tuple[Worker, Worker]:
    """The planner's worker and the checker's: on threads, or else on the caller's clock."""
    if threads:
        return ThreadWorker("planner"), ThreadWorker("checker")
    return SimulatedWorker(_PLAN_SECONDS), SimulatedWorker(_CHECK_SECONDS)
