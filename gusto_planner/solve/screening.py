"""Which inequalities a subproblem is solved with: those nearly active, and those that it breaks."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gusto_planner.compiled import Flags, IndexVector, Vector, kernel
from gusto_planner.solve.convex import Subproblem
from gusto_planner.transcribe.contacts import Contacts
from gusto_planner.transcribe.curves import SAMPLES
from gusto_planner.transcribe.smooth_rules import MARGIN
from gusto_planner.transcribe.transcription import Transcription

EXACT = 1e-7
_NEARLY_ACTIVE, FORGIVEN = 0.08, 0.4
"""For a limit or a rule: the gap within which it is put in, and the breach that is let pass."""
_NEAR_CONTACT, _FORGIVEN_CONTACT = 0.5, 0.3
"""How near a contact is kept in, and how far it may be broken, in sizes of the robot."""
_UNSPACED = 0.2
"""The share of that gap for every other sample, if it is hard and so cannot be let pass."""


class Screen(NamedTuple):
    """Which rows, or which balls, are `used`.

    For each: the gap within which it is put in, and the breach that is let pass.
    """

    stage: IndexVector
    used: Flags
    near: Vector
    forgiven: Vector

    def widen(self, excess: Vector) -> None:
        """Put in what an answer leaves nearly active."""
        self.used[excess > -self.near] = True


def screens(problem: Transcription, whole: Subproblem, leeway: float) -> tuple[Screen, Screen]:
    """The screens of the rows and of the balls. A hard one left out may be broken by `leeway`."""
    iterate, rows, balls, rules = whole.iterate, whole.rows, whole.balls, problem.stage.rules
    contacts, size = iterate.contacts, problem.size / problem.length
    rule_rows, each = (rules.row_count(problem.count), len(rules.on_state)) if rules else (0, 1)
    first, excess = iterate.first_contact, iterate.ball_excess
    on_rows = _screen(rows.value, rows.soft, first, contacts, rule_rows, each, size, leeway)
    on_balls = _screen(excess, balls.soft, 0, contacts[:0], 0, 1, size, leeway)
    if problem.by_thrust:  # which limits a thrust rests on changes with every step
        on_rows[0][~rows.soft] = on_balls[0][~balls.soft] = True
    if iterate.sloped:  # with no curvature to hold it, a step runs to any rule that is left out
        (used, near, forgiven), own = on_rows, slice(first - rule_rows, first)
        used[own], near[own], forgiven[own] = (
            rows.value[own] > -_NEARLY_ACTIVE,
            _NEARLY_ACTIVE,
            MARGIN,
        )
    return Screen(rows.stage, *on_rows), Screen(balls.stage, *on_balls)


@kernel
def _screen(
    value: Vector,
    soft: Flags,
    first_contact: int,
    contacts: Contacts,
    rule_rows: int,
    rules: int,
    size: float,
    leeway: float,
) -> tuple[Flags, Vector, Vector]:
    """Every other soft sample of a rule or a contact is put in only once it is broken."""
    used, near, forgiven = np.empty(len(soft), np.bool_), np.empty(len(soft)), np.empty(len(soft))
    for i in range(len(soft)):
        gap, breach, spaced, contact = _NEARLY_ACTIVE, FORGIVEN, True, i - first_contact
        if 0 <= contact < len(contacts):
            gap, breach = _NEAR_CONTACT * size, _FORGIVEN_CONTACT * size
            spaced = contacts[contact].touch or contacts[contact].place * SAMPLES % 2 == 0
        elif -rule_rows <= contact < 0:
            spaced = (contact + rule_rows) // rules % 2 == 0
        near[i] = gap if spaced else 0.0 if soft[i] else _UNSPACED * gap
        used[i], forgiven[i] = value[i] > -near[i], breach if soft[i] else leeway
    return used, near, forgiven


@kernel
def misses(screen: Screen, excess: Vector) -> bool:
    """Whether something that was left out is broken by more than is let pass."""
    missed = False
    for i in range(len(excess)):
        missed |= not screen.used[i] and excess[i] > screen.forgiven[i]
    return missed


@kernel
def spread_duals(screen: Screen, excess: Vector, duals: Vector, worst: Vector) -> Vector:
    """The solver's multipliers on all rows, made zero where the slack is the larger.

    Each stage's `worst` is raised to the breaches that were paid for.
    """
    spread, taken = np.zeros(len(excess)), 0
    for i in range(len(excess)):
        if screen.used[i]:
            worst[screen.stage[i]] = max(worst[screen.stage[i]], excess[i])
            if duals[taken] > max(-excess[i], EXACT):
                spread[i] = duals[taken]
            taken += 1
    return spread
