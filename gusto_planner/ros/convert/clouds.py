"""Point clouds as arrays [row, column, 3], to and from their messages."""

from __future__ import annotations

from typing import Any

import numpy as np
from sensor_msgs.msg import PointCloud2, PointField

from gusto_planner.arrays import Array, ProblemError
from gusto_planner.ros.convert.messages import seconds
from gusto_planner.world.limits import MAX_CLOUD_POINTS, check_count

_TIME_FIELDS = "t", "time", "timestamp", "offset_time"  # of Ouster, Velodyne, Hesai and Livox
_LATEST = 1e11  # seconds; a greater time is in nanoseconds
_NUMBERS = {
    PointField.INT8: "i1",
    PointField.UINT8: "u1",
    PointField.INT16: "i2",
    PointField.UINT16: "u2",
    PointField.INT32: "i4",
    PointField.UINT32: "u4",
    PointField.FLOAT32: "f4",
    PointField.FLOAT64: "f8",
}


def read_image(message: PointCloud2, data: memoryview) -> Array:
    """Every point of a cloud in its own frame, whatever the layout of its bytes."""
    count = message.width * message.height
    check_count("data", count, MAX_CLOUD_POINTS, "points")
    if count == 0:
        return np.empty((1, 0, 3))
    fields = {field.name: field for field in message.fields}
    points = np.empty((message.height, message.width, 3))
    for axis, name in enumerate("xyz"):
        if name not in fields:
            raise ProblemError("fields", f"there is no {name}, only {', '.join(fields) or 'none'}")
        with np.errstate(invalid="ignore"):
            points[..., axis] = _values(message, data, fields[name])
    return points


def read_times(message: PointCloud2, data: memoryview) -> Array | None:
    """The seconds from a lidar cloud's stamp to each of its points, if it has a field for them.

    Drivers give nanoseconds as integers and seconds as floats, from the stamp or on its clock.
    """
    field = next((field for field in message.fields if field.name in _TIME_FIELDS), None)
    if field is None or not message.width * message.height:
        return None
    values, stamp = _values(message, data, field), seconds(message.header.stamp)
    is_counted = values.dtype.kind != "f" or values.max() > _LATEST
    times = np.nan_to_num(values.astype(float)) * (1e-9 if is_counted else 1.0)
    return np.where(times > stamp / 2 + 1, times - stamp, times)


def _values(message: PointCloud2, data: memoryview, field: PointField) -> Array:
    """A view of one field of every point, [row, column]."""
    row = message.width * message.point_step
    # Many publishers of unordered clouds leave row_step at zero.
    row_step = row if message.height == 1 or message.row_step == 0 else message.row_step
    if row_step < row:
        raise ProblemError("row_step", f"is {row_step}, but a row's points take {row} bytes")
    if len(data) < (needed := row_step * (message.height - 1) + row):
        raise ProblemError("data", f"has {len(data):,} bytes, but needs {needed:,}")
    key = f"fields.{field.name}"
    if field.datatype not in _NUMBERS:
        raise ProblemError(key, f"datatype {field.datatype} is no kind of number")
    number = np.dtype("<>"[message.is_bigendian] + _NUMBERS[field.datatype])
    if field.offset + number.itemsize > message.point_step:
        raise ProblemError(key, f"ends past point_step, {message.point_step}")
    shape, strides = (message.height, message.width), (row_step, message.point_step)
    return np.ndarray(shape, number, data, field.offset, strides)


def cloud_message(header: Any, points: Array) -> PointCloud2:
    """A cloud of x, y and z as 32-bit floats."""
    fields = [
        PointField(name=name, offset=4 * axis, datatype=PointField.FLOAT32, count=1)
        for axis, name in enumerate("xyz")
    ]
    height, width = points.shape[:2]
    message = PointCloud2(header=header, height=height, width=width, fields=fields)
    message.point_step, message.row_step = 12, 12 * width
    message.data.frombytes(points.astype("<f4").tobytes())
    return message
