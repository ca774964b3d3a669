"""Whole populations, thresholds, and events that are not certain."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import popdsl

TWO_STAGES = """time discrete
param f = 1.2, sj = 0.5, sa = 0.6, K = 30
species J = 10 { next = poisson(f*A/(1 + A/K)) }
species A = 10 { next = binomial(J, sj) + binomial(A, sa) }
"""
DEATHS = "time continuous\nspecies A = 4 { death = 1 }\nspecies B = 3 { death = 1 }"


def solve(text, **options):
    return popdsl.extinction(popdsl.parse(text), **options)


def test_an_empty_stage_is_not_an_extinction():
    result = solve(TWO_STAGES)
    assert result.mean_time == pytest.approx(399.75, abs=0.005)
    assert result.of_populations.mean_time == pytest.approx(1164.4, abs=0.05)
    assert result.of_populations.groups == (("J", "A"),)


@pytest.mark.parametrize(
    ("of", "left"), [("all", 0), ("A + B == 0", 0), ("A + B < 3", 2), ("A + B < 50", 7)]
)
def test_a_total_of_independent_lives_falls_as_their_order_statistics(of, left):
    result = solve(DEATHS, of=of, until=4)
    assert result.mean_time == pytest.approx(sum(1 / n for n in range(left + 1, 8)))
    times, risk = result.risk
    assert risk == pytest.approx(stats.binom.cdf(left, 7, np.exp(-times)), abs=1e-6)


def test_a_threshold_in_discrete_time():
    lines = (f"species {s} = {n} {{ next = binomial({s}, 0.8) }}" for s, n in ("A9", "B6"))
    result = solve("\n".join(["time discrete", "begin 1990", *lines]), of="A + B < 4", until=2020)
    times, risk = result.risk
    assert list(times) == list(range(1990, 2021))
    assert risk == pytest.approx(stats.binom.cdf(3, 15, 0.8 ** (times - 1990)), abs=1e-9)
    assert result.mean_time == pytest.approx(stats.binom.sf(3, 15, 0.8 ** np.arange(200)).sum())


def test_a_branching_process_dies_out_at_the_root_of_its_generating_function():
    result = solve("time discrete\nspecies Z = 1 { next = poisson(1.5*Z) }")
    gone = [0.0]
    for _ in range(100):
        gone.append(math.exp(1.5 * (gone[-1] - 1)))
    assert result.probability == pytest.approx(0.417188, abs=5e-7)
    assert result.risk.probabilities == pytest.approx(gone, abs=1e-7)
    assert result.mean_time == pytest.approx((1 - np.array(gone) / gone[-1]).sum())
    assert (result.escape, result.quasi_stationary) == ("growth", None)


@pytest.mark.parametrize("time", ["continuous", "discrete"])
@pytest.mark.parametrize("size", [3, 40])
def test_linear_birth_and_death(time, size):
    result = solve(f"time {time}\nspecies N = {size} {{ birth = 0.4, death = 0.2 }}")

    def given(t):
        return (2 * -np.expm1(-0.2 * t) / (2 - np.exp(-0.2 * t))) ** size

    assert result.probability == pytest.approx(0.5**size, rel=1e-6, abs=0)
    times, risk = result.risk
    assert risk / 0.5**size == pytest.approx(given(times), abs=1e-6)
    whole, smooth = (
        (1 - given(np.arange(300))).sum(),
        integrate.quad(lambda t: 1 - given(t), 0, 300),
    )
    assert result.mean_time == pytest.approx(whole if time == "discrete" else smooth[0], rel=1e-6)


def test_two_types_that_grow_without_bound():
    text = "time continuous\nspecies J = 0\nspecies A = 2\nflow J -> A = J\nflow J -> = J\n"
    result = solve(text + "flow -> J = 6*A\nflow A -> = A", of="all")
    root = optimize.brentq(lambda a: (1 + 6 * a * (1 + a) / 2) / 7 - a, 0, 0.9)
    assert result.probability == pytest.approx(root**2, rel=1e-6)


def test_wright_fisher_can_end_in_fixation():
    text = "time discrete\nspecies A = 10 { next = binomial(100, 1.02*A/(1.02*A + 100 - A)) }"
    result, sizes = solve(text), np.arange(1, 100)[:, None]
    kernel = stats.binom.pmf(np.arange(100), 100, 1.02 * sizes / (0.02 * sizes + 100))
    stays = np.linalg.inv(np.eye(99) - kernel[:, 1:])
    lost = stays @ kernel[:, 0]
    assert result.probability == pytest.approx(0.666220, abs=5e-7)
    assert result.mean_time == pytest.approx((stays @ lost)[9] / lost[9], rel=1e-6)
    assert result.by_start.mean_time[:30] == pytest.approx((stays @ lost / lost)[:30], rel=1e-4)
    assert result.escape == "closed"


def test_a_closed_class_that_keeps_moving():
    text = "time continuous\nspecies A = 1\nspecies B = 1\nspecies C = 0\nflow A -> = A*B\n"
    result = solve(text + "flow B -> C = 3*B", of="A")
    assert (result.probability, result.mean_time) == pytest.approx((0.25, 0.25))


def test_a_far_threshold_is_the_gambler_s_ruin():
    result = solve("time continuous\nspecies N = 2 { birth = 1, death = 1 }", of="N >= 400")
    assert result.probability == pytest.approx(2 / 400)


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_births_alone_never_end(time):
    result = solve(f"time {time}\nspecies N = 5 {{ birth = 0.2 }}")
    assert (result.probability, result.mean_time, result.outcomes) == (0, math.inf, ())


@pytest.mark.slow
def test_a_distant_ceiling_is_not_taken_for_unbounded_growth():
    text = "time continuous\nspecies N = 5 { birth = if N < 1e7 then 2 else 0, death = 1 }"
    with pytest.raises(popdsl.InputError, match="too large"):
        solve(text)


def test_a_chance_too_small_for_floats_is_not_taken_for_none():
    result = solve("time discrete\nspecies N = 900 { next = poisson(900) }")
    assert (result.probability, result.mean_time) == (1, math.inf)


ONE_ADULT = {
    "jumps": """time continuous
species J = 0 { death = 1 }
species A = 1 { death = 1 }
flow J -> A = J
flow A -> A + J = A
""",
    "steps": """time discrete
species J = 0 { next = poisson(0.3*A) }
species A = 1 { next = binomial(J, 0.5) + binomial(A, 0.5) }
""",
    "flows": """time discrete
species J = 0
species A = 1
flow J -> A = 0.5*J
flow J -> = 0.5*J
flow A -> = 0.5*A
flow -> J = 0.3*A
""",
}


@pytest.mark.parametrize("kind", ONE_ADULT)
def test_the_loss_of_all_has_one_outcome_though_a_stage_starts_at_zero(kind):
    result = solve(ONE_ADULT[kind], of="all")
    assert [(o.extinct, o.probability) for o in result.outcomes] == [(("J", "A"), pytest.approx(1))]
    assert not result.notes


def test_an_unwatched_species_that_starts_at_zero_is_lost_if_it_is_zero():
    text = "time continuous\nspecies A = 1 { death = 1 }\nspecies B = 0 { death = 1 }"
    result = solve(text + "\nflow A -> A + B = A", of="A")
    # B is Poisson with mean 1 - exp(-t), and exp(-t) is uniform at the death of A.
    assert result.row()["extinct_B"] == pytest.approx(1 - math.exp(-1), abs=1e-6)
    assert "B may never have arrived" in result.notes[0]


def test_critical_birth_and_death_has_a_risk_but_no_mean_time():
    result = solve("time continuous\nspecies N = 5 { birth = 1, death = 1 }", until=1000)
    times, risk = result.risk
    assert risk == pytest.approx((times / (1 + times)) ** 5, abs=3e-6)
    assert math.isnan(result.mean_time) and "may be infinite" in result.notes[0]
    assert result.probability == 1 and result.truncation_error < 0.003
    assert result.quasi_stationary is None and result.survival is None


@pytest.mark.slow
def test_a_critical_branching_process_follows_its_generating_function():
    result, lost = solve("time discrete\nspecies Z = 1 { next = poisson(Z) }"), [0.0]
    for _ in range(100):
        lost.append(math.exp(lost[-1] - 1))
    assert result.risk.probabilities == pytest.approx(lost, abs=1e-6)
    assert math.isnan(result.mean_time)


@pytest.mark.slow
def test_a_critical_life_cycle_follows_its_backward_equations():
    def backward(_, lost):
        young, adult = lost
        return [1 + adult - 2 * young, 1 + 2 * young * adult - 3 * adult]

    result = solve(ONE_ADULT["jumps"].replace("J = A", "J = 2*A"), of="all", until=10)
    exact = integrate.solve_ivp(
        backward, (0, 10), [0, 0], t_eval=result.risk.times, rtol=1e-9, atol=1e-10
    )
    assert result.risk.probabilities == pytest.approx(exact.y[1], abs=3e-6)
    assert math.isnan(result.mean_time)
