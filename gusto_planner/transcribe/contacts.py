"""Where a path comes near obstacles: at samples, and at each closest approach.

The distance to a convex piece is convex, so its tangent plane never overstates it. Samples alone
would let the path sag into a corner between them. So the instants at which the distance has a local
minimum, the *touches*, are found on the continuous path and get a constraint of their own.
"""

from __future__ import annotations

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gusto_planner.compiled import IndexMatrix, Matrix, Tensor3, Vector, inline, inner, leaf
from gusto_planner.transcribe.curves import SAMPLES, evaluate, hermite, locate
from gusto_planner.transcribe.margins import Margins, needed_room
from gusto_planner.world.geometry import Geometry
from gusto_planner.world.queries import is_way_back, measure_piece, near_pairs, piece_velocity
from gusto_planner.world.triples import dot, triple_at

LEAST_SIZE = 0.02
"""Even a point is treated as this share of the path's length in size, when looking round it."""
_LOOK_AROUND = 1.5
"""Pieces within this many sizes of the robot's surface count, since a step may move that far."""
_LOOK_WHILE_SLIDING = 0.3
"""The same for the samples of a shot. Its steps are short, and a sample that slides far from its
piece would only get in their way."""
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


_FIELDS = [
    ("place", "f8"), ("sphere", "i8"), ("piece", "i8"), ("gap", "f8"), ("normal", "f8", 3),
    ("center", "f8", 3), ("heading", "f8", 3), ("bend", "f8", 3), ("drift", "f8", 3),
    ("time", "f8"), ("weights", "f8", 4), ("touch", "?"), ("through", "?"),
]  # fmt: skip
CONTACT = np.dtype((np.record, np.dtype(_FIELDS, align=True)))
"""A pair of a sphere of the body, at a `place` along the path, and a convex piece of the world.

`gap` is the room beyond what is needed, and `normal` the direction in which it grows. The sphere's
`center` has the derivatives `heading` and `bend` by `place`, relative to the piece, whose velocity
is `drift`. `weights` turns the stage's curves into the point that is held off. At some touches the
path goes `through` the piece. Vectors have three numbers, also in the plane.
"""
Contact = Any
Contacts = Annotated[NDArray[Any], np.dtype(_FIELDS, align=True), 1]
"""Samples come first, by piece, sphere and place; and then the touches."""


@inner
def find_contacts(
    world: Geometry, body: Body, curves: Tensor3, margins: Margins, length: float, sliding: bool
) -> tuple[Contacts, float]:
    """The contacts of a path of about `length` metres, and its top pace in metres an interval."""
    samples, (spheres, dimension) = len(curves) * SAMPLES + 1, body.columns.shape
    points, times = np.empty((spheres * samples, dimension)), np.empty(spheres * samples)
    pace = _sample_path(body, curves, world.top_speed, points, times)
    size, stride = 0.0, pace / SAMPLES
    for radius in body.radii:
        size = max(size, radius + margins.clearance)
    ahead = max((_LOOK_WHILE_SLIDING if sliding else _LOOK_AROUND) * size, LEAST_SIZE * length)
    reach = size + margins.extra + max(ahead, 2 * stride)
    point, piece, distance, normal = near_pairs(world, points, times, reach)
    room = np.full(samples, np.inf)
    for i in range(len(point)):
        sphere, sample = divmod(point[i], samples)
        room[sample] = min(room[sample], distance[i] - body.radii[sphere])
    needed = needed_room(margins, room, points, _CORNER_RADIUS * length / (samples - 1) - size)

    # A field reports only its nearest pieces, and a touch needs the samples on both sides.
    widened = size + stride if len(world.fields) else -np.inf
    contacts = np.empty((6 if len(world.fields) else 2) * len(point), CONTACT)
    pairs = point, piece, distance, normal
    sampled = _write_samples(world, body, curves, pairs, needed, widened, contacts)
    count = _write_touches(world, body, curves, needed, pace, contacts, sampled)
    kept = _keep_near(contacts, count, ahead if sliding else np.inf, len(curves))
    return contacts[:kept], pace


@leaf
def _sample_path(
    body: Body, curves: Tensor3, top_speed: float, points: Matrix, times: Vector
) -> float:
    """Write each sphere's centre at each sample, and the times. Returns the top relative pace."""
    samples, (spheres, dimension) = len(curves) * SAMPLES + 1, body.columns.shape
    fastest = longest = 0.0
    for sample in range(samples):
        stage, fraction = locate(sample / SAMPLES, len(curves))
        value, rate, _ = hermite(fraction)
        time = evaluate(curves, stage, body.time_column, value)
        longest = max(longest, evaluate(curves, stage, body.time_column, rate))
        for sphere in range(spheres):
            point, square = np.uintp(sphere * samples + sample), 0.0
            times[point] = time
            for axis in range(dimension):
                points[point, axis] = evaluate(curves, stage, body.columns[sphere, axis], value)
                square += evaluate(curves, stage, body.columns[sphere, axis], rate) ** 2
            fastest = max(fastest, square)
    return float(np.sqrt(fastest)) + top_speed * longest


@leaf
def _write_samples(
    world: Geometry,
    body: Body,
    curves: Tensor3,
    pairs: tuple[Any, Any, Vector, Matrix],
    needed: Vector,
    widened: float,
    contacts: Contacts,
) -> int:
    """A contact for each of `near_pairs`, and on both sides of one nearer than `widened`."""
    (point, piece, distance, normal), samples = pairs, len(needed)
    count, last_piece, last_point = 0, -1, -1
    for i in range(len(point)):
        sphere, middle = divmod(point[i], samples)
        side = int(distance[i] < widened and not is_way_back(world, piece[i]))
        for sample in range(max(middle - side, 0), min(middle + side + 1, samples)):
            if piece[i] == last_piece and sphere * samples + sample <= last_point:
                continue
            last_piece, last_point = piece[i], sphere * samples + sample
            contact, count = contacts[count], count + 1
            contact.sphere, contact.piece = sphere, piece[i]
            _place(world, body, curves, contact, sample / SAMPLES)
            if sample == middle:
                contact.gap = distance[i]
                for axis in range(normal.shape[1]):
                    contact.normal[axis] = normal[i, axis]
            else:
                _measure(world, contact)
            contact.gap -= body.radii[sphere] + needed[sample]
    return count


@leaf
def _write_touches(
    world: Geometry,
    body: Body,
    curves: Tensor3,
    needed: Vector,
    pace: float,
    contacts: Contacts,
    sampled: int,
) -> int:
    """Add the touches after the `sampled` contacts, and count all."""
    count = sampled
    for i in range(sampled - 1):
        early, late = contacts[i], contacts[i + 1]
        if _brackets_a_touch(early, late, len(curves), pace) and not is_way_back(world, late.piece):
            touch, count = contacts[count], count + 1
            floor = body.radii[early.sphere] + needed[round(late.place * SAMPLES)]
            _find_touch(world, body, curves, early, late, touch, floor, pace)
            touch.touch = True
            touch.through = along(early.normal, late.normal) < _OPPOSED or touch.gap < -floor
    return count


@leaf
def _keep_near(contacts: Contacts, count: int, ahead: float, stages: int) -> int:
    """Move the touches, and the samples with a gap below `ahead`, to the front. Counts them."""
    kept = 0
    for i in range(count):
        if contacts[i].touch or contacts[i].gap < ahead:
            contacts[kept] = contacts[i]
            _allow_for_sag(contacts[kept], stages)
            kept += 1
    return kept


@inline
def along(first: Vector, second: Vector) -> float:
    """The scalar product of two of a contact's vectors."""
    return dot(triple_at(first, 0), triple_at(second, 0))


@inline
def _place(world: Geometry, body: Body, curves: Tensor3, contact: Contact, place: float) -> None:
    """Put a contact, whose sphere and piece are set, at a place along the path."""
    stage, fraction = locate(place, len(curves))
    value, rate, bend = hermite(fraction)
    contact.place, contact.time = place, evaluate(curves, stage, body.time_column, value)
    contact.touch = contact.through = False
    velocity, duration = (0.0, 0.0, 0.0), 0.0
    if world.top_speed > 0:
        velocity = piece_velocity(world, contact.piece, contact.time)
        duration = evaluate(curves, stage, body.time_column, rate)
    for axis in range(3):
        center = heading = second = 0.0
        if axis < body.columns.shape[1]:
            column = body.columns[np.uintp(contact.sphere), axis]
            center = evaluate(curves, stage, column, value)
            heading = evaluate(curves, stage, column, rate) - velocity[axis] * duration
            second = evaluate(curves, stage, column, bend)
        contact.center[axis], contact.heading[axis], contact.bend[axis] = center, heading, second
        contact.normal[axis], contact.drift[axis] = 0.0, velocity[axis]
    for k in range(4):
        contact.weights[k] = value[k]


@inline
def _measure(world: Geometry, contact: Contact) -> None:
    """Set a contact's normal, and its gap to the bare distance."""
    (x, y, z), normal = triple_at(contact.center, 0), contact.normal
    contact.gap, normal[0], normal[1], normal[2] = measure_piece(
        world, contact.piece, x, y, z, contact.time
    )


@inline
def _slope(contact: Contact, stages: int, pace: float) -> float:
    """The rate of a gap by `place`. At rest, the start counts as leaving and the end as closing."""
    slope = along(contact.normal, contact.heading)
    if 0 < contact.place < stages or abs(slope) > _AT_REST * pace:
        return slope
    return 1.0 if contact.place == 0 else -1.0


@inline
def _brackets_a_touch(early: Contact, late: Contact, stages: int, pace: float) -> bool:
    return bool(
        early.piece == late.piece
        and early.sphere == late.sphere
        and late.place == early.place + 1 / SAMPLES
        and late.gap < 2 * pace / SAMPLES
        and _slope(early, stages, pace) < 0 <= _slope(late, stages, pace)
        # On a flat face the moved samples are enough, but next to the ends, which are not moved.
        and (along(early.normal, late.normal) < _FLAT or early.place == 0 or late.place == stages)
    )


@leaf
def _find_touch(
    world: Geometry,
    body: Body,
    curves: Tensor3,
    early: Contact,
    late: Contact,
    touch: Contact,
    floor: float,
    pace: float,
) -> None:
    """The closest approach between two contacts, by false position on the slope."""
    touch.sphere, touch.piece = early.sphere, early.piece
    low, falling = early.place, _slope(early, len(curves), pace)
    high, rising = late.place, _slope(late, len(curves), pace)
    for _ in range(_REFINEMENTS):
        bend = (rising - falling) / (high - low + 1e-300)
        place = low - falling / bend
        if not low <= place <= high:
            place = low
        _place(world, body, curves, touch, place)
        _measure(world, touch)
        touch.gap -= floor
        now = along(touch.normal, touch.heading)
        if now < 0:
            chord = (now - falling) / (place - low + 1e-300)
            low, falling, rising = place, now, rising / 2
        else:
            chord = (rising - now) / (high - place + 1e-300)
            high, rising, falling = place, now, falling / 2
        # The least distance is about now² / (2 bend) below this one. Where a face rounds off, the
        # slope is far from linear, and the gentler side is believed.
        allowed = _TOUCH_TOLERANCE + _TOUCH_SHARE * max(touch.gap, 0.0)
        if now * now <= 2 * allowed * min(bend, abs(chord)) + 1e-16:
            break


@inline
def _allow_for_sag(contact: Contact, stages: int) -> None:
    """Move a sample's point by as much as a path that bends away sags towards a face."""
    bend = along(contact.normal, contact.bend)
    if bend > 0 and 0 < contact.place < stages and not contact.touch:
        contact.gap -= _SAG * bend
        second = hermite(locate(contact.place, stages)[1])[2]
        for k in range(4):
            contact.weights[k] -= _SAG * second[k]
