"""How much room a flight has, at all times and not only at samples."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gusto_planner.arrays import Array, ProblemError
from gusto_planner.models.base import Model, symbols
from gusto_planner.models.batch import Batch
from gusto_planner.system import body
from gusto_planner.trajectory import Trajectory, spline_of
from gusto_planner.verify.proof import FOUND, first_stretches, first_terms, prove
from gusto_planner.world import World

_SAMPLES = 160
_NO_CENTERS = np.empty((0, 1, 3))


@dataclass(frozen=True)
class Conflict:
    """A time at which the sphere of the body at `center` has less room than `needed`."""

    time: float
    center: Array
    needed: float


@lru_cache(maxsize=64)
def _body(model: Model) -> tuple[Batch | None, Array]:
    x = symbols(model)[0]
    centers, radii = body(model, x)
    is_ball = str(centers) == str(x[model.states["position"]])
    return None if is_ball else Batch([x], [centers]), radii


def spheres(model: Model, states: Array) -> tuple[Array, Array]:
    """The body in each state: centres (states, spheres, dimension), and radii."""
    function, radii = _body(model)
    centers = states[:, model.states["position"]] if function is None else function(states)[0]
    return centers.reshape(len(states), len(radii), model.dimension), radii


def room(model: Model, world: World, states: Array, times: Array | None = None) -> Array:
    """The distance from the robot's surface to the nearest thing, in each state."""
    centers, radii = spheres(model, states)
    if len(radii) == 1:
        return np.asarray(world.distance(centers[:, 0], times) - radii[0])
    when = None if times is None else np.repeat(times, len(radii))
    distance = world.distance(centers.reshape(-1, model.dimension), when)
    return np.asarray((distance.reshape(-1, len(radii)) - radii).min(axis=1))


def first_conflict(
    trajectory: Trajectory, world: World, clearance: float, since: float = 0.0
) -> float | None:
    """The first time from `since` on at which the trajectory breaks the clearance, if any."""
    conflict = find_conflict(trajectory, world, clearance, since)
    return None if conflict is None else conflict.time


def find_conflict(
    trajectory: Trajectory,
    world: World,
    clearance: float,
    since: float = 0.0,
    berth: tuple[float, float] = (np.inf, 0.0),
) -> Conflict | None:
    """The first conflict from `since` on. `berth` is a time, and the clearance from then on.

    A flight that begins inside the clearance may go no deeper, and must hold it once it is out.
    The proof covers the time between samples, so that no wall is too thin to be found.
    """
    model, dimension = trajectory.model, world.dimension
    if dimension is None:
        return None
    if dimension != model.dimension:
        raise ProblemError("world", f"is {dimension}D, but the flight is not")
    (function, radii), spline = _body(model), spline_of(trajectory)
    times, terms = first_stretches(trajectory.time, since, _SAMPLES), first_terms(clearance, *berth)
    centers, column = _NO_CENTERS, model.states["position"].start
    while len(times):
        if function is not None:
            centers = function(trajectory.sample(times.ravel())[0])[0]
            centers = centers.reshape(-1, len(radii), dimension)
        times = prove(world.geometry, world.turns, spline, column, times, centers, radii, terms)
    time, needed, *center = terms[FOUND : FOUND + 2 + dimension].tolist()
    return None if time < 0 else Conflict(time, np.array(center), needed)
