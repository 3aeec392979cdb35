"""What the verifier finds wrong with a plan."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Fault:
    """A broken promise, of `kind` drift, goal, time, limit, rule, thrusters, tank or clearance."""

    kind: str
    text: str
    time: float
