"""Point clouds: listed in place, or in a PCD, PLY, NumPy or text file."""

from __future__ import annotations

import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.files.disk import MEGABYTE, decode, read_bytes
from gusto_planner.files.errors import FileError
from gusto_planner.files.fields import Field
from gusto_planner.world import PointCloud

MAX_CLOUD_BYTES = 128 * MEGABYTE

_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A).*")  # A spreadsheet's #N/A or #DIV/0! is no comment.
_PLY_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
_PLY_TYPES |= {"float": "f4", "double": "f8"}
_PLY_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}


def read_cloud(field: Field, dimension: int) -> PointCloud:
    """An obstacle of type `cloud`. A planar model drops the heights of a file's points."""
    entries = field.entries(("type", "points", "file", "resolution", "name"))
    if ("points" in entries) == ("file" in entries):
        raise field.error("give either points or a file")
    if "points" in entries:
        rows = [item.vector(dimension) for item in entries["points"].items()]
        points = np.array(rows, dtype=float).reshape(-1, dimension)
    else:
        points = _read_points(entries["file"].path(), dimension)
    keywords: dict[str, Any] = {}
    if "resolution" in entries:
        keywords["resolution"] = entries["resolution"].number()
    if "name" in entries:
        keywords["name"] = entries["name"].text()
    return field.build(PointCloud, points, **keywords)


def _read_points(path: Path, dimension: int) -> Array:
    data, kind = read_bytes(path, MAX_CLOUD_BYTES), path.suffix.lower()
    try:
        points = {".pcd": _pcd, ".ply": _ply, ".npy": _npy}.get(kind, _text)(path, data)
    except FileError:
        raise
    except (ValueError, LookupError, TypeError, EOFError, OverflowError, MemoryError) as error:
        cause = f"its header lacks {error}" if isinstance(error, KeyError) else str(error)
        cause = re.sub(r"could not convert string (.*) to float64.*", r"\1 is not a number", cause)
        raise FileError(path, "", f"cannot be read as a point cloud: {cause}") from None
    if points.ndim != 2 or points.shape[1] < dimension or not len(points):
        cause = f"expected rows of {dimension} coordinates, got the shape {points.shape}"
        raise FileError(path, "", cause)
    if not np.isfinite(points[:, :dimension]).all(axis=1).any():
        raise FileError(path, "", "has no finite point")
    return points[:, :dimension]


def _npy(path: Path, data: bytes) -> Array:
    points = np.lib.format.read_array(io.BytesIO(data), allow_pickle=False).astype(float)
    if points.ndim == 2 and len(points) <= 3 < points.shape[1]:
        raise ValueError(f"expected one row a point, got the shape {points.shape}")
    return points


def _text(path: Path, data: bytes) -> Array:
    """One point a line. A header may name the columns x, y and z; else they come first."""
    text = _COMMENT.sub("", decode(path, data).replace('"', ""))
    text = re.sub(r"\Asep=.", "", text[:5]) + text[5:]  # Excel's first line
    lines = [line for line in (line.rstrip(" \t,;") for line in text.split("\n")) if line]
    if not lines:
        raise ValueError("it has no points")
    sample = lines[min(1, len(lines) - 1)]
    spaced = re.search(r"\t|[^,\s] +[^,\s]", sample.strip())
    delimiter = ";" if ";" in sample else "," if "," in sample and not spaced else None
    names = [name.strip(" /").lower() for name in lines[0].split(delimiter)]
    columns = [names.index(axis) for axis in "xyz" if axis in names]
    if columns and names[columns[0]] == "x" and "y" in names:
        lines = lines[1:]
    elif len(names) > 3 and delimiter == ",":
        raise ValueError("more than 3 columns need a header that names x, y and z")
    else:
        columns = []
    if delimiter != "," and "," in text and (comma := re.search(r"-?\d+,\d+", text)):
        raise ValueError(f"{comma[0]} has a decimal comma; write a point instead")
    if not lines:
        raise ValueError("it has no points")
    if len(widths := {len(line.split(delimiter)) for line in lines} | {len(names)}) > 1:
        raise ValueError(f"its lines have from {min(widths)} to {max(widths)} columns")
    return np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2, usecols=columns or None)


def _header(data: bytes, last: bytes) -> tuple[list[list[str]], bytes]:
    """The words of each line up to the one that starts with `last`, and the bytes after it."""
    end = re.search(rb"(?m)^" + last + rb".*\n", data[:MEGABYTE])
    if end is None:
        raise ValueError(f"its header has no {last.decode()} line")
    lines = [line.split() for line in data[: end.end()].decode("latin-1").split("\n")]
    return [words for words in lines if words], data[end.end() :]


def _pcd(path: Path, data: bytes) -> Array:
    lines, body = _header(data, b"DATA")
    header = {words[0]: words[1:] for words in lines}
    if header["DATA"][0] not in ("ascii", "binary"):
        raise ValueError(f"save it as ascii or binary, not as {header['DATA'][0]}")
    counts = header.get("COUNT", ["1"] * len(header["FIELDS"]))
    layout = zip(header["FIELDS"], header["TYPE"], header["SIZE"], counts, strict=True)
    columns = [(name, kind.lower() + size, int(count)) for name, kind, size, count in layout]
    order = "" if header["DATA"][0] == "ascii" else "<"
    return _table(body, columns, int(header["POINTS"][0]), order)


def _ply(path: Path, data: bytes) -> Array:
    lines, body = _header(data, b"end_header")
    starts = [i for i, words in enumerate(lines) if words[0] in ("element", "end_header")]
    if lines[starts[0]][:2] != ["element", "vertex"]:
        raise ValueError("its first element must be vertex")
    properties = [words for words in lines[starts[0] : starts[1]] if words[0] == "property"]
    columns = [(words[2], _PLY_TYPES.get(words[1], words[1]), 1) for words in properties]
    order = _PLY_ORDERS[{words[0]: words[1:] for words in lines}["format"][0]]
    return _table(body, columns, int(lines[starts[0]][2]), order)


def _table(body: bytes, columns: list[tuple[str, str, int]], rows: int, order: Any) -> Array:
    """x, y and z of rows of (name, type, count) columns: bytes in `order`, or else text."""
    names = [name for name, _, _ in columns]
    if not {"x", "y", "z"} <= set(names):
        raise ValueError(f"it needs the fields x, y and z, but has {' '.join(names)}")
    if rows < 1:
        raise ValueError("it has no points")
    wanted = [names.index(axis) for axis in "xyz"]
    if order:
        layout = np.dtype(
            [("", np.dtype(kind).newbyteorder(order), (n,)) for _, kind, n in columns]
        )
        table = np.frombuffer(body, layout, min(rows, len(body) // layout.itemsize))
        points = np.column_stack([table[f"f{i}"][:, 0] for i in wanted]).astype(float)
    else:
        starts = np.cumsum([0, *(count for _, _, count in columns)])[wanted].tolist()
        lines = body.decode("latin-1").strip().splitlines()[:rows]
        points = np.loadtxt(lines, usecols=starts, ndmin=2) if lines else np.empty((0, 3))
    if len(points) < rows:
        raise ValueError(f"it ends after {len(points)} of {rows} points")
    return points
