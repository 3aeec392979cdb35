import numpy as np
import pytest
from flight_fixtures import MODELS
from scipy.spatial.transform import Rotation

from gusto_planner.arrays import ProblemError
from gusto_planner.sense.images import scan_image
from gusto_planner.sense.poses import Frame
from gusto_planner.sense.settings import SightSettings
from gusto_planner.sense.sight import Sight
from gusto_planner.simulate.camera import DepthCamera, true_ranges
from gusto_planner.world import Box, Cylinder, Sphere, World

CRATE = Box([2, 0, 0], [0.4, 0.5, 0.6])
WALL = Box([3.1, 0, 0], [0.2, 9, 9])
OPTICAL = np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]])
FORMS = {
    "ordered": lambda cloud: cloud,
    "infinite": lambda cloud: np.where(np.isnan(cloud), np.inf, cloud),
    "zeros": np.nan_to_num,
    "unordered": lambda cloud: cloud[np.isfinite(cloud[..., 0])][None],
}


class Eyes:
    def __init__(self, dimension=3, width=80, height=60, noise=0.01, **settings):
        self.sight = Sight(MODELS[dimension], SightSettings(**settings))
        self.camera = DepthCamera(width=width, height=height, noise=noise, min_range=0.25)
        self.random, self.now = np.random.default_rng(0), 0.0
        self.told, self.mount, self.change = World(), np.eye(3), FORMS["ordered"]

    def look(self, *obstacles, at=(0, 0, 0), yaw=0.0, frames=5, keep_in=()):
        body = Frame(np.array(at, float), Rotation.from_euler("z", yaw).as_matrix())
        sensor = Frame(body.position, body.matrix @ self.mount)
        for _ in range(frames):
            self.now += 0.2
            cloud = self.camera.cloud(World(obstacles, keep_in), *body, self.random)
            image = self.sight.image("camera", self.change(cloud @ self.mount))
            self.sight.take("camera", self.now, image, sensor, body, self.told)
        return self.sight.map.points()

    def seen_to(self, start, end, radius=0.1):
        path = np.linspace(start, end, 101, dtype=float)
        return path[self.sight.sweep(path, radius, path[0], 0.0)[0] - 1]


def off(points, *obstacles):
    return np.abs(World(obstacles).distance(points)).max(initial=0.0)


@pytest.mark.parametrize("mount", [np.eye(3), OPTICAL], ids=["body", "optical"])
@pytest.mark.parametrize("form", FORMS)
def test_a_crate_stays_out_of_view_and_goes_with_nothing_behind_it(form, mount):
    eyes = Eyes()
    eyes.change, eyes.mount = FORMS[form], mount
    points = eyes.look(CRATE)
    assert len(points) > 60
    assert off(points, CRATE) < 0.03
    assert np.array_equal(eyes.look(yaw=3.0, frames=20), points)
    for yaw in np.linspace(-0.04, 0.04, 24):
        left = eyes.look(yaw=yaw, frames=1)
    assert not len(left)
    assert eyes.sight.map.obstacles() == ()


@pytest.mark.parametrize("size", [(80, 60), (224, 171), (640, 480)])
def test_noise_and_false_returns_make_no_obstacle_but_a_handrail_does(size):
    eyes, rail = Eyes(3, *size), Cylinder([1.9, 0.13, 0], 0.015, 1.0)
    points = eyes.look(WALL, rail, frames=12 if size[0] > 300 else 100)
    assert off(points, WALL, rail) < 0.035
    along = np.linspace([1.9, 0.13, -0.48], [1.9, 0.13, 0.48], 30)
    assert World(eyes.sight.map.obstacles()).distance(along).max() < 0.04


@pytest.mark.parametrize("mix", [0.2, 0.5, 0.8, None])
def test_flying_pixels_make_no_obstacle(mix):
    def smear(cloud):
        ranges = np.linalg.norm(cloud, axis=2)
        jump = np.diff(ranges, axis=1, append=ranges[:, -1:])
        share = eyes.random.random(jump.shape) if mix is None else mix
        return cloud * (1 + np.where(np.abs(jump) > 0.5, share * jump, 0) / ranges)[..., None]

    eyes = Eyes()
    eyes.change = smear
    assert off(eyes.look(WALL, CRATE, frames=30), WALL, CRATE) < 0.07


def test_rays_that_graze_a_wall_do_not_wear_it_away():
    eyes, side = Eyes(), Box([2, 0.6, 0], [3, 0.2, 0.6])
    eyes.look(side, at=(2, -1.5, 0), yaw=np.pi / 2, frames=8)
    eyes.look(side, at=(-0.3, 0.35, 0), frames=30)
    face = np.linspace([1.0, 0.5, 0], [3.0, 0.5, 0], 50)
    assert World(eyes.sight.map.obstacles()).distance(face).max() < 0.04


def test_what_is_too_near_for_a_return_is_not_cleared():
    eyes = Eyes()
    before = len(eyes.look(WALL, at=(2, 0, 0)))
    assert len(eyes.look(WALL, at=(2.85, 0, 0), frames=20)) == before
    assert eyes.seen_to([2.5, 0, 0], [4, 0, 0])[0] < 3.0


def test_the_robots_own_body_is_no_obstacle():
    eyes = Eyes()
    eyes.camera = DepthCamera(width=80, height=60, min_range=0.05)
    assert off(eyes.look(WALL, Sphere([0.17, 0.05, 0], 0.03), frames=20), WALL) < 0.035


def test_walls_that_are_told_do_not_grow_but_a_rail_on_one_shows():
    hall, rail = [[[-1, -0.5, -0.5], [3, 0.5, 0.5]]], Cylinder([1.5, 0.42, 0], 0.015, 0.5)
    eyes = Eyes(noise=0.02)
    eyes.told = World(keep_in=hall)
    assert not len(eyes.look(keep_in=hall, frames=30))
    points = eyes.look(rail, keep_in=hall)
    assert len(points) >= 10
    assert off(points, rail) < 0.05


def test_only_what_rays_have_crossed_is_seen():
    eyes = Eyes()
    assert eyes.seen_to([0.5, 0, 0], [3, 0, 0])[0] < 0.55
    eyes.look(WALL, CRATE)
    assert eyes.seen_to([0.5, 0, 0], [3, 0, 0])[0] == pytest.approx(1.73, abs=0.05)
    assert eyes.seen_to([1.5, 0.7, 0], [3.5, 0.7, 0])[0] == pytest.approx(2.93, abs=0.06)
    assert eyes.seen_to([2.6, 0.9, 0], [2.6, 0, 0])[1] == pytest.approx(0.45, abs=0.07)
    assert eyes.seen_to([1, 0, 0], [1, 2, 0])[1] == pytest.approx(0.52, abs=0.07)


def test_a_covered_lens_sees_nothing():
    eyes = Eyes()
    eyes.change = lambda cloud: np.nan * cloud
    eyes.look()
    assert eyes.seen_to([0.5, 0, 0], [3, 0, 0])[0] < 0.55
    assert eyes.sight.fault(eyes.now) == "camera: no frame has had enough returns"


def test_a_planar_robot_heeds_its_band_of_heights():
    eyes, table = Eyes(2, min_height=-0.2, max_height=0.2), Box([0, 0, -0.4], [9, 9, 0.2])
    eyes.look(table, CRATE, Sphere([1.5, 0.5, 0.45], 0.1))
    world = World(eyes.sight.map.obstacles())
    assert world.distance([[1.8, 0.0]])[0] < 0.02
    assert world.distance([[1.4, 0.5], [1.0, 0.0]]).min() > 0.4


def test_a_scan_on_a_shaking_robot_marks_and_clears():
    sight, random = Sight(MODELS[2]), np.random.default_rng(0)
    post, angles = Sphere([1.5, -0.5], 0.015), np.radians(np.arange(-180, 180, 0.5))
    directions = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    for world, count in ((World([post]), 1), (World(dimension=2), 0)):
        for _ in range(10):
            ranges = true_ranges(world, np.zeros(3), directions, 20.0)
            ranges[random.integers(720, size=2)] = random.uniform(0.3, 3, 2)
            tilt = Rotation.from_rotvec([*random.normal(0, 0.02, 2), 0]).as_matrix()
            pose = Frame(np.array([0, 0, random.normal(0.175, 0.01)]), tilt)
            image = scan_image(ranges, angles[0], angles[1] - angles[0], 0.1, 12.0)
            sight.take("scan", 0.0, image, pose, pose, World())
        assert len(sight.map.obstacles()) == count
        assert off(sight.map.points()[:, :2], post) < 0.02


def test_a_full_map_forgets_distant_free_space_before_any_obstacle():
    eyes = Eyes(megabytes=6)
    eyes.change = FORMS["infinite"]
    points = eyes.look(CRATE)
    for x in range(5, 60, 2):
        eyes.look(at=(x, 0, 0), frames=1)
    assert eyes.sight.map.megabytes <= 6
    assert np.array_equal(eyes.sight.map.points(), points)
    assert eyes.seen_to([0.5, 0, 0], [1.5, 0, 0])[0] < 0.6
    assert eyes.seen_to([59.5, 0, 0], [60.5, 0, 0])[0] == 60.5


def test_distant_obstacles_are_not_built_again():
    eyes = Eyes()
    eyes.look(CRATE)
    eyes.look(Sphere([22, 0, 0], 0.3), at=(20, 0, 0))
    before = eyes.sight.map.obstacles()
    assert eyes.sight.map.obstacles() is before
    eyes.look(Sphere([20, 2, 0], 0.3), at=(20, 0, 0), yaw=np.pi / 2)
    after = eyes.sight.map.obstacles()
    assert set(before) & set(after) and set(after) - set(before)
    assert World(after).distance([[1.8, 0, 0], [21.7, 0, 0], [20, 1.7, 0]]).max() < 0.03


def test_a_sensor_that_is_silent_or_looks_elsewhere_is_a_fault():
    eyes = Eyes()
    assert eyes.sight.fault(0.0) == "no depth frame has arrived yet"
    eyes.look(WALL)
    assert eyes.sight.fault(eyes.now + 0.9) == ""
    assert eyes.sight.fault(eyes.now + 1.1) == "no frame from camera for more than 1 s"
    eyes = Eyes(axis=[0, 1, 0])
    eyes.look(WALL)
    assert "no sensor looks along" in eyes.sight.fault(eyes.now)
    with pytest.raises(ProblemError, match="range"):
        SightSettings(range=100.0)


def test_dead_border_columns_see_nothing():
    eyes = Eyes()
    eyes.change = lambda cloud: np.where(np.arange(80)[:, None] < 20, np.nan, cloud)
    eyes.look(WALL)
    assert eyes.seen_to([2, 0, 0], [2, 2, 0])[1] == pytest.approx(0.52, abs=0.07)
    assert eyes.seen_to([2, 0, 0], [2, -2, 0])[1] == pytest.approx(-1.1, abs=0.07)


def test_half_a_view_that_goes_dark_clears_nothing():
    eyes = Eyes()
    before = eyes.look(WALL, CRATE, frames=10)
    eyes.change = lambda cloud: np.where(np.arange(80)[:, None] < 40, np.nan, cloud)
    after = eyes.look(WALL, CRATE, frames=20)
    assert (after[:, 1] > 0.1).sum() == (before[:, 1] > 0.1).sum()
    assert "gone dark" in eyes.sight.warnings(eyes.now)[0]


def test_emptiness_is_believed_briefly_or_if_the_sensor_says_so():
    eyes = Eyes()
    eyes.look(WALL)
    eyes.look(yaw=3.0, frames=45)
    assert eyes.sight.fault(eyes.now) == ""
    eyes.look(yaw=3.0, frames=15)
    assert "no returns" in eyes.sight.fault(eyes.now)
    eyes.change = FORMS["infinite"]
    eyes.look(yaw=-np.pi / 2)
    assert eyes.seen_to([0, -0.5, 0], [0, -2, 0])[1] == -2


@pytest.mark.parametrize("axes", [slice(1), slice(3)], ids=["plane", "sphere"])
def test_points_on_the_far_clip_are_no_wall(axes):
    eyes = Eyes()
    rays = eyes.camera.rays.reshape(60, 80, 3)
    clip = (3 * rays / np.linalg.norm(rays[..., axes], axis=2, keepdims=True)).astype("f4")
    eyes.change = lambda cloud: np.where(cloud[..., :1] < 2.5, cloud, clip)
    assert off(eyes.look(CRATE, frames=10), CRATE) < 0.03


def test_a_noiseless_wall_is_no_far_clip_once_it_comes_nearer():
    eyes = Eyes(noise=0.0)
    eyes.look(WALL)
    assert eyes.seen_to([0.5, 0, 0], [4, 0, 0])[0] < 3.0
    assert len(eyes.look(WALL, at=(0.01, 0, 0))) > 1000


class Scanner:
    angles = np.radians(np.arange(-180.0, 180))

    def __init__(self):
        self.sight, self.random = Sight(MODELS[2]), np.random.default_rng(0)

    def scan(self, world, yaw=0.0, change=lambda ranges: ranges):
        pose = Frame(np.zeros(3), Rotation.from_euler("z", yaw).as_matrix())
        beams = np.c_[np.cos(self.angles + yaw), np.sin(self.angles + yaw), np.zeros(360)]
        for _ in range(10):
            ranges = true_ranges(world, np.zeros(3), beams, 9.0) + self.random.normal(0, 0.01, 360)
            image = scan_image(change(np.minimum(ranges, 1.5)), -np.pi, np.radians(1), 0.1, 1.5)
            self.sight.take("scan", 0.0, image, pose, pose, World())
        return self.sight.map.points()[:, :2]


def test_a_scan_says_nothing_at_or_beyond_its_greatest_range():
    scanner, post = Scanner(), Sphere([1, 0], 0.1)
    assert off(scanner.scan(World([post])), post) < 0.03
    assert scanner.sight.map.is_free(np.array([[0, 1.4, 0], [0, 1.6, 0]])).tolist() == [True, False]


@pytest.mark.parametrize("mask", [0.0, np.nan])
@pytest.mark.parametrize("far", [1.5, 0.0], ids=["marks far", "zero for far too"])
def test_a_masked_sector_is_unseen_and_erases_nothing(mask, far):
    def masked(ranges):
        return np.where(np.abs(Scanner.angles) > 1.7, mask, np.where(ranges < 1.5, ranges, far))

    scanner, posts = Scanner(), World([Sphere([1, 0], 0.2), Sphere([0, -1], 0.2)])
    before = scanner.scan(posts, change=masked)
    assert not scanner.sight.map.is_free(np.array([[-1.0, 0, 0]]))[0]
    after = scanner.scan(posts, np.pi, masked)
    assert (after[:, 0] > 0.5).sum() == (before[:, 0] > 0.5).sum() > 0


def test_a_sector_of_a_lidar_is_no_pinhole():
    up, around = np.meshgrid(np.linspace(0.1, -0.1, 16), np.radians(np.arange(360)), indexing="ij")
    rays = np.stack([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)], axis=2)
    cloud = np.where((around < 0.4)[..., None], 2 * rays, np.nan)
    image = Sight(MODELS[3]).image("lidar", cloud)
    known = ~np.isnan(image.ranges)
    assert image.directions[known] == pytest.approx(rays[known])


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_ball_is_tracked_within_six_frames_and_kept_while_it_comes_on_unseen(dimension):
    eyes = Eyes(dimension, height=5 if dimension == 2 else 60)
    eyes.told = World([Box([3.6, 0, 0][:dimension], [0.2, 9, 9][:dimension])])
    back = Box([3.6, 0, 0], [0.2, 9, 9])
    eyes.look(back)
    for frame in range(6):
        eyes.look(back, Sphere([3 - 0.04 * frame, 0.1, 0], 0.2), yaw=0.02 * frame, frames=1)
    (ball,) = eyes.sight.movers.obstacles(eyes.now)
    assert ball.velocity == pytest.approx([-0.2, 0, 0][:dimension], abs=0.03)
    eyes.look(back, yaw=0.9, frames=60)
    assert World(eyes.sight.movers.obstacles(eyes.now)).distance([[0.4, 0.1, 0][:dimension]]) < 0


def test_the_edge_of_a_crate_at_the_border_does_not_move_as_the_camera_turns():
    eyes, crate = Eyes(), Box([1.6, 1.37, 0], [0.44, 0.53, 2.2])
    eyes.told = World([WALL])
    eyes.look(WALL, crate)
    for yaw in np.linspace(0, 0.3, 16):
        eyes.look(WALL, crate, yaw=yaw, frames=1)
        assert eyes.sight.movers.obstacles(eyes.now) == []
