"""PLY, as points or as a mesh.

trimesh refuses binary faces of mixed sizes, and takes a file that is cut short for a whole one.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from gusto_planner.arrays import Array
from gusto_planner.files.formats.columns import (
    Header,
    Line,
    axes_among,
    check_points,
    split_header,
    stacked,
    whole_number,
)
from gusto_planner.files.formats.polygons import check_triangles, triangles_of

_NAMES = "char uchar short ushort int uint float double"
_NAMES += " int8 uint8 int16 uint16 int32 uint32 float32 float64 int64 uint64"
_CODES = dict(zip(_NAMES.split(), 2 * "bBhHiIfd" + "qQ", strict=True))
_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}
_CORNERS = ("vertex_indices", "vertex_index")

_Table = dict[str, Any]  # by property: a column, or for a list its sizes and all its items


class _Property(NamedTuple):
    name: str
    code: str
    size_code: str  # empty unless it is a list


class _Element(NamedTuple):
    name: str
    rows: int
    properties: list[_Property]


def read_ply_points(data: bytes) -> Array:
    """The vertices of a PLY file, as a cloud."""
    return _vertices(_tables(data, {"vertex"})["vertex"])


def read_ply_triangles(data: bytes) -> Array:
    """The triangles of the faces."""
    tables = _tables(data, {"vertex", "face"})
    corners = [item for name, item in tables["face"].items() if name in _CORNERS]
    if not corners or not isinstance(corners[0], tuple):
        raise ValueError("its faces have no list vertex_indices")
    return triangles_of(_vertices(tables["vertex"]), *corners[0])


def _vertices(table: _Table) -> Array:
    names = [name for name, column in table.items() if not isinstance(column, tuple)]
    return stacked([table[names[axis]] for axis in axes_among(names)])


def _tables(data: bytes, wanted: set[str]) -> dict[str, _Table]:
    """The wanted elements. What follows the last of them is not read."""
    header = split_header(data, b"end_header")
    order, elements = _layout(header)
    counts = {element.name: element.rows for element in elements}
    if not counts.get("vertex"):
        raise ValueError("it has no points")
    if "face" in wanted and not counts.get("face"):
        raise ValueError("has no faces; give its points as an obstacle of type cloud")
    check_points(counts["vertex"])
    check_triangles(counts["face"] if "face" in wanted else 0)
    tables: dict[str, _Table] = {}
    lines, at = iter([] if order else header.text_lines()), 0
    for element in elements:
        if wanted <= tables.keys():
            break
        if order:
            tables[element.name], at = _binary(header.body, at, element, order)
        else:
            tables[element.name] = _table(element, _text_rows(lines, element))
    return tables


def _layout(header: Header) -> tuple[str, list[_Element]]:
    order, elements = None, []
    for words in header.lines:
        match words:
            case ["format", form, *_] if form in _ORDERS:
                order = _ORDERS[form]
            case ["element", name, rows]:
                elements.append(_Element(name, whole_number(f"element {name}", rows), []))
            case ["property", kind, name] if elements and kind in _CODES:
                elements[-1].properties.append(_Property(name, _CODES[kind], ""))
            case ["property", "list", size, kind, name] if (
                elements and kind in _CODES and _CODES.get(size, "f") not in "fd"
            ):
                elements[-1].properties.append(_Property(name, _CODES[kind], _CODES[size]))
            case ["format" | "element" | "property", *_]:
                raise ValueError(f"its header line {' '.join(words)[:80]!r} is not understood")
    if order is None:
        raise ValueError("its header lacks format")
    for element in elements:
        if len({item.name for item in element.properties}) < len(element.properties):
            raise ValueError(f"its element {element.name} has a property twice")
    return order, [element for element in elements if element.properties]


def _cut_short(element: _Element, found: int) -> ValueError:
    things = {"vertex": "points", "face": "faces"}.get(element.name, element.name)
    return ValueError(f"it ends after {found} of {element.rows} {things}")


def _table(element: _Element, rows: Iterator[list[Any]]) -> _Table:
    """From rows that have a sequence of numbers for each property."""
    sizes: list[list[int]] = [[] for _ in element.properties]
    items: list[list[float]] = [[] for _ in element.properties]
    for row in rows:
        for column, values in enumerate(row):
            sizes[column].append(len(values))
            items[column] += values
    return {
        item.name: (sizes[i], np.array(items[i])) if item.size_code else np.array(items[i])
        for i, item in enumerate(element.properties)
    }


def _text_rows(lines: Iterator[Line], element: _Element) -> Iterator[list[Any]]:
    for found in range(element.rows):
        number, line = next(lines, (0, ""))
        if not line:
            raise _cut_short(element, found)
        words, row, at = line.split(), [], 0
        try:
            for item in element.properties:
                size = int(words[at]) if item.size_code else 1
                at += bool(item.size_code)
                if not 0 <= size <= len(words) - at:
                    raise IndexError
                row.append([float(word) for word in words[at : at + size]])
                at += size
        except (ValueError, IndexError):
            raise ValueError(f"line {number}: {line.strip()[:60]!r} is no {element.name}") from None
        yield row


def _binary(body: bytes, start: int, element: _Element, order: str) -> tuple[_Table, int]:
    """An element's table, and where it ends."""
    at = start

    def take(code: str, count: int) -> tuple[Any, ...]:
        nonlocal at
        values = struct.unpack_from(f"{order}{count}{code}", body, at)
        at += count * struct.calcsize(order + code)
        return values

    def rows(count: int) -> Iterator[list[Any]]:
        for found in range(count):
            try:
                yield [
                    take(item.code, take(item.size_code, 1)[0] if item.size_code else 1)
                    for item in element.properties
                ]
            except struct.error:
                raise _cut_short(element, found) from None

    for first in rows(min(element.rows, 1)):
        end = start + element.rows * (at - start)
        if end <= len(body) and (table := _uniform(body[start:end], element, order, first)):
            return table, end
    at = start
    return _table(element, rows(element.rows)), at


def _uniform(body: bytes, element: _Element, order: str, first: list[Any]) -> _Table | None:
    """The table at once, if every row's lists are as long as those of the `first`."""
    layout: list[Any] = []
    for i, (item, values) in enumerate(zip(element.properties, first, strict=True)):
        layout += [(f"size{i}", order + item.size_code)] if item.size_code else []
        layout.append((f"items{i}", order + item.code, (len(values),)))
    rows, table = np.frombuffer(body, np.dtype(layout)), {}
    for i, item in enumerate(element.properties):
        items: Any = rows[f"items{i}"].ravel()
        if item.size_code and (rows[f"size{i}"] != len(first[i])).any():
            return None
        table[item.name] = (rows[f"size{i}"], items) if item.size_code else items
    return table
