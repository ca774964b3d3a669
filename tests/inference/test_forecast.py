"""Forecasts against closed forms, a printed reference, and synthetic censuses."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import popdsl
from popdsl import InputError, RunError

SERIES = Path(__file__).parents[3] / "shared" / "data" / "series"
GOMPERTZ = """time discrete
param r = 0.1
param sigma = 0.1
param tau = 0.1
species X = 1 { next = X^exp(-r)*lognormal(0, sigma) }
output logX = log(X)
observe Y = lognormal(log(X), tau)
"""
COUNTS = [1.1, 1.3, 0.9, 1.4, 1.6]  # synthetic
CENSUS = {"t": [1, 2, 3, 4, 5], "Y": COUNTS}
FILTERS = ("kalman", "particle")


@pytest.fixture(scope="module")
def gompertz():
    return popdsl.parse(GOMPERTZ)


def by_hand(r=0.1, sigma=0.1, tau=0.1, ahead=0):
    """The mean and sd of log X, so many steps after COUNTS."""
    mean, variance, a = 0.0, 0.0, np.exp(-r)
    for y in [*np.log(COUNTS), *[None] * ahead]:
        mean, variance = a * mean, a**2 * variance + sigma**2
        gain = 0 if y is None else variance / (variance + tau**2)
        mean, variance = mean + gain * ((y or 0) - mean), (1 - gain) * variance
    return mean, variance**0.5


def assert_moments(values, mean, sd, worth=None):
    error = 4 * sd / (worth or len(values)) ** 0.5
    assert (values.mean(), values.std()) == pytest.approx((mean, sd), abs=error)


@pytest.mark.skipif(not SERIES.exists(), reason="the outside data are not beside this checkout")
@pytest.mark.parametrize("kind", FILTERS)
def test_gompertz_reference(gompertz, kind):
    found = popdsl.forecast(
        gompertz, SERIES / "gompertz.csv", begin=0, filter=kind, until=110, replicates=40000, seed=1
    )
    assert list(found.times) == list(range(100, 111))
    assert_moments(found.states[:, 0, 1], -0.054342, 0.077355, worth=10000)
    assert_moments(found.states[:, -1, 1], -0.019991, 0.220251, worth=30000)
    bands = stats.norm(-0.019991, np.hypot(0.220251, 0.1)).ppf([0.05, 0.5, 0.95])
    assert np.log(found.quantiles([0.05, 0.5, 0.95])[:, -1, 2]) == pytest.approx(bands, abs=0.015)


@pytest.mark.skipif(not SERIES.exists(), reason="the outside data are not beside this checkout")
def test_the_kalman_filter_gives_the_reference_forecast_to_six_digits(gompertz):
    t, y = np.loadtxt(SERIES / "gompertz.csv", delimiter=",", skiprows=1).T
    census = {"t": [*t, 110], "Y": [*y, np.nan]}
    found = popdsl.filter(gompertz, census, begin=0, filter="kalman")
    assert (found.mean[-1, 1], found.sd[-1, 1]) == pytest.approx((-0.019991, 0.220251), abs=1e-6)


@pytest.mark.parametrize("kind", FILTERS)
def test_states_are_filtered_again_for_each_row(gompertz, kind):
    sample = {"chain": [1, 1, 2], "tau": [0.02, 1.0, 0.1], "r": [0.1, 0.1, 1.5]}
    found = popdsl.forecast(
        gompertz, CENSUS, begin=0, filter=kind, sample=sample, replicates=9001, until=7, seed=2
    )
    for row, (tau, r) in enumerate(zip(sample["tau"], sample["r"], strict=True)):
        for ahead in (0, 2):
            expected = by_hand(r=r, tau=tau, ahead=ahead)
            assert_moments(found.states[row::3, ahead, 1], *expected, worth=50)
    assert found.filtered.mean[-1, 1] == pytest.approx(found.mean[0, 1], abs=0.01)


def test_a_sweep_filters_at_each_point(gompertz):
    sweep = {"tau": [0.02, 1]}
    found = popdsl.forecast(gompertz, CENSUS, begin=0, filter="kalman", sweep=sweep, seed=3)
    assert (found.times[0], found.times[-1]) == (5, 105)
    for each, tau in zip(found, sweep["tau"], strict=True):
        assert_moments(each.states[:, 0, 1], *by_hand(tau=tau))


@pytest.mark.slow
def test_the_risk_is_that_of_the_filtered_state_and_the_next_step(gompertz):
    found = popdsl.forecast(
        gompertz, CENSUS, begin=0, until=6, replicates=20000, seed=4, stop_on_extinction="X < 1.3"
    )
    (m0, s0), (m1, s1) = by_hand(), by_hand(ahead=1)
    shared = np.exp(-0.1) * s0**2
    both = stats.multivariate_normal([-m0, -m1], [[s0**2, shared], [shared, s1**2]])
    expected = [stats.norm(m0, s0).cdf(np.log(1.3)), 1 - both.cdf([-np.log(1.3)] * 2)]
    assert found.extinction.risk == pytest.approx(expected, abs=0.025)


@pytest.mark.slow
@pytest.mark.parametrize("kind", FILTERS)
def test_lags_changed_parameters_and_the_beginning_carry_over(kind):
    model = popdsl.parse("""time discrete
    index site = a, b
    param push = 0
    param twice = 2*push
    variable x[i in site] = 0 { next = if t < 5 then normal(0, 1) else delay(x[i], 2) + twice }
    at begin + 2 { push = 10 }
    every 5 { push = push + 1 }
    output age = t - begin
    observe y[i in site] = normal(x[i], 1)""")
    census = {"t": [3, 4, 5], "y[a]": [2, -1, 0], "y[b]": [-2, 0, 1]}
    found = popdsl.forecast(model, census, begin=0, filter=kind, until=8, replicates=10000, seed=5)
    assert list(found.mean[:, 2]) == [5, 6, 7, 8]
    for step, counts in enumerate([(2, -2), (-1, 0), (0, 1)], 1):
        for site, y in enumerate(counts):
            assert_moments(found.states[:, step, site], 22 + y / 2, 0.5**0.5, worth=500)


@pytest.mark.slow
@pytest.mark.parametrize("kind", FILTERS)
def test_continuous_time_with_a_named_flow(kind):
    model = popdsl.parse("""time continuous
    species N = 1000
    flow deaths: N -> = 0.2*N
    observe y = normal(deaths, 1)""")
    census = {"t": [1, 2], "y": [181, 150]}
    with pytest.warns(UserWarning, match="--every 1"):
        found = popdsl.forecast(model, census, begin=0, filter=kind, until=4, every=2, seed=6)
    usual = popdsl.forecast(model, census, begin=0, filter=kind, until=4, seed=6)
    assert usual.times.tolist() == [2, 3, 4]
    start, dying = found.states[:, 0, 0], 1 - np.exp(-0.4)
    assert (start % 1 == 0).all()
    assert (start.mean(), start.std()) == pytest.approx((669, 1.45), abs=0.4)
    assert_moments(found.states[:, 1, 1], 669 * dying, (669 * dying * (1 - dying) + 1) ** 0.5)


@pytest.mark.slow
def test_the_past_of_a_continuous_delay_and_a_when_carry_over():
    model = popdsl.parse("""time continuous
    param k = 1
    param fired = 0
    species N = 0.3 { growth = k*(1 - delay(N, 1.5)) }
    when t > 1 { fired = fired + 1 }
    output times = fired
    observe y = normal(N, 1)""")
    census, sample = {"t": [1, 4], "y": [1, 1]}, {"k": [1, 0.5]}
    found = popdsl.forecast(model, census, begin=0, until=9, every=1, sample=sample)
    whole = popdsl.simulate(model, until=9, every=1, sample=sample)
    assert found.states[..., :2] == pytest.approx(whole.states[:, 4:, :2], rel=1e-6)


@pytest.mark.slow
def test_a_species_that_arrived_and_was_lost_during_the_census_counts_as_lost():
    model = popdsl.parse("""time discrete
    species N = 0 { next = binomial(N, 0.5) }
    at 1 { N = 2 }
    observe y = binomial(N, 0.5)""")
    census = {"t": [1, 2], "y": [1, 0]}
    found = popdsl.forecast(model, census, begin=0, until=3, replicates=20000, seed=7)
    assert found.extinction.risk == pytest.approx([4 / 9, 25 / 36], abs=0.02)
    with pytest.warns(UserWarning, match="below zero"):
        popdsl.forecast(model, census, begin=0, filter="kalman", seed=7)
    with pytest.raises(RunError, match="No particle can explain y = 3"):
        popdsl.forecast(model, {"t": [1, 2], "y": [1, 3]}, begin=0)


@pytest.mark.slow
def test_times_are_on_the_censuss_clock(gompertz):
    options = {"filter": "kalman", "seed": 8, "stop_on_extinction": "X < 1"}
    steps = popdsl.forecast(gompertz, CENSUS, begin=0, until=25, **options)
    census = {"year": [1992, 1994, 1996, 1998, 2000], "Y": COUNTS}
    years = popdsl.forecast(gompertz, census, begin=1990, step=2, until=2040, **options)
    assert list(years.times) == list(range(2000, 2041, 2))
    assert np.array_equal(years.states, steps.states)
    assert years.extinction.mean_time == pytest.approx(2 * steps.extinction.mean_time)
    assert years.extinction.quantile(0.3) == 2 * steps.extinction.quantile(0.3)


@pytest.mark.parametrize(
    ("step", "until", "last"),
    [("month", "2021-02", "2021-02"), ("month", 2021, "2021-01"), ("month", 12, "2021-01"),
     (None, "2020-06-03", "2020-06-03")],
)  # fmt: skip
def test_a_dated_census(gompertz, step, until, last):
    census = {"date": [f"2020-0{month}-15" for month in range(1, 6)], "Y": COUNTS}
    found = popdsl.forecast(gompertz, census, step=step, until=until, filter="kalman")
    assert (found.dates[0][:7], found.dates[-1]) == ("2020-05", last)


@pytest.mark.parametrize(
    ("until", "words"), [(3, "census ends at 5"), ("soon", "--until 55"), (7.5, "whole steps")]
)
def test_an_end_that_cannot_be(gompertz, until, words):
    with pytest.raises(InputError, match=words):
        popdsl.forecast(gompertz, CENSUS, until=until)


def test_one_of_several_series_must_be_chosen(gompertz):
    census = {"site": ["a", "a", *"bbbbb"], "t": [1, 2, *CENSUS["t"]], "Y": [1, 1, *COUNTS]}
    with pytest.raises(InputError, match="--where site=a"):
        popdsl.forecast(gompertz, census)
    found = popdsl.forecast(gompertz, census, begin=0, filter="kalman", where={"site": "b"})
    assert found.filtered.mean[-1, 1] == pytest.approx(by_hand()[0])


def test_a_forecast_past_an_inputs_end_is_refused(tmp_path):
    (tmp_path / "rain.csv").write_text("t,rain\n" + "".join(f"{t},1\n" for t in range(10)))
    spec = GOMPERTZ.replace("(0, sigma)", "(rain, sigma)") + 'input rain from "rain.csv"'
    (tmp_path / "a.pop").write_text(spec)
    with pytest.raises(InputError, match=r"`rain` .* to 10.* needs it at 10"):
        popdsl.forecast(popdsl.load(tmp_path / "a.pop"), CENSUS, begin=0, until=11)


@pytest.mark.slow
def test_threads_a_checkpoint_and_a_pickle_change_nothing(gompertz, tmp_path):
    options = {"sample": {"tau": np.linspace(0.1, 0.3, 60)}, "replicates": 700, "until": 9}
    first = popdsl.forecast(gompertz, CENSUS, threads=1, checkpoint=tmp_path, **options)
    again = popdsl.forecast(gompertz, CENSUS, threads=3, seed=first.seed, **options)
    resumed = popdsl.forecast(gompertz, CENSUS, checkpoint=tmp_path, **options)
    unkept = popdsl.forecast(gompertz, CENSUS, seed=first.seed, keep_states=False, **options)
    for each in (again, resumed, pickle.loads(pickle.dumps(unkept))):
        assert np.array_equal(each.states, first.states)
    assert "90% band" in first._repr_markdown_()
    with pytest.raises(InputError, match="differs in the census"):
        popdsl.forecast(gompertz, CENSUS | {"Y": COUNTS[::-1]}, checkpoint=tmp_path, **options)


@pytest.mark.slow
@pytest.mark.parametrize("kind", FILTERS)
def test_a_cluster_gives_the_same_paths(gompertz, kind):
    pytest.importorskip("distributed")
    options = {"sample": {"tau": np.linspace(0.1, 0.3, 60)}, "seed": 9, "filter": kind}
    found = popdsl.forecast(gompertz, CENSUS, scheduler="local", **options)
    assert np.array_equal(found.states, popdsl.forecast(gompertz, CENSUS, **options).states)


def test_the_command_prints_saves_and_draws(cli, tmp_path):
    (spec := tmp_path / "a.pop").write_text(GOMPERTZ)
    rows = "".join(f"{1992 + 2 * k},{y}\n" for k, y in enumerate(COUNTS))
    (data := tmp_path / "a.csv").write_text(f"year,Y\n{rows}")
    command = ("forecast", spec, data, "--step", 2, "--until", 2010, "--seed", 1)
    done = cli(*command, "--json", "--out", tmp_path / "b.csv", "--plot", tmp_path / "b.svg")
    found, saved = json.loads(done.stdout), popdsl.read(tmp_path / "b.csv")
    assert found["times"] == list(saved.columns["time"][:6]) == list(range(2000, 2011, 2))
    last = saved.columns["Y"][5::6]
    assert found["mean"]["Y"][-1] == pytest.approx(last.mean())
    assert found["quantiles"]["Y"]["0.95"][-1] == np.sort(last)[949]
    assert {"census", "filtered mean", "middle 50%"} <= {
        part.rpartition(">")[2] for part in (tmp_path / "b.svg").read_text().split("</text>")
    }
    assert "starts at year = 2000" in cli(*command).stdout
    assert cli(*command, "--out", data).returncode == 2


@pytest.mark.slow
@pytest.mark.parametrize("kind", FILTERS)
def test_bands_cover_the_truth_at_their_rate(kind):
    """With counts so poor that the hidden state's uncertainty is most of the next step's."""
    model = popdsl.parse("""time discrete
    species N = 100 { growth = 0.2*(1 - N/150) + normal(0, 0.1) }
    observe y = poisson(0.2*N)""")
    truths, covered = popdsl.simulate(model, until=25, replicates=400, seed=10).states, []
    for seed, truth in enumerate(truths):
        census = {"t": np.arange(21), "y": truth[:21, 1]}
        found = popdsl.forecast(model, census, filter=kind, particles=2000, until=25, seed=seed)
        low, high = found.quantiles([0.05, 0.95])[:, :, 0]
        covered.append((low <= truth[20:, 0]) & (truth[20:, 0] <= high))
    assert np.mean(covered, axis=0) == pytest.approx(0.9, abs=3 * (0.09 / len(truths)) ** 0.5)
