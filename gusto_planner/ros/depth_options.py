"""The planner node's parameters for depth sensors."""

from __future__ import annotations

from gusto_planner.arrays import ProblemError, vector
from gusto_planner.ros.parameters import Option, Values
from gusto_planner.sense.settings import SightSettings

_PARAMETERS = {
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

DEPTH_OPTIONS = {
    "look_ahead": Option(False, "Fly only where the depth sensor has looked.", fixed=True),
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


def sight_settings(values: Values) -> SightSettings:
    """The map's settings. Raises `ProblemError` for values that do not fit together."""
    given = {key: values[name] for key, name in _PARAMETERS.items()}
    if len(given["axis"]) == 2:
        given["axis"] = [*given["axis"], 0.0]
    if values["depth_mount"]:
        vector("parameter depth_mount", values["depth_mount"], 7)
    try:
        return SightSettings(**given)
    except ProblemError as error:
        raise ProblemError(f"parameter {_PARAMETERS[error.key]}", error.cause) from None
