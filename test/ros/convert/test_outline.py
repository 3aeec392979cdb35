import numpy as np
from scipy.interpolate import CubicHermiteSpline

from gusto_planner import load_problem, plan
from gusto_planner.control.samples import sampled
from gusto_planner.ros.convert.outline import outline


def test_an_outline_has_few_samples_and_the_whole_path():
    full = sampled(plan(load_problem("berthing")).trajectory)
    few = outline(full)
    assert len(few.time) < 12 < 100 < len(full.time)
    assert (few.time[0], few.time[-1]) == (0, full.time[-1])
    path = CubicHermiteSpline(few.time, few.position, np.array(few.twist)[:, :3])
    assert np.linalg.norm(path(full.time) - full.position, axis=1).max() <= 0.005
