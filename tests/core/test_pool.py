"""A sweep gives the same on several cores as on one, whatever becomes of the workers."""

from contextlib import closing

import numpy as np
import pytest

import popdsl
from popdsl.core import pool
from popdsl.core.diagnostics import InputError
from popdsl.core.sweeps import Grid, solve_points

MODEL = popdsl.parse(
    "time continuous\nparam K = 1, b = 1\n"
    "species N = 1 { birth = b, death = min(N/K, 5) + log(9 - K) }"
).with_values({"b": 4})
VALUES = {"K": np.linspace(1, 8, 8)}


@pytest.fixture
def delivered(monkeypatch):
    """Starts workers at the second point, and lets them finish before the sweep goes on."""
    start, indices = pool.Pool._start, []

    def start_and_wait(self, seconds_each):
        start(self, seconds_each)
        failures = {index: batch.exception(60) for index, (batch, _) in self._batches.items()}
        indices.extend(index for index, failure in failures.items() if not failure)

    monkeypatch.setattr(pool, "_SECONDS_TO_MEASURE", -1)
    monkeypatch.setattr(pool, "_SECONDS_FOR_EACH", 1e-9)
    monkeypatch.setattr(pool.Pool, "_start", start_and_wait)
    return indices


def assert_as_on_one_core(sweep):
    alone = popdsl.analyze(MODEL, sweep=VALUES, threads=1)
    np.testing.assert_equal(sweep.equilibria_table(), alone.equilibria_table())
    assert sweep[-1].verdict == alone[-1].verdict


def test_a_worker_finds_the_same(delivered):
    assert_as_on_one_core(popdsl.analyze(MODEL, sweep=VALUES, threads=2))
    assert sorted(delivered) == [2, 3, 4, 5, 6, 7]


@pytest.mark.parametrize("fault", ["exits", "cannot start"])
def test_the_sweep_outlives_its_workers(delivered, monkeypatch, fault):
    def refuse(*_, **__):
        raise OSError("no more processes")

    if fault == "exits":
        monkeypatch.setitem(pool._ENVIRONMENT, "PYTHONHASHSEED", "not a number")
    else:
        monkeypatch.setattr("loky.ProcessPoolExecutor", refuse)
    with pytest.warns(UserWarning, match="W454"):
        assert_as_on_one_core(popdsl.analyze(MODEL, sweep=VALUES, threads=3))
    assert not delivered


def test_an_exception_comes_back_from_its_worker(delivered):
    with pytest.raises(TypeError) as caught:
        work = pool.Pool(abs, [1, -2, 3, "four"].__getitem__, 4, 2)
        with closing(work):
            [*map(work.take, range(4))]
    assert "_run_batch" in str(caught.value.__cause__)


def test_a_short_sweep_starts_no_process(monkeypatch):
    monkeypatch.setattr(pool.Pool, "_start", None)
    grid = Grid({"K": np.arange(3.0)})
    assert solve_points(grid, dict, lambda share: None, 8) == [{"K": 0}, {"K": 1}, {"K": 2}]


def test_an_error_at_a_workers_point_is_raised_as_usual(delivered):
    with pytest.raises(InputError, match="E501"):
        popdsl.analyze(MODEL, sweep={"K": [1, 2, 3, 10]}, threads=2)


def test_the_number_of_threads_is_checked():
    with pytest.raises(InputError, match="--threads is 0"):
        popdsl.analyze(MODEL, sweep=VALUES, threads=0)
