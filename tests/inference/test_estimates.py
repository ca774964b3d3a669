"""Fits to synthetic data, against closed forms, SciPy and the truth."""

import numpy as np
import pytest
from sampling import SIGMAS, assert_share
from scipy import integrate, stats
from scipy.optimize import curve_fit

import popdsl

LOGISTIC = popdsl.parse(
    """time continuous
    param r = 0.5, K = 200, twin = 1, idle = 1
    species N = 10 { growth = twin*r*(1 - N/K) }
    """
)
COUNTED = popdsl.parse(
    """time discrete
    param r = 0.5, K = 100, b = 0.9
    species N = 20 { growth = r*(1 - N/K), birth = b }
    """
)
TIMES = np.arange(3.0, 23)


def logistic(t, r, k, start):
    return k / (1 + (k / start - 1) * np.exp(-r * (t - 3)))


def noisy(error, rng):
    path = logistic(TIMES, 0.5, 200, 10)
    draw = {"normal": lambda: abs(rng.normal(path, 3)), "poisson": lambda: rng.poisson(path)}
    return {"time": TIMES, "N": draw.get(error, lambda: path * rng.lognormal(0, 0.1, 20))()}


def steps(model, seed, until=100, **options):
    run = popdsl.simulate(model, until=until, seed=seed, **options)
    return {"time": run.times} | dict(zip(model.species, run.states[0].T, strict=False))


def test_least_squares_agrees_with_scipy_from_a_rough_guess():
    data = noisy("normal", np.random.default_rng(1))
    fit = popdsl.fit(LOGISTIC.with_values({"r": 5, "K": 20, "N": 1}), data, free="r,K,N")
    values, covariance = curve_fit(logistic, TIMES, data["N"], (0.5, 200, 10))
    assert (fit.converged, fit.warnings) == (True, ())
    assert [e.value for e in fit.estimates.values()] == pytest.approx(values, rel=1e-6)
    assert [e.se for e in fit.estimates.values()] == pytest.approx(np.diag(covariance) ** 0.5, 1e-4)
    expected = stats.norm.logpdf(data["N"], logistic(TIMES, *values), np.sqrt(fit.rss / 20)).sum()
    assert (fit.log_likelihood, fit.aic) == pytest.approx((expected, 8 - 2 * expected))


def test_each_series_may_have_its_own_start():
    def both(_, r, k, early, late):
        return np.r_[logistic(TIMES, r, k, early), logistic(TIMES, r, k, late)]

    counts = np.random.default_rng(1).normal(both(None, 0.5, 200, 10, 60), 3)
    data = {"time": np.r_[TIMES, TIMES + 4], "tank": ["A"] * 20 + ["B"] * 20, "N": counts}
    fit = popdsl.fit(LOGISTIC, data, free="r,K", each="N", tries=1)
    values, covariance = curve_fit(both, None, counts, (0.5, 200, 10, 60))
    assert list(fit.estimates) == ["r", "K", "N", "N[B]"]
    assert [e.value for e in fit.estimates.values()] == pytest.approx(values, rel=1e-6)
    assert [e.se for e in fit.estimates.values()] == pytest.approx(np.diag(covariance) ** 0.5, 1e-4)
    times, paths = fit.curve()
    assert paths["N"][np.isnan(times).argmax() + 1] == pytest.approx(values[3])
    assert "--each N" in " ".join(popdsl.fit(LOGISTIC, data, free="r", tries=1).notes)


def misses(error, trials):
    """[trial, unknown]: how far the truth is from the estimate, over the interval's reach."""
    rng, shares = np.random.default_rng(2), []
    model, free = (COUNTED, "r,K,b") if error == "process" else (LOGISTIC, "r,K,N")
    options = {"method": "normal"} if error == "process" else {}
    truth = model.parameters | model.starts
    for seed in range(trials):
        data = steps(model, seed, 200, **options) if options else noisy(error, rng)
        estimates = popdsl.fit(model, data, free=free, error=error, tries=1, **options).estimates
        shares.append(
            [(truth[n] - e.value) / (e.interval[1] - e.value) for n, e in estimates.items()]
        )
    return np.array(shares)


def assert_calibrated(shares):
    """Few trials cannot show that too many intervals cover, but they can show the misses' size."""
    trials = 1.5 * len(shares)  # the three unknowns are not independent
    assert_share(np.mean(abs(shares) < 1), 0.95, trials)
    usual = np.mean(abs(shares)) * stats.norm.ppf(0.975) / np.sqrt(2 / np.pi)
    assert abs(np.log(usual)) < SIGMAS * np.sqrt((np.pi / 2 - 1) / trials)


@pytest.mark.parametrize(
    "error", ["normal", "lognormal", "poisson", pytest.param("process", marks=pytest.mark.slow)]
)
@pytest.mark.parametrize(
    ("trials", "wrong"), [(60, 1.7), pytest.param(600, 1.25, marks=pytest.mark.slow)]
)
def test_intervals_are_neither_too_narrow_nor_too_wide(error, trials, wrong):
    shares = misses(error, trials)
    assert_calibrated(shares)
    for factor in (wrong, 1 / wrong):
        with pytest.raises(AssertionError):
            assert_calibrated(shares * factor)


def test_the_exact_likelihood_is_kendall_s():
    data = steps(COUNTED, 1, 30)
    fit = popdsl.fit(COUNTED.with_values({"r": 0.2, "K": 300, "b": 2}), data, error="process")
    r, k, b = (estimate.value for estimate in fit.estimates.values())
    expected = 0
    for size, after in zip(data["N"], data["N"][1:], strict=False):
        d = max(b - r * (1 - size / k), 0)
        m = np.exp(b - d)
        dies, spreads, kept = (
            d * (m - 1) / (b * m - d),
            b * (m - 1) / (b * m - d),
            np.arange(1, size + 1),
        )
        chances = stats.binom.pmf(kept, size, 1 - dies) * stats.nbinom.pmf(
            after - kept, kept, 1 - spreads
        )
        expected += np.log(chances.sum())
    assert fit.log_likelihood == pytest.approx(expected, rel=1e-8)


@pytest.mark.slow
def test_environmental_noise_alone_is_a_regression():
    model = popdsl.parse(
        "time discrete\nparam r = 0.8, a = 0.01, sd = 0.2\n"
        "species N = 30 { growth = r - a*N + normal(0, sd) }"
    )
    data = steps(model, 1, 40)
    fit = popdsl.fit(model.with_values({"r": 0.3, "sd": 1}), data, error="process", tries=2)
    line = stats.linregress(data["N"][:-1], np.diff(np.log(data["N"])))
    r, a, _ = fit.estimates.values()
    assert (r.value, -a.value) == pytest.approx((line.intercept, line.slope), rel=1e-4)
    assert a.se == pytest.approx(line.stderr * np.sqrt(38 / 40), rel=0.01)


def test_a_draw_inside_a_count_is_integrated_out():
    model = popdsl.parse(
        "time discrete\nparam f = 20, sd = 0.4\n"
        "species N = 30 { next = binomial(N, 0.5) + poisson(f*lognormal(0, sd)) }"
    )
    data = {"time": np.arange(6), "N": np.array([30, 41, 29, 66, 45, 38])}
    fit = popdsl.fit(model, data, free="f", error="process", tries=1)

    def density(z, size, after):
        kept = np.arange(size + 1)
        mean = fit.estimates["f"].value * np.exp(0.4 * z)
        return (
            stats.binom.pmf(kept, size, 0.5)
            @ stats.poisson.pmf(after - kept, mean)
            * stats.norm.pdf(z)
        )

    pairs = zip(data["N"], data["N"][1:], strict=False)
    expected = sum(np.log(integrate.quad(density, -8, 8, pair)[0]) for pair in pairs)
    assert fit.log_likelihood == pytest.approx(expected, abs=1e-4)


def test_a_cycle_is_found_from_a_guess_that_is_out_of_step():
    model = popdsl.load("lotka_volterra")
    run = popdsl.simulate(model, method="deterministic", until=150, every=3)
    counts = run.mean * np.random.default_rng(1).lognormal(0, 0.05, run.mean.shape)
    data = {"time": run.times} | dict(zip(model.species, counts.T, strict=False))
    truth = dict(list(model.parameters.items())[:4])
    guess = model.with_values({name: 1.7 * value for name, value in truth.items()})
    for name, estimate in popdsl.fit(guess, data, free=truth, error="lognormal").estimates.items():
        assert estimate.se is None or abs(estimate.value - truth[name]) < 4 * estimate.se


@pytest.mark.parametrize(
    ("options", "said", "without_error"),
    [
        ({"free": "r,twin,K"}, "cannot tell r and twin apart", {"r", "twin"}),
        ({"free": "r,idle"}, "does not depend on idle", {"idle"}),
        ({"free": "r,K", "bounds": {"K": (50, 150)}}, "K sits on a bound", {"K"}),
    ],
)
def test_doubtful_estimates_are_said_to_be(options, said, without_error):
    fit = popdsl.fit(LOGISTIC, noisy("normal", np.random.default_rng(1)), **options)
    assert said in " ".join(fit.warnings)
    assert {
        name for name, estimate in fit.estimates.items() if estimate.se is None
    } == without_error


def test_a_zero_under_lognormal_error_names_its_place():
    with pytest.raises(popdsl.InputError, match=r"line \d+, column `N`"):
        popdsl.fit(LOGISTIC, {"time": [0, 1, 2], "N": [4, 0, 9]}, free="r", error="lognormal")


def test_a_best_fit_at_a_step_in_the_likelihood_is_said_to_be():
    text = "time discrete\nparam r = 0.3\nspecies N = 9 { growth = if r > 0.4 then 2*r else r }"
    data = {"time": np.arange(6), "N": 9 * np.exp(0.5 * np.arange(6))}
    fit = popdsl.fit(popdsl.parse(text), data, tries=1)
    assert fit.estimates["r"].value == pytest.approx(0.4, rel=1e-4)
    assert fit.converged
    assert "step in the likelihood" in " ".join(fit.warnings)


STAGES = popdsl.parse(
    """time discrete
    param m = 1.1, k = 5
    species young = 100 { next = negbinomial(m*young, k) }
    species old = 10 { next = m*old }
    output total = young + old
    """
)


def test_a_column_computed_from_others_is_not_counted_twice():
    rng, time = np.random.default_rng(1), np.arange(12)
    young, old = rng.normal(100 * 1.1**time, 10), rng.normal(10 * 1.1**time, 1)
    data = {"time": time, "young": young, "old": old}
    fit = popdsl.fit(STAGES, data | {"total": young + old}, free="m,k,young", tries=1)
    assert fit.estimates == popdsl.fit(STAGES, data, free="m,k,young", tries=1).estimates
    said = " ".join([*fit.warnings, *fit.notes, *fit.census.notes])
    for words in ("`total` is left out", "young scatter over 3", "as k sets", "--set young="):
        assert words in said
    counted = data | {"total": rng.normal(110 * 1.1**time, 10)}
    assert popdsl.fit(STAGES, counted, free="m", tries=1).observations == 36
