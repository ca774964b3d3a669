"""Closed forms against the papers' algebra, and against the numbers on other models."""

from functools import cache

import numpy as np
import pytest
import sympy

import popdsl
from popdsl.analysis.closed_forms import closed_forms, derive
from popdsl.model.expressions import symbol
from popdsl.report.text.closed_forms import forms_lines, state_text

l1, l2, a1, a2, b1, b2, k = map(
    symbol, ["lambda1", "lambda2", "alpha1", "alpha2", "beta1", "beta2", "k"]
)


def pairs(model):
    equilibria = popdsl.analyze(model).equilibria
    return list(zip(equilibria, closed_forms(model, [e.state for e in equilibria]), strict=True))


@cache
def shipped(name):
    return [form for _, form in pairs(popdsl.load(name))]


def same(one, other):
    return sympy.cancel(one - other) == 0


def test_competition_states():
    both, first, second, _ = shipped("competition")
    assert both.state["N1"] == (a2 * (l1 - 1) - b1 * (l2 - 1)) / (a1 * a2 - b1 * b2)
    assert both.state["N2"] == (a1 * (l2 - 1) - b2 * (l1 - 1)) / (a1 * a2 - b1 * b2)
    assert first.state == {"N1": (l1 - 1) / a1, "N2": 0}
    assert second.state == {"N1": 0, "N2": (l2 - 1) / a2}
    assert both.jacobian[0, 0] == 1 - a1 * both.levels["N1"] / l1


def test_predator_prey_state():
    state = shipped("predator_prey")[0].state
    assert state["prey"] == a2 * (l1 - 1) / (b1 * (l2 - 1) + a1 * a2)
    assert same(state["predator"], (l2 - 1) * state["prey"] / a2)


def test_refuge_quadratic():
    form = shipped("refuge")[0]
    prey = form.levels["prey"]
    sheltered = 1 + a1 * prey
    exposed = sheltered + b1 * k * (l2 - 1) * prey / a2
    quadratic = sheltered * exposed - l1 * ((1 - k) * exposed + k * sheltered)
    assert same(form.defining_polynomial.as_expr(), a2 * quadratic)
    assert (
        sympy.expand(form.defining_polynomial.as_expr().subs(prey, form.state["prey"])).cancel()
        == 0
    )


def test_logistic_variance():
    form = shipped("logistic")[0]
    b, size, rate = map(symbol, ["b", "K", "lambda"])
    assert form.state == {"N": size}
    assert same(form.covariance[0, 0], 2 * b * size * rate**2 / (rate**2 - 1))


def test_mice_state():
    k1, k2, k3, k4, epsilon = map(symbol, ["k1", "k2", "k3", "k4", "epsilon"])
    assert shipped("mice")[0].state == {"young": k4 / k3 * (k1 / k2) ** -epsilon, "old": k1 / k2}


EXPLICIT = {
    "ricker": "time discrete\nparam R = 3, a = 0.01, b = 2\n"
    "species N = 5 { multiplier = R*exp(-a*N), birth = b }",
    "gompertz": "time continuous\nparam r = 1, K = 50\nspecies N = 5 { growth = r*log(K/N) }",
    "theta": "time continuous\nparam r = 1, K = 50, theta = 1.7\n"
    "species N = 5 { growth = r*(1 - (N/K)^theta), birth = r }",
    "hassell": "time discrete\nparam R = 4, a = 0.1, b = 1.3\n"
    "species N = 5 { multiplier = R/(1 + a*N)^b }",
    "allee": "time continuous\nparam r = 1, K = 50, A = 8\n"
    "species N = 5 { growth = r*(N/A - 1)*(1 - N/K) }",
    "mates": "time continuous\nparam b = 2, h = 5, d = 0.5, c = 0.01\n"
    "species N = 5 { birth = b*N/(h + N), death = d + c*N }",
    "branches": "time continuous\nparam r = 1, K = 50, h = 0.2, T = 20\n"
    "species N = 5 { growth = r*(1 - N/K) - (if N > T then h else 0) - max(0, N - 90) }",
    "holling": "time continuous\nparam r = 1, K = 50, a = 0.1, h = 0.5, e = 0.5, m = 0.5\n"
    "species N = 5 { birth = r, death = r*N/K + a*P/(1 + a*h*N) }\n"
    "species P = 5 { birth = e*a*N/(1 + a*h*N), death = m }",
    "chain": "time continuous\nparam r = 2, K = 90, a = 0.1, b = 0.1, m = 0.2, d = 0.5\n"
    "species R = 5 { growth = r*(1 - R/K) - a*C }\nspecies C = 5 { growth = a*R - m - b*P }\n"
    "species P = 5 { growth = b*C - d }",
    "clash": "time continuous\nparam L1 = 1, z = 0.1, V11 = 2\n"
    "species L2 = 5 { birth = V11, death = L1 + z*L2 }",
}
CASES = {name: popdsl.parse(text) for name, text in EXPLICIT.items()} | {
    "no refuge": popdsl.load("refuge").with_values({"k": 1}),
    "all refuge": popdsl.load("refuge").with_values({"k": 0}),
    "borderline": popdsl.load("competition", scenario="borderline"),
    "centre": popdsl.load("lotka_volterra"),
    "two prey": popdsl.load("two_prey"),
}


@pytest.mark.parametrize("name", CASES)
def test_forms_give_the_numbers(name):
    model = CASES[name]
    declared = ", ".join(f"{key} = {value!r}" for key, value in model.parameters.items())
    for equilibrium, form in pairs(model):
        for species, text in state_text(form.state).items():
            spec = f"time discrete\nparam {declared}, size = {text}\nspecies X = 1 {{ growth = 0 }}"
            size = popdsl.parse(spec).parameters["size"]
            assert size == pytest.approx(equilibrium.state[species])
        assert max(map(len, forms_lines(form, True)), default=0) <= 100
        if equilibrium.present:
            values = {symbol(key): value for key, value in model.parameters.items()}
            values |= {form.levels[key]: size for key, size in equilibrium.state.items()}
            jacobian = np.array(form.jacobian.subs(values), dtype=float)
            assert jacobian == pytest.approx(equilibrium.jacobian)
            holds = all(condition.holds for condition in form.stability_conditions)
            assert holds == (equilibrium.stability == "stable")


def test_line_of_equilibria_has_a_free_size():
    text = (
        "time continuous\nparam K = 50, M = 50\n"
        "species A = 5 { growth = 1 - (A + B)/K }\nspecies B = 5 { growth = 1 - (A + B)/M }"
    )
    form = next(form for e, form in pairs(popdsl.parse(text)) if len(e.present) == 2)
    assert form.state["A"] + form.state["B"] in (symbol("K"), symbol("M"))
    assert not form.is_explicit
    assert any("continuum" in note for note in form.notes)


def test_cubic_is_given_by_its_polynomial():
    text = (
        "time continuous\nparam r = 0.5, K = 10\n"
        "species N = 5 { growth = r*(1 - N/K) - N/(1 + N^2) }"
    )
    form = pairs(popdsl.parse(text))[0][1]
    assert form.state is None
    assert form.defining_polynomial.degree() == 3


def test_a_wrong_state_gets_no_formula():
    (form,) = closed_forms(popdsl.load("logistic"), [{"N": 99.0}])
    assert form.state is None
    assert form.jacobian is None


def test_spent_budget_is_reported(monkeypatch):
    monkeypatch.setattr(derive, "_CALLS_PER_TASK", 10)
    (form,) = closed_forms(popdsl.load("logistic"), [{"N": 100.0}])
    assert form.state is None
    assert "budget" in form.notes[0]
