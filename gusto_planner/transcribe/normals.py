"""Turn the normals of contacts square to the path.

A constraint then holds at whichever instant the robot passes, and not at a fixed time, as
Pontryagin's junctions require. Touches are always turned, and samples only when they are `sliding`.
"""

from __future__ import annotations

import numpy as np

from gusto_planner.compiled import inline, leaf
from gusto_planner.transcribe.contacts import Contact, Contacts, along

_HEAD_ON = 0.7
"""Above this cosine between the normal and the path, the robot flies at a piece and not past it."""
_ALONG_THE_PATH = 0.5
"""Above this cosine, a normal near a piece that the path goes through would make the robot jump."""
_BESIDE = 1.5
"""Intervals within which a sample belongs to a touch."""
_MOVING = 0.05
"""Below this share of the top pace, the path has no direction to speak of."""


@leaf
def turn_normals(contacts: Contacts, sliding: bool, pace: float, count: int, far: float) -> None:
    """Change `normal` in place. A contact that must not act gets the gap `far`."""
    first_touch = len(contacts)
    while first_touch and contacts[first_touch - 1].touch:
        first_touch -= 1
    touches = contacts[first_touch:]
    # The touches come last, so the samples find them still unturned.
    for i in range(len(contacts)):
        contact = contacts[i]
        (speed, cosine), place, normal = _course(contact), contact.place, contact.normal
        square = (contact.touch or sliding) and speed > _MOVING * pace and 0.5 < place < count - 0.5
        if square and abs(cosine) >= _HEAD_ON:
            square = sliding and _beside_a_touch(contact, speed, touches)
        if square or contact.through:
            for axis in range(3):
                normal[axis] -= cosine / speed * contact.heading[axis]
        if contact.through:
            # Where the path goes through a piece, the way out is sideways.
            length = np.sqrt(along(normal, normal)) + 1e-12
            for axis in range(3):
                normal[axis] /= length
        if not contact.touch and abs(cosine) > _ALONG_THE_PATH:
            for k in range(len(touches)):
                if touches[k].through and touches[k].piece == contact.piece:
                    contact.gap = far
        if place == 0:  # Nothing can move the start.
            contact.gap = far


@inline
def _course(contact: Contact) -> tuple[float, float]:
    """The pace at a contact, and the cosine between the path and the normal."""
    speed = np.sqrt(along(contact.heading, contact.heading)) + 1e-300
    return speed, along(contact.normal, contact.heading) / speed


@inline
def _beside_a_touch(contact: Contact, speed: float, touches: Contacts) -> bool:
    """Next to a touch, even a sample that faces its piece only slides past it."""
    for k in range(len(touches)):
        if touches[k].piece == contact.piece and abs(touches[k].place - contact.place) < _BESIDE:
            own_speed, cosine = _course(touches[k])
            if abs(cosine) < _HEAD_ON and own_speed > speed / 2:
                return True
    return False
