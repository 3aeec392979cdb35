"""The robot as it is at present, and the simpler one that plans, backups and the tracker fly."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.control.body import capabilities, length, with_shares
from gusto_planner.models import FreeFlyer

_MOST_SWING = 0.2  # of the force, which may go to swinging the centre of mass round the origin
_MOST_LEVER = 0.5  # of the torque, which may go to keeping the force from turning the robot


@dataclass(frozen=True)
class Hardware:
    """A `model` with its payload and with the thrust that each thruster still has.

    The thrusters that are `stuck` give all of theirs, whatever is commanded.
    """

    model: FreeFlyer
    stuck: tuple[int, ...] = ()

    @cached_property
    def center(self) -> Array:
        """The centre of mass, in the body frame."""
        return np.array(self.model.center_of_mass or np.zeros(self.model.dimension))

    @cached_property
    def inputs(self) -> Array:
        """The wrench about the body's origin of a unit of each input, as a column.

        The inputs are the duty cycles and then the wheels' torques or, with no layout, the wrench.
        """
        layout, axes = self.model.thrusters, np.eye(self.model.control_size)
        if layout is None:
            return axes
        return np.hstack([layout.matrix, axes[:, self.model.dimension :]])

    @cached_property
    def countered(self) -> FreeFlyer | None:
        """The model with the thrust that is left once the stuck thrusters are countered.

        None if the others cannot counter them and still push every way.
        """
        model, layout, wrenches = self.model, self.model.thrusters, self.model.wrenches
        if not self.stuck or layout is None or wrenches is None:
            return model
        leak, free = wrenches.matrix[:, self.stuck].sum(axis=1), np.ones(len(wrenches.flows))
        free[list(self.stuck)] = 0.0
        # The duties for the largest multiple spread the load, and so leave most to each thruster.
        if (times := min(wrenches.reach(-leak, None, free), len(free))) < 1 - 1e-6:
            return None
        left = (free - wrenches.allocate(-times * leak, free).duty[0] / times).clip(0, 1).round(6)
        if not (left[: len(layout)] * layout.thrusts).any():
            return None
        model = replace(model, thrusters=layout.weakened(dict(enumerate(left[: len(layout)]))))
        return None if capabilities(model).must_turn else model

    @cached_property
    def flown(self) -> FreeFlyer:
        """The robot as if its mass were centred on the body's origin, and its tank endless.

        Odometry, goals, ports and sensors all refer to that origin, wherever a payload puts the
        centre of mass. The `Drive` adds the force and the torque that make up the difference, and
        the limits here leave it room for them.
        """
        true = self.countered or self.model
        model, offset = replace(true, center_of_mass=None, tank=None), length(self.center)
        if not offset:
            return model
        if (layout := model.thrusters) is not None:
            layout = replace(layout, positions=layout.positions - self.center)
        able, moment = capabilities(true), model.mass * offset
        swing = _MOST_SWING * able.force / moment / 2  # for the spin, and for its change
        spin = min(model.max_angular_speed, math.sqrt(swing))
        turning = min(able.angular_acceleration, swing)
        force = 1 - moment * (spin**2 + turning) / able.force
        force = min(force, _MOST_LEVER * able.torque / (offset * able.force))
        torque = min(
            1 - offset * force * able.force / able.torque, turning / able.angular_acceleration
        )
        return replace(with_shares(model, force, torque), max_angular_speed=spin, thrusters=layout)
