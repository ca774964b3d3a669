"""A sweep gives the same on several cores as on one, whatever becomes of the workers."""

import sys

import numpy as np
import pytest

import popdsl
from popdsl.analysis import workers
from popdsl.core.diagnostics import InputError

MODEL = popdsl.parse(
    "time continuous\nparam K = 1, b = 1\n"
    "species N = 1 { birth = b, death = min(N/K, 5) + log(9 - K) }"
).with_values({"b": 4})
VALUES = {"K": np.linspace(1, 8, 8)}


@pytest.fixture
def delivered(monkeypatch):
    """Hires at the second point, and lets the workers finish before the sweep goes on."""
    hire, indices = workers.Workers._hire, []

    def hire_and_wait(self, pace):
        hire(self, pace)
        for _, thread in self._hired:
            thread.join()
        indices.extend(self._found)

    monkeypatch.setattr(workers, "_SECONDS_TO_JUDGE", -1)
    monkeypatch.setattr(workers, "_SECONDS_FOR_EACH", 1e-9)
    monkeypatch.setattr(workers.Workers, "_hire", hire_and_wait)
    return indices


def assert_as_on_one_core(sweep):
    alone = popdsl.analyze(MODEL, sweep=VALUES, threads=1)
    np.testing.assert_equal(sweep.equilibria_table(), alone.equilibria_table())
    assert sweep[-1].verdict == alone[-1].verdict


def test_a_worker_finds_the_same(delivered):
    assert_as_on_one_core(popdsl.analyze(MODEL, sweep=VALUES, threads=2))
    assert sorted(delivered) == [2, 3, 4, 5, 6, 7]


@pytest.mark.parametrize("start", ["raise SystemExit", "print('not a pickle')", None])
def test_the_sweep_outlives_its_workers(delivered, monkeypatch, tmp_path, start):
    if start:
        monkeypatch.setattr(workers, "_START", start)
    else:
        monkeypatch.setattr(sys, "executable", str(tmp_path / "python"))
    assert_as_on_one_core(popdsl.analyze(MODEL, sweep=VALUES, threads=3))
    assert not delivered


def test_an_error_at_a_workers_point_is_raised_as_usual(delivered):
    with pytest.raises(InputError, match="E501"):
        popdsl.analyze(MODEL, sweep={"K": [1, 2, 3, 10]}, threads=2)


def test_the_number_of_threads_is_checked():
    with pytest.raises(InputError, match="--threads is 0"):
        popdsl.analyze(MODEL, sweep=VALUES, threads=0)
