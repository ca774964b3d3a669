"""`fit --posterior`, against conjugate posteriors and a printed reference."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

import popdsl
from popdsl.cli import popdsl as command
from popdsl.core.diagnostics import InputError
from popdsl.simulation.sample_table import read_sample

GOMPERTZ_CENSUS = Path(__file__).parents[4] / "shared" / "data" / "series" / "gompertz.csv"
GOMPERTZ = """time discrete
param r = 0.1, sigma = 0.1, tau = 0.1
species X = 1 { next = X^exp(-r)*lognormal(0, sigma) }
observe Y = lognormal(log(X), tau)
prior r = uniform(0.01, 1)
prior sigma = uniform(0.01, 1)
prior tau = uniform(0.01, 1)
"""
STEADY = """time discrete
param a = 1
species N = 5 { next = a*N }
prior N = gamma(3, 2)
"""
# Each year's size is drawn afresh, so the counts are normal with variance 2.
AFRESH = """time discrete
param m = 1
variable x = 0 { next = normal(m, 1) }
observe y = normal(x, 1)
prior m = normal(0, 2)
"""
T, COUNTS = np.arange(1, 7), np.array([4, 9, 6, 3, 7, 8])
PRECISION = 1 / 4 + 6 / 2
AFRESH_POSTERIOR = stats.norm(COUNTS.sum() / 2 / PRECISION, PRECISION**-0.5)


def sample(text, data=None, **options):
    options = {"posterior": 1000, "seed": 1, "threads": 1, "tries": 4, "begin": 0} | options
    return popdsl.fit(popdsl.parse(text), data or {"t": T, "y": COUNTS}, **options)


def assert_is(estimate, mean, sd):
    """Within four Monte Carlo errors. An sd's allows for some kurtosis."""
    assert estimate.ess > 300
    assert estimate.value == pytest.approx(mean, abs=4 * sd / estimate.ess**0.5)
    assert estimate.se == pytest.approx(sd, rel=4 / estimate.ess**0.5)


@pytest.fixture(scope="module")
def afresh():
    return sample(AFRESH, filter="kalman", posterior=1001)


def test_kalman_posterior_is_the_conjugate_one(afresh):
    assert_is(afresh.estimates["m"], AFRESH_POSTERIOR.mean(), AFRESH_POSTERIOR.std())
    assert afresh.estimates["m"].interval == pytest.approx(
        AFRESH_POSTERIOR.interval(0.95), abs=0.25
    )
    assert afresh.converged
    exact = stats.norm.logpdf(COUNTS, afresh.points, 2**0.5).sum(axis=1)
    assert afresh.table()["log_likelihood"] == pytest.approx(exact)


def test_a_row_for_each_draw_and_arviz_format(afresh):
    table = pickle.loads(pickle.dumps(afresh)).table()
    assert [*table] == ["chain", "draw", "m", "log_likelihood"]
    assert np.bincount(table["chain"]).tolist() == [251, 250, 250, 250]
    assert table["draw"][250:253].tolist() == [250, 0, 1]
    draws = afresh.to_arviz().posterior["m"]
    assert dict(draws.sizes) == {"chain": 4, "draw": 250}
    assert (draws.sel(chain=2) == table["m"][table["chain"] == 2]).all()
    assert "| m | " in afresh._repr_markdown_()


@pytest.mark.parametrize("kind", ["kalman", pytest.param("particle", marks=pytest.mark.slow)])
def test_the_draws_are_the_same_on_any_threads_and_from_a_checkpoint(kind, tmp_path):
    text, data = AFRESH.replace("m = normal(0, 2)", "m = normal(4, 2)"), {"t": T, "y": COUNTS / 2}

    def stop_halfway(share):
        if share > 0.5:
            raise KeyboardInterrupt

    whole = sample(text, data, filter=kind, posterior=800)
    assert_is(whole.estimates["m"], (1 + COUNTS.sum() / 4) / PRECISION, PRECISION**-0.5)
    with pytest.raises(KeyboardInterrupt):
        sample(
            text,
            data,
            filter=kind,
            posterior=800,
            checkpoint=tmp_path,
            threads=2,
            progress=stop_halfway,
        )
    for _ in ("resumed", "finished"):
        again = sample(
            text, data, filter=kind, posterior=800, checkpoint=tmp_path, threads=2, seed=None
        )
        assert np.array_equal(again.points, whole.points)


def test_poisson_error_gives_a_gamma_posterior():
    found = sample(STEADY, {"t": T, "N": COUNTS}, error="poisson")
    exact = stats.gamma(3 + COUNTS.sum(), scale=1 / 6.5)
    assert_is(found.estimates["N"], exact.mean(), exact.std())
    assert found.model.starts["N"] == pytest.approx(found.estimates["N"].value)


@pytest.mark.slow
def test_an_observed_path_in_continuous_time_gives_a_gamma_posterior():
    text = "time continuous\nspecies N = 5 { death = 0.1 }\n"
    text += "observe y = poisson(N)\nprior N = gamma(3, 2)"
    found = sample(text, method="deterministic", posterior=800)
    exact = stats.gamma(3 + COUNTS.sum(), scale=1 / (0.5 + np.exp(-0.1 * T).sum()))
    assert_is(found.estimates["N"], exact.mean(), exact.std())
    assert found.sampling.particles is None
    for kind in ("traces", "overview", "simulated"):
        assert found.plot(kind=kind).axes


@pytest.mark.slow
def test_normal_error_integrates_out_its_sd_to_students_t():
    text, counts = STEADY.replace("gamma(3, 2)", "uniform(0, 1000)"), np.tile(COUNTS, 2) + 100
    found = sample(text, {"t": np.arange(12), "N": counts})
    exact = stats.t(11, counts.mean(), stats.sem(counts))
    assert_is(found.estimates["N"], exact.mean(), exact.std())


@pytest.mark.slow
def test_each_series_has_the_prior_for_its_own_value():
    data = {"series": ["a"] * 3 + ["b"] * 3, "t": [1, 2, 3] * 2, "N": COUNTS * [1, 1, 1, 3, 3, 3]}
    found = sample(STEADY, data, error="poisson", each="N", series="series")
    for estimate, total in zip(found.estimates.values(), (19, 54), strict=True):
        exact = stats.gamma(3 + total, scale=1 / 3.5)
        assert_is(estimate, exact.mean(), exact.std())
    assert [*found.draws] == ["N", "series b: N"]


@pytest.mark.slow
def test_process_error_of_a_branching_process():
    text = (
        "time discrete\nparam R = 1\nspecies N = 4 { next = poisson(R*N) }\nprior R = gamma(2, 1)"
    )
    found = sample(text, {"t": T, "N": COUNTS}, error="process", begin=None, posterior=800)
    exact = stats.gamma(2 + COUNTS[1:].sum(), scale=1 / (1 + COUNTS[:-1].sum()))
    assert_is(found.estimates["R"], exact.mean(), exact.std())


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (AFRESH.partition("prior")[0], {}, "needs priors"),
        (AFRESH, {"free": "m,x"}, "without a prior: `x`"),
        (AFRESH, {"posterior": 3}, "--posterior is 3"),
        (AFRESH, {"sweep": {"x": [0, 1]}}, "--sweep"),
        (AFRESH.replace("normal(0, 2)", "uniform(0, 1)"), {"bounds": {"m": (2, 3)}}, "no room"),
        (AFRESH.replace("(x, 1)", "(x, -1 - m^2)"), {}, "no values were found"),
    ],
)
def test_refusals(text, options, words):
    with pytest.raises(InputError, match=words):
        sample(text, filter="kalman", **options)


def test_the_command_prints_saves_and_draws(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.pop").write_text(AFRESH)
    Path("a.csv").write_text("t,y\n" + "".join(f"{t},{y}\n" for t, y in enumerate(COUNTS, 1)))
    line = "fit a.pop a.csv --begin 0 --filter kalman --posterior 200 --seed 1 --set m=3"
    done = CliRunner().invoke(command, f"{line} --json --out draws.csv --plot a.svg")
    found = json.loads(done.stdout)
    assert [*found["estimates"]["m"]] == ["value", "se", "interval", "r_hat", "ess"]
    assert found["posterior"]["draws"] == 200
    assert any("wins over these draws" in note for note in found["notes"])
    assert "R-hat" in Path("a.svg").read_text()
    columns, warnings = read_sample(popdsl.load("a.pop"), "draws.csv")
    assert ([*columns], warnings) == (["m"], [])
    assert columns["m"].mean() == pytest.approx(found["estimates"]["m"]["value"])
    assert "200 draws from 4 chains, seed 1" in CliRunner().invoke(command, line).stdout


@pytest.mark.slow
def test_a_cluster_gives_the_same_draws(afresh):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=1, **options) as cluster:
        far = {"scheduler": cluster.scheduler_address}
        assert np.array_equal(
            sample(AFRESH, filter="kalman", posterior=1001, **far).points, afresh.points
        )
        small = {"data": {"t": T, "N": COUNTS}, "error": "poisson", "posterior": 100}
        assert np.array_equal(sample(STEADY, **small, **far).points, sample(STEADY, **small).points)


@pytest.mark.slow
@pytest.mark.skipif(not GOMPERTZ_CENSUS.exists(), reason="the outside data are not here")
@pytest.mark.parametrize(("kind", "draws"), [("kalman", 20_000), ("particle", 4000)])
def test_gompertz_reference(kind, draws):
    found = sample(GOMPERTZ, GOMPERTZ_CENSUS, filter=kind, posterior=draws)
    means, sds = (0.05396, 0.08121, 0.11356), (0.03294, 0.01837, 0.01436)
    for name, mean, sd in zip(("r", "sigma", "tau"), means, sds, strict=True):
        assert_is(found.estimates[name], mean, sd)
    assert found.converged
