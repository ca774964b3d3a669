"""A life cycle's R0, generation time and stochastic growth, against published and exact values."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

import popdsl
from popdsl.report.json.analysis import analysis_object
from popdsl.report.text.analysis import analysis_text
from popdsl.report.text.analysis_sweep import sweep_text

HEATHER = Path(__file__).parents[4] / "shared" / "data" / "matrices" / "hudsonia.csv"
# Brault & Caswell (1993)
WHALE = """
index stage = yearling, juvenile, mature, postreproductive
param F[stage] = [0, 0.0043, 0.1132, 0]
param U[stage, stage] = [[0, 0, 0, 0], [0.9775, 0.9111, 0, 0],
                         [0, 0.0736, 0.9534, 0], [0, 0, 0.0452, 0.9804]]
species N[stage] = 10
flow N[j] -> N[i] = U[i, j]*N[j] for i in stage, j in stage
flow N[j] -> = (1 - sum(U[i, j] for i in stage))*N[j] for j in stage
flow -> N[yearling] = sum(F[j]*N[j] for j in stage)
"""
BET = """
param g = 1, s = 0.9, Y = 10, p = 0.6
species N = 100 { next = N*((1 - g)*s + g*Y*bernoulli(p)) }
"""
YEARS = """
index year = good, bad
param w[year] = [3, 1], F[year] = [2, 0.2], s = 0.5, a = 0.4
let y = choice(year, w)
species J = 10 { next = F[y]*A }
species A = 10 { next = s*J + a*A }
"""


def analysis_of(text, **values):
    return popdsl.analyze(popdsl.parse(f"time discrete\n{text}").with_values(values))


def assert_elasticities(projection, expected, slack=1e-5):
    for name, value in expected.items():
        error = projection.stochastic_elasticities_se[name]
        assert error < 0.04 * max(1, abs(value))
        assert abs(projection.stochastic_elasticities[name] - value) < 4 * error + slack, name


def test_the_killer_whale():
    found = analysis_object(analysis_of(WHALE))["projection"]
    keys = "growth_rate", "damping_ratio", "reproduction_number", "generation_time"
    assert [found[key] for key in keys] == pytest.approx(
        [1.0254413, 1.045942, 2.013144, 27.8508], rel=2e-6
    )
    assert found["stochastic_growth_rate"] is found["stochastic_elasticities"] is None


def test_a_stationary_population_has_the_mean_age_of_parents():
    flows = "flow J -> A = J/2\nflow J -> = J/2\nflow A -> = A/2\nflow -> J = A"
    projection = analysis_of(f"species J = 1\nspecies A = 1\n{flows}").projection
    assert (projection.reproduction_number, projection.generation_time) == pytest.approx((1, 3))


def test_next_hides_the_births():
    analysis = analysis_of(YEARS)
    assert analysis.projection.reproduction_number is analysis.projection.generation_time is None
    assert "There is no R0 for J and A" in analysis_text(analysis)


def test_with_no_seed_bank_only_the_mean_grows():
    analysis = analysis_of(BET)
    assert analysis.verdict.startswith("Extinction is certain")
    assert "Only the mean grows (λ = 6)" in analysis.verdict
    assert analysis.projection.stochastic_growth_rate == -math.inf
    assert analysis.projection.stochastic_elasticities is None


def test_a_seed_bank_has_cohens_rate():
    projection, good, bad = analysis_of(BET, g=0.5).projection, 5.45, 0.45
    rate = 0.6 * math.log(good) + 0.4 * math.log(bad)
    assert abs(projection.stochastic_growth_rate - rate) < 4 * projection.stochastic_growth_rate_se
    by_chance, by_survival = 0.6 * math.log(good / bad), 0.6 * 0.45 / good + 0.4
    assert_elasticities(projection, {"p": by_chance, "s": by_survival, "Y": 0.6 * 5 / good})


@pytest.mark.parametrize(
    ("factor", "expected"),
    [
        ("lognormal(mean = a, sd = b)", {"a": 1 + 0.25 / 4.25, "b": -0.25 / 4.25}),
        ("gamma(a, b)", {"a": 2 * special.polygamma(1, 2), "b": 1}),
        ("negbinomial(b*N, a)/N", {"a": 2 * special.polygamma(1, 2) - 1, "b": 1}),
        ("(if normal(0, 1) > b then a else 1)", {"b": -0.5 * stats.norm.pdf(0.5) * math.log(2)}),
    ],
)
def test_a_parameter_of_a_draw(factor, expected):
    analysis = analysis_of(f"param a = 2, b = 0.5\nspecies N = 9 {{ next = N*{factor} }}")
    assert_elasticities(analysis.projection, expected)


def test_stages_against_long_runs_with_the_same_luck():
    luck = np.random.default_rng(1).random((1000, 1000))

    def rate(good=3, fertility=0.2, s=0.5):
        young, logs = np.full(1000, 0.5), []
        for chance in luck:
            born = np.where(chance < good / (good + 1), 2, fertility) * (1 - young)
            total = born + s * young + 0.4 * (1 - young)
            young, _ = born / total, logs.append(np.log(total))
        return np.mean(logs[50:])

    names = {"w[good]": ("good", 3), "F[bad]": ("fertility", 0.2), "s": ("s", 0.5)}
    expected = {
        name: (rate(**{key: x * math.exp(0.05)}) - rate(**{key: x * math.exp(-0.05)})) / 0.1
        for name, (key, x) in names.items()
    }
    assert_elasticities(analysis_of(YEARS).projection, expected, slack=0.002)


def test_a_sweep_has_the_stochastic_rate_or_says_that_it_has_not():
    sweep = popdsl.analyze(popdsl.parse(f"time discrete\n{BET}"), sweep={"g": [0.5, 1]})
    assert sweep.table()["stochastic_growth_rate"] == pytest.approx([0.698, -math.inf], abs=0.01)
    assert "stochastic growth rate" in sweep_text(sweep)
    crowded = popdsl.parse(f"time discrete\n{BET.replace('g*Y', 'g*Y/(1 + N)')}")
    assert "left out of this table" in sweep_text(popdsl.analyze(crowded, sweep={"g": [0.5, 1]}))


@pytest.mark.skipif(not HEATHER.exists(), reason="needs the published matrices")
def test_mountain_golden_heather():
    text = """time discrete
        index matrix from "h.csv"
        index stage from "h.csv" column "to"
        param A[matrix, stage, stage] from "h.csv"
        let y = choice(matrix)
        species N[i in stage] = 1 { next = sum(A[y, i, j]*N[j] for j in stage) }"""
    analysis = popdsl.analyze(popdsl.parse(text, tables={"h.csv": HEATHER.read_bytes()}))
    found = analysis.projection
    error = math.hypot(found.stochastic_growth_rate_se, 3e-5)
    assert found.stochastic_growth_rate == pytest.approx(-0.03659, abs=4 * error)
    assert sum(found.stochastic_elasticities.values()) == pytest.approx(1, abs=1e-5)
    assert analysis.verdict.startswith("In this varying environment the population declines")
