"""The papers' other simulations, against values recomputed independently with NumPy and SciPy.

Those values are text, so that their last digit says how they were rounded.
"""

from decimal import Decimal

import numpy as np
import pytest
from sampling import SIGMAS

import popdsl

RECOMPUTED_STEPS = 2_000_000  # known for `competition`, and taken for the other two
WEAK_EXCLUSION = {
    (10, 10, 10): "0.004",
    (100, 10, 10): "0.62",
    (100, 10, 50): "0.42",
    (500, 10, 50): "0.91",
}


def assert_rounds_to(value, error, recomputed):
    rounding = 10.0 ** Decimal(recomputed).as_tuple().exponent / 2
    assert abs(value - float(recomputed)) <= rounding + SIGMAS * error, (value, error, recomputed)


def share_error(share, trials):
    return np.sqrt(share * (1 - share) / trials)


def losses(model, replicates, watched="any", until=5000, **options):
    return popdsl.simulate(
        model,
        until=until,
        every=until,
        replicates=replicates,
        seed=1,
        stop_on_extinction=watched,
        **options,
    ).extinction


def stationary(spec, until=2200, replicates=4000):
    model = popdsl.load(spec)
    return popdsl.simulate(
        model, until=until, burn_in=200, replicates=replicates, seed=1
    ).stationary


def moments(shape):
    """Means, variances, the covariance, and skewnesses."""
    return [*shape.mean, *np.diag(shape.covariance), shape.covariance[0, 1], *shape.skewness]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spec", "recomputed"),
    [
        ("competition", "149.6 97.3 475 459 -147"),
        ("predator_prey", "152.6 98.3 584 230 50 0.31 0.13"),
        ("refuge", "123.6 23.0 340 37.7 2 0.25 0.21"),
    ],
)
def test_stationary_moments(spec, recomputed):
    found = stationary(spec)
    errors = np.array(moments(found.standard_errors))
    errors *= np.sqrt(1 + found.samples / RECOMPUTED_STEPS)
    for value, error, expected in zip(moments(found), errors, recomputed.split(), strict=False):
        assert_rounds_to(value, error, expected)


@pytest.mark.slow
def test_predator_and_prey_have_the_quasi_stationary_moments_of_the_markov_chain():
    found = stationary("predator_prey")
    chain = ["152.613", "98.268", "581.33", "229.76"]
    for each in zip(moments(found), moments(found.standard_errors), chain, strict=False):
        assert_rounds_to(*each)


@pytest.mark.parametrize(
    ("k", "prey", "predator", "method", "recomputed", "its_replicates"),
    [
        (0.8, 8, 7, "normal", "41.704 0.6983 0.2729 0.0288", np.inf),  # from the Markov chain
        (0.8, 8, 7, "exact", "68.022 0.7423 0.2350 0.0227", np.inf),
        (1, 200, 15, "normal", "20.47 0.396 0.569 0.035", 100_000),
    ],
)
def test_the_first_loss_in_the_refuge(k, prey, predator, method, recomputed, its_replicates):
    replicates = 100_000
    model = popdsl.load("refuge").with_values({"k": k, "prey": prey, "predator": predator})
    extinction = losses(model, replicates, method=method)
    both_samples = np.sqrt(1 + replicates / its_replicates)
    time, *chances = recomputed.split()
    assert extinction.censored == 0
    assert_rounds_to(extinction.mean_time, extinction.standard_error * both_samples, time)
    found = {outcome.extinct: outcome.probability for outcome in extinction.outcomes}
    for lost, chance in zip([("predator",), ("prey",), ("prey", "predator")], chances, strict=True):
        assert_rounds_to(found[lost], share_error(float(chance), replicates) * both_samples, chance)


@pytest.mark.slow
def test_both_prey_often_last_200_steps_at_small_sizes():
    replicates = 40_000
    extinction = losses(popdsl.load("two_prey", "small"), replicates, "N1,N2", until=200)
    share, error = extinction.censored / replicates, share_error(0.36, replicates)
    assert_rounds_to(share, error * np.sqrt(2), "0.357")  # itself a sample, taken to be as large
    assert_rounds_to(share, np.hypot(error, share_error(0.36, 1e6)), "0.3619")  # of a million


def first_prey_outlasts(start, replicates):
    starts = dict(zip(["N1", "N2", "N3"], start, strict=True))
    model = popdsl.load("two_prey", "weak_exclusion").with_values(starts)
    extinction = losses(model, replicates, "N1,N2")
    assert extinction.censored == 0
    return extinction.chance(["N2"], spared=["N1"])


@pytest.mark.parametrize(("start", "recomputed"), WEAK_EXCLUSION.items())
def test_a_head_start_can_save_the_weaker_prey(start, recomputed):
    # The recomputed sample's size is unknown, but its error shows: 200,000 replicates give 0.629
    # and 0.411 for its 0.62 and 0.42. The next test is the sharp one.
    replicates = 10_000
    error = share_error(float(recomputed), replicates)
    assert_rounds_to(first_prey_outlasts(start, replicates), error, recomputed)


def first_prey_outlasts_in_numpy(start, replicates):
    random = np.random.default_rng(1)
    birth = np.array([[0.2577], [0.2783], [0.2521]])
    sizes, wins = np.repeat(np.array(start, dtype=float)[:, None], replicates, axis=1), 0
    while sizes.size:
        n1, n2, n3 = sizes
        multipliers = [
            1.2574 / (1 + 0.0003 * n1 + 0.0005 * n2 + 0.002 * n3),
            1.3378 / (1 + 0.0005 * n2 + 0.0007 * n1 + 0.002 * n3),
            1.1892 / (1 + 0.285 * n3 / (n1 + n2)),
        ]
        growth = np.minimum(np.log(multipliers), birth)
        growth[growth == 0] = 1e-12
        mean = np.exp(growth) * sizes
        variance = (2 * birth / growth - 1) * np.expm1(growth) * mean
        sizes = np.rint(random.normal(mean, np.sqrt(variance))).clip(0)
        wins += np.count_nonzero((sizes[0] > 0) & (sizes[1] == 0))
        sizes = sizes[:, sizes[:2].all(axis=0)]
    return wins / replicates


@pytest.mark.parametrize("start", [(100, 10, 10), (100, 10, 50)])
@pytest.mark.slow
def test_a_head_start_against_the_model_written_out_in_numpy(start):
    ours, theirs = first_prey_outlasts(start, 400_000), first_prey_outlasts_in_numpy(start, 60_000)
    error = np.hypot(share_error(ours, 400_000), share_error(ours, 60_000))
    assert abs(ours - theirs) <= SIGMAS * error


def test_the_predator_of_two_prey_cycles_with_a_period_near_34():
    # N1 lasts some 650 steps on average, so the replicates are many and short.
    found = stationary("two_prey", until=600, replicates=40_000)
    assert found.theory.peak_period["N3"] == pytest.approx(33.944, abs=5e-4)
    # The peak is broad: its place has a standard deviation of about 0.6 from seed to seed.
    assert found.peak_period["N3"] == pytest.approx(34, abs=SIGMAS * 0.6)
    assert found.peak_period["N1"] is found.peak_period["N2"] is None
    assert 12 <= found.autocorrelation[:50, 2].argmin() <= 17  # the printed "period" is 16
    assert found.autocorrelation[50, 0] > 0.1
