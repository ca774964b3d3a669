"""Sweeps against bifurcation points that are known in closed form."""

import json

import numpy as np
import pytest
import sympy

import popdsl
from popdsl.analysis.sweeps import analyze_grid
from popdsl.core.sweeps import Grid
from popdsl.report.json.analysis import analysis_object
from popdsl.report.json.analysis_sweep import sweep_object
from popdsl.report.json.strict import dumps
from popdsl.report.text.analysis import analysis_text
from popdsl.report.text.analysis_sweep import sweep_text

HARVEST = ("continuous", "1 - N/70 - p/N")
ROSENZWEIG = ("continuous", "1 - N/p - 0.05*P/(1 + N/50)", "N/(50 + N) - 0.3")


def model(time, *growths):
    lines = [f"species {n} = 10 {{ growth = {g} }}" for n, g in zip("NP", growths, strict=False)]
    return popdsl.parse("\n".join([f"time {time}", "param p = 1, q = 1", *lines]))


@pytest.mark.parametrize(
    ("spec", "values", "expected"),
    [
        (("discrete", "p*(1 - N/100)"), [1.3, 2.9], [("period doubling", 2)]),
        (("discrete", "p*(1 - N/100)"), [3, 1, 2], [("period doubling", 2)]),
        (HARVEST, [1, 30], [("fold", 70 / 4)]),
        (HARVEST, [1, 17.5, 30], [("fold", 70 / 4)]),
        (("continuous", "N/(30 + N) - N/270 - p"), [0.1, 0.9], [("fold", 4 / 9)]),
        (ROSENZWEIG, [10, 200], [("invasion", 150 / 7), ("Hopf", 50 + 300 / 7)]),
        (("discrete", "p*(1 - P/100)", "log(N/P)"), [0.5, 1.7], [("Hopf", 1)]),
        (("continuous", "1 - p*N"), [-1, 2], [("existence", 0)]),
    ],
)
def test_changes_are_found_where_theory_puts_them(spec, values, expected):
    found = [c for c in popdsl.analyze(model(*spec), sweep={"p": values}).changes if c.stable]
    assert [c.kind for c in found] == [kind for kind, _ in expected]
    assert [c.value for c in found] == pytest.approx([value for _, value in expected], rel=1e-6)


def test_the_saddle_merges_with_an_axis_at_the_borderline_scenario():
    unstable = popdsl.load("competition", scenario="unstable")
    (change,) = popdsl.analyze(unstable, sweep={"beta1": [0.002, 0.0105]}).changes
    assert (change.kind, change.present) == ("invasion", ("N2",))
    assert change.value == pytest.approx(unstable.with_scenario("borderline").parameters["beta1"])


def test_each_point_is_a_separate_analysis():
    refuge = popdsl.load("refuge")
    sweep = popdsl.analyze(refuge, sweep={"k": [0, 0.3, 1]})
    for point, swept in zip(sweep.points, json.loads(dumps(sweep_object(sweep))), strict=True):
        alone = json.loads(dumps(analysis_object(popdsl.analyze(refuge.with_values(point)))))
        assert swept["sweep"] == point
        assert {key: swept[key] for key in alone} == alone


def test_a_shared_formula_follows_the_branch_in_force():
    sweep = popdsl.analyze(model("continuous", "min(p, q) - N"), sweep={"p": [0.25, 0.5, 2]})
    assert [str(a.equilibria[0].symbolic["N"]) for a in sweep] == ["p", "p", "q"]


def test_branches_keep_to_their_side_of_a_fold():
    sweep = popdsl.analyze(model(*HARVEST), sweep={"p": [17, 1, 10, 20]})
    table = sweep.equilibria_table()
    upper, lower = table["N"] > 35, (table["N"] > 0) & (table["N"] < 35)
    assert len({*table["branch"][upper]}) == len({*table["branch"][lower]}) == 1
    assert table["branch"][upper][0] != table["branch"][lower][0]
    assert table["N"][upper] == pytest.approx(35 + np.sqrt(35**2 - 70 * table["p"][upper]))


def test_a_grid_with_a_start_value():
    sweep = popdsl.analyze(model("discrete", "p*(1 - N/100)"), sweep={"p": [1.5, 3], "N": [5, 9]})
    table = sweep.table()
    assert table["N"].tolist() == [5, 9, 5, 9]
    assert table["N_"].tolist() == [100] * 4
    assert table["eigenvalue_re"] == pytest.approx(1 - table["p"])
    assert table["persists"].tolist() == ["N", "N", "", ""]
    assert [(c.at, c.value) for c in sweep.changes] == [({"N": 5}, 2), ({"N": 9}, 2)]


def test_no_axes_give_the_single_report():
    sweep = analyze_grid(model(*HARVEST), Grid())
    assert sweep_text(sweep) == analysis_text(sweep[0])
    assert dumps(sweep_object(sweep)) == dumps(analysis_object(sweep[0]))
    assert sweep.equilibria_table()["branch"].tolist() == [0, 1, 2]


def test_symbolic_is_explicit_or_none():
    first = popdsl.analyze(model("continuous", "p - N - P^5", "N - q*P")).equilibria[0]
    assert first.present == ("N", "P")
    assert first.symbolic is None
    logistic = popdsl.analyze(model("continuous", "p - N")).equilibria[0]
    assert (
        logistic.symbolic["N"].subs(dict.fromkeys(logistic.symbolic["N"].atoms(sympy.Symbol), 3))
        == 3
    )
