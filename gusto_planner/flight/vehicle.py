"""What is known of the robot's own body: what it has been told, and what its motion has shown."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from gusto_planner.arrays import ProblemError
from gusto_planner.control.hardware import Hardware
from gusto_planner.control.identify import Finding, identify
from gusto_planner.control.motion_log import MotionLog, Rows
from gusto_planner.models import FreeFlyer
from gusto_planner.models.payload import Payload

_ROWS_BETWEEN = 2  # rows of the log from one look to the next, unless a finding awaits its second
_AS_TOLD = 0.12, 0.05  # an estimate within these shares of the mass and the radius is no news


@dataclass(frozen=True)
class Vehicle:
    """The file's `model` in its flight mode, with a `payload` and with `failed` thrusters shut.

    The rest has been found in flight: the share of its thrust that each of the `weak` thrusters
    still has, those that are `stuck` open, and a body with other mass properties.
    """

    model: FreeFlyer
    payload: Payload | None = None
    failed: tuple[int, ...] = ()
    weak: tuple[tuple[int, float], ...] = ()
    stuck: tuple[int, ...] = ()
    estimate: FreeFlyer | None = None

    def hardware(self) -> Hardware:
        """The robot as it is believed to be. Raises `ProblemError` if it was told nonsense."""
        model = self._laden()
        if (body := self.estimate) is not None:
            model = replace(
                model, mass=body.mass, inertia=body.inertia, center_of_mass=body.center_of_mass
            )
        if self.failed or self.weak:
            key = "parameter failed_thrusters"
            if model.thrusters is None:
                raise ProblemError(key, "this robot's file describes no thrusters")
            try:
                layout = model.thrusters.weakened(dict(self.weak)).without(self.failed)
            except ProblemError as error:
                raise ProblemError(key, error.cause) from None
            model = replace(model, thrusters=layout)
        return Hardware(model, tuple(i for i in self.stuck if i not in self.failed))

    def carrying(self, payload: Payload | None) -> Vehicle:
        """The vehicle with another payload, or none. Its mass properties are estimated anew."""
        return replace(self, payload=payload, estimate=None)

    def as_told(self) -> Vehicle:
        """The vehicle without what has been found in flight."""
        return Vehicle(self.model, self.payload, self.failed)

    def knowing(self, finding: Finding) -> Vehicle:
        """The vehicle with one more finding."""
        if finding.body is not None:
            return replace(self, estimate=None if self._is_as_told(finding.body) else finding.body)
        if finding.stuck:
            return replace(self, stuck=(*self.stuck, *finding.thrusters))
        shares = dict(self.weak)
        shares |= {i: round(shares.get(i, 1.0) * finding.share, 2) for i in finding.thrusters}
        return replace(self, weak=tuple(sorted(shares.items())))

    def faults(self, hardware: Hardware) -> str:
        """Each fault of the body that has been found in flight, in words."""
        found = [
            f"thruster {index} " + (f"gives {share:.0%} of its thrust" if share else "is dead")
            for index, share in self.weak
            if index not in self.failed
        ]
        answer = "the others counter it" if hardware.countered else "the others cannot counter it"
        found += [f"thruster {index} is stuck open, and {answer}" for index in hardware.stuck]
        if (body := self.estimate) is not None:
            moments = np.diag(np.atleast_2d(body.inertia))
            found.append(
                f"the mass is about {body.mass:.3g} kg and not {self._laden().mass:.3g} kg, with an"
                f" inertia of {', '.join(f'{moment:.2g}' for moment in moments)} kg·m² about a"
                f" centre of mass at {(hardware.center.round(3) + 0.0).tolist()}"
            )
        return "; ".join(found)

    def _laden(self) -> FreeFlyer:
        return self.model if self.payload is None else self.model.carrying(self.payload)

    def _is_as_told(self, body: FreeFlyer) -> bool:
        told = self._laden()
        ratios = body.mass / told.mass, np.max(body.inertia) / np.max(told.inertia)
        shift = math.dist(Hardware(body).center, Hardware(told).center)
        size = max(math.hypot(*at) + radius for at, radius in told.balls)
        return np.abs(np.log(ratios)).max() < _AS_TOLD[0] and shift <= _AS_TOLD[1] * size


class Identifier:
    """Looks at the log as it grows, and believes what two looks in a row have found."""

    def __init__(self) -> None:
        self._looked = 0
        self._suspected: Finding | None = None

    def is_due(self, log: MotionLog) -> bool:
        """Whether the log has grown enough for another look."""
        return log.count - self._looked >= (1 if self._suspected else _ROWS_BETWEEN)

    def look(self, hardware: Hardware, count: int, rows: Rows | None) -> Finding | None:
        """What the `rows` of a log that has had `count` of them show for the second time."""
        before, self._looked = self._suspected, count
        found = self._suspected = rows and identify(hardware, rows)
        if found and before and _kind(found) == _kind(before):
            self._suspected = None
            return found
        return None


def _kind(finding: Finding) -> object:
    return finding.thrusters, finding.stuck, finding.body is None
