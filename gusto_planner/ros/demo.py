"""`gusto demo`: the planner and the simulator as two processes, one goal, and a picture."""

from __future__ import annotations

import argparse
import json
import math
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import PointCloud2
from trajectory_msgs.msg import MultiDOFJointTrajectory

from gusto_planner import rotations
from gusto_planner.arrays import Array, ProblemError
from gusto_planner.control.body import Motion, attitude_part, capabilities, gyroscopic
from gusto_planner.files import Setup
from gusto_planner.flight.parameters import chosen_setup
from gusto_planner.models import FreeFlyer
from gusto_planner.ros.convert import clouds, messages
from gusto_planner.ros.convert.geometry import HERE, spatial, xyz, xyzw
from gusto_planner.ros.simulator import start_state
from gusto_planner.ros.subscriptions import LATCHED
from gusto_planner.rotations import yaw_of
from gusto_planner.targets import bound_parts, check_targets, middle
from gusto_planner.trajectory import Trajectory
from gusto_planner.verify.clearance import room

_START_SECONDS = 90.0
_SILENT_SECONDS = 30.0
_BY_SIGHT = ["-p", "look_ahead:=true", "-p", "scene_obstacles:=false"]
_BLOCKED_SECONDS = 10.0  # of simulated time, after which a blocked robot is given up
_GLOBAL_TOPICS = ("/clock", "/diagnostics", "/tf", "/tf_static")


class DemoError(Exception):
    """The demo could not go on."""


def main(args: Sequence[str]) -> int:
    """Fly the scene's goal. The exit code is 0 if the robot arrives, and 2 for bad input."""
    parser = argparse.ArgumentParser("gusto demo", description=__doc__, allow_abbrev=False)
    parser.add_argument("--scene", default="station", help="a scene with a goal (%(default)s)")
    parser.add_argument("--robot", default="", help="a preset, in place of the scene's robot")
    parser.add_argument("--sight", action="store_true", help="find the obstacles by depth camera")
    parser.add_argument("--view", action="store_true", help="fly it yourself, in a browser")
    parser.add_argument("--speed", type=float, default=4.0, help="times real time (%(default)s)")
    parser.add_argument("--out", type=Path, default=Path("out"), help="a folder (%(default)s)")
    options = parser.parse_args(args)
    if not 0.1 <= options.speed <= 50:
        parser.error("--speed must be from 0.1 to 50")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return _run(options)
    except (ProblemError, DemoError, OSError) as error:
        print(f"gusto demo: {error}", file=sys.stderr)
        return 1 if isinstance(error, DemoError) else 2


def _run(options: argparse.Namespace) -> int:
    setup = chosen_setup({"scene": options.scene, "robot": options.robot})[1]
    if not options.view:
        goal = _goal(setup)
        options.out.mkdir(parents=True, exist_ok=True)
    # All of it stays on this host and in a namespace of its own, away from any real robot.
    _stay_on_this_host()
    namespace = f"/gusto_demo_{os.getpid()}"
    rules = [f"__ns:={namespace}", *(f"{topic}:={namespace}{topic}" for topic in _GLOBAL_TOPICS)]
    shared = ["--ros-args", *(word for rule in rules for word in ("-r", rule))]
    for name in ("scene", "robot"):
        if value := getattr(options, name):
            shared += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]

    looking, camera = (_BY_SIGHT, ["-p", "camera:=true"]) if options.sight else ([], [])

    print(f"Starting the planner and a simulated robot, at {options.speed:g} times real time.")
    with (
        _process("node", [*shared, *looking, "-p", "use_sim_time:=true"]) as planner,
        _process("sim", [*shared, *camera, "-p", f"clock_speed:={options.speed}"]) as simulator,
    ):
        processes = {"planner": planner, "simulator": simulator}
        if options.view:
            return _view(namespace, processes)
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
        node = rclpy.create_node("demo", namespace=namespace)
        try:
            watcher = _Watcher(node, setup, processes)
            watcher.fly(goal)
        finally:
            node.destroy_node()
            rclpy.shutdown()
    return _report(watcher, setup, goal, options.out / "demo.png")


def _view(namespace: str, processes: dict[str, subprocess.Popen[bytes]]) -> int:
    from gusto_planner.ros.view import watch
    from gusto_planner.view.server import PORT, announce, start_server

    server = start_server(PORT, "gusto demo")
    with suppress(KeyboardInterrupt):
        try:
            announce(server, browser=True)
            watch(server, namespace, lambda: _check(processes))
        finally:
            server.stop()
    return 0


def _check(processes: dict[str, subprocess.Popen[bytes]]) -> None:
    for name, process in processes.items():
        if process.poll() is not None:
            raise DemoError(f"the {name} ended with exit code {process.returncode}")


def _stay_on_this_host() -> None:
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if os.environ.get("ROS_DISTRO") == "humble":  # which knows no discovery range
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
        os.environ.pop(name, None)


def _goal(setup: Setup) -> Motion:
    """The scene's goal as a pose in 3D. What it leaves free stays as at the start."""
    model, state = setup.robot.model, start_state(setup)
    parts = bound_parts(check_targets("goal", model, setup.demo_goal or {}))
    if "position" not in parts:
        raise ProblemError("goal.position", "the scene has none for the demo to fly to")
    for name in {"position", attitude_part(model)} & parts.keys():
        state[model.states[name]] = middle(parts[name])
    return spatial(state)


@contextmanager
def _process(command: str, args: list[str]) -> Iterator[subprocess.Popen[bytes]]:
    process = subprocess.Popen([sys.executable, "-m", "gusto_planner", command, *args])
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(5)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


class _Watcher:
    """Sends the goal and records the flight, with standard messages alone."""

    def __init__(
        self, node: Node, setup: Setup, processes: dict[str, subprocess.Popen[bytes]]
    ) -> None:
        self.times: list[float] = []
        self.states: list[Array] = []
        self.plans: list[MultiDOFJointTrajectory] = []
        self.news: dict[str, str] = {}
        self.seen: Array | None = None
        self._unblocked = math.inf
        self._dimension, self._processes = setup.robot.model.dimension, processes
        self._node = node
        self._goal = node.create_publisher(PoseStamped, "goal_pose", 1)
        node.create_subscription(Odometry, "odom", self._on_odometry, 100)
        node.create_subscription(MultiDOFJointTrajectory, "trajectory", self.plans.append, LATCHED)
        node.create_subscription(PointCloud2, "seen", self._on_seen, LATCHED)
        node.create_subscription(DiagnosticArray, "diagnostics", self._on_diagnostics, 10)
        self._heard = time.monotonic()

    def fly(self, goal: Motion) -> None:
        deadline = time.monotonic() + _START_SECONDS
        self._spin(
            lambda: (
                self.news.get("phase") == "idle"
                and self._goal.get_subscription_count() > 0
                and bool(self.times)
            ),
            lambda: time.monotonic() > deadline,
            "the nodes did not find each other",
        )
        message = PoseStamped()
        messages.set_pose(message.pose, goal.position, goal.attitude)
        print(f"Flying to {goal.position[: self._dimension].round(3).tolist()}.", flush=True)
        self._goal.publish(message)
        self._spin(
            lambda: (
                self.news.get("finished") == "true"
                or self.times[-1] > self._unblocked + _BLOCKED_SECONDS
            ),
            lambda: time.monotonic() > self._heard + _SILENT_SECONDS,
            "the planner has gone silent",
        )

    def _spin(self, done: Callable[[], bool], late: Callable[[], bool], complaint: str) -> None:
        while not done():
            rclpy.spin_once(self._node, timeout_sec=0.1)
            _check(self._processes)
            if late():
                raise DemoError(complaint)

    def _on_odometry(self, message: Odometry) -> None:
        self.times.append(messages.seconds(message.header.stamp))
        self.states.append(messages.read_odometry(message, HERE, self._dimension))

    def _on_seen(self, message: PointCloud2) -> None:
        self.seen = clouds.read_image(message, memoryview(message.data))[0]

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        self.news = {item.key: item.value for item in message.status[0].values}
        self._heard = time.monotonic()
        if self.times and self.news.get("phase") != "blocked":
            self._unblocked = self.times[-1]


def _report(watcher: _Watcher, setup: Setup, goal: Motion, picture: Path) -> int:
    from gusto_planner.plot import plot_flight

    news, scene = watcher.news, setup.scene
    if news["status"] != "arrived":
        print(f"The robot did not arrive: {news['status']}: {news['status_message']}")
        return 1
    start, trajectory = _joined(watcher.plans, setup.robot.model)
    times, states = np.array(watcher.times), np.array(watcher.states)
    times, states = times[times >= start], states[times >= start]
    last = spatial(states[-1])
    distance = np.linalg.norm(last.position - goal.position)
    angle = np.linalg.norm(rotations.between(last.attitude, goal.attitude))
    print(
        f"Arrived after {times[-1] - start:.1f} s, {1e3 * distance:.1f} mm and"
        f" {math.degrees(angle):.2f} degrees from the goal."
        f" Planning took {1e3 * float(news['planning_seconds']):.0f} ms."
    )
    if np.isfinite(least := room(scene.model, scene.world, states, times).min()):
        print(f"The least room was {least:.3f} m; the scene asks for {scene.clearance:g} m.")
    if watcher.seen is not None:
        print(f"The planner was told of no obstacle, and saw {len(watcher.seen)} voxels of them.")
    then = replace(scene, world=scene.world.advanced(start))
    plot_flight(then, trajectory, times - start, states, picture, seen=watcher.seen)
    print(f"Saved {picture}")
    return 0


def _joined(plans: Sequence[MultiDOFJointTrajectory], model: FreeFlyer) -> tuple[float, Trajectory]:
    """When the first plan began, and the parts of all plans that were in force, as one."""
    points: list[tuple[float, Any]] = []
    for plan in plans:
        start = messages.seconds(plan.header.stamp)
        points = [(when, point) for when, point in points if when < start]
        points += [(start + messages.seconds(p.time_from_start), p) for p in plan.points]
    times = np.array([when for when, _ in points])
    states, controls = zip(*(_read_point(point, model) for _, point in points), strict=True)
    state = np.array(states)
    if where := model.states.get("yaw"):
        state[:, where] = np.unwrap(state[:, where], axis=0)
    return times[0], Trajectory(model, times - times[0], state, np.array(controls))


def _read_point(point: Any, model: FreeFlyer) -> tuple[Array, Array]:
    pose, twist, rate = point.transforms[0], point.velocities[0], point.accelerations[0]
    attitude, n = np.array(xyzw(pose.rotation)), model.dimension
    spin, spin_rate = [xyz(twist.angular), xyz(rate.angular)] @ rotations.to_matrix(attitude)
    if n == 2:
        attitude, spin, spin_rate = np.array([yaw_of(attitude)]), spin[2:], spin_rate[2:]
    inertia = capabilities(model).inertia
    torque = inertia @ spin_rate + gyroscopic(inertia, spin)
    state = np.r_[xyz(pose.translation)[:n], xyz(twist.linear)[:n], attitude, spin]
    return state, np.r_[model.mass * np.array(xyz(rate.linear)[:n]), torque]
