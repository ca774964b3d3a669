"""Models whose equilibria alone would give a false verdict."""

import json
import math
import pickle
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest
from pytest import approx

import popdsl
from popdsl.report.json.analysis import analysis_object
from popdsl.report.json.strict import dumps
from popdsl.report.text.analysis import analysis_text

SPECS = Path(__file__).with_name("specs")
# Each of these needs a compile.
compiled = pytest.mark.slow


@cache
def analysis_of(name):
    return popdsl.analyze(popdsl.load(SPECS / f"{name}.pop"))


def analyze(*lines, time="continuous"):
    return popdsl.analyze(popdsl.parse("\n".join([f"time {time}", *lines])))


def test_a_deep_cycle_is_no_extinction():
    analysis = analysis_of("deep-cycle")
    assert "N and P follow a stable cycle" in analysis.verdict
    assert "would fade out" in analysis.verdict
    assert "die" not in analysis.verdict
    assert analysis.attractor.max == approx({"N": 50, "P": 40.4}, abs=0.06)


def test_a_deep_trough_on_the_way_is_said():
    verdict = analysis_of("deep-trough").verdict
    assert verdict.startswith(f"R0 = {50 / 26.02:.6g} for I")
    assert "persist at a stable equilibrium" in verdict
    assert "On the way, I falls to" in verdict
    assert "die" not in verdict


@compiled
def test_a_single_cohort_cycles():
    verdict = analysis_of("semelparous").verdict
    assert "cycle of period 3" in verdict.partition(". ")[0]
    assert "die" not in verdict


def test_seasons_are_not_frozen():
    analysis = pickle.loads(pickle.dumps(analysis_of("seasonal")))
    assert "stable cycle of period 1, in step with the seasons" in analysis.verdict
    assert "with mean 100." in analysis.verdict
    found = json.loads(dumps(analysis_object(analysis)))["attractor"]
    assert (found["kind"], found["period"], found["mean"]) == ("cycle", 1, {"N": approx(100)})
    assert found["multipliers"] == [[approx(math.exp(-0.5)), 0]]
    text = analysis_text(analysis)
    assert "Floquet multipliers: 0.606531" in text
    assert "1 stable, with rates frozen at t = 0" in text
    assert "Floquet multipliers" in analysis._repr_markdown_()
    assert pickle.loads(pickle.dumps(analysis)).attractor.period == 1


@compiled
def test_pulses_are_not_left_out():
    verdict = analysis_of("pulse-harvest").verdict
    assert "N dies out: each period of 1 multiplies a small population by 0.824" in verdict
    assert "persists" not in verdict


def test_no_frozen_figure_is_given_as_the_outcome():
    epidemic = analyze(
        *("species S = 990", "species I = 10", "flow I -> S = I"),
        "flow S -> I = 0.002*S*I/(1 + sqrt(t))",
    )
    stages = analyze(
        "species J = 5 { next = 3*A/(1 + t) }", "species A = 5 { next = J/2 }", time="discrete"
    )
    for verdict in (epidemic.verdict, stages.verdict):
        assert verdict.startswith("The long run from the initial values is unknown")
        assert "R0" not in verdict
        assert "λ" not in verdict


@pytest.mark.parametrize("name", ["neutral-drift", "branching"])
def test_drift_is_marginal(name):
    analysis = analysis_of(name)
    assert analysis.equilibria[0].stability == analysis.attractor.stability == "marginal"
    assert "marginal: nothing pulls it back, and chance ends it" in analysis.verdict
    assert "stable" not in analysis.verdict


def test_critical_branching_with_two_types_is_marginal():
    lines = "species J = 8 { next = poisson(2*A) }", "species A = 4 { next = binomial(J, 0.5) }"
    assert "That state is marginal" in analyze(*lines, time="discrete").verdict


def test_a_closed_epidemic_has_r0_and_a_final_size():
    verdict = analysis_of("closed-epidemic").verdict
    assert verdict.startswith("R0 = 2.5 for I")
    assert "ends with S at 1073551" in verdict
    assert "final size, the fall in S, is 8926439 (89.3%)" in verdict


def test_an_epidemic_written_with_birth_has_r0_but_a_competitor_has_none():
    hosts = "species S = 990 { birth = 0, death = 0.002*I }"
    epidemic = analyze(hosts, "species I = 10 { birth = 0.002*S, death = 1 }")
    assert epidemic.verdict.startswith("R0 = 1.98 for I, with S at 990")
    rivals = (f"species {n} = 9 {{ birth = 1, death = (A + B)/{k} }}" for n, k in ("A9", "B5"))
    assert "R0" not in analyze(*rivals).verdict


def test_a_total_that_holds_at_the_initial_values_is_used():
    analysis = analysis_of("replicator")
    assert analysis.verdict.startswith("D persists at a stable equilibrium of 1.")
    assert "C + D stays at 1" in analysis.verdict
    assert "Allee" not in analysis.verdict
    assert [e.stability for e in analysis.equilibria] == ["stable", "unstable"]
    assert "fails" not in analysis_text(analysis)


def test_a_concentration_brings_a_hint_that_works():
    assert "add `sizes real`" in analysis_of("chemostat").verdict
    spec = (SPECS / "chemostat.pop").read_text() + "sizes real\n"
    text = analysis_text(popdsl.analyze(popdsl.parse(spec)))
    assert "within reach" not in text
    assert "add `sizes real`" not in text


def test_a_resource_excludes_nobody():
    verdict = analyze(
        "species R = 10 { growth = 1 - R/100 - 0.1*A - 0.1*B }",
        "species A = 1 { growth = 0.02*R - 0.4 }",
        "species B = 1 { growth = 0.02*R - 0.8 }",
    ).verdict
    assert ". A excludes B." in verdict


def test_the_recovered_do_not_invade():
    analysis = analyze(
        *("species S = 1000 { death = 0.1 }", "species I = 0 { death = 0.1 }"),
        *("species R = 0 { growth = -0.1 }", "flow -> S = 100"),
        *("flow S -> I = 0.003*S*I", "flow I -> R = I"),
    )
    assert "S stays at 1000. I is absent, but could invade." in analysis.verdict
    assert "also a stable state: S, I and R" in analysis.verdict
    assert "lead there" not in analysis.verdict
    assert "fed by others" in analysis_text(analysis)


def test_a_minor_eigenvalue_sets_no_period_and_makes_no_spiral():
    crowded = "species J = 5 { next = 0.9*A/(1 + A/100) }"
    stages = analyze(crowded, "species A = 5 { next = 0.6*J + 0.6*A }", time="discrete")
    assert stages.equilibria[0].eigenvalues[1].real < -0.1
    assert stages.equilibria[0].period is None
    assert "oscillations" not in stages.verdict
    ages = "species B = 5 { next = J/2 }", "species A = 5 { next = B/2 }"
    (empty,) = analyze(crowded, *ages, time="discrete").equilibria
    assert empty.eigenvalues.imag.any()
    assert (empty.kind, empty.period) == ("node", None)


@pytest.mark.parametrize(
    ("start", "first", "other"), [(10, "N dies out", "N at 100"), (30, "of 100", "extinction")]
)
def test_the_state_reached_comes_first(start, first, other):
    verdict = analyze(f"species N = {start} {{ growth = (N/20 - 1)*(1 - N/100) }}").verdict
    assert first in verdict.partition(". ")[0]
    assert f"there is another stable state: {other}." in verdict
    assert ("of 100. Without noise, the initial values lead there." in verdict) == (start == 30)


def test_a_model_that_settles_needs_no_compile():
    code = "import sys, popdsl; popdsl.analyze(popdsl.load('competition')).verdict; "
    subprocess.run([sys.executable, "-c", code + "assert 'numba' not in sys.modules"], check=True)


def test_initial_values_on_a_threshold_go_to_neither_side():
    verdict = analyze("species N = 20 { growth = (N/20 - 1)*(1 - N/100) }").verdict
    assert "N stays at 20. That state is unstable" in verdict


def test_a_growth_rate_that_is_never_reached_is_not_the_outcome():
    lines = "species J = 5 { next = J/2 }", "species A = 0 { next = 2*A }"
    assert "J dies out" in analyze(*lines, time="discrete").verdict.partition(". ")[0]


def test_an_infection_does_not_exclude_its_host():
    verdict = analyze("species S = 999", "species I = 1", "flow S -> I = 0.002*S*I").verdict
    assert "S dies out" in verdict
