"""The parameters of the autopilot and of the planner node, and the settings made of them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from gusto_planner.arrays import ProblemError, vector
from gusto_planner.files import Robot, Setup, load_robot, load_setup
from gusto_planner.files.errors import suggest
from gusto_planner.files.fields import Field
from gusto_planner.files.payloads import read_payload
from gusto_planner.flight.fleet.membership import Membership
from gusto_planner.flight.options import Option, Values
from gusto_planner.flight.settings import Settings
from gusto_planner.flight.vehicle import Vehicle
from gusto_planner.models import FreeFlyer
from gusto_planner.models.payload import Payload
from gusto_planner.options import SOLVERS
from gusto_planner.sense.settings import SightSettings

DEFAULT_SCENES = "station", "granite_table"
"""The invented scenes that stand in for a user's own, in space and on a table."""
_FRAMES = ("body", "world")
_HEIGHTS = (-1000.0, 1000.0)
_SIGHT = {
    "resolution": "depth_resolution",
    "range": "depth_range",
    "min_range": "depth_min_range",
    "tolerance": "depth_tolerance",
    "shadow": "depth_shadow",
    "megabytes": "depth_megabytes",
    "timeout": "depth_timeout",
    "axis": "look_axis",
    "start_free": "look_start_free",
    "self_margin": "cloud_self_margin",
    "min_height": "min_height",
    "max_height": "max_height",
}

SETUP = {
    "scene": Option("station", "A shipped scene's name, or a scene file's path.", fixed=True),
    "robot": Option("", "A preset's name or path. Empty: the scene's own robot.", fixed=True),
    "frame_id": Option("map", "The frame of the scene and of all outputs.", fixed=True),
}
"""The parameters that the planner and the simulator share."""
_DEPTH = {
    "look_ahead": Option(False, "Fly only where the depth sensor has looked."),
    "look_axis": Option([1.0, 0.0, 0.0], "The way that it looks, in the body frame.", fixed=True),
    "look_start_free": Option(
        SightSettings.start_free,
        "Metres round its body that the robot takes to be free at its start, without looking.",
        (0, 10),
    ),
    "scene_obstacles": Option(
        True, "False leaves the scene's obstacles for the sensors to find.", fixed=True
    ),
    "depth_topics": Option("depth", "Topics of raw clouds, with commas between.", fixed=True),
    "scan_topics": Option("scan", "Topics of laser scans, with commas between.", fixed=True),
    "depth_mount": Option(
        [], "Without tf2: the sensor's position and quaternion in the body frame.", fixed=True
    ),
    "depth_resolution": Option(
        SightSettings.resolution, "The edge of the map's voxels, in metres.", (0.01, 1), fixed=True
    ),
    "depth_range": Option(
        SightSettings.range, "Metres up to which the sensors are believed.", (0.1, 400), fixed=True
    ),
    "depth_min_range": Option(
        SightSettings.min_range, "Metres within which a thing may give no return.", (0, 10)
    ),
    "depth_tolerance": Option(
        SightSettings.tolerance,
        "A return within this many metres of what the scene has is that thing.",
        (0, 1),
    ),
    "depth_shadow": Option(
        SightSettings.shadow, "Metres of unseen space behind an obstacle that plans avoid.", (0, 3)
    ),
    "depth_timeout": Option(
        SightSettings.timeout, "Seconds after which a sensor counts as silent.", (0.05, 60)
    ),
    "depth_megabytes": Option(
        SightSettings.megabytes, "The most memory for the map.", (8, 4096), fixed=True
    ),
    "seen_file": Option("seen.pcd", "Where the service save_seen writes the map."),
}
_FLEET = {
    "fleet": Option("", "The topic that the robots of a fleet share. Empty: none.", fixed=True),
    "robot_name": Option("", "The name in the fleet. Empty: the node's namespace.", fixed=True),
    "give_way": Option(Membership.give_way, "Leave a place that is in another's way.", fixed=True),
    "fleet_silence": Option(
        Membership.silence, "Seconds after which a robot counts as silent.", (1, 3600), fixed=True
    ),
    "fleet_patience": Option(
        Membership.patience, "Seconds of standstill that make a deadlock.", (1, 1e6), fixed=True
    ),
}
OPTIONS = SETUP | {
    "mode": Option("", "One of the robot's flight modes. Empty: the one that its file names."),
    "twist_frame": Option("body", "The frame of odom's linear velocity.", choices=_FRAMES),
    "angular_twist_frame": Option("body", "The frame of odom's angular velocity.", choices=_FRAMES),
    "publish_wrench": Option(True, "False for those who track the trajectory themselves."),
    "hold_on_start": Option(False, "Brake and hold from the first odometry on."),
    "dry_run": Option(False, "Show a plan for each goal, and command nothing."),
    "min_pulse": Option(0.0, "Seconds: no thruster is given a shorter pulse.", (0, 1)),
    "failed_thrusters": Option([], "The indices of thrusters that stay shut, from 0."),
    "payload": Option("", "What the robot carries, such as {mass: 5, position: [0, 0.15, 0]}."),
    "pwm_period": Option(0.1, "Seconds in which a thruster gives one pulse.", (0.001, 10)),
    "authority": Option(
        Settings.authority,
        "The share of the force and torque limits that plans use. The rest is for feedback.",
        (0.1, 1),
    ),
    "margin": Option(
        Settings.margin, "Metres that plans add to the clearance, where there is room.", (0, 10)
    ),
    "max_tracking_error": Option(
        Settings.max_tracking_error, "Metres off the path at which to replan.", (0.001, 10)
    ),
    "odometry_timeout": Option(
        Settings.odometry_timeout, "Seconds after which odometry is stale.", (0.02, 10)
    ),
    "odometry_loss": Option(
        Settings.odometry_loss,
        "Without odometry: coast, or first fly the checked stop open loop.",
        choices=("coast", "brake"),
    ),
    "use_covariance": Option(
        Settings.use_covariance,
        "False if odom's covariance is a placeholder: it is then estimated.",
    ),
    "goal_patience": Option(
        Settings.goal_patience, "Seconds without progress that end a goal. 0: none do.", (0, 1e9)
    ),
    "time_limit": Option(Settings.time_limit, "Seconds of wall time for one plan.", (1e-6, 600)),
    "shooting": Option(Settings.shooting, "Whether the shooting method may finish a plan."),
    "solver": Option(Settings.solver, "The conic solver.", choices=tuple(SOLVERS)),
    "feedback_period": Option(
        5.0, "The most seconds between two messages of an action's feedback.", (0.2, 3600)
    ),
    "map_threshold": Option(50.0, "The occupancy from which a cell is an obstacle.", (1, 100)),
    "map_unknown": Option("occupied", "What an unknown cell is.", choices=("occupied", "free")),
    "map_inflation": Option(
        "remove", "What becomes of an inflated costmap's inflation.", choices=("remove", "keep")
    ),
    "cloud_resolution": Option(0.05, "The edge of a cloud's voxels, in metres.", (0.005, 10)),
    "cloud_self_margin": Option(
        0.02, "Points within this many metres of the robot's body are the robot itself.", (0, 1)
    ),
    "min_height": Option(_HEIGHTS[0], "A planar robot ignores what lies below this z.", _HEIGHTS),
    "max_height": Option(_HEIGHTS[1], "A planar robot ignores what lies above this z.", _HEIGHTS),
    "record": Option("", "A folder for MCAP logs of the flight. Empty: none.", fixed=True),
    "record_megabytes": Option(
        2000.0, "The most disk for this robot's logs there; the oldest go.", (1, 1e7), fixed=True
    ),
    **_DEPTH,
    **_FLEET,
}


def chosen_setup(values: Values) -> tuple[str, Setup]:
    """The scene's name and its setup. For a planar robot, a table stands in for the station."""
    scene, robot = values["scene"], values["robot"] or None
    if scene == DEFAULT_SCENES[0] and robot and _is_planar(robot):
        scene = DEFAULT_SCENES[1]
    return scene, load_setup(scene, robot)


def _is_planar(robot: str) -> bool:
    try:
        return load_robot(robot).model.dimension == 2
    except ProblemError:  # it may leave its model to the scene, whose loading names any fault
        return False


def setup_of(scene: Any) -> Setup:
    """A setup as it is, or that of a `Scene`, whose model must be a free-flyer."""
    if isinstance(scene, Setup):
        return scene
    if not isinstance(scene.model, FreeFlyer):
        raise ProblemError("model", f"only free-flyers can be flown, not {scene.model.name}")
    return Setup(scene, Robot(scene.model, {}), None, None)


def flight_settings(values: Values) -> Settings:
    """The autopilot's settings. Raises `ProblemError` for values that do not fit together."""
    if values["min_height"] >= values["max_height"]:
        raise ProblemError("parameter min_height", "must be below max_height")
    if values["min_pulse"] > values["pwm_period"] / 2:
        raise ProblemError("parameter min_pulse", "must be at most half of pwm_period")
    if not values["frame_id"].strip("/"):
        raise ProblemError("parameter frame_id", "must not be empty")
    shared = {field.name: values[field.name] for field in fields(Settings) if field.name in values}
    return Settings(commanding=values["publish_wrench"], **shared)


def flight_model(setup: Setup, values: Values) -> FreeFlyer:
    """The robot in the flight mode that is asked for."""
    mode, modes = values["mode"], setup.robot.modes
    if mode and mode not in modes:
        known = f"expected one of {', '.join(modes)}" if modes else "this robot has no modes"
        raise ProblemError("parameter mode", f"{known}, got {mode!r}")
    return modes[mode] if mode else setup.robot.model


def told_vehicle(setup: Setup, values: Values, old: Vehicle | None = None) -> Vehicle:
    """The vehicle in the flight mode that is asked for, with its failed thrusters shut."""
    model, failed = flight_model(setup, values), indices("failed_thrusters", values)
    return replace(old or Vehicle(model), model=model, failed=failed)


def told_payload(setup: Setup, values: Values) -> Payload | None:
    """The payload that the parameter of that name describes."""
    return read_payload("parameter payload", values["payload"], setup.robot.model.dimension)


def indices(name: str, values: Values) -> tuple[int, ...]:
    """A parameter that lists thrusters. Raises `ProblemError` if its numbers are not whole."""
    if odd := [number for number in values[name] if number != int(number)]:
        raise ProblemError(f"parameter {name}", f"expected whole numbers, got {odd[0]:g}")
    return tuple(sorted({int(number) for number in values[name]}))


def sight_settings(values: Values) -> SightSettings:
    """The map's settings. Raises `ProblemError` for values that do not fit together."""
    given = {key: values[name] for key, name in _SIGHT.items()}
    if len(given["axis"]) == 2:
        given["axis"] = [*given["axis"], 0.0]
    if values["depth_mount"]:
        vector("parameter depth_mount", values["depth_mount"], 7)
    try:
        return SightSettings(**given)
    except ProblemError as error:
        raise ProblemError(f"parameter {_SIGHT[error.key]}", error.cause) from None


def membership(values: Values) -> Membership:
    """Who the robot is in its fleet."""
    try:
        return Membership(
            name=values["robot_name"] or "robot",
            frame=values["frame_id"],
            give_way=values["give_way"],
            silence=values["fleet_silence"],
            patience=values["fleet_patience"],
        )
    except ProblemError as error:
        raise ProblemError("parameters robot_name and frame_id", str(error)) from None


def read_options(entries: Mapping[str, Field]) -> dict[str, Any]:
    """Checked parameters from the entries of a file, whose errors name that file and the key."""
    values = {}
    for name, entry in entries.items():
        if name not in OPTIONS:
            raise entry.error(f"is no parameter; {suggest(name, OPTIONS)}")
        kind, value = type(OPTIONS[name].default), entry.value
        if kind is list:
            value = [item.number() for item in entry.items() if item.value != ""]
        else:
            value = {bool: entry.flag, float: entry.number}.get(kind, entry.text)()
        try:
            values[name] = OPTIONS[name].checked(name, value)
        except ProblemError as error:
            raise entry.error(error.cause) from None
    return values
