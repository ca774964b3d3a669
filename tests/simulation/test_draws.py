import math

import numpy as np
import pytest
from sampling import assert_mean, assert_variance
from scipy import stats

import popdsl

EVERY_DRAW = popdsl.parse(
    """time discrete
    param a = 3, b = 0.4
    species N = 1
    output poisson = poisson(a)
    output binomial = binomial(a, b)
    output negbinomial = negbinomial(a, b)
    output bernoulli = bernoulli(b)
    output normal = normal(a, b)
    output lognormal = lognormal(log(a), b)
    output uniform = uniform(-a, b)
    """
)
STAGES = popdsl.parse(
    """time discrete
    param m = 0.3, cull = 0, shock = 0
    output movers = binomial(A, m)
    let weather = normal(0, shock)
    species A = 1000 { next = A - movers }
    species B = 0 { next = B + movers }
    species C = 0 { next = binomial(poisson(A), 0.5) }
    species D = 0.5 { growth = weather }
    species E = 2.5 { next = E*exp(-weather) }
    species F = 100
    at 2 { F = binomial(F, 1 - cull) }
    when weather > 0 { F = 0 }
    """
)


@pytest.mark.parametrize(("a", "b"), [(3, 0.4), (301, 0.93), (700.4, 0.02), (1e9, 0.5)])
def test_each_draw_fits_its_distribution(a, b):
    run = popdsl.simulate(
        EVERY_DRAW.with_values({"a": a, "b": b}), until=1, replicates=9999, seed=1
    )
    peers = [
        stats.poisson(a),
        stats.binom(round(a), b),
        stats.nbinom(b, b / (a + b)),
        stats.bernoulli(b),
        stats.norm(a, b),
        stats.lognorm(b, scale=a),
        stats.uniform(-a, a + b),
    ]
    jitter = np.random.default_rng(1).random(2 * 9999)
    for sample, peer in zip(run.states.reshape(-1, 8).T[1:], peers, strict=True):
        jump = peer.pmf(sample) if hasattr(peer.dist, "pmf") else 0
        assert stats.kstest(peer.cdf(sample) - jitter * jump, "uniform").pvalue > 1e-4, (
            peer.dist.name
        )


def test_without_noise_each_draw_is_its_mean():
    run = popdsl.simulate(EVERY_DRAW, method="deterministic", until=1)
    assert run.mean[0, 1:] == pytest.approx([3, 1.2, 3, 0.4, 3, 3 * math.exp(0.08), -1.3])


def test_arguments_out_of_range_are_an_error():
    with pytest.raises(
        popdsl.RunError, match=r"`binomial` needs .* p from 0 to 1.* at t = 0"
    ) as error:
        popdsl.simulate(EVERY_DRAW.with_values({"b": 1.5}))
    assert error.value.diagnostics[0].origin.line == 5


def test_a_let_shares_one_draw_and_an_output_shows_it():
    run = popdsl.simulate(STAGES.with_values({"shock": 0.1}), until=5, replicates=5000, seed=1)
    a, b, c, d, e, _, movers = run.states.transpose(2, 1, 0)
    assert (a + b == 1000).all()
    assert np.array_equal(np.diff(b, axis=0), movers[:-1])
    assert d * e == pytest.approx(1.25)
    assert_variance(np.log(d[-1]), 5 * 0.1**2)
    assert_mean(c[1], 500)
    assert_variance(c[1], 500)  # a thinned Poisson number is Poisson


def test_events_make_and_see_draws():
    culled = popdsl.simulate(STAGES.with_values({"cull": 0.2}), until=2, replicates=5000, seed=1)
    assert_mean(culled.states[:, 2, 5], 80)
    assert_variance(culled.states[:, 2, 5], 16)
    shocked = popdsl.simulate(STAGES.with_values({"shock": 1}), until=1, replicates=500, seed=1)
    assert not shocked.states[shocked.states[:, 1, 3] > 0.5, 1, 5].any()


def test_draws_keep_the_promise_of_a_seed():
    many = popdsl.simulate(STAGES, until=30, replicates=300, seed=1).states
    assert np.array_equal(
        popdsl.simulate(STAGES, until=30, every=10, seed=1).states, many[:1, ::10]
    )


def test_counted_stages_need_whole_starts():
    with pytest.raises(popdsl.InputError, match=r"`B` starts at 0\.5"):
        popdsl.simulate(STAGES.with_values({"B": 0.5}), method="exact")
