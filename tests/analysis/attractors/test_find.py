"""Attractors against published values, closed forms and SciPy."""

import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from popdsl import parse
from popdsl.analysis.attractors.find import find_attractor

slow = pytest.mark.slow

FOOD_CHAIN = """
species x = 0.8 { growth = 1 - x - 5*y/(1 + 3*x) }
species y = 0.2 { growth = 5*x/(1 + 3*x) - 0.1*z/(1 + 2*y) - 0.4 }
species z = 8 { growth = 0.1*y/(1 + 2*y) - 0.01 }
"""
RICKER = "param r = 3\nspecies x = 0.5 { growth = r*(1 - x) }"
HUTCHINSON = "param r = 2\nspecies N = 0.5 { growth = r*(1 - delay(N, 1)) }"
PULSES = """
param r = 0.5, h = 0.5
species N = 1000 { growth = r*(1 - N/1000) }
every 1 { N = (1 - h)*N }
"""
EPIDEMIC = """
species S = 1e7 - 10
species I = 10
species R = 0
flow S -> I = 0.5*S*I/1e7
flow I -> R = 0.2*I
"""


def flowing(text, **values):
    return find_attractor(parse(f"time continuous\n{text}").with_values(values))


def stepping(text, **values):
    return find_attractor(parse(f"time discrete\n{text}").with_values(values))


def near(value, digits=5):
    return pytest.approx(value, rel=0.5 * 10.0**-digits)


def test_rosenzweig_macarthur_cycle_and_who_can_invade_it():
    found = flowing(FOOD_CHAIN, z=0)
    assert (found.kind, found.stability, found.lost) == ("cycle", "stable", {})
    assert found.period == near(19.801538, 7)
    assert (found.min["x"], found.max["x"]) == near((0.00041742, 0.7914248))
    assert found.multipliers == near([0.172871])
    assert found.lyapunov_exponents == near([0, math.log(0.172871) / 19.801538])
    y = found.orbit.states[:-1, 1]
    assert found.invasion == near({"z": (0.1 * y / (1 + 2 * y) - 0.01).mean()})
    assert pickle.loads(pickle.dumps(found)).period == found.period


@pytest.mark.slow
def test_hastings_powell_chaos():
    found = flowing(FOOD_CHAIN)
    assert (found.kind, found.period) == ("chaos", None)
    errors = abs(found.lyapunov_exponents - [0.0068, 0, -0.464])
    assert (errors < 3 * found.lyapunov_se + [1e-4, 0, 1e-3]).all()
    assert found.lyapunov_se.max() < 1e-3


@slow
def test_the_cycle_of_pp2():
    found = flowing("""
        species u = 0.4 { growth = 3*(1 - u) - v }
        species v = 0.35 { growth = 3*u - 1 }
        flow u -> = 0.69*(1 - exp(-5*u))
    """)
    assert found.period == near(13.438706, 6)
    assert found.multipliers == near([0.667816])


def test_ricker_exponents():
    cycle, chaos = stepping(RICKER, r=2.3), stepping(RICKER)
    assert (cycle.period, chaos.kind) == (2, "chaos")
    assert cycle.lyapunov_exponents == near([-0.901131])
    assert abs(chaos.lyapunov_exponents[0] - 0.3857) < 3 * chaos.lyapunov_se[0] + 1e-4


@pytest.mark.parametrize(
    ("r", "period"), [(2.001, 2), (2.526, 2), (2.527, 4), (2.656, 4), (2.657, 8), (3.11, 3)]
)
def test_the_period_is_the_least_beside_each_doubling(r, period):
    assert stepping(RICKER, r=r).period == period


def test_a_size_too_small_to_hold_is_no_extinction():
    found = stepping(RICKER, r=10)
    assert (found.kind, found.reason, found.underflowed) == ("unknown", "underflow", ("x",))
    assert not found.lost


@slow
def test_hutchinson_cycle():
    found = flowing(HUTCHINSON)
    assert found.period == near(4.402744, 6)
    assert (found.min["N"], found.max["N"], found.mean["N"]) == near((0.0685296, 2.901815, 1))
    assert 0 < found.multipliers[0].real < 1


@slow
def test_a_seasonal_population_whose_mean_growth_is_positive_thrives():
    found = flowing("species N = 50 { growth = 0.5 - cos(2*pi*t) - 0.005*N }")
    assert (found.kind, found.period, found.lost) == ("cycle", 1, {})
    assert found.mean["N"] == near(100, 7)
    assert found.multipliers == near([math.exp(-0.5)], 7)


@pytest.mark.slow
def test_pulses_of_harvest():
    gone, kept = flowing(PULSES), flowing(PULSES, r=1)
    assert (gone.kind, gone.max, gone.lost) == ("equilibrium", {"N": 0}, {"N": "invasion"})
    assert gone.invasion == near({"N": 0.5 + math.log(0.5)}, 7)
    after = 1000 * (math.e / 2 - 1) / (math.e - 1)
    assert (kept.min["N"], kept.max["N"]) == near((after, 2 * after), 6)
    assert kept.mean["N"] == near(1000 * (1 + math.log(0.5)), 6)
    assert kept.multipliers == near([2 / math.e], 7)


@slow
def test_a_deep_trough_on_the_way_to_an_equilibrium():
    found = flowing("""
        species S = 9000 { death = 0.02 }
        species I = 10 { death = 0.02 }
        species R = 990 { death = 0.02 }
        flow -> S = 0.02*(S + I + R)
        flow S -> I = 50*S*I/(S + I + R)
        flow I -> R = 26*I
    """)

    def rates(_, y):
        return 200 - 0.02 * y[0] - 0.005 * y[0] * np.exp(y[1]), 0.005 * y[0] - 26.02

    logs = solve_ivp(rates, (0, 40), (9000, math.log(10)), "DOP853", rtol=1e-11, max_step=0.05).y[1]
    assert (found.kind, found.lost, found.min["S"]) == ("equilibrium", {}, near(5204))
    assert found.troughs["I"].size == pytest.approx(math.exp(logs.min()), rel=0.02, abs=0)


def test_a_closed_epidemic_ends_at_its_final_size():
    found = flowing(EPIDEMIC)
    left = brentq(lambda s: s - (1e7 - 10) * math.exp(-2.5 * (1 - s / 1e7)), 1, 4e6)
    assert (found.stability, found.lost) == ("marginal", {"I": "invasion"})
    assert found.mean["S"] == near(left, 6)


def test_nothing_pulls_neutral_drift_back():
    drift = flowing("species A = 10\nspecies B = 90\nflow B -> A = A*B/100\nflow A -> B = A*B/100")
    branching = stepping("species Z = 1 { next = poisson(Z) }")
    assert (drift.mean, drift.stability) == ({"A": 10, "B": 90}, "marginal")
    assert (branching.mean, branching.stability) == ({"Z": 1}, "marginal")


def test_frequencies_are_held_to_their_total():
    found = flowing("""
        let mean = C*(-C - 3*D) - 2*D*D
        species C = 0.9 { growth = -C - 3*D - mean }
        species D = 0.1 { growth = -2*D - mean }
    """)
    assert (found.mean, found.stability) == (near({"C": 0, "D": 1}), "stable")
    assert found.held_totals == ({"C": 0.9, "D": 0.1},)


@pytest.mark.parametrize(
    "text",
    [
        "time discrete\nspecies N = 1 { multiplier = 1.0001 }",
        "time continuous\nspecies N = 0\nflow -> N = 2",
        "time continuous\nspecies N = 1 { growth = N }",
    ],
)
def test_growth_without_bound(text):
    found = find_attractor(parse(text))
    assert (found.kind, found.growing, found.max) == ("unbounded", ("N",), None)


def test_a_fixed_harvest_empties_a_stock():
    found = flowing("species N = 10 { growth = 1 - N/100 }\nflow N -> = 30")
    assert found.lost == {"N": "absorbed"}


def test_a_trend_has_no_long_run():
    assert flowing("species N = 10 { growth = 1 - N/(100 + t) }").reason == "aperiodic"


def test_models_that_plainly_settle_need_no_compile():
    specs = [
        f"time continuous\n{EPIDEMIC}",
        f"time continuous\n{HUTCHINSON.replace('r = 2', 'r = 1')}",
        "time continuous\nspecies A = 1 { growth = 1e5*(1 - A - B/2) }\n"
        "species B = 0.1 { growth = (A - B)/100 }",
        "time discrete\nspecies N = 0.1 { multiplier = 1.8*(1 - delay(N, 1)) }",
        "time discrete\nindex i = 1 to 150\nspecies N[i] = i/100 { growth = 1.5*(1 - N[i]) }",
    ]
    script = (
        "import sys, popdsl; from popdsl.analysis.attractors.find import find_attractor\n"
        f"print({{find_attractor(popdsl.parse(s)).kind for s in {specs}}}, 'numba' in sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout == "{'equilibrium'} False\n"


@slow
def test_a_cycle_through_a_trough_of_1e_150():
    found = flowing("""
        species N = 1 { growth = 1 - N/50 - P/(1 + N) }
        species P = 1 { growth = 0.5*N/(1 + N) - 0.1 }
    """)
    assert (found.kind, found.lost) == ("cycle", {})
    assert (found.max["N"], found.max["P"]) == pytest.approx((50, 40.4), abs=0.05)
    assert 0 < found.min["N"] < 1e-150
    # By Liouville's formula, the one multiplier is the exponential of the divergence in logs.
    n, p = found.orbit.states[:-1].T
    divergence = (n * (p / (1 + n) ** 2 - 1 / 50)).mean() * found.period
    assert math.log(found.multipliers[0].real) == pytest.approx(divergence, rel=0.01)


@slow
def test_a_single_year_class_cycles():
    found = stepping("""
        species n1 = 100 { next = 6*n3 }
        species n2 = 0 { next = n1/2 }
        species n3 = 0 { next = n2/3 }
    """)
    assert (found.period, found.lost, found.stability) == (3, {}, "marginal")
    assert found.max == near({"n1": 100, "n2": 50, "n3": 50 / 3})


@slow
def test_a_neutral_cycle_keeps_its_amplitude():
    found = flowing("species N = 2 { growth = 1 - P }\nspecies P = 1 { growth = N - 1 }")
    assert (found.kind, found.stability) == ("cycle", "marginal")
    assert (found.max["N"], found.mean["P"]) == near((2, 1), 7)


@slow
@pytest.mark.parametrize(
    "text",
    [
        """species x = 0.3 { growth = 1 - x - 0.8*y - 1.3*z }
        species y = 0.2 { growth = 1 - y - 0.8*z - 1.3*x }
        species z = 0.1 { growth = 1 - z - 0.8*x - 1.3*y }""",
        "species N = 1 { growth = -N }",
    ],
    ids=["heteroclinic", "algebraic decay"],
)
def test_no_loss_is_claimed_without_negative_growth_when_rare(text):
    found = flowing(text)
    assert (found.kind, found.lost) == ("unknown", {})


@slow
def test_a_threshold_that_switches_a_parameter():
    found = flowing("""
        param h = 0
        species N = 10 { growth = 1 - N/100 - h }
        when N > 80 { h = 0.9 }
        when N < 30 { h = 0 }
    """)
    rising, falling = math.log(4 * 7 / 3), 10 * math.log((1 - 10 / 80) / (1 - 10 / 30))
    assert (found.period, found.min["N"], found.max["N"]) == near((rising + falling, 30, 80), 6)


@slow
def test_the_multiplier_includes_the_shift_of_a_threshold():
    # Between culls, which are log(6) apart, y relaxes; each cull then adds 1.
    found = flowing("""
        species N = 10 { growth = 1 - N/100 }
        variable y = 0 { change = -y }
        when N > 80 { N = N/2, y = y + 1 }
    """)
    assert found.period == near(math.log(6), 7)
    assert found.multipliers == near([1 / 6])
    assert found.max["y"] == near(1.2)


@slow
def test_an_event_long_after_the_path_has_settled():
    found = flowing("param K = 100\nspecies N = 10 { growth = 1 - N/K }\nat 500 { K = 20 }")
    assert found.mean == near({"N": 20})


@slow
def test_tori():
    delayed = stepping("species N = 0.1 { multiplier = 2.1*(1 - delay(N, 1)) }")
    forced = flowing("species N = 50 { growth = 1 + 0.5*sin(t) + 0.3*sin(2*pi*t) - N/100 }")
    assert (delayed.kind, forced.kind) == ("quasiperiodic", "quasiperiodic")
    assert abs(delayed.lyapunov_exponents[0]) < 1e-4
    assert abs(forced.lyapunov_exponents[0] + 1) < 3 * forced.lyapunov_se[0]


@slow
def test_a_species_is_lost_from_a_chaotic_community():
    found = stepping(
        "species a = 0.5 { growth = 3*(1 - a) }\nspecies b = 0.1 { growth = (a - 1.2 - b)/2 }"
    )
    assert (found.kind, found.lost, found.max["b"]) == ("chaos", {"b": "invasion"}, 0)
    assert abs(found.invasion["b"] + 0.1) < 3 * found.invasion_se["b"] + 1e-5  # a has mean 1


@slow
def test_measles_in_alternate_years_has_multipliers_that_fit_the_trace():
    found = flowing("""
        let beta = 1241*(1 + 0.1*cos(2*pi*t))
        species S = 0.06 { death = 0.02 }
        species E = 0.001 { death = 0.02 }
        species I = 0.001 { death = 73.02 }
        flow -> S = 0.02
        flow S -> E = beta*S*I
        flow E -> I = 45.6*E
    """)
    times, infected = found.orbit.times[:-1], found.orbit.states[:-1, 2]
    trace = -118.66 - (1241 * (1 + 0.1 * np.cos(2 * np.pi * times)) * infected).mean()
    assert found.period == 2
    assert abs(found.multipliers[-1]) < 1e-100
    assert found.lyapunov_exponents.sum() == near(trace, 6)


@slow
def test_mackey_glass():
    text = """
        param lag = 17
        species x = 1.2 { death = 0.1 }
        flow -> x = 0.2*delay(x, lag)/(1 + delay(x, lag)^10)
    """
    chaos, single, double = (flowing(text, lag=lag) for lag in (17, 12, 15))
    assert abs(chaos.lyapunov_exponents[0] - 0.0052) < 3 * chaos.lyapunov_se[0] + 1e-4
    assert 2 < double.period / single.period < 3


@slow
def test_large_models_get_their_largest_exponent():
    text = "index i = 1 to 150\nparam r = 3\nspecies N[i] = i/100.5 { growth = r*(1 - N[i]) }"
    cycle, chaos = stepping(text, r=2.3), stepping(text)
    assert (cycle.period, chaos.kind) == (2, "chaos")
    assert cycle.lyapunov_exponents == near([-0.901131], 4)
    assert abs(chaos.lyapunov_exponents[0] - 0.3857) < 3 * chaos.lyapunov_se[0] + 0.02
