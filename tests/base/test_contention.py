"""The choice of threads, on a machine whose clock and scheduler the test plays."""

import pytest

from femdemag.base import contention


@pytest.fixture
def calls(monkeypatch):
    """Make calls that take these seconds on one thread and on four. Returns their threads."""
    machine = {"time": 0.0, "preemptions": 0}
    monkeypatch.setattr(contention, "_preemptions", lambda: machine["preemptions"])
    monkeypatch.setattr(contention, "perf_counter", lambda: machine["time"])
    choice = contention.ThreadChoice()

    def make(count, alone, together, preemptions):
        chosen = []
        for _ in range(count):
            with choice.among(4) as threads:
                machine["time"] += alone if threads == 1 else together
                machine["preemptions"] += preemptions * (threads > 1)
            chosen.append(threads)
        return chosen

    return make


def test_an_idle_machine_keeps_all_threads(calls):
    assert set(calls(300, 0.02, 0.005, 1)) == {4}
    assert set(calls(300, 2.0, 0.5, 10)) == {4}  # a long call loses a core now and then


def test_a_crowded_machine_gets_one_thread_while_it_is_crowded(calls):
    assert calls(500, 0.01, 0.02, 4).count(1) > 450
    assert set(calls(300, 0.01, 0.005, 0)[100:]) == {4}


def test_one_thread_is_given_up_if_it_is_slower_still(calls):
    assert calls(500, 0.04, 0.02, 4).count(1) < 5


def test_a_short_disturbance_costs_few_calls(calls):
    calls(3, 0.02, 0.05, 20)
    assert calls(100, 0.02, 0.005, 0).count(1) < 10
