"""All constraints of one iterate as rows and balls, and how far the iterate breaks them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gusto_planner.compiled import Flags, Matrix, Tensor3, Vector, inner, kernel
from gusto_planner.transcribe.affine import Table, linearise_bounds
from gusto_planner.transcribe.contacts import CONTACT, Body, Contacts, find_contacts
from gusto_planner.transcribe.curves import Curves
from gusto_planner.transcribe.linearization import LIMIT_TOLERANCE, Balls, Rows, dot, long_dot
from gusto_planner.transcribe.margins import Margins
from gusto_planner.transcribe.normals import turn_normals
from gusto_planner.transcribe.obstacles import write_contact_rows
from gusto_planner.transcribe.smooth_rules import write_rule_rows
from gusto_planner.world.geometry import Geometry


class Breaches(NamedTuple):
    """The fields of a `Linearization` that sum it up, and whether its inequalities are `clear`."""

    cost: float
    violation: float
    collision: float
    drift: float
    clear: bool
    finite: bool
    ball_excess: Vector


@kernel
def linearise_constraints(
    costs: Matrix,
    defect: Matrix,
    jacobian: Tensor3,
    curves: Curves,
    rule_values: Matrix,
    rule_gradients: Tensor3,
    rules_on_state: Flags,
    bounds: Table,
    world: Geometry,
    body: Body,
    margins: Margins,
    length: float,
    tolerances: Vector,
    sliding: bool,
    far: float,
) -> tuple[Rows, Rows, Balls, Contacts, Breaches]:
    """The equalities; the rows of the bounds, the rules and the contacts, in turn; and the balls.

    `tolerances` has one number for each of those kinds of row. A bound or a rule that is kept by
    more than `far` gets no gradient.
    """
    contacts = np.empty(0, CONTACT)
    if len(body.radii):
        contacts, pace = find_contacts(world, body, curves.value, margins, length, sliding)
        turn_normals(contacts, sliding, pace, len(defect), length)
    spare = rule_values.size + len(contacts)
    ends, rows, balls = linearise_bounds(bounds, curves, jacobian.shape[2], spare, far)
    first_rule, first_contact = len(rows.stage) - spare, len(rows.stage) - len(contacts)
    write_rule_rows(curves, rule_values, rule_gradients, rules_on_state, far, rows, first_rule)
    write_contact_rows(curves, body, contacts, length, rows)
    breaches = _measure(
        costs, defect, jacobian, ends.value, rows, balls, first_rule, first_contact, tolerances
    )
    return ends, rows, balls, contacts, breaches


@inner
def _measure(
    costs: Matrix,
    defect: Matrix,
    jacobian: Tensor3,
    ends: Vector,
    rows: Rows,
    balls: Balls,
    first_rule: int,
    first_contact: int,
    tolerances: Vector,
) -> Breaches:
    worst, excess, clear = np.zeros(len(defect)), np.empty(len(balls.stage)), True
    deepest = np.zeros(len(defect))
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
    for value in ends:
        drift += abs(value)
    flat = jacobian.reshape(jacobian.size)
    probe += long_dot(flat, flat)
    finite = np.isfinite(cost + drift + probe)
    return Breaches(cost, violation, collision, drift, clear, finite, excess)
