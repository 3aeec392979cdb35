"""What compiled code can ask of a world. Points are finite, and z is 0 in a planar world."""

from __future__ import annotations

import math

import numpy as np

from gusto_planner.compiled import IndexVector, Matrix, Vector, inner, leaf
from gusto_planner.world.cells import DEEPEST, is_free_run, nearest_run, run_measure
from gusto_planner.world.geometry import CLOUD, FIRST_PIECE, GRID, KIND, Geometry
from gusto_planner.world.picks import DISTANCE, MOST_PICKS, NORMAL, PICK_COLUMNS, PIECE, POINT, put
from gusto_planner.world.scatter import nearest_scattered, scatter_measure
from gusto_planner.world.solids import (
    LEGS,
    ORDER,
    leg_at,
    nearest_solid,
    solid_distance,
    solid_measure,
)
from gusto_planner.world.tree import backtrack, root, span, square_gap
from gusto_planner.world.triples import apart, place_of

# A search reaches at least this far, so that it finds what the point is in or on.
_LEAST_REACH = 1e-9
_SKIN = 3.0
"""How much further than it must a Verlet list looks, in reaches: longer lists, but fewer."""


@leaf
def distance_at(g: Geometry, x: float, y: float, z: float, time: float, limit: float) -> float:
    """The signed distance to the nearest thing, or `limit` if that is less."""
    return nearest_piece(g, x, y, z, time, limit)[0]


@leaf
def nearest_piece(
    g: Geometry, x: float, y: float, z: float, time: float, limit: float
) -> tuple[float, int]:
    """The signed distance to the nearest piece and its number, or `limit` and -1."""
    best = max(limit, _LEAST_REACH)
    best, chosen = nearest_solid(g.solids, g.boxes, g.paths, g.first_room, x, y, z, time, best)
    if best <= 0 and g.first_room < len(g.solids):
        away, room = _nearest_room(g.solids, g.paths, g.first_room, x, y, z)
        if -away < best:
            best, chosen = -away, room
    for i in range(len(g.fields)):
        best, piece = _nearest_in_field(g, i, x, y, z, best, DEEPEST, g.paths[:0])
        if piece >= 0:
            chosen = piece
    return (best, chosen) if best < limit else (limit, -1)


@leaf
def measure_piece(
    g: Geometry, piece: int, x: float, y: float, z: float, time: float
) -> tuple[float, float, float, float]:
    """The signed distance to one piece, and its gradient, a unit vector."""
    if piece < len(g.solids):
        distance, nx, ny, nz = solid_measure(g.solids, g.paths, piece, x, y, z, time)
        return (distance, nx, ny, nz) if piece < g.first_room else (-distance, -nx, -ny, -nz)
    field = g.fields[_field_of(g.fields, piece)]
    piece -= int(field[FIRST_PIECE])
    if field[KIND] == GRID:
        return run_measure(field, g.runs, piece, x, y)
    return scatter_measure(field, g.balls if field[KIND] == CLOUD else g.triangles, piece, x, y, z)


@leaf
def piece_velocity(g: Geometry, piece: int, time: float) -> tuple[float, float, float]:
    """The velocity of a piece. At a corner of its path, the one with which it leaves."""
    if piece >= g.first_wall or not g.solids[piece, LEGS]:
        return 0.0, 0.0, 0.0
    leg = leg_at(g.solids, g.paths, piece, time)
    return g.paths[leg, 4], g.paths[leg, 5], g.paths[leg, 6]


@leaf
def is_way_back(g: Geometry, piece: int) -> bool:
    """Whether a piece stands for free space to return to: a keep-in box, or a grid's free cells."""
    if piece < len(g.solids):
        return piece >= g.first_room
    field = g.fields[_field_of(g.fields, piece)]
    return field[KIND] == GRID and is_free_run(field, g.runs, piece - int(field[FIRST_PIECE]))


@leaf
def least_between(first: float, second: float, length: float) -> float:
    """A lower bound on the distance along a segment, from the distances at its two ends.

    Each end has an empty ball around it. The bound is the radius of their union's waist.
    """
    foot = (first * first - second * second + length * length) / (2 * length + 1e-300)
    if not 0 < foot < length:
        return min(first, second)
    if first + second < length:
        return min((first + second - length) / 2, first, second)
    return min(math.sqrt(max(first * first - foot * foot, 0.0)), first, second)


@leaf
def most_picks(g: Geometry) -> int:
    """The rows that `near_point` may need."""
    return g.first_room + MOST_PICKS * len(g.fields)


@leaf
def near_point(
    g: Geometry, x: float, y: float, z: float, time: float, reach: float, picks: Matrix
) -> int:
    """Write the pieces closer than `reach`, which is above zero, to `picks`, and count them."""
    count = _list_solids(g.solids, g.boxes, g.paths, g.first_room, x, y, z, time, reach, picks)
    for i in range(count):
        piece = int(picks[i, PIECE])
        put(picks[i], piece, solid_measure(g.solids, g.paths, piece, x, y, z, time))
    return _complete(g, x, y, z, time, reach, picks, count)


@leaf
def _complete(
    g: Geometry, x: float, y: float, z: float, time: float, reach: float, picks: Matrix, count: int
) -> int:
    """To `count` picks of solids, add the fields'. Outside the zones, a room replaces the walls."""
    outside = False
    for i in range(count):
        outside |= picks[i, PIECE] >= g.first_wall and picks[i, DISTANCE] <= 0
    if outside:
        found, count = count, 0
        for i in range(found):
            if picks[i, PIECE] < g.first_wall:
                for column in range(PICK_COLUMNS):
                    picks[count, column] = picks[i, column]
                count += 1
        room = _nearest_room(g.solids, g.paths, g.first_room, x, y, z)[1]
        put(picks[count], room, measure_piece(g, room, x, y, z, time))
        count += 1
    for i in range(len(g.fields)):
        first = count
        while count - first < MOST_PICKS:
            piece = _nearest_in_field(g, i, x, y, z, reach, math.inf, picks[first:count])[1]
            if piece < 0:
                break
            put(picks[count], piece, measure_piece(g, piece, x, y, z, time))
            count += 1
            if is_way_back(g, piece):
                break
    return count


@inner
def near_pairs(
    g: Geometry, points: Matrix, times: Vector, reach: float
) -> tuple[IndexVector, IndexVector, Vector, Matrix]:
    """Point, piece, distance and normal of the pairs closer than `reach`, by piece and then point.

    A point that is not finite has no pairs.
    """
    size, count, done = points.shape[1], 0, 0
    picks = np.empty((most_picks(g) + 4 * len(points), PICK_COLUMNS))
    listed = np.empty((g.first_room, PICK_COLUMNS))
    while True:
        done, count = _near_path(
            g, points, times, max(reach, _LEAST_REACH), listed, picks, done, count
        )
        if done == len(points):
            break
        picks = doubled(picks)
    order = _by_piece(picks[:count], reach)
    point, piece = np.empty(len(order), np.intp), np.empty(len(order), np.intp)
    distance, normal = np.empty(len(order)), np.empty((len(order), size))
    for i in range(len(order)):
        row = order[i]
        point[i], piece[i], distance[i] = picks[row, POINT], picks[row, PIECE], picks[row, DISTANCE]
        for axis in range(size):
            normal[i, axis] = picks[row, NORMAL + axis]
    return point, piece, distance, normal


@leaf
def _near_path(
    g: Geometry, points: Matrix, times: Vector, reach: float,
    listed: Matrix, picks: Matrix, first: int, count: int,
) -> tuple[int, int]:  # fmt: skip
    """`near_point` from the `first` point on, while there is room after the `count` picks.

    Returns the next point, and the picks by then. Points along a path share a Verlet list of the
    solids around them. A listed solid is measured again only once the path may have come in reach.
    """
    length, travelled, listed_until, last, then = 0, 0.0, -math.inf, (0.0, 0.0, 0.0), 0.0
    for i in range(first, len(points)):
        (x, y, z), time = place_of(points, i), times[i]
        if count + most_picks(g) > len(picks):
            return i, count
        if not math.isfinite(x + y + z + time):
            continue
        travelled += apart(last, (x, y, z)) + g.top_speed * abs(time - then)
        last, then, own, found, inside = (x, y, z), time, picks[count:], 0, False
        if not travelled < listed_until:
            travelled, listed_until = 0.0, _SKIN * reach
            length = _list_solids(
                g.solids,
                g.boxes,
                g.paths,
                g.first_room,
                x,
                y,
                z,
                time,
                reach + listed_until,
                listed,
            )
        for row in range(length):
            if listed[row, DISTANCE] - travelled < reach:
                piece = int(listed[row, PIECE])
                distance = solid_distance(g.solids, g.paths, piece, x, y, z, time)
                listed[row, DISTANCE], inside = distance + travelled, inside or distance <= 0
                if distance < reach:
                    put(own[found], piece, solid_measure(g.solids, g.paths, piece, x, y, z, time))
                    found += 1
        if inside or len(g.fields):
            found = _complete(g, x, y, z, time, reach, own, found)
        for row in range(found):
            own[row, POINT] = i
        count += found
    return len(points), count


@inner
def doubled(table: Matrix) -> Matrix:
    """A copy of a table with room for as many rows again."""
    larger = np.empty((2 * len(table), table.shape[1]))
    for i in range(len(table)):
        for j in range(table.shape[1]):
            larger[i, j] = table[i, j]
    return larger


@inner
def _by_piece(picks: Matrix, reach: float) -> IndexVector:
    """The rows closer than `reach`, in a stable order by piece: a radix sort, a byte at a time."""
    order, other = np.empty(len(picks), np.intp), np.empty(len(picks), np.intp)
    starts, count, largest, shift = np.empty(257, np.intp), 0, 0, 0
    for row in range(len(picks)):
        if picks[row, DISTANCE] < reach:
            order[count], largest = row, max(largest, int(picks[row, PIECE]))
            count += 1
    while largest >> shift:
        for digit in range(257):
            starts[digit] = 0
        for i in range(count):
            starts[(int(picks[order[i], PIECE]) >> shift & 255) + 1] += 1
        for digit in range(256):
            starts[digit + 1] += starts[digit]
        for i in range(count):
            digit = int(picks[order[i], PIECE]) >> shift & 255
            other[starts[digit]] = order[i]
            starts[digit] += 1
        order, other, shift = other, order, shift + 8
    return order[:count]


@leaf
def _list_solids(
    solids: Matrix, boxes: Matrix, paths: Matrix, total: int,
    x: float, y: float, z: float, time: float, reach: float, picks: Matrix,
) -> int:  # fmt: skip
    """Write the piece and the distance of each solid within reach, and count them."""
    leaves, count, (node, trail) = len(boxes) // 4, 0, root(total)
    while node:
        if square_gap(boxes, node, x, y, z) > reach * reach:
            node, trail = backtrack(node, trail)
        elif node < leaves:
            node, trail = 2 * node, 2 * trail + 1
        else:
            first, end = span(node, leaves, total)
            for place in range(first, end):
                piece = int(solids[place, ORDER])
                distance = solid_distance(solids, paths, piece, x, y, z, time)
                picks[count, PIECE], picks[count, DISTANCE] = piece, distance
                count += distance < reach
            node, trail = backtrack(node, trail)
    return count


@leaf
def _nearest_room(
    solids: Matrix, paths: Matrix, first: int, x: float, y: float, z: float
) -> tuple[float, int]:
    best, chosen = math.inf, first
    for room in range(first, len(solids)):
        distance = solid_distance(solids, paths, room, x, y, z, 0.0)
        if distance < best:
            best, chosen = distance, room
    return best, chosen


@leaf
def _field_of(fields: Matrix, piece: int) -> int:
    i = len(fields) - 1
    while fields[i, FIRST_PIECE] > piece:
        i -= 1
    return i


@leaf
def _nearest_in_field(
    g: Geometry, i: int, x: float, y: float, z: float, best: float, deepest: float, picks: Matrix
) -> tuple[float, int]:
    field = g.fields[i]
    if field[KIND] == GRID:
        best, piece = nearest_run(field, g.runs, x, y, best, deepest, picks)
    else:
        rows = g.balls if field[KIND] == CLOUD else g.triangles
        best, piece = nearest_scattered(field, rows, x, y, z, best, picks)
    return best, piece + int(field[FIRST_PIECE]) if piece >= 0 else -1
