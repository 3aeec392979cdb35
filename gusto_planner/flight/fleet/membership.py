"""Who a robot is in its fleet, and how it behaves there."""

from __future__ import annotations

import secrets
from dataclasses import dataclass

from gusto_planner.arrays import ProblemError, positive, settle

_LONGEST_NAME = 200


@dataclass(frozen=True, kw_only=True)
class Membership:
    """Every robot of a fleet has a name of its own, and all have the same frame."""

    name: str
    frame: str = "map"
    give_way: bool = True
    """Whether the robot leaves its place when that is in another's way."""
    silence: float = 3.0
    """Seconds without a message after which a robot counts as silent."""
    patience: float = 30.0
    """Seconds of waiting for robots that do not move, after which a goal ends in a deadlock."""
    instance: str = ""
    """A word for this run of the robot. It begins with the name, by which ties are then broken."""

    def __post_init__(self) -> None:
        settle(self, frame=self.frame.lstrip("/"))
        for key in ("name", "frame"):
            if not 0 < len(word := getattr(self, key)) <= _LONGEST_NAME or not word.isprintable():
                raise ProblemError(key, f"must be 1 to {_LONGEST_NAME} printable characters")
        settle(self, instance=self.instance or f"{self.name[:32]}.{secrets.token_hex(6)}")
        for key in ("silence", "patience"):
            settle(self, **{key: positive(key, getattr(self, key))})
