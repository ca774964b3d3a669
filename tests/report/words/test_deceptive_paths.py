"""Paths whose troughs, crashes and means are easily misread, against plain iteration."""

import math

import numpy as np
import pytest
from pytest import approx

import popdsl

LPA = """time discrete
param k = 1
species L = 250*k { next = 6.598*A*exp(-(0.01209*L + 0.01155*A)/k) }
species P = 5*k { next = 0.7945*L }
species A = 100*k { next = P*exp(-0.35*A/k) + 0.04*A }"""
PULSED = """time continuous
sizes real
param mu = 0.02, b = 1800, g = 100, p = 0.3
species S = 0.055
species I = 0.0001
flow -> S = mu
flow S -> I = b*S*I
flow I -> = (g + mu)*I
flow S -> = mu*S
every 2 { S = (1 - p)*S }"""


def analyzed(text):
    return popdsl.analyze(popdsl.parse(text))


@pytest.mark.slow
def test_the_mean_of_pulsed_chaos_is_not_taken_in_step_with_the_pulses():
    attractor = analyzed(PULSED).attractor
    assert attractor.kind == "chaos"
    assert attractor.mean["S"] == approx(100.02 / 1800, rel=1e-3)  # as log I is bounded
    assert attractor.mean["I"] == approx(9.89e-5, rel=0.02)  # SciPy, over 2,400 years


@pytest.mark.slow
def test_a_forced_sweep_into_chaos_finds_the_invasion_and_says_what_it_gave_up():
    sweep = popdsl.analyze(
        popdsl.parse(PULSED), sweep={"p": [0.3, 0.9]}, attractors=True, threads=1
    )
    lost, mean = 1 - math.exp(-0.04), 100.02 / 1800  # of S without infection, at the threshold
    critical = (1 - mean) * 0.04 * lost / (lost - (1 - mean) * 0.04 * (1 - lost))
    *doublings, invasion = sweep.changes
    assert (invasion.kind, invasion.value) == ("invasion", approx(critical, rel=1e-5))
    assert [change.period for change in doublings[-2:]] == approx([4, 2])
    assert sweep.diagrams("p")[0].gaps


@pytest.mark.slow
def test_a_stage_that_the_others_refill_does_not_fade_out():
    analysis = analyzed(LPA)
    assert analysis.attractor.min["A"] < 1
    assert "fade out" not in analysis.verdict


def test_the_trough_of_a_population_counts_all_its_stages():
    text = """time discrete
    species J = 0 { next = 3*A*exp(-A/100) }
    species A = 1500 { next = 0.5*J + 0.1*A*exp(-A/100) }"""
    adults = 1500 * math.exp(-15)  # that breed in the first step
    total = 0.5 * 3 * adults + 3.1 * 0.1 * adults
    assert f"J and A fall to {total:.2g} in all at t = 2," in analyzed(text).verdict


@pytest.mark.slow
def test_recruits_in_a_delay_refill_a_trough():
    text = "time discrete\nspecies N = 100 { next = 0.01*N + 60*delay(N, 2)*exp(-delay(N, 2)/100) }"
    analysis = analyzed(text)
    assert analysis.attractor.min["N"] < 1
    assert "fade out" not in analysis.verdict


@pytest.mark.slow
def test_a_size_that_is_cut_to_zero_says_when_and_is_not_chaotic():
    analysis = analyzed("time discrete\nspecies x = 0.3 { next = 2.3*x*(1 - delay(x, 1)) }")
    sizes = [0.3, 0.3]
    while sizes[-1] > 0:
        sizes.append(2.3 * sizes[-1] * (1 - sizes[-2]))
    assert f"the step to t = {len(sizes) - 2} gives zero or less" in analysis.verdict
    assert not (analysis.attractor.lyapunov_exponents > 0).any()


def test_a_crash_from_above_an_allee_threshold_is_named():
    text = "time discrete\nspecies N = {} {{ next = N*exp(4.5*(1 - N/400))*N/(25 + N) }}"
    assert "starts above it, but a later crash" in analyzed(text.format(100)).verdict
    assert "crash" not in analyzed(text.format(0.1)).verdict


def test_a_draw_that_cannot_vary_is_no_varying_environment():
    text = """time discrete
    index year = good, bad
    param Y[year] = [6, 0.2], w = 1
    let y = choice(year, [w, 1 - w])
    species B = 100 { next = 0.48*B + Y[y]*P/(1 + P/50) }
    species P = 10 { next = 0.2*B }"""
    assert "varying environment" not in analyzed(text).verdict


def test_a_critical_stage_model_is_marginal_in_a_sweep():
    text = """time discrete
    param b = 1
    species J = 3
    species A = 4
    flow J -> A = 0.2*J
    flow J -> = 0.8*J
    flow A -> = 0.1*A
    flow -> J = b*A"""
    table = popdsl.analyze(popdsl.parse(text), sweep={"b": [0.4, 0.5, 0.6]}).table()
    assert table["growth_rate"][1] == approx(1)
    assert np.array_equal(table["stability"], ["stable", "marginal", "unstable"])


@pytest.mark.parametrize(
    ("recovery", "lead"), [("", "N and P"), ("flow P -> N = 0.1*P", "R0 = 1.25")]
)
def test_r0_leads_for_an_infection_and_follows_for_a_predator(recovery, lead):
    text = f"""time continuous
    species N = 10 {{ birth = 1, death = N/100 }}
    species P = 5 {{ death = 0.3 }}
    flow N -> P = 0.005*N*P
    {recovery}"""
    verdict = analyzed(text).verdict
    assert verdict.startswith(lead)
    assert "R0 = " in verdict
