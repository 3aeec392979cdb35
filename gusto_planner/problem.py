"""What to plan: a scene, and a start and a goal in it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from gusto_planner import rotations
from gusto_planner.arrays import (
    Array,
    ProblemError,
    finite,
    nonnegative,
    positive,
    settle,
    unit,
    vector,
)
from gusto_planner.models.actuated import Actuated
from gusto_planner.models.base import Model, Parts, Symbol
from gusto_planner.models.checks import check_model
from gusto_planner.models.freeflyer import FreeFlyer
from gusto_planner.models.rules import Rule
from gusto_planner.targets import Near, Target, check_part
from gusto_planner.visits import check_stop, stop_targets
from gusto_planner.world import World

OBJECTIVES = EFFORT, PROPELLANT = "effort", "propellant"
ORDERS = GIVEN, BEST = "given", "best"


@dataclass(frozen=True, kw_only=True)
class Cost:
    """The running cost `uᵀ R u + u · linear(x) + state(x)`, equation 2 of the paper.

    `control_weight` is R: a diagonal or a positive definite matrix, by default the identity.
    `linear` and `state` take the state as CasADi symbols by part name.

    With `minimize="propellant"`, a free-flyer's propellant in N·s takes the place of `uᵀ R u`: the
    sum of its thrusts or, if it has no `thrusters`, the norm of its force.
    """

    minimize: str = EFFORT
    control_weight: Any = None
    linear: Callable[[Parts], Symbol] | None = None
    state: Callable[[Parts], Symbol] | None = None

    def __post_init__(self) -> None:
        if self.minimize not in OBJECTIVES:
            cause = f"expected {' or '.join(OBJECTIVES)}, got {self.minimize!r}"
            raise ProblemError("minimize", cause)
        if self.control_weight is None:
            return
        if self.minimize != EFFORT:
            raise ProblemError("control_weight", f"weighs {EFFORT}, and not {self.minimize}")
        weight = np.atleast_1d(finite("control_weight", self.control_weight))
        weight = np.diag(weight) if weight.ndim == 1 else weight
        square = weight.ndim == 2 and weight.shape[0] == weight.shape[1] > 0
        if not square or not np.allclose(weight, weight.T) or np.linalg.eigvalsh(weight)[0] <= 0:
            raise ProblemError("control_weight", "must be a symmetric positive definite matrix")
        settle(self, control_weight=tuple(map(tuple, weight.tolist())))


@dataclass(frozen=True, kw_only=True)
class Approach:
    """Berthing: the last `length` metres to the goal position lie in a cone, at a low speed.

    The cone's tip is the goal position, and `direction` points from there out to where the robot
    comes from. In the cone, `clearance` replaces the scene's.
    """

    direction: Any
    half_angle: float
    length: float
    max_speed: float
    clearance: float = 0.0

    def __post_init__(self) -> None:
        for key in ("half_angle", "length", "max_speed"):
            settle(self, **{key: positive(key, getattr(self, key))})
        if self.half_angle >= np.pi / 2:
            raise ProblemError("half_angle", "must be below a right angle, in radians")
        direction = unit("direction", self.direction, np.size(self.direction))
        settle(self, direction=tuple(direction.tolist()))
        settle(self, clearance=nonnegative("clearance", self.clearance))


@dataclass(frozen=True, kw_only=True, eq=False)
class Port:
    """Where a flown robot docks: its own pose there, and the approach to it.

    `attitude` is a quaternion, a yaw on a table, or None for any. The approach's clearance holds
    for the obstacles named in `host` or, by default, for the one that the docked robot faces. With
    a `target`, the pose and the direction are in the frame of the moving target of that name.
    """

    name: str
    position: Any
    approach: Approach
    attitude: Any = None
    host: Sequence[str] = ()
    target: str = ""

    def __post_init__(self) -> None:
        size = len(self.approach.direction)
        settle(self, position=vector("position", self.position, size))
        settle(self, host=(self.host,) if isinstance(self.host, str) else tuple(self.host))
        if self.attitude is not None and size == 3:
            settle(self, attitude=unit("orientation", self.attitude, 4))
        elif self.attitude is not None:
            settle(self, attitude=vector("yaw", self.attitude, 1))


@dataclass(frozen=True, kw_only=True, eq=False)
class Scene:
    """A vehicle in a world, with its rules and its cost.

    `final_time` is one number or `(shortest, longest)`, and is kept as the pair. `clearance` is the
    least distance between the vehicle's surface and anything else. `time_weight` times the final
    time is added to the cost. `height` is the z of a planar vehicle's plane, for outputs in 3D.
    `ports` are for the node, and change no plan of a `Problem`. `has_zone_file` only picks
    the hints that messages give.
    """

    model: Model
    final_time: Any
    world: World = field(default_factory=World)
    clearance: float = 0.0
    time_weight: float = 0.0
    cost: Cost = Cost()
    constraints: Sequence[Rule] = ()
    height: float = 0.0
    ports: Sequence[Port] = ()
    has_zone_file: bool = False

    def __post_init__(self) -> None:
        span = finite("final_time", self.final_time)
        span = vector("final_time", np.repeat(span, 2) if span.ndim == 0 else span, 2)
        shortest, longest = nonnegative("final_time", span[0]), positive("final_time", span[1])
        if shortest > longest:
            raise ProblemError("final_time", f"min, {shortest:g}, is above max, {longest:g}")
        settle(
            self,
            final_time=(shortest, longest),
            clearance=nonnegative("clearance", self.clearance),
            time_weight=nonnegative("time_weight", self.time_weight),
            constraints=tuple(self.constraints),
            ports=tuple(self.ports),
            height=float(vector("height", self.height, 1)[0]),
        )
        if self.height and self.model.dimension != 2:
            raise ProblemError("height", f"is for planar vehicles, not {self.model.name}")
        check_model(self.model, tuple(self.constraints))
        if self.world.dimension not in (None, self.model.dimension):
            cause = f"is {self.world.dimension}D, but the model is {self.model.dimension}D"
            raise ProblemError("world", cause)
        for index, port in enumerate(self.ports):
            vector(f"ports[{index}].position", port.position, self.model.dimension)
            if not port.name or any(port.name == other.name for other in self.ports[:index]):
                raise ProblemError(f"ports[{index}].name", "each port needs a name of its own")
        vehicle = self.model.flyer if isinstance(self.model, Actuated) else self.model
        if self.cost.minimize == PROPELLANT and not isinstance(vehicle, FreeFlyer):
            raise ProblemError(
                "cost.minimize", f"only a free-flyer has propellant, not {vehicle.name}"
            )
        weight, size = self.cost.control_weight, vehicle.control_size
        if weight is not None and len(weight) != size:
            raise ProblemError("cost.control_weight", f"expected {size} rows, got {len(weight)}")

    def problem(self, start: Any, goal: Mapping[str, Any], **changes: Any) -> Problem:
        """The problem of flying from `start` to `goal` here; `changes` sets any other field."""
        shared = {item.name: getattr(self, item.name) for item in fields(Scene)}
        return Problem(start=start, goal=goal, **(shared | changes))


@dataclass(frozen=True, kw_only=True, eq=False)
class Problem(Scene):
    """A scene with a start and a goal.

    `start` is a state vector or its parts by name, and is kept as the vector; a part left out is
    zero, or the identity attitude. Each part of `goal` is a value, `Within`, `Near` or `"free"`;
    left out, `velocity` and `angular_velocity` are zero and other parts are free. `waypoints` are
    passed in order, at times that the planner chooses; every part that they leave out is free.
    With `waypoint_order="best"` it chooses their order too. A free-flyer's waypoint or goal may
    have `dwell`, in seconds; `look_at`, a point; and `distance`, the range of its viewpoint.
    """

    start: Any
    goal: Mapping[str, Any]
    waypoints: Sequence[Mapping[str, Any]] = ()
    approach: Approach | None = None
    waypoint_order: str = GIVEN

    def __post_init__(self) -> None:
        super().__post_init__()
        model = self.model
        at_rest = {
            name: np.zeros(size)
            for name, size in model.state_parts.items()
            if name in ("velocity", "angular_velocity")
        }
        settle(
            self,
            start=_state_vector(model, self.start),
            goal=check_stop("goal", model, at_rest | dict(self.goal)),
            waypoints=tuple(
                check_stop(f"waypoints[{i}]", model, waypoint)
                for i, waypoint in enumerate(self.waypoints)
            ),
        )
        if self.waypoint_order not in ORDERS:
            cause = f"expected {' or '.join(ORDERS)}, got {self.waypoint_order!r}"
            raise ProblemError("waypoint_order", cause)
        if self.approach is not None:
            vector("approach.direction", self.approach.direction, model.dimension)
            port = self.goal.get("position")
            if not isinstance(port, Near) or port.radius > 0 or "velocity" not in model.states:
                raise ProblemError("approach", "needs one goal position, and a model with velocity")

    @cached_property
    def _stops(self) -> tuple[dict[str, Target], ...]:
        return tuple(stop_targets(self.model, stop) for stop in (*self.waypoints, self.goal))


def stops(problem: Problem) -> tuple[dict[str, Target], ...]:
    """The bound parts of each waypoint, and last those of the goal."""
    return problem._stops


def stop_names(problem: Problem) -> list[str]:
    """What messages call each waypoint, and last the goal."""
    return [*(f"waypoints[{i}]" for i in range(len(problem.waypoints))), "the goal"]


def _state_vector(model: Model, given: Any) -> Array:
    if not isinstance(given, Mapping):
        whole = vector("start", given, model.state_size)
        given = {name: whole[where] for name, where in model.states.items()}
    state = np.zeros(model.state_size)
    if "orientation" in model.states:
        state[model.states["orientation"]] = rotations.IDENTITY
    for name, value in given.items():
        part = check_part(f"start.{name}", model, name, value)
        state[model.states[name]] = part
    return state
