"""The faults that a rehearsal can inject, as one table.

A fault is a function of a `Victim`, whose keywords are its settings and their defaults. One that
lasts is a generator, which yields the seconds to let pass. To add a fault, write such a function
under `@fault`, and a row in `docs/simulate.md`.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.control.body import Motion
from gusto_planner.models.payload import Payload
from gusto_planner.simulate import draws
from gusto_planner.simulate.fleet import Mate

Lasting = Iterator[float]
F = TypeVar("F", bound=Callable[..., Any])
FAULTS: dict[str, Callable[..., Lasting | None]] = {}
_LOAD_RADIUS = 0.03  # metres, so that a load near the centre lies within the body


class Victim(NamedTuple):
    """The robot that a fault befalls, the position of its goal, and the fault's own chance."""

    rig: Mate
    goal: Array
    random: np.random.Generator

    def vector(self, size: float) -> Array:
        """A vector of some length, in a random direction."""
        return size * draws.direction(len(self.goal), self.random)


def fault(function: F) -> F:
    """Put a function in the table, under its name."""
    FAULTS[function.__name__] = function
    return function


def settings_of(name: str) -> dict[str, float]:
    """The settings of a fault, with their defaults."""
    _, *keywords = inspect.signature(FAULTS[name]).parameters.values()
    return {keyword.name: keyword.default for keyword in keywords}


def inject(name: str, victim: Victim, **settings: float) -> Lasting:
    """Begin a fault. Let each of the times that it yields pass, and it ends."""
    yield from FAULTS[name](victim, **settings) or ()


def _spoiled(rig: Mate, hook: str, seconds: float, spoil: Callable[[Array], Any]) -> Lasting:
    """Pass a sensor's data through `spoil` for some time, after whatever else befalls it."""
    before, is_on = getattr(rig, hook), True

    def hooked(data: Array) -> Array | None:
        data = before(data)
        return spoil(data) if is_on and data is not None else data

    setattr(rig, hook, hooked)
    yield seconds
    is_on = False


def _repeating() -> Callable[[Array], Array]:
    first: dict[None, Array] = {}
    return lambda data: first.setdefault(None, data).copy()


def _shifted(state: Array, shift: Array) -> Array:
    motion = Motion.of(state)
    return motion._replace(position=motion.position + shift).state


@fault
def push(victim: Victim, speed: float = 0.02, spin: float = 0.0) -> None:
    """The robot's velocity and spin change at once, in a random direction."""
    true = Motion.of(victim.rig.robot.state)
    turn = spin * draws.direction(len(true.spin), victim.random)
    pushed = true._replace(velocity=true.velocity + victim.vector(speed), spin=true.spin + turn)
    victim.rig.robot.state = pushed.state


@fault
def new_obstacle(victim: Victim) -> None:
    """A box or a ball appears on the path, beyond the braking distance, and is reported."""
    if victim.rig.flights and (obstacle := draws.obstacle_ahead(*victim)):
        victim.rig.add(obstacle)


@fault
def crossing_ball(victim: Victim) -> None:
    """A ball heads for the robot's way. A marker gives its place, and no velocity."""
    if victim.rig.flights:
        victim.rig.release(draws.crossing_ball(victim.rig, victim.random))


@fault
def odometry_loss(victim: Victim, seconds: float = 1.0) -> Lasting:
    """No odometry comes."""
    return _spoiled(victim.rig, "sensor", seconds, lambda _: None)


@fault
def odometry_nan(victim: Victim, seconds: float = 0.5) -> Lasting:
    """The odometry is not finite."""
    return _spoiled(victim.rig, "sensor", seconds, lambda state: state * np.nan)


@fault
def odometry_outlier(victim: Victim, distance: float = 1.0) -> Lasting:
    """One measurement is far off."""
    shift = victim.vector(distance)
    return _spoiled(victim.rig, "sensor", victim.rig.period, lambda state: _shifted(state, shift))


@fault
def odometry_freeze(victim: Victim, seconds: float = 2.0) -> Lasting:
    """The localiser repeats one state, with fresh stamps."""
    return _spoiled(victim.rig, "sensor", seconds, _repeating())


@fault
def odometry_step(victim: Victim, distance: float = 0.15, seconds: float = 2.0) -> Lasting:
    """The position steps aside, and later back, as by two loop closures."""
    shift = victim.vector(distance)
    return _spoiled(victim.rig, "sensor", seconds, lambda state: _shifted(state, shift))


@fault
def odometry_wander(
    victim: Victim,
    deviation: float = 0.02,
    memory: float = 5.0,
    reported: float = 1.0,
    seconds: float = 600.0,
) -> Lasting:
    """The position has a Gauss-Markov error. The covariance tells `reported` of its deviation."""
    rig, error = victim.rig, np.zeros(len(victim.goal))
    kept = np.exp(-rig.period / max(memory, rig.period))

    def wandered(state: Array) -> Array:
        fresh = victim.random.normal(0, deviation * np.sqrt(1 - kept**2), len(error))
        error[:] = kept * error + fresh
        return _shifted(state, error)

    rig.covariance = np.diag([(reported * deviation) ** 2] * 3 + [0.0] * 3)
    yield from _spoiled(rig, "sensor", seconds, wandered)
    rig.covariance = None


@fault
def depth_freeze(victim: Victim, seconds: float = 3.0) -> Lasting:
    """The camera repeats one frame, with fresh stamps."""
    return _spoiled(victim.rig, "lens", seconds, _repeating())


@fault
def depth_blank(victim: Victim, share: float = 1.0, seconds: float = 3.0) -> Lasting:
    """A share of each frame's columns, from the left, gives no return."""

    def masked(cloud: Array) -> Array:
        is_masked = np.arange(cloud.shape[1]) < share * cloud.shape[1]
        return np.where(is_masked[:, None], np.nan, cloud)

    return _spoiled(victim.rig, "lens", seconds, masked)


@fault
def depth_loss(victim: Victim, seconds: float = 3.0) -> Lasting:
    """No depth frame comes."""
    return _spoiled(victim.rig, "lens", seconds, lambda _: None)


@fault
def link_outage(victim: Victim, seconds: float = 5.0) -> Lasting:
    """The robot neither hears the fleet nor is heard."""
    victim.rig.mute = victim.rig.deaf = True
    yield seconds
    victim.rig.mute = victim.rig.deaf = False


@fault
def thruster_weak(victim: Victim, share: float = 0.0, index: float = -1) -> None:
    """A thruster gives a share of its thrust from now on. An `index` of -1 is any."""
    victim.rig.thrust_shares[_thruster(victim, index)] = share
    victim.rig.robot.set_faults(victim.rig.thrust_shares, victim.rig.stuck)


@fault
def thruster_stuck(victim: Victim, index: float = -1) -> None:
    """A thruster stays open from now on."""
    victim.rig.stuck.add(_thruster(victim, index))
    victim.rig.robot.set_faults(victim.rig.thrust_shares, victim.rig.stuck)


def _thruster(victim: Victim, index: float) -> int:
    count = len(victim.rig.autopilot.setup.robot.thrusters)
    return int(victim.random.integers(count)) if index < 0 else round(index)


@fault
def payload(victim: Victim, mass: float = 2.0, offset: float = 0.05, told: float = 0) -> None:
    """A compact load is attached, `offset` from the centre. It is declared by the chance `told`."""
    load = Payload(mass=mass, position=victim.vector(offset).tolist(), radius=_LOAD_RADIUS)
    victim.rig.robot.carry(load)
    if victim.random.random() < told:
        victim.rig.autopilot.carry(victim.rig.now, load)


@fault
def process_pause(victim: Victim, seconds: float = 0.7) -> Lasting:
    """The autopilot stands still, and the robot coasts."""
    victim.rig.is_running = False
    yield seconds
    victim.rig.is_running = True


@fault
def clock_jump(victim: Victim, by: float = 1.5) -> None:
    """The robot's clock jumps ahead, or back if `by` is negative."""
    victim.rig.set_clock(victim.rig.now + by)


@fault
def stop(victim: Victim) -> None:
    """The operator calls `stop`."""
    victim.rig.autopilot.stop(victim.rig.now)
