"""A batch gives what CasADi itself gives, whatever the operations and the number of rows."""

import casadi as ca
import numpy as np
import pytest

from gusto_planner.models.batch import Batch
from gusto_planner.models.tape import record

X, Y = ca.vertsplit(W := ca.SX.sym("w", 2))
COMMON = ca.vertcat(
    X * Y - X / Y + 2 * X, -X, X**2, 1 / Y, ca.sqrt(X), ca.sin(X), ca.cos(Y), ca.tan(X), ca.asin(X),
    ca.acos(Y), ca.atan(X), ca.atan2(X, Y), ca.exp(X), ca.log(Y), X**Y, Y**1.5, ca.tanh(X), 3.0,
    ca.fabs(X), ca.fmin(X, Y), ca.fmax(X, Y), ca.if_else(X < Y, ca.sqrt(Y - X), X),
)  # fmt: skip
RARE = ca.vertcat(ca.erf(X) * Y, ca.sinh(Y))


@pytest.mark.parametrize("rows", [1, 13, 64, 150])
@pytest.mark.parametrize("values", [COMMON, RARE], ids=["common", "rare"])
def test_values_and_jacobians_match_casadi(values, rows):
    gain = ca.SX.sym("gain")
    outputs = [gain * values, ca.jacobian(values, W)]
    assert (record(ca.Function("f", [W], [values])) is None) == (values is RARE)
    points = np.random.default_rng(rows).uniform(-1, 1, (rows, 2))
    found = Batch([gain, W], outputs, matrices=[1])(np.array([3.0]), points)
    reference = ca.Function("f", [gain, W], outputs)
    for row, point in enumerate(points):
        value, jacobian = reference(3.0, point)
        np.testing.assert_allclose(found[0][row], value.full()[:, 0], rtol=1e-12)
        np.testing.assert_allclose(found[1][row], jacobian.full(), rtol=1e-12)


@pytest.mark.parametrize("values", [COMMON[:4], RARE], ids=["common", "rare"])
def test_arguments_side_by_side_and_sums_give_the_same(values):
    gain, points = ca.SX.sym("gain"), np.random.default_rng(0).uniform(0.1, 1, (30, 3))
    batch, sums = Batch([gain, W], [gain * values]), np.ones((30, values.numel()))
    apart = batch(points[:, :1], points[:, 1:])[0]
    batch.add_to(sums, points)
    assert batch(points)[0] == pytest.approx(apart) and sums == pytest.approx(apart + 1)
    assert batch(points[:0])[0].shape == (0, values.numel())


@pytest.mark.parametrize("squash", [ca.tanh, ca.erf], ids=["common", "rare"])
def test_a_chain_hands_each_rows_state_to_the_next(squash):
    push, pushes = ca.SX.sym("push"), np.random.default_rng(0).normal(size=(60, 1))
    outputs = [ca.vertcat(squash(push - X * Y), -X), X / 2]
    found = Batch([W, push], outputs, chained=True)(np.array([[0.3, 0.4]]), pushes)
    step, state = ca.Function("step", [W, push], outputs), [0.3, 0.4]
    for row in range(len(pushes)):
        state, half = step(state, pushes[row])
        assert found[0][row] == pytest.approx(state.full()[:, 0])
        assert found[1][row] == pytest.approx(float(half))
