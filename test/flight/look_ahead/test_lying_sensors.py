from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pytest

from gusto_planner.flight.reports import Code, Level
from gusto_planner.problem import Approach, Port
from gusto_planner.simulate.camera import DepthCamera, true_ranges
from gusto_planner.verify.clearance import room
from gusto_planner.world import Box, Sphere, World

CRATE = Box([3, 0], [0.4, 1.0])
FLAT = DepthCamera(width=60, height=4)


@pytest.fixture
def make_seer(make_bench, make_scene):
    def make(*untold, camera=FLAT, dimension=2, **scene):
        scene = make_scene(dimension, width=1.5, **scene)
        bench = make_bench(scene=scene, noise=0.001, settings={"look_ahead": True})
        bench.camera, bench.truth = camera, bench.world.with_obstacles(untold)
        return bench

    return make


def true_room(bench):
    states, times = np.array(bench.states), np.array(bench.times)
    return room(bench.scene.model, bench.truth, states, times).min()


LIES = {
    "NaN": (lambda cloud, held: cloud * np.nan, "no returns"),
    "zeros": (lambda cloud, held: np.zeros_like(cloud), "no returns"),
    "too near": (lambda cloud, held: np.full_like(cloud, -np.inf), "no returns"),
    "frozen": (lambda cloud, held: held, "repeat"),
    "millimetres": (lambda cloud, held: 1000 * cloud, "millimetres"),
}


@pytest.mark.parametrize("lie", LIES)
def test_a_lying_camera_is_named_and_flight_goes_on_once_it_is_sound(make_seer, lie):
    bench, held, (spoil, cause) = make_seer(), [], LIES[lie]
    goal = bench.under_way(5.3, past=0.3)
    bench.lens = lambda cloud: spoil(cloud, (held or held.append(cloud) or held)[0])
    bench.truth = bench.truth.with_obstacles([CRATE])
    bench.run(8)
    health = bench.autopilot.health(bench.now)
    assert health.level is Level.ERROR
    assert cause in health.message
    assert [cause in e.message for e in bench.events if e.code is Code.INPUT_REJECTED] == [True]
    bench.lens = lambda cloud: cloud
    bench.assert_arrives(goal, 5.3)
    assert true_room(bench) > 0.04


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_ball_that_comes_head_on_is_dodged(make_seer, dimension):
    ball = Sphere([5.5, 0.05, 0][:dimension], 0.25, [-0.3, 0, 0][:dimension])
    camera = FLAT if dimension == 2 else DepthCamera(width=50, height=38)
    bench = make_seer(ball, camera=camera, dimension=dimension)
    bench.assert_arrives(bench.send(bench.point(5)), 5)
    assert true_room(bench) > 0.04


def test_a_cable_that_one_pixel_sees_is_avoided(make_seer):
    bench = make_seer(Sphere([2.5, 0.03], 0.003), camera=DepthCamera(width=640, height=4))
    bench.assert_arrives(bench.send([4, 0]), 4)
    assert true_room(bench) > 0.04


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_gaze_uses_the_two_thirds_that_a_payload_leaves(make_seer, dimension):
    camera = DepthCamera(width=48, height=4 if dimension == 2 else 36)
    bench = make_seer(camera=camera, dimension=dimension)
    bench.lens = lambda cloud: np.where(np.arange(48)[:, None] < 16, np.nan, cloud)
    bench.assert_arrives(bench.send(bench.point(3, 0.5)), 3, 0.5)


@dataclass(frozen=True)
class UpwardLidar(DepthCamera):
    @cached_property
    def rays(self):
        up, around = np.meshgrid(
            np.radians(np.linspace(50, 3, self.height)),
            np.linspace(-np.pi, np.pi, self.width, endpoint=False),
            indexing="ij",
        )
        flat = np.cos(up)
        return np.stack([flat * np.cos(around), flat * np.sin(around), np.sin(up)], 2).reshape(
            -1, 3
        )


def test_a_lidar_that_looks_upwards_is_tilted_to_look_ahead(make_seer):
    bench = make_seer(camera=UpwardLidar(width=180, height=24, max_range=9), dimension=3)
    bench.assert_arrives(bench.send([2, 0, 0]), 2)


def test_a_scan_is_placed_beam_by_beam(make_bench):
    bench, pillar = make_bench(start={"angular_velocity": [0.7]}), Sphere([2.5, 0.3], 0.05)
    angles, step = np.radians(np.arange(-180, 180, 0.5)), 0.2 / 720
    for _ in range(25):
        began, yaw = bench.now, bench.true.attitude[0]
        bench.run(0.22)
        beams = angles + yaw + 0.7 * step * np.arange(720)
        directions = np.c_[np.cos(beams), np.sin(beams), 0 * beams]
        ranges = true_ranges(World([pillar]), np.zeros(3), directions, 10.0)
        layout = {"angle_min": -np.pi, "angle_increment": np.radians(0.5), "time_increment": step}
        bench.autopilot.observe_scan(
            bench.now, ranges, range_min=0.1, range_max=10.0, stamp=began, **layout
        )
    points = bench.autopilot.seen()[:, :2]
    assert len(points) > 0
    assert np.abs(World([pillar]).distance(points)).max() < 0.02


def dock_scene(told):
    cone = Approach(direction=[-1, 0], half_angle=0.3, length=0.3, max_speed=0.1, clearance=0.005)
    port = Port(name="dock", position=[3.5, 0], attitude=0.0, approach=cone)
    return {"ports": [port], "obstacles": [Box([4.02, 0], [0.6, 0.8])] * told}


def test_noise_that_grows_with_range_leaves_a_known_port_usable(make_seer):
    bench, random = (
        make_seer(camera=replace(FLAT, noise=0), **dock_scene(True)),
        np.random.default_rng(0),
    )

    def stereo(cloud):
        ranges = np.linalg.norm(cloud, axis=2, keepdims=True)
        return cloud * (1 + 0.004 * ranges * random.normal(size=ranges.shape))

    bench.lens = stereo
    bench.run(10)
    assert len(bench.autopilot.seen()) == 0
    bench.assert_arrives(bench.send(port="dock"), 3.5)


def test_a_dock_that_is_only_seen_is_refused_with_the_gap_that_it_needs(make_seer):
    bench = make_seer(*dock_scene(True)["obstacles"], **dock_scene(False))
    bench.run(3)
    assert "only seen needs a gap of 0.15 m" in bench.finish(bench.send(port="dock"), 90).message
