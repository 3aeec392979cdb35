"""Flies one run of a rehearsal, as an operator would, and judges it on the true states."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gusto_planner.arrays import norms
from gusto_planner.control.body import Motion, length, turn_between
from gusto_planner.files import Setup
from gusto_planner.flight.docking.target import relative
from gusto_planner.flight.goals import POSITION_TOLERANCE, Goal, Pose, tolerances
from gusto_planner.flight.reports import Code, Level
from gusto_planner.simulate.dispersions import TARGET, Dispersions, Scheduled
from gusto_planner.simulate.faults import Victim, inject
from gusto_planner.simulate.fleet import Mate
from gusto_planner.simulate.staging import Leg, Stage, stage
from gusto_planner.verify.clearance import room

Run = dict[str, Any]
"""How one run went, in JSON's types. `docs/simulate.md` has the keys."""
ARRIVED, CONTACT, ERROR = "arrived", "contact", "error"
_WARM_UP = 2.0  # seconds for the filters to settle and the fleet to meet
_RESEND_AFTER = 4.0  # seconds that an operator takes
_GLANCE = 0.1  # seconds between two looks at whether a fault's moment has come
_PATH_POINTS = 80
_AT_THE_MOUTH = 0.01  # metres of an approach in which the speed is not yet judged

Script = Iterator[float]
"""A part of a run, which yields the seconds until it wants to go on."""


def fly(setup: Setup, spec: Dispersions, seed: int, logs: Path | None = None) -> Run:
    """One run, which depends on nothing but these arguments."""
    staged = stage(setup, spec, seed, logs)
    try:
        return {"seed": seed} | _Trial(staged, spec, seed).fly()
    finally:
        staged.fleet.close()


class _Trial:
    def __init__(self, staged: Stage, spec: Dispersions, seed: int) -> None:
        self._fleet, self._legs, self._drawn = staged.fleet, staged.legs, staged.drawn
        self._spec, self._seed = spec, seed
        self._failure = ARRIVED, ""
        self._errors = np.zeros(3)  # the worst distance, angle and speed in an approach
        self._ended = 0.0
        self._flown: tuple[Leg, float] | None = None
        """The first robot's present leg, and how far its goal was at first."""
        self._judged, self._least = 0, (math.inf, "")
        self._injected: list[str] = []

    def fly(self) -> Run:
        fleet, random = self._fleet, np.random.default_rng([self._seed, 1])
        fleet.run(_WARM_UP)
        pilots = [
            self._operate(robot, legs, random.uniform(0, self._drawn.get("stagger", 0.0)))
            for robot, legs in zip(fleet.robots, self._legs, strict=True)
        ]
        faults = [
            self._befall(fault, np.random.default_rng([self._seed, 2, number]))
            for number, fault in enumerate(self._spec.faults)
        ]
        due = dict.fromkeys([*pilots, *faults], 0.0)
        limit = _WARM_UP + self._drawn["timeout"]
        while fleet.now < limit and (any(p in due for p in pilots) or not self._are_in_place()):
            for script in [script for script, time in due.items() if time <= fleet.now + 1e-9]:
                if (seconds := next(script, None)) is None:
                    del due[script]
                else:
                    due[script] = fleet.now + seconds
            fleet.step()
        if fleet.now >= limit:
            self._ended, last = fleet.now, [e for r in fleet.robots for e in r.events[-1:]]
            said = "; ".join(f"{e.code}: {e.message}" for e in last if e.code is not Code.ARRIVED)
            self._fail("timed_out", f"not over after {self._drawn['timeout']:g} s; {said}")
        return self._verdict()

    def _fail(self, outcome: str, cause: str) -> None:
        if self._failure[0] == ARRIVED:
            self._failure = outcome, cause

    def _are_in_place(self) -> bool:
        """Whether the robots of a fleet that gave way, idle ones too, are all back."""
        if len(self._legs) == 1 or self._failure[0] != ARRIVED:
            return True
        return all(
            length(
                robot.position
                - (legs[-1].place(robot.now - robot.skew) if legs else _first_place(robot))
            )
            < max(self._spec.require["distance"], POSITION_TOLERANCE)
            for robot, legs in zip(self._fleet.robots, self._legs, strict=True)
        )

    def _operate(self, robot: Mate, legs: list[Leg], wait: float) -> Script:
        """Send each goal when the last has arrived. After a failure, watch the robot to rest."""
        yield wait
        resends = self._drawn["resend"]
        for leg in legs:
            began = len(robot.states)
            if robot is self._fleet.robots[0]:
                self._flown = leg, length(leg.place(robot.now - robot.skew) - robot.position)
            while True:
                goal_id = robot.autopilot.request(robot.now, goal := _goal(leg))
                while not (outcome := robot.outcome(goal_id)):
                    yield 0.0
                self._ended = self._fleet.now
                if outcome.code is Code.ARRIVED or (resends := resends - 1) < 0:
                    break
                yield _RESEND_AFTER
            if outcome.code is not Code.ARRIVED:
                self._fail(str(outcome.code), outcome.message)
                yield from _until_at_rest(robot)
                return
            arrived = len(robot.states) - 1
            # In a fleet, a robot that has arrived may have to give way at once.
            yield self._drawn["hold"] if len(self._legs) == 1 else 0.0
            self._judge_arrival(robot, leg, goal, began, arrived)

    def _befall(self, fault: Scheduled, random: np.random.Generator) -> Script:
        robot = self._fleet.robots[0]
        moment = {name: spread.draw(random) for name, spread in fault.moment.items()}
        settings = {name: spread.draw(random) for name, spread in fault.settings.items()}
        if random.random() >= moment.get("chance", 1.0):
            return
        yield moment.get("at", 0.0)
        while self._flown is None or not _has_come(moment, robot, *self._flown):
            yield _GLANCE
        words = "".join(f", {name} {value:.3g}" for name, value in settings.items())
        self._injected.append(f"{fault.name} at {self._fleet.now:.1f} s{words}")
        self._judge_room()  # in the world as it has been
        goal = self._flown[0].place(robot.now - robot.skew)
        yield from inject(fault.name, Victim(robot, goal, random), **settings)

    def _judge_arrival(self, robot: Mate, leg: Leg, goal: Goal, began: int, arrived: int) -> None:
        states = Motion.of(np.array(robot.states[began:]))
        local = relative(leg.frame(_times(robot, began)), states)
        offsets, after = local.position - leg.position, slice(arrived - began, None)
        distance, angle, speed = float(norms(offsets[after]).max()), 0.0, 0.0
        if leg.attitude is not None:
            angle = float(norms(turn_between(local.attitude[after], leg.attitude)).max())
        if leg.port is not None:
            cone = leg.port.approach
            outside = np.flatnonzero(offsets @ cone.direction > cone.length - _AT_THE_MOUTH)
            speed = float(norms(local.velocity[max(outside, default=0) :]).max())
            if speed > cone.max_speed:
                self._fail("too_fast", f"{1e3 * speed:.1f} mm/s in the approach to {leg.port.name}")
        usual = tolerances(
            Goal(goal.pose, target=leg.target, approach=leg.port.approach if leg.port else None)
        )
        required = self._spec.require
        if distance > (required["distance"] or usual[0]) or angle > (required["angle"] or usual[1]):
            words = f"{1e3 * distance:.1f} mm and {math.degrees(angle):.2f}° off after `arrived`"
            self._fail("off_target", words)
        self._errors = np.maximum(self._errors, [distance, angle, speed])

    def _judge_room(self) -> None:
        since, self._judged = self._judged, len(self._fleet.robots[0].states)
        for robot in self._fleet.robots:
            if since < self._judged and robot.truth.dimension:
                states, times = np.array(robot.states[since:]), _times(robot, since)
                gaps = room(robot.scene.model, robot.truth, states, times)
                if gaps[row := int(gaps.argmin())] < self._least[0]:
                    thing = robot.truth.describe(Motion.of(states[row]).position, times[row])
                    self._least = float(gaps[row]), f"{thing}, at {times[row]:.1f} s"

    def _verdict(self) -> Run:
        self._judge_room()
        robots = self._fleet.robots
        clearance, nearest = min(self._least, (self._fleet.least_gap(), "another robot"))
        outcome, cause = (CONTACT, f"touched {nearest}") if clearance <= 0 else self._failure
        events = [event for robot in robots for event in robot.events]
        rows = np.unique(np.linspace(0, len(robots[0].states) - 1, _PATH_POINTS).astype(int))
        paths = [Motion.of(np.array(robot.states)[rows]).position for robot in robots]
        return {
            "outcome": outcome,
            "cause": cause,
            "clearance": clearance if math.isfinite(clearance) else None,
            "nearest": nearest if math.isfinite(clearance) else "",
            "seconds": round(self._ended - _WARM_UP, 6),
            "gas": max(robot.gas for robot in robots),
            **dict(
                zip(("distance", "angle", "approach_speed"), self._errors.tolist(), strict=True)
            ),
            "replans": sum(event.code is Code.REPLANNED for event in events),
            "alarms": dict(Counter(str(e.code) for e in events if e.level is not Level.OK)),
            "faults": self._injected,
            "drawn": self._drawn,
            "paths": [path.round(3).tolist() for path in paths],
        }


def _times(robot: Mate, since: int) -> Any:
    """The world's own time at each state from one on, whatever the robot's clock did."""
    return robot.period * np.arange(since, len(robot.states))


def _first_place(robot: Mate) -> Any:
    return Motion.of(robot.states[0]).position


def _goal(leg: Leg) -> Goal:
    if leg.port is not None:
        return Goal(Pose(None), port=leg.port.name, **leg.terms)
    return Goal(Pose(leg.position, leg.attitude), target=leg.target and TARGET, **leg.terms)


def _has_come(moment: dict[str, float], robot: Mate, leg: Leg, whole: float) -> bool:
    left = length(leg.place(robot.now - robot.skew) - robot.position)
    is_far_enough = "progress" not in moment or left <= (1 - moment["progress"]) * whole
    return is_far_enough and left <= moment.get("within", math.inf)


def _until_at_rest(robot: Mate) -> Script:
    """Wait while a robot whose goal has failed still moves, since it may yet hit something."""
    for _ in range(120):
        yield 1.0
        if length(Motion.of(robot.robot.state).velocity) < 0.02 * robot.autopilot.model.max_speed:
            return
