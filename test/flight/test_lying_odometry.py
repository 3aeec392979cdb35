import numpy as np
import pytest

from gusto_planner.flight.reports import Code, Level
from gusto_planner.problem import Approach, Port
from gusto_planner.simulate.camera import DepthCamera
from gusto_planner.world import Box

BRAKE = {"odometry_loss": "brake"}
RANDOM = np.random.default_rng(0)
FREEZES = {
    "all": lambda held, state: held,
    "no twist": lambda held, state: held * [1, 1, 0, 0, 1, 0],
    "position": lambda held, state: np.r_[held[:2], state[2:]],
    "with jitter": lambda held, state: held + RANDOM.normal(0, 0.001, 6),
}


def wander(bench, sigma, seconds, stated):
    random, keep = np.random.default_rng(1), np.exp(-bench.period / seconds)
    error = random.normal(0, sigma, 2)

    def localise(state):
        error[:] = keep * error + sigma * np.sqrt(1 - keep**2) * random.normal(size=2)
        return state + np.r_[error, 0, 0, 0, 0]

    bench.sensor = localise
    bench.covariance = np.diag([sigma**2] * 3 + [1e-6] * 3) if stated else np.zeros((6, 6))
    bench.run(6)


def uncertainty(bench):
    return bench.autopilot.health(bench.now).values["position_uncertainty"]


@pytest.mark.parametrize("freeze", FREEZES)
def test_a_frozen_localiser_is_named_and_the_robot_stops_short_of_the_wall(make_bench, freeze):
    bench = make_bench(settings=BRAKE, noise=0.001)
    goal, held = bench.under_way(5.6, past=4.0), []
    bench.sensor = lambda state: FREEZES[freeze]((held or held.append(state) or held)[0], state)
    assert "odometry is frozen" in bench.finish(goal, 0.8).message
    bench.run(3)
    assert bench.autopilot.health(bench.now).level is Level.ERROR
    assert np.linalg.norm(bench.true.velocity) < 0.06
    bench.sensor = lambda state: state
    bench.run(3)
    bench.assert_arrives(bench.send([5.6, 0]), 5.6)
    assert bench.least_room() > 0.05


def test_a_noiseless_rest_is_sound_until_the_thrust_is_ignored(make_bench):
    bench = make_bench(settings=BRAKE | {"hold_on_start": True})
    bench.run(30)
    assert bench.autopilot.health(bench.now).level is Level.OK
    held = bench.robot.state.copy()
    bench.sensor = lambda state: held
    assert bench.finish(bench.send([5, 0]), 1.5).code is Code.ODOMETRY_LOST
    bench.run(5)
    assert bench.true.position[0] < 0.2
    assert bench.autopilot.rearm()


def test_a_slow_localiser_that_is_republished_quickly_is_sound(bench):
    held = [bench.robot.state]

    def republish(state):
        held[0] = held[0] if len(bench.times) % 10 else state
        return held[0]

    bench.sensor = republish
    bench.assert_arrives(bench.send([3, 0]), 3)
    assert bench.codes() == [Code.ACCEPTED, Code.FLYING, Code.ARRIVED]


@pytest.mark.parametrize("stated", [True, False], ids=["stated", "estimated"])
@pytest.mark.parametrize("seconds", [1, 10])
def test_a_wandering_position_is_flown_on_with_more_room(make_bench, make_scene, seconds, stated):
    bench = make_bench(scene=make_scene(obstacles=[Box([2, 0], [0.5, 0.5])]), noise=0.002)
    wander(bench, 0.03, seconds, stated)
    assert bench.finish(bench.send([4, 0])).code is Code.ARRIVED
    assert Code.PUSHED not in bench.codes()
    assert 0.01 <= uncertainty(bench) <= 0.045
    assert bench.least_room() > (0.1 if stated else 0.05)


@pytest.mark.parametrize(
    "covariance", [None, 0.005**2 * np.eye(6), 1e3 * np.eye(6), -np.eye(6), np.full((6, 6), np.nan)]
)
def test_white_noise_and_placeholders_are_no_wander(make_bench, covariance):
    bench = make_bench(noise=0.005, delay=0.04)
    bench.covariance = covariance
    bench.assert_arrives(bench.send([3, 0]), 3)
    assert uncertainty(bench) == 0


def test_a_covariance_that_blows_up_is_a_loss(make_bench):
    bench = make_bench(noise=0.001)
    bench.covariance = 1e-6 * np.eye(6)
    goal = bench.under_way()
    bench.covariance = np.eye(6)
    assert "deviation is over 0.5 m" in bench.finish(goal, 0.1).message


def test_a_gap_or_a_port_too_narrow_for_the_odometry_is_refused(make_bench, make_scene):
    jambs = [Box([2, side * 1.135], [0.2, 1.73]) for side in (-1, 1)]
    cone = Approach(direction=[1, 0], half_angle=0.3, length=0.3, max_speed=0.1, clearance=0.005)
    port = Port(name="dock", position=[-1.78, 0], attitude=0.0, approach=cone)
    bench = make_bench(scene=make_scene(obstacles=jambs, ports=[port]), noise=0.001)
    assert bench.finish(bench.send([4, 0], plan_only=True)).code is Code.PLANNED
    wander(bench, 0.03, 5, stated=True)
    for goal in ({"position": [4, 0]}, {"port": "dock"}):
        assert "odometry is uncertain by 0.030 m" in bench.finish(bench.send(**goal)).message


def test_a_holding_robot_stays_where_it_is_after_a_loop_closure(make_bench, make_scene):
    bench = make_bench(noise=0.001)
    bench.assert_arrives(bench.send([1, 0]), 1)
    bench.sensor = lambda state: state + np.array([0.3, -0.2, 0, 0, 0.2, 0])
    bench.run(10)
    assert bench.codes()[3:] == [Code.POSE_RESET]
    assert bench.true.position == pytest.approx([1, 0], abs=0.02)


def test_the_seen_map_moves_with_a_loop_closure(make_bench):
    bench = make_bench(noise=0.001, settings={"look_ahead": True})
    crate = Box([0.6, 0], [0.3, 0.6])
    bench.camera, bench.truth = DepthCamera(width=60, height=3), bench.world.with_obstacles([crate])
    bench.sensor = lambda state: state - np.array([0.35, 0, 0, 0, 0, 0])
    bench.run(3)
    bench.sensor = lambda state: state
    bench.run(0.1)
    ahead = bench.autopilot.seen()[:, 0]
    assert ahead[ahead < 1] == pytest.approx(0.45, abs=0.03)
    bench.assert_arrives(bench.send([2, 0]), 2)


def test_a_known_wall_that_was_mapped_beside_itself_goes_with_the_loop_closure(make_bench):
    bench = make_bench(noise=0.001, start={"yaw": [np.pi / 2]})
    bench.camera = DepthCamera(width=60, height=3)
    bench.sensor = lambda state: state - 0.2 * np.eye(6)[1]
    bench.run(3)
    assert len(bench.autopilot.seen()) > 20
    bench.sensor = lambda state: state
    bench.run(0.1)
    assert len(bench.autopilot.seen()) == 0


def test_a_goal_that_gets_nowhere_ends_with_its_cause(make_bench):
    bench = make_bench(settings={"goal_patience": 20})
    goal = bench.under_way(5.0)
    bench.add(Box([3.5, 0], [0.1, 5]))
    assert "no progress for 20 s" in (end := bench.finish(goal, 30)).message
    assert end.code is Code.NO_PROGRESS
    assert bench.events[-2].message in end.message


def test_a_robot_that_is_pushed_back_for_ever_gives_up_and_is_not_ok_meanwhile(bench):
    goal, levels = bench.send([4, 0]), set()
    while not bench.run(2.5, lambda: bench.outcome(goal)) and bench.now < 200:
        bench.shove(velocity=-bench.true.velocity - 0.2 * np.sign(bench.true.position))
        levels.add(bench.autopilot.health(bench.now).level)
    assert "keeps leaving its path" in bench.outcome(goal).message
    assert Level.WARN in levels
