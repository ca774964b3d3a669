"""Shared, nested and environmental draws, against kernels written out by SciPy."""

import numpy as np
import pytest
from scipy import stats

import popdsl

SIZES = np.arange(160)
FROM = SIZES[:, None]


def solve(text, **options):
    return popdsl.extinction(popdsl.parse(f"time discrete\n{text}"), **options)


def mean_time(kernel, start, least=1):
    inner = kernel[least:, least:] / kernel[least:].sum(axis=1, keepdims=True)
    return np.linalg.solve(np.eye(len(inner)) - inner, np.ones(len(inner)))[start - least]


def test_reed_frost():
    result = solve(
        "let new = binomial(S, 1 - 0.9^I)\nspecies S = 20 { next = S - new }\n"
        "species I = 1 { next = new }\nspecies R = 0 { next = R + I }",
        of="I",
    )
    times = np.zeros((21, 22))
    for well in range(21):
        for ill in range(1, 22):
            new = np.arange(well + 1)
            times[well, ill] = 1 + stats.binom.pmf(new, well, 1 - 0.9**ill) @ times[well - new, new]
    assert (result.probability, result.mean_time) == pytest.approx((1, times[20, 1]))


def test_a_ricker_model_with_environmental_noise():
    result = solve("species N = 9 { next = poisson(N*exp(0.5*(1 - N/12) + normal(0, 0.3))) }")
    scores, weights = np.polynomial.hermite_e.hermegauss(60)
    means = FROM * np.exp(0.5 * (1 - FROM / 12))
    tables = [stats.poisson.pmf(SIZES, means * np.exp(0.3 * z)) for z in scores]
    assert result.mean_time == pytest.approx(mean_time(np.tensordot(weights, tables, 1), 9))
    assert 0 < result.quadrature_error < 1e-6


MEAN = 2 * FROM / (1 + FROM / 6)
POISSON, HALVED = stats.poisson.pmf(SIZES, MEAN), stats.binom.pmf(SIZES, FROM, 0.5)
HARVESTED = np.array(
    [np.bincount((n - SIZES).clip(0), stats.poisson.pmf(SIZES, 2), 160) for n in SIZES]
)
KERNELS = {
    "poisson(m*gamma(4, 0.25))": stats.nbinom.pmf(SIZES, 4, 4 / (4 + MEAN)),
    "binomial(poisson(m), 0.5)": POISSON @ HALVED,
    "binomial(N + 3, beta(2, 3))": stats.betabinom.pmf(SIZES, FROM + 3, 2, 3),
    "if bernoulli(0.2) then binomial(N, 0.5) else poisson(m)": 0.2 * HALVED + 0.8 * POISSON,
    "if uniform(0, 1) < 0.2 then binomial(N, 0.5) else poisson(m)": 0.2 * HALVED + 0.8 * POISSON,
    "poisson(m) - poisson(2)": POISSON @ HARVESTED,
    "min(7, poisson(m))": POISSON @ (FROM.clip(0, 7) == SIZES),
}


@pytest.mark.parametrize("size", KERNELS)
def test_draws_within_one_species(size):
    result = solve(f"let m = 2*N/(1 + N/6)\nspecies N = 5 {{ next = {size} }}")
    assert result.mean_time == pytest.approx(mean_time(KERNELS[size], 5), rel=2e-6)


def test_a_bend_costs_the_quadrature_no_digits():
    """Each step is the last with the chance E[min(1, max(0, x))]."""
    result = solve("species N = 1\nflow N -> = N*min(1, max(0, normal(0.2, 0.5)))")
    chance = stats.norm(0.2, 0.5).expect(lambda x: x, lb=0, ub=1) + stats.norm.sf(1, 0.2, 0.5)
    assert result.mean_time == pytest.approx(1 / chance, rel=1e-6)


def test_the_error_of_a_rough_integrand_is_not_understated():
    result = solve("species N = 20 { next = min(50, round(N*lognormal(0, 0.4))) }", of="N < 5")
    below = stats.lognorm.cdf(SIZES[:50] + 0.5, 0.4, scale=FROM[:51] + 1e-9)
    exact = mean_time(np.diff(below, prepend=0, append=1), 20, least=5)
    assert abs(result.mean_time / exact - 1) < result.quadrature_error < 0.01


def test_a_draw_in_a_per_capita_rate():
    result = solve("species N = 6 { birth = 0, death = if bernoulli(0.3) then 1 else 0.1 }")
    kernel = sum(w * stats.binom.pmf(SIZES, FROM, np.exp(-d)) for w, d in ((0.3, 1), (0.7, 0.1)))
    assert result.mean_time == pytest.approx(mean_time(kernel, 6))


@pytest.mark.parametrize(
    "lives",
    [
        "species N[i in patch] = 4 { next = binomial(N[i], s[y]) }",
        "species N[patch] = 4\nflow N[i] -> = (1 - s[y])*N[i] for i in patch",
        "species N[i in patch] = 4 { next = binomial(N[i], sqrt(s[y])) }\n"
        "flow N[i] -> = (1 - sqrt(s[y]))*N[i] for i in patch",
    ],
)
def test_patches_that_share_their_years_die_out_as_one(lives):
    years = "index year = wet, dry\nparam s[year] = [0.9, 0.3], w[year] = [3, 1]\n"
    result = solve(f"{years}index patch = a, b\nlet y = choice(year, w)\n{lives}", of="all")
    kernel = 0.75 * stats.binom.pmf(SIZES, FROM, 0.9) + 0.25 * stats.binom.pmf(SIZES, FROM, 0.3)
    assert result.mean_time == pytest.approx(mean_time(kernel, 8))


def test_a_mean_that_grows_does_not_save_a_plant_without_a_seed_bank():
    result = solve("species N = 100 { next = 10*N*bernoulli(0.6) }")
    assert (result.probability, result.mean_time) == pytest.approx((1, 2.5))


def test_an_argument_that_a_draw_takes_out_of_range_is_an_error():
    with pytest.raises(popdsl.RunError, match="an argument of `poisson`"):
        solve("species N = 5 { next = poisson(N*normal(0.8, 0.5)) }")


def test_sizes_that_cannot_be_reached_have_no_part_in_the_answer():
    text = "species N = 5 { next = poisson(N*M/(6 + N)) }\nspecies M = 12 { next = M }"
    result = solve(text, of="N")
    assert result.mean_time == pytest.approx(mean_time(stats.poisson.pmf(SIZES, MEAN), 5))
    assert result.quasi_stationary.mean["M"] == pytest.approx(12)
