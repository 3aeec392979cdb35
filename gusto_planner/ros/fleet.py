"""The fleet's topic and its service."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from rclpy.exceptions import InvalidTopicNameException
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.validate_full_topic_name import validate_full_topic_name
from std_msgs.msg import String
from std_srvs.srv import Trigger

from gusto_planner.arrays import ProblemError
from gusto_planner.flight.autopilot import Autopilot
from gusto_planner.ros.convert.messages import now_of

# A message that is sent again is older than the next, and sending must never hold up the wrench.
_RADIO = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)


class FleetLink:
    """Carries the autopilot's messages on a topic. With no topic, there are none."""

    def __init__(self, node: Node, autopilot: Autopilot, topic: str) -> None:
        self._node, self._autopilot = node, autopilot
        if topic:
            self._publisher = node.create_publisher(String, topic, _RADIO)
            node.create_subscription(String, topic, self._on_message, _RADIO)
            node.create_service(Trigger, "forget_silent", self._on_forget)

    def send(self, texts: Sequence[str]) -> None:
        """Publish messages for the fleet."""
        for text in texts:
            self._publisher.publish(String(data=text))

    def _on_message(self, message: String) -> None:
        self._autopilot.receive(now_of(self._node), message.data)

    def _on_forget(self, _: Any, response: Any) -> Any:
        names = self._autopilot.forget_silent()
        response.success = bool(names)
        response.message = f"forgot {', '.join(names)}" if names else "no robot is silent"
        return response


def fleet_topic(name: str) -> str:
    """The topic of the parameter `fleet`: absolute, so that all namespaces share it."""
    topic = name if name.startswith("/") or not name else f"/{name}"
    try:
        if topic:
            validate_full_topic_name(topic)
    except InvalidTopicNameException as error:
        raise ProblemError("parameter fleet", " ".join(str(error).split()[:-1])) from None
    return topic
