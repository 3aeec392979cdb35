"""The offset of another robot's clock, from the round trips of the fleet's own messages."""

from __future__ import annotations

import math
from collections import deque

_WINDOW = 60  # messages, of which the quickest each way bound the offset
_AGREED = 0.02  # seconds of offset that count as none, and as no change: 1 cm at 0.5 m/s


class ClockOffset:
    """No message arrives before it is sent, so each one bounds the offset from one side.

    As in NTP, the estimate is the middle of the bounds. While they admit that the clocks agree,
    they are taken to, since a link may be slower one way than the other.
    """

    def __init__(self) -> None:
        self.offset = 0.0
        """The seconds by which the other's clock is ahead."""
        self.age = 0.0
        """The time of the newest message's arrival, less its stamp."""
        self._bounds: deque[tuple[float, float]] = deque(maxlen=_WINDOW)

    def observe(self, now: float, stamp: float, sent: float | None, age: float | None) -> None:
        """Take a message with a `stamp`, which may answer an own one.

        That one was `sent` at some time of this clock, and the other may give its `age` on arrival.
        """
        self.age, most = now - stamp, math.inf if sent is None else stamp - sent
        self._bounds.append((-self.age, most if age is None else min(age, most)))
        low, high = -math.inf, math.inf
        for least, most in reversed(self._bounds):
            if max(low, least) > min(high, most) + _AGREED:
                break  # one of the clocks has been set since
            low, high = max(low, least), min(high, most)
        if math.isfinite(high):
            estimate = (low + high) / 2 if low > _AGREED or high < -_AGREED else 0.0
            if not estimate or abs(estimate - self.offset) > _AGREED:
                self.offset = estimate
