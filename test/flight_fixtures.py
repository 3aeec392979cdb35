from dataclasses import replace

import numpy as np
import pytest

from gusto_planner.control.body import Motion
from gusto_planner.files import Robot, Setup
from gusto_planner.flight.reports import Code
from gusto_planner.models import FreeFlyer2D, FreeFlyer3D
from gusto_planner.problem import Scene
from gusto_planner.simulate.rig import Conditions, Rig
from gusto_planner.verify.clearance import room
from gusto_planner.world import World

# Brisk robots, so that a flight takes few ticks.
LIMITS = {"max_speed": 0.5, "max_angular_speed": 0.8, "max_force": 2.0, "max_torque": 0.1}
MODELS = {
    2: FreeFlyer2D(mass=8.0, inertia=0.12, radius=0.2, **LIMITS),
    3: FreeFlyer3D(mass=8.0, inertia=[0.1, 0.12, 0.15], radius=0.2, **LIMITS),
}


class Bench(Rig):
    """A rig with the questions that the tests ask."""

    def point(self, x, y=0.0):
        return np.array([x, y, 0.0])[: self.scene.model.dimension]

    @property
    def true(self):
        return Motion.of(self.robot.state)

    def codes(self, goal_id=None):
        return [e.code for e in self.events if goal_id in (None, e.goal_id)]

    def under_way(self, x=4.0, past=0.8, **options):
        goal = self.send(self.point(x), **options)
        assert self.run(20, lambda: self.true.position[0] > past), self.events
        return goal

    def finish(self, goal, seconds=60):
        assert self.run(seconds, lambda: self.outcome(goal)), self.events
        return self.outcome(goal)

    def assert_arrives(self, goal, x, y=0.0):
        assert self.finish(goal).code is Code.ARRIVED, self.events
        assert np.linalg.norm(self.true.position - self.point(x, y)) < 0.02

    def assert_holds(self, settle=5.0):
        self.run(settle)
        place = self.true.position
        self.run(1.0)
        assert np.linalg.norm(self.true.position - place) < 0.003
        assert self.wrenches[-1] is not None

    def least_room(self, since=0.0):
        times = np.array(self.times)
        states = np.array(self.states)[times >= since]
        return room(self.scene.model, self.world, states, times[times >= since]).min()

    def steps(self):
        """The largest steps in position and in velocity between published flights."""
        pairs = zip(self.flights, self.flights[1:], strict=False)
        gaps = [(a.sample(b.start)[0], b.sample(b.start)[0]) for a, b in pairs]
        return [max(np.linalg.norm(a[part] - b[part]) for a, b in gaps) for part in (0, 1)]

    def shove(self, **changes):
        true = self.true
        self.robot.state = true._replace(
            **{part: getattr(true, part) + change for part, change in changes.items()}
        ).state


@pytest.fixture
def make_scene():
    def make(dimension=2, obstacles=(), model=None, width=2.0, **changes):
        zone = np.array([[-2, -width, -width], [6, width, width]])[:, :dimension]
        scene = Scene(
            model=model or MODELS[dimension],
            world=World(obstacles, [zone]),
            clearance=0.05,
            time_weight=1.0,
            final_time=(1, 300),
        )
        return replace(scene, **changes)

    return make


@pytest.fixture
def make_bench(make_scene):
    made = []

    def make(
        dimension=2,
        *,
        scene=None,
        start=None,
        thrusters=None,
        modes=None,
        settings=None,
        **conditions,
    ):
        scene = scene or make_scene(dimension)
        setup = Setup(
            scene, Robot(replace(scene.model, thrusters=thrusters), modes or {}), None, None
        )
        made.append(Bench(setup, start or {}, Conditions(**conditions), **(settings or {})))
        made[-1].run(0.1)
        return made[-1]

    yield make
    for bench in made:
        bench.close()


@pytest.fixture
def bench(make_bench):
    return make_bench()


@pytest.fixture(params=[2, 3], ids=["table", "space"])
def either(request, make_bench):
    return make_bench(request.param)
