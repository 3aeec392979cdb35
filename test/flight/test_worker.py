import threading

import pytest

from gusto_planner.flight.worker import SimulatedWorker, ThreadWorker


@pytest.fixture
def worker():
    worker = ThreadWorker("under test")
    yield worker
    worker.close()
    assert "under test" not in [thread.name for thread in threading.enumerate()]


def answer(worker):
    for _ in range(10_000):
        if done := worker.poll(0.0):
            return done
        threading.Event().wait(0.002)
    pytest.fail("no answer")


def test_the_newest_job_wins_and_nothing_queues(worker):
    started, release, ran = threading.Event(), threading.Event(), []

    def first(cancel):
        started.set()
        release.wait(20)
        ran.append(cancel.is_set())

    worker.submit(0.0, first)
    assert started.wait(20)
    for i in range(100):
        worker.submit(0.0, lambda _, i=i: ran.append(i) or i)
    release.set()
    assert answer(worker).value == 99
    assert ran == [True, 99]
    assert worker.poll(0.0) is None


@pytest.mark.parametrize("error", [ValueError, SystemExit])
def test_the_thread_outlives_an_exception(worker, error):
    def job(_):
        raise error("bad")

    worker.submit(0.0, job)
    assert answer(worker).error == f"{error.__name__}: bad"
    worker.submit(0.0, lambda _: 7)
    assert answer(worker).value == 7


def test_close_does_not_wait_for_a_job_that_ignores_it():
    worker, started, release = ThreadWorker(), threading.Event(), threading.Event()
    ended = []
    worker.submit(0.0, lambda _: (started.set(), ended.append(release.wait(20))))
    assert started.wait(20)
    worker.close()
    assert not ended
    release.set()


def test_a_simulated_job_takes_its_latency():
    worker = SimulatedWorker(0.5)
    worker.submit(1.0, lambda _: "done")
    assert worker.poll(1.4) is None
    assert worker.poll(1.5).value == "done"
    assert worker.poll(1.6) is None
