import numpy as np
import pytest
from flight_fixtures import MODELS

from gusto_planner import Payload
from gusto_planner.problem import Scene
from gusto_planner.simulate.camera import DepthCamera
from gusto_planner.simulate.rig import Conditions, Rig
from gusto_planner.world import Box, Sphere, World

HOSTILE = "<script>alert(1)</script> $x^$"


@pytest.fixture(scope="session")
def recorded(tmp_path_factory):
    """A flight with a camera, a new obstacle, a refusal and lost odometry: its rig and its file."""
    folder = tmp_path_factory.mktemp("logs")
    world = World([Box([1.2, 0.1, 0], [0.3, 0.3, 2], name=HOSTILE)], [[[-1, -2, -1], [4, 2, 1]]])
    scene = Scene(model=MODELS[3], world=world, clearance=0.05, time_weight=3, final_time=(1, 99))
    rig = Rig(
        scene,
        {},
        Conditions(noise=0.001, delay=0.04, latency=0.23),
        camera=DepthCamera(width=16, height=12),
        record=folder,
    )
    rig.run(0.5)
    rig.send([1.2, 0.1, 0])
    rig.run(0.5)
    goal = rig.send(np.array([2.5, 0, 0]), [0, 0, 1, 1])
    rig.run(1)
    rig.autopilot.set_obstacles(rig.now, "extra", [Sphere([3, 1.5, 0], 0.1, [0, 0, 0.01])])
    rig.autopilot.configure(rig.now, margin=0.03)
    rig.autopilot.carry(rig.now, Payload(mass=0.1, position=[0, 0.1, 0]))
    assert rig.run(30, lambda: rig.outcome(goal))
    rig.sensor = lambda state: state * np.nan
    rig.run(1.2)
    rig.close()
    (path,) = folder.iterdir()
    return rig, path
