"""The planner, with a simulated robot or a real one's relay, and with RViz 2 if rviz:=true."""

import atexit
import os
import re
import tempfile
from collections.abc import Collection
from pathlib import Path
from typing import Any

import yaml
from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

ARGUMENTS = {
    "robot": ("", "A preset's name or path. Empty: as in params_file, or else the scene's robot."),
    "scene": ("", "A scene's name or path. Empty: as in params_file, or else one for the robot."),
    "sim": ("true", "Start a simulated robot, unless there is a relay."),
    "relay": ("", "freeflyer2, atmos or astrobee: start the relay to that real robot."),
    "sight": ("false", "Fly by the depth camera. A simulated scene's obstacles are not told."),
    "rviz": ("false", "Start RViz 2."),
    "namespace": ("", "The namespace of the nodes and of their topics."),
    "fleet": ("", "The topic that the robots of a fleet share. Each needs its own namespace."),
    "start_position": ("", "Where the simulated robot starts, such as [1.0, 0.5, 0.0]."),
    "params_file": ("", "A parameter file for the nodes; config/params.yaml is an example."),
    "use_sim_time": ("", "true: follow /clock. With sim:=true, the simulator publishes it."),
    "hold_on_start": ("", "true: brake and hold from the first odometry on."),
    "odometry_loss": ("", "brake: without odometry, fly the checked stop open loop."),
    "dry_run": ("", "true: show a plan for each goal, and command nothing."),
    "record": ("", "A folder for flight logs, or false. Empty: ~/.ros/flights for a real robot."),
    "respawn": ("false", "Start the planner again if it ends. It then holds on start."),
}
RELAYS = {  # by the name of its robot's preset: the frame, and the scene with nothing in it
    "freeflyer2": {"frame_id": "world", "scene": "empty_2d"},
    "atmos": {"frame_id": "map", "scene": "empty_2d"},
    "astrobee": {"frame_id": "world", "scene": "empty_3d"},
}
BAD_INPUT = 2  # the exit code of a node that would only fail again


def without(file: Path, names: Collection[str], reader: str = "planner") -> str:
    """The path of a copy of a parameter file that leaves some parameters out.

    A node's own section of a file beats the arguments, in whatever order they are given. The
    planner's sections go to the node `reader`.
    """

    def strip(section: yaml.Node) -> None:
        for key, value in section.value if isinstance(section, yaml.MappingNode) else ():
            if key.value == "ros__parameters" and isinstance(value, yaml.MappingNode):
                value.value = [item for item in value.value if item[0].value not in names]
            else:
                key.value = re.sub(r"(^|/)planner$", rf"\1{reader}", key.value)
                strip(value)

    with file.open(encoding="utf-8") as source:
        document = yaml.compose(source)  # and not loaded, which would change `1e-3` and `on`
    if document is None:
        return str(file)
    strip(document)
    with tempfile.NamedTemporaryFile("wb", suffix=f"_{file.name}", delete=False) as copy:
        yaml.serialize(document, copy, encoding="utf-8", allow_unicode=True)
    atexit.register(os.remove, copy.name)
    return copy.name


def relay_defaults(given: dict[str, str]) -> dict[str, Any]:
    """What a relay's robot needs. A scene or a parameter file of the user's names the robot."""
    if given["relay"] not in RELAYS:
        raise ValueError(f"relay: expected one of {', '.join(RELAYS)}, got {given['relay']!r}")
    defaults = dict(RELAYS[given["relay"]])
    if given["robot"] == "astrobee_granite":
        defaults["scene"] = "empty_2d"
    if not given["params_file"] and not Path(given["scene"]).suffix:
        defaults["robot"] = given["relay"]
    return defaults


def log_folder() -> str:
    """Where a real robot's flights are recorded by default: beside ROS's own logs."""
    return str(Path(os.environ.get("ROS_HOME") or "~/.ros", "flights").expanduser())


def nodes(context: LaunchContext) -> list[Node]:
    """The nodes that the arguments ask for."""
    given = {name: LaunchConfiguration(name).perform(context) for name in ARGUMENTS}
    if given["relay"]:
        given["sim"] = "false"

    def is_on(name: str) -> bool:
        return bool(given[name]) and IfCondition(given[name]).evaluate(context)

    def switches(*names: str) -> dict[str, Any]:
        return {name: is_on(name) for name in names if given[name]}

    file = Path(given["params_file"]).expanduser() if given["params_file"] else None
    if file and not file.is_file():  # launch_ros would only warn, and fly the defaults
        raise FileNotFoundError(f"params_file: there is no file {file}")
    chosen = switches("use_sim_time") | {
        name: ParameterValue(given[name], value_type=str)
        for name in ("robot", "scene")
        if given[name]
    }
    shared = {"namespace": given["namespace"] or None, "output": "screen"}

    def ours(
        executable: str, defaults: dict[str, Any], own: dict[str, Any], respawn: bool = False
    ) -> Node:
        def ended(event: Any, _: LaunchContext) -> Shutdown | None:
            again = respawn and event.returncode != BAD_INPUT
            return None if again else Shutdown(reason=f"the {executable} has ended")

        arguments = chosen | own
        parameters = defaults, file and without(file, arguments), arguments
        if executable == "relay" and file:  # It must know the robot that the planner flies.
            parameters = defaults, without(file, arguments, "relay"), *parameters[1:]
        return Node(
            package="gusto_planner",
            arguments=[given["relay"]] if executable == "relay" else None,
            executable=executable,
            name=executable,
            parameters=[entry for entry in parameters if entry],
            on_exit=ended,
            respawn=respawn,
            **shared,
        )

    # A planner that starts again finds a robot that is coasting.
    flight = {"hold_on_start": True} if is_on("respawn") else {}
    camera = {"camera": True} if is_on("sight") else {}
    if camera:  # a real robot keeps all that its scene knows
        flight |= {"look_ahead": True} | ({"scene_obstacles": False} if is_on("sim") else {})
    robot = relay_defaults(given) if given["relay"] else {}
    flight |= switches("hold_on_start", "dry_run")
    flight |= {"odometry_loss": given["odometry_loss"]} if given["odometry_loss"] else {}
    if given["fleet"]:
        flight["fleet"] = ParameterValue(given["fleet"], value_type=str)
    # A default, so that a parameter file's folder wins.
    recording = {} if is_on("sim") else {"record": ParameterValue(log_folder(), value_type=str)}
    if given["record"]:
        named = {"false": "", "true": log_folder()}.get(given["record"].lower(), given["record"])
        flight["record"] = ParameterValue(named, value_type=str)
    started = [ours("planner", robot | recording, flight, is_on("respawn"))]
    if robot:
        started.append(ours("relay", robot, {}, is_on("respawn")))
    if is_on("sim"):
        clock = {"clock_speed": 1.0} if is_on("use_sim_time") else {}
        place = [float(x) for x in yaml.safe_load(given["start_position"]) or ()]
        start = {"start_position": place} if place else {}
        started.append(ours("simulator", clock, camera | start))
    if is_on("rviz"):
        from gusto_planner.ros.rviz.layout import layout_file  # slow, so only when it is needed

        layout = layout_file(scene=given["scene"], robot=given["robot"])
        started.append(
            Node(
                package="rviz2",
                executable="rviz2",
                arguments=["-d", layout, *(["-f", robot["frame_id"]] if robot else [])],
                parameters=[{"use_sim_time": is_on("use_sim_time")}],
                **shared,
            )
        )
    return started


def generate_launch_description() -> LaunchDescription:
    """The entry point of `ros2 launch`."""
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=nodes)])
