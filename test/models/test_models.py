"""The vehicles' dynamics, and the errors for one that is defined wrongly."""

from dataclasses import dataclass, replace
from typing import ClassVar

import casadi as ca
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from gusto_planner import FreeFlyer3D, Limit, Model, Pointing, ProblemError, Scene, load_problem

INERTIA = np.array([[0.2, 0.02, -0.03], [0.02, 0.1, 0.01], [-0.03, 0.01, 0.3]])
BODY = FreeFlyer3D(
    mass=2, inertia=INERTIA, max_speed=1, max_angular_speed=1, max_force=1, max_torque=1
)


@dataclass(frozen=True)
class Cart(Model):
    rows: int = 2
    limited: object = "pace"
    state_parts: ClassVar = {"position": 2}
    control_parts: ClassVar = {"pace": 2}

    def drift(self, x):
        return ca.DM.zeros(self.rows)

    def control_matrix(self, x):
        return np.eye(2)

    def limits(self):
        return [Limit(self.limited, 1.0)]


def test_a_tumbling_body_keeps_its_angular_momentum_in_the_world_frame():
    def momentum(x):
        return Rotation.from_quat(x[6:10]).apply(INERTIA @ x[10:])

    first = np.r_[np.zeros(6), 0.5, 0.5, -0.5, 0.5, 0.3, -0.5, 0.4]
    flown = solve_ivp(
        lambda _, x: BODY.rates(x[None], np.zeros((1, 6)))[0], (0, 20), first, rtol=1e-9, atol=1e-12
    )
    assert np.abs(flown.y[10:, -1] - first[10:]).max() > 0.1
    assert momentum(flown.y[:, -1]) == pytest.approx(momentum(first), abs=1e-7)


def test_the_airplane_flies_level_at_its_trim():
    plane, speed = load_problem("airplane").model, 7.0
    pressure = plane.air_density * plane.wing_area * speed**2 / plane.mass
    attack = plane.gravity / (np.pi * pressure)
    drag = pressure * (plane.drag_coefficient + 4 * np.pi * plane.induced_drag * attack**2)
    rate = plane.rates(
        np.array([[0, 0, 5, np.pi / 2, speed, 0, 0, attack]]), np.array([[drag, 0, 0]])
    )
    assert rate[0] == pytest.approx([0, speed, 0, 0, 0, 0, 0, 0], abs=1e-12)


@pytest.mark.parametrize(
    "change",
    [{"mass": 0}, {"radius": -1}, {"max_force": float("nan")}, {"inertia": [1, 1]},
     {"inertia": [1, -1, 1]}, {"inertia": np.triu(INERTIA)}, {"max_axis_force": [1, 0, 1]}],
)  # fmt: skip
def test_a_bad_figure_is_named(change):
    with pytest.raises(ProblemError) as error:
        replace(BODY, **change)
    assert error.value.key in change


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"model": Cart(rows=3)}, r"model.drift: expected shape \(2, 1\), got \(3, 1\)"),
        ({"model": Cart(limited="speed")}, "model.limits: 'speed' is no part"),
        ({"model": Cart(limited=["pace"])}, "model: fields must be hashable"),
        ({"model": Cart}, "model: must be an instance"),
        (
            {"model": Cart(), "constraints": [Pointing(direction=[1, 0], angle=1)]},
            r"constraints\[0\]: the custom model has no attitude",
        ),
    ],
)
def test_a_wrong_definition_is_named(given, words):
    with pytest.raises(ProblemError, match=words):
        Scene(final_time=1, **given)
