"""The torque or the speed of the reaction wheels: one number on a table, and three in space."""

from __future__ import annotations

from typing import Any

import numpy as np
from geometry_msgs.msg import Vector3
from std_msgs.msg import Float64

from gusto_planner.ros.convert.geometry import xyz


def message_type(dimension: int) -> Any:
    """The type of the topics `wheel_torque` and `wheel_speed`."""
    return Float64 if dimension == 2 else Vector3


def message(dimension: int, value: Any) -> Any:
    """The message of a torque or a speed."""
    x, y, z = np.broadcast_to(value, 3).astype(float).tolist()
    return Float64(data=z) if dimension == 2 else Vector3(x=x, y=y, z=z)


def read(heard: Any) -> Any:
    """The torque or the speed in a message."""
    return heard.data if isinstance(heard, Float64) else xyz(heard)
