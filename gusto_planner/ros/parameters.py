"""Parameters with descriptions and ranges, checked at the start and whenever they are set."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, ParameterDescriptor, SetParametersResult
from rclpy.exceptions import ParameterException
from rclpy.node import Node

from gusto_planner.arrays import ProblemError, finite

Values = Mapping[str, Any]


@dataclass(frozen=True)
class Option:
    """One parameter, whose type is that of its default. An integer is accepted for a real."""

    default: Any
    description: str
    between: tuple[float, float] | None = None
    choices: Sequence[str] = ()
    fixed: bool = False

    def checked(self, name: str, value: Any) -> Any:
        """The value in the option's own type. Raises `ProblemError` if it is not allowed."""
        key, kind = f"parameter {name}", type(self.default)
        if kind is list and not isinstance(value, str | None):
            return finite(key, value).ravel().tolist()
        if kind is float and type(value) is int:
            value = float(value)
        if type(value) is not kind:
            expected = {float: "a number", bool: "true or false", str: "text", list: "numbers"}
            raise ProblemError(key, f"expected {expected[kind]}, got {value!r}")
        if self.between and not self.between[0] <= value <= self.between[1]:
            low, high = self.between
            raise ProblemError(key, f"must be from {low:g} to {high:g}, got {value:g}")
        if self.choices and value not in self.choices:
            raise ProblemError(key, f"expected one of {', '.join(self.choices)}, got {value!r}")
        return value

    def descriptor(self) -> ParameterDescriptor:
        """What `ros2 param describe` shows."""
        described = ParameterDescriptor(
            description=self.description, read_only=self.fixed, dynamic_typing=True
        )
        if self.between:
            low, high = map(float, self.between)
            described.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
        if self.choices:
            described.additional_constraints = f"one of: {', '.join(self.choices)}"
        return described


SETUP = {
    "scene": Option("station", "A shipped scene's name, or a scene file's path.", fixed=True),
    "robot": Option("", "A preset's name or path. Empty: the scene's own robot.", fixed=True),
    "frame_id": Option("map", "The frame of the scene and of all outputs.", fixed=True),
}
"""The parameters that the planner and the simulator share."""


def declare(node: Node, options: Mapping[str, Option]) -> dict[str, Any]:
    """Declare the options on a node, and return their checked values."""
    values = {}
    for name, option in options.items():
        try:
            given = node.declare_parameter(name, option.default, option.descriptor()).value
        except ParameterException as error:
            raise ProblemError(f"parameter {name}", str(error)) from None
        values[name] = option.checked(name, given)
    # rclpy drops an undeclared parameter without a word, and a misspelt scene is a wrong map.
    for name in getattr(node, "_parameter_overrides", ()):
        if name not in options and (close := get_close_matches(name, options, 1, 0.8)):
            node.get_logger().warning(f"there is no parameter {name}; did you mean {close[0]}?")
    return values


def watch(
    node: Node, options: Mapping[str, Option], values: Values, apply: Callable[[Values], None]
) -> None:
    """Call `apply` with all values whenever some are set. It refuses by a `ProblemError`."""
    current = dict(values)

    def on_set(parameters: Sequence[Any]) -> SetParametersResult:
        try:
            ours = [p for p in parameters if p.name in options]
            changes = {p.name: options[p.name].checked(p.name, p.value) for p in ours}
            apply(current | changes)
        except ProblemError as error:
            return SetParametersResult(successful=False, reason=str(error))
        current.update(changes)
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(on_set)
