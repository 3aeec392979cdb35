"""Turn the normals of contacts square to the path.

A constraint then holds at whichever instant the robot passes, and not at a fixed time, as
Pontryagin's junctions require. Touches are always turned, and samples only when they are `sliding`.
"""

from __future__ import annotations

import numpy as np

from gusto_planner.compiled import Flags, IndexVector, Vector, inner, leaf
from gusto_planner.transcribe.contacts import Contacts
from gusto_planner.transcribe.linearization import dot

_HEAD_ON = 0.7
"""Above this cosine between the normal and the path, the robot flies at a piece and not past it."""
_ALONG_THE_PATH = 0.5
"""Above this cosine, a normal near a piece that the path goes through would make the robot jump."""
_BESIDE = 1.5
"""Intervals within which a sample belongs to a touch."""
_MOVING = 0.05
"""Below this share of the top pace, the path has no direction to speak of."""


@inner
def turn_normals(
    contacts: Contacts, through: Flags, sliding: bool, pace: float, count: int, far: float
) -> None:
    """Change `normal` in place. A contact that must not act gets the gap `far`."""
    total = len(contacts.place)
    speed, along = np.empty(total), np.empty(total)
    passing, piercing, passes, pierces = np.empty(total, np.intp), np.empty(total, np.intp), 0, 0
    for i in range(total):
        speed[i] = np.sqrt(dot(contacts.motion[i, 1], contacts.motion[i, 1])) + 1e-300
        along[i] = dot(contacts.normal[i], contacts.motion[i, 1]) / speed[i]
        if contacts.touch[i] and abs(along[i]) < _HEAD_ON:
            passing[passes], passes = i, passes + 1
        if through[i]:
            piercing[pierces], pierces = contacts.piece[i], pierces + 1
    for i in range(total):
        touch, place, normal = contacts.touch[i], contacts.place[i], contacts.normal[i]
        square = (touch or sliding) and speed[i] > _MOVING * pace and 0.5 < place < count - 0.5
        if square and abs(along[i]) >= _HEAD_ON:
            square = sliding and _beside_a_touch(contacts, i, passing[:passes], speed)
        if square or through[i]:
            for axis in range(3):
                normal[axis] -= along[i] * contacts.motion[i, 1, axis] / speed[i]
        if through[i]:
            # Where the path goes through a piece, the way out is sideways.
            length = np.sqrt(dot(normal, normal)) + 1e-12
            for axis in range(3):
                normal[axis] /= length
        if not touch and abs(along[i]) > _ALONG_THE_PATH:
            for k in range(pierces):
                if piercing[k] == contacts.piece[i]:
                    contacts.gap[i] = far
        if place == 0:  # Nothing can move the start.
            contacts.gap[i] = far


@leaf
def _beside_a_touch(contacts: Contacts, i: int, touches: IndexVector, speed: Vector) -> bool:
    """Next to a touch, even a sample that faces its piece only slides past it."""
    for touch in touches:
        if (
            contacts.piece[touch] == contacts.piece[i]
            and abs(contacts.place[touch] - contacts.place[i]) < _BESIDE
            and speed[touch] > speed[i] / 2
        ):
            return True
    return False
