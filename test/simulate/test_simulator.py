import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest

from gusto_planner import rotations
from gusto_planner.arrays import ProblemError
from gusto_planner.models import FreeFlyer2D, FreeFlyer3D
from gusto_planner.models.thrusters import ThrusterLayout
from gusto_planner.simulate.robot import SimulatedRobot

LIMITS = {"max_speed": 1, "max_angular_speed": 1, "max_force": 1, "max_torque": 1}
INERTIA = np.array([[0.2, 0.03, -0.02], [0.03, 0.12, 0.01], [-0.02, 0.01, 0.16]])
SPACE = FreeFlyer3D(mass=4, inertia=INERTIA, **LIMITS)
TABLE = FreeFlyer2D(mass=4, inertia=0.2, **LIMITS)
TUMBLING = np.r_[1, 2, 3, 0.1, 0, -0.2, np.array([1, 2, 3, 4]) / 30**0.5, 0.3, -0.4, 0.2]


def test_it_agrees_with_the_planners_model_under_a_body_wrench():
    wrench, state = np.array([0.4, -0.2, 0.1, 0.01, 0.02, -0.01]), TUMBLING
    with closing(SimulatedRobot(SPACE, state, command_timeout=10)) as robot:
        assert robot.state == pytest.approx(state, abs=1e-9)
        robot.apply_wrench(wrench)
        robot.step(3.0)
        for _ in range(3000):
            control = np.r_[rotations.to_matrix(state[6:10]) @ wrench[:3], wrench[3:]]
            state = state + 1e-3 * SPACE.rates(state[None], control[None])[0]
        flown = robot.state
    flown[6:10] *= np.sign(flown[6:10] @ state[6:10])
    assert flown == pytest.approx(state, abs=2e-3)


def test_a_coasting_robot_keeps_its_momentum():
    def momentum(state):
        return np.r_[state[3:6], rotations.to_matrix(state[6:10]) @ INERTIA @ state[10:]]

    with closing(SimulatedRobot(SPACE, TUMBLING)) as robot:
        robot.step(20.0)
        assert momentum(robot.state) == pytest.approx(momentum(TUMBLING), abs=5e-4)


def test_mass_error_tilt_and_time_out():
    start = [0, 0, 0, 0, np.pi / 2, 0]
    with closing(SimulatedRobot(TABLE, start, mass_factor=1.25, tilt=(1e-3, 0))) as robot:
        robot.apply_wrench([1, 0, 0])
        robot.step(2.0)
        assert robot.state[2:] == pytest.approx([0.0196, 0.5 / 5, np.pi / 2, 0], abs=1.1e-3)


def test_valves_are_open_or_shut_and_the_wheel_saturates():
    layout = ThrusterLayout([[0, 0]], [[1, 0]], 2.0, 0.1, 0.01, 3.0)
    with closing(SimulatedRobot(TABLE, np.zeros(6), thrusters=layout)) as robot:
        robot.apply_thrusters([0.33])
        robot.step(0.02)
        assert robot.state[2] == pytest.approx(0.5 * 0.02)
        robot.step(0.08)
        assert robot.state[2] == pytest.approx(0.5 * 0.033)
        for _ in range(100):
            robot.step(0.007)
            robot.apply_thrusters([0.33])
        assert robot.state[2] == pytest.approx(8 * 0.5 * 0.033)
        robot.apply_thrusters([0.0], 1.0)
        robot.step(0.5)
        assert robot.wheel_speed == pytest.approx(-3.0)
        assert robot.state[5] == pytest.approx(3.0 * 0.01 / 0.2)


def test_bad_commands_are_refused():
    with closing(SimulatedRobot(TABLE, np.zeros(6))) as robot:
        with pytest.raises(ProblemError, match="finite"):
            robot.apply_wrench([np.nan, 0, 0])
        with pytest.raises(ProblemError, match="has none"):
            robot.apply_thrusters([1.0])


def test_it_prints_nothing():
    script = (
        "from gusto_planner.simulate.robot import SimulatedRobot\n"
        "from gusto_planner.models import FreeFlyer2D\n"
        f"SimulatedRobot({TABLE!r}, [0] * 6).step(0.1)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
