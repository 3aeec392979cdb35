"""A trajectory as rows in 3D, as messages and logs carry it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gusto_planner import rotations
from gusto_planner.control.body import Motion, in_space
from gusto_planner.rotations import lifted
from gusto_planner.trajectory import Trajectory

_SAMPLE_SECONDS = 0.1
_MOST_EXTRA_SAMPLES = 150
_JUMP_SECONDS = 1e-6


class Samples(NamedTuple):
    """A trajectory in 3D, one row a time. Only `wrench` is in the body frame."""

    time: list[float]
    position: list[list[float]]
    attitude: list[list[float]]
    twist: list[list[float]]
    acceleration: list[list[float]]
    wrench: list[list[float]]


def sampled(trajectory: Trajectory, height: float = 0.0) -> Samples:
    """A trajectory at its own samples and between them, at times that strictly rise.

    `height` is the z of a planar one.
    """
    knots, steps = trajectory.time, np.diff(trajectory.time)
    spacing = max(_SAMPLE_SECONDS, trajectory.duration / _MOST_EXTRA_SAMPLES)
    between = [
        np.linspace(start, start + step, math.ceil(step / spacing), endpoint=False)
        for start, step in zip(knots, steps, strict=False)
    ]
    before_jumps = np.maximum(knots[1:][steps == 0] - _JUMP_SECONDS, 0.0)
    time = np.unique(np.concatenate([*between, before_jumps, knots[-1:]]))
    time = time[np.append(np.diff(time) > _JUMP_SECONDS / 2, True)]

    model = trajectory.model
    state, control = trajectory.sample(time)
    motion, rates = in_space(Motion.of(state), height), Motion.of(model.rates(state, control))
    turn = rotations.to_matrix(motion.attitude)
    force, torque = (lifted(control[:, model.controls[part]]) for part in ("force", "torque"))
    spin_world, spin_rate_world = np.einsum("nij,knj->kni", turn, [motion.spin, lifted(rates.spin)])
    return Samples(
        time.tolist(),
        motion.position.tolist(),
        motion.attitude.tolist(),
        np.hstack([motion.velocity, spin_world]).tolist(),
        np.hstack([lifted(rates.velocity), spin_rate_world]).tolist(),
        np.hstack([np.einsum("nji,nj->ni", turn, force), torque]).tolist(),
    )
