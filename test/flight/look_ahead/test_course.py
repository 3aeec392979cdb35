import numpy as np
import pytest
from flight_fixtures import MODELS

from gusto_planner.control.body import Motion
from gusto_planner.flight.time_scaling.paths import (
    HALT,
    pace_limits,
    sampled_path,
    time_scaled,
    trajectory_of,
)


@pytest.mark.parametrize("since", [0.05, 0.2, 0.3, 0.4])
def test_a_brake_just_after_setting_off_keeps_the_force_limit(since):
    model, share = MODELS[2], 0.7
    rate = 0.9 * share * model.max_force / model.mass

    def states(times):
        t = times + since
        return np.column_stack([rate * t**2 / 2, 0 * t, rate * t, 0 * t, 0 * t, 0 * t])

    start = Motion.of(states(np.zeros(1))[0])
    rows = time_scaled(
        sampled_path(model, states, 2.0), pace_limits(model, share), HALT, 0.0, 1.0, start
    )
    brake = trajectory_of(model, rows, start)
    assert np.abs(brake.control[:, 0]).max() <= 1.001 * share * model.max_force
    assert Motion.of(brake.state[-1]).velocity.tolist() == [0, 0]
