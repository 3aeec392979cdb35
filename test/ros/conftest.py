"""A rig that runs the nodes as processes and talks to them over DDS, as a user's robot would."""

import fcntl
import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pytest
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, WrenchStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from scipy.spatial.transform import Rotation
from trajectory_msgs.msg import MultiDOFJointTrajectory

from gusto_planner.files import load_setup
from gusto_planner.ros.convert import messages
from gusto_planner.ros.convert.typed import Interfaces
from gusto_planner.simulate.robot import SimulatedRobot

ROOT = Path(__file__).parents[2]
STEP = 0.02
PATIENCE = 90.0
LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
QUICK = {"max_speed": 0.8, "max_angular_speed": 1.5, "max_force": 4.0, "max_torque": 0.3}
SCENE = {
    "model": "freeflyer_3d",
    "robot": {
        "mass": 5.0,
        "inertia": [0.08, 0.1, 0.12],
        "radius": 0.2,
        "mode": "quick",
        "modes": {"quick": QUICK, "slow": QUICK | {"max_speed": 0.2}},
    },
    "clearance": 0.05,
    "time_weight": 8.0,
    "final_time": {"min": 1, "max": 120},
    "world": {
        "keep_in": [{"min": [-2, -2, -2], "max": [5, 2, 2]}],
        "obstacles": [{"type": "sphere", "name": "tank", "center": [-1, 1, 0], "radius": 0.4}],
    },
}
# The upper range of ids whose ports Linux does not hand out to other programs.
_DOMAINS = itertools.cycle(np.roll(range(215, 232), os.getpid()).tolist())


class Rig:
    """A DDS domain with the test's node in it, and the processes that the test has started."""

    def __init__(self, domain, folder):
        self.folder, self.processes = folder, []
        path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
        self.env = os.environ | {"ROS_DOMAIN_ID": str(domain), "PYTHONPATH": path}
        self.env["ROS_LOG_DIR"] = str(folder)
        self.context = rclpy.Context()
        self.context.init(args=[], domain_id=domain)
        self.node = rclpy.create_node("rig", context=self.context, start_parameter_services=False)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)
        self.step = lambda: self.executor.spin_once(STEP)

    def run(self, *command, **env):
        with tempfile.NamedTemporaryFile(dir=self.folder, suffix=".txt", delete=False) as log:
            process = subprocess.Popen(
                command,
                env=self.env | env,
                stdout=log,
                stderr=log,
                cwd=self.folder,
                start_new_session=True,
            )
        process.log = Path(log.name).read_text
        self.processes.append(process)
        return process

    def start(self, command, remaps=(), **parameters):
        """`gusto node` or `gusto sim`. A scene given as a mapping is written to a file."""
        if isinstance(parameters.get("scene"), dict):
            path = self.folder / f"scene{len(self.processes)}.json"
            path.write_text(json.dumps(parameters["scene"]))
            parameters["scene"] = str(path)
        words = [word for rule in remaps for word in ("-r", rule)]
        words += [w for k, v in parameters.items() for w in ("-p", f"{k}:={json.dumps(v)}")]
        process = self.run(sys.executable, "-m", "gusto_planner", command, "--ros-args", *words)
        process.scene = parameters.get("scene")
        return process

    def listen(self, kind, topic, latched=False):
        heard = []
        self.node.create_subscription(kind, topic, heard.append, LATCHED if latched else 1000)
        return heard

    def publisher(self, kind, topic, qos=100):
        """A publisher that has been matched."""
        publisher = self.node.create_publisher(kind, topic, qos)
        self.until(publisher.get_subscription_count)
        return publisher

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not (value := condition()):
            assert time.monotonic() < deadline, "waited in vain; the nodes' logs are below"
            self.step()
        return value

    def result(self, future):
        self.until(future.done)
        return future.result()

    def call(self, kind, name, **fields):
        client = self.node.create_client(kind, name)
        self.until(client.service_is_ready)
        return self.result(client.call_async(kind.Request(**fields)))

    def set(self, name, value, node="planner"):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return self.call(SetParameters, f"{node}/set_parameters", parameters=parameters).results[0]

    @staticmethod
    def pose(position, attitude=(0, 0, 0, 1), frame=""):
        message = PoseStamped()
        message.header.frame_id = frame
        messages.set_pose(message.pose, position, attitude)
        return message

    def close(self):
        for process in self.processes:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGINT)
        for process in self.processes:
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()
            print(process.log())
        self.executor.shutdown()
        self.node.destroy_node()
        self.context.shutdown()


class Robot:
    """A planner node, its robot and its clock. Time waits for each wrench, so load is no fault."""

    def __init__(self, rig, status_type, start, ready, odometry, **parameters):
        self.rig, self.time, self.reporting, self.edit = rig, 100.0, ready, odometry
        self.process = rig.start("node", **({"scene": SCENE, "use_sim_time": True} | parameters))
        scene = load_setup(self.process.scene).scene
        self.model, state = scene.model, scene.problem(start, {}).start
        self.body = SimulatedRobot(self.model, state, mass_factor=1.05)
        self.track, self._locked = [state], False
        self.wrenches = rig.listen(WrenchStamped, "wrench")
        self.trajectories = rig.listen(MultiDOFJointTrajectory, "trajectory", latched=True)
        self.statuses = rig.listen(status_type, "status", latched=True)
        self.diagnostics = rig.listen(DiagnosticArray, "/diagnostics")
        self._clock = rig.node.create_publisher(Clock, "/clock", 10)
        self._odometry = rig.node.create_publisher(Odometry, "odom", qos_profile_sensor_data)
        self._goals = rig.node.create_publisher(PoseStamped, "goal_pose", 200)
        self._applied = 0
        rig.step = self.step
        rig.until(lambda: self._goals.get_subscription_count() and self.diagnostics)
        rig.until(lambda: not ready or self.value("phase") == "idle")

    def step(self):
        assert self.process.poll() is None, "the planner has ended"
        if len(self.wrenches) > self._applied:
            self._applied, self._locked = len(self.wrenches), True
            self.body.apply_wrench(messages.read_wrench(self.wrenches[-1], self.model.dimension))
        self.body.step(STEP)
        self.time += STEP
        self.track.append(self.body.state)
        if self.reporting:
            odometry = messages.odometry_message(self.time, "map", "body", self.body.state)
            self.edit(odometry)
            self._odometry.publish(odometry)
        tick = Clock()
        messages.set_time(tick.clock, self.time)
        self._clock.publish(tick)
        # Real time until wrenches come, and from then on as fast as they do.
        deadline = time.monotonic() + (2.0 if self._locked else STEP)
        while not self._answered() and (left := deadline - time.monotonic()) > 0:
            self.rig.executor.spin_once(left)
        self._locked = self._answered()

    def _answered(self):
        stamp = messages.seconds(self.wrenches[-1].header.stamp) if self.wrenches else -1.0
        return abs(stamp - self.time) < STEP / 2

    def wait(self, seconds):
        end = self.time + seconds
        self.rig.until(lambda: self.time >= end)

    def send(self, *pose, **frame):
        self._goals.publish(self.rig.pose(*pose, **frame))

    def hear(self, name):
        """The next status of this name. Those before it are passed over."""

        def found():
            names = [status.name for status in self.statuses]
            return name in names and names.index(name) + 1

        count = self.rig.until(found)
        status = self.statuses[count - 1]
        del self.statuses[:count]
        return status

    def cruise(self, goal=(4, 0, 0)):
        """Send a goal, and return when the robot is well under way."""
        self.send(goal)
        status = self.hear("flying")
        self.rig.until(lambda: self.speed > 0.3)
        return status

    def value(self, key):
        values = self.diagnostics[-1].status[0].values if self.diagnostics else ()
        return {item.key: item.value for item in values}.get(key)

    def off(self, position, attitude=None):
        """The distance from a position, or with `attitude` the angle from that."""
        if attitude is None:
            return np.linalg.norm(self.body.state[: len(position)] - position)
        flown = Rotation.from_quat(self.body.state[6:10])
        return (flown.inv() * Rotation.from_quat(attitude)).magnitude()

    @property
    def speed(self):
        n = self.model.dimension
        return np.linalg.norm(self.body.state[n : 2 * n])

    @property
    def path(self):
        return np.array(self.track)[:, : self.model.dimension]

    @property
    def wrench(self):
        return messages.read_wrench(self.wrenches[-1], 3)


@pytest.fixture
def rig(tmp_path):
    for domain in itertools.islice(_DOMAINS, 17):
        with open(Path(tempfile.gettempdir(), f"gusto-{os.getuid()}-{domain}.lock"), "w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue  # another run of the tests is in this domain
            made = Rig(domain, tmp_path)
            yield made
            made.close()
            return
    pytest.fail("every DDS domain of the tests is in use")


@pytest.fixture
def scene():
    return json.loads(json.dumps(SCENE))


@pytest.fixture(scope="session")
def ros2():
    if shutil.which("ros2") is None:
        pytest.skip("the ros2 command is not installed")
    if subprocess.run(["ros2", "pkg", "prefix", "gusto_planner"], capture_output=True).returncode:
        pytest.skip("no sourced colcon workspace holds gusto_planner")


@pytest.fixture(scope="session")
def typed():
    try:
        return Interfaces()
    except ImportError as error:
        pytest.skip(f"the typed messages are not built; `make test` builds them ({error})")


@pytest.fixture
def fly(rig, typed):
    robots = []

    def start(start=None, ready=True, odometry=lambda message: None, **parameters):
        robots.append(Robot(rig, typed.msg.Status, start or {}, ready, odometry, **parameters))
        return robots[-1]

    yield start
    for robot in robots:
        robot.body.close()
        assert "Traceback" not in robot.process.log()
