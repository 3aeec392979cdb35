"""Full garbage collections only when memory has grown, since each one stops every thread.

Python starts one whenever many objects are new. A thousand markers are 20,000 objects with no cycle
among them, and walking them delays the wrench by several periods to no purpose.
"""

from __future__ import annotations

import gc
import resource

GROWTH_BYTES = 32_000_000
_NEVER = 2**30


class Collector:
    """Takes over from Python's own full collections. Young objects are collected as ever."""

    def __init__(self) -> None:
        gc.set_threshold(*gc.get_threshold()[:2], _NEVER)
        self._settled = _resident_bytes()

    def check(self) -> None:
        """Collect if memory has grown enough since the last time. Call it often."""
        if _resident_bytes() > self._settled + GROWTH_BYTES:
            gc.collect()
            self._settled = _resident_bytes()


def _resident_bytes() -> int:
    with open("/proc/self/statm", "rb", buffering=0) as figures:
        return int(figures.read(128).split()[1]) * resource.getpagesize()
