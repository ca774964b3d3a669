"""Maximum likelihood of state-space models, against exact likelihoods and printed results."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import popdsl
from popdsl.inference.state_space.simulated import simulated_censuses

SERIES = Path(__file__).parents[4] / "shared" / "data" / "series"
GOMPERTZ = """time discrete
begin 0
param r = 0.1
param sigma = 0.1
param tau = 0.1
species X = 1 { next = X^exp(-r)*lognormal(0, sigma) }
observe Y = lognormal(log(X), tau)
"""
TRUTH = {"r": 0.2, "sigma": 0.2, "tau": 0.15}
MODEL = popdsl.parse(GOMPERTZ)


def published(name):
    if not (path := SERIES / name).exists():
        pytest.skip(f"{name} is not here")
    return path


def synthetic(seed, steps, r=0.2, sigma=0.2, tau=0.15):
    random, logs = np.random.default_rng(seed), [0.0]
    for _ in range(steps):
        logs.append(np.exp(-r) * logs[-1] + random.normal(0, sigma))
    return {"t": np.arange(1.0, steps + 1), "Y": np.exp(random.normal(logs[1:], tau))}


def exact(census, r, sigma, tau, X=1.0):
    """The logarithms of the counts are jointly normal."""
    times, logs = census["t"], np.log(census["Y"])
    weights = np.tril(np.exp(-r * np.maximum(np.subtract.outer(times, times), 0)))
    covariance = sigma**2 * weights @ weights.T + tau**2 * np.eye(len(times))
    mean = np.log(X) * np.exp(-r * times)
    return stats.multivariate_normal(mean, covariance).logpdf(logs) - logs.sum()


def values(fit):
    return {name: each.value for name, each in fit.estimates.items()}


def saved(folder, census):
    rows = "".join(f"{t:g},{y}\n" for t, y in zip(census["t"], census["Y"], strict=True))
    (folder / "census.csv").write_text(f"t,Y\n{rows}")
    (folder / "gompertz.pop").write_text(GOMPERTZ)
    return folder / "gompertz.pop", folder / "census.csv"


def test_the_published_gompertz_maximum():
    fit = popdsl.fit(MODEL, published("gompertz.csv"), filter="kalman")
    assert fit.log_likelihood == pytest.approx(37.877971, abs=1e-6)
    assert values(fit) == pytest.approx(
        {"r": 0.032173, "sigma": 0.069433, "tau": 0.116849}, abs=1e-6
    )
    assert fit.converged and not fit.warnings and fit.log_likelihood_se == 0


def test_an_interval_ends_where_the_profile_has_fallen():
    census, options = synthetic(1, 60), {"filter": "kalman", "tries": 1}
    fit = popdsl.fit(MODEL, census, free="sigma,X", **options)
    assert fit.log_likelihood == pytest.approx(exact(census, r=0.1, tau=0.1, **values(fit)))
    ends = fit.estimates["sigma"].interval
    profile = popdsl.fit(MODEL, census, free="X", sweep={"sigma": ends}, **options)
    for end, point in zip(ends, profile, strict=True):
        best = optimize.minimize_scalar(lambda x, s=end: -exact(census, 0.1, s, 0.1, np.exp(x)))
        assert point.log_likelihood == pytest.approx(-best.fun)
        assert fit.log_likelihood + best.fun == pytest.approx(1.9207, abs=0.005)


def test_each_series_has_the_estimate_that_it_would_have_alone():
    parts, options = (
        [synthetic(2, 30), synthetic(3, 40, sigma=0.5)],
        {"filter": "kalman", "tries": 1},
    )
    both = {name: np.concatenate([part[name] for part in parts]) for name in ("t", "Y")}
    both["plot"] = ["A"] * 30 + ["B"] * 40
    fit = popdsl.fit(MODEL, both, free=[], each="sigma", series="plot", **options)
    alone = [popdsl.fit(MODEL, part, free="sigma", **options) for part in parts]
    expected = {"sigma": values(alone[0])["sigma"], "sigma[B]": values(alone[1])["sigma"]}
    assert values(fit) == pytest.approx(expected, rel=1e-4)
    assert fit.log_likelihood == pytest.approx(sum(each.log_likelihood for each in alone))
    assert len(pickle.loads(pickle.dumps(fit)).filtered.mean) == 70


def test_a_noise_that_goes_to_zero_is_said():
    census = synthetic(0, 40)
    census["Y"] = np.exp(np.sin(census["t"] / 5))  # smoother than any counts with error
    fit = popdsl.fit(MODEL, census, filter="kalman", tries=1)
    assert fit.estimates["tau"].value == fit.estimates["tau"].interval[0] == 0
    assert fit.warnings[0].startswith("The observation noise goes to 0")


def test_a_ridge_between_the_noises_is_said():
    model = MODEL.with_values({"r": 50})  # the counts are independent, and only a sum is known
    fit = popdsl.fit(model, synthetic(0, 40, r=50), free="sigma,tau", filter="kalman", tries=1)
    assert any("sigma and the observation noise tau trade off" in each for each in fit.warnings)


def test_the_command_saves_a_spec_that_gives_its_likelihood(cli, tmp_path):
    spec, census = saved(tmp_path, synthetic(1, 60))
    options = ["--filter", "kalman", "--json"]
    done = cli("fit", spec, census, *options, "--tries", 1, "--out", tmp_path / "fitted.pop")
    found = json.loads(done.stdout)
    again = json.loads(cli("filter", tmp_path / "fitted.pop", census, *options).stdout)
    assert found["log_likelihood"] == pytest.approx(again["log_likelihood"])
    assert (found["error"], found["log_likelihood_se"]) == ("observe", 0)
    refused = cli("fit", spec, census, "--error", "normal", "--particles", 100)
    assert "E322" in refused.stderr and "leave out --error" in refused.stderr


def test_particles_find_the_exact_maximum_whatever_the_threads(tmp_path):
    census, model = synthetic(4, 25), MODEL.with_values({"sigma": 1.0, "tau": 0.2})
    options = {"free": "sigma", "tries": 2, "seed": 1}
    fit = popdsl.fit(model, census, threads=1, checkpoint=tmp_path, **options)
    known = popdsl.fit(model, census, filter="kalman", **options)
    found, true = fit.estimates["sigma"], known.estimates["sigma"]
    assert found.value == pytest.approx(true.value, abs=4 * fit.search["sampling_errors"]["sigma"])
    assert found.interval == pytest.approx(true.interval, abs=0.3 * true.se)
    at_estimate = exact(census, 0.1, found.value, 0.2)
    assert fit.log_likelihood == pytest.approx(at_estimate, abs=4 * fit.log_likelihood_se)

    fresh = {"particles": fit.filtered.particles, "replicates": 10, "seed": 1}
    assert popdsl.filter(fit.model, census, **fresh).log_likelihood == fit.log_likelihood
    for lost in ("maximum", "survey[23]*", "settling-0", "estimate0-7"):
        for file in tmp_path.glob(f"{lost}.npz"):
            file.unlink()
    for more in ({"threads": 2}, {"checkpoint": tmp_path}, {"checkpoint": tmp_path}):
        again = popdsl.fit(model, census, **options, **more)
        assert (again.estimates, again.log_likelihood) == (fit.estimates, fit.log_likelihood)


@pytest.mark.slow
def test_a_profile_by_particles_is_the_same_on_a_cluster(cli, tmp_path):
    spec, census = saved(tmp_path, counts := synthetic(4, 15))
    command = ["fit", spec, census, "--free", "sigma", "--tries", 1, "--seed", 1]
    command += ["--sweep", "tau=0.15,0.3"]
    points = json.loads(cli(*command, "--json", "--scheduler", "local").stdout)
    text = cli(*command, "--plot", tmp_path / "profile.png").stdout
    for point in points:
        tau = point["sweep"]["tau"]
        best = optimize.minimize_scalar(lambda s, tau=tau: -exact(counts, 0.1, s, tau))
        error = 0.03 + 4 * point["log_likelihood_se"]
        assert point["log_likelihood"] == pytest.approx(-best.fun, abs=error)
        assert f"{point['log_likelihood']:.6g}" in text


@pytest.mark.slow
def test_simulated_censuses_have_the_fitted_spread():
    fit = popdsl.fit(MODEL, synthetic(1, 60), filter="kalman", tries=1)
    logs = np.log(simulated_censuses(fit, 2000)[:, -1, fit.filtered.columns.index("Y")])
    r, sigma, tau = values(fit).values()
    variance = sigma**2 * np.expm1(-120 * r) / np.expm1(-2 * r) + tau**2
    assert logs.var() == pytest.approx(variance, rel=4 * np.sqrt(2 / 2000))
    assert [len(fit.plot(kind).axes) for kind in ("overview", "simulated")] == [4, 4]


@pytest.mark.slow
def test_a_path_with_poisson_counts_is_the_fit_with_poisson_error():
    spec = "time continuous\nparam r = 3, K = 20\nspecies N = 5 { growth = r*(1 - N/K) }\n"
    times = np.arange(20.0)
    counts = np.random.default_rng(0).poisson(100 / (1 + 19 * np.exp(-0.4 * times)))
    fit = popdsl.fit(popdsl.parse(spec + "observe y = poisson(N)"), {"t": times, "y": counts})

    def cost(x):
        path = x[1] / (1 + (x[1] / 5 - 1) * np.exp(-x[0] * times))
        return -stats.poisson.logpmf(counts, path).sum()

    best = optimize.minimize(cost, [0.4, 100], method="Nelder-Mead", options={"fatol": 1e-9})
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-4)
    assert [*values(fit).values()] == pytest.approx(best.x, rel=1e-3)


@pytest.mark.slow
def test_particles_reach_the_gompertz_maximum_from_a_far_guess():
    model = MODEL.with_values({"r": 0.16, "sigma": 0.35, "tau": 0.023})
    fit = popdsl.fit(model, published("gompertz.csv"), seed=1)
    assert (
        popdsl.filter(fit.model, published("gompertz.csv"), filter="kalman").log_likelihood > 37.8
    )
    assert fit.log_likelihood == pytest.approx(37.877971, abs=0.2)


@pytest.mark.slow
def test_iterated_filtering_needs_no_kalman_filter():
    """Its `when` never fires, but the Kalman filter refuses it."""
    spec = """time discrete
    param a = 1, sigma = 1.5, phi = 2
    species N = 7 { next = N*exp(a - N + normal(0, sigma)) }
    when t > 1000 { N = 1 }
    observe y = poisson(phi*N)"""
    fit = popdsl.fit(popdsl.parse(spec), published("ricker.csv"), seed=1)
    assert not fit.search["kalman_guess"] and fit.converged
    assert fit.log_likelihood > -139.050275  # at the values that made the counts
    for name, truth in {"a": 3.8, "phi": 10}.items():
        low, high = fit.estimates[name].interval
        assert 0.85 * truth < low < truth < high < 1.15 * truth


@pytest.mark.slow
def test_intervals_cover_the_truth_at_their_rate():
    model, falls, covered = MODEL.with_values(TRUTH), [], []
    for seed in range(100):
        census = synthetic(seed, 200)
        fit = popdsl.fit(model, census, filter="kalman", tries=1)
        ends = [each.interval for each in fit.estimates.values()]
        covered.append(
            [low < x < high for x, (low, high) in zip(TRUTH.values(), ends, strict=True)]
        )
        falls.append(2 * (fit.log_likelihood - exact(census, **TRUTH)))
    assert (np.sum(covered, axis=0) >= 89).all()
    assert abs(np.mean(covered) - 0.95) < 3 * np.sqrt(0.95 * 0.05 / 300)
    assert stats.kstest(falls, stats.chi2(3).cdf).pvalue > 0.01


@pytest.mark.slow
def test_intervals_by_particles_are_the_exact_ones():
    """So they cover the truth as often, which few censuses could not show by counting."""
    model, misses = MODEL.with_values(TRUTH), []
    for seed in range(6):
        census, options = synthetic(seed, 100), {"free": "r,sigma", "tries": 1, "seed": seed}
        found = popdsl.fit(model, census, threads=1, **options).estimates
        for name, true in popdsl.fit(model, census, filter="kalman", **options).estimates.items():
            reach = np.subtract(true.interval, true.value)
            misses += [*np.subtract(found[name].interval, true.interval) / reach]
    assert abs(np.mean(misses)) < 0.03 and np.abs(misses).max() < 0.2
