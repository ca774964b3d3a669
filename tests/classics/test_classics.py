"""Each classic spec against a result that is known in closed form."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

import popdsl


def load(name, **values):
    return popdsl.load(name).with_values(values)


def interior(name, **values):
    """The equilibria with every species present, the smallest first."""
    found = popdsl.analyze(load(name, **values)).equilibria
    return sorted((e for e in found if min(e.state.values()) > 0), key=sizes)


def sizes(equilibrium):
    return list(equilibrium.state.values())


def ends(model, until, **options):
    return popdsl.simulate(model, until=until, every=until, **options).states[:, -1]


def assert_mean(sample, expected):
    error = sample.std(axis=0) / np.sqrt(len(sample))
    assert np.all(abs(sample.mean(axis=0) - expected) < 4 * error)


def test_ricker_doubles_its_period_at_two():
    verdicts = [interior("ricker", r=r)[0].stability for r in (1.99, 2, 2.01)]
    assert verdicts == ["stable", "marginal", "unstable"]
    # The two points of the cycle are K(1 ± x), where r x = 2 artanh(x).
    x = brentq(lambda x: 2.3 * x - 2 * np.arctanh(x), 0.1, 0.99)
    cycle = popdsl.simulate(popdsl.load("ricker", "two_cycle"), until=500).states[0, -2:, 0]
    assert sorted(cycle) == pytest.approx([100 * (1 - x), 100 * (1 + x)])


def test_beverton_holt_has_the_variance_of_an_autoregression():
    (found,) = interior("beverton_holt")
    assert found.covariance[0, 0] == pytest.approx((1000 * 0.1) ** 2 / (1 - 1 / 2**2))


def test_beverton_holt_is_linear_in_the_reciprocal():
    factor = np.exp(0.3**2 / 2) / 2  # the mean of 1/(R exp(weather))
    sample = ends(load("beverton_holt", sigma=0.3), 60, replicates=20_000, seed=1)
    assert_mean(1000 / sample, factor / (1 - factor))


def test_allee_has_a_threshold_below_its_stable_size():
    threshold, upper = interior("allee")
    assert sizes(threshold) + sizes(upper) == pytest.approx([20, 100])
    assert (threshold.stability, upper.stability) == ("unstable", "stable")


def test_enrichment_passes_the_hopf_point():
    below, at, above = (interior("rosenzweig_macarthur", K=K)[0] for K in (149, 150, 151))
    assert [e.stability for e in (below, at, above)] == ["stable", "marginal", "unstable"]
    assert sizes(at) == pytest.approx([50, 100 * (1 - 50 / 150)])


@pytest.mark.parametrize("ratio", [1.1, 2, 5])
def test_nicholson_bailey_is_never_stable(ratio):
    (found,) = interior("nicholson_bailey", R=ratio)
    determinant = ratio * np.log(ratio) / (ratio - 1)
    assert sizes(found) == pytest.approx([determinant / 0.05, np.log(ratio) / 0.05])
    assert np.prod(found.eigenvalues) == pytest.approx(determinant)
    assert found.stability == "unstable"


def euler_lotka():
    rate = brentq(lambda x: 0.4 * 1.5 / x**2 + 0.4 * 0.5 * 3 / x**3 - 1, 0.5, 2, xtol=1e-14)
    ages = np.array([1, 0.4 / rate, 0.4 * 0.5 / rate**2])
    return rate, ages / ages.sum()


def test_a_leslie_matrix_settles_to_the_euler_lotka_rate():
    rate, ages = euler_lotka()
    before, after = popdsl.simulate(load("leslie_matrix"), until=200).states[0, -2:, :3]
    assert after / before == pytest.approx([rate] * 3)
    assert after / after.sum() == pytest.approx(ages)


def test_the_projection_of_a_leslie_matrix():
    rate, ages = euler_lotka()
    projection = popdsl.analyze(load("leslie_matrix")).projection
    assert projection.growth_rate == pytest.approx(rate)
    assert list(projection.stable_distribution.values()) == pytest.approx(ages)


def test_flour_beetles_whose_larvae_eat_no_eggs():
    adults = np.log(6.6 * 0.79 / 0.0076) / (0.012 + 0.0047)
    larvae = 6.6 * adults * np.exp(-0.012 * adults)
    (found,) = interior("flour_beetle", c_el=0)
    assert sizes(found) == pytest.approx([larvae, 0.79 * larvae, adults])


def test_sir_settles_where_one_in_r0_is_susceptible():
    endemic = [10_000 / 3, 0.02 * 10_000 * (3 - 1) / 0.66]
    (found,) = interior("sir")
    assert (sizes(found)[:2], found.stability) == (pytest.approx(endemic), "stable")
    assert ends(load("sir"), 2000, method="deterministic")[0, :2] == pytest.approx(endemic)
    assert not interior("sir", beta=0.21)


def test_one_case_fades_out_with_chance_one_in_r0():
    infected = ends(load("sir", I=1, S=9999), 15, replicates=2000, seed=1)[:, 1]
    assert_mean(infected == 0, 1 / 3)


def test_the_source_feeds_the_sink():
    source = 200 * (2.5 * 0.8 - 1) / 0.8
    (found,) = interior("two_patches")
    assert sizes(found) == pytest.approx([source, 0.8 * 0.2 * source / (1 - 0.8)])
    assert not interior("two_patches", m=0.61)


def test_the_maximum_sustainable_yield():
    yields = [e * sizes(interior("harvest", effort=e)[0])[0] for e in (0.2, 0.25, 0.3)]
    assert yields == pytest.approx([120, 0.5 * 1000 / 4, 120])
    assert [len(interior("harvest", effort=0, quota=quota)) for quota in (124, 126)] == [2, 0]
    assert ends(popdsl.load("harvest", "overfished"), 100)[0, 0] == 0


@pytest.mark.parametrize(("k2", "k3"), [(0.62e-4, 0.001), (0.001, 0.02)])
def test_mice_with_a_linear_gain_always_settle(k2, k3):
    (found,) = interior("mice_linear_gain", k2=k2, k3=k3)
    assert sizes(found) == pytest.approx([0.0127 * 0.0075 / (k2 * k3), 0.0075 / k2])
    roots = np.roots([1, 0.0127, 0.0075 * 0.0127])
    assert np.sort_complex(found.eigenvalues) == pytest.approx(np.sort_complex(roots))


@pytest.mark.slow
def test_hutchinsons_cycle_has_its_known_period_and_range():
    run = popdsl.simulate(load("hutchinson"), until=100, every=0.002)
    curve = CubicSpline(run.times[-10_000:], run.mean[-10_000:, 0])
    turns = curve.derivative().roots(extrapolate=False)
    assert turns[-1] - turns[-5] == pytest.approx(2 * 4.402744, rel=1e-6)
    assert sorted(curve(turns[-2:])) == pytest.approx([0.0685296, 2.901815], rel=1e-6)


@pytest.mark.slow
def test_blowflies_settle_below_the_critical_lag_and_cycle_above_it():
    # Deviations follow x' = -delta (x + c x(t - tau)), where c = log(P/delta) - 1.
    c = np.log(8 / 0.2) - 1
    critical = np.arccos(-1 / c) / (0.2 * np.sqrt(c**2 - 1))
    below, above = (
        popdsl.simulate(load("blowflies", tau=share * critical), until=8000, every=1).mean[-100:]
        for share in (0.97, 1.03)
    )
    assert below == pytest.approx(600 * np.log(8 / 0.2), rel=1e-6)
    assert np.ptp(above) > 300
