"""The rig: an `Autopilot` and a simulated robot in a closed loop, on a simulated clock."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gusto_planner import rotations
from gusto_planner.arrays import Array
from gusto_planner.control.body import Motion, in_space, length, turned
from gusto_planner.control.timeline import Flight
from gusto_planner.files import Setup
from gusto_planner.flight.autopilot import Autopilot
from gusto_planner.flight.docking.target import Target
from gusto_planner.flight.parameters import OPTIONS
from gusto_planner.flight.perception import mount_of
from gusto_planner.flight.reports import Event, Output
from gusto_planner.flight.worker import SimulatedWorker
from gusto_planner.problem import Scene
from gusto_planner.simulate.camera import DepthCamera
from gusto_planner.simulate.robot import LONGEST_STEP, SimulatedRobot
from gusto_planner.world import Obstacle, Sphere, World

PERIOD = 0.02
"""Seconds between two ticks, by default."""
_FRAME_PERIOD, _FRAME_DELAY = (
    0.2,
    0.06,
)  # seconds between a camera's frames, and their age on arrival
_SIGHTING_PERIOD = 0.1  # seconds between two measurements of a target
_COMMAND_TIMEOUT = 0.5  # seconds
_MOST_STEPS = 20  # of the simulator in a slow tick
_MARKER_NOISE = 0.003  # metres on each axis. A marker comes as often as a frame.


@dataclass(frozen=True, kw_only=True)
class Conditions:
    """What is wrong with the robot. `noise` is the standard deviation on each axis of the position.

    The other noises follow it: 5 mm goes with 0.3°, 5 mm/s and 0.3°/s. Odometry is `delay` old when
    it arrives. `latency` is how long a plan takes; a check of the path takes one tick.
    """

    mass_factor: float = 1.0
    tilt: Any = (0.0, 0.0)
    noise: float = 0.0
    delay: float = 0.0
    latency: float = 0.1
    seed: int = 0


class Rig:
    """One robot with its sensors. It logs all that the autopilot said, and the true states.

    The autopilot is told the scene and `parameters`. The `camera`, if there is one, sees `truth`.
    A robot whose `setup` has thrusters is driven by its valves, and any other by the wrench.
    """

    def __init__(
        self,
        setup: Setup | Scene,
        start: Any,
        conditions: Conditions | None = None,
        *,
        camera: DepthCamera | None = None,
        truth: World | None = None,
        period: float = PERIOD,
        **parameters: Any,
    ) -> None:
        self.conditions = conditions = conditions or Conditions()
        self.planner, self.checker = SimulatedWorker(conditions.latency), SimulatedWorker(PERIOD)
        self.autopilot = Autopilot(setup, workers=(self.planner, self.checker), **parameters)
        self.scene = scene = self.autopilot.scene
        pwm_period = parameters.get("pwm_period", OPTIONS["pwm_period"].default)
        self.robot = SimulatedRobot(
            self.autopilot.setup.robot.model,
            scene.problem(start, {}).start,
            mass_factor=conditions.mass_factor,
            tilt=conditions.tilt,
            pwm_period=pwm_period,
            command_timeout=max(_COMMAND_TIMEOUT, 2 * period),
            longest_step=max(LONGEST_STEP, min(period / _MOST_STEPS, pwm_period)),
            thrusters=self.autopilot.setup.robot.thrusters,
        )
        self.now, self.period, self.camera = 0.0, period, camera
        self.world, self.truth = scene.world, truth or scene.world
        """What the autopilot is told of, and what the camera sees. Their time zero is the rig's."""
        self.others: list[Obstacle] = []
        """The bodies of other robots at this instant, which the camera sees too."""
        self.sensor: Callable[[Array], Array | None] = lambda state: state
        self.lens: Callable[[Array], Array | None] = lambda cloud: cloud
        """`sensor` and `lens` may change or drop the odometry and the frames on their way."""
        self.covariance: Array | None = None
        self.target: Target | None = None
        self.tell: Callable[..., object] = self.autopilot.observe_target
        """A moving target, and the method by which the autopilot is told of it, as `target`."""
        self.is_running = True
        """Whether the autopilot is alive. If not, the robot coasts."""
        self.events: list[Event] = []
        self.flights: list[Flight] = []
        self.wrenches: list[Array | None] = []
        self.times: list[float] = []
        self.states: list[Array] = []
        self.skew = 0.0
        """The seconds by which its clock has jumped. The world's own time is `now` less this."""
        self.thrust_shares: dict[int, float] = {}
        self.stuck: set[int] = set()
        """What the faults so far have done to the true thrusters."""
        self._impulse = 0.0
        self._mount = mount_of(parameters.get("depth_mount"))
        self.messages: tuple[str, ...] = ()
        """What the last tick had for the fleet."""
        self._random = np.random.default_rng(conditions.seed)
        self._odometry: deque[tuple[float, Array]] = deque()
        self._frames: deque[tuple[float, Array]] = deque()
        self._marked: Sphere | None = None

    @property
    def gas(self) -> float:
        """The N·s spent so far: by the true thrusters, or else by the force."""
        return self.robot.spent + self._impulse

    def step(self) -> None:
        """One tick, and the robot's motion until the next."""
        state, self.messages = self.robot.state, ()
        if self.is_running:
            self._sense(state)
            self._command()
        else:
            self.robot.apply_wrench(np.zeros(self.scene.model.control_size))
        self.times.append(self.now)
        self.states.append(state)
        self.robot.step(self.period)
        self.now += self.period

    def run(self, seconds: float, until: Callable[[], object] = lambda: False) -> bool:
        """Go on for some time. True if `until` came true first."""
        for _ in range(round(seconds / self.period)):
            self.step()
            if until():
                return True
        return False

    def send(self, position: Any = None, attitude: Any = None, **terms: Any) -> int:
        """Ask for a goal, and return its id."""
        return self.autopilot.fly_to(self.now, position, attitude, **terms)

    def outcome(self, goal_id: int) -> Event | None:
        """How a goal ended, if it has."""
        return next((e for e in self.events if e.final and e.goal_id == goal_id), None)

    def add(self, *obstacles: Obstacle) -> None:
        """Put obstacles in the world, and tell the autopilot of them."""
        self.world, self.truth = (w.with_obstacles(obstacles) for w in (self.world, self.truth))
        self.autopilot.set_world(self.world, self.skew)

    def release(self, ball: Sphere) -> None:
        """Add a moving ball to the true world. Only its place is reported, as by a marker."""
        self.truth, self._marked = self.truth.with_obstacles([ball]), ball

    def set_clock(self, now: float) -> None:
        """Make the clock jump. What is under way from the sensors is lost."""
        self.target = self.target and replace(self.target, stamp=self.target.stamp + now - self.now)
        self.now, self.skew = now, self.skew + now - self.now
        self._odometry.clear()
        self._frames.clear()

    def log(self, output: Output) -> None:
        """Keep what a tick has said."""
        self.events += output.events
        self.flights += output.flights
        self.wrenches.append(output.wrench)
        self.messages = output.messages

    def close(self) -> None:
        """Free the simulator."""
        self.autopilot.close()
        self.robot.close()

    def _is_due(self, period: float) -> bool:
        return len(self.times) % max(round(period / self.period), 1) == 0

    def _sense(self, state: Array) -> None:
        now, autopilot, delay = self.now, self.autopilot, self.conditions.delay
        self._odometry.append((now, self._measured(state)))
        for stamp, measured in _arrived(self._odometry, now - delay):
            if (sensed := self.sensor(measured)) is not None:
                autopilot.observe(now, sensed, stamp, self.covariance)
        if self.target is not None and self._is_due(_SIGHTING_PERIOD):
            self.tell(now, "target", self._measured(self.target.at(now - delay).state), now - delay)
        if (ball := self._marked) is not None and self._is_due(_FRAME_PERIOD):
            noise = self._random.normal(0, _MARKER_NOISE, ball.dimension)
            place = ball.center_at(now - self.skew) + noise
            autopilot.observe_obstacle(now, "ball", Sphere(place, ball.radius))
        if self.camera is not None and self._is_due(_FRAME_PERIOD):
            world, body = (
                self.truth.advanced(now - self.skew).with_obstacles(self.others),
                in_space(Motion.of(state)),
            )
            turn = rotations.to_matrix(body.attitude)
            pose = body.position + turn @ self._mount.position, turn @ self._mount.matrix
            self._frames.append((now, self.camera.cloud(world, *pose, self._random)))
        for stamp, cloud in _arrived(self._frames, now - _FRAME_DELAY):
            if (seen := self.lens(cloud)) is not None:
                autopilot.observe_depth(now, seen, stamp=stamp, sensor="camera")

    def _command(self) -> None:
        self.autopilot.observe_wheel(self.now, self.robot.wheel_speed)
        output = self.autopilot.tick(self.now)
        self.log(output)
        if output.thrusters is not None:
            self.robot.apply_thrusters(output.thrusters, output.wheel_torque)
        elif output.wrench is not None:
            self.robot.apply_wrench(output.wrench)
            self._impulse += self.period * length(output.wrench[: self.scene.model.dimension])

    def _measured(self, state: Array) -> Array:
        if not (size := self.conditions.noise):
            return state.copy()
        true = Motion.of(state)
        shift, slip = self._random.normal(0, size, (2, len(true.position)))
        turn, swirl = self._random.normal(0, size * np.radians(0.3) / 0.005, (2, len(true.spin)))
        attitude = turned(true.attitude, turn)
        return Motion(
            true.position + shift, true.velocity + slip, attitude, true.spin + swirl
        ).state


def _arrived(in_transit: deque[tuple[float, Array]], stamp: float) -> Iterator[tuple[float, Array]]:
    """Take from a queue what was measured by some time."""
    while in_transit and in_transit[0][0] <= stamp + 1e-9:
        yield in_transit.popleft()
