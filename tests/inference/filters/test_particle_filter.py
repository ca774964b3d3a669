"""The particle filter against exact likelihoods. The censuses written here are synthetic."""

import json
import math
import pickle
import shutil
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import popdsl
from popdsl.inference.filters.observed import read_observed
from popdsl.inference.filters.particle import ParticleFilter
from popdsl.inference.filters.pooling import pooled

WALK_SPEC = """time discrete
begin 0
param a = 0.8, s = 0.5, tau = 0.4
variable x = 1 { next = a*x + normal(0, s) }
observe y = normal(x, tau)
"""
WALK = popdsl.parse(WALK_SPEC)
DEATHS = popdsl.parse("""time discrete
param m = 0.2, p = 0.6
species N = 30
flow death: N -> = m*N
observe found = binomial(death, p)
""")
TIMES = np.arange(1, 41)
COUNTS = np.round(np.sin(TIMES / 3) + np.random.default_rng(1).normal(0, 0.5, 40), 3)
CENSUS = {"t": TIMES, "y": COUNTS}


def walk_law(times, a=0.8, s=0.5):
    """The mean and covariance of x at those times."""
    steps = np.arange(1, max(times) + 1)
    gaps = np.subtract.outer(np.asarray(times), steps)
    effects = s * np.where(gaps >= 0, a ** abs(gaps), 0)
    return a ** np.asarray(times, float), effects @ effects.T


def walk_likelihood(times, counts, tau=0.4, **values):
    mean, covariance = walk_law(times, **values)
    return stats.multivariate_normal(mean, covariance + tau**2 * np.eye(len(times))).logpdf(counts)


def deaths_likelihood(weeks, found, m=0.2, p=0.6):
    """The forward algorithm. None is a count that is missing."""
    sizes = np.arange(31)
    chances, dead = (sizes == 30) * 1.0, np.subtract.outer(sizes, sizes)
    for length, count in zip(np.diff([0, *weeks]), found, strict=True):
        moves = stats.binom.pmf(dead, sizes[:, None], 1 - (1 - m) ** length)
        chances = chances @ (
            moves if count is None else moves * stats.binom.pmf(count, abs(dead), p)
        )
    return math.log(chances.sum())


def assert_near(found, exact):
    assert 0 < found.standard_error < 0.1
    assert found.log_likelihood == pytest.approx(exact, abs=4 * found.standard_error)


def test_the_likelihood_and_the_last_state_are_the_gaussian_ones():
    found = popdsl.filter(WALK, CENSUS, particles=20_000, replicates=3, seed=1)
    assert_near(found, walk_likelihood(TIMES, COUNTS))
    assert found.conditional_log_likelihood.sum() == pytest.approx(found.log_likelihood)
    assert np.exp(found.log_likelihoods).mean() == pytest.approx(math.exp(found.log_likelihood))
    mean, covariance = walk_law(TIMES)
    gain = np.linalg.solve(covariance + 0.16 * np.eye(40), covariance[-1])
    assert found.mean[-1, 0] == pytest.approx(mean[-1] + gain @ (COUNTS - mean), abs=0.01)
    assert found.sd[-1, 0] ** 2 == pytest.approx(covariance[-1, -1] - gain @ covariance[-1], 0.04)
    assert found.columns == ("x", "y")
    assert not found.warnings


@pytest.mark.parametrize("particles", [1, 5, 131, 300])
def test_the_likelihood_is_unbiased_with_any_number_of_particles(particles):
    census = {"t": TIMES[:3], "y": COUNTS[:3]}
    chosen = ParticleFilter(read_observed(WALK, census), particles=particles)
    values = np.array([chosen.log_likelihood({"tau": 0.7}, 1, each) for each in range(400)])
    ratios = np.exp(values - walk_likelihood(TIMES[:3], COUNTS[:3], 0.7))
    assert ratios.mean() == pytest.approx(1, abs=4 * ratios.std() / 20)


def test_one_filter_knows_how_much_filters_scatter():
    chosen = ParticleFilter(read_observed(WALK, CENSUS), particles=1000)
    passes = [chosen.run(replicate=each) for each in range(200)]
    scatter = np.std([each.log_likelihood for each in passes])
    assert np.mean([each.standard_error for each in passes]) == pytest.approx(scatter, 0.2)


def test_pooled_filters_have_the_error_of_their_mean():
    trials = np.random.default_rng(1).normal(0, 0.3, (400, 20))
    values, errors = np.transpose([pooled(each) for each in trials])
    assert values.mean() == pytest.approx(0.3**2 / 2, abs=0.015)
    assert errors.mean() == pytest.approx(values.std(), 0.15)
    assert pooled([-3.0, -3.0], [0.2, 0.2]) == pytest.approx((-3, 0.2 / math.sqrt(2)))


def test_series_gaps_repeats_and_a_row_at_the_initial_time():
    census = {
        "plot": [*"aaaa", *"bbb"],
        "t": [0, 2, 2, 5, 1, 3, 4],
        "y": [1.2, 0.3, 0.6, -0.2, 1.0, None, 0.9],
    }
    found = popdsl.filter(WALK, census, seed=1)
    exact = walk_likelihood([2, 2, 5], [0.3, 0.6, -0.2]) + walk_likelihood([1, 4], [1.0, 0.9])
    assert_near(found, exact + stats.norm(1, 0.4).logpdf(1.2))
    assert (found.times.tolist(), found.series) == ([0, 2, 5, 1, 3, 4], [*"aaabbb"])
    assert found.conditional_log_likelihood[4] == pytest.approx(0, abs=1e-12)
    assert found.effective_sample_size[4] == pytest.approx(10_000)


def test_one_count_is_enough():
    assert_near(popdsl.filter(WALK, {"t": [3], "y": [0.2]}, seed=1), walk_likelihood([3], [0.2]))
    first = popdsl.filter(WALK, {"t": [0], "y": [0.2]}, seed=1)
    assert first.log_likelihood == pytest.approx(stats.norm(1, 0.4).logpdf(0.2))


def test_threads_change_no_bit():
    one, *others = (popdsl.filter(WALK, CENSUS, seed=1, threads=n) for n in (1, 2, 5))
    for other in (*others, pickle.loads(pickle.dumps(one))):
        assert (other.log_likelihood, other.standard_error) == (
            one.log_likelihood,
            one.standard_error,
        )
        assert np.array_equal(other.mean, one.mean)
        assert np.array_equal(other.sd, one.sd)
    chosen = pickle.loads(pickle.dumps(ParticleFilter(one.observed, particles=10_000)))
    assert chosen.log_likelihood(seed=1, threads=2) == pytest.approx(one.log_likelihood, 1e-14)


@pytest.mark.slow
def test_a_cluster_changes_no_bit():
    pytest.importorskip("distributed")
    here, there = (
        popdsl.filter(WALK, CENSUS, seed=1, replicates=5, scheduler=each)
        for each in (None, "local")
    )
    assert np.array_equal(here.log_likelihoods, there.log_likelihoods)
    assert np.array_equal(here.mean, there.mean)


def test_memory_does_not_grow_with_the_census():
    peaks = []
    for length in (20, 20, 500):
        census = {"t": np.arange(1, length + 1), "y": np.resize(COUNTS, length)}
        chosen = ParticleFilter(read_observed(WALK, census), particles=20_000)
        tracemalloc.start()
        chosen.run()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1] < 200 * 20_000


def test_a_collapse_is_named_with_its_time():
    found = popdsl.filter(WALK, CENSUS | {"y": np.where(TIMES == 17, 8.0, COUNTS)}, seed=1)
    assert math.isfinite(found.log_likelihood)
    assert "collapses at t = 17" in found.warnings[0]


def test_bad_values_are_errors_for_filter_and_minus_infinity_for_a_sampler():
    chosen = ParticleFilter(read_observed(WALK, CENSUS))
    for values, code in (({"s": -1}, "E406"), ({"tau": -1}, "E406"), ({"a": 1e160}, "E403")):
        assert chosen.log_likelihood(values) == -math.inf
        with pytest.raises(popdsl.RunError, match=code):
            popdsl.filter(WALK.with_values(values), CENSUS)
    assert chosen.log_likelihood({"a": math.nan}) == -math.inf


def test_events_are_counted_afresh_at_an_empty_cell():
    weeks, counts = [1, 2, 3, 4, 5], [4, 2, None, 2, 1]
    found = popdsl.filter(DEATHS, {"week": weeks, "found": counts}, begin=0, seed=1)
    assert_near(found, deaths_likelihood(weeks, counts))
    assert not found.warnings


def test_a_row_left_out_lengthens_an_interval_and_is_warned_of():
    weeks, counts = [1, 2, 4, 5], [4, 2, 2, 1]
    found = popdsl.filter(DEATHS, {"week": weeks, "found": counts}, begin=0, seed=1)
    assert_near(found, deaths_likelihood(weeks, counts))
    assert "ends at week = 4 is longer than the rest" in found.warnings[0]


def test_weekly_cases_need_their_beginning():
    with pytest.raises(popdsl.InputError, match="`--begin 0`"):
        popdsl.filter(DEATHS, {"week": [1, 2, 3], "found": [0, 2, 1]})
    dated = {"date": ["2024-01-08", "2024-01-15", "2024-01-22"], "found": [4, 2, 1]}
    with pytest.raises(popdsl.InputError, match="`--begin 2024-01-01`"):
        popdsl.filter(DEATHS, dated, step="week")
    found = popdsl.filter(DEATHS, dated, step="week", begin="2024-01-01", seed=1)
    assert_near(found, deaths_likelihood([1, 2, 3], [4, 2, 1]))
    assert found.dates == dated["date"]


def test_times_are_the_census_s_own():
    census = {"year": [1992, 1994], "found": [7, 5]}
    found = popdsl.filter(DEATHS, census, begin=1990, step="1/2", seed=1)
    assert_near(found, deaths_likelihood([4, 8], [7, 5]))
    assert found.times.tolist() == [1992, 1994]


def test_what_cannot_be_filtered_is_refused():
    for model, census, options, code in [
        (popdsl.load("logistic"), CENSUS, {}, "E800"),
        (DEATHS, {"t": [1, 2], "found": [1, 2.5]}, {"begin": 0}, "E732"),
        (WALK, CENSUS, {"filter": "smoother"}, "E803"),
        (WALK, CENSUS, {"particles": 0}, "E320"),
        (WALK, CENSUS, {"particles": 1e13}, "E324"),
        (WALK, CENSUS, {"column": {"x": "y"}}, "E705"),
    ]:
        with pytest.raises(popdsl.InputError, match=code):
            popdsl.filter(model, census, **options)


def test_a_checkpoint_gives_back_its_filters_and_makes_the_missing_ones(tmp_path):
    options = {"particles": 500, "replicates": 4, "checkpoint": tmp_path}
    first = popdsl.filter(WALK, CENSUS, **options)
    (tmp_path / "filter-2.npz").unlink()
    kept = (tmp_path / "filter-1.npz").stat().st_mtime_ns
    (tmp_path / "filter-3.npz").write_bytes(b"cut short")
    with pytest.warns(UserWarning, match="W430"):
        second = popdsl.filter(WALK, CENSUS, **options)
    assert (tmp_path / "filter-1.npz").stat().st_mtime_ns == kept
    assert np.array_equal(first.log_likelihoods, second.log_likelihoods)
    assert popdsl.filter(WALK, CENSUS, seed=first.seed, **options).seed == second.seed
    with pytest.raises(popdsl.InputError, match="differs in the census"):
        popdsl.filter(WALK, CENSUS | {"y": -COUNTS}, **options)


def test_a_finished_checkpoint_outlasts_its_release_and_an_unfinished_one_is_refused(tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("journal_format1"), tmp_path / "kept")
    census, options = {"t": [1, 2], "y": [0.9, 0.4]}, {"replicates": 2, "checkpoint": folder}
    found = popdsl.filter(WALK, census, **options)
    assert (found.seed, found.particles) == (7, 300)
    assert found.log_likelihood == pytest.approx(-1.1319955831302932, abs=1e-12)
    (folder / "filter-1.npz").unlink()
    with pytest.raises(popdsl.InputError, match="unfinished and cannot go on here"):
        popdsl.filter(WALK, census, **options)


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "walk.pop").write_text(WALK_SPEC)
    (tmp_path / "deaths.pop").write_text(DEATHS.text)
    (tmp_path / "y.csv").write_text(
        "t,y\n" + "".join(f"{t},{y}\n" for t, y in zip(TIMES, COUNTS, strict=True))
    )
    return tmp_path


def test_the_command_prints_saves_and_draws(cli, files):
    options = ("filter", "walk.pop", "y.csv", "--seed", 1, "--particles", 2000)
    found = json.loads(cli(*options, "--json", "--out", "f.csv", "--plot", "f.svg").stdout)
    same = popdsl.filter(WALK, CENSUS, seed=1, particles=2000)
    assert found["log_likelihood"] == same.log_likelihood
    assert found["mean"]["x"] == same.mean[:, 0].tolist()
    assert len(found["sd"]["x"]) == len(found["effective_sample_size"]) == len(found["times"]) == 40
    assert popdsl.read("f.csv").columns["sd_x"] == pytest.approx(same.sd[:, 0])
    assert "filtered mean" in (files / "f.svg").read_text()
    assert f"Log-likelihood: {same.log_likelihood:.2f} ± " in cli(*options).stdout
    assert "| x | " in same._repr_markdown_()


def test_a_sweep_gives_the_likelihood_at_each_value(cli, files):
    options = ("--sweep", "tau=0.5,0.9", "--seed", 1, "--json", "--plot", "f.svg")
    for point in json.loads(cli("filter", "walk.pop", "y.csv", *options).stdout):
        exact = walk_likelihood(TIMES, COUNTS, point["sweep"]["tau"])
        assert point["log_likelihood"] == pytest.approx(exact, abs=4 * point["standard_error"])


def test_an_impossible_count_gives_null_and_names_its_row(cli, files):
    (files / "found.csv").write_text("week,found\n1,4\n2,31\n3,1\n")
    options = ("filter", "deaths.pop", "found.csv", "--begin", 0, "--replicates", 2)
    printed = cli(*options, "--json", "--plot", "f.svg")
    found = json.loads(printed.stdout)
    assert (printed.returncode, found["log_likelihood"], found["standard_error"]) == (0, None, None)
    assert [each is None for each in found["conditional_log_likelihood"]] == [False, True, True]
    assert "found = 31 at week = 2 (found.csv, line 3, column `found`)" in found["warnings"][0]
    assert "Log-likelihood: minus infinity" in cli(*options).stdout
