"""Flows, `next` and draws against closed forms."""

import json

import numpy as np
import pytest
import sympy
from pytest import approx

import popdsl
from popdsl.model.expressions import symbol
from popdsl.report.json.analysis import analysis_object
from popdsl.report.json.strict import dumps
from popdsl.report.latex.analysis import analysis_latex
from popdsl.report.text.analysis import analysis_text
from popdsl.report.text.analysis_sweep import sweep_text


def spec(time, species, *lines):
    declared = [f"species {one}" for one in species.split(";")]
    return "\n".join([f"time {time}", *declared, *lines])


SIS = spec(
    "continuous",
    "S = 990; I = 10",
    "param beta = 0.002, gamma = 0.5",
    "flow S -> I = beta*S*I",
    "flow I -> S = gamma*I",
)
SIR = spec(
    "continuous",
    "S = 9900 { death = mu }; I = 100 { death = mu }; R = 0 { death = mu }",
    "param beta = 3, gamma = 0.8, mu = 0.2, N = 10000",
    "flow -> S = mu*N",
    "flow S -> I = beta*S*I/N",
    "flow I -> R = gamma*I",
)
SEIR = spec(
    "continuous",
    "; ".join(f"{name} = 250 {{ death = mu }}" for name in "SEIR"),
    "param beta = 3, sigma = 0.5, gamma = 0.8, mu = 0.2",
    "flow -> S = mu*(S + E + I + R)",
    "flow S -> E = beta*S*I/(S + E + I + R)",
    "flow E -> I = sigma*E",
    "flow I -> R = gamma*I",
)
IMMIGRATION = spec("continuous", "N = 0 { death = d }", "param m = 20, d = 0.5", "flow -> N = m")
HARVEST = spec(
    "continuous",
    "N = 80 { birth = r, death = r*N/K }",
    "param r = 1, K = 100, h = 16",
    "flow N -> = h",
)
DIMERS = spec(
    "continuous",
    "A = 300; B = 0",
    "param a = 0.01, b = 1",
    "flow 2 A -> B = a*A^2",
    "flow B -> 2 A = b*B",
)
PATCHES = spec(
    "discrete",
    "A = 300 { next = A - out + back }; B = 0 { next = B + out - back }",
    "param p = 0.2, q = 0.1",
    "let out = binomial(A, p)",
    "let back = binomial(B, q)",
)
LESLIE = spec(
    "discrete",
    "J = 10 { next = poisson(f*A) }; A = 10 { next = binomial(J, s) + binomial(A, p) }",
    "param f = 2, s = 0.5, p = 0.45",
)
LPA = spec(
    "discrete",
    "L = 50 { next = b*A*exp(-cea*A - cel*L) }; P = 5 { next = (1 - ml)*L };"
    "A = 50 { next = P*exp(-cpa*A) + (1 - ma)*A }",
    "param b = 7, cea = 0.01, cel = 0.01, cpa = 0.005, ml = 0.2, ma = 0.1",
)
STAGES = spec(
    "discrete",
    "J = 9000 { next = poisson(f*weather*A/(1 + A/K)) };"
    "A = 9000 { next = binomial(alive, 0.5) + binomial(A, 0.5*weather) };"
    "B = 4000 { next = alive }",
    "param f = 4, K = 10000",
    "let weather = lognormal(0, 0.015)",
    "let alive = binomial(J, 0.5)",
)


def analyze(text, **values):
    return popdsl.analyze(popdsl.parse(text).with_values(values))


def same(formula, text):
    names = {name.name: name for name in formula.free_symbols}
    return sympy.simplify(formula - sympy.sympify(text, names)) == 0


def test_sis_is_analysed_at_its_total():
    analysis = analyze(SIS)
    endemic, free = analysis.equilibria
    assert analysis.complete
    assert [(total.formula, total.value) for total in analysis.conserved] == [("S + I", 1000)]
    assert endemic.state == approx({"S": 250, "I": 750})
    assert endemic.stability == "stable"
    assert endemic.eigenvalues == approx([-1.5])
    assert endemic.covariance == approx(250 * np.array([[1, -1], [-1, 1]]))
    assert endemic.autocorrelation([1])[0] == approx([np.exp(-1.5)] * 2)
    assert endemic.spectrum([0])[0] == approx([750 / 1.5**2] * 2)
    assert free.invasion == approx({"I": 1.5})
    assert same(endemic.symbolic["I"], "T - gamma/beta")
    assert same(endemic.closed_form.covariance[0, 1], "-gamma/beta")
    assert analyze(SIS, S=100).equilibria[0].stability == "stable"


def test_a_start_value_moves_the_total_through_the_threshold():
    (change,) = popdsl.analyze(popdsl.parse(SIS), sweep={"S": [100, 400]}).changes
    assert (change.kind, change.value) == ("invasion", approx(240))


def test_sir_with_births():
    analysis = analyze(SIR)
    endemic, free = analysis.equilibria
    assert analysis.complete and not analysis.conserved
    assert list(endemic.state.values()) == approx(np.array([5, 2, 8]) / 15 * 1e4)
    assert endemic.covariance.sum() == approx(1e4)  # the whole population is Poisson
    assert same(endemic.symbolic["S"], "N*(gamma + mu)/beta")
    assert free.invasion == approx({"I": 2, "R": 2})


def test_seir_whose_births_equal_its_deaths():
    analysis = analyze(SEIR)
    endemic, free = analysis.equilibria
    assert analysis.complete and endemic.stability == "stable"
    assert endemic.state["S"] == approx(1000 * 0.7 / 1.5)
    assert endemic.covariance is None and "no stationary covariance" in endemic.notes[0]
    rate = (-1.7 + np.sqrt(0.3**2 + 4 * 1.5)) / 2
    assert free.invasion == approx(dict.fromkeys("EIR", rate))


def test_a_closed_epidemic_ends_at_its_final_size():
    from scipy.optimize import brentq

    flows = "flow S -> I = 0.002*S*I", "flow I -> R = I"
    verdict = analyze(spec("continuous", "S = 990; I = 10; R = 0", *flows)).verdict
    left = brentq(lambda s: s - 990 * np.exp(-0.002 * (1000 - s)), 1, 500)
    assert "the outbreak ends" in verdict
    assert f"S at {left:.4g}" in verdict


def test_immigration_and_death_is_poisson():
    (only,) = analyze(IMMIGRATION).equilibria
    assert (only.state["N"], only.covariance[0, 0]) == approx((40, 40))
    assert only.symbolic["N"] == symbol("m") / symbol("d")


def test_immigration_alone_has_no_equilibrium():
    analysis = analyze(IMMIGRATION, d=0)
    assert analysis.complete and not analysis.equilibria
    assert "No equilibrium exists" in analysis_text(analysis)
    sweep = popdsl.analyze(popdsl.parse(IMMIGRATION), sweep={"d": [0, 1]})
    assert sweep.table()["N"] == approx([np.nan, 20], nan_ok=True)
    assert "20" in sweep_text(sweep)


def test_dimerisation():
    analysis = analyze(DIMERS)
    (only,) = analysis.equilibria
    assert analysis.conserved[0].formula == "A + 2*B"
    assert only.state == approx({"A": 100, "B": 100})
    assert only.covariance == approx(20 * np.array([[4, -2], [-2, 1]]))


def test_a_net_rate_has_no_covariance():
    (only,) = analyze(spec("continuous", "A = 30; B = 0", "flow A -> B = 2*A - B")).equilibria
    assert only.state == approx({"A": 10, "B": 20})
    assert only.covariance is None


def test_pure_dispersal_is_binomial():
    (only,) = analyze(PATCHES).equilibria
    assert only.state == approx({"A": 100, "B": 200})
    assert only.eigenvalues == approx([0.7])
    assert analyze(PATCHES).projection.parameter_elasticities == {"p": 0, "q": 0}
    assert only.covariance == approx(300 * 2 / 9 * np.array([[1, -1], [-1, 1]]))


def test_constant_harvest():
    analysis = analyze(HARVEST)
    assert [e.state["N"] for e in analysis.equilibria] == approx([80, 0, 20])
    assert analysis.equilibria[1].eigenvalues is None
    assert "depends on the initial values" in analysis.verdict
    assert [e.stability for e in analysis.equilibria] == ["stable", "stable", "unstable"]
    assert analysis.equilibria[0].covariance[0, 0] == approx(160 / 1.2)
    assert [e.state["N"] for e in analyze(HARVEST, h=30).equilibria] == [0]
    stocked = analyze(HARVEST + "\nflow -> N = 4", h=20)
    assert [e.state["N"] for e in stocked.equilibria] == approx([80, 20])
    assert any("close to zero" in note for note in stocked.notes)
    assert not any("close to zero" in note for note in analysis.notes)


def test_a_flow_needs_even_the_reactants_that_it_gives_back():
    species = "A = 5 { growth = 1 - A/10 }; B = 0 { death = 1 }"
    analysis = analyze(spec("continuous", species, "flow A -> A + B = 3"))
    assert [list(e.state.values()) for e in analysis.equilibria] == [[10, 3], [0, 0]]


def test_a_negative_next_becomes_zero():
    analysis = analyze(spec("discrete", "N = 5 { next = 2*N - 10 }"))
    assert [(e.state["N"], e.stability) for e in analysis.equilibria] == [
        (0, "stable"),
        (10, "unstable"),
    ]


def test_leslie_projection():
    analysis = analyze(LESLIE)
    projection = analysis.projection
    assert projection.growth_rate == approx(1.25)
    assert projection.stable_distribution == approx({"J": 1.6 / 2.6, "A": 1 / 2.6})
    assert projection.reproductive_values == approx({"J": 1, "A": 2.5})
    assert projection.elasticities.sum() == approx(1)
    for name, value in analysis.parameters.items():
        nudged = analyze(LESLIE, **{name: value * (1 + 1e-7)}).projection.growth_rate
        assert projection.parameter_elasticities[name] == approx((nudged / 1.25 - 1) / 1e-7, 1e-5)
    assert analysis.equilibria[0].invasion == approx(dict.fromkeys("JA", np.log(1.25)))
    assert analysis.verdict.startswith("In the long run the population grows by 25%")
    table = popdsl.analyze(popdsl.parse(LESLIE), sweep={"p": [0, 0.45]}).table()
    assert table["growth_rate"] == approx([1, 1.25])


def test_imprimitive_and_reducible_matrices():
    biennial = analyze(LESLIE, p=0, f=8).projection
    assert biennial.growth_rate == approx(2) and "period 2" in biennial.notes[0]
    elders = analyze(LESLIE + "\nspecies O = 0 { next = 0.1*A + 0.5*O }").projection
    assert elders.growth_rate == approx(1.25) and elders.reproductive_values["O"] == 0
    twins = analyze(spec("discrete", "A = 1 { next = 2*A }; B = 1 { next = 2*B }")).projection
    assert twins.growth_rate == approx(2) and twins.stable_distribution is None


def test_lpa():
    first, empty = analyze(LPA).equilibria
    larvae, pupae, adults = first.state.values()
    assert larvae == approx(7 * adults * np.exp(-0.01 * (adults + larvae)))
    assert (pupae, 0.1 * adults) == approx((0.8 * larvae, pupae * np.exp(-0.005 * adults)))
    rate = np.log(np.roots([1, -0.9, 0, -5.6]).real.max())
    assert empty.invasion == approx(dict.fromkeys("LPA", rate))


@pytest.mark.parametrize(
    ("fields", "demographic"),
    [
        ("next = 3*N/(1 + N/100)*lognormal(-0.005, 0.1)", 0),
        ("multiplier = 3/(1 + N/100)*lognormal(-0.005, 0.1), birth = 2", 2 * 2 * 200),
    ],
)
def test_beverton_holt_with_lognormal_noise(fields, demographic):
    first = analyze(spec("discrete", f"N = 10 {{ {fields} }}")).equilibria[0]
    assert first.state["N"] == approx(200)
    assert first.covariance[0, 0] == approx((200**2 * np.expm1(0.01) + demographic) * 9 / 8)


def test_a_draw_in_a_floor_is_named():
    analysis = analyze(spec("discrete", "N = 1 { next = floor(N/2 + uniform(0, 1)) + poisson(8) }"))
    assert analysis.equilibria[0].state["N"] == approx(16)
    assert analysis.equilibria[0].covariance[0, 0] == approx(8 / 0.75)
    assert any("misses noise" in note and "`uniform`" in note for note in analysis.notes)


@pytest.mark.parametrize("text", [SIS, HARVEST, PATCHES, LESLIE])
def test_reports(text):
    analysis = analyze(text)
    assert max(map(len, analysis_text(analysis).splitlines())) <= 100
    linear = text in (PATCHES, LESLIE)
    assert (json.loads(dumps(analysis_object(analysis)))["projection"] is not None) == linear
    assert ("Projection" in analysis_latex(analysis)) == linear


@pytest.mark.parametrize(("text", "until"), [(SIR, 1000), (STAGES, 5000)], ids=["flows", "stages"])
@pytest.mark.slow
def test_covariance_agrees_with_simulation(text, until):
    model = popdsl.parse(text)
    run = popdsl.simulate(model, until=until, every=1, burn_in=50, replicates=24, seed=1)
    error = run.stationary.standard_errors.covariance
    expected = popdsl.analyze(model).equilibria[0].covariance
    assert (abs(run.stationary.covariance - expected) < 4 * error).all()
