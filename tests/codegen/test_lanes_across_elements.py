"""A replicate that runs alone has its elements in the lanes, and the same path as among many."""

import numpy as np
import pytest
from scipy import linalg, stats

import popdsl
from popdsl.model.distributions import DISTRIBUTIONS
from popdsl.runtime.random import substreams

DRAWS = """time discrete
index site = 1 to 301
index kind = 1 to 3
let own[i in site] = poisson(i) + negbinomial(20, 3)
species count[i in site] = 0 { next = own[i] }
species few[k in kind] = 0 { next = poisson(100*k) }
variable z[i in site] = 0 { next = normal(0, 1) }
variable g[i in site] = 0 { next = gamma(2, 3) }
species home[site] = 200
species away[site] = 0
flow home[i] -> away[i] = 0.25*home[i] for i in site
flow home[i] -> away[j] = 0.1*home[i] for i in site, j in site where abs(i - j) == 1
"""

MIXING = """time continuous
index group = 1 to 103
param m = 0.02
param w[i in group, j in group] = exp(-abs(i - 2*j)/10)
species N[i in group] = i { growth = -1 }
variable x[i in group] = 1 - i { change = -x[i] }
flow -> N[i] = sum(m*w[i, j]*N[j] for j in group) for i in group
"""


@pytest.mark.parametrize("name", [name for name, row in DISTRIBUTIONS.items() if not row.deviate])
def test_every_sampler_can_fill_an_array(name):
    assert hasattr(substreams, f"fill_{name}_array") or name == "choice_by_weights"


def test_a_brief_pulse_is_felt_in_a_model_with_indices():
    pulse = "if t > 0.25 and t < 0.25001 then 1e5*i else 0"
    text = f"time continuous\nindex k = 1 to 2\nvariable x[i in k] = 0 {{ change = {pulse} }}"
    assert popdsl.simulate(popdsl.parse(text), until=3).mean[-1] == pytest.approx([1, 2])


def test_a_ring_has_the_same_path_alone_as_among_many():
    model = popdsl.parse(
        "time discrete\nindex i = 0 to 299\nspecies N[i] = 90\n"
        "flow N[k] -> N[mod(k + 1, 300)] = 0.1*N[k] for k in i"
    )
    alone, many = (popdsl.simulate(model, until=3, replicates=n, seed=1) for n in (1, 20))
    assert np.array_equal(alone.states[0], many.states[0])
    assert (many.states.sum(axis=2) == 27_000).all()
    assert many.states[:, 1].var() == pytest.approx(2 * 8.1, rel=4 * np.sqrt(3 / 6000))


@pytest.mark.slow
def test_every_element_draws_from_its_own_law_whatever_the_number_of_replicates():
    model = popdsl.parse(DRAWS)
    alone, many = (popdsl.simulate(model, until=2, replicates=n, seed=1) for n in (2, 200))
    assert np.array_equal(alone.states, many.states[:2])

    count, few, home, _, z, g = np.split(many.states[:, 1], np.cumsum([301, 3, 301, 301, 301]), 1)
    means = np.arange(1, 302) + 20
    scores = [(count - means) / np.sqrt(means + 400 / 3), (few - [100, 200, 300]) / 15, z]
    scores += [(g - 6) / np.sqrt(18), (home[:, 1:-1] - 110) / np.sqrt(110 * 0.45)]
    for each in scores:
        assert abs(each.mean()) < 4 / np.sqrt(each.size)
    assert stats.kstest(z.ravel(), "norm").pvalue > 1e-4
    for each in scores[0], *scores[2:]:
        assert abs(each.var() - 1) < 4 * np.sqrt(5 / each.size)
        for lag in 1, 128, 151:  # neighbours, one substream, and the two halves of a normal pair
            assert abs((each[:, lag:] * each[:, :-lag]).mean()) < 4 / np.sqrt(each[:, lag:].size)


@pytest.mark.parametrize("points", [1, pytest.param(40, marks=pytest.mark.slow)])
def test_a_dense_sum_is_the_matrix_times_the_vector(points):
    starts = {"N[1]": np.arange(1.0, points + 1)}
    run = popdsl.simulate(
        popdsl.parse(MIXING), method="deterministic", until=2, every=2, sweep=starts
    )[0]
    groups = np.arange(1, 104)
    rates = 0.02 * np.exp(-abs(groups[:, None] - 2 * groups) / 10) - np.eye(103)
    expected = [*linalg.expm(2 * rates) @ groups, *(1 - groups) * np.exp(-2)]
    assert run.states[0, -1] == pytest.approx(expected, rel=1e-7)
