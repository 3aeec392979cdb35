"""Runs the executive under its lock, in the caller's ticks or on a thread of its own."""

from __future__ import annotations

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")
STALL = 1.0
"""Seconds of wall time for which the lock is held before the executive counts as stalled."""
_PATIENCE = 0.3  # of that, for which a caller waits: it may be the one that brings the odometry


class Runner:
    """No caller waits long for an executive that has stalled. Commands queue until it goes on."""

    def __init__(self, step: Callable[[float], None], threaded: bool) -> None:
        self.lock = threading.RLock()
        self._step, self._held_since = step, math.inf
        self._queued: deque[Callable[[], object]] = deque()
        self._now, self._closed = -math.inf, False
        self._wake = threading.Event()
        self._thread = (
            threading.Thread(target=self._serve, name="executive", daemon=True)
            if threaded
            else None
        )
        if self._thread is not None:
            self._thread.start()

    @property
    def stalled_for(self) -> float:
        """For how many seconds of wall time the present step has run, if one is running."""
        return max(time.monotonic() - self._held_since, 0.0)

    def tick(self, now: float) -> None:
        """Take a step at the time `now`, or have the thread take one."""
        self._now = now
        if self._thread is not None:
            self._wake.set()
        else:
            self.ask(self._take_step, None)

    def ask(self, question: Callable[[], T], otherwise: T) -> T:
        """The answer of a function that is run under the lock, or `otherwise` during a stall."""
        if not self.lock.acquire(timeout=max(_PATIENCE * STALL - self.stalled_for, 0.0)):
            return otherwise
        try:
            self._drain()
            return question()
        finally:
            self.lock.release()

    def command(self, order: Callable[[], T], otherwise: T) -> T:
        """Run a function under the lock or, during a stall, queue it until that ends."""
        if (done := self.ask(lambda: (order(),), None)) is None:
            self._queued.append(order)
        return otherwise if done is None else done[0]

    def close(self) -> None:
        """End the thread, if it is between two steps."""
        self._closed = True
        self._wake.set()
        if self._thread is not None:
            self._thread.join(0.1)

    def _drain(self) -> None:
        while self._queued:
            try:
                self._queued.popleft()()
            except Exception:
                logging.getLogger("gusto_planner").exception("a command that had to wait failed")

    def _take_step(self) -> None:
        self._held_since = time.monotonic()
        try:
            self._step(self._now)
        finally:
            self._held_since = math.inf

    def _serve(self) -> None:
        while self._wake.wait() and not self._closed:
            self._wake.clear()
            with self.lock:
                self._drain()
                self._take_step()
