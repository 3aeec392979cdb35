"""The planner, with a simulated robot unless sim:=false, and with RViz 2 if rviz:=true."""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

ARGUMENTS = {
    "robot": ("", "A preset's name or path. Empty: as in params_file, or else the scene's robot."),
    "scene": ("", "A scene's name or path. Empty: as in params_file, or else station."),
    "sim": ("true", "Start a simulated robot."),
    "rviz": ("false", "Start RViz 2."),
    "namespace": ("", "The namespace of the nodes and of their topics."),
    "params_file": ("", "A parameter file for the nodes; config/params.yaml is an example."),
    "use_sim_time": ("false", "Follow /clock. With sim:=true, the simulator publishes it."),
}


def nodes(context: LaunchContext) -> list[Node]:
    """The nodes that the arguments ask for."""
    given = {name: LaunchConfiguration(name).perform(context) for name in ARGUMENTS}
    sim, rviz, sim_time = (
        IfCondition(given[name]).evaluate(context) for name in ("sim", "rviz", "use_sim_time")
    )
    files = [str(Path(given["params_file"]).expanduser())] if given["params_file"] else []
    if files and not Path(files[0]).is_file():  # launch_ros would only warn, and fly the defaults
        raise FileNotFoundError(f"params_file: there is no file {files[0]}")
    clock = {"use_sim_time": True} if sim_time else {}
    chosen = {
        name: ParameterValue(given[name], value_type=str)
        for name in ("robot", "scene")
        if given[name]
    }
    shared = {"namespace": given["namespace"] or None, "output": "screen"}

    def ours(executable: str, defaults: dict[str, float]) -> Node:
        # Later entries win, so arguments override the file.
        parameters = [entry for entry in (defaults, *files, chosen | clock) if entry]
        return Node(
            package="gusto_planner",
            executable=executable,
            name=executable,
            parameters=parameters,
            on_exit=Shutdown(reason=f"the {executable} has ended"),
            **shared,
        )

    started = [ours("planner", {})]
    if sim:
        started.append(ours("simulator", {"clock_speed": 1.0} if sim_time else {}))
    if rviz:
        layout = Path(get_package_share_directory("gusto_planner"), "config", "freeflyer.rviz")
        started.append(
            Node(
                package="rviz2",
                executable="rviz2",
                arguments=["-d", str(layout)],
                parameters=[{"use_sim_time": sim_time}],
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
