"""Every fault in the table of flight.md, crossed with every feature."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from flight_fixtures import MODELS

from gusto_planner.control.body import Motion
from gusto_planner.files import Robot, Setup, load_robot
from gusto_planner.flight.docking.target import Target
from gusto_planner.flight.executive import Executive
from gusto_planner.flight.monitors import collision
from gusto_planner.flight.planning import transfer
from gusto_planner.flight.reports import Code, Level
from gusto_planner.models.payload import Payload
from gusto_planner.models.rules import FaceForward
from gusto_planner.problem import Approach, Port, Scene
from gusto_planner.simulate import faults
from gusto_planner.simulate.camera import DepthCamera
from gusto_planner.simulate.fleet import FleetRig, Radio
from gusto_planner.simulate.rig import Conditions
from gusto_planner.world import Box, Sphere, World

GOAL = np.array([2.6, 0.0])
CONE = Approach(direction=[-1, 0], half_angle=0.3, length=0.2, max_speed=0.1, clearance=0.005)
SLOW = replace(MODELS[2], max_speed=0.3)
ON_VALVES = replace(MODELS[2], thrusters=load_robot("atmos").model.thrusters, tank=1000)
FEATURES = {
    "sight, fleet, port, deadline, rule": {"sight", "fleet", "port", "deadline", "rule"},
    "sight, fleet, moving goal": {"sight", "fleet", "target"},
    "moving goal, deadline": {"target", "deadline"},
}


class Mission:
    """A robot flies to its goal with some features, past a mate that crosses if it has a fleet."""

    def __init__(self, features, seed, patch, model=MODELS[2]):
        self.features, self.patch, self.random = features, patch, np.random.default_rng(seed)
        dock = [Box(GOAL + np.array([0.42, 0]), [0.4, 0.6])] * ("port" in features)
        ports = [Port(name="dock", position=GOAL, attitude=0.0, approach=CONE)] * len(dock)
        world = World(dock, [[[-2, -2.5], [4.5, 2.5]]])
        scene = Scene(
            model=model,
            world=world,
            clearance=0.05,
            time_weight=3,
            final_time=(1, 200),
            ports=ports,
        )
        self.fleet = FleetRig(scene, Radio((0.0, 0.1), 0.1), seed, period=0.05)
        options = (
            {"look_ahead": True, "camera": DepthCamera(width=50, height=3)}
            if "sight" in features
            else {}
        )
        setup = Setup(scene, Robot(scene.model, {"slow": SLOW}), None, None)
        self.rig = self.fleet.add(
            [0, 0], Conditions(noise=0.001, seed=seed), setup=setup, **options
        )
        self.mate = self.fleet.add([1.5, -1.9]) if "fleet" in features else None
        if "target" in features:
            self.rig.target = Target.of(2, [*GOAL, 0.005, 0, 0, 0], 0.0)
        self.run(2)
        self.ids = [self.send()]
        if self.mate:
            self.mate.send([0.8, 1.9])
        assert self.run(40, lambda: self.rig.position[0] > self.random.uniform(0.3, 0.6)), (
            self.story
        )

    @property
    def story(self):
        return self.fleet.story()

    def run(self, seconds, until=lambda: False):
        return self.fleet.run(seconds, until)

    def send(self):
        terms = {"deadline": 100.0} if "deadline" in self.features else {}
        terms |= {"rules": [FaceForward(max_angle=0.6)]} if "rule" in self.features else {}
        if "target" in self.features:
            return self.rig.send([0, 0], 0.0, target="target", **terms)
        return self.rig.send(GOAL, 0.0, **terms)

    def ask(self, *goal):
        self.ids.append(self.rig.send(*goal))

    def shove(self, **changes):
        true = Motion.of(self.rig.robot.state)
        moved = {part: getattr(true, part) + change for part, change in changes.items()}
        self.rig.robot.state = true._replace(**moved).state

    def inject(self, name, **settings):
        for seconds in faults.inject(name, faults.Victim(self.rig, GOAL, self.random), **settings):
            self.run(seconds)

    def spoil(self, seconds, sensor):
        self.rig.sensor = sensor
        self.run(seconds)
        self.rig.sensor = lambda state: state

    def break_for(self, seconds, owner, name):
        with self.patch.context() as patch:
            patch.setattr(owner, name, lambda *_, **__: 1 / 0)
            self.rig.add(Sphere([-1.7, 2.2], 0.05))
            self.ids.append(self.send())
            self.run(seconds)

    def arrive(self):
        """Send the goal again until it arrives, as an operator would."""
        for _ in range(4):
            assert self.run(120, lambda: all(map(self.rig.outcome, self.ids))), self.story
            if self.rig.outcome(self.ids[-1]).code is Code.ARRIVED and self.is_there():
                return
            self.run(4)
            self.ids.append(self.send())
        pytest.fail(self.story)

    def is_there(self):
        there = self.rig.target.at(self.rig.now).position if self.rig.target else GOAL
        return np.linalg.norm(self.rig.position - there) < 0.02

    def shift_clocks(self, seconds):
        for rig in self.fleet.robots:
            rig.set_clock(rig.now + seconds)


def wall(m, distance):
    m.rig.add(Box([m.rig.position[0] + distance, 0], [0.05, 5]))


def blocked_for_a_while(m):
    world = m.rig.world
    wall(m, 1.3)
    m.run(6)
    m.rig.world = m.rig.truth = world
    m.rig.autopilot.set_world(world, 0.0)


def too_near(m):
    """Only the autopilot is told of this wall, which it cannot miss."""
    m.rig.autopilot.set_obstacles(
        m.rig.now, "ghost", [Box([m.rig.position[0] + 0.3, 0], [0.05, 5])]
    )
    m.run(1)
    m.rig.autopilot.set_obstacles(m.rig.now, "ghost", [])


def stopped(m):
    m.rig.autopilot.stop(m.rig.now)
    m.run(5)


def pushed_while_holding(m):
    stopped(m)
    m.shove(velocity=[-0.2, 0])
    m.run(2)


def threatened_while_holding(m):
    stopped(m)
    velocity = np.array([0.25, 0.0])
    m.rig.add(Sphere(m.rig.position - [1.5, 0] - m.rig.now * velocity, 0.1, velocity))
    m.run(20)


def flood(m):
    for index in range(100):
        m.ask([2.0, index / 1000])
        m.run(0.05 * (index % 10 == 0))


def map_changes_in_mid_plan(m):
    m.ids.append(m.send())
    m.run(0.05)
    m.rig.add(Sphere([1.9, 0.1], 0.1))


def late_and_patchy(m):
    for _ in range(2):
        m.inject("odometry_loss", seconds=0.6)
        m.run(0.1)


def uncertain(m):
    m.rig.covariance = 0.02**2 * np.eye(6)
    m.run(2)
    m.rig.covariance = 1e-6 * np.eye(6)


def miswired(m):
    robot, sound = m.rig.robot, m.rig.robot.apply_wrench
    stopped(m)
    robot.apply_wrench = lambda wrench: sound(wrench * [1, 1, -1])
    m.shove(spin=0.2)
    assert m.run(20, lambda: m.rig.events[-1].code is Code.THRUST_FAULT), m.story
    robot.apply_wrench = sound
    m.rig.autopilot.rearm()


def time_pauses(m):
    for _ in range(20):
        m.rig.log(m.rig.autopilot.tick(m.rig.now))


def closes(m):
    m.ids.append(m.send())
    m.run(0.05)
    stopped(m)


def told_of_a_failure(m):
    m.rig.robot.set_faults({2: 0.0})
    m.rig.autopilot.configure(m.rig.now, failed_thrusters=[2])


def loaded(m, mass, is_declared):
    load = Payload(mass=mass, position=[0, 0.08], radius=0.1)
    stopped(m)
    m.rig.robot.carry(load)
    m.rig.autopilot.carry(m.rig.now, load if is_declared else None)


def runs_low(m):
    drive = m.rig.autopilot._context.loop.drive
    drive.spent += 1000 - 2 - drive.spent
    assert m.run(1, lambda: m.rig.events[-1].code is Code.INFEASIBLE), m.story
    m.rig.autopilot.refill()


BODY_FAULTS = {
    "a thruster is dead or weak": lambda m: m.rig.robot.set_faults({1: 0.0}),
    "a thruster is stuck open": lambda m: m.rig.robot.set_faults(stuck=[4]),
    "`failed_thrusters` is set": told_of_a_failure,
    "a payload is attached": lambda m: loaded(m, 4, True),
    "the mass is plainly": lambda m: loaded(m, 10, False),
    "the tank": runs_low,
}
WARNINGS = {
    "a thruster is dead or weak": "thruster 1 is dead",
    "a thruster is stuck open": "thruster 4 is stuck open",
    "the mass is plainly": "the mass is about",
}
FAULTS = {
    "a goal with NaN": lambda m: m.ask([np.nan, 0]),
    "a goal before any odometry": lambda m: m.spoil(0.7, lambda _: m.ask([1, 1])),
    "100 goals": flood,
    "the map changes while": map_changes_in_mid_plan,
    "the path is blocked": lambda m: m.rig.add(Sphere([1.8, 0.05], 0.1)),
    "no new plan is ready": blocked_for_a_while,
    "no way to stop": too_near,
    "`stop`, or a cancel": stopped,
    "the robot is pushed off its path": lambda m: m.shove(velocity=[-0.1, 0.2]),
    "the same while holding": pushed_while_holding,
    "one wild measurement": lambda m: m.inject("odometry_outlier"),
    "a moving obstacle heads": threatened_while_holding,
    "odometry is not finite": lambda m: m.inject("odometry_nan"),
    "it returns over": late_and_patchy,
    "odometry freezes": lambda m: m.inject("odometry_freeze", seconds=0.8),
    "the position wanders": uncertain,
    "the pose steps": lambda m: m.spoil(2, lambda state: state + 0.15 * np.eye(6)[1]),
    "thrust makes the error worse": miswired,
    "the process is paused": lambda m: m.inject("process_pause"),
    "the solver raises": lambda m: m.break_for(2, transfer, "plan"),
    "the check of the path raises": lambda m: m.break_for(2, collision, "inspect"),
    "the executive raises": lambda m: m.break_for(2, Executive, "step"),
    "time pauses": time_pauses,
    "time jumps back": lambda m: m.shift_clocks(-900),
    "time jumps ahead": lambda m: m.shift_clocks(1.5),
    "the flight mode changes": lambda m: m.rig.autopilot.configure(m.rig.now, mode="slow"),
    "Ctrl-C or SIGTERM": closes,
    **BODY_FAULTS,
}


def test_every_fault_of_the_manual_is_tried():
    page = (Path(__file__).parents[2] / "docs/flight.md").read_text()
    table = page.split("\n## Faults\n")[1].split("\n#")[0]
    events = re.findall(r"^\| (.*?) \|", table, re.MULTILINE)[1:]
    assert [event for event in events if not event.startswith(tuple(FAULTS))] == []


@pytest.mark.parametrize("features", FEATURES)
@pytest.mark.parametrize("fault", FAULTS)
def test_nothing_is_touched_each_goal_ends_once_and_the_robot_gets_there(
    fault, features, monkeypatch
):
    model = ON_VALVES if fault in BODY_FAULTS else MODELS[2]
    mission = Mission(FEATURES[features], list(FAULTS).index(fault), monkeypatch, model)
    FAULTS[fault](mission)
    mission.arrive()
    rig, fleet = mission.rig, mission.fleet
    assert min(fleet.least_gap(), fleet.least_room()) > 0.004, mission.story
    assert sorted(event.goal_id for event in rig.events if event.final) == mission.ids
    assert all(
        np.abs(flight.trajectory.state[-1, [2, 3, 5]]).max() < 2e-3 for flight in rig.flights
    )
    if fault in WARNINGS:
        assert WARNINGS[fault] in rig.autopilot.health(rig.now).message, mission.story
    else:
        assert mission.run(6, lambda: rig.autopilot.health(rig.now).level is Level.OK), (
            mission.story
        )
    fleet.close()
