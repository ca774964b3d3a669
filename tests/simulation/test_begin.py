import json
import math
from datetime import date

import numpy as np
import pytest

import popdsl

DECAY = """time continuous
begin 1960
param d = 0.1
species N = 100 { death = d }
output age = t - begin
"""
STEPS = """time discrete
begin 1961
species N = 1 { multiplier = 1 }
at begin { N = 64 }
at begin + 2 { N = N + 64 }
every 5 { N = N/2 }
"""


def solve(**options):
    return popdsl.simulate(popdsl.parse(DECAY), method="deterministic", **options)


def test_the_initial_values_hold_at_the_beginning_and_the_run_lasts_100():
    run = solve()
    assert (run.times[0], run.times[-1], len(run.times)) == (1960, 2060, 201)
    assert run.mean[:, 0] == pytest.approx(100 * np.exp(-0.1 * (run.times - 1960)), rel=1e-7)


@pytest.mark.parametrize("begin", [0, -3.5, 1987.1])
def test_the_option_moves_the_outputs_and_the_name(begin):
    run = solve(begin=begin, until=round(begin + 0.7, 1), every=0.1)
    assert run.times.tolist() == [round(begin + k / 10, 1) for k in range(8)]
    assert run.mean[:, 1] == pytest.approx(np.arange(8) / 10, abs=1e-12)


@pytest.mark.parametrize("day", ["2024-03-01", date(2024, 3, 1)])
def test_from_a_date_the_clock_counts_days(day):
    assert solve(begin=day, until=10).times[[0, -1]].tolist() == [0, 10]
    assert popdsl.parse(DECAY.replace("1960", '"2024-03-01"')).begin_date == "2024-03-01"


def test_event_times_are_absolute():
    run = popdsl.simulate(popdsl.parse(STEPS), until=1970)
    assert run.mean[:, 0].tolist() == [64, 64, 128, 128, 64, 64, 64, 64, 64, 32]


def test_an_event_before_the_beginning_draws_a_warning():
    model = popdsl.parse(STEPS.replace("begin + 2", "1950"))
    with pytest.warns(UserWarning, match="`at 1950` never fires"):
        assert popdsl.simulate(model, until=1964).mean[-1, 0] == 64


def test_the_time_to_extinction_is_counted_from_the_beginning():
    model = popdsl.parse(DECAY).with_values({"N": 1})
    extinction = popdsl.simulate(model, until=2400, replicates=4000, seed=1).extinction
    assert abs(extinction.mean_time - 10) < 4 * extinction.standard_error


def test_a_spec_may_declare_the_name():
    model = popdsl.parse(DECAY + "param begin = 3")
    assert popdsl.simulate(model, method="deterministic").mean[0, 1] == 1957


def test_the_command_takes_it(cli, tmp_path):
    (spec := tmp_path / "decay.pop").write_text(DECAY)
    options = ["--method", "deterministic", "--begin", "2000", "--until", "2010", "--json"]
    printed = json.loads(cli("simulate", spec, *options).stdout)
    assert printed["times"][0] == 2000
    assert printed["mean"]["N"][-1] == pytest.approx(100 / math.e)


@pytest.mark.parametrize(
    ("spec", "options", "words"),
    [
        (DECAY, {"until": 50}, "not a duration"),
        (DECAY, {"begin": "soon"}, "cannot begin at `soon`"),
        (DECAY, {"burn_in": 20}, "from 1960"),
        (DECAY.replace("1960", "2024-10-11"), {}, "needs quotes"),
        (DECAY.replace("1960", '"1/3/2024"'), {}, "year, month and day"),
        (STEPS, {"begin": 0.5}, "whole steps"),
        (STEPS, {"until": 1e15}, "more steps than a run can take"),
    ],
)
def test_mistakes_name_their_cure(spec, options, words):
    with pytest.raises(popdsl.InputError, match=words):
        popdsl.simulate(popdsl.parse(spec), **options)


LATE_CULL = "time continuous\nspecies N = 100 { growth = -0.01 }\nat begin + 1000 { N = 0 }"


def test_a_run_that_begins_on_a_date_may_end_on_one(cli, tmp_path):
    (spec := tmp_path / "decay.pop").write_text(LATE_CULL)
    dated = ("simulate", spec, "--begin", "2024-01-01", "--until")
    assert "from 2024-01-01 to day 60" in cli(*dated, "2024-03-01").stdout
    assert cli(*dated, "2024-03-01").stdout == cli(*dated, 60).stdout
    assert "cannot end on 2023-03-01" in cli(*dated, "2023-03-01").stderr
    assert "E320" in cli(*dated, "1/3/2024").stderr
    assert "does not begin on one" in cli("simulate", spec, "--until", "2024-03-01").stderr


def test_a_checkpoint_names_another_beginning_once(cli, tmp_path):
    (spec := tmp_path / "decay.pop").write_text(LATE_CULL)
    run = ("simulate", spec, "--until", 2000, "--checkpoint", tmp_path / "kept", "--begin")
    assert cli(*run, 1995).returncode == 0
    assert " ".join(cli(*run, 1996).stderr.split()).count("was 1995") == 1
