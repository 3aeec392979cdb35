"""Where a path comes near obstacles: at samples, and at each closest approach.

The distance to a convex piece is convex, so its tangent plane never overstates it. Samples alone
would let the path sag into a corner between them. So the instants at which the distance has a local
minimum, the *touches*, are found on the continuous path and get a constraint of their own.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gusto_planner.compiled import (
    Flags,
    IndexMatrix,
    IndexVector,
    Matrix,
    Tensor3,
    Vector,
    inner,
    leaf,
)
from gusto_planner.transcribe.curves import SAMPLES, evaluate, hermite, locate
from gusto_planner.transcribe.linearization import dot
from gusto_planner.transcribe.margins import Margins, needed_room
from gusto_planner.world.geometry import Geometry
from gusto_planner.world.queries import is_way_back, measure_piece, near_pairs, piece_velocity

LEAST_SIZE = 0.02
"""Even a point is treated as this share of the path's length in size, when looking round it."""
_LOOK_AROUND = 1.5
"""Pieces within this many sizes of the robot's surface count, since a step may move that far."""
_CORNER_RADIUS = 0.1
"""A corner has no one normal, so a point passes it as a ball of this share of a stride would."""
_SAG = 1 / (8 * SAMPLES**2)
"""A path sags between samples by an eighth of its second difference."""
_AT_REST = 1e-4
"""At an end, a slope below this share of the top pace is only round-off."""
_FLAT = 1 - 1e-12
_OPPOSED = -0.5
"""Cosines between the normals on both sides of a touch: one face, and two sides of a piece."""
_REFINEMENTS = 6
_TOUCH_TOLERANCE, _TOUCH_SHARE = 1e-5, 0.05
"""The least distance of a touch is found to these metres, plus this share of its gap."""


class Body(NamedTuple):
    """The robot's spheres: their radii, and which curves hold their centres and the time."""

    radii: Vector
    columns: IndexMatrix
    time_column: int


class Contacts(NamedTuple):
    """Pairs of a sphere of the body, at a `place` along the path, and a convex piece of the world.

    `gap` is the room beyond what is needed, and `normal` the direction in which it grows. `motion`
    holds the sphere's centre, its first and second derivatives by `place` relative to the piece,
    and the piece's velocity. `weights` turns the stage's curves into the point that is held off.
    Vectors have three numbers, also in the plane. Samples come first, by piece, sphere and place.
    """

    place: Vector
    sphere: IndexVector
    piece: IndexVector
    gap: Vector
    normal: Matrix
    motion: Tensor3
    time: Vector
    weights: Matrix
    touch: Flags


@inner
def find_contacts(
    world: Geometry, body: Body, curves: Tensor3, margins: Margins, length: float
) -> tuple[Contacts, Flags, float]:
    """The contacts of a path of about `length` metres, which touches go through their pieces, and
    the top pace, in metres an interval.
    """
    samples = len(curves) * SAMPLES + 1
    points, times, pace = _sample_path(body, curves, world.top_speed)
    size, stride = 0.0, pace / SAMPLES
    for radius in body.radii:
        size = max(size, radius + margins.clearance)
    ahead = max(_LOOK_AROUND * size, LEAST_SIZE * length, 2 * stride)
    point, piece, distance, normal = near_pairs(world, points, times, size + margins.extra + ahead)
    room = np.full(samples, np.inf)
    for i in range(len(point)):
        sphere, sample = divmod(point[i], samples)
        room[sample] = min(room[sample], distance[i] - body.radii[sphere])
    needed = needed_room(margins, room, points, _CORNER_RADIUS * length / (samples - 1) - size)

    # A field reports only its nearest pieces, and a touch needs the samples on both sides.
    widened = len(world.fields) > 0
    contacts, count = blank_contacts((6 if widened else 2) * len(point)), 0
    last_piece = last_point = -1
    for i in range(len(point)):
        sphere, middle = divmod(point[i], samples)
        side = int(widened and distance[i] < size + stride and not is_way_back(world, piece[i]))
        for sample in range(max(middle - side, 0), min(middle + side + 1, samples)):
            if piece[i] == last_piece and sphere * samples + sample <= last_point:
                continue
            last_piece, last_point = piece[i], sphere * samples + sample
            contacts.sphere[count], contacts.piece[count] = sphere, piece[i]
            _place(world, body, curves, contacts, count, sample / SAMPLES)
            if sample == middle:
                contacts.gap[count] = distance[i]
                for axis in range(normal.shape[1]):
                    contacts.normal[count, axis] = normal[i, axis]
            else:
                _measure(world, contacts, count)
            contacts.gap[count] -= body.radii[sphere] + needed[sample]
            count += 1

    through, sampled = np.zeros(len(contacts.place), np.bool_), count
    for early in range(sampled - 1):
        if _brackets_a_touch(world, contacts, early, len(curves), pace):
            floor = body.radii[contacts.sphere[early]]
            floor += needed[round(contacts.place[early + 1] * SAMPLES)]
            _find_touch(world, body, curves, contacts, early, count, floor, pace)
            opposed = dot(contacts.normal[early], contacts.normal[early + 1]) < _OPPOSED
            through[count] = opposed or contacts.gap[count] < -floor
            count += 1
    for i in range(sampled):
        _allow_for_sag(contacts, i, len(curves))
    return _first(contacts, count), through[:count], pace


@inner
def _sample_path(body: Body, curves: Tensor3, top_speed: float) -> tuple[Matrix, Vector, float]:
    """Each sphere's centre at each sample, the times, and the top pace relative to the world."""
    samples, (spheres, dimension) = len(curves) * SAMPLES + 1, body.columns.shape
    points, times = np.empty((spheres * samples, dimension)), np.empty(spheres * samples)
    fastest = longest = 0.0
    for sample in range(samples):
        stage, fraction = locate(sample / SAMPLES, len(curves))
        value, rate, _ = hermite(fraction)
        longest = max(longest, evaluate(curves, stage, body.time_column, rate))
        for sphere in range(spheres):
            point, square = sphere * samples + sample, 0.0
            times[point] = evaluate(curves, stage, body.time_column, value)
            for axis in range(dimension):
                points[point, axis] = evaluate(curves, stage, body.columns[sphere, axis], value)
                square += evaluate(curves, stage, body.columns[sphere, axis], rate) ** 2
            fastest = max(fastest, square)
    return points, times, np.sqrt(fastest) + top_speed * longest


@inner
def blank_contacts(count: int) -> Contacts:
    """Room for some contacts."""
    return Contacts(
        np.empty(count), np.empty(count, np.intp), np.empty(count, np.intp), np.empty(count),
        np.empty((count, 3)), np.empty((count, 4, 3)), np.empty(count), np.empty((count, 4)),
        np.zeros(count, np.bool_),
    )  # fmt: skip


@inner
def _first(contacts: Contacts, n: int) -> Contacts:
    place, sphere, piece, gap, normal, motion, time, weights, touch = contacts
    return Contacts(
        place[:n], sphere[:n], piece[:n], gap[:n], normal[:n], motion[:n], time[:n], weights[:n],
        touch[:n],
    )  # fmt: skip


@leaf
def _place(
    world: Geometry, body: Body, curves: Tensor3, contacts: Contacts, i: int, place: float
) -> None:
    """Put a contact, whose sphere and piece are set, at a place along the path."""
    stage, fraction = locate(place, len(curves))
    (value, rate, bend), motion = hermite(fraction), contacts.motion[i]
    contacts.place[i], contacts.time[i] = place, evaluate(curves, stage, body.time_column, value)
    velocity, duration = (0.0, 0.0, 0.0), 0.0
    if world.top_speed > 0:
        velocity = piece_velocity(world, contacts.piece[i], contacts.time[i])
        duration = evaluate(curves, stage, body.time_column, rate)
    for axis in range(3):
        motion[0, axis] = motion[1, axis] = motion[2, axis] = contacts.normal[i, axis] = 0.0
        motion[3, axis] = velocity[axis]
        if axis < body.columns.shape[1]:
            column = body.columns[contacts.sphere[i], axis]
            motion[0, axis] = evaluate(curves, stage, column, value)
            motion[1, axis] = evaluate(curves, stage, column, rate) - velocity[axis] * duration
            motion[2, axis] = evaluate(curves, stage, column, bend)
    for k in range(4):
        contacts.weights[i, k] = value[k]


@leaf
def _measure(world: Geometry, contacts: Contacts, i: int) -> None:
    """Set a contact's normal, and its gap to the bare distance."""
    center, normal = contacts.motion[i, 0], contacts.normal[i]
    contacts.gap[i], normal[0], normal[1], normal[2] = measure_piece(
        world, contacts.piece[i], center[0], center[1], center[2], contacts.time[i]
    )


@leaf
def _slope(contacts: Contacts, i: int, count: int, pace: float) -> float:
    """The rate of a gap by `place`. At rest, the start counts as leaving and the end as closing."""
    slope, place = dot(contacts.normal[i], contacts.motion[i, 1]), contacts.place[i]
    if 0 < place < count or abs(slope) > _AT_REST * pace:
        return slope
    return 1.0 if place == 0 else -1.0


@leaf
def _brackets_a_touch(
    world: Geometry, contacts: Contacts, early: int, count: int, pace: float
) -> bool:
    late, place = early + 1, contacts.place
    return (
        contacts.piece[early] == contacts.piece[late]
        and contacts.sphere[early] == contacts.sphere[late]
        and place[late] == place[early] + 1 / SAMPLES
        and contacts.gap[late] < 2 * pace / SAMPLES
        and _slope(contacts, early, count, pace) < 0 <= _slope(contacts, late, count, pace)
        # On a flat face the moved samples are enough, but next to the ends, which are not moved.
        and (
            dot(contacts.normal[early], contacts.normal[late]) < _FLAT
            or place[early] == 0
            or place[late] == count
        )
        and not is_way_back(world, contacts.piece[early])
    )


@leaf
def _find_touch(
    world: Geometry,
    body: Body,
    curves: Tensor3,
    contacts: Contacts,
    early: int,
    touch: int,
    floor: float,
    pace: float,
) -> None:
    """The closest approach after the contact `early`, by false position on the slope."""
    contacts.sphere[touch], contacts.piece[touch] = contacts.sphere[early], contacts.piece[early]
    contacts.touch[touch] = True
    low, falling = contacts.place[early], _slope(contacts, early, len(curves), pace)
    high, rising = contacts.place[early + 1], _slope(contacts, early + 1, len(curves), pace)
    for _ in range(_REFINEMENTS):
        bend = (rising - falling) / (high - low + 1e-300)
        place = low - falling / bend
        if not low <= place <= high:
            place = low
        _place(world, body, curves, contacts, touch, place)
        _measure(world, contacts, touch)
        contacts.gap[touch] -= floor
        now = dot(contacts.normal[touch], contacts.motion[touch, 1])
        if now < 0:
            chord = (now - falling) / (place - low + 1e-300)
            low, falling, rising = place, now, rising / 2
        else:
            chord = (rising - now) / (high - place + 1e-300)
            high, rising, falling = place, now, falling / 2
        # The least distance is about now² / (2 bend) below this one. Where a face rounds off, the
        # slope is far from linear, and the gentler side is believed.
        allowed = _TOUCH_TOLERANCE + _TOUCH_SHARE * max(contacts.gap[touch], 0.0)
        if now * now <= 2 * allowed * min(bend, abs(chord)) + 1e-16:
            break


@leaf
def _allow_for_sag(contacts: Contacts, i: int, count: int) -> None:
    """Move the point that is held off by as much as a path that bends away sags towards a face."""
    bend = dot(contacts.normal[i], contacts.motion[i, 2])
    if bend > 0 and 0 < contacts.place[i] < count:
        contacts.gap[i] -= _SAG * bend
        second = hermite(locate(contacts.place[i], count)[1])[2]
        for k in range(4):
            contacts.weights[i, k] -= _SAG * second[k]
