"""`Autopilot`: all that the planner node does, without ROS and with time as an argument."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np

from gusto_planner.arrays import Array, ProblemError, finite
from gusto_planner.control.timeline import Flight
from gusto_planner.files import Setup
from gusto_planner.flight import health, parameters
from gusto_planner.flight.commit import Gate
from gusto_planner.flight.context import Context
from gusto_planner.flight.core import Core
from gusto_planner.flight.fleet.agreement import Agreement
from gusto_planner.flight.fleet.member import Member
from gusto_planner.flight.goals import Goal, Pose, Targets
from gusto_planner.flight.loop import ControlLoop
from gusto_planner.flight.mapping import WorldModel
from gusto_planner.flight.options import checked
from gusto_planner.flight.perception import Perception, mount_of
from gusto_planner.flight.planning.transfer import as_a_ball, prepare_flights
from gusto_planner.flight.ports import Ports
from gusto_planner.flight.preview import Preview
from gusto_planner.flight.reports import Health, Level, Output, Phase, Progress, Refusal
from gusto_planner.flight.runner import Runner
from gusto_planner.flight.worker import Worker, new_workers
from gusto_planner.models import FreeFlyer
from gusto_planner.models.payload import Payload
from gusto_planner.problem import PROPELLANT, Scene
from gusto_planner.sense.images import RangeImage, scan_image
from gusto_planner.sense.sight import Sight
from gusto_planner.world import Obstacle, World


class Autopilot:
    """Flies a free-flyer to its goals. Feed it odometry, and call `tick` at the wrench's rate.

    `scene` is a scene's name or path, or a `Scene`, and the keywords are the node's parameters.
    `now` is in seconds, on the one clock that also stamps the inputs. Whatever a call has to say
    comes out of a later tick, and any thread may call.

    By default a plan takes 0.1 s of the caller's clock and no thread is started, so that a run is
    repeatable. On hardware, set `threads`: then no tick waits for a plan, a check or a decision.
    """

    def __init__(
        self,
        scene: str | PathLike[str] | Scene | Setup = "station",
        *,
        threads: bool = False,
        workers: tuple[Worker, Worker] | None = None,
        **values: Any,
    ) -> None:
        defaults = {name: option.default for name, option in parameters.OPTIONS.items()}
        named = {} if isinstance(scene, Scene | Setup) else {"scene": scene}
        self._values = values = defaults | checked(parameters.OPTIONS, values | named)
        self.scene_name, self._setup = (
            parameters.chosen_setup(values) if named else ("", parameters.setup_of(scene))
        )
        vehicle = parameters.told_vehicle(self._setup, values)
        vehicle = vehicle.carrying(parameters.told_payload(self._setup, values))
        hardware, known = vehicle.hardware(), self._setup.scene.world
        model, thrifty = hardware.flown, self._setup.scene.cost.minimize == PROPELLANT
        known = known if values["scene_obstacles"] else World(keep_in=known.keep_in)
        self.scene = replace(self._setup.scene, model=model, world=known)
        """The scene as the robot was told it, in the flight mode of its start."""
        if values["fleet"] and model.drifts:
            cause = "forecasts a robot that has lost control in a line, and in orbit it would curve"
            raise ProblemError("parameter fleet", cause)
        member = Member(
            parameters.membership(values), model.dimension, joined=bool(values["fleet"])
        )
        gate, world = Gate(Agreement(member)), WorldModel(known, model.dimension)
        loop = ControlLoop(gate, hardware, parameters.flight_settings(values), thrifty)
        sight = Sight(model, parameters.sight_settings(values))
        self._perception = Perception(sight, world, member, loop)
        self._context = Context(
            self.scene, loop, gate, world, Ports(self.scene, model), member, self._perception
        )
        self._workers = workers or new_workers(threads)
        self._core = Core(self._context, vehicle, *self._workers)
        self._ids = itertools.count(1)
        loop.drive.set_pulses(values["pwm_period"], values["min_pulse"])
        self._runner, self._threads = Runner(self._core.step, threads), threads
        self.recorder = _recorder(self, values, self._workers, threads)

    def prepare(self) -> None:
        """Load the kernels and build what plans reuse, so that the first is quick. It blocks."""
        snapshot = self._context.snapshot(0.0)
        prepare_flights(as_a_ball(snapshot) if snapshot.settings.look_ahead else snapshot)

    def configure(self, now: float, **changes: Any) -> None:
        """Change parameters. If one is refused with a `ProblemError`, none is changed."""
        values = self._values | checked(parameters.OPTIONS, changes)
        for name in changes:
            if parameters.OPTIONS[name].fixed and values[name] != self._values[name]:
                raise ProblemError(f"parameter {name}", "is fixed at the start")
        settings, sight = parameters.flight_settings(values), parameters.sight_settings(values)
        with self._runner.lock:
            vehicle = parameters.told_vehicle(self._setup, values, self._core.upkeep.vehicle)
            if values["payload"] != self._values["payload"]:
                vehicle = vehicle.carrying(parameters.told_payload(self._setup, values))
            self._core.configure(now, settings, vehicle)
            self._values, self._context.sight.settings = values, sight
        self._context.loop.drive.set_pulses(values["pwm_period"], values["min_pulse"])

    # Inputs

    def observe(
        self, now: float, state: Any, stamp: float | None = None, covariance: Any = None
    ) -> None:
        """Take odometry that was measured at `stamp`, by default now.

        `state` is laid out as the model's, with the velocity in the world frame. `covariance` is
        the pose's, 6 x 6 as in `nav_msgs/Odometry`. Pass a state on even if it is not finite: that
        is a fault, which is handled here.
        """
        stamp = now if stamp is None else stamp
        if (fix := self._context.loop.observe(now, state, stamp, covariance)) is not None:
            self._perception.observe(stamp, fix)
            if not self._threads:
                self._perception.catch_up()

    def reject_odometry(self, reason: str) -> None:
        """Report odometry that must not be flown on, such as that of a robot on its back."""
        self._context.loop.reject(reason)

    def observe_wheel(self, now: float, speed: Any) -> None:
        """Take the wheel's speed in rad/s, or in space all three. Without it, it is estimated."""
        self._context.loop.drive.wheel_speed = now, speed

    def observe_depth(
        self,
        now: float,
        points: Any,
        *,
        stamp: float | None = None,
        sensor: str = "depth",
        mount: Any = None,
        times: Any = None,
    ) -> None:
        """Take a depth frame: points [row, column, 3] in the sensor's frame, NaN for no return.

        `mount` is the sensor's position and quaternion in the body frame, by default `depth_mount`.
        A lidar's `times` are the seconds from the stamp to each point.
        """
        sight, points = self._context.sight, np.asarray(points)
        if points.ndim not in (2, 3) or points.shape[-1] != 3:
            raise ProblemError("points", f"expected the shape [row, column, 3], got {points.shape}")
        points = points if points.ndim == 3 else points[None]
        if times is not None and (times := np.ravel(times).astype(float)).size * 3 != points.size:
            raise ProblemError("times", f"expected {points.size // 3} numbers, got {times.size}")
        stamp = now if stamp is None else stamp
        self._take(sensor, stamp, mount, lambda: sight.image(sensor, points), times)

    def observe_scan(
        self,
        now: float,
        ranges: Any,
        *,
        angle_min: float,
        angle_increment: float,
        range_min: float,
        range_max: float,
        time_increment: float = 0.0,
        stamp: float | None = None,
        sensor: str = "scan",
        mount: Any = None,
    ) -> None:
        """Take a laser scan, as in `sensor_msgs/LaserScan`. The rest is as for `observe_depth`."""
        first, step = finite("angle_min and angle_increment", [angle_min, angle_increment])
        if step == 0 or not len(ranges):
            raise ProblemError(
                "ranges", "a scan needs readings, and an angle_increment that is not 0"
            )
        if not range_min < range_max:
            raise ProblemError("range_max", f"is {range_max:g}, which is not above range_min")
        image = scan_image(ranges, first, step, range_min, range_max)
        times = time_increment * np.arange(len(ranges), dtype=float) if time_increment else None
        self._take(sensor, now if stamp is None else stamp, mount, lambda: image, times)

    def set_obstacles(self, now: float, name: str, obstacles: Sequence[Obstacle]) -> None:
        """Replace the obstacles of one source, such as a grid or a cloud, as they are `now`."""
        self._context.world.set_layer(f"given {name}", obstacles, now)

    def observe_obstacle(
        self, now: float, name: str, shape: Obstacle | None, stamp: float | None = None
    ) -> None:
        """Take one obstacle, as a marker gives it, or with None delete it.

        A shape without a velocity moves as its successive places show.
        """
        self._context.world.observe(now, name, shape, now if stamp is None else stamp)

    def set_world(self, world: World, stamp: float) -> None:
        """Replace the scene's own obstacles and zones by a world whose time zero is `stamp`."""
        self._context.world.replace_scene(world, stamp)

    def observe_target(self, now: float, name: str, state: Any, stamp: float | None = None) -> bool:
        """Take the state of a target that goals can name, laid out as the robot's.

        False if it is new or has jumped. Raises `ProblemError` if it is no state, or not recent.
        """
        measured = now if stamp is None else stamp
        return self._runner.ask(
            lambda: self._context.ports.observe(now, name, state, measured), False
        )

    def receive(self, now: float, text: str) -> None:
        """Take a message of the fleet. Messages may come late, twice, out of order or never."""
        self._context.member.receive(now, text)

    # Commands

    def fly_to(self, now: float, position: Any = None, attitude: Any = None, **terms: Any) -> int:
        """Ask for a flight to a pose, and return the goal's id. A bad goal is refused by an event.

        `attitude` is a quaternion or a yaw, and None leaves it free. A port's pose docks. The terms
        are the fields of the action `fly`; a waypoint is a position, a pair with its attitude, or
        a mapping of `position`, `attitude`, `dwell`, `look_at` and `distance`.
        """
        try:
            waypoints = [Pose.of(waypoint) for waypoint in terms.pop("waypoints", ())]
        except TypeError as error:
            return self.request(now, f"waypoints: {error}")
        return self.request(now, Goal(Pose(position, attitude), waypoints=waypoints, **terms))

    def request(self, now: float, goal: Goal | str) -> int:
        """Take a goal, or the reason why one could not be read, and return its id."""
        goal_id, executive = next(self._ids), self._core.executive
        self._context.journal.counts["goals"] = goal_id
        if isinstance(goal, str):
            self._runner.command(lambda: executive.refuse(now, goal_id, goal), None)
        else:
            asked = replace(goal, plan_only=True) if self._values["dry_run"] else goal
            self._runner.command(lambda: executive.request(now, goal_id, asked), None)
        return goal_id

    def follow(self, now: float, name: str, state: Any, stamp: float | None = None) -> int:
        """Take a target's state as a goal: to be where it is, or to dock at its port.

        A stream is one goal, whose id this returns. It is 0 after the arrival, and after a `stop`,
        which holds until the stream has paused.
        """
        try:
            measured = now if stamp is None else stamp
            goal = (
                self._runner.ask(lambda: self._core.follow(now, name, state, measured), None) or 0
            )
        except ProblemError as error:
            return self.request(now, str(error))
        return goal if isinstance(goal, int) else self.request(now, goal)

    def cancel(self, now: float, goal_id: int) -> bool:
        """End one goal, and brake if it was being flown. False if it had already ended."""
        return self._runner.command(lambda: self._core.executive.cancel(now, goal_id), True)

    def stop(self, now: float) -> bool:
        """End every goal, brake and hold. False in a dry run, or without thrust or odometry."""
        is_able = not self._values["dry_run"] and self._context.loop.fault(now) is None
        return self._runner.command(lambda: self._core.stop(now), is_able)

    def rearm(self) -> bool:
        """Allow thrust after a cut, and forget the faults found in flight. False if neither."""
        forgets = self._runner.command(self._core.upkeep.forget, False)
        return self._context.loop.rearm() or forgets

    def carry(self, now: float, payload: Payload | None) -> None:
        """Attach a payload in place of any other, or release it by None. Raises `ProblemError`."""
        with self._runner.lock:
            self._core.upkeep.change(now, self._core.upkeep.vehicle.carrying(payload))

    def refill(self) -> None:
        """Take the tank to be full again."""
        self._context.loop.drive.filled = self._context.loop.drive.spent

    def forget_silent(self) -> list[str]:
        """Take the fleet's silent robots to be gone, obstacles and all. Returns their names."""
        return self._runner.command(lambda: self._context.member.peers.forget_silent(), [])

    def clear_seen(self) -> None:
        """Forget all that the depth sensors have seen."""
        self._perception.clear()

    def preview(self, now: float, preview: Preview) -> Flight | Refusal | None:
        """Work on a preview; call again until it answers. It gives way to every other plan."""

        def step() -> Flight | Refusal | None:
            self._core.preview = preview
            return None if self._core.executive.is_planning else preview.step(now, self._context)

        return self._runner.ask(step, None)

    # Outputs

    def tick(self, now: float) -> Output:
        """Move on to `now`: the wrench to apply, and what there is to publish and to send."""
        context, outbox = self._context, self._core.outbox
        context.gate.latest = now
        context.loop.tick(now)
        self._runner.tick(now)
        wrench, duty, wheel_torque = context.loop.command(now) or (None, None, 0.0)
        messages = tuple(outbox.popleft() for _ in range(len(outbox)))
        return Output(
            wrench, context.gate.published(), context.journal.take(), duty, wheel_torque, messages
        )

    def health(self, now: float) -> Health:
        """A summary for diagnostics: a `level`, of which 0 is OK, its `message`, and figures."""
        if summary := self._runner.ask(
            lambda: health.summarise(now, self._context, self._core), None
        ):
            return summary
        seconds, is_moving = self._runner.stalled_for, self._context.gate.is_moving(now)
        message = f"the executive has stalled for {seconds:.1f} s: flying out what is committed"
        return Health(
            Level.ERROR,
            message,
            Phase.FLYING if is_moving else Phase.HOLDING,
            self._context.loop.figures(now) | self._context.journal.counts,
        )

    def state(self, now: float) -> Array | None:
        """The robot's filtered state, or None without fresh odometry."""
        return robot.state if (robot := self._context.loop.robot(now)) else None

    def progress(self, now: float, goal_id: int | None = None) -> Progress | None:
        """Feedback on a goal, by default the one being flown. None once it has ended."""
        return self._runner.ask(lambda: self._core.progress(now, goal_id), None)

    def seen(self) -> Array:
        """One point for each voxel in which the depth sensors have seen an obstacle: [n, 3]."""
        return self._perception.points()

    @property
    def model(self) -> FreeFlyer:
        """The robot as plans have it: in its flight mode, with its load and working thrusters."""
        return self._context.model

    @property
    def setup(self) -> Setup:
        """The scene and the robot, as their files give them."""
        return self._setup

    @property
    def world(self) -> tuple[World, float]:
        """The map with every obstacle that is known, and the time that is its zero."""
        return self._context.world.current

    @property
    def sight(self) -> Sight:
        """The map of what the depth sensors have seen, for reading."""
        return self._context.sight

    @property
    def refusal(self) -> Refusal | None:
        """Why the latest goal was refused or is blocked. None again once a plan is flown."""
        return self._context.journal.refusal

    @property
    def targets(self) -> list[Targets]:
        """The waypoints and the goal that are being flown to, if any."""
        running = self._core.executive.missions.running
        return running.task.targets if running is not None and running.id else []

    def close(self) -> tuple[str, ...]:
        """Cancel any solve and end the threads. Returns the last messages for the fleet."""
        for worker in self._workers:
            worker.cancel()
        self._runner.close()
        for worker in self._workers:
            worker.close()
        if self.recorder is not None:
            self.recorder.close()
        member, now = self._context.member, self._context.gate.latest
        last = self._runner.ask(lambda: member.announcement(now, leaving=True), None)
        return () if last is None else (last.encode(),)

    def _take(
        self,
        sensor: str,
        stamp: float,
        mount: Any,
        read: Callable[[], RangeImage | None],
        times: Array | None,
    ) -> None:
        place = mount_of(self._values["depth_mount"] if mount is None else mount)
        self._perception.take(sensor, stamp, place, read, times)


def _recorder(autopilot: Autopilot, values: Any, workers: Any, threads: bool) -> Any:
    if not values["record"]:
        return None
    from gusto_planner.flight.recorder import Recorder  # only a recording needs its libraries

    return Recorder(autopilot, values, workers, threads)
