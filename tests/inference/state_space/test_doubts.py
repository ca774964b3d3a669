"""What a fit or a filter must admit: walls, spikes, approximations and slips in the spec."""

import re

import numpy as np
import pytest
from scipy import optimize, stats

import popdsl
from popdsl.inference.filters.kalman.linearity import is_linear_gaussian
from popdsl.inference.optimum import Peak, uncertainty
from popdsl.inference.state_space.surface import DROP, Surface
from popdsl.inference.unknowns import Unknowns
from popdsl.report.text.fit import not_estimated

LEVEL = popdsl.parse("""time discrete
param q = 1, s = 1
variable x = 10 { next = x + normal(0, q) }
observe y = normal(x, s)""")
KALMAN = {"filter": "kalman", "tries": 2}
PAIR = Unknowns(
    ("a", "b"), np.ones(2), np.zeros(2), np.full(2, np.inf), ("a", "b"), np.arange(2)[None]
)


def walk(sd):
    random = np.random.default_rng(1)
    return {"t": np.arange(30.0), "y": random.normal(10 + random.normal(0, 0.7, 30).cumsum(), sd)}


def limits_within(is_possible):
    """Of independent normal estimates of 5, with standard errors of 1."""

    def at(points):
        return np.where(is_possible(*points.T), -np.sum((points - 5) ** 2, axis=1) / 2, -np.inf)

    with np.errstate(all="ignore"):
        surface = Surface.about(best := np.full(2, 5.0), PAIR, at)
        limits = surface.limits(surface.scaled(best), np.full(2, DROP))
        return surface.doubting_walls(limits, 0.0)


def test_a_profile_goes_round_a_wall_and_doubts_an_end_beside_it():
    limits = limits_within(lambda a, b: a + b > 9.5)
    end = optimize.brentq(lambda a: ((a - 5) ** 2 + (4.5 - a) ** 2) / 2 - DROP, 0, 4.5)
    assert limits.values[0] == pytest.approx([end, 6.96], abs=0.02)
    assert limits.is_blind.tolist() == [[True, False]] * 2


def test_a_profile_that_fails_only_on_its_bound_runs_to_it():
    def at(points):
        return np.where(points[:, 0] > 0, -np.sum((points - 1) ** 2, axis=1) / 2, -np.inf)

    with np.errstate(all="ignore"):
        surface = Surface.about(np.ones(2), PAIR, at)
        limits = surface.limits(surface.scaled(np.ones(2)), np.full(2, DROP))
    assert limits.values[0, 0] == 0 and not limits.is_reached[0, 0]


def test_an_unknown_curvature_is_not_called_flat():
    peak = Peak(np.ones(2), np.ones(2), np.array([[np.nan] * 2, [np.nan, 4]]), 1e-5, np.inf, [])
    estimates, _, (warning,) = uncertainty(PAIR, peak)
    assert "no smooth peak in a " in warning
    assert (estimates["a"].se, estimates["b"].se) == (None, 0.5)


def test_one_sharp_estimate_does_not_hide_the_others():
    fit = popdsl.fit(LEVEL.with_values({"s": 1e-6}), census := walk(0), free="q,x", **KALMAN)
    q = np.sqrt(np.mean(np.diff(census["y"]) ** 2))
    assert fit.estimates["q"].se == pytest.approx(q / np.sqrt(2 * 29), rel=1e-3)
    assert not fit.warnings and not fit.notes


@pytest.mark.parametrize("free", ["q,s,x", "q,s"])
def test_the_peak_away_from_a_spike_is_found_and_the_spike_is_said(free):
    times, counts = (census := walk(1.5)).values()
    fit = popdsl.fit(LEVEL.with_values({"x": counts[0]}), census, free=free, **KALMAN)

    def cost(point):
        q, s, x = [*point, counts[0]][:3]
        covariance = q**2 * np.minimum.outer(times, times) + s**2 * np.eye(30)
        return -stats.multivariate_normal(np.full(30, x), covariance).logpdf(counts)

    best = optimize.minimize(cost, [0.7, 1.5, 10][: len(fit.estimates)])
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-5)
    assert "without limit as s goes to 0" in fit.warnings[0] and "--begin -1" in fit.warnings[0]
    assert fit.estimates["s"].interval[0] == 0


def test_a_fit_with_no_peak_but_the_spike_has_no_intervals():
    census = {"t": np.arange(30.0), "y": 10 + np.sin(np.arange(30) / 5)}
    fit = popdsl.fit(LEVEL, census, free="q,s,x", **KALMAN)
    assert "found no peak" in fit.warnings[0] and not fit.converged
    assert {each.interval for each in fit.estimates.values()} == {None}


@pytest.mark.parametrize(
    "options", [{"begin": -1, "free": "q,s,x"}, {"free": "q,s"}, {"bounds": {"s": (0.3, None)}}]
)
def test_no_spike_is_claimed_where_there_is_none(options):
    fit = popdsl.fit(LEVEL, walk(1.5), **{"free": "q,s,x"} | options, **KALMAN)
    assert not any("without limit" in each for each in fit.warnings)


@pytest.mark.parametrize(
    ("time", "state", "count", "is_exact"),
    [
        ("discrete", "variable x = 1 { next = normal(a*x + t^2, a) }", "normal(2*x, a)", True),
        (
            "discrete",
            "species x = 1 { next = x^a*lognormal(0, a) }",
            "lognormal(log(a*x), a)",
            True,
        ),
        ("discrete", "species x = 1 { next = x*exp(normal(a, a)) }", "lognormal(log(x), a)", True),
        ("continuous", "variable x = 1 { change = a - x, noise = a }", "normal(x, a)", True),
        ("continuous", "variable x = 1 { change = a - x, noise = x }", "normal(x, a)", False),
        (
            "discrete",
            "species x = 1 { next = x*exp(normal(-x, a)) }",
            "lognormal(log(x), a)",
            False,
        ),
        ("discrete", "species x = 1 { next = x*lognormal(0, a) }", "normal(x, a)", False),
        ("discrete", "variable x = 1 { next = x + normal(0, a)^2 }", "normal(x, a)", False),
        ("discrete", "variable x = 1 { next = x + uniform(0, a) }", "normal(x, a)", False),
        ("discrete", "variable x = 1 { next = x + normal(0, a) }", "normal(x, a*x)", False),
        ("discrete", "variable x = 1 { next = x + normal(0, a) }", "poisson(x)", False),
        ("continuous", "species x = 9 { death = a }", "normal(x, a)", False),
    ],
)
def test_which_models_are_linear_and_gaussian(time, state, count, is_exact):
    model = popdsl.parse(f"time {time}\nparam a = 0.5\n{state}\nobserve y = {count}")
    assert is_linear_gaussian(model, True) == is_exact


def test_a_kalman_fit_of_small_counts_says_what_is_approximate_and_what_was_held():
    model = popdsl.parse("""time discrete
    param K = 2, p = 0.5
    species N = 1 { next = poisson(K) }
    species M = K { next = M }
    at begin { N = poisson(K) }
    observe y = poisson(p*N)""")
    census = {"t": np.arange(8.0), "y": [0, 1, 2, 0, 1, 3, 1, 0]}
    fit = popdsl.fit(model, census, free="K", **KALMAN)
    assert "likelihood is approximate" in fit.notes[0]
    assert any("8 of the 8 whole counts are 3 or less" in each for each in fit.warnings)
    assert [line.strip() for line in not_estimated(fit)] == [
        f"Following from the estimates: M = {fit.estimates['K'].value:.6g}",
        "Not estimated: p = 0.5",
    ]


@pytest.mark.parametrize(
    ("mean", "words"),
    [("log(B)", "t = 2 .* By then B is at 0"), ("B + 50", "a size with no `log`")],
)
def test_the_reason_for_a_hopeless_likelihood_is_named(mean, words):
    spec = "time discrete\nspecies B = 10 { next = max(B - 6, 0) }\n"
    model = popdsl.parse(f"{spec}observe y = lognormal({mean}, 0.1)")
    found = popdsl.filter(model, {"t": [0, 1, 2], "y": [10, 4, 1]}, filter="kalman")
    assert any(re.search(words, each) for each in found.warnings)
