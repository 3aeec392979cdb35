"""Several rigs on one simulated clock, with a radio between them that delays and loses messages."""

from __future__ import annotations

import heapq
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations, count
from typing import Any

import numpy as np

from gusto_planner.arrays import Array, norms
from gusto_planner.control.body import capabilities
from gusto_planner.problem import Scene
from gusto_planner.simulate.rig import Conditions, Rig
from gusto_planner.verify.clearance import room
from gusto_planner.world import Sphere

PERIOD = 0.1
"""Seconds between two ticks of a fleet, by default."""


@dataclass(frozen=True)
class Radio:
    """For each hearer, a message is lost with the chance `loss`, or late by a time in `delay`."""

    delay: tuple[float, float] = (0.0, 0.0)
    loss: float = 0.0


class Mate(Rig):
    """A rig in a fleet. It can be cut off from the radio."""

    name = ""
    mute = deaf = False

    @property
    def position(self) -> Array:
        """The robot's true position."""
        return self.robot.state[: self.scene.model.dimension]


class FleetRig:
    """Add every robot before the first step."""

    def __init__(
        self, scene: Scene, radio: Radio | None = None, seed: int = 0, period: float = PERIOD
    ) -> None:
        self.scene, self.radio, self.now, self.period = scene, radio or Radio(), 0.0, period
        self.robots: list[Mate] = []
        self._random, self._numbers = np.random.default_rng(seed), count()
        self._on_air: list[tuple[float, int, Mate, str]] = []

    def add(
        self, start: Any, conditions: Conditions | None = None, name: str = "", **options: Any
    ) -> Mate:
        """Add a robot at a position or a start, with a `Rig`'s options. Names are letters."""
        name = name or chr(ord("a") + len(self.robots))
        if not isinstance(start, dict) and len(start) == self.scene.model.dimension:
            start = {"position": start}
        robot = Mate(
            options.pop("setup", self.scene),
            start,
            conditions,
            period=self.period,
            fleet=options.pop("fleet", "/fleet"),
            robot_name=name,
            **options,
        )
        robot.name = name
        self.robots.append(robot)
        return robot

    def step(self) -> None:
        """Deliver the messages that are due, and tick every robot."""
        while self._on_air and self._on_air[0][0] <= self.now:
            _, _, hearer, text = heapq.heappop(self._on_air)
            hearer.autopilot.receive(hearer.now, text)
        for robot in (robot for robot in self.robots if robot.camera is not None):
            robot.others = [
                Sphere(other.position, _radius(other))
                for other in self.robots
                if other is not robot
            ]
        for robot in self.robots:
            robot.step()
            for text in robot.messages:
                self._broadcast(robot, text)
        self.now += self.period

    def run(self, seconds: float, until: Callable[[], object] = lambda: False) -> bool:
        """Go on for some time. True if `until` came true first."""
        for _ in range(round(seconds / self.period)):
            self.step()
            if until():
                return True
        return False

    def least_gap(self) -> float:
        """The least distance so far between the true robots' surfaces."""
        size = self.scene.model.dimension
        balls = [(np.array(r.states)[:, :size], _radius(r)) for r in self.robots]
        gaps = (norms(a - b).min() - r - s for (a, r), (b, s) in combinations(balls, 2))
        return float(min(gaps, default=np.inf))

    def least_room(self) -> float:
        """The least distance so far between a true robot and its true world."""
        return min(
            float(room(r.scene.model, r.truth, np.array(r.states), np.array(r.times)).min())
            for r in self.robots
        )

    def story(self) -> str:
        """Every event, in order."""
        events = sorted(
            ((e, r.name) for r in self.robots for e in r.events), key=lambda e: e[0].time
        )
        return "\n".join(f"{e.time:7.2f} {name} {e.code}: {e.message}" for e, name in events)

    def close(self) -> None:
        """Free the simulators."""
        for robot in self.robots:
            robot.close()

    def _broadcast(self, sender: Mate, text: str) -> None:
        for hearer in self.robots:
            lost = sender.mute or hearer.deaf or self._random.random() < self.radio.loss
            if hearer is not sender and not lost:
                due = self.now + self._random.uniform(*self.radio.delay)
                heapq.heappush(self._on_air, (due, next(self._numbers), hearer, text))


def _radius(robot: Rig) -> float:
    return capabilities(robot.autopilot.model).bounding_radius
