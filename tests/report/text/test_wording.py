"""Words and formulas as a reader meets them."""

import pytest

import popdsl
from popdsl.report.latex.expressions import expression_latex
from popdsl.report.text.analysis_sweep import sweep_text
from popdsl.report.text.equations import equations


def test_an_equilibrium_vanishes():
    model = popdsl.parse("time continuous\nparam p = 1\nspecies N = 1 { growth = p - N/(1 + N) }")
    text = " ".join(sweep_text(popdsl.analyze(model, sweep={"p": [0.5, 1.5]})).split())
    assert "equilibrium of N vanishes" in text


@pytest.mark.parametrize("power", ["b", "(2*b)"])
def test_a_divisor_with_a_named_power_stays_beneath_the_line(power):
    formula = f"R/(1 + a*N)^{power}"
    model = popdsl.parse(
        f"time discrete\nparam R = 2, a = 1, b = 3\nspecies N = 1 {{ multiplier = {formula} }}"
    )
    assert f"multiplier = {formula}" in equations(model)
    for latex in (
        expression_latex(model.populations[0].fields[0].expression),
        model._repr_latex_(),
    ):
        assert r"\frac{" in latex
        assert "-" not in latex


def test_rates_in_t_are_frozen_at_the_beginning():
    model = popdsl.parse("time continuous\nbegin 1960\nspecies N = 1 { growth = t - 1900 - N }")
    analysis = popdsl.analyze(model)
    assert analysis.equilibria[0].state["N"] == pytest.approx(60)
    assert "frozen at t = 1960" in analysis.verdict
    assert "begin 1960" in equations(model)
