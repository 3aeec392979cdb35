"""Parameters with descriptions and ranges, checked at the start and whenever they are set."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, ParameterDescriptor, SetParametersResult
from rclpy.exceptions import ParameterException
from rclpy.node import Node

from gusto_planner.arrays import ProblemError
from gusto_planner.flight.options import Option, Values


def descriptor(option: Option) -> ParameterDescriptor:
    """What `ros2 param describe` shows of an option."""
    described = ParameterDescriptor(
        description=option.description, read_only=option.fixed, dynamic_typing=True
    )
    if option.between:
        low, high = map(float, option.between)
        described.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
    if option.choices:
        described.additional_constraints = f"one of: {', '.join(option.choices)}"
    return described


def declare(node: Node, options: Mapping[str, Option]) -> dict[str, Any]:
    """Declare the options on a node, and return their checked values."""
    values = {}
    for name, option in options.items():
        try:
            given = node.declare_parameter(name, option.default, descriptor(option)).value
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
