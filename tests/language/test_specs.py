"""The shipped specs against the papers' numbers, by plain iteration and root finding."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import fsolve

import popdsl
from popdsl.language import catalog
from popdsl.model.expressions import symbol
from popdsl.model.numeric import evaluate
from popdsl.model.vital import all_steps


def rates(model, state, word="growth"):
    known = {symbol(name): value for name, value in model.parameters.items()}
    known |= dict(zip(map(symbol, model.species), state, strict=True))
    steps = [step for species in model.populations for step in all_steps(species, model.discrete)]
    for step in (*model.lets, *steps):
        known[step.symbol] = evaluate(step.expression, known)
    return np.array([known[species.own(word)] for species in model.populations])


def rest_point(model, guess):
    """Where the species that are present in the guess have no growth."""
    state, present = np.array(guess, float), np.array(guess) > 0

    def growth(sizes):
        state[present] = sizes
        return rates(model, state)[present]

    state[present] = fsolve(growth, state[present])
    return state


COMPETITION = ("competition", "competition_constant_death", "competition_continuous")
PREDATION = ("predator_prey", "predator_prey_continuous")
TWO_PREY = ("two_prey", "two_prey_continuous")
EQUILIBRIA = [
    (("logistic",), None, [100]),
    (("lotka_volterra",), None, [150, 100]),
    (("refuge",), None, [120.471, 24.094]),
    (("mice",), None, [293.338, 120.968]),
    (COMPETITION, None, [150, 100]),
    (COMPETITION, "stable", [150, 100]),
    (COMPETITION, "unstable", [150, 100]),
    (COMPETITION, "borderline", [0, 400]),
    (PREDATION, None, [150, 100]),
    (PREDATION, "system_i", [22.727, 15.152]),
    (PREDATION, "system_ii", [18.519, 9.259]),
    (PREDATION, "system_iii", [4.902, 4.902]),
    (TWO_PREY, "no_competition", [37.788, 141.848, 119.253]),
    (TWO_PREY, "light_predation", [0, 247.68, 164.42]),
    (TWO_PREY, "heavy_predation", [140.83, 0, 93.49]),
    (TWO_PREY, "competition", [72.140, 77.131, 99.095]),
    (TWO_PREY, "small", [22.505, 30.464, 35.164]),
]


@pytest.mark.parametrize(("specs", "scenario", "expected"), EQUILIBRIA)
def test_equilibria(specs, scenario, expected):
    for spec in specs:
        found = rest_point(popdsl.load(spec, scenario), 1.05 * np.array(expected))
        assert found == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("scenario", "expected"),
    [
        ("no_competition", [0.9712, 0.8873]),
        ("light_predation", [1.0568, 0.8174]),
        ("heavy_predation", [0.8439, 1.4463]),
        ("competition", [0.9806, 0.9748]),
        ("equal_predation", [1.0109, 0.9399]),
        ("unstable", [1.0105, 1.1142]),
        ("exclusion", [1.0639, 0.9494]),
        ("weak_exclusion", [1.0639, 0.9872]),
        ("small", [0.9823, 0.9708]),
        ("fragile", [1.1933, 1.1329]),
    ],
)
def test_each_prey_when_rare(scenario, expected):
    model = popdsl.load("two_prey", scenario)
    residents = [rest_point(model, guess) for guess in ([0, 5, 3], [5, 0, 3])]
    found = [1 / rates(model, state, "multiplier")[i] for i, state in enumerate(residents)]
    assert found == pytest.approx(expected, abs=1e-4)


def test_the_two_competition_models_differ_in_a_crowd():
    first, second = (popdsl.load(spec, "unstable") for spec in COMPETITION[:2])
    assert rates(first, [225, 175], "mean").round().tolist() == [160, 137]
    assert rates(second, [225, 175], "mean").round().tolist() == [201, 137]
    factor = rates(second, [225, 175], "variance") / rates(second, [225, 175], "mean")
    assert factor == pytest.approx([1 - np.exp(-0.1145), -0.66 + 1.29 * 2 / 2.5625])


def test_with_no_prey_exposed_the_predator_starves():
    model = popdsl.load("refuge").with_values({"k": 0})
    assert rates(model, [250, 25], "multiplier") == pytest.approx([1, 0])


@pytest.mark.parametrize("name", catalog.shipped())
def test_check_and_specs_show_each_spec(name, cli):
    shown = cli("check", name)
    assert (shown.returncode, shown.stderr) == (0, "")
    assert max(map(len, shown.stdout.splitlines())) <= 100
    printed = cli("specs", name)
    tables = {t: cli("specs", t).stdout.encode() for t in catalog.tables() if t in printed.stderr}
    model = popdsl.parse(printed.stdout, tables=tables)
    assert list(model.scenarios) == catalog.scenarios(catalog.shipped()[name])


def test_check_shows_what_is_derived(cli):
    shown = cli("check", "competition_continuous", "--set", "lambda1=3").stdout
    assert "r1 = log(lambda1) = 1.09861" in shown
    assert "death = max(0, birth - growth)" in shown
    assert "dN1/dt = N1*min(b1, r1 - a1*(N1 + k1*N2))" in shown


def test_the_manual_s_examples_are_valid():
    manual = (Path(__file__).parents[2] / "docs/language.md").read_text("utf-8")
    example, *others = re.findall(r"```pop\n(.*?)```", manual, re.S)
    assert popdsl.parse(example).starts == {"N": 10}
    assert [popdsl.parse(other).warnings for other in others] == [()] * len(others) != []
