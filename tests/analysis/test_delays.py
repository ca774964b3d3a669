"""Stability, invasion and fluctuations with delays, against closed forms and models by hand."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import lambertw

import popdsl
from popdsl.core.diagnostics import InputError
from popdsl.report.latex.analysis import analysis_latex
from popdsl.report.text.analysis import analysis_text

HUTCHINSON = "param r = 1, tau = 1\nspecies N = 0.5 { growth = r*(1 - delay(N, tau)) }"


def analysed(text, time="continuous", values=None, **options):
    return popdsl.analyze(popdsl.parse(f"time {time}\n{text}").with_values(values), **options)


@pytest.mark.parametrize("r", [1e-4, 0.3, 1, 2, 60])
def test_hutchinsons_roots_are_the_branches_of_lamberts_function(r):
    analysis = analysed(HUTCHINSON, values={"r": r})
    first = analysis.equilibria[0]
    exact = sorted((lambertw(-r, k) for k in range(-30, 30)), key=lambda z: (-z.real, -z.imag))
    assert first.eigenvalues[:20] == pytest.approx(exact[: min(len(first.eigenvalues), 20)])
    assert (first.stability == "stable") == (r < math.pi / 2)
    assert (first.period is None) == (r < 1 / math.e)
    assert not analysis.outlook.thresholds


def test_nothing_is_stated_from_the_model_without_its_delay():
    analysis = analysed("species N = 1\nflow -> N = 2*delay(N, 3)\nflow N -> = N")
    (empty,) = analysis.equilibria
    assert empty.invasion["N"] == pytest.approx(lambertw(6 * math.e**3).real / 3 - 1)
    assert analysis.projection is empty.jacobian is None
    analysis = analysed(HUTCHINSON)
    assert "Stable if" not in analysis_text(analysis) + analysis_latex(analysis)
    assert "eigenvalues" in analysis._repr_markdown_()


@pytest.mark.parametrize(("name", "period"), [("r", 4), ("tau", 2 * math.pi)])
def test_a_sweep_finds_hutchinsons_hopf_point(name, period):
    (change,) = analysed(HUTCHINSON, sweep={name: [0 + (name == "r"), 1.2, 2.5]}).changes
    assert change.kind == "Hopf"
    assert change.value == pytest.approx(math.pi / 2, abs=1e-6)
    assert change.detail.period == pytest.approx(period, rel=1e-6)


def test_two_species_with_two_lags_lose_stability_by_the_sum_of_the_lags():
    # z² + z + exp(-z (a + b)) = 0
    text = (
        "param a = 0.3\nspecies N = 1 { growth = 2 - N - delay(P, a) }\n"
        "species P = 1 { growth = delay(N, 0.4) - 1 }"
    )
    (change,) = analysed(text, sweep={"a": [0.2, 1]}).changes
    turn = math.sqrt((math.sqrt(5) - 1) / 2)
    assert change.value == pytest.approx(math.asin(turn) / turn - 0.4, abs=1e-6)


def test_blowflies_grow_when_rare_alike_as_a_flow_and_per_head():
    births = "8*delay(N, 2)*exp(-delay(N, 2))"
    expected = brentq(lambda z: z + 1 - 8 * math.exp(-2 * z), 0, 8)
    for text in (
        f"species N = 1\nflow -> N = {births}\nflow N -> = N",
        f"species N = 1 {{ growth = {births}/N - 1 }}",
    ):
        first, empty = analysed(text).equilibria
        assert first.state["N"] == pytest.approx(math.log(8))
        assert empty.invasion["N"] == pytest.approx(expected)


@pytest.mark.parametrize("lag", [1, 2, 5])
def test_the_delayed_ricker_map_loses_stability_at_levin_and_mays_border(lag):
    (change,) = analysed(HUTCHINSON, "discrete", {"tau": lag}, sweep={"r": [0.1, 1.1]}).changes[:1]
    assert change.kind == "Hopf"
    assert change.value == pytest.approx(2 * math.cos(lag * math.pi / (2 * lag + 1)), abs=1e-6)


def test_a_discrete_delay_equals_stages_that_hand_the_size_on():
    births = "poisson(0.9*{0}/(1 + {0}/100))"
    delayed = f"species N = 9 {{ next = 0.5*N + {births.format('delay(N, 2)')} }}"
    staged = f"species N = 9 {{ next = 0.5*N + {births.format('B')} }}\n"
    staged += "species A = 1 { next = N }\nspecies B = 1 { next = A }"
    (ours, empty), (theirs, none) = (analysed(t, "discrete").equilibria for t in (delayed, staged))
    assert list(ours.state) == ["N"]
    assert ours.eigenvalues == pytest.approx(theirs.eigenvalues)
    assert ours.covariance[0, 0] == pytest.approx(theirs.covariance[0, 0])
    assert ours.spectrum([0.2])[0, 0] == pytest.approx(theirs.spectrum([0.2])[0, 0])
    assert ours.autocorrelation([3])[0, 0] == pytest.approx(theirs.autocorrelation([3])[0, 0])
    assert empty.invasion["N"] == pytest.approx(none.invasion["N"])


def test_a_flow_reads_the_past_from_the_start_of_a_step():
    text = "species N = 50 { next = 0.5*N + 60 }\nflow N -> = 0.1*delay(N, 1)"
    assert analysed(text, "discrete").equilibria[0].state["N"] == pytest.approx(100)


@pytest.mark.parametrize(("a", "b", "lag"), [(0, 1, 1), (0, 1, 1.57), (0.5, 1, 0.001), (1, 1.1, 5)])
def test_a_delayed_pull_has_kuchler_and_menschs_variance(a, b, lag):
    text = f"variable x = 0 {{ change = -{a}*x - {b}*delay(x, {lag}), noise = 1 }}"
    (only,) = analysed(text).equilibria
    turn = math.sqrt(b**2 - a**2)
    variance = (1 + b * math.sin(turn * lag) / turn) / (2 * (a + b * math.cos(turn * lag)))
    assert only.covariance[0, 0] == pytest.approx(variance, rel=1e-6)
    half = math.cos(turn * lag / 2) - math.sin(turn * lag / 2) / (2 * turn * variance)
    assert only.autocorrelation([lag / 2])[0, 0] == pytest.approx(half, abs=1e-3)
    frequencies = np.linspace(0, 1, 20001)
    if peak := frequencies[only.spectrum(frequencies).argmax()]:
        assert 1 / only.peak_period["x"] == pytest.approx(peak, abs=1e-4)


def test_a_conserved_total_is_kept_under_a_delay():
    flows = "flow S -> I = 0.02*S*delay(I, 1)\nflow I -> S = I"
    first, free = analysed(f"species S = 99\nspecies I = 1\n{flows}").equilibria
    alone = "species I = 1\nflow -> I = 0.02*(100 - I)*delay(I, 1)\nflow I -> = I"
    same, empty = analysed(alone).equilibria
    assert first.eigenvalues[:5] == pytest.approx(same.eigenvalues[:5])
    assert first.covariance == pytest.approx(same.covariance * np.array([[1, -1], [-1, 1]]))
    assert free.invasion == pytest.approx(empty.invasion)


def test_what_cannot_be_known_is_refused_or_left_out():
    flows = "flow S -> I = 0.02*S*I\nflow I -> R = 0.02*delay(S*I, 2)"
    with pytest.raises(InputError, match="E583"):
        analysed(f"species S = 99\nspecies I = 1\nspecies R = 0\n{flows}")
    with pytest.raises(InputError, match="E582"):
        analysed("let bad = bernoulli(0.5)\nspecies N = 1 { next = 1 + delay(bad, 1) }", "discrete")
    text = "let B = poisson(10 + 0.5*N)\nspecies N = 1 { next = delay(B, 1) }"
    (only,) = analysed(text, "discrete").equilibria
    assert abs(only.eigenvalues) == pytest.approx([0.5**0.5] * 2)
    assert only.covariance is None
    assert analysed(HUTCHINSON, values={"tau": 1e6}).equilibria[0].stability == "undefined"
