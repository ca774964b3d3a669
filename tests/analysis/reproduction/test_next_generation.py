"""R0 against the textbooks' formulas, and against matrices that are written out here."""

import math
import pickle

import numpy as np
import pytest
import sympy
from scipy import optimize

import popdsl
from popdsl.analysis.large.findings import analyze_large
from popdsl.report.json.analysis import analysis_object
from popdsl.report.latex.analysis import analysis_latex
from popdsl.report.text.analysis import analysis_text
from popdsl.report.text.analysis_sweep import sweep_text

SLOW = pytest.mark.slow
SEIR = """
time continuous
param b = 1000, sigma = 365/8, g = 73, mu = 0.02, N = 1e6
species S = N - 10
species E = 0
species I = 10
species R = 0
flow -> S = mu*N
flow S -> E = b*S*I/N
flow E -> I = sigma*E
flow I -> R = g*I
flow S -> = mu*S
flow E -> = mu*E
flow I -> = mu*I
flow R -> = mu*R
"""
ROSS_MACDONALD = """
time continuous
sizes real
param m = 2, a = 0.3, b = 0.5, c = 0.5, r = 0.01, g = 0.1
species x = 0.01
species y = 0
flow -> x = m*a*b*y*(1 - x)
flow x -> = r*x
flow -> y = a*c*x*(1 - y)
flow y -> = g*y
"""
CLOSED = """
time continuous
param b = 0.5, g = 0.2, N = 1e7, immune = 0
species S = N - 10 - immune
species I = 10
species R = immune
flow S -> I = b*S*I/N
flow I -> R = g*I
"""
STRAINS = """
time continuous
param b1 = 3, b2 = 2, g = 1
species S = 98
species A = 1
species B = 1
flow S + A -> 2 A = b1*S*A/100
flow S + B -> 2 B = b2*S*B/100
flow A -> S = g*A
flow B -> S = g*B
"""
GROUPS = """
time continuous
index group = 1 to {}
param g = 0.2, mu = {}, N[i in group] = 1000 + i
param b[i in group, j in group] = 0.3*(1 + mod(i*j + i, 7))/group_count
param group_count = sum(1 for i in group)
species S[i in group] = N[i] - 1
species I[group] = 1
species R[group] = 0
flow S[i] -> I[i] = S[i]*sum(b[i, j]*I[j]/N[j] for j in group) for i in group
flow I[i] -> R[i] = g*I[i] for i in group
flow I[i] -> S[i] = mu*I[i] for i in group
flow R[i] -> S[i] = mu*R[i] for i in group
"""


def analysis_of(text, **values):
    return popdsl.analyze(popdsl.parse(text).with_values(values))


def free_of(analysis):
    return analysis.equilibria[analysis.outlook.disease_free]


def empty_of(text, **values):
    return next(e for e in analysis_of(text, **values).equilibria if not e.present)


def assert_formula(analysis, name, expected):
    entry = analysis_object(analysis)["equilibria"][analysis.outlook.disease_free]
    letters = {p: sympy.Symbol(p, positive=True) for p in analysis.parameters}
    text = entry["reproduction_number_symbolic"][name]
    assert sympy.simplify(sympy.sympify(f"{text} - ({expected})", letters)) == 0


def test_seir():
    analysis = analysis_of(SEIR)
    number = pytest.approx(13.688878, abs=1e-6)
    assert free_of(analysis).reproduction_number == {"E": number, "I": number, "R": 0}
    assert_formula(analysis, "I", "b*sigma/((sigma + mu)*(g + mu))")
    assert analysis.verdict.startswith("R0 = 13.6889 for E and I")
    assert "fed by others" in analysis_text(analysis)
    assert "R_0 = " in analysis_latex(analysis)
    assert "R_0" in analysis._repr_markdown_()
    assert free_of(pickle.loads(pickle.dumps(analysis))).reproduction_number_symbolic["E"]


def test_ross_macdonald_counts_each_bite_as_a_generation():
    analysis = analysis_of(ROSS_MACDONALD)
    assert free_of(analysis).reproduction_number["y"] == pytest.approx(6.708204, abs=1e-6)
    assert_formula(analysis, "x", "sqrt(m*a**2*b*c/(r*g))")
    assert analysis.verdict.startswith("R0 = 6.7082 for x and y")


@pytest.mark.parametrize(("immune", "number"), [(0, 2.5), (3e6, 1.75), (8e6, 0.5)])
def test_a_closed_epidemic_is_taken_at_its_start(immune, number):
    analysis = analysis_of(CLOSED, immune=immune)
    assert analysis.equilibria[0].reproduction_number["I"] == pytest.approx(number, rel=1e-9)
    assert analysis.verdict.startswith(f"R0 = {number} for I")
    if not immune:
        assert_formula(analysis, "I", "b/g")


def test_a_sweep_has_r0():
    sweep = popdsl.analyze(popdsl.parse(CLOSED), sweep={"b": [0.1, 0.5]})
    assert sweep.table()["reproduction_number"] == pytest.approx([0.5, 2.5])
    assert " R0 " in sweep_text(sweep)


def test_each_strain_has_its_own_and_invades_the_other_by_their_ratio():
    analysis = analysis_of(STRAINS)
    assert free_of(analysis).reproduction_number == pytest.approx({"A": 3, "B": 2})
    assert analysis.equilibria[0].reproduction_number == pytest.approx({"B": 2 / 3})


def test_a_discrete_epidemic():
    text = CLOSED.replace("continuous", "discrete").replace("b*S*I/N", "S*(1 - exp(-b*I/N))")
    assert_formula(analysis_of(text), "I", "b/g")


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_a_predator_has_births_over_deaths(time):
    analysis = analysis_of(f"""time {time}
        param K = 100, e = 0.02, d = 0.8
        species N = 50 {{ growth = 0.5*(1 - N/K) - 0.01*P }}
        species P = 5 {{ birth = e*N, death = d }}""")
    (prey,) = (e for e in analysis.equilibria if e.present == ("N",))
    assert prey.reproduction_number == {"P": pytest.approx(2.5)}
    assert str(prey.reproduction_number_symbolic["P"]) == "K*e/d"
    empty = analysis_object(analysis)["equilibria"][-1]
    assert empty["reproduction_number"] == {"N": None, "P": 0}
    assert "State `birth` and `death`" in empty["reproduction_number_notes"][0]


@pytest.mark.parametrize(
    ("rest", "number"),
    [
        ("flow N -> 3 N = N\nflow N -> = 4*N", 0.5),
        ("flow -> N = 3*delay(N, 2)\nflow N -> = 2*N", 1.5),
        ("flow N -> 2 N = N", math.inf),
        ("flow -> N = -N", None),
        ("species J = 0\nflow N -> 2 J = N\nflow J -> N = J\nflow J -> = 3*J", 1 / 3),
    ],
)
def test_what_counts_as_new(rest, number):
    found = empty_of(f"time continuous\nspecies N = 1\n{rest}").reproduction_number["N"]
    assert found == pytest.approx(number)


def test_births_all_through_a_step_and_then_dispersal():
    text = """time discrete
        index site = 1 to 2
        param b[site] = [2, 0.1]
        species N[i in site] = 1 { birth = b[i], death = 1 }
        flow N[i] -> N[3 - i] = 0.2*N[i] for i in site"""

    def excess(number):
        step = np.array([[0.8, 0.2], [0.2, 0.8]]) * np.exp(np.array([2, 0.1]) / number - 1)
        return np.linalg.eigvals(step).max() - 1

    for analysis in (analysis_of(text), analyze_large(popdsl.parse(text))):
        number = analysis.projection.reproduction_number
        assert number == pytest.approx(optimize.brentq(excess, 1, 2))


@pytest.mark.parametrize(
    ("count", "mu"),
    [(4, 0), (100, 0), pytest.param(4, 0.01, marks=SLOW), pytest.param(100, 0.01, marks=SLOW)],
)
def test_groups_that_mix(count, mu):
    analysis, i = analysis_of(GROUPS.format(count, mu)), np.arange(1, count + 1)
    contacts = 0.3 * (1 + (np.outer(i, i) + i[:, None]) % 7) / count
    number = abs(np.linalg.eigvals(contacts)).max() / (0.2 + mu)
    assert free_of(analysis).reproduction_number["I[2]"] == pytest.approx(number, rel=1e-9)
    assert analysis.verdict.startswith(f"R0 = {number:.6g} for ")


def test_a_formula_has_one_less_a_chance_and_no_minus_sign():
    model = popdsl.parse("""time discrete
        param s = 0.85, b = 0.6
        species A = 4
        flow A -> = (1 - s)*A
        flow -> A = b*A""")
    [empty] = popdsl.analyze(model).equilibria
    assert str(empty.reproduction_number_symbolic["A"]) == "b/(1 - s)"
