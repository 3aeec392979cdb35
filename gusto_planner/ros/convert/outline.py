"""Few samples of a flight that still show it."""

from __future__ import annotations

import numpy as np

from gusto_planner import rotations
from gusto_planner.arrays import norms
from gusto_planner.control.samples import Samples
from gusto_planner.trajectory import hermite_weights

_METRES, _RADIANS = 0.005, 0.02


def outline(samples: Samples) -> Samples:
    """The samples between which cubics stay within 5 mm and about 1° of all, by Douglas-Peucker."""
    time, position, attitude, twist = (np.array(part) for part in samples[:4])
    kept, open_spans = {0, len(time) - 1}, [(0, len(time) - 1)]
    while open_spans:
        first, last = open_spans.pop()
        if last - first < 2:
            continue
        rows, span = slice(first, last + 1), time[last] - time[first]
        turned = rotations.multiply(attitude[rows], rotations.inverse(attitude[first]))
        pose = np.hstack([position[rows], rotations.to_rotation_vector(turned)])
        ends = np.array([pose[0], span * twist[first], pose[-1], span * twist[last]])
        miss = hermite_weights((time[rows] - time[first]) / span)[:, 0] @ ends - pose
        excess = np.maximum(norms(miss[:, :3]) / _METRES, norms(miss[:, 3:]) / _RADIANS)[1:-1]
        if excess.max() > 1:
            kept.add(worst := first + 1 + int(excess.argmax()))
            open_spans += [(first, worst), (worst, last)]
    return Samples._make([part[row] for row in sorted(kept)] for part in samples)
