"""A replicate's path depends on the seed and its number alone."""

import numpy as np
import pytest

import popdsl

CASES = [
    ("predator_prey", "normal"),
    ("refuge", "exact"),
    ("predator_prey_continuous", "exact"),
    ("predator_prey_continuous", "normal"),  # real-valued, so no rounding hides a last bit
]


@pytest.fixture(params=CASES, ids="-".join)
def run(request):
    spec, method = request.param
    model = popdsl.load(spec).with_values({"prey": 9, "predator": 7})

    def simulate(**options):
        defaults = {"until": 30, "every": 1, "replicates": 100, "seed": 7, "threads": 1}
        return popdsl.simulate(model, method=method, **defaults | options)

    return simulate


def test_threads_change_nothing(run):
    one, two = (run(replicates=3000, threads=n, stop_on_extinction="any") for n in (1, 2))
    assert np.array_equal(one.states, two.states)
    assert np.array_equal(one.sd, two.sd)
    assert one.extinction == two.extinction


def test_the_number_of_replicates_does_not_change_a_path(run):
    many = run(replicates=1500).states
    for count in (1, 10, 100):
        assert np.array_equal(run(replicates=count).states, many[:count])


def test_the_output_grid_does_not_change_a_path(run):
    assert np.array_equal(run(every=10).states, run().states[:, ::10])


def test_seeds_differ_and_an_unset_one_is_reported(run):
    first = run(seed=None)
    assert np.array_equal(run(seed=first.seed).states, first.states)
    assert not np.array_equal(run(seed=first.seed + 1).states, first.states)


def test_stopping_freezes_a_path_at_its_first_loss(run):
    free, stopped = run(replicates=2000), run(replicates=2000, stop_on_extinction="predator")
    assert 0 < stopped.extinction.censored < 2000
    assert stopped.extinction.censored == np.count_nonzero(free.states[:, -1, 1])
    alive = free.states[:, :, 1] > 0
    assert np.array_equal(free.states[alive], stopped.states[alive])
    frozen = ~alive[:, :-1]
    assert np.array_equal(stopped.states[:, 1:][frozen], stopped.states[:, :-1][frozen])


def test_gathered_summaries_are_those_of_the_paths(run):
    result = run(replicates=2000, stop_on_extinction="any", keep_states=False)
    assert result.mean == pytest.approx(result.states.mean(axis=0), rel=1e-12)
    assert result.sd == pytest.approx(result.states.std(axis=0, ddof=1), rel=1e-10)
    assert result.states.min() == 0
