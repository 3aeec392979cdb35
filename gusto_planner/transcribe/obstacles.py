"""Contacts as constraints: their first and second derivatives, and their multipliers.

Rows are in units of the path's `length`. `size` is about the radius on which a sphere's centre
rounds a corner.
"""

from __future__ import annotations

import numpy as np

from gusto_planner.compiled import Matrix, Tensor3, Vector, kernel, leaf
from gusto_planner.transcribe.contacts import Body, Contacts
from gusto_planner.transcribe.curves import (
    Curves,
    Weights,
    add_derivative,
    add_load,
    add_outer,
    hermite,
    locate,
    row_of,
)
from gusto_planner.transcribe.linearization import Rows, dot
from gusto_planner.world.geometry import Geometry
from gusto_planner.world.queries import measure_piece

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


@leaf
def _add_move(
    curves: Curves,
    body: Body,
    contacts: Contacts,
    i: int,
    weights: Weights,
    direction: Vector,
    factor: float,
    gradient: Vector,
) -> None:
    """Add the derivative of a point of a contact's path, relative to its piece, in a direction."""
    stage = locate(contacts.place[i], len(curves.value))[0]
    for axis in range(body.columns.shape[1]):
        column = body.columns[contacts.sphere[i], axis]
        add_derivative(curves, stage, column, weights, factor * direction[axis], gradient)
    delay = -factor * dot(direction, contacts.motion[i, 3])
    add_derivative(curves, stage, body.time_column, weights, delay, gradient)


@leaf
def write_contact_rows(
    curves: Curves, body: Body, contacts: Contacts, length: float, rows: Rows
) -> None:
    """Fill the last of `rows` with `-gap <= 0` for each contact."""
    first = len(rows.stage) - len(contacts.place)
    for i in range(len(contacts.place)):
        rows.stage[first + i] = locate(contacts.place[i], len(curves.value))[0]
        rows.value[first + i] = -contacts.gap[i] / length
        weights, gradient = row_of(contacts.weights, i), rows.gradient[first + i]
        _add_move(curves, body, contacts, i, weights, contacts.normal[i], -1 / length, gradient)


@kernel
def carry_multipliers(
    old: Contacts, multipliers: Vector, new: Contacts, length: float, faceted: bool
) -> Vector:
    """Move the contacts' multipliers, which come last, each to the contact that takes over."""
    first, largest = len(multipliers) - len(old.place), 0.0
    carried = np.zeros(first + len(new.place))
    for row in range(len(multipliers)):
        if row < first:
            carried[row] = multipliers[row]
        else:
            largest = max(largest, multipliers[row])
    for i in range(len(old.place)):
        if not multipliers[first + i] > _NEGLIGIBLE * largest:
            continue
        heir, nearest, piece, sphere = -1, np.inf, old.piece[i], old.sphere[i]
        for j in range(len(new.place)):
            if (faceted or new.piece[j] == piece) and new.sphere[j] == sphere:
                apart = abs(old.place[i] - new.place[j]) - _TOUCH_REACH * new.touch[j]
                acts = apart < nearest and new.gap[j] < length
                if acts and dot(old.normal[i], new.normal[j]) > _ALIKE:
                    heir, nearest = j, apart
        if heir >= 0:
            carried[first + heir] += multipliers[first + i]
    return carried


@kernel
def largest_swing(
    curves: Curves, body: Body, contacts: Contacts, multipliers: Vector, step: Matrix
) -> float:
    """The farthest that a step moves an active touch across the path, in metres."""
    flat, size, axes, largest = step.reshape(step.size), step.shape[1], np.eye(3), 0.0
    gradient, shift = np.empty(2 * size), np.empty(3)
    for i in range(len(multipliers)):
        if multipliers[i] > 0 and contacts.touch[i]:
            stage, weights = (
                locate(contacts.place[i], len(step) - 1)[0],
                row_of(contacts.weights, i),
            )
            for axis in range(3):
                gradient.fill(0.0)
                _add_move(curves, body, contacts, i, weights, axes[axis], 1.0, gradient)
                shift[axis] = dot(gradient, flat[stage * size :])
            heading = contacts.motion[i, 1]
            along = dot(shift, heading) ** 2 / (dot(heading, heading) + 1e-300)
            largest = max(largest, dot(shift, shift) - along)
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
    count, axes, work = len(hessian), np.eye(3), np.empty((2, hessian.shape[1]))
    normal, bend, swing, left, right = np.empty(3), np.empty((3, 3)), np.empty(3), work[0], work[1]
    for i in range(len(multipliers)):
        if multipliers[i] == 0:
            continue
        (stage, fraction), force = locate(contacts.place[i], count), multipliers[i] / length
        (value, rate, _), motion = hermite(fraction), contacts.motion[i]
        _shape(world, contacts, i, _NUDGE * size, body.columns.shape[1], normal, bend)
        for axis in range(body.columns.shape[1]):
            pull, column = -force * contacts.normal[i, axis], body.columns[contacts.sphere[i], axis]
            add_load(loads, stage, column, row_of(contacts.weights, i), pull)
            work.fill(0.0)
            _add_move(curves, body, contacts, i, value, axes[axis], 1.0, left)
            _add_move(curves, body, contacts, i, value, bend[axis], 1.0, right)
            add_outer(hessian[stage], left, right, -force)
        if contacts.place[i] < count:
            for axis in range(3):
                swing[axis] = dot(bend[axis], motion[1])
            pressed, rounding = 1.0 * contacts.touch[i], dot(swing, motion[1])
            least = _LEAST_ROUNDING * rounding + _LEAST_SHARPNESS * length / count**2
            sharpness = max(rounding + pressed * dot(normal, motion[2]), least)
            left.fill(0.0)
            _add_move(curves, body, contacts, i, value, swing, 1.0, left)
            _add_move(curves, body, contacts, i, rate, normal, pressed, left)
            add_outer(hessian[stage], left, left, force / sharpness)


@leaf
def _shape(
    world: Geometry,
    contacts: Contacts,
    i: int,
    nudge: float,
    dimension: int,
    normal: Vector,
    bend: Matrix,
) -> None:
    """Write the gradient and, by differences, the Hessian of the distance to a contact's piece."""
    x, y, z = contacts.motion[i, 0]
    smooth = True
    bend.fill(0.0)
    for axis in range(-1, dimension):
        at = x + nudge * (axis == 0), y + nudge * (axis == 1), z + nudge * (axis == 2)
        found = measure_piece(world, contacts.piece[i], at[0], at[1], at[2], contacts.time[i])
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
