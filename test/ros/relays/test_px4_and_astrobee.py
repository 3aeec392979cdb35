"""The relays of ATMOS and Astrobee over DDS. Standard messages play the robots' own."""

import sys

import numpy as np
import pytest
from geometry_msgs.msg import PoseStamped, Vector3, WrenchStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from std_msgs.msg import Bool, Empty, Float32MultiArray, Int32, UInt8
from std_srvs.srv import SetBool, Trigger

from gusto_planner.ros.convert import messages

FF_MSGS = """
from geometry_msgs.msg import PoseStamped as EkfState, Vector3, WrenchStamped as FamCommand
from std_msgs.msg import Int32 as LocalizationState, UInt8 as FlightMode

EkfState.velocity = EkfState.omega = Vector3()
EkfState.confidence, EkfState.CONFIDENCE_LOST = 0, 2
FlightMode.name, FlightMode.speed, FlightMode.SPEED_OFF = "any", FlightMode.data, 0
LocalizationState.state, LocalizationState.LOCALIZING = LocalizationState.data, 2
LocalizationState.SWITCH_WAITING_FOR_PIPELINE = 3
"""
PX4_MSGS = """
from geometry_msgs.msg import Vector3 as VehicleStatus
from std_msgs.msg import Bool as OffboardControlMode, Empty as VehicleOdometry
from std_msgs.msg import Float32MultiArray as VehicleThrustSetpoint

def takes(kind, keyword):
    build = kind.__init__
    kind.__init__ = lambda self, **f: build(self, **({"data": f[keyword]} if f else {}))

takes(OffboardControlMode, "thrust_and_torque")
takes(VehicleTorqueSetpoint := VehicleThrustSetpoint, "xyz")
VehicleStatus.arming_state, VehicleStatus.ARMING_STATE_ARMED = VehicleStatus.x, 2
VehicleStatus.nav_state, VehicleStatus.NAVIGATION_STATE_OFFBOARD = VehicleStatus.y, 14
for name, value in dict(
    POSE_FRAME_NED=1, POSE_FRAME_FRD=2, VELOCITY_FRAME_NED=1, VELOCITY_FRAME_FRD=2,
    VELOCITY_FRAME_BODY_FRD=3, pose_frame=1, velocity_frame=1, q=[1, 0, 0, 0], position=[0] * 3,
    velocity=[0] * 3, angular_velocity=[0] * 3, timestamp_sample=0,
).items():
    setattr(VehicleOdometry, name, value)
"""
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
PUSH = messages.wrench_message(0.0, "", np.array([0.3, 0, 0, 0, 0, 0]))


class Bench:
    """A relay between a planner and a robot that both repeat what is in `streams`."""

    def __init__(self, rig, name, package, source):
        (rig.folder / package).mkdir()
        (rig.folder / package / "msg.py").write_text(source)
        self.rig, self.streams, self.stops, self.ticks = rig, {}, [], 0
        rig.node.create_service(Trigger, "stop", lambda _, answer: self.stops.append(1) or answer)
        rig.node.create_timer(0.02, self._tick)
        self.log = rig.run(sys.executable, "-m", "gusto_planner", "relay", name).log
        self.wrench = rig.publisher(WrenchStamped, "wrench")

    def _tick(self):
        self.ticks += 1
        for publisher, message in self.streams.items():
            publisher.publish(message)

    def listen(self, kind, topic):
        heard = []
        self.rig.node.create_subscription(kind, topic, heard.append, qos_profile_sensor_data)
        return heard

    def falls_silent(self, heard):
        def silent():
            heard.clear()
            end = self.ticks + 25
            self.rig.until(lambda: self.ticks > end)
            return not heard

        self.rig.until(silent)

    def calls_stop(self):
        self.stops.clear()
        self.rig.until(lambda: self.stops)


@pytest.fixture
def atmos(rig):
    bench = Bench(rig, "atmos", "px4_msgs", PX4_MSGS)
    bench.odometry = rig.publisher(Empty, "fmu/out/vehicle_odometry")
    bench.streams[bench.odometry] = Empty()
    return bench


def test_px4_gets_thrust_only_while_armed_and_each_change_stops_the_planner(rig, atmos):
    thrust = atmos.listen(Float32MultiArray, "fmu/in/vehicle_thrust_setpoint")
    status = rig.publisher(Vector3, "fmu/out/vehicle_status")
    atmos.streams |= {atmos.wrench: PUSH, status: Vector3(x=2.0, y=14.0)}
    rig.until(lambda: thrust and thrust[-1].data[0] == pytest.approx(0.1))
    for arming_state, nav_state in ((1.0, 14.0), (1.0, 2.0), (2.0, 2.0)):
        atmos.streams[status] = Vector3(x=arming_state, y=nav_state)
        atmos.calls_stop()
        atmos.falls_silent(thrust)
    atmos.streams[status] = Vector3(x=2.0, y=14.0)
    rig.until(lambda: thrust and thrust[-1].data[0])
    assert len(atmos.stops) == 2


def test_the_heartbeat_ends_with_the_planner_or_the_odometry(rig, atmos):
    beats = atmos.listen(Bool, "fmu/in/offboard_control_mode")
    rig.until(lambda: beats)  # PX4 needs it before the planner has begun to command
    atmos.streams[atmos.wrench] = PUSH
    rig.until(lambda: "nothing comes on /fmu/out/vehicle_status" in atmos.log())
    for publisher in (atmos.wrench, atmos.odometry):
        message = atmos.streams.pop(publisher)
        atmos.falls_silent(beats)
        atmos.streams[publisher] = message
        rig.until(lambda: beats)


@pytest.fixture
def astrobee(rig):
    mode = rig.node.create_publisher(UInt8, "mob/flight_mode", LATCHED)
    mode.publish(UInt8(data=0))  # before the relay starts
    bench = Bench(rig, "astrobee", "ff_msgs", FF_MSGS)
    bench.mode, bench.enables = mode, []
    rig.node.create_service(
        SetBool, "gnc/ctl/enable", lambda ask, answer: bench.enables.append(ask.data) or answer
    )
    rig.until(lambda: "is in mode" in bench.log())
    return bench


def test_astrobee_is_taken_only_with_its_fans_on_and_they_are_kept_running(rig, astrobee):
    commands = astrobee.listen(WrenchStamped, "gnc/ctl/command")
    astrobee.streams[astrobee.wrench] = PUSH
    astrobee.calls_stop()
    assert not astrobee.enables and not commands
    astrobee.mode.publish(UInt8(data=2))
    rig.until(lambda: commands and commands[-1].wrench.force.x == 0.3)
    assert astrobee.enables and not any(astrobee.enables)
    astrobee.streams.clear()
    rig.until(lambda: commands[-1].wrench.force.x == 0)
    cut = messages.seconds(commands[-1].header.stamp)
    rig.until(lambda: messages.seconds(commands[-1].header.stamp) > cut + 1.5)
    assert commands[-1].wrench.force.x == 0 and "yields" not in astrobee.log()


def test_astrobee_is_left_to_another_controller_until_it_is_asked_for(rig, astrobee):
    commands = astrobee.listen(WrenchStamped, "gnc/ctl/command")
    controller = rig.publisher(WrenchStamped, "gnc/ctl/command")
    astrobee.mode.publish(UInt8(data=2))
    astrobee.streams[astrobee.wrench] = PUSH
    rig.until(lambda: commands)
    astrobee.streams[controller] = WrenchStamped()
    rig.until(lambda: "yields" in astrobee.log())
    del astrobee.streams[controller]
    astrobee.falls_silent(commands)
    astrobee.enables.clear()
    astrobee.mode.publish(UInt8(data=1))
    astrobee.calls_stop()
    astrobee.falls_silent(commands)
    assert not astrobee.enables
    assert rig.call(Trigger, "take_control").success
    rig.until(lambda: commands and commands[-1].wrench.force.x == 0.3)


def test_astrobee_has_no_odometry_while_its_localisation_is_unstable(rig, astrobee):
    odometry = astrobee.listen(Odometry, "odom")
    manager = rig.publisher(Int32, "loc/manager/state", LATCHED)
    astrobee.streams[rig.publisher(PoseStamped, "gnc/ekf")] = rig.pose([1, 2, 3])
    rig.until(lambda: odometry)
    manager.publish(Int32(data=7))
    astrobee.falls_silent(odometry)
    manager.publish(Int32(data=2))
    assert rig.until(lambda: odometry)[-1].pose.pose.position.z == 3
