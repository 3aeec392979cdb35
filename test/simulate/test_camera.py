import numpy as np
import pytest
from flight_fixtures import MODELS

from gusto_planner.simulate.camera import DepthCamera, true_ranges
from gusto_planner.simulate.contacts import ContactDetector
from gusto_planner.world import Box, Cylinder, PointCloud, Sphere, World


@pytest.mark.parametrize("n", [2, 3])
def test_each_ray_ends_on_the_first_surface(n):
    random = np.random.default_rng(n)
    turn = 0.4 if n == 2 else [0.1, 0.5, 0.2, 0.8]
    things = [
        Box([1.5, 0.6, 0][:n], [0.4, 0.6, 0.8][:n], turn),
        Sphere([-1, 0.3, 0.2][:n], 0.4),
        Cylinder([0, -1, 0][:n], 0.3, 0.9, turn),
        PointCloud(np.array([[0.5, 0.9, 0.0]])[:, :n], 0.4),
    ]
    zones = np.array([[[-2, -2, -2], [2, 2, 2]], [[2, -1, -1], [3, 0, 1]]])[..., :n]
    world, rays = World(things, zones), random.normal(size=(2000, 3))
    rays /= np.linalg.norm(rays, axis=1)[:, None]
    rays = rays[np.abs(rays[:, 2]) < 0.8]
    points = rays * true_ranges(world, np.zeros(3), rays, 20.0)[:, None]
    assert np.abs(world.distance(points[:, :n])).max() < 3e-3
    assert points[:, 0].max() == pytest.approx(3.0)
    for share in np.linspace(0, 0.99, 30):
        assert world.distance(share * points[:, :n]).min() > 0


def test_the_camera_has_its_range_its_noise_and_its_false_returns():
    camera, random = DepthCamera(false_returns=0.01), np.random.default_rng(0)
    pose = np.zeros(3), np.eye(3)
    depth = camera.cloud(World([Box([2.5, 0, 0], [1, 9, 9])]), *pose, random)[..., 0]
    assert depth.shape == (171, 224)
    assert np.mean(depth < 1.95) == pytest.approx(0.01, abs=0.002)
    assert depth[depth > 1.95].std() == pytest.approx(0.009, abs=0.001)
    assert np.isnan(camera.cloud(World([Box([5, 0, 0], [1, 9, 9])]), *pose, random)).mean() > 0.98


def test_a_contact_is_reported_once_as_it_begins():
    contacts = ContactDetector(MODELS[2], World([Sphere([1, 0], 0.3, name="tank")]))
    places = 0.4, 0.51, 0.6, 0.499, 0.51, 0.4, 0.52
    reports = [contacts.report(np.array([x, 0, 0.1, 0, 0, 0]), 0.0) for x in places]
    assert [bool(report) for report in reports] == [False, True, False, False, False, False, True]
    assert reports[1] == "contact with obstacles[0] (sphere 'tank') at [0.51, 0.0], at 0.100 m/s"
