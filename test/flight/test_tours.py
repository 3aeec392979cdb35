import numpy as np
import pytest

from gusto_planner.control.body import body_to_world
from gusto_planner.flight.reports import Code
from gusto_planner.simulate.camera import DepthCamera
from gusto_planner.world import Box


def views(bench):
    places = [bench.point(3, 2), bench.point(0.5, 2), bench.point(2, -2)]
    return [{"look_at": at, "distance": (0.4, 0.7), "dwell": 1.5} for at in places]


def reached(bench):
    return [event for event in bench.events if event.code is Code.WAYPOINT_REACHED]


@pytest.mark.parametrize(("dimension", "by_sight"), [(2, False), (3, False), (2, True)])
def test_each_view_is_reported_once_the_robot_rests_and_looks(make_bench, dimension, by_sight):
    bench = make_bench(dimension, noise=0.001, settings={"look_ahead": by_sight})
    bench.camera = DepthCamera(width=50, height=3, max_range=9) if by_sight else None
    asked = views(bench)
    goal = bench.send(bench.point(3, -1), waypoints=asked, waypoint_order="best")
    assert bench.finish(goal, 150).code is Code.ARRIVED
    assert [event.waypoint for event in reached(bench)] == [1, 0, 2]
    for event in reached(bench):
        for later in (0, 1.4):
            state = bench.states[int(np.searchsorted(bench.times, event.time + later))]
            sight = asked[event.waypoint]["look_at"] - state[:dimension]
            nose = body_to_world(state[4:5] if dimension == 2 else state[6:10])[:, 0]
            assert nose == pytest.approx(sight / np.linalg.norm(sight), abs=0.06)


def test_a_push_during_a_dwell_begins_it_anew_and_passes_are_reported(bench):
    stops = [[0.5, 0.3], {"position": [1, 0], "dwell": 5}, [1.5, 0.3]]
    goal = bench.send([2, 0], waypoints=stops)
    assert bench.run(30, lambda: len(reached(bench)) == 2)
    assert bench.autopilot.progress(bench.now).waypoints_left == 2
    bench.shove(velocity=[0, 0.3])
    bench.assert_arrives(goal, 2)
    assert [event.waypoint for event in reached(bench)] == [0, 1, 1, 2]


def test_a_plan_only_tour_is_the_whole_flight(bench):
    plain, whole = (
        bench.finish(bench.send([2, 0], waypoints=[{"position": [1, 0]} | more], plan_only=True))
        for more in ({}, {"dwell": 20})
    )
    assert whole.flight.trajectory.duration > plain.flight.trajectory.duration + 20


def test_a_tour_with_a_bad_stop_is_refused_before_it_begins(bench):
    bench.add(Box([3, 0], [0.5, 0.5]))
    first = {"position": [1, 0], "dwell": 1}
    for stop, cause in (
        ({"position": [3, 0], "dwell": 1}, "waypoints[1]"),
        ({"look_at": [9, 9], "distance": (0.4, 0.7)}, "waypoints[1] has no viewpoint"),
        ({"position": [1, 1], "dwel": 1}, "dwel"),
    ):
        assert cause in bench.finish(bench.send([0, 0], waypoints=[first, stop])).message
    assert bench.flights == []
