import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gusto_planner.arrays import ProblemError
from gusto_planner.flight.fleet.announcement import Announcement, Rank, decode
from gusto_planner.flight.fleet.membership import Membership
from gusto_planner.flight.fleet.peers import Peers
from gusto_planner.world import World

TEXT = Announcement(
    name="bumble",
    instance="7f",
    serial=3,
    time=10.0,
    frame="map",
    radius=0.28,
    clearance=0.05,
    committed=np.array([[10.0, 0, 0], [12, 1, 0]]),
    proposed=np.array([[10.0, 0, 0], [14, 0, 1]]),
    wish=np.array([[0.0, 0], [0, 1]]),
    rank=Rank(False, 9.5, "bumble"),
    waits_for=("honey",),
    heard={"a1": 8},
).encode()
SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3)


def changed(**changes):
    return json.dumps(json.loads(TEXT) | changes)


def test_it_survives_the_round_trip_and_unknown_keys():
    assert decode(changed(later=1)).encode() == TEXT


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("hello", "message: is not JSON"),
        pytest.param("[" * 100_000, "message: is not JSON", id="deep"),
        ("[]", "must be a JSON object"),
        (changed(version=2), "version: expected 1, got 2"),
        (changed(name=""), "name: must be 1 to 200"),
        (changed(radius=-1), "radius: expected a number from 0"),
        (changed(committed=[]), "committed: expected rows"),
        (changed(committed=[[0, 0, float("nan")]]), "committed: holds a number that is not finite"),
        (changed(committed=[[1, 0, 0], [1, 1, 0]]), "committed: its times must rise"),
        (changed(proposed=[[1, 0, 0, 0]]), "proposed: expected rows of 3"),
        (changed(rank=None), "rank: expected list"),
    ],
)
def test_a_malformed_one_is_refused_with_its_cause(text, cause):
    with pytest.raises(ProblemError, match=cause):
        decode(text)


@given(st.sampled_from(list(json.loads(TEXT))), st.recursive(SCALARS, st.lists, max_leaves=6))
def test_whatever_is_accepted_makes_obstacles(key, value):
    peers = Peers(Membership(name="honey"), 2)
    with suppress(ProblemError):
        peers.hear(10.0, decode(changed(**{key: value})))
    peers.review(20.0, World(), None, 0.2)
    assert all(ball.radius > 0 for ball in peers.traffic(0.2, 0.05).committed(20.0, 0.25))


def test_an_overtaken_one_is_ignored_and_a_wrong_clock_is_reported():
    peers = Peers(Membership(name="honey"), 2)
    peers.hear(10.0, decode(TEXT))
    peers.hear(10.0, decode(changed(serial=2, radius=1.0)))
    assert [said.radius for said in peers.live] == [0.28]
    peers.hear(10.0, decode(changed(serial=4, time=70.0)))
    assert "check the clocks" in peers.faults[0]
