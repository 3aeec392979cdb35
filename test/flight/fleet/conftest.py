import numpy as np
import pytest
from flight_fixtures import MODELS

from gusto_planner.flight.reports import Code
from gusto_planner.problem import Scene
from gusto_planner.simulate.fleet import FleetRig, Radio
from gusto_planner.world import World

HALL = [[[-2, -2, -2], [6, 2, 2]]]


class Crowd(FleetRig):
    """A fleet rig with the questions that the tests ask."""

    def send(self, goals):
        self.goals = {robot: (robot.send(place), place) for robot, place in goals.items()}

    def finish(self, seconds=120):
        def ended():
            return all(robot.outcome(number) for robot, (number, _) in self.goals.items())

        assert self.run(seconds, ended), self.story()
        return [robot.outcome(number) for robot, (number, _) in self.goals.items()]

    def assert_all_arrive(self, least_gap=0.04):
        assert {event.code for event in self.finish()} == {Code.ARRIVED}, self.story()
        assert min(self.least_gap(), self.least_room()) > least_gap, self.story()

    def returns(self, robot, place, seconds=40):
        return self.run(seconds, lambda: np.linalg.norm(robot.position - place) < 0.02)

    def said(self, robot, code):
        return [event.message for event in robot.events if event.code is code]


@pytest.fixture
def make_crowd():
    made = []

    def make(zones=HALL, dimension=2, delay=0.0, loss=0.0, seed=0):
        world = World(keep_in=np.array(zones, float)[..., :dimension])
        scene = Scene(
            model=MODELS[dimension], world=world, clearance=0.05, time_weight=1, final_time=(1, 300)
        )
        made.append(Crowd(scene, Radio((delay, delay), loss), seed))
        return made[-1]

    yield make
    for crowd in made:
        crowd.close()
