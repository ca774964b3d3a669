"""What reports say of variables, environmental noise, inputs and delays."""

import pytest

import popdsl
from popdsl.report.json.run import run_object
from popdsl.report.plots.request import PlotRequest
from popdsl.report.plots.runs import plot_runs
from popdsl.report.text.equations import equations
from popdsl.report.text.run import run_report
from popdsl.simulation.execute import execute
from popdsl.simulation.plan import make_plan

DELAYED = """time continuous
    index site = a, b
    index stage = young, old
    param tau = 2, s = 0.1
    input rain[site, stage] from "rain.csv" linear
    species N[i in site] = 4 {
        growth = delay(rain[i, old] - N[i], tau + 1), noise = s, history = 3 + t
    }
    variable T = -1 { change = -delay(T, 1), noise = 2 }"""
RAIN = b'date,"rain[a,young]","rain[a,old]","rain[b,young]","rain[b,old]"\n'
RAIN += b"2024-03-01,1,2,3,4\n2024-03-03,5,6,7,8\n"


def test_check_shows_noise_delays_histories_and_inputs():
    text = " ".join(equations(popdsl.parse(DELAYED, tables={"rain.csv": RAIN})).split())
    for said in (
        "1 species and 1 variable with 3 elements",
        "dN[i] = N[i]*(rain[i, old](t - (1 + tau)) - N[i](t - (1 + tau))) dt + s*N[i] dW",
        "before t = 0, N[i](t) = 3 + t",
        "Variable T = -1 dT = (-T(t - 1)) dt + 2 dW",
        "before t = 0, T has its initial value",
        "2 rows of rain.csv, from 2024-03-01 to 2024-03-03, linear between rows",
        "It covers t = 0 to 2, with values from 1 to 8.",
    ):
        assert said in text


def test_a_notebook_shows_them_too():
    text = popdsl.parse(DELAYED, tables={"rain.csv": RAIN})._repr_markdown_()
    for said in (
        r"T(t - 1)\right] dt + \left[2\right] dW",
        r"\qquad t \lt 0",
        "2 rows of rain.csv",
    ):
        assert said in text


@pytest.mark.slow
def test_variables_follow_the_species_and_are_never_extinct():
    runs = popdsl.simulate(
        popdsl.load("red_noise"), until=30, replicates=20, seed=1, burn_in=5, sweep={"s": [0.1]}
    )
    found = run_object(runs[0])
    assert (found["species"], found["variables"]) == (("N",), ("weather",))
    assert list(found["mean"]) == list(found["stationary"]["mean"]) == ["N", "weather"]
    assert {"extinct_N", "stationary_mean_weather"} <= runs.table().keys()
    assert not {"extinct_weather", "wins_N", "wins_weather"} & runs.table().keys()


@pytest.mark.slow
def test_variables_alone_are_reported_and_drawn_below_zero(tmp_path):
    model = popdsl.parse("time discrete\nvariable x = -4 { next = normal(-4, 1) }\nvariable z = -2")
    runs = execute(make_plan(model, until=20, replicates=5, seed=1, burn_in=5), threads=1)
    assert "species" not in run_report(runs[0])
    assert "Highest" not in run_report(
        popdsl.simulate(model.with_values({"x": 9}), until=1, seed=1)
    )
    for kind in ("series", "phase", "histogram"):
        request = PlotRequest(tmp_path / "out.png", kind, log=kind != "histogram")
        axes = plot_runs(runs, request).axes[0]
        assert (axes.get_yscale(), axes.get_ylim()[0] < -1.9) == ("linear", True)
    with pytest.raises(popdsl.InputError, match=r"E351.*needs a species"):
        plot_runs(runs, PlotRequest(tmp_path / "out.png", "extinction"))
