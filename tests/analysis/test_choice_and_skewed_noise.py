"""The δ-method and the averages of `choice`, `beta` and `gamma`, against closed forms."""

from pathlib import Path

import numpy as np
import pytest
import sympy
from scipy import linalg

import popdsl
from popdsl.model.noiseless import averaging_warnings
from popdsl.model.step_moments import step_moments

HEATHER = Path(__file__).parents[3] / "shared" / "data" / "matrices" / "hudsonia.csv"


@pytest.mark.parametrize(
    ("draw", "mean", "variance"),
    [
        ("beta(2, 6)", 0.25, 12 / 64 / 9),
        ("gamma(3, 2)", 6, 12),
        *[(f"{word}(sd = s, mean = m)", 0.3, 0.01) for word in ("beta", "gamma", "lognormal")],
    ],
)
def test_an_autoregression_has_the_variance_of_its_draw(draw, mean, variance):
    text = f"time discrete\nparam m = 0.3, s = 0.1\nspecies N = 1 {{ next = N/2 + {draw} }}"
    (found,) = popdsl.analyze(popdsl.parse(text)).equilibria
    assert found.state["N"] == pytest.approx(2 * mean)
    assert found.covariance[0, 0] == pytest.approx(variance / 0.75)
    if "mean" in draw:
        assert sympy.sstr(found.symbolic["N"]) == "2*m"


@pytest.mark.parametrize("years", [2, pytest.param(6, marks=pytest.mark.slow)])
def test_a_choice_of_matrices_gives_the_exact_covariance_of_one_step(years):
    random = np.random.default_rng(years)
    matrices, weights = random.integers(1, 40, (years, 2, 2)) / 100, np.arange(1, years + 1)
    model = popdsl.parse(
        f"time discrete\nindex year = 1 to {years}\nindex stage = young, old\n"
        f"param A[year, stage, stage] = {matrices.tolist()}, w[year] = {weights.tolist()}\n"
        "let y = choice(year, w)\n"
        "species N[i in stage] = 1 { next = 5 + sum(A[y, i, j]*N[j] for j in stage) }"
    )
    mean = np.average(matrices, 0, weights)
    state = np.linalg.solve(np.eye(2) - mean, [5, 5])
    noise = np.cov(matrices @ state, rowvar=False, aweights=weights, ddof=0)
    (found,) = popdsl.analyze(model).equilibria
    assert list(found.state.values()) == pytest.approx(state)
    assert found.covariance == pytest.approx(linalg.solve_discrete_lyapunov(mean, noise))


def test_a_whole_field_is_averaged_over_the_members():
    model = popdsl.parse(
        "time discrete\nindex k = 1, 2, 6\nlet y = choice(k)\nspecies N = 1 { next = N/2 + y^2 }"
    )
    assert popdsl.analyze(model).equilibria[0].state["N"] == pytest.approx(2 * 41 / 3)


def test_a_step_with_flows_has_the_variance_between_members():
    model = popdsl.parse(
        "time discrete\nindex year = wet, dry\nparam d[year] = [0.1, 0.5]\nspecies N = 1\n"
        "flow N -> = d[choice(year, [3, 1])]*N"
    ).written_out()
    step = step_moments(model, {**model.parameters, "N": np.array([1000.0])})
    assert step.mean[0, 0] == pytest.approx(800)
    assert step.covariance[0, 0, 0] == pytest.approx(1000 * 0.2 * 0.8 + 0.75 * 0.25 * 400**2)


def test_stochastic_growth_is_the_weighted_mean_of_the_logs():
    model = popdsl.parse(
        "time discrete\nindex year = wet, dry, fire\nparam R[year] = [2, 0.5, 0]\n"
        "species N = 1 { next = R[choice(year, [1, 3, 0])]*N }"
    )
    (empty,) = popdsl.analyze(model).equilibria
    error = empty.stochastic_invasion_se["N"]
    assert empty.stochastic_invasion["N"] == pytest.approx(-np.log(2) / 2, abs=4 * error)


def test_a_gamma_in_a_condition_is_said_not_to_be_averaged():
    model = popdsl.parse("time discrete\nspecies N = 1 { next = if gamma(2, 1) > 1 then N else 0 }")
    assert [warning.code for warning in averaging_warnings(model)] == ["W250"]


@pytest.mark.slow
def test_mountain_golden_heather():
    """Morris and Doak (2002), with four yearly matrices."""
    if not HEATHER.is_file():
        pytest.skip("the outside data are not beside this checkout, in ../shared/data")
    model = popdsl.parse(
        "time discrete\nindex matrix = A85, A86, A87, A88\n"
        "index stage = seed, seedlings, tiny, small, medium, large\n"
        'param A[matrix, stage, stage] from "hudsonia.csv"\nlet y = choice(matrix)\n'
        "species N[i in stage] = 1 { next = sum(A[y, i, j]*N[j] for j in stage) }",
        tables={"hudsonia.csv": HEATHER.read_bytes()},
    )
    (empty,) = popdsl.analyze(model).equilibria
    assert abs(empty.eigenvalues[0]) == pytest.approx(0.965982, abs=1e-6)
    error = np.hypot(empty.stochastic_invasion_se["N[seed]"], 3e-5)
    assert empty.stochastic_invasion["N[seed]"] == pytest.approx(-0.03659, abs=4 * error)
