"""A preview gives the plan that a goal would get, and leaves every flight alone."""

import numpy as np
import pytest

from gusto_planner.files import load_setup
from gusto_planner.flight.goals import Goal, Pose
from gusto_planner.flight.preview import Preview
from gusto_planner.flight.reports import Code
from gusto_planner.flight.worker import SimulatedWorker
from gusto_planner.world import Sphere


def look(bench, position):
    preview, answers = Preview(Goal(Pose(position)), SimulatedWorker(0.1)), []

    def answered():
        answers.append(bench.autopilot.preview(bench.now, preview))
        return answers[-1]

    assert bench.run(2, answered)
    return answers[-1]


def test_a_preview_has_a_plan_or_a_reason_and_leaves_no_trace(either):
    either.add(Sphere(either.point(2), 0.4, name="post"))
    plan = look(either, either.point(4))
    assert plan.rest.position == pytest.approx(either.point(4), abs=1e-3)
    refusal = look(either, either.point(2))
    assert refusal.code is Code.GOAL_IN_COLLISION and "post" in refusal.message
    assert look(either, either.point(np.nan)).code is Code.INVALID_GOAL

    assert not either.events and not either.flights and either.wrenches[-1] is None
    assert either.autopilot.refusal is None
    assert either.autopilot.health(either.now).values["plans"] == 0
    assert either.send(either.point(4)) == 1
    either.run(1)
    assert either.flights[0].trajectory.duration == pytest.approx(plan.trajectory.duration)


def test_without_odometry_a_preview_says_so(bench):
    bench.sensor = lambda state: None
    bench.run(1)
    assert look(bench, bench.point(1)).code is Code.NO_ODOMETRY


def test_a_flight_and_its_replan_are_the_same_with_previews_as_without(make_bench):
    def flown(previewing):
        bench, worker = make_bench(2), SimulatedWorker(0.1)
        preview = Preview(Goal(Pose([1.0, -1.0])), worker)
        goal = bench.under_way()
        bench.add(Sphere([2.8, 0.05], 0.3))
        while not bench.outcome(goal):
            if previewing:
                bench.autopilot.preview(bench.now, preview)
            bench.step()
        assert Code.REPLANNED in bench.codes() and (worker.jobs_run > 20) == previewing
        return np.array(bench.states), [(e.time, e.code) for e in bench.events]

    (states, events), (other_states, other_events) = flown(False), flown(True)
    assert events == other_events and states == pytest.approx(other_states, abs=1e-9)


def test_a_preview_gives_way_to_a_goal_and_then_resumes(make_bench):
    bench, worker = make_bench(2, latency=1.0), SimulatedWorker(0.1)
    preview = Preview(Goal(Pose([1.0, -1.0])), worker)
    assert bench.autopilot.preview(bench.now, preview) is None
    bench.send([3.0, 0.0])
    bench.run(0.5)
    assert worker.poll(bench.now) is None, "its job was not cancelled"
    assert bench.run(5, lambda: bench.autopilot.preview(bench.now, preview))
    assert Code.FLYING in bench.codes() and worker.jobs_run == 1


def test_a_pose_at_a_port_is_previewed_as_a_docking(make_bench):
    bench = make_bench(scene=load_setup("berthing").scene, start={"position": [0.5, 2.1]})
    assert look(bench, [2.31, 0.89]).rest.position == pytest.approx([2.3, 0.88], abs=1e-3)
