"""A warning for a node whose scene is invented, and not the robot's real world."""

from __future__ import annotations

from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from gusto_planner.flight.parameters import DEFAULT_SCENES

_DISCOVERY_SECONDS = 3.0  # by when a simulator that was started with the planner has been found


def warn_of_invented_scene(node: Node, scene: str, dimension: int) -> None:
    """Log a warning soon, if the scene is a made-up one and the robot is not the simulator."""

    def check() -> None:
        timer.cancel()
        sources = node.get_publishers_info_by_topic(node.resolve_topic_name("odom"))
        if not any(source.node_name == "simulator" for source in sources):
            node.get_logger().warning(
                f"the scene {scene} is invented, and a real robot's goals will be refused for walls"
                f" and obstacles that are not there; set scene to your own file, or to"
                f" empty_{dimension}d"
            )

    if scene in DEFAULT_SCENES:
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        timer = node.create_timer(_DISCOVERY_SECONDS, check, clock=steady)
