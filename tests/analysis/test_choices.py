"""Choices that draws decide, through the commands. The specs are synthetic."""

import json
import math

import numpy as np
import pytest
from pytest import approx
from sampling import assert_mean
from scipy import stats

import popdsl

CATASTROPHE = """time discrete
param p = 0.05, lam = 1.1
species N = 100 { next = N*(if bernoulli(p) then 0.5 else lam) }
"""
# Linear in the sizes, with additive noise, so that the δ-method is exact.
SHARED = popdsl.parse(
    """time discrete
    param p = 0.3, c = 0.4
    let b = bernoulli(p), u = uniform(0, 1), x = normal(0, 1), k = poisson(1.5)
    species A = 9 { next = A/2 + (if b then poisson(8) else 2) + (if x > c then 3*x else 0) }
    species B = 9 { next = B/4 + 9 + 6*0.5^b + x + (if u < 0.2 then 1 else if u < p then 9 else u) }
    species C = 9 { next = A/5 + 5*(k > 1 or u > 0.9) + k + 4*(b and lognormal(0, 1) > 2) }
    species D = 9 { next = 30 + (if x > 0 then k else 9*u) + (if k > 0 then 3*x else 0) }
    """
)


@pytest.fixture
def catastrophe(tmp_path):
    (path := tmp_path / "catastrophe.pop").write_text(CATASTROPHE)
    return path


def analyze(text):
    return popdsl.analyze(popdsl.parse(f"time discrete\n{text}"))


def test_catastrophes_are_averaged_by_simulate(cli, catastrophe):
    done = cli("simulate", catastrophe, "--method", "deterministic", "--until", 10, "--json")
    assert not done.stderr
    assert json.loads(done.stdout)["mean"]["N"] == approx(100 * 1.07 ** np.arange(11))


def test_catastrophes_are_averaged_by_analyze(cli, catastrophe):
    result = json.loads(cli("analyze", catastrophe, "--json").stdout)
    (zero,) = result["equilibria"]
    assert result["projection"]["growth_rate"] == approx(1.07)
    assert zero["invasion"]["N"] == approx(math.log(1.07))
    typical = 0.05 * math.log(0.5) + 0.95 * math.log(1.1)
    error = zero["stochastic_invasion_se"]["N"]
    assert zero["stochastic_invasion"]["N"] == approx(typical, abs=4 * error)
    assert "averaged over its cases" in result["verdict"]
    assert "at its mean" not in result["verdict"]


def test_a_path_fit_finds_the_chance_of_a_catastrophe(cli, catastrophe, tmp_path):
    rows = (f"{t},{100 * 0.98**t + (-1) ** t / 1000}" for t in range(20))
    (census := tmp_path / "census.csv").write_text("\n".join(["t,N", *rows]))
    assert (
        cli("fit", catastrophe, census, "--free", "p", "--out", tmp_path / "fit.pop").returncode
        == 0
    )
    assert popdsl.load(tmp_path / "fit.pop").parameters["p"] == approx(0.2, rel=1e-4)


def test_check_and_the_notebook_show_the_average(cli, catastrophe):
    assert "next of N = N*(lam*(1 - p) + p/2)" in cli("check", catastrophe).stdout
    assert "cases" not in popdsl.parse(CATASTROPHE)._repr_latex_()


def test_every_command_warns_of_what_is_not_averaged(cli, catastrophe, tmp_path):
    catastrophe.write_text(CATASTROPHE + "when bernoulli(p) { N = 0 }")
    (census := tmp_path / "census.csv").write_text("t,N\n0,100\n1,106\n2,115\n3,122")
    commands = [
        ("simulate", catastrophe, "--method", "deterministic", "--until", 3, "--json"),
        ("analyze", catastrophe),
        ("fit", catastrophe, census, "--free", "lam", "--json"),
    ]
    simulated, analyzed, fitted = (cli(*command) for command in commands)
    for done in (simulated, analyzed, fitted):
        assert done.stderr.count("catastrophe.pop:4:1: warning W251") == 1
    assert any("not averaged" in warning for warning in json.loads(fitted.stdout)["warnings"])
    assert json.loads(simulated.stdout)["mean"]["N"][-1] == approx(100 * 1.07**3)
    assert "not averaged" in json.loads(simulated.stdout)["warnings"][0]
    assert "Line 4: without noise" in analyzed.stdout


def test_fields_outputs_and_assignments_are_each_averaged_whole():
    model = popdsl.parse(
        """time discrete
        output bad = normal(0, 2) > 1
        output square = bad^2
        species A = 10 { growth = if bad then -1 else 0.5 }
        species B = 10 { next = B*0.5^bad }
        at 1 { B = if poisson(B/10) > 0 then B else 0 }
        """
    )
    run, p = popdsl.simulate(model, method="deterministic", until=1), stats.norm.sf(0.5)
    last, before = run.to_pandas().iloc[-1], 10 * (1 - p / 2)
    assert [last["bad"], last["square"]] == approx([p, p], rel=1e-13)
    assert last["A"] == approx(10 * math.exp(0.5 - 1.5 * p))
    assert last["B"] == approx(before * -math.expm1(-before / 10))


@pytest.mark.slow
def test_the_delta_method_carries_the_variance_of_choices():
    (state,) = popdsl.analyze(SHARED).equilibria
    run = popdsl.simulate(SHARED, until=30, every=30, replicates=200_000, seed=3, keep_states=True)
    centred = run.states[:, -1] - list(state.state.values())
    for i in range(4):
        assert_mean(centred[:, i], 0)
        for j in range(i + 1):
            assert_mean(centred[:, i] * centred[:, j], state.covariance[i, j])


@pytest.mark.parametrize("test", ["bernoulli(p)", "uniform(0, 1) < p", "poisson(-log(1 - p)) > 0"])
def test_a_beverton_holt_population_with_bad_years(test):
    analysis = analyze(
        f"param p = 0.2\nspecies N = 9 {{ multiplier = (if {test} then 1.9 else 2)/(1 + N/100) }}"
    )
    stable, slope = analysis.equilibria[0], 1 / 1.98
    assert stable.state["N"] == approx(98)
    assert stable.covariance[0, 0] == approx((98 * 0.1 * slope) ** 2 * 0.16 / (1 - slope**2))
    assert not any("jump" in note or "misses" in note for note in analysis.notes)


def test_births_and_deaths_that_share_a_choice_cancel():
    fields = "birth = 1 + bad, death = 0.5 + bad + N/100"
    shared = analyze(f"let bad = bernoulli(0.2)\nspecies N = 9 {{ {fields} }}")
    steady = analyze(f"let bad = 0.2\nspecies N = 9 {{ {fields} }}")
    assert shared.equilibria[0].covariance == approx(steady.equilibria[0].covariance)


def test_a_chance_that_follows_the_size_sets_growth_when_rare():
    analysis = analyze("species N = 9 { next = N/2 + (if poisson(N/10) > 0 then 20 else 0) }")
    stable, zero = analysis.equilibria
    size = stable.state["N"]
    assert size == approx(40 * -math.expm1(-size / 10))
    assert zero.invasion["N"] == approx(math.log(2.5))
    assert zero.stochastic_invasion["N"] == approx(math.log(0.5))  # a trace is never rescued
