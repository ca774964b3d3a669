"""Flows in discrete time, against closed forms and NumPy."""

import numpy as np
import pytest
import sympy
from scipy import linalg

import popdsl
from popdsl.core.diagnostics import InputError
from popdsl.model.step_moments import step_moments


def parse(text):
    return popdsl.parse(f"time discrete\n{text}")


def analyze(text):
    return popdsl.analyze(parse(text))


def test_immigration_and_death_settle_to_a_poisson_distribution():
    spec = "param s = 0.8, b = 20\nspecies N = 50\nflow N -> = (1 - s)*N\nflow -> N = b"
    (only,) = analyze(spec).equilibria
    assert only.state["N"] == pytest.approx(100)
    assert only.covariance[0, 0] == pytest.approx(100)
    b, s = sympy.symbols("b s", real=True)
    assert sympy.simplify(only.symbolic["N"] - b / (1 - s)) == 0
    assert sympy.simplify(only.closed_form.covariance[0, 0] - b / (1 - s)) == 0


def test_individuals_that_only_move_are_multinomial():
    analysis = analyze(
        "species A = 90\nspecies B = 0\nspecies C = 10\nflow A -> B = 0.2*A\nflow A -> C = 0.3*A\n"
        "flow A -> A = 0.1*A\nflow B -> A = 0.4*B\nflow C -> B = 0.6*C"
    )
    moves = np.array([[0.5, 0.4, 0], [0.2, 0.6, 0.6], [0.3, 0, 0.4]])
    shares = np.linalg.matrix_power(moves, 200)[:, 0]
    assert [(total.formula, total.value) for total in analysis.conserved] == [("A + B + C", 100)]
    best = analysis.equilibria[0]
    np.testing.assert_allclose(list(best.state.values()), 100 * shares)
    np.testing.assert_allclose(best.covariance, 100 * (np.diag(shares) - np.outer(shares, shares)))


def test_flows_and_their_lets_see_the_sizes_just_reached():
    spec = "let crowd = N/100\nspecies N = 10 { next = 2*N }\nflow N -> = crowd/(1 + crowd)*N"
    best = analyze(spec).equilibria[0]
    assert best.state["N"] == pytest.approx(50)  # Beverton and Holt: 2N/(1 + 2N/100)
    assert best.jacobian[0, 0] == pytest.approx(0.5)
    assert best.covariance[0, 0] == pytest.approx(100 * 0.25 / 0.75)


def test_a_draw_in_a_flow_is_made_at_the_start_of_the_step():
    spec = "let young = poisson(0.5*N)\nspecies N = 10 { next = 0.25*N + 10 }\nflow -> N = young"
    (only,) = analyze(spec).equilibria
    assert only.state["N"] == pytest.approx(40)
    assert only.covariance[0, 0] == pytest.approx((20 + 20) / (1 - 0.75**2))


def test_a_negative_next_is_zero_before_flows_add_to_it():
    (only,) = analyze("species N = 1 { next = 0.5*N - 20 }\nflow -> N = 8").equilibria
    assert (only.state["N"], only.jacobian[0, 0]) == (8, 0)


def test_a_shared_draw_moves_a_field_and_a_flow_together():
    spec = (
        "sizes real\nlet e = normal(0, 0.1)\nspecies A = 1 { next = 10 + 3*e }\n"
        "species B = 1 { next = 0 }\nflow A -> B = (0.4 + e)*A"
    )
    (only,) = analyze(spec).equilibria
    effects = np.array([0.6 * 3 - 10, 0.4 * 3 + 10])
    np.testing.assert_allclose(only.covariance, 0.01 * np.outer(effects, effects))


PATCHES = """
param m = 0.2
let e = normal(0, 0.05)
species A = 800 { growth = 0.5*(1 - A/1000) + e, birth = 1 }
species B = 100 { next = poisson(0.7*B) }
species P = 300 { growth = 0.3*(1 - P/300), birth = 0.5 }
flow A -> B = m*A
flow A -> = 0.1*A*P/300
flow B -> A = 0.1*B
"""


def test_the_noise_of_fields_is_carried_through_the_flows():
    best = analyze(PATCHES).equilibria[0]
    a, b, p = best.state.values()
    growth = 0.5 * (1 - a / 1000)
    grown, kept = a * np.exp(growth), 0.7 * b
    np.testing.assert_allclose([0.7 * grown + 0.1 * kept, 0.2 * grown + 0.9 * kept, 300], [a, b, p])
    kendall = grown * (2 - growth) / growth * np.expm1(growth)
    carried = np.array([[0.7, 0.1, -0.1 * grown / 300], [0.2, 0.9, 0], [0, 0, 1]])
    noise = carried @ np.diag([kendall + (0.05 * grown) ** 2, kept, 300]) @ carried.T
    for size, fates in ((grown, np.array([0.7, 0.2, 0])), (kept, np.array([0.1, 0.9, 0]))):
        noise += size * (np.diag(fates) - np.outer(fates, fates))
    jacobian = carried @ np.diag([np.exp(growth) * (1 - a / 2000), 0.7, 0.7])
    np.testing.assert_allclose(best.jacobian, jacobian)
    np.testing.assert_allclose(best.covariance, linalg.solve_discrete_lyapunov(jacobian, noise))

    model = parse(PATCHES)
    states = {name: np.array([size, 0.0]) for name, size in best.state.items()}
    step = step_moments(model, model.values() | states)
    np.testing.assert_allclose(step.mean, [[a, 0], [b, 0], [p, 0]])
    np.testing.assert_allclose(step.covariance, np.stack([noise, 0 * noise], -1), rtol=1e-6)


def test_growth_when_rare_in_a_varying_environment_counts_the_flows():
    spec = "species N = 1 { growth = normal(0.3, 0.4) }\nflow N -> = uniform(0, 0.5)*N"
    (empty,) = analyze(spec).equilibria
    assert empty.invasion["N"] == pytest.approx(0.3 + np.log(0.75))
    error = empty.stochastic_invasion_se["N"]
    assert empty.stochastic_invasion["N"] == pytest.approx(0.3 + np.log(2) - 1, abs=4 * error)


@pytest.mark.parametrize(
    "flows",
    [
        "flow B -> = 0.7*B\nflow B -> A = 0.4*B",
        "flow B -> A = 1.2*B\nflow B -> = (1 - 1.2)*B",
        "flow B -> = B*B/2",
    ],
)
def test_outflows_beyond_the_size_are_refused_by_species(flows):
    with pytest.raises(InputError, match=r"(?s)E560.*out of `B`.*t = 1"):
        analyze(f"species A = 10\nspecies B = 0\nflow A -> B = 0.5*A\n{flows}")


def test_outflows_may_exceed_the_size_by_rounding():
    spec = (
        "species A = 9\nspecies B = 9\nflow A -> B = 0.5*A\nflow B -> A = {}*B\nflow B -> B = B/2"
    )
    assert analyze(spec.format(0.5000005)).equilibria
    with pytest.raises(InputError, match="E560"):
        analyze(spec.format(0.500002))


@pytest.mark.parametrize("time", ["discrete", "continuous"])
def test_real_sizes_have_no_demographic_noise(time):
    spec = "sizes real\nspecies N = 0.5 { birth = 0.2, death = 0.3 }\nflow -> N = 0.1"
    analysis = popdsl.analyze(popdsl.parse(f"time {time}\n{spec}"))
    assert analysis.equilibria[0].covariance is None
    assert any("sizes real" in note for note in analysis.notes)
    assert "individual" not in " ".join([analysis.verdict, *analysis.notes])


def test_real_sizes_keep_a_stated_variance():
    spec = (
        "sizes real\nspecies N = 1 { multiplier = 1, birth = 3, variance = 0.02 }\n"
        "flow N -> = 0.5*N\nflow -> N = 1"
    )
    assert analyze(spec).equilibria[0].covariance[0, 0] == pytest.approx(0.25 * 0.02 / 0.75)
