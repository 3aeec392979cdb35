"""The ROS 2 messages of a log, and their serialisation in CDR.

A message is a tuple of its fields in order. One that holds only `float64`, however it is nested, is
a flat sequence of numbers: that is what makes an hour of odometry quick to read.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

_HEADER = "std_msgs/Header header"
_XYZ = "float64 x; float64 y; float64 z"
_STAMP = "int32 sec; uint32 nanosec"
DEFINITIONS = {
    "builtin_interfaces/Time": _STAMP,
    "builtin_interfaces/Duration": _STAMP,
    "std_msgs/Header": "builtin_interfaces/Time stamp; string frame_id",
    "std_msgs/String": "string data",
    "std_msgs/Float64": "float64 data",
    "std_msgs/MultiArrayDimension": "string label; uint32 size; uint32 stride",
    "std_msgs/MultiArrayLayout": "std_msgs/MultiArrayDimension[] dim; uint32 data_offset",
    "std_msgs/Float64MultiArray": "std_msgs/MultiArrayLayout layout; float64[] data",
    "geometry_msgs/Point": _XYZ,
    "geometry_msgs/Vector3": _XYZ,
    "geometry_msgs/Quaternion": f"{_XYZ}; float64 w",
    "geometry_msgs/Pose": "geometry_msgs/Point position; geometry_msgs/Quaternion orientation",
    "geometry_msgs/PoseStamped": f"{_HEADER}; geometry_msgs/Pose pose",
    "geometry_msgs/PoseWithCovariance": "geometry_msgs/Pose pose; float64[36] covariance",
    "geometry_msgs/Transform": (
        "geometry_msgs/Vector3 translation; geometry_msgs/Quaternion rotation"
    ),
    "geometry_msgs/Twist": "geometry_msgs/Vector3 linear; geometry_msgs/Vector3 angular",
    "geometry_msgs/TwistWithCovariance": "geometry_msgs/Twist twist; float64[36] covariance",
    "geometry_msgs/Wrench": "geometry_msgs/Vector3 force; geometry_msgs/Vector3 torque",
    "geometry_msgs/WrenchStamped": f"{_HEADER}; geometry_msgs/Wrench wrench",
    "nav_msgs/Odometry": (
        f"{_HEADER}; string child_frame_id; geometry_msgs/PoseWithCovariance pose;"
        " geometry_msgs/TwistWithCovariance twist"
    ),
    "trajectory_msgs/MultiDOFJointTrajectoryPoint": (
        "geometry_msgs/Transform[] transforms; geometry_msgs/Twist[] velocities;"
        " geometry_msgs/Twist[] accelerations; builtin_interfaces/Duration time_from_start"
    ),
    "trajectory_msgs/MultiDOFJointTrajectory": (
        f"{_HEADER}; string[] joint_names; trajectory_msgs/MultiDOFJointTrajectoryPoint[] points"
    ),
    "diagnostic_msgs/KeyValue": "string key; string value",
    "diagnostic_msgs/DiagnosticStatus": (
        "byte level; string name; string message; string hardware_id;"
        " diagnostic_msgs/KeyValue[] values"
    ),
    "diagnostic_msgs/DiagnosticArray": f"{_HEADER}; diagnostic_msgs/DiagnosticStatus[] status",
    "sensor_msgs/PointField": "string name; uint32 offset; uint8 datatype; uint32 count",
    "sensor_msgs/PointCloud2": (
        f"{_HEADER}; uint32 height; uint32 width; sensor_msgs/PointField[] fields;"
        " bool is_bigendian; uint32 point_step; uint32 row_step; uint8[] data; bool is_dense"
    ),
    "sensor_msgs/LaserScan": (
        f"{_HEADER}; float32 angle_min; float32 angle_max; float32 angle_increment;"
        " float32 time_increment; float32 scan_time; float32 range_min; float32 range_max;"
        " float32[] ranges; float32[] intensities"
    ),
    "gusto_planner/Status": (
        f"{_HEADER}; uint8 code; string name; string message; uint64 goal_id; bool finished;"
        " float64 planning_seconds; int32 waypoint"
    ),
    "gusto_planner/Call": "string arguments; uint8[] arrays",
}
"""The fields of each type, as in its `.msg` file, with semicolons for line ends."""
_CODES = {"bool": "?", "byte": "B", "uint8": "B", "int32": "i", "uint32": "I", "uint64": "Q"}
_CODES |= {"float32": "f", "float64": "d"}
_OLDEST = {"gusto_planner/Status": 7}  # the fields that are read: those of every release's bags
_ORDERS = {b"\0\0": ">", b"\0\1": "<"}
_START = 4  # the encoding's name comes first, and alignment counts from its end


class _Numbers(NamedTuple):
    """So many numbers of one `struct` code. A `length` of None is one bare number."""

    code: str
    length: int | None


def schema_name(kind: str) -> str:
    """The name by which a log knows a type, such as `std_msgs/msg/String`."""
    return kind.replace("/", "/msg/")


def schema(kind: str, definitions: dict[str, str] = DEFINITIONS) -> bytes:
    """A type's definition and those of its parts, in MCAP's encoding `ros2msg`."""

    def used(name: str) -> Iterator[str]:
        yield name
        for part in _field_types(definitions[name]):
            if (inner := part.partition("[")[0]) in definitions:
                yield from used(inner)

    texts = [
        f"{'=' * 80}\nMSG: {name}\n" * (name != kind) + definitions[name].replace("; ", "\n") + "\n"
        for name in dict.fromkeys(used(kind))
    ]
    return "".join(texts).encode()


def encode(kind: str, message: Any) -> bytes:
    """A message in little-endian CDR."""
    data = bytearray(b"\0\1\0\0")
    _write(_layout(kind), message, data)
    return bytes(data)


def decode(kind: str, data: bytes) -> Any:
    """The message in some CDR. Raises `ValueError` if it is none of this type."""
    try:
        layout = _layout(kind)[: _OLDEST[kind]] if kind in _OLDEST else _layout(kind)
        return _read(layout, data, _START, _ORDERS[data[:2]])[0]
    except (KeyError, struct.error):
        raise ValueError(f"no {kind}") from None


def _field_types(definition: str) -> list[str]:
    return [field.split()[0] for field in definition.split("; ")]


@cache
def _layout(kind: str) -> Any:
    """`str`, `bytes`, `_Numbers`, a list of a sequence's layout, or a tuple of fields' layouts."""
    if kind in ("string", "uint8[]"):
        return str if kind == "string" else bytes
    if kind.endswith("[]"):
        return [_layout(kind[:-2])]
    name, _, length = kind.rstrip("]").partition("[")
    if name in _CODES:
        return _Numbers(_CODES[name], int(length) if length else None)
    fields = tuple(map(_layout, _field_types(DEFINITIONS[kind])))
    if all(isinstance(field, _Numbers) and field.code == "d" for field in fields):
        return _Numbers("d", sum(field.length or 1 for field in fields))
    return fields


_COUNT = _Numbers("I", None)


@cache
def _packer(layout: _Numbers, order: str) -> tuple[struct.Struct, int]:
    """The `Struct` of some numbers, and their alignment."""
    return struct.Struct(f"{order}{layout.length or 1}{layout.code}"), struct.calcsize(layout.code)


def _write(layout: Any, value: Any, data: bytearray) -> None:
    if type(layout) is _Numbers:
        packer, size = _packer(layout, "<")
        data += bytes((_START - len(data)) % size)
        data += packer.pack(*value) if layout.length else packer.pack(value)
    elif type(layout) is tuple:
        for part, item in zip(layout, value, strict=True):
            _write(part, item, data)
    elif type(layout) is list:
        _write(_COUNT, len(value), data)
        for item in value:
            _write(layout[0], item, data)
    else:
        raw = value.encode(errors="backslashreplace") + b"\0" if layout is str else value
        _write(_COUNT, len(raw), data)
        data += raw


def _read(layout: Any, data: bytes, at: int, order: str) -> tuple[Any, int]:
    if type(layout) is _Numbers:
        packer, size = _packer(layout, order)
        at += (_START - at) % size
        numbers = packer.unpack_from(data, at)
        return numbers if layout.length else numbers[0], at + packer.size
    parts = layout
    if type(layout) is not tuple:
        count, at = _read(_COUNT, data, at, order)
        if at + count > len(data):
            raise struct.error
        if type(layout) is not list:
            raw = data[at : at + count]
            return raw[:-1].decode(errors="replace") if layout is str else raw, at + count
        parts = layout * count
    items = []
    for part in parts:
        item, at = _read(part, data, at, order)
        items.append(item)
    return items, at
