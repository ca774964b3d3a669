"""Runs in which each replicate has its own parameters."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import popdsl
from tests.sampling import assert_mean, assert_share

# One individual lives an exponential time. With a gamma rate, that is Lomax's distribution.
LIFE = popdsl.parse("""time continuous
param shape = 6, rate = 1, half = rate/2
species N = 1 { death = 2*half }
prior rate = gamma(shape, 0.2)
""")
WATCHED = {"stop_on_extinction": "any", "until": 200, "every": 1, "seed": 1}
slow = pytest.mark.slow


def test_a_gamma_mixture_of_exponential_lives():
    run = popdsl.simulate(LIFE, sample="prior", replicates=40_000, **WATCHED)
    assert_share(run.extinction.risk[2], 1 - 1.4**-6, 40_000)
    assert abs(run.extinction.mean_time - 1) < 4 * run.extinction.standard_error


def test_rows_are_taken_in_turn_and_each_is_the_run_that_setting_it_gives():
    rates = [0.5, 1, 3]
    options = {"replicates": 200, "until": 2, "every": 0.5, "seed": 4}
    run = popdsl.simulate(LIFE, sample={"rate": rates, "N": [5, 9, 20]}, **options)
    for row, (rate, start) in enumerate(zip(rates, [5, 9, 20], strict=True)):
        alone = popdsl.simulate(LIFE.with_values({"rate": rate, "N": start}), **options)
        assert np.array_equal(run.states[row::3], alone.states[row::3])


def test_threads_replicates_and_replays_change_nothing():
    whole = popdsl.simulate(LIFE, sample="prior", replicates=3000, threads=2, **WATCHED)
    for count in (1, 1500, 3000):
        options = {"replicates": count, "threads": 1, "keep_states": False}
        run = popdsl.simulate(LIFE, sample="prior", **options, **WATCHED)
        assert np.array_equal(pickle.loads(pickle.dumps(run)).states, whole.states[:count])
    assert run.extinction.mean_time == pytest.approx(whole.extinction.mean_time, rel=1e-12)


def test_a_sweep_of_what_a_prior_uses():
    runs = popdsl.simulate(
        LIFE, sample="prior", sweep={"shape": [2, 9]}, replicates=9000, **WATCHED
    )
    for run, shape in zip(runs, [2, 9], strict=True):
        assert_share(run.extinction.risk[1], 1 - 1.2**-shape, 9000)


def test_the_bars_of_a_plotted_chance_count_a_samples_rows_and_not_its_replicates():
    sweep = {"shape": [5, 6]}  # which the rows make idle
    options = WATCHED | {"until": 1, "replicates": 600, "sample": {"rate": [0.5, 1, 3]}}
    (axes,) = popdsl.simulate(LIFE, sweep=sweep, **options).plot("curves", "extinct_N").axes
    heights = np.concatenate(
        [path.vertices[:, 1] for c in axes.collections for path in c.get_paths()]
    )
    assert np.ptp(heights) > 0.6  # Wilson's interval is 0.73 wide for 3 trials, and 0.07 for 600


@slow
def test_deterministic_rows_and_their_summary():
    rates = np.array([0.1, 0.2, 1e7, 0.4])
    run = popdsl.simulate(LIFE, method="deterministic", sample={"rate": rates}, until=2, every=1)
    paths = np.exp(-np.outer(rates, [0, 1, 2]))
    assert run.states[..., 0] == pytest.approx(paths)
    assert run.mean[:, 0] == pytest.approx(paths.mean(axis=0))
    assert run.sd[:, 0] == pytest.approx(paths.std(axis=0, ddof=1))


def test_starts_are_rounded_and_bad_rows_are_named():
    with pytest.warns(UserWarning, match="sampled initial values are rounded: `N`"):
        run = popdsl.simulate(LIFE, sample={"N": [2.4, 2.5], "rate": [1, 1]}, until=1)
    assert run.states[:, 0, 0].tolist() == [2, 3]
    with pytest.raises(popdsl.InputError, match="`N` starts at -1, in the sample"):
        popdsl.simulate(LIFE, sample={"N": [2, -1]})
    with pytest.raises(popdsl.RunError, match=r"(?s)with rate = -2 \(row \d.*leave out those rows"):
        popdsl.simulate(LIFE, sample={"rate": [1, 1, -2]})


@pytest.mark.parametrize("form", ["csv", "npz"])
def test_a_saved_result_repeats_without_the_file(cli, tmp_path, form):
    spec, table, out = tmp_path / "life.pop", tmp_path / "draws.csv", tmp_path / f"paths.{form}"
    spec.write_text(LIFE.text)
    table.write_text("chain,rate,N\n0,0.5,30\n0,2,50\n1,0.1,70\n")
    for sample in (table, "prior"):
        done = cli("simulate", spec, "--sample", sample, "--until", 1, "--out", out, "--json")
        assert json.loads(done.stdout)["replicates"] == (3 if sample == table else 1)
        table.unlink(missing_ok=True)
        saved = popdsl.read(out)
        assert np.array_equal(saved.repeat().states.ravel(), saved.columns["N"].ravel())


def test_a_checkpoint_knows_its_sample(tmp_path):
    options = {"replicates": 500, "until": 2, "checkpoint": tmp_path / "prior"}
    first, again = (popdsl.simulate(LIFE, sample="prior", **options) for _ in range(2))
    assert np.array_equal(first.states, again.states)
    options["checkpoint"] = tmp_path / "rows"
    popdsl.simulate(LIFE, sample={"rate": [1, 2]}, **options)
    for other in ({"rate": [1, 3]}, "prior", None):
        with pytest.raises(popdsl.InputError, match="--sample was 2 rows"):
            popdsl.simulate(LIFE, sample=other, **options)


@pytest.mark.filterwarnings("ignore:popdsl .* wrote")
def test_a_stored_checkpoint_and_a_stored_result_of_format_3(tmp_path):
    stored = Path(__file__).parents[1] / "report" / "saving" / "format3"
    saved = popdsl.read(stored / "paths.csv")
    assert saved.record["options"]["sample"] == {"rate": [0.5, 2]}
    assert saved.repeat().sample["rate"].tolist() == [0.5, 2, 0.5, 2]
    folder = shutil.copytree(stored / "checkpoint", tmp_path / "checkpoint")
    before = sorted(folder.iterdir())
    run = popdsl.simulate(saved.model, **saved.record["options"], checkpoint=folder)
    assert np.array_equal(run.states.ravel(), saved.columns["N"])
    assert np.array_equal(run.extinction.times <= 1, run.states[:, -1, 0] == 0)
    assert run.extinction.risk[-1] == np.mean(run.states[:, -1, 0] == 0) > 0
    assert sorted(folder.iterdir()) == before


@slow
def test_a_cluster_gives_the_same_bits():
    pytest.importorskip("distributed")
    here, there = (
        popdsl.simulate(LIFE, sample="prior", replicates=2000, scheduler=where, **WATCHED)
        for where in (None, "local")
    )
    assert np.array_equal(here.states, there.states) and np.array_equal(here.sd, there.sd)


RING = "\n".join(
    ["time continuous\nparam m = 1, d = 0.1"]
    + [f"species N{i} = 9\nflow N{i} -> N{(i + 1) % 14} = m*N{i}" for i in range(14)]
    + [f"flow N{i} -> = d*N{i}" for i in range(14)]
)
SITES = """time {time}
index site = a, b, c
param K[site] = 20, x[site] = [0, 1, 3], reach = 1.5, lag = 1, room = sum(K), cull = 0.1, c = 2*cull
species N[i in site] = K[i] {{ birth = 0.3, death = c*{crowd}/room }}
flow N[i] -> N[j] = 0.1*N[i] for i in site, j in site where abs(x[i] - x[j]) < reach
at lag {{ cull = 0.5 }}
"""
ROWS = {"K[b]": [10, 40], "reach": [1.5, 4], "lag": [1, 3], "c": [0.2, 0.6]}


@slow
@pytest.mark.parametrize(
    ("text", "method", "rows"),
    [
        (RING, "exact", {"m": [0.1, 2], "d": [0.1, 0.4], "N3": [0, 50]}),
        (SITES.format(time="continuous", crowd="sum(N)"), "leap", ROWS),
        (SITES.format(time="continuous", crowd="delay(N[i], lag)"), "normal", ROWS),
        (SITES.format(time="discrete", crowd="delay(N[i], lag)"), "deterministic", ROWS),
    ],
    ids=["large", "leap", "delay", "lags"],
)
def test_rows_agree_with_separate_runs(text, method, rows):
    model, options = popdsl.parse(text), {"method": method, "until": 5, "every": 5, "seed": 1}
    run = popdsl.simulate(model, sample=rows, replicates=2000, **options)
    for row in range(2):
        values = {name: column[row] for name, column in rows.items()}
        alone = popdsl.simulate(model.with_values(values), replicates=1000, **options)
        differences = run.states[row::2, -1] - alone.states[::-1, -1]
        for difference in differences.T:
            assert_mean(difference.round(9), 0)
