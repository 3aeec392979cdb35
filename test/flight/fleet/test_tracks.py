import numpy as np
import pytest
from flight_fixtures import MODELS

from gusto_planner.control.body import Motion
from gusto_planner.control.timeline import Flight, Timeline
from gusto_planner.flight.fleet import tracks
from gusto_planner.flight.manoeuvres import Manoeuvres


def test_a_track_stays_within_its_tolerance_on_a_real_clock():
    start = Motion(np.zeros(2), np.array([0.4, 0]), np.zeros(1), np.zeros(1))
    swerve = Manoeuvres(MODELS[2], start, 0.7, np.array([[0.0, 1.0]]), 2.0, 0.5).trajectory()
    timeline = Timeline((Flight(1.8e9, swerve, MODELS[2]),))
    track, times = tracks.track_of(timeline, 1.8e9), 1.8e9 + np.linspace(0, 8, 1000)
    errors = tracks.positions(track, times) - timeline.states(times)[:, :2]
    assert np.linalg.norm(errors, axis=1).max() < 1.1 * tracks.TOLERANCE
    assert len(track) < 30


@pytest.mark.parametrize("seed", range(10))
def test_tracks_meet_as_dense_samples_say(seed):
    random = np.random.default_rng(seed)
    a, b = (np.c_[np.sort(random.uniform(1, 9, 5)), random.normal(size=(5, 3))] for _ in "ab")
    a[0, 1] += 20
    times = np.linspace(0, 10, 100_001)
    least = np.linalg.norm(tracks.positions(a, times) - tracks.positions(b, times), axis=1).min()
    assert tracks.meet(a, b, least + 1e-3, 0.0)
    assert not tracks.meet(a, b, least - 1e-3, 0.0)


def test_robots_that_are_too_close_may_part_but_not_close_in_or_return():
    still = tracks.standing(0.0, np.zeros(2))
    assert not tracks.meet(np.array([[0, 0.4, 0], [1, 2, 0]]), still, 0.5, 0.0)
    assert tracks.meet(np.array([[0, 0.4, 0], [1, 0.3, 0], [2, 2, 0]]), still, 0.5, 0.0)
    assert tracks.meet(np.array([[0, 0.4, 0], [1, 2, 0], [2, 0.45, 0]]), still, 0.5, 0.0)
