"""What the goal's interactive marker looks like: the body, arrows, rings and a menu."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from visualization_msgs.msg import InteractiveMarker, MenuEntry
from visualization_msgs.msg import InteractiveMarkerControl as Control

from gusto_planner.models import FreeFlyer
from gusto_planner.ros.convert import drawing
from gusto_planner.ros.convert.messages import set_xyzw

_SCALE = 3.0  # times the robot's size: RViz begins its rings and arrows at half of this
_HALF = np.sqrt(0.5)
# A control acts along or about its own x axis, which these quaternions turn onto each axis.
_ONTO = {"x": (0, 0, 0, 1), "y": (0, 0, _HALF, _HALF), "z": (0, -_HALF, 0, _HALF)}


def handle(frame_id: str, model: FreeFlyer, menu: Iterable[str]) -> InteractiveMarker:
    """Six degrees of freedom, or a planar robot's three. The menu's entries count from 1."""
    planar = model.dimension == 2
    # It slides in its own x-y plane: in that of the screen, a drag soon leaves by the ceiling.
    body = _control("body", Control.MOVE_PLANE, "z")
    body.orientation_mode, body.always_visible = Control.INHERIT, True
    body.markers = drawing.grip(model)
    marker = InteractiveMarker(name="goal", scale=_SCALE * drawing.size_of(model))
    marker.header.frame_id = frame_id
    marker.controls = [
        body,
        *(_control(f"move_{a}", Control.MOVE_AXIS, a) for a in ("xy" if planar else "xyz")),
        *(_control(f"turn_{a}", Control.ROTATE_AXIS, a) for a in ("z" if planar else "xyz")),
    ]
    marker.menu_entries = [MenuEntry(id=i, title=title) for i, title in enumerate(menu, 1)]
    return marker


def _control(name: str, mode: int, axis: str) -> Control:
    """A marker's control along the planning frame's axes. RViz gives it its arrows or its ring."""
    control = Control(name=name, interaction_mode=mode, orientation_mode=Control.FIXED)
    set_xyzw(control.orientation, _ONTO[axis])
    return control
