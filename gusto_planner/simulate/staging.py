"""One run of a rehearsal, drawn from its seed: the robots, their goals and the true world."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from gusto_planner.arrays import Array, ProblemError
from gusto_planner.control.body import Motion
from gusto_planner.files import Setup
from gusto_planner.flight.docking.target import Target, carried, origin
from gusto_planner.flight.parameters import told_payload
from gusto_planner.problem import Port, Scene
from gusto_planner.simulate import draws
from gusto_planner.simulate.dispersions import START, SWAP, TARGET, Dispersions, Place
from gusto_planner.simulate.fleet import FleetRig, Radio
from gusto_planner.simulate.rig import Conditions

_TRIES = 20  # draws of all the places, since a start may leave no goal far enough away


@dataclass(frozen=True, eq=False)
class Leg:
    """A goal's pose, in the frame of the moving `target` if it has one. It may be a `port`'s."""

    position: Array
    attitude: Array | None = None
    port: Port | None = None
    target: Target | None = None
    terms: Mapping[str, Any] = field(default_factory=dict)

    def frame(self, times: Array) -> Motion:
        """The motion of the frame that the pose is in, at some times."""
        return (self.target or Target(origin(len(self.position)))).at(times)

    def place(self, time: float) -> Array:
        """Where the goal is in the world at a time."""
        if self.target is None:
            return self.position
        local = origin(len(self.position))._replace(position=self.position)
        return carried(self.target.at(time), local).position


@dataclass(eq=False)
class Stage:
    """A fleet, of one robot or more, that is ready to fly. A robot without `legs` is idle."""

    fleet: FleetRig
    legs: list[list[Leg]]
    drawn: dict[str, float]
    """The numbers of the run, and those of its first robot, by their keys in the file."""


def stage(setup: Setup, spec: Dispersions, seed: int, logs: Path | None = None) -> Stage:
    """The run of a seed. With `logs`, each robot records there."""
    random, scene = np.random.default_rng([seed, 0]), setup.scene
    drawn = {name: spread.draw(random) for name, spread in (spec.run | (spec.fleet or {})).items()}
    count = spec.fleet["robots"].whole(random) if spec.fleet else 1
    idle = min(spec.fleet["idle"].whole(random), count - 1) if spec.fleet else 0
    drawn |= {"robots": count, "idle": idle}
    drawn |= {name: spec.run[name].whole(random) for name in ("clutter", "resend")}
    target = _target(spec, scene.model.dimension, random)
    for attempt in range(_TRIES):
        try:
            starts, legs = _routes(scene, spec, drawn, target, random)
            ends = [leg.position for route in legs for leg in route if leg.target is None]
            places, truth = np.array([starts[0].position, *ends]), scene.world
            if drawn["clutter"]:
                places = np.array([*places, *(start.position for start in starts)])
                things = draws.clutter(scene, _bounds(scene), places, int(drawn["clutter"]), random)
                truth = truth.with_obstacles(things)
            break
        except ProblemError as error:
            if attempt == _TRIES - 1:
                raise ProblemError(f"run {seed}", error.cause) from None
    delay = drawn.get("delay", 0.0)
    radio = Radio((delay, delay + drawn.get("jitter", 0.0)), drawn.get("loss", 0.0))
    fleet = FleetRig(scene, radio, seed, drawn["period"])
    options: dict[str, Any] = spec.parameters | {"record": logs or ""}
    options |= {"fleet": "/fleet" if spec.fleet else "", "setup": setup, "truth": truth}
    options.pop("robot_name", None)
    flaws = [{name: each.draw(random) for name, each in spec.robot.items()} for _ in starts]
    for start, flaw in zip(starts, flaws, strict=True):
        conditions = Conditions(
            mass_factor=flaw["mass_factor"],
            tilt=(scene.model.dimension == 2) * flaw["tilt"] * draws.direction(2, random),
            noise=flaw["noise"],
            delay=flaw["delay"],
            latency=flaw["plan_time"],
            seed=int(random.integers(2**32)),
        )
        fleet.add(start.state, conditions, camera=spec.camera, **options).target = target
    for robot in fleet.robots:
        robot.robot.carry(told_payload(setup, {"payload": ""} | spec.parameters))
        robot.set_clock(random.uniform(0, drawn.get("clock_offset", 0.0)))
    return Stage(fleet, legs, drawn | {f"robot.{name}": x for name, x in flaws[0].items()})


def _target(spec: Dispersions, size: int, random: np.random.Generator) -> Target | None:
    if spec.target is None:
        return None
    spin = spec.target["spin"].draw(random) * draws.direction(2 * size - 3, random)
    turn = draws.attitude(size, random)
    return Target(Motion(spec.target["position"], spec.target["velocity"], turn, spin))


def _bounds(scene: Scene) -> Array:
    if scene.world.bounds is None:
        raise ProblemError("", "the scene has no bounds to draw from; give a start and goals")
    return np.array(scene.world.bounds)


def _routes(
    scene: Scene,
    spec: Dispersions,
    drawn: dict[str, float],
    target: Target | None,
    random: np.random.Generator,
) -> tuple[list[Motion], list[list[Leg]]]:
    """Each robot's start and its legs. A place that is not drawn is the first robot's alone."""
    size, count, idle = scene.model.dimension, int(drawn["robots"]), int(drawn["idle"])

    def leg(place: Place, number: int, taken: list[Array], before: Array | None = None) -> Leg:
        where, turn = place.position, place.attitude
        turn = draws.attitude(size, random) if isinstance(turn, str) else turn
        word = where if isinstance(where, str) else ""
        if place.port and not number:
            port = next(port for port in scene.ports if port.name == place.port)
            turn = None if port.attitude is None else np.atleast_1d(port.attitude)
            return Leg(port.position, turn, port, target if port.target else None, place.terms)
        if word == TARGET and not number:
            return Leg(np.zeros(size), origin(size).attitude, target=target)
        if word == START:
            return Leg(starts[number].position, starts[number].attitude if turn is None else turn)
        if word == SWAP and len(order) > 1:
            other = order[(order.index(number) + len(order) // 2) % len(order)]
            return Leg(starts[other].position, turn)
        if np.ndim(where) == 1 and not number:
            return Leg(where, turn, terms=place.terms)
        box = where if np.ndim(where) == 2 else _bounds(scene)
        return Leg(draws.free_place(scene, box, taken, before, drawn["apart"], random), turn)

    starts: list[Motion] = []
    parked = [spec.idle_at] if idle and spec.idle_at is not None else []
    for number in range(count):
        taken = [*parked, *(start.position for start in starts)]
        is_parked = parked and number == count - 1
        at = Leg(parked[0]) if is_parked else leg(spec.start, number, taken)
        turn = origin(size).attitude if at.attitude is None else at.attitude
        starts.append(origin(size)._replace(position=at.position, attitude=turn))
    # Robots swap with those half of the fleet away, along the world's longest axis.
    along = int(np.ptp([start.position for start in starts], axis=0).argmax())
    order = sorted(range(count - idle), key=lambda number: starts[number].position[along])
    legs: list[list[Leg]] = [[] for _ in starts]
    for place in spec.goals:
        taken = [start.position for start in starts[count - idle :]]
        for number, route in enumerate(legs[: count - idle]):
            before = route[-1].place(0.0) if route else starts[number].position
            route.append(leg(place, number, taken, before))
            taken.append(route[-1].place(0.0))
    return starts, legs
