"""What crosses into a kernel is checked, what comes back is whole, and lanes match NumPy."""

import gc
import sys
from typing import NamedTuple

import numpy as np
import pytest

from gusto_planner.compiled import IndexVector, Matrix, Vector, kernel
from gusto_planner.compiled.lanes import (
    LANES,
    item,
    load,
    load_first,
    padded,
    splat,
    store,
    store_first,
    total,
)


class Table(NamedTuple):
    rows: Matrix
    picks: IndexVector


@kernel
def picked(table: Table, gain: float):
    sums = np.zeros(len(table.picks))
    for i in range(len(sums)):
        sums[i] = gain * table.rows[table.picks[i], -1]
    return Table(table.rows[1:], table.picks), sums


@kernel
def mixed(rows: Matrix, count: int, out: Vector):
    a, b = load(rows, (0, 1)), load_first(rows, (1, 0), count)
    store(out, (0,), (2.0 * a - b) / (splat(1.0) + a * a))
    store_first(out, (LANES,), count, a + item(rows, (1, 2)))
    return total(b), padded(count)


ROWS = np.arange(6.0).reshape(3, 2)
FROZEN = ROWS.copy()
FROZEN.flags.writeable = False


@pytest.mark.parametrize(
    "picks", [np.array([2, 0], kind) for kind in ("intp", "q", "i4")] + [[2, 0]]
)
@pytest.mark.parametrize(
    "rows",
    [
        ROWS,
        FROZEN,
        np.asfortranarray(ROWS),
        ROWS.astype(">f8"),
        ROWS.astype("f4"),
        np.ma.array(ROWS),
    ],
)
def test_an_array_of_any_layout_is_read_as_its_numbers(rows, picks):
    rest, sums = picked(Table(rows, picks), 2)
    assert sums.tolist() == [10, 2] and type(rest) is Table
    assert rest.rows.tolist() == [[2, 3], [4, 5]]


@pytest.mark.parametrize(
    "arguments",
    [(Table(ROWS[0], [0]), 1.0), (Table(ROWS[None], [0]), 1.0), (Table(ROWS, [0]),), (None, 1.0)],
)
def test_what_cannot_be_made_to_fit_is_refused(arguments):
    with pytest.raises(TypeError):
        picked(*arguments)


def test_a_result_outlives_the_arguments_and_no_reference_is_kept():
    rows, picks = np.full((50_000, 2), 7.0), np.array([0])
    before = sys.getrefcount(rows)
    rest, _ = picked(Table(rows, picks), 1.0)
    assert sys.getrefcount(rows) == before
    rows[:] = 0
    del rows
    gc.collect()
    assert (rest.rows == 7).all()


@pytest.mark.parametrize("count", [0, 3, LANES, LANES + 5])
@pytest.mark.parametrize("function", [mixed, mixed.__wrapped__], ids=["compiled", "as Python"])
def test_lanes_compute_as_numpy_does_and_touch_nothing_past_their_count(function, count):
    rows, out = np.random.default_rng(0).normal(size=(2, 2 * LANES)), np.full(3 * LANES, 9.0)
    used = np.arange(LANES) < count
    a, b = rows[0, 1 : LANES + 1], rows[1, :LANES] * used
    assert function(rows, count, out) == pytest.approx((b.sum(), -(-count // LANES) * LANES))
    wanted = [(2 * a - b) / (1 + a * a), np.where(used, a + rows[1, 2], 9), np.full(LANES, 9)]
    assert out == pytest.approx(np.concatenate(wanted))
