"""Every public result comes back whole from another process."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest

import popdsl
from popdsl.core.sweeps import Grid
from popdsl.report.json import analysis_sweep as analysis_json
from popdsl.report.json import extinction as extinction_json
from popdsl.report.json import fit as fit_json
from popdsl.report.json import run as run_json

MODEL = popdsl.load("predator_prey")
RUN = {"until": 30, "replicates": 20, "seed": 1, "burn_in": 5}
WEATHER = """time discrete
param r = 0.5, K = 100
species N = 10 { growth = r*(1 - N/K) + normal(0, 0.1) }
"""


@pytest.fixture(scope="module")
def elsewhere():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield lambda work, *given, **options: pool.submit(work, *given, **options).result()


def copied(result):
    return pickle.loads(pickle.dumps(result))


def test_a_model_keeps_its_expressions_and_settings():
    text = "time continuous\nparam a = 2\nspecies N = begin { growth = min(1, 2, a) + abs(-N) }"
    model = popdsl.parse(f"{text}\nscenario b {{ a = 3 }}", "b").with_begin(7)
    assert copied(model) == model
    assert copied(model).starts == {"N": 7}
    assert not copied(popdsl.parse(WEATHER).noiseless).draws


@pytest.mark.parametrize(
    "options", [{}, {"keep_states": False}, {"method": "deterministic"}], ids=str
)
def test_runs(elsewhere, options):
    options = RUN | options | {"sweep": {"prey": [100, 200]}}
    here, there = popdsl.simulate(MODEL, **options), elsewhere(popdsl.simulate, MODEL, **options)
    assert repr(run_json.sweep_object(there)) == repr(run_json.sweep_object(here))
    assert np.array_equal(there.states, here.states)
    assert np.array_equal(copied(here[1]).states, here.states[1])  # with its theory worked out


def test_paths_are_sent_once():
    run = popdsl.simulate(MODEL, replicates=1000, seed=1)
    assert run.states.nbytes < len(pickle.dumps(run)) < 1.1 * run.states.nbytes


def test_analyses(elsewhere):
    model, sweep = popdsl.parse(WEATHER), {"r": [1.9, 2.1]}
    here, there = popdsl.analyze(model, sweep=sweep), elsewhere(popdsl.analyze, model, sweep=sweep)
    expected = repr(analysis_json.sweep_object(here))
    assert repr(analysis_json.sweep_object(there)) == expected
    assert repr(analysis_json.sweep_object(copied(here))) == expected
    alone = elsewhere(popdsl.analyze, model)
    assert str(copied(alone.equilibria[0]).symbolic["N"]) == "K"
    assert alone.equilibria[1].stochastic_invasion["N"] == pytest.approx(0.5, abs=0.01)
    assert alone._repr_latex_() == copied(alone)._repr_latex_()


def test_extinction(elsewhere):
    model, sweep = popdsl.load("logistic", "small"), {"K": [10, 12]}
    here = popdsl.extinction(model, sweep=sweep)
    there = elsewhere(popdsl.extinction, model, sweep=sweep)
    assert repr(extinction_json.sweep_object(there)) == repr(extinction_json.sweep_object(here))
    alone = copied(popdsl.extinction(here[0].model))
    assert np.array_equal(alone.survival, here[0].survival)
    assert np.array_equal(alone.by_start.mean_time, there[0].by_start.mean_time)


def test_a_fit_and_a_saved_file(elsewhere, cli, tmp_path):
    file = tmp_path / "counts.csv"
    cli("simulate", "predator_prey", "--method", "deterministic", "--until", 20, "--out", file)
    saved = elsewhere(popdsl.read, file)
    assert saved.model == copied(saved).model == MODEL
    census = {name: saved.columns[name] for name in ("time", *MODEL.species)}
    fit = elsewhere(popdsl.fit, MODEL.with_values({"prey": 90}), census, free=["prey"], tries=1)
    assert fit.estimates["prey"].value == pytest.approx(MODEL.starts["prey"])
    assert fit.curve()[1]["prey"][-1] == pytest.approx(census["prey"][-1])
    assert fit_json.fits_object(MODEL, Grid(), {0: fit})


def test_errors(elsewhere):
    with pytest.raises(popdsl.InputError) as here:
        popdsl.parse("species N = x")
    with pytest.raises(popdsl.InputError) as there:
        elsewhere(popdsl.parse, "species N = x")
    assert there.value.diagnostics == here.value.diagnostics
