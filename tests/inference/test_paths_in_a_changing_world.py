"""Fits of a path with inputs, variables, noise and delays. All censuses here are synthetic."""

import json
from datetime import date, timedelta
from math import factorial

import numpy as np
import pytest

import popdsl
from popdsl.report.saving.record import make_record, record_model
from popdsl.report.saving.spec import save_spec

RAIN = np.random.default_rng(0).normal(0, 1, 40).round(2)
SPEC = """time discrete
input rain, heat from "weather.csv"  # synthetic
param b = 0.5
variable x = 1 { next = x + b*rain + 0*heat }
"""
ROWS = np.arange(5, 25)  # of the weather, at which x is measured
X = -2 + 0.3 * np.cumsum([0, *RAIN[ROWS[:-1]]])


def days(rows, apart=1):
    return [str(date(2020, 1, 1) + timedelta(days=apart * int(row))) for row in rows]


def years(rows):
    return [1990 + int(row) for row in rows]


def model_with(folder, heading, times, spec=SPEC):
    lines = [
        f"{time},{rain},{row}" for row, (time, rain) in enumerate(zip(times, RAIN, strict=True))
    ]
    (folder / "weather.csv").write_text("\n".join([f"{heading},rain,heat", *lines]))
    (folder / "m.pop").write_text(spec)
    return popdsl.load(folder / "m.pop")


def path_of(model):
    run = popdsl.simulate(model, until=model.first_time + len(X) - 1, every=1)
    return np.ravel(run.states)


EVERY = range(40)
TWELFTHS = [round(1990 + row / 12, 3) for row in EVERY]
CLOCKS = {
    "years": ("year", years(EVERY), "year", years(ROWS), None),
    "dates": ("date", days(EVERY), "date", days(ROWS), None),
    "weeks": ("date", days(EVERY, 7), "date", days(ROWS, 7), "week"),
    "twelfths": ("year", TWELFTHS, "year", TWELFTHS[5:25], "1/12"),
    "days since the input's first": ("date", days(EVERY), "day", ROWS, None),
    "dates in years": ("year", years(EVERY), "date", [f"{y}-05-17" for y in years(ROWS)], "year"),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CLOCKS)
def test_a_fit_and_what_is_saved_of_it_keep_one_clock(case, tmp_path):
    heading, times, own, counted, step = CLOCKS[case]
    model, data = model_with(tmp_path, heading, times), {own: counted, "x": X}
    fit = popdsl.fit(model, data, free="b,x", step=step, tries=1)
    assert [each.value for each in fit.estimates.values()] == pytest.approx([0.3, -2])

    save_spec(tmp_path / "fitted.pop", fit.model, tmp_path / "m.pop")
    saved = popdsl.load(tmp_path / "fitted.pop")
    recorded = record_model(json.loads(json.dumps(make_record("simulate", fit.model, {}))))
    for again in (fit.model, saved, recorded):
        assert path_of(again) == pytest.approx(X)
    assert (tmp_path / "fitted-rain.csv").exists() == bool(step)
    refit = popdsl.fit(saved, data, free="b", step=step, tries=1)
    assert refit.estimates["b"].value == pytest.approx(0.3)


@pytest.mark.slow
def test_a_checkpoint_knows_its_clock(tmp_path):
    spec = SPEC.replace("0*heat", "0*heat + normal(0, 1)")
    model = model_with(tmp_path, "year", years(EVERY), spec)
    fits = (
        popdsl.fit(model, {"year": years(rows), "x": X}, error="process", step=1, tries=1)
        for rows in (ROWS, ROWS + 1)
    )
    first, second = (fit.model.with_values({"b": 1}) for fit in fits)
    options = {"until": 5, "replicates": 4, "seed": 1, "checkpoint": tmp_path / "kept"}
    popdsl.simulate(first, **options)
    with pytest.raises(popdsl.InputError, match="another clock"):
        popdsl.simulate(second, **options)


@pytest.mark.parametrize(
    ("weather", "census", "options", "pattern"),
    [
        (("year", years(EVERY)), ("year", years(ROWS + 30)), {}, "E328.*`rain`.*1990 to 2030"),
        (("date", days(EVERY)), ("date", days(ROWS)), {"begin": "2019-12-30"}, "E328.*2019-12-30"),
        (("date", days(EVERY)), ("year", ROWS), {}, "E735.*has dates.*counts years"),
        (("week", EVERY), ("day", ROWS), {}, "E735.*counts weeks.*counts days"),
        (("year", years(EVERY)), ("date", days(ROWS)), {}, "(?s)E735.*--step year"),
    ],
)
def test_inputs_that_do_not_meet_the_census_are_refused(
    weather, census, options, pattern, tmp_path
):
    with pytest.raises(popdsl.InputError, match=pattern):
        popdsl.fit(model_with(tmp_path, *weather), {census[0]: census[1], "x": X}, **options)


@pytest.mark.slow
def test_a_hidden_variable_changes_sign_and_noise_is_left_out():
    spec = """time continuous
param k = 1, s = 0.2
species N = 50 { growth = x, noise = s }
variable x = 0.4 { change = -k*x, noise = s }
"""
    t = np.arange(12.0)
    data = {"t": t, "voles": 50 * np.exp(-0.6 / 0.3 * (1 - np.exp(-0.3 * t)))}
    fit = popdsl.fit(popdsl.parse(spec), data, free="k,x", error="lognormal")
    assert [each.value for each in fit.estimates.values()] == pytest.approx([0.3, -0.6], rel=1e-5)
    assert list(popdsl.fit(fit.model, data, tries=1).estimates) == ["k"]


@pytest.mark.slow
def test_a_discrete_delay_with_a_history_in_series_that_begin_apart():
    spec = """time discrete
param r = 0.2, K = 70, lag = 2
species N = 10 { growth = r*(1 - delay(N, lag)/K), history = 5 + t }
"""
    data = {"plot": [], "t": [], "N": []}
    for plot, first, start in (("A", 3, 10), ("B", 8, 30)):
        sizes = [3 + first, 4 + first, start]
        for _ in range(24):
            sizes.append(sizes[-1] * np.exp(0.5 * (1 - sizes[-3] / 100)))
        data["plot"] += [plot] * 25
        data["t"] += range(first, first + 25)
        data["N"] += sizes[2:]
    fit = popdsl.fit(popdsl.parse(spec), data, each="N", tries=1)
    found = {name: each.value for name, each in fit.estimates.items()}
    assert found == pytest.approx({"r": 0.5, "K": 100, "N": 10, "N[B]": 30}, rel=1e-6)


def by_steps(t, rate, lag):
    """The solution of x' = -rate*x(t - lag) from a history of 1."""
    terms = range(int(t.max() / lag) + 2)
    return sum((-rate) ** k * np.maximum(t - (k - 1) * lag, 0) ** k / factorial(k) for k in terms)


@pytest.mark.slow
def test_a_lag_is_estimated_in_continuous_time():
    spec = "time continuous\nparam k = 0.5, lag = 0.5\nvariable x = 1 { change = -k*delay(x, lag) }"
    t = np.arange(0, 12, 0.5)
    fit = popdsl.fit(popdsl.parse(spec), {"t": t, "x": by_steps(t, 0.9, 1.3)}, tries=1)
    assert [each.value for each in fit.estimates.values()] == pytest.approx([0.9, 1.3], rel=1e-6)
