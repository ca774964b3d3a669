import math

import numpy as np
import pytest
from sampling import assert_mean, assert_share, assert_variance
from scipy import linalg, stats

import popdsl
from popdsl.report.text.run import run_report

RANDOM = ["exact", "leap", "normal"]
CHAIN = popdsl.parse(
    """time continuous
    param arrive = 0, move = 0, die = 0, harvest = 0, pair = 0, back = 0
    species A = 0
    species B = 0 { death = die }
    flow -> A = arrive
    flow A -> B = move*A + harvest - back*B
    flow 2 A -> B = pair*A*(A - 1)/2
    """
)


def final(values, method, until, replicates=10_000):
    options = {"until": until, "every": until, "replicates": replicates, "seed": 1}
    return popdsl.simulate(CHAIN.with_values(values), method=method, **options).states[:, -1]


@pytest.mark.parametrize("method", RANDOM)
def test_a_chain_of_first_order_flows_is_multinomial(method):
    a, b = final({"A": 2000, "move": 1, "die": 0.5}, method, 1, 3000).T
    in_a, in_b = linalg.expm([[-1, 0], [1, -0.5]])[:, 0]
    assert_mean(a, 2000 * in_a)
    assert_mean(b, 2000 * in_b)
    assert_variance(b, 2000 * in_b * (1 - in_b))
    assert_mean((a - a.mean()) * (b - b.mean()), -2000 * in_a * in_b)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "mean"), [("exact", 3), ("leap", 3), ("leap", 60), ("leap", 1e9)]
)
def test_immigration_and_emigration_give_poisson_sizes(method, mean):
    sizes = final({"A": mean, "arrive": mean, "move": 1, "die": 1}, method, 9)[:, 0]
    assert_mean(sizes, mean)
    assert_variance(sizes, mean)
    assert_share(np.mean(sizes <= mean), stats.poisson.cdf(mean, mean), len(sizes))


def test_leaps_follow_the_mean_closely_at_large_numbers():
    sizes = final({"A": 1e12, "move": 1}, "leap", 5, 10)
    assert sizes[:, 0] == pytest.approx(1e12 * math.exp(-5), rel=1e-3)
    assert (sizes.sum(axis=1) == 1e12).all()


def test_leaps_end_in_exact_extinction():
    run = popdsl.simulate(
        CHAIN.with_values({"A": 5000, "move": 1}), method="leap", replicates=4000, seed=1
    )
    harmonic = sum(1 / n for n in range(1, 5001))
    assert abs(run.extinction.mean_time - harmonic) < 4 * run.extinction.standard_error
    assert run.states.min() == 0


@pytest.mark.parametrize("method", ["exact", "leap", "deterministic"])
def test_a_constant_outflow_cannot_fire_at_zero(method):
    sizes = final({"A": 300, "harvest": 20}, method, 50, 20)
    assert sizes == pytest.approx(np.tile([0, 300], (20, 1)))


@pytest.mark.parametrize("method", ["exact", "leap"])
def test_a_flow_needs_all_its_reactants(method):
    assert (final({"A": 301, "pair": 5}, method, 50, 20) == [1, 150]).all()


def test_an_empty_species_passes_on_only_what_it_is_fed():
    model = CHAIN.with_values({"A": 10, "arrive": 1, "harvest": 3})
    run = popdsl.simulate(model, method="deterministic", until=20, every=1)
    assert run.mean[:, 0] == pytest.approx(np.maximum(10 - 2 * run.times, 0), abs=1e-7)
    assert run.mean.sum(axis=1) == pytest.approx(10 + run.times)
    assert run.extinction.mean_time == pytest.approx(5)


def test_a_negative_rate_runs_backwards_only_without_noise():
    values = {"B": 100, "back": 1}
    assert final(values, "deterministic", 1, 1)[0] == pytest.approx(
        [100 - 100 / math.e, 100 / math.e]
    )
    for method in ("exact", "leap"):
        with pytest.raises(popdsl.RunError, match="flow `A -> B` is negative"):
            final(values, method, 1)


@pytest.mark.parametrize("method", ["exact", "leap"])
def test_a_flow_that_depends_on_time(method):
    text = "time continuous\nspecies N = 0\nflow -> N = if t < 7 then 30*sin(t)^2 else 0"
    sizes = popdsl.simulate(popdsl.parse(text), method=method, until=9, replicates=9000, seed=1)
    assert_mean(sizes.states[:, -1, 0], 15 * 7 - 7.5 * math.sin(14))
    assert_variance(sizes.states[:, -1, 0], 15 * 7 - 7.5 * math.sin(14))


def test_the_diffusion_keeps_a_conserved_total_beside_an_empty_species():
    model = CHAIN.with_values({"A": 1, "B": 2, "move": 2, "harvest": 1})
    run = popdsl.simulate(model, method="normal", until=5, replicates=500, seed=1)
    assert run.states.min() == 0
    assert abs(run.states.sum(axis=2) - 3).max() < 1e-9
    assert "poor guide" in run_report(run)
