"""Stochastic growth when rare, against integrals and long runs that are written out here."""

import math

import numpy as np
import pytest
from scipy import special, stats

import popdsl
from popdsl.report.json.analysis import analysis_object

LOTTERY = """
param d = 0.1, K = 1000, s = 1
let B1 = lognormal(-s^2/2, s)
let B2 = 0.9*lognormal(-s^2/2, s)
species N1 = 500 { next = (1 - d)*N1 + d*K*B1*N1/(B1*N1 + B2*N2) }
species N2 = 500 { next = (1 - d)*N2 + d*K*B2*N2/(B1*N1 + B2*N2) }
"""
ANNUALS = """
let g1 = uniform(0.02, 0.9)
let g2 = uniform(0.02, 0.9)
let C = 1 + 0.001*(g1*A + g2*B)
species A = 100 { multiplier = 0.9*(1 - g1) + 20*g1/C }
species B = 100 { multiplier = 0.9*(1 - g2) + 18*g2/C }
"""
STAGES = """
species J = 100 { next = poisson(1.15*lognormal(-0.5, 1)*A) }
species A = 100 { next = binomial(J, 0.5) + binomial(A, 0.5) }
"""


def analysis_of(text, **values):
    return popdsl.analyze(popdsl.parse(f"time discrete\n{text}").with_values(values))


def assert_rate(equilibrium, name, expected, error=0.0):
    error = math.hypot(error, equilibrium.stochastic_invasion_se[name])
    assert error < 0.004
    assert equilibrium.stochastic_invasion[name] == pytest.approx(expected, abs=4 * error)


def mean_and_error(logs):
    batches = np.reshape(logs, (100, -1)).mean(axis=1)
    return batches.mean(), stats.sem(batches)


def test_a_lottery_lets_the_weaker_competitor_in():
    analysis = analysis_of(LOTTERY)
    log_ratio = stats.norm(np.log(0.9), 2**0.5)
    exact = log_ratio.expect(lambda x: np.logaddexp(np.log(0.9), np.log(0.1) + x))
    assert_rate(analysis.equilibria[0], "N2", exact)
    entry = analysis_object(analysis)["equilibria"][0]
    assert entry["invasion"]["N2"] == pytest.approx(np.log(0.9 + 0.1 * 0.9))
    assert entry["stochastic_invasion"]["N2"] > 0
    assert "should coexist" in analysis.verdict.partition("N1 excludes N2")[0]


def test_a_mild_environment_leaves_the_verdict():
    verdict = analysis_of(LOTTERY, s=0.1).verdict
    assert verdict.startswith("In this varying environment, N2 cannot invade N1")
    assert "N1 persists" in verdict


def test_the_resident_fluctuates_with_the_environment():
    seeds, logs = 3e4, []
    for g1, g2 in np.random.default_rng(1).uniform(0.02, 0.9, (200_000, 2)).tolist():
        crowding = 1 + 0.001 * g1 * seeds
        logs.append(math.log(0.9 * (1 - g2) + 18 * g2 / crowding))
        seeds *= 0.9 * (1 - g1) + 20 * g1 / crowding
    assert_rate(analysis_of(ANNUALS).equilibria[0], "B", *mean_and_error(logs))


def test_stages_grow_as_a_product_of_random_matrices():
    young, logs = 0.5, []
    for year in np.random.default_rng(1).lognormal(-0.5, 1, 200_000).tolist():
        born = 1.15 * year * (1 - young)
        logs.append(math.log(born + 0.5))
        young = born / (born + 0.5)
    analysis = analysis_of(STAGES)
    assert_rate(analysis.equilibria[0], "J", *mean_and_error(logs))
    assert analysis.projection.growth_rate > 1
    assert "J and A cannot grow from rare" in analysis.verdict


@pytest.mark.parametrize(
    ("step", "expected"),
    [
        ("negbinomial(1.2*N, 2)", np.log(1.2 / 2) + special.digamma(2)),
        ("poisson(2*N*0.5^poisson(0.7))", 0.3 * np.log(2)),
        ("2*N*(if bernoulli(0.2) > 0.5 then 0.01 else 1)", np.log(2) + 0.2 * np.log(0.01)),
    ],
)
def test_clumping_and_catastrophes_are_environmental(step, expected):
    (zero,) = analysis_of(f"species N = 9 {{ next = {step} }}\noutput now = t").equilibria
    rate, error = zero.stochastic_invasion["N"], zero.stochastic_invasion_se["N"]
    assert rate == pytest.approx(expected, abs=4 * error)


def test_there_is_no_figure_beside_a_resident_that_dies_out():
    spec = """
    species A = 9 { multiplier = 1.1*lognormal(-0.5, 1)/(1 + A/100) }
    species B = 9 { multiplier = 1.05/(1 + (A + B)/100) }
    """
    (alone,) = (e for e in analysis_of(spec).equilibria if e.present == ("A",))
    assert alone.stochastic_invasion == {"B": None}


@pytest.mark.parametrize(
    ("step", "expected"), [("poisson(2*N)", None), ("2*N + normal(0, 1)", {"N": None})]
)
def test_there_is_no_figure_unless_noise_scales_with_the_invader(step, expected):
    (zero,) = analysis_of(f"species N = 9 {{ next = {step} }}").equilibria
    assert zero.stochastic_invasion == expected


def test_a_plant_with_no_seed_bank_cannot_outlast_one_barren_year():
    spec = """
    param g = {}
    let Y = 20*bernoulli(0.6)
    species S = 100 {{ next = 0.8*(1 - g)*S + g*S*Y/(1 + 0.01*g*S) }}
    """
    doomed, banked = (analysis_of(spec.format(g)) for g in (1, 0.5))
    assert doomed.equilibria[-1].stochastic_invasion == {"S": -math.inf}
    assert "can leave nobody" in analysis_object(doomed)["verdict"]
    expected = 0.6 * math.log(10.4) + 0.4 * math.log(0.4)  # Cohen (1966)
    assert banked.equilibria[-1].stochastic_invasion["S"] == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("period", [2, 7])
def test_cohorts_that_never_mix_grow_as_each_does(period):
    stages = "".join(f"species X{n} = 5 {{ next = s*X{n - 1} }}\n" for n in range(1, period))
    seeds = f"species X0 = 5 {{ next = (if bernoulli(0.5) then 6 else 0.2)*X{period - 1} }}"
    projection = analysis_of(f"param s = 0.89\n{stages}{seeds}").projection
    exact = ((period - 1) * math.log(0.89) + math.log(6 * 0.2) / 2) / period
    error = projection.stochastic_growth_rate_se
    assert projection.stochastic_growth_rate == pytest.approx(exact, abs=4 * error)
    assert error < 0.003
    assert projection.stochastic_elasticities["s"] == pytest.approx(1 - 1 / period, abs=0.02)


@pytest.mark.slow
def test_a_random_walk_has_no_growth_rate():
    analysis = analysis_of(
        "species X = 5 { next = if X > 0 then X + 2*bernoulli(0.55) - 1 else 0 }"
    )
    assert not any(any((e.stochastic_invasion or {}).values()) for e in analysis.equilibria)
    assert "nobody" not in analysis.verdict


def test_a_draw_with_one_value_is_no_varying_environment():
    analysis = analysis_of("param p = 1\nspecies N = 5 { next = N*(0.5 + bernoulli(p)) }")
    assert analysis.projection.stochastic_growth_rate == pytest.approx(math.log(1.5))
    assert "In the long run the population grows by 50%" in analysis.verdict
