"""All constraints of one iterate as rows and balls, and how far the iterate breaks them."""

from __future__ import annotations

import numpy as np

from gusto_planner.compiled import Matrix, Tensor3, Vector, kernel, leaf
from gusto_planner.transcribe.affine import Table, linearise_bounds
from gusto_planner.transcribe.contacts import CONTACT, Body, Contacts, find_contacts
from gusto_planner.transcribe.curves import Curves
from gusto_planner.transcribe.linearization import LIMIT_TOLERANCE, Balls, Rows, dot, long_dot
from gusto_planner.transcribe.margins import Margins
from gusto_planner.transcribe.normals import turn_normals
from gusto_planner.transcribe.obstacles import write_contact_rows
from gusto_planner.transcribe.smooth_rules import Sampled, write_rule_rows
from gusto_planner.world.geometry import Geometry

Breaches = tuple[float, float, float, float, float, bool, bool]
"""What sums up an iterate: the `cost`, `violation`, `collision`, `drift` and `gaps` of a
`Linearization`, whether all inequalities hold, and whether all its numbers are finite."""


@kernel
def linearise_constraints(
    costs: Matrix,
    defect: Matrix,
    jacobian: Tensor3,
    curves: Curves,
    rules: Sampled,
    bounds: Table,
    world: Geometry,
    body: Body,
    margins: Margins,
    length: float,
    tolerances: Vector,
    sliding: bool,
    far: float,
) -> tuple[Rows, Rows, Balls, Contacts, Vector, Breaches]:
    """The equalities, the rows, the balls and the contacts; each ball's excess; and their sums.

    The rows are those of the bounds, the rules and the contacts, in turn.
    `tolerances` has one number for each of those kinds of row. A rule that is kept by
    more than `far` gets no gradient.
    """
    contacts = np.empty(0, CONTACT)
    if len(body.radii):
        contacts, pace = find_contacts(world, body, curves.value, margins, length, sliding)
        turn_normals(contacts, sliding, pace, len(defect), length)
    spare = rules.value.size + len(contacts)
    ends, rows, balls = linearise_bounds(bounds, curves, jacobian.shape[2], spare)
    first_rule, first_contact = len(rows.stage) - spare, len(rows.stage) - len(contacts)
    write_rule_rows(curves, rules, far, rows, first_rule)
    write_contact_rows(curves, body, contacts, length, rows)
    excess, worst = np.empty(len(balls.stage)), np.zeros((2, len(defect)))
    breaches = _measure(
        costs,
        defect,
        jacobian.ravel(),
        ends.value,
        rows,
        balls,
        first_rule,
        first_contact,
        tolerances,
        excess,
        worst[0],
        worst[1],
    )
    return ends, rows, balls, contacts, excess, breaches


@leaf
def _measure(
    costs: Matrix,
    defect: Matrix,
    slopes: Vector,
    ends: Vector,
    rows: Rows,
    balls: Balls,
    first_rule: int,
    first_contact: int,
    tolerances: Vector,
    excess: Vector,
    worst: Vector,
    deepest: Vector,
) -> Breaches:
    clear = True
    cost = violation = collision = drift = probe = 0.0
    for i in range(len(rows.stage)):
        value, kind = rows.value[i], int(i >= first_rule) + int(i >= first_contact)
        worst[rows.stage[i]], probe = max(worst[rows.stage[i]], value), probe + value
        clear &= value <= tolerances[kind]
        if i >= first_contact:
            deepest[rows.stage[i]] = max(deepest[rows.stage[i]], value)
    for i in range(len(excess)):
        excess[i] = np.sqrt(dot(balls.value[i, 1:], balls.value[i, 1:])) - balls.value[i, 0]
        worst[balls.stage[i]] = max(worst[balls.stage[i]], excess[i])
        clear &= excess[i] <= LIMIT_TOLERANCE
    for stage in range(len(defect)):
        cost, violation = cost + costs[stage, 0], violation + worst[stage]
        collision += deepest[stage]
        for i in range(defect.shape[1]):
            drift += abs(defect[stage, i])
    gaps = drift
    for value in ends:
        drift += abs(value)
    probe += long_dot(slopes, slopes)
    finite = np.isfinite(cost + drift + probe)
    return cost, violation, collision, drift, gaps, clear, finite
