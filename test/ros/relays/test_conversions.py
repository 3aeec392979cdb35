from types import SimpleNamespace as Fields

import numpy as np
import pytest
from geometry_msgs.msg import Point, Pose, Quaternion, Vector3
from scipy.spatial.transform import Rotation

from gusto_planner import ProblemError
from gusto_planner.control.thrusters import Allocator
from gusto_planner.files import load_robot
from gusto_planner.models.thrusters import ThrusterLayout
from gusto_planner.ros.relays import astrobee, atmos, freeflyer2
from gusto_planner.ros.relays.nozzles import order_of, planner_layout
from gusto_planner.ros.relays.pulses import switchings

PX4_FRAMES = {"POSE_FRAME_NED": 1, "POSE_FRAME_FRD": 2, "VELOCITY_FRAME_NED": 1}
PX4_FRAMES |= {"VELOCITY_FRAME_FRD": 2, "VELOCITY_FRAME_BODY_FRD": 3}
WRENCHES = np.random.default_rng(0).uniform(-1, 1, (20, 3)) * (0.15, 0.15, 0.01)


def px4_odometry(**changes):
    fields = {"pose_frame": 1, "velocity_frame": 1, "q": [1, 0, 0, 0], "position": [1, 2, -3]}
    fields |= {"velocity": [0.1, 0.2, 0.3], "angular_velocity": [0.4, 0.5, 0.6]}
    return Fields(**(PX4_FRAMES | fields | changes))


def test_freeflyer2_state_keeps_its_world_velocity():
    state = Fields(pose=Fields(x=1, y=2, theta=3), twist=Fields(vx=4, vy=5, wz=6))
    assert freeflyer2.read_state(state).tolist() == [1, 2, 4, 5, 3, 6]


@pytest.mark.parametrize("preset", ["freeflyer2", "atmos"])
def test_any_order_of_nozzles_pushes_freeflyer2_the_way_that_was_asked(preset):
    layout = load_robot(preset).thrusters
    for wrench in WRENCHES:
        u = Allocator(layout).allocate(0.0, wrench).duty[order_of(layout, freeflyer2.PUSHES)]
        along_x, along_y = u[2] + u[5] - u[1] - u[6], u[4] + u[7] - u[0] - u[3]
        turning = (u[1::2].sum() - u[::2].sum()) * layout.positions.max()
        given = layout.max_thrust * np.array([along_x, along_y, turning])
        assert given == pytest.approx(wrench, abs=1e-4)


def test_the_atmos_preset_drives_the_motors_of_the_px4_airframe():
    forward_right = 0.12 * np.array([[-1, -1], [1, -1], [-1, 1], [1, 1]])[[0, 1, 2, 3, 1, 3, 0, 2]]
    axes = [[1, 0], [-1, 0]] * 2 + [[0, 1], [0, -1]] * 2
    airframe = ThrusterLayout(forward_right, axes, 1.5)
    layout = load_robot("atmos").thrusters
    order = order_of(layout, atmos.PUSHES)
    assert order == [2, 0, 3, 1, 4, 6, 5, 7]
    for wrench in WRENCHES:
        motors = Allocator(layout).allocate(0.0, wrench).duty[order]
        assert airframe.matrix @ motors == pytest.approx(wrench * (1, -1, -1), abs=1e-4)


def test_nozzles_that_the_real_robot_lacks_are_refused():
    layout = load_robot("atmos").thrusters
    doubled = ThrusterLayout(layout.positions[[0, *range(7)]], layout.directions[[0, *range(7)]], 1)
    with pytest.raises(ProblemError, match="do not match the real robot's"):
        order_of(doubled, atmos.PUSHES)
    with pytest.raises(ProblemError, match="describes no thrusters"):
        planner_layout({"scene": "station", "robot": ""}, "atmos")
    with pytest.raises(ProblemError, match="has a wheel that nothing drives"):
        planner_layout({"scene": "granite_table", "robot": ""}, "atmos")
    assert planner_layout({"scene": "granite_table", "robot": "atmos"}, "atmos").max_thrust == 1.5


def test_px4_facing_north_faces_our_y():
    state = atmos.read_state(px4_odometry())
    assert state[:6] == pytest.approx([2, 1, 3, 0.2, 0.1, -0.3])
    assert Rotation.from_quat(state[6:10]).as_rotvec() == pytest.approx([0, 0, np.pi / 2])
    assert state[10:] == pytest.approx([0.4, -0.5, -0.6])


def test_any_px4_attitude_turns_a_body_vector_to_the_same_place():
    for turn in Rotation.random(10, random_state=1):
        message = px4_odometry(q=np.roll(turn.as_quat(), 1), velocity_frame=3)
        state = atmos.read_state(message)
        north, east, down = turn.apply(message.velocity)
        assert state[3:6] == pytest.approx([east, north, -down])
        assert Rotation.from_quat(state[6:10]).apply([0.1, -0.2, -0.3]) == pytest.approx(state[3:6])


@pytest.mark.parametrize(
    "fault", [{"pose_frame": 0}, {"velocity_frame": 2}, {"q": [np.nan, 0, 0, 0]}, {"q": [0] * 4}]
)
def test_px4_without_a_pose_gives_no_state(fault):
    assert atmos.read_state(px4_odometry(**fault)) is None


def test_px4_setpoints_are_shares_and_keep_their_direction():
    layout = load_robot("atmos").thrusters
    thrust, torque = atmos.setpoints(np.array([1.5, 0.3, 9, 9, 9, 0.18]), layout)
    assert [*thrust, *torque] == pytest.approx([0.5, -0.1, 0, 0, 0, -0.25])
    assert atmos.setpoints(np.array([6.0, 3, 0, 0, 0, 0]), layout)[0] == [1, -0.5, 0]


def test_px4_topics_and_stamps():
    assert atmos.versioned("vehicle_status", Fields(MESSAGE_VERSION=4)) == "vehicle_status_v4"
    assert atmos.versioned("a", Fields(MESSAGE_VERSION=0)) == atmos.versioned("a", Fields()) == "a"
    assert atmos.sample_time(998_000_000, 1000.0) == 998  # late, and the planner must know it
    assert atmos.sample_time(12_000_000, 1.7e9) == 1.7e9


def test_astrobee_gives_no_state_while_it_is_lost():
    pose = Pose(position=Point(x=1.0, y=2.0, z=-0.7), orientation=Quaternion(z=2.0, w=0.0))
    ekf = Fields(pose=pose, velocity=Vector3(x=0.1), omega=Vector3(z=0.2), CONFIDENCE_LOST=2)
    ekf.confidence = 1
    assert astrobee.read_state(ekf).tolist() == [1, 2, -0.7, 0.1, 0, 0, 0, 0, 1, 0, 0, 0, 0.2]
    ekf.confidence = 2
    assert astrobee.read_state(ekf) is None


def test_each_valve_is_open_for_its_share_of_the_period():
    duty = np.array([0, 0.25, 0.25, 0.6, 1, 1.5, -1])
    times, opened = zip(*switchings(duty, 0.1), strict=True)
    assert times == pytest.approx([0, 0.025, 0.06])
    assert np.diff([*times, 0.1]) @ opened == pytest.approx(0.1 * duty.clip(0, 1))
