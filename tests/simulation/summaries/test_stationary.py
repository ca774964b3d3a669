"""Gathered statistics against NumPy and SciPy on the paths, and against theory."""

import numpy as np
import pytest
from scipy import stats

import popdsl

SMALL = popdsl.load("predator_prey", "system_i").with_values({"prey": 23, "predator": 15})


@pytest.fixture(scope="module")
def run():
    return popdsl.simulate(SMALL, until=91, every=2, burn_in=9, replicates=3000, seed=1)


@pytest.fixture(scope="module")
def kept(run):
    """The evenly spaced outputs from t = 10 on, of the replicates that lost nothing."""
    return run.states[run.states[:, -1].all(axis=1), 5:-1]


def test_moments_are_those_of_the_replicates_that_lost_nothing(run, kept):
    stationary, samples = run.stationary, kept.reshape(-1, 2)
    assert 0 < stationary.replicates == len(kept) < 3000
    assert stationary.mean == pytest.approx(samples.mean(axis=0))
    assert stationary.covariance == pytest.approx(np.cov(samples.T, bias=True))
    assert stationary.skewness == pytest.approx(stats.skew(samples))
    assert stationary.kurtosis == pytest.approx(stats.kurtosis(samples))


def test_the_correlogram_is_that_of_the_paths(run, kept):
    offsets = kept - kept.mean(axis=(0, 1))
    for lag in (1, 7, 20):
        expected = (offsets[:, lag:] * offsets[:, :-lag]).mean(axis=(0, 1)) / kept.var(axis=(0, 1))
        assert run.stationary.autocorrelation[lag] == pytest.approx(expected)


def test_histograms_count_every_sample(run, kept):
    for names, histogram in run.stationary.histograms.items():
        samples = kept.reshape(-1, 2)[:, [run.species.index(name) for name in names]]
        assert np.array_equal(histogram.counts, np.histogramdd(samples, histogram.edges)[0])
        assert histogram.counts.sum() == len(samples)
    assert ("prey", "predator") in run.stationary.histograms


def test_loss_times_count_the_censored(run):
    fine = popdsl.simulate(SMALL, until=91, replicates=3000, seed=1)
    intact = fine.states.all(axis=2).mean(axis=0)
    times, surviving = run.extinction.survival()
    assert surviving == pytest.approx(intact[times.astype(int)])
    assert run.extinction.quantile(0.01) == np.argmax(intact <= 0.99 + 1e-12)
    assert run.extinction.quantile(1 - intact[-1] / 2) is None
    assert run.extinction.histogram(whole=True)[1].sum() == 3000 - run.extinction.censored


@pytest.mark.parametrize(("replicates", "until"), [(1, 12_000), (40, 500)])
def test_standard_errors_match_the_scatter_between_runs(replicates, until):
    model, count = popdsl.load("predator_prey"), 100
    options = {"until": until, "burn_in": 200, "replicates": replicates}
    results = [popdsl.simulate(model, seed=seed, **options).stationary for seed in range(count)]
    for key in ("mean", "covariance", "skewness"):
        scatter = np.std([getattr(each, key) for each in results], axis=0, ddof=1)
        stated = np.mean([getattr(each.standard_errors, key) for each in results], axis=0)
        assert stated == pytest.approx(scatter, rel=4 / np.sqrt(2 * count))


def test_at_large_numbers_the_spectrum_is_the_delta_method_s():
    scaled = {"alpha1": 0.0005148e-6, "beta1": 0.0018018e-6, "prey": 150e6, "predator": 100e6}
    model = popdsl.load("predator_prey").with_values(scaled)
    stationary = popdsl.simulate(model, until=20_000, burn_in=100, replicates=50, seed=1).stationary
    theory, errors = stationary.theory, stationary.standard_errors
    assert (abs(stationary.covariance - theory.covariance) < 4 * errors.covariance).all()
    assert (abs(stationary.kurtosis) < 4 * errors.kurtosis).all()
    frequencies, order = np.linspace(0, 0.5, 30), 30
    error = np.sqrt(4 * order / stationary.samples)
    assert stationary.spectrum(frequencies) == pytest.approx(
        theory.spectrum(frequencies), 4 * error
    )


def test_a_spectrum_with_no_peak_reports_none():
    stationary = popdsl.simulate(popdsl.load("logistic"), until=9000, burn_in=50, seed=1).stationary
    assert stationary.peak_period == {"N": None}


def test_a_deterministic_cycle_has_its_period():
    model = popdsl.load("lotka_volterra")
    centre = next(e for e in popdsl.analyze(model).equilibria if e.stability == "marginal")
    near = model.with_values({name: 1.001 * size for name, size in centre.state.items()})
    run = popdsl.simulate(near, until=60 * centre.period, every=centre.period / 21.3, burn_in=0)
    assert list(run.stationary.peak_period.values()) == pytest.approx([centre.period] * 2, 0.01)
