import numpy as np
import pytest

import popdsl
from popdsl.language.settings import parse_sweeps


def test_a_deterministic_sweep_equals_separate_runs_to_the_last_bit():
    model, values = popdsl.load("mice"), np.linspace(5e-5, 7e-5, 150)
    sweep = popdsl.simulate(model, sweep={"k2": values, "young": [8, 9]})
    assert sweep.states.shape == (300, 1, 201, 3)
    for index in (0, 131, 299):
        alone = popdsl.simulate(model.with_values(sweep.points[index]))
        assert np.array_equal(sweep[index].states, alone.states)
        assert sweep.table()["censored"][index] == alone.extinction.censored
    assert sweep.points[131] == {"k2": values[65], "young": 9}


def test_derived_parameters_follow_a_swept_one():
    model = popdsl.load("predator_prey_continuous")
    sweep = popdsl.simulate(model, method="deterministic", until=900, sweep={"lambda1": [1.1, 1.2]})
    for run in sweep:
        assert run.mean[-1] == pytest.approx(
            list(popdsl.analyze(run.model).equilibria[0].state.values())
        )


def test_each_point_has_its_own_streams_whatever_the_threads():
    options = {"sweep": {"k": [1, 1]}, "replicates": 300, "until": 30, "seed": 1}
    model = popdsl.load("refuge")
    one = popdsl.simulate(model, threads=1, **options)
    replayed = popdsl.simulate(model, threads=2, keep_states=False, **options)
    assert np.array_equal(one.states, replayed.states)
    assert not np.array_equal(*one.states)


def test_the_table_has_a_row_for_each_point():
    sweep = popdsl.simulate(
        popdsl.load("competition", "unstable"),
        sweep={"N1": [10, 50], "N2": [20, 30, 40]},
        replicates=200,
        stop_on_extinction="any",
        seed=1,
    )
    frame, last = sweep.to_pandas(), sweep.states[:, :, -1]
    assert frame[["N1", "N2"]].to_dict("records") == sweep.points
    wins = ((last[..., 0] > 0) & (last[..., 1] == 0)).mean(axis=1)
    assert frame["wins_N1"].to_numpy() == pytest.approx(wins)
    assert sweep.to_xarray()["wins_N1"].sel(N1=50, N2=20) == wins[3]


def test_a_run_converts_to_pandas_and_xarray():
    run = popdsl.simulate(popdsl.load("refuge"), until=4, replicates=3, seed=1)
    frame = run.to_pandas().set_index(["replicate", "time"])
    assert frame.loc[(2, 3), "predator"] == run.states[2, 3, 1]
    assert run.to_xarray()["predator"].sel(replicate=2, time=3) == run.states[2, 3, 1]


def test_a_failure_names_its_point():
    with pytest.raises(popdsl.RunError, match="in the run with b1 = -1"):
        popdsl.simulate(popdsl.load("refuge"), sweep={"b1": [0.25, -1]})


def test_ranges_are_decimal_and_whole_where_they_must_be():
    axes = parse_sweeps(["a=0:0.3:4", "b=1:100:3:log", "N=1:3:5", "c=1/4, 2"], whole={"N"})
    assert axes == {"a": [0, 0.1, 0.2, 0.3], "b": [1, 10, 100], "N": [1, 2, 3], "c": [0.25, 2]}


@pytest.mark.parametrize("text", ["a", "a=1:2", "a=1:2:0", "a=0:1:3:log", "a=1,,2", "a=1:2:1e9"])
def test_an_unreadable_sweep_says_how_to_write_it(text):
    with pytest.raises(popdsl.InputError, match="LO:HI:COUNT"):
        parse_sweeps([text])


def test_paths_that_cannot_fit_are_refused_before_the_run():
    with pytest.raises(popdsl.InputError, match="would need"):
        popdsl.simulate(popdsl.load("refuge"), replicates=10**12, keep_states=True)


@pytest.mark.parametrize("watched", [None, "N < 5"])
def test_the_table_of_an_ode_sweep_has_the_figures_of_each_run(watched):
    model = popdsl.parse(
        "time continuous\nparam r = 1, kept = 1\nspecies N = 10 { growth = r }\nat 1 { N = kept*N }"
    )
    grid = {"r": [-1, -0.5, 0.1, 0.2], "kept": [0, 1]}
    runs = popdsl.simulate(model, until=2, sweep=grid, stop_on_extinction=watched)
    table = runs.table()
    times = [run.extinction.mean_time or np.nan for run in runs]
    assert table["time_to_loss"] == pytest.approx(times, nan_ok=True)
    assert list(table["mean_N"]) == [run.mean[-1, 0] for run in runs]
    assert list(table["risk"]) == [run.extinction.final_risk for run in runs]
    assert list(table["risk"]) == [1, bool(watched), 1, bool(watched), 1, 0, 1, 0]
