"""Contacts as constraints: their first and second derivatives, and their multipliers.

Rows are in units of the path's `length`. `size` is about the radius on which a sphere's centre
rounds a corner.
"""

from __future__ import annotations

import numpy as np

from gusto_planner.compiled import Matrix, Tensor3, Vector, inline, kernel, leaf
from gusto_planner.transcribe.contacts import Body, Contact, Contacts, along
from gusto_planner.transcribe.curves import (
    Curves,
    Weights,
    add_derivative,
    add_load,
    add_outer,
    hermite,
    locate,
    weights_of,
)
from gusto_planner.transcribe.linearization import Rows, long_dot
from gusto_planner.world.geometry import Geometry
from gusto_planner.world.queries import measure_piece
from gusto_planner.world.triples import Triple, dot, scaled, triple_at

_NEGLIGIBLE = 1e-4
"""A multiplier below this share of the largest is not carried over."""
_ALIKE = 0.3
"""The least cosine between the normals of a contact and of the one that takes over from it."""
_TOUCH_REACH = 1.5
"""A touch takes over in preference to a sample that is up to this many intervals nearer."""
_NUDGE = 1e-4
"""The step, in sizes, of the differences that give a piece's curvature."""
_JUMP = 0.01
"""A normal that changes by more in one nudge jumps, as inside a box: that is no curvature."""
_LEAST_ROUNDING, _LEAST_SHARPNESS = 0.1, 1e-4
"""A touch counts as this sharp at least: against its piece's rounding, and the length / count²."""


@inline
def _add_move(
    curves: Curves,
    body: Body,
    contact: Contact,
    weights: Weights,
    direction: Triple,
    gradient: Vector,
) -> None:
    """Add the derivative of a point of a contact's path, relative to its piece, in a direction."""
    stage, dimension = locate(contact.place, len(curves.value))[0], body.columns.shape[1]
    delay = -dot(direction, triple_at(contact.drift, 0))
    for axis in range(dimension + 1):
        column = body.columns[contact.sphere, axis] if axis < dimension else body.time_column
        factor = direction[axis] if axis < dimension else delay
        add_derivative(curves, stage, column, weights, factor, gradient)


@leaf
def write_contact_rows(
    curves: Curves, body: Body, contacts: Contacts, length: float, rows: Rows
) -> None:
    """Fill the last of `rows` with `-gap <= 0` for each contact."""
    for i in range(len(contacts)):
        contact, row = contacts[i], len(rows.stage) - len(contacts) + i
        rows.stage[row] = locate(contact.place, len(curves.value))[0]
        rows.value[row] = -contact.gap / length
        inward = scaled(triple_at(contact.normal, 0), -1 / length)
        _add_move(curves, body, contact, weights_of(contact.weights), inward, rows.gradient[row])


@kernel
def carry_multipliers(
    old: Contacts, multipliers: Vector, new: Contacts, length: float, faceted: bool
) -> Vector:
    """Move the contacts' multipliers, which come last, each to the contact that takes over."""
    first, largest = len(multipliers) - len(old), 0.0
    carried = np.zeros(first + len(new))
    for row in range(first):
        carried[row] = multipliers[row]
    for row in range(first, len(multipliers)):
        largest = max(largest, multipliers[row])
    for i in range(len(old)):
        if multipliers[first + i] > _NEGLIGIBLE * largest:
            heir = _heir(old[i], new, length, faceted)
            if heir >= 0:
                carried[first + heir] += multipliers[first + i]
    return carried


@leaf
def _heir(old: Contact, new: Contacts, length: float, faceted: bool) -> int:
    heir, nearest = -1, np.inf
    for j in range(len(new)):
        if (faceted or new[j].piece == old.piece) and new[j].sphere == old.sphere:
            apart = abs(old.place - new[j].place) - _TOUCH_REACH * new[j].touch
            acts = apart < nearest and new[j].gap < length
            if acts and along(old.normal, new[j].normal) > _ALIKE:
                heir, nearest = j, apart
    return heir


@leaf
def _write_moves(
    curves: Curves, body: Body, contact: Contact, weights: Weights, moves: Matrix
) -> None:
    """Write the derivative of a point of a contact's path along each axis."""
    moves.fill(0.0)
    for axis in range(3):
        direction = 1.0 * (axis == 0), 1.0 * (axis == 1), 1.0 * (axis == 2)
        _add_move(curves, body, contact, weights, direction, moves[axis])


@kernel
def largest_swing(
    curves: Curves, body: Body, contacts: Contacts, multipliers: Vector, step: Matrix
) -> float:
    """The farthest that a step moves an active touch across the path, in metres."""
    flat, size, largest = step.reshape(step.size), step.shape[1], 0.0
    moves, shift, first = np.empty((3, 2 * size)), np.empty(3), len(multipliers) - len(contacts)
    for i in range(len(contacts)):
        if multipliers[first + i] > 0 and contacts[i].touch:
            contact, stage = contacts[i], locate(contacts[i].place, len(step) - 1)[0]
            _write_moves(curves, body, contact, weights_of(contact.weights), moves)
            for axis in range(3):
                shift[axis] = long_dot(moves[axis], flat[stage * size :])
            heading = contact.heading
            forward = along(shift, heading) ** 2 / (along(heading, heading) + 1e-300)
            largest = max(largest, along(shift, shift) - forward)
    return np.sqrt(largest)


@kernel
def add_contact_curvature(
    world: Geometry,
    curves: Curves,
    body: Body,
    contacts: Contacts,
    multipliers: Vector,
    length: float,
    size: float,
    hessian: Tensor3,
    loads: Tensor3,
) -> None:
    """Add the active contacts' part of each stage's Hessian, and their pull on the curves.

    A touch is the least distance over time, `min d(q(s))`. With `C = ∇²d` and `J = ∂q/∂δ`, its
    Hessian is `JᵀCJ - wwᵀ / d''`, where `w = JᵀCq' + J'ᵀn` says how its instant moves.
    """
    work, shape = np.empty((7, hessian.shape[1])), np.empty((5, 3))
    for i in range(len(contacts)):
        force = multipliers[len(multipliers) - len(contacts) + i] / length
        if force != 0:
            _shape(world, contacts[i], _NUDGE * size, body.columns.shape[1], shape[3], shape[:3])
            _add_curvature(curves, body, contacts[i], force, length, shape, work, hessian, loads)


@leaf
def _add_curvature(
    curves: Curves,
    body: Body,
    contact: Contact,
    force: float,
    length: float,
    shape: Matrix,
    work: Matrix,
    hessian: Tensor3,
    loads: Tensor3,
) -> None:
    """`shape` holds the rows of C and then the normal; its last row, and `work`, are scratch."""
    count, normal, swing = len(hessian), shape[3], shape[4]
    (stage, fraction), moves, rates, mixed = (
        locate(contact.place, count),
        work[:3],
        work[3:6],
        work[6],
    )
    value, rate, _ = hermite(fraction)
    _write_moves(curves, body, contact, value, moves)
    for axis in range(body.columns.shape[1]):
        pull, column = -force * contact.normal[axis], body.columns[contact.sphere, axis]
        add_load(loads, stage, column, weights_of(contact.weights), pull)
        mixed.fill(0.0)
        _add_mix(moves, shape[axis], 1.0, mixed)
        add_outer(hessian[stage], moves[axis], mixed, -force)
    if contact.place < count:
        for axis in range(3):
            swing[axis] = along(shape[axis], contact.heading)
        pressed, rounding = 1.0 * contact.touch, along(swing, contact.heading)
        least = _LEAST_ROUNDING * rounding + _LEAST_SHARPNESS * length / count**2
        sharpness = max(rounding + pressed * along(normal, contact.bend), least)
        _write_moves(curves, body, contact, rate, rates)
        mixed.fill(0.0)
        _add_mix(moves, swing, 1.0, mixed)
        _add_mix(rates, normal, pressed, mixed)
        add_outer(hessian[stage], mixed, mixed, force / sharpness)


@leaf
def _add_mix(moves: Matrix, direction: Vector, factor: float, mixed: Vector) -> None:
    for j in range(len(mixed)):
        own = moves[0, j], moves[1, j], moves[2, j]
        mixed[j] += factor * dot(own, triple_at(direction, 0))


@leaf
def _shape(
    world: Geometry, contact: Contact, nudge: float, dimension: int, normal: Vector, bend: Matrix
) -> None:
    """Write the gradient and, by differences, the Hessian of the distance to a contact's piece."""
    x, y, z = triple_at(contact.center, 0)
    smooth = True
    bend.fill(0.0)
    for axis in range(-1, dimension):
        at = x + nudge * (axis == 0), y + nudge * (axis == 1), z + nudge * (axis == 2)
        found = measure_piece(world, contact.piece, at[0], at[1], at[2], contact.time)
        for other in range(3):
            if axis < 0:
                normal[other] = found[1 + other]
                continue
            change = found[1 + other] - normal[other]
            smooth &= abs(change) < _JUMP
            bend[axis, other] += change / (2 * nudge)
            bend[other, axis] += change / (2 * nudge)
    if not smooth:
        bend.fill(0.0)
