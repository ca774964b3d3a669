"""Fits that a plain search, a floor or a wrong beginning spoils. The files are synthetic."""

import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import popdsl
from popdsl.inference.likelihoods.paths import Paths

FILES = Path(__file__).parent / "synthetic"
LYNX = Path(__file__).parents[3] / "shared" / "data" / "series" / "lynx.csv"
LOGISTIC, GOMPERTZ = (popdsl.load(FILES / f"{name}.pop") for name in ("logistic", "gompertz"))
SEASONS = """# Seasons\r
time discrete  # years\r
until (20)\r
param a = 1\r
species N = 5 { next = N + a + t - begin + (if t > 1992 then 3 else 0) }\r
"""


@pytest.fixture
def fit(cli, monkeypatch):
    monkeypatch.chdir(FILES)
    return lambda command: cli("fit", *command.split())


def values(fit):
    return [estimate.value for estimate in fit.estimates.values()]


def logistic(t, r, k, start):
    return k / (1 + (k / start - 1) * np.exp(-r * t))


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        (
            "logistic.pop late-invader.csv --error poisson --free r,K,N",
            {"r": 0.66134, "K": 195.43, "log_likelihood": -103.375},
        ),
        ("plateau.pop plateau.csv --free beta", {"beta": 6.21155e-10}),
        ("weekly.pop weekly.csv --free beta --error poisson --begin 0", {"beta": 0.498955}),
        (
            "gompertz.pop every-two-days.csv --error process --step 2",
            {"a": 2.40090, "b": 0.345245, "sigma": 0.635964},
        ),
    ],
)
def test_the_best_fit_is_found_with_no_warning(fit, command, expected):
    printed = json.loads(fit(f"{command} --json").stdout)
    found = printed | printed["parameters"]
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-5, abs=0)
    assert printed["warnings"] == []


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("impossible.pop impossible.csv --error poisson --free r", ("line 2", "35", "--begin")),
        ("impossible.pop impossible.csv --error lognormal --free r", ("line 2", "--begin")),
        ("weekly.pop weekly.csv --error poisson --free beta", ("line 2", "`cases`", "--begin")),
        ("gompertz.pop every-two-days.csv --error process", ("2 apart", "--step 2")),
        ("gompertz.pop every-two-days.csv --step 4", ("line 3", "2 apart", "--step 2")),
    ],
)
def test_counts_that_the_model_cannot_give_are_named(fit, command, words):
    done = fit(command)
    assert (done.returncode, done.stdout) == (2, "")
    assert all(each in " ".join(done.stderr.split()) for each in words), done.stderr


def test_a_first_count_beside_an_initial_zero_suggests_begin(fit):
    assert (
        "--begin"
        in json.loads(fit("weekly.pop weekly.csv --free beta --json").stdout)["warnings"][0]
    )


def test_weekly_dates_suggest_a_step_of_a_week():
    dates = np.datetime64("2024-01-01") + 7 * np.arange(9)
    with pytest.raises(popdsl.InputError, match=r"(?s)7 days apart.*--step week"):
        popdsl.fit(GOMPERTZ, {"date": list(map(str, dates)), "N": range(1, 10)}, error="process")


@pytest.mark.parametrize("size", [1e-20, 1e20])
@pytest.mark.parametrize("error", ["normal", "lognormal"])
def test_the_unit_of_size_does_not_matter(size, error):
    times = np.arange(20.0)
    counts = logistic(times, 0.5, 200, 3) * np.random.default_rng(1).lognormal(0, 0.05, 20)
    options = {"free": "r,K,N", "error": error}
    plain = popdsl.fit(LOGISTIC, {"t": times, "N": counts}, **options)
    scaled = popdsl.fit(LOGISTIC, {"t": times, "N": size * counts}, **options)
    assert np.divide(values(scaled), [1, size, size]) == pytest.approx(values(plain), rel=1e-5)
    assert scaled.log_likelihood + 20 * np.log(size) == pytest.approx(plain.log_likelihood)


def test_an_initial_value_may_be_far_below_any_count():
    times = np.r_[0, 230:260]
    data = {"t": times, "N": logistic(times, 2, 1000, 1e-205)}
    fit = popdsl.fit(LOGISTIC.with_values({"r": 2}), data, free="K,N")
    assert values(fit) == pytest.approx([1000, 1e-205], rel=1e-4, abs=0)


@pytest.mark.parametrize("guess", [0.3, 0, 1e-9])
def test_a_rate_may_have_the_other_sign_than_its_guess(guess):
    times = np.arange(10.0)
    data = {"t": times, "N": logistic(times, -0.4, 100, 60)}
    fit = popdsl.fit(LOGISTIC.with_values({"r": guess, "N": 60}), data, free="r")
    assert values(fit) == pytest.approx([-0.4], rel=1e-6)


def test_an_initial_value_whose_best_is_zero_sits_on_its_bound():
    model, times = popdsl.load(FILES / "impossible.pop"), np.arange(1.0, 9)
    path = solve_ivp(lambda _, n: 1 + 0.5 * n * (1 - n / 100), (0, 8), [0], t_eval=times).y[0]
    fit = popdsl.fit(model.with_values({"N": 7}), {"t": times, "N": 0.9 * path}, free="N", begin=0)
    assert values(fit) == [0]
    assert "N sits on a bound" in fit.warnings[0]


def test_a_wide_lognormal_draw_is_judged_on_the_log_scale():
    rng, logs = np.random.default_rng(1), [7.0]
    for _ in range(120):
        logs.append(1.4 + 0.8 * logs[-1] + rng.normal(0, 1.3))
    fit = popdsl.fit(GOMPERTZ, {"t": range(121), "N": np.exp(logs)}, error="process", tries=1)
    assert np.nanmean(fit.residuals["N"] ** 2) == pytest.approx(1, rel=1e-4)
    assert fit.warnings == ()
    fixed = popdsl.fit(
        GOMPERTZ, {"t": range(121), "N": np.exp(logs)}, error="process", free="a,b", tries=1
    )
    assert f"scatter {(values(fit)[2] / 0.5) ** 2:.3g} times" in fixed.warnings[0]


@pytest.mark.skipif(not LYNX.is_file(), reason="the outside data are absent")
def test_the_lynx_scatter_as_the_model_has_them(fit):
    done = fit(f"gompertz.pop {LYNX} --error process --column N=value --json")
    assert json.loads(done.stdout)["warnings"] == []


@pytest.mark.parametrize("begin", [1990, 1988])
def test_the_saved_spec_simulates_the_fitted_path(cli, tmp_path, monkeypatch, begin):
    monkeypatch.chdir(tmp_path)
    years = np.arange(begin, 1998)
    counts = 5 + np.r_[0, np.cumsum(2 + years - begin + 3 * (years > 1992))[:-1]]
    Path("a.pop").write_bytes(SEASONS.encode())
    rows = "".join(f"{t},{n}\n" for t, n in zip(years, counts, strict=True) if t >= 1990)
    Path("a.csv").write_text(f"year,N\n{rows}")
    options = ["--begin", begin] * (begin < 1990)
    assert cli("fit", "a.pop", "a.csv", "--out", "b.pop", *options).returncode == 0
    assert (
        f"# years\r\nbegin {begin}\r\nuntil {begin + 20}\r\n".encode() in Path("b.pop").read_bytes()
    )
    run = popdsl.simulate(popdsl.load("b.pop"), until=1997)
    assert run.mean[:, 0] == pytest.approx(counts)
    assert cli("fit", "b.pop", "a.csv", "--out", "b.pop", "--begin", 1987).returncode == 0
    assert popdsl.load("b.pop").begin == 1987


def flasks(count):
    rng, times = np.random.default_rng(1), np.arange(2.0, 14)
    starts = rng.uniform(2, 40, count)
    counts = logistic(times, 0.5, 300, starts[:, None]).ravel()
    return {"t": np.tile(times, count), "flask": np.repeat(range(count), 12), "N": counts}, starts


def test_each_series_starts_at_a_stated_beginning():
    data, starts = flasks(3)
    fit = popdsl.fit(LOGISTIC, data, series="flask", free="r,K", each="N", begin=0)
    assert values(fit) == pytest.approx([0.5, 300, *starts], rel=1e-6)
    times, paths = pickle.loads(pickle.dumps(fit)).curve()
    assert paths["N"][times == 0] == pytest.approx(starts, rel=1e-6)


def test_the_work_of_each_grows_no_faster_than_the_series(monkeypatch):
    at, solved = Paths.at, []

    def counted(self, varied, times, accuracy):
        solved[-1] += max(map(np.size, varied.values()))
        return at(self, varied, times, accuracy)

    monkeypatch.setattr(Paths, "at", counted)
    for count in (20, 100):
        solved.append(0)
        data, starts = flasks(count)
        fit = popdsl.fit(LOGISTIC, data, series="flask", free="r,K", each="N", begin=0)
        assert values(fit)[2:] == pytest.approx(starts, rel=1e-5)
    assert solved[1] < 7 * solved[0]


def long_census(error, rows):
    """The spec, the census, and the estimates with which a closed form or the truth compares."""
    rng = np.random.default_rng(1)
    if error == "process":
        logs = 7 + np.convolve(rng.normal(0, 0.5, rows), 0.7 ** np.arange(99))[:rows]
        line = stats.linregress(logs[:-1], np.diff(logs))
        return (
            "gompertz.pop",
            np.arange(rows),
            np.exp(logs),
            {"a": line.intercept, "b": -line.slope},
        )
    times = np.linspace(0, 30, rows)
    path = logistic(times, 0.4, 500, 1)
    counts = rng.poisson(path) if error == "poisson" else path * rng.lognormal(0, 0.01, rows)
    return "logistic.pop", times, counts, {"r": 0.4, "K": 500}


@pytest.mark.parametrize("error", ["poisson", "process"])
def test_a_long_census_is_fitted_to_all_its_rows(error):
    spec, times, counts, expected = long_census(error, 3000)
    fit = popdsl.fit(popdsl.load(FILES / spec), {"t": times, "N": counts}, error=error, tries=1)
    for name, value in expected.items():
        allowed = (0.02 if error == "process" else 4) * fit.estimates[name].se
        assert fit.estimates[name].value == pytest.approx(value, abs=allowed)
    assert fit.observations == 3000 - (error == "process")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this limit")
@pytest.mark.parametrize("error", ["normal", "lognormal", "poisson", "process"])
def test_190000_rows_fit_in_4_gb(error, tmp_path):
    spec, times, counts, expected = long_census(error, 190_000)
    census = tmp_path / "long.csv"
    np.savetxt(census, np.c_[times, counts], "%.8g", ",", header="t,N", comments="")
    command = [sys.executable, "-m", "popdsl", "fit", FILES / spec, census, "--error", error]
    capped = ["sh", "-c", 'ulimit -v 4000000 && exec "$@"', "sh", *command, "--json"]
    done = subprocess.run(capped, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout)["parameters"]
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-3)
