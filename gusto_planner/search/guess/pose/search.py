"""Paths of poses through all legs of a free-flyer's problem, in the world without what moves."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gusto_planner import rotations
from gusto_planner.arrays import Array, norms
from gusto_planner.problem import Problem
from gusto_planner.rotations import lifted
from gusto_planner.search.guess.attitude import attitude_name, nearest_attitude, pose_of
from gusto_planner.search.guess.legs import free_points, leg_targets
from gusto_planner.search.guess.pose.passages import passages
from gusto_planner.search.guess.pose.shorten import shortened
from gusto_planner.search.guess.pose.space import PoseSpace, pose_rules
from gusto_planner.search.guess.pose.trees import grow, path_through, plant, settle_all
from gusto_planner.system import System
from gusto_planner.targets import Target, middle, misses
from gusto_planner.verify.clearance import room, spheres

_CAPACITY = 60_000
_BATCH, _BATCHES = 64, 80
_GOAL_SAMPLES, _MOST_GOALS = 96, 12
_STRIDE = 0.6
"""A step of the search, as a share of the room that the thinnest sphere needs."""
_STRIDE_TURN = 0.2
"""The most radians in one stride."""
_FEWEST_STRIDES, _MOST_STRIDES = 24, 600
_WIDENING = 1.3
"""Samples lie about the ball's route, and each batch may stray this much further than the last."""
_BATCHES_ON_ROUTE = 8
"""After these, the body may not fit the ball's route, and half the samples try other passages."""
_PROBES, _PASSAGE_TRIALS = 768, 64
"""For each batch: the points that look for passages, and the poses that are tried in those."""


def attitude_matters(problem: Problem) -> bool:
    """Whether a search over poses can find what the route of a ball cannot."""
    return bool(_arms(problem)[0].any() or pose_rules(System.of(problem))[1])


def pose_paths(
    problem: Problem, routes: list[Array], seed: int, check: Callable[[], None]
) -> list[Array] | None:
    """A path of poses for each leg, or None if a bounded search finds none.

    `routes` are a ball's, and guide the samples. The same `seed` gives the same paths.
    """
    search = _Search(problem, routes, np.random.default_rng(seed), check)
    paths, here = [], pose_of(problem.model, problem.start)
    for route, targets in zip(routes, leg_targets(problem), strict=True):
        path = search.leg(here, lifted(route), targets)
        if path is None:
            return None
        paths.append(path)
        here = path[-1]
    return paths


def with_searched_turns(
    problem: Problem, paths: list[Array], check: Callable[[], None]
) -> list[Array] | None:
    """The paths, with a search in place of the first and last step of each, which are turns."""
    routes = [path[:, : problem.model.dimension] for path in paths]
    search, joined = _Search(problem, routes, np.random.default_rng(0), check), []
    for path in paths:
        ends = [search.between(*path[:2]), search.between(*path[-2:])]
        if ends[0] is None or ends[1] is None:
            return None
        joined.append(np.vstack([ends[0], path[2:-2], ends[1]]))
    return joined


def _arms(problem: Problem) -> tuple[Array, Array]:
    """The centres of the spheres in the body frame, and their radii."""
    centers, radii = spheres(problem.model, problem.start[None])
    pose = pose_of(problem.model, problem.start)
    return (lifted(centers[0]) - pose[:3]) @ rotations.to_matrix(pose[3:]), radii


class _Search:
    def __init__(
        self,
        problem: Problem,
        routes: list[Array],
        random: np.random.Generator,
        check: Callable[[], None],
    ) -> None:
        self._problem, self._random, self._check = problem, random, check
        self._world, self._axes = problem.world.still(), problem.model.dimension
        arms, radii = _arms(problem)
        margins = [problem.clearance, room(problem.model, self._world, problem.start[None])[0]]
        if problem.approach is not None:
            margins.append(problem.approach.clearance)
        needed = radii + max(min(margins), 0.0)
        self._reach = float((norms(arms) + needed).max())
        length = (
            sum(norms(np.diff(route, axis=0)).sum() for route in routes) + 4 * self._reach or 1.0
        )
        stride = np.clip(_STRIDE * needed.min(), length / _MOST_STRIDES, length / _FEWEST_STRIDES)
        self._length, arm = length, max(norms(arms).max(), stride / _STRIDE_TURN)
        tape, rules = pose_rules(System.of(problem))
        table = np.column_stack([arms, needed])
        self._space = PoseSpace(table, tape, np.zeros(7 * rules), float(arm), float(stride))

    def leg(self, start: Array, route: Array, targets: dict[str, Target]) -> Array | None:
        """A short path from a pose to one in the targets."""
        return self._connect(start, self._goals(start, route[-1], targets), route)

    def between(self, first: Array, last: Array) -> Array | None:
        """A short path between two poses, or the free ones nearest to them."""
        ends = np.array([first, last])
        settle_all(self._space, self._world.geometry, ends, 1.0)
        path = self._connect(ends[0], ends[1:], ends[:, :3])
        return None if path is None else np.vstack([first, path, last])

    def _connect(self, start: Array, goals: Array, route: Array) -> Array | None:
        geometry, trees = self._world.geometry, plant(start, goals, _CAPACITY)
        fitting = np.empty((0, 7))
        for batch in range(_BATCHES):
            self._check()
            samples = self._samples(route, batch)
            if batch >= _BATCHES_ON_ROUTE:
                fitting = np.vstack([fitting, self._fitting_poses(route)])
            if len(fitting):
                samples[_BATCH // 2 :] = self._through(fitting, _BATCH // 2)
            if batch == 0:
                samples[0] = goals[0]
            first, second = grow(self._space, geometry, trees, samples)
            if first >= 0:
                path = path_through(trees, first, second)
                return shortened(self._space, geometry, path, self._random)
        return None

    def _goals(self, start: Array, end: Array, targets: dict[str, Target]) -> Array:
        """Free poses in the targets, with those that are the least turn from `start` first."""
        name, axes = attitude_name(self._problem.model), self._axes
        places = end[None]
        if "position" in targets:
            roomy = free_points(targets["position"], end[:axes], self._world, self._reach)
            places = lifted(np.vstack([end[:axes], middle(targets["position"]), roomy]))
        attitudes = np.vstack([start[3:], self._attitudes(_GOAL_SAMPLES - 1)])
        if name in targets:
            attitudes = np.array([nearest_attitude(name, targets[name], q) for q in attitudes])
        goals = np.column_stack([places[np.arange(_GOAL_SAMPLES) % len(places)], attitudes])
        wanted = goals.copy()
        free = settle_all(
            self._space, self._world.geometry, goals, float("position" not in targets)
        )
        if name in targets:
            yaws = rotations.to_rotation_vector(goals[:, 3:])[:, 2:]
            free &= misses(name, targets[name], goals[:, 3:] if axes == 3 else yaws) < 1e-6
        # A goal inside the clearance is never free, and yet a path can come within a stride of it.
        goals = np.unique((goals[free] if free.any() else wanted[:1]).round(9) + 0.0, axis=0)
        turns = norms(rotations.between(start[3:], goals[:, 3:]))
        order = np.argsort(turns * self._space.arm + norms(goals[:, :3] - end), kind="stable")
        return np.asarray(goals[order[:_MOST_GOALS]])

    def _attitudes(self, count: int) -> Array:
        attitudes = self._random.normal(size=(count, 4))
        attitudes[:, :2] *= self._axes == 3
        return np.asarray(attitudes / norms(attitudes)[:, None])

    def _fitting_poses(self, route: Array) -> Array:
        """Free poses in narrow passages, both near the route and far from it."""
        random, world, axes = self._random, self._world, self._axes
        if world.bounds is None:
            return np.empty((0, 7))
        farthest = norms(world.bounds[1] - world.bounds[0]) + self._reach
        reach = self._reach * (2 * farthest / self._reach) ** np.sqrt(random.random())
        near = route.min(axis=0)[:axes] - reach, route.max(axis=0)[:axes] + reach
        low, high = np.clip(near, *world.bounds)
        points = random.uniform(low, high, (_PROBES, axes))
        if not len(places := passages(world, points, self._reach)):
            return np.empty((0, 7))
        places = lifted(random.choice(places, _PASSAGE_TRIALS))
        poses = np.column_stack([places, self._attitudes(_PASSAGE_TRIALS)])
        return poses[settle_all(self._space, world.geometry, poses, 1.0)]

    def _through(self, fitting: Array, count: int) -> Array:
        """Some of the poses that fit, shifted by up to the body's size: in, before and behind."""
        poses, random = self._random.choice(fitting, count), self._random
        spread = self._reach * random.random((count, 1)) ** 2
        poses[:, : self._axes] += spread * random.normal(size=(count, self._axes))
        return poses

    def _samples(self, route: Array, batch: int) -> Array:
        """Poses about the route, some close to it and some far."""
        random, bounds, axes = self._random, self._world.bounds, self._axes
        place = random.uniform(0, len(route) - 1, _BATCH)
        points = np.column_stack([np.interp(place, np.arange(len(route)), x) for x in route.T])
        nearest, widest = self._space.stride, 2 * self._length
        if fenced := bounds is not None and len(self._world.keep_in):
            widest = norms(bounds[1] - bounds[0]) / 2
        widest = min(widest, (self._reach + nearest) * _WIDENING**batch)
        spread = widest * random.random((_BATCH, 1))
        points[:, :axes] += spread * random.normal(size=(_BATCH, axes))
        if fenced and bounds is not None:
            points[:, :axes] = np.clip(points[:, :axes], *bounds)
        return np.column_stack([points, self._attitudes(_BATCH)])
