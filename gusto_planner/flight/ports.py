"""The ports and the targets that goals can name, and the constraints that are in force."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from gusto_planner.arrays import Array, ProblemError
from gusto_planner.control.body import Motion, attitude_part, length, turn_between
from gusto_planner.flight.docking.berth import Berth
from gusto_planner.flight.docking.target import Target, TargetFilter, origin
from gusto_planner.flight.goals import (
    ANGLE_TOLERANCE,
    POSITION_TOLERANCE,
    Goal,
    Pose,
    Targets,
    targets,
    tolerances,
)
from gusto_planner.flight.snapshot import Constraints
from gusto_planner.models import FreeFlyer
from gusto_planner.problem import Port, Scene
from gusto_planner.targets import check_part

_MOST_TRACKS = 100
_OLDEST = 10.0  # seconds; a stamp that is further off is on another clock


class Ports:
    """The scene's ports and the observed targets. They are used under the executive's lock."""

    def __init__(self, scene: Scene, model: FreeFlyer) -> None:
        self._scene, self._model = scene, model
        self._fixed = Target(origin(model.dimension))
        self._tracks: dict[str, TargetFilter] = {}
        self.in_force = Constraints(scene)
        """The constraints of the last flight that was committed, until the next one is."""
        self._visited: list[Goal] = []
        self._pursued: Goal | None = None

    def observe(self, now: float, name: str, state: Any, stamp: float) -> bool:
        """Take a measurement of a target. False if it is new, or has jumped."""
        measured = self._recent(now, Target.of(self._model.dimension, state, stamp))
        track = self._tracks.pop(name, None)
        self._tracks[name] = track or TargetFilter(measured)
        if len(self._tracks) > _MOST_TRACKS:
            used = [goal.target for goal in self._visited]
            del self._tracks[next(other for other in self._tracks if other not in used)]
        return track is not None and track.observe(measured)

    def goal_at(self, name: str) -> Goal:
        """The goal of docking at a target's first port or, if it has none, of being where it is."""
        if self._pursued is None or self._pursued.target != name:
            pose = Pose(self._fixed.motion.position, self._fixed.motion.attitude)
            port = next((port.name for port in self._scene.ports if port.target == name), "")
            self._pursued = self.resolved(Goal(pose, target=name, port=port))
        return self._pursued

    def resolved(self, goal: Goal) -> Goal:
        """A goal with the pose and approach of the port that it names or is at. May raise."""
        if goal.port:
            return self._at_port(goal, port := self._port(goal), Pose(port.position, port.attitude))
        if goal.approach is not None or goal.target is not None:
            return goal
        for port in (port for port in self._scene.ports if not port.target):
            position = check_part("goal.position", self._model, "position", goal.pose.position)
            if length(position - port.position) <= POSITION_TOLERANCE:
                return self._at_port(goal, port, Pose(port.position, self._snapped(goal, port)))
        return goal

    def targets(self, now: float, goal: Goal) -> list[Targets]:
        """The planner's targets for a resolved goal, as it is now. Raises `ProblemError`."""
        self.scene_for(goal)
        if isinstance(goal.target, Target):
            Target.of(self._model.dimension, goal.target.motion.state, goal.target.stamp)
        if isinstance(goal.target, Target) and goal.target.moves:
            self._recent(now, goal.target)
        checked = targets(self._model, goal)
        if (berth := self.berth(goal)) is None or goal.target is None:
            return checked
        there = berth.motion(now)
        pose = Pose(there.position, None if berth.attitude is None else there.attitude)
        return targets(self._model, replace(goal, pose=pose))

    def scene_for(self, goal: Goal) -> Scene:
        """The scene with a goal's clearance and rules."""
        if goal.clearance is None and not goal.rules:
            return self._scene
        clearance = self._scene.clearance if goal.clearance is None else goal.clearance
        rules = *self._scene.constraints, *goal.rules
        return replace(self._scene, clearance=clearance, constraints=rules)

    def berth(self, goal: Goal) -> Berth | None:
        """The berth of a resolved goal, by the latest news of its target. A plain goal has none."""
        if goal.approach is None and goal.target is None:
            return None
        target = goal.target or self._fixed
        if isinstance(target, str):
            if target not in self._tracks:
                raise ProblemError("target", f"nothing has been heard of {target!r}")
            target = self._tracks[target].estimate
        position = check_part("goal.position", self._model, "position", goal.pose.position)
        is_free = goal.pose.attitude is None or tolerances(goal)[1] >= np.pi
        attitude = None if is_free else self._attitude(goal)
        return Berth(target, position, attitude, goal.approach, tuple(goal.host))

    def is_silent(self, now: float, goal: Goal) -> bool:
        """Whether a goal's port is on a target whose measurements have stopped."""
        track = self._tracks.get(goal.target) if isinstance(goal.target, str) else None
        return goal.approach is not None and track is not None and track.is_silent(now)

    def begins_stream(self, now: float, name: str) -> bool:
        """Whether a measurement of a target that comes now is the first, or follows a pause."""
        return name not in self._tracks or self._tracks[name].has_paused(now)

    def around(self, time: float, robot: Motion, goal: Goal) -> Berth | None:
        """The berth in whose corridor the robot is, at no more than about the approach's speed."""
        known = (p for p in self._scene.ports if not p.target or p.target in self._tracks)
        ports = (self.resolved(Goal(Pose(None), port=port.name)) for port in known)
        for other in (goal, *self._visited, *ports):
            berth = self.berth(other) if other.approach is not None else None
            if berth and berth.approach and berth.holds(robot.position, time):
                slip = length(robot.velocity - berth.motion(time).velocity)
                if slip <= 2 * berth.approach.max_speed:
                    return berth
        return None

    def is_docked(self, position: Array, time: float) -> bool:
        """Whether a place is in the corridor of a fixed port, or of one that is being used."""
        fixed = (
            Berth(self._fixed, p.position, None, p.approach)
            for p in self._scene.ports
            if not p.target
        )
        return any(berth.holds(position, time) for berth in (*self.in_force.berths, *fixed))

    def enter(self, goal: Goal, constraints: Constraints) -> None:
        """Note that a plan for a resolved goal is flown."""
        self.in_force = constraints
        if goal.approach is not None and goal not in self._visited:
            self._visited = [goal, *self._visited[:1]]

    def way_back(self, held: Motion) -> Goal:
        """The goal of returning to a pose that is held, which may be at a port."""
        clearance, pose = self.in_force.scene.clearance, Pose(held.position, held.attitude)
        goal = Goal(pose, clearance=None if clearance == self._scene.clearance else clearance)
        for berth in self.in_force.berths:
            if not berth.target.moves and berth.approach is not None:
                port = berth.motion(berth.target.stamp)
                if length(port.position - held.position) <= POSITION_TOLERANCE:
                    pose = Pose(berth.position, berth.attitude)
                    target = None if berth.target is self._fixed else berth.target
                    goal = replace(goal, pose=pose, target=target, host=berth.host)
                    return replace(goal, approach=berth.approach)
        return self.resolved(goal)

    def _port(self, goal: Goal) -> Port:
        ports = {port.name: port for port in self._scene.ports}
        if (port := ports.get(goal.port)) is None:
            known = f"it has {', '.join(ports)}" if ports else "it has none"
            raise ProblemError("port", f"the scene has no port {goal.port!r}; {known}")
        if goal.approach is not None:
            raise ProblemError("approach", "give either a port or an approach")
        if goal.target is not None and not port.target:
            raise ProblemError("port", f"{port.name!r} is fixed, and on no target")
        return port

    def _at_port(self, goal: Goal, port: Port, pose: Pose) -> Goal:
        target = goal.target or port.target or None
        goal = replace(goal, pose=pose, target=target, port="")
        return replace(goal, approach=port.approach, host=port.host)

    def _snapped(self, goal: Goal, port: Port) -> Any:
        """The port's attitude, unless the goal clearly asks for another."""
        if port.attitude is None or goal.pose.attitude is None:
            return goal.pose.attitude if port.attitude is None else port.attitude
        is_same = length(turn_between(self._attitude(goal), port.attitude)) <= ANGLE_TOLERANCE
        return port.attitude if is_same else goal.pose.attitude

    def _attitude(self, goal: Goal) -> Array:
        name = attitude_part(self._model)
        return check_part(f"goal.{name}", self._model, name, goal.pose.attitude)

    @staticmethod
    def _recent(now: float, target: Target) -> Target:
        if not abs(now - target.stamp) <= _OLDEST:
            cause = f"is {abs(now - target.stamp):.3g} s off the clock; the limit is {_OLDEST:g} s"
            raise ProblemError("stamp", cause)
        return target
