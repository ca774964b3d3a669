"""Cycles along coarse sweeps, against Ricker's cascade and bifurcation points in closed form."""

import json
import math
from itertools import pairwise

import numpy as np
import pytest
from matplotlib.text import Text
from pytest import approx

import popdsl
from popdsl.report.json.analysis_sweep import sweep_object
from popdsl.report.json.strict import dumps
from popdsl.report.plots.analyses import plot_analyses
from popdsl.report.plots.request import PlotRequest
from popdsl.report.text.analysis_sweep import sweep_text

RICKER = "param r = 1\nspecies x = 0.5 { growth = r*(1 - x) }"
DOUBLINGS = [2, 2.52646773, 2.65635327, 2.68462336]


def swept(text, time="continuous", **values):
    model = popdsl.parse(f"time {time}\n{text}")
    return popdsl.analyze(model, sweep=values, attractors=True, threads=1)


def found(sweep):
    return [(c.kind, c.of, approx(c.value, rel=2e-6, abs=1e-6)) for c in sweep.changes]


@pytest.fixture(scope="module")
def ricker():
    return swept(RICKER, "discrete", r=[1.5, 2.3, 3])


def test_rickers_cascade_from_three_points(ricker):
    changes = ricker.changes[:4]
    assert [c.value for c in changes] == approx(DOUBLINGS, abs=1e-7)
    assert [(c.kind, c.of, c.period) for c in changes] == [
        ("period doubling", "equilibrium", None),
        *(("period doubling", "cycle", period) for period in (2, 4, 8)),
    ]
    assert "a stable cycle of period 4 branches off" in changes[1].description


def test_the_table_the_text_and_the_json_have_each_attractor(ricker):
    table, objects = ricker.table(), json.loads(dumps(sweep_object(ricker)))
    assert table["attractor"].tolist() == ["equilibrium", "cycle", "chaos"]
    assert [each["attractor"]["kind"] for each in objects] == table["attractor"].tolist()
    assert table["lyapunov_exponent"][:2] == approx([math.log(0.5), -0.901131], abs=1e-6)
    assert table["min_x"][1] + table["max_x"][1] == approx(2)
    assert [[c["of"] for c in each["changes"][:1]] for each in objects] == [
        [],
        ["equilibrium"],
        ["cycle"],
    ]
    assert "Not followed further: a cycle of period 64" in " ".join(sweep_text(ricker).split())


def test_the_diagram_draws_true_cycles_and_its_labels_keep_apart(ricker, tmp_path):
    figure = plot_analyses(ricker, PlotRequest(tmp_path / "cascade.png"))
    sizes, exponents = figure.axes
    line = next(line for line in sizes.lines if line.get_label() == "stable cycle")
    rates, low = line.get_xydata().T
    assert 2 - low == approx(low * np.exp(rates * (1 - low)))
    assert exponents.lines[1].get_ydata()[1] == approx(-0.901131, abs=1e-6)
    boxes = [Text.get_window_extent(text) for text in sizes.texts]  # without their lines
    assert len(boxes) == len(ricker.changes)
    assert all(one.x1 < other.x0 for one, other in pairwise(boxes))


@pytest.mark.slow
def test_a_window_of_period_three_is_followed_from_one_point_in_it():
    fold, doubling = [
        c for c in swept(RICKER, "discrete", r=[3.05, 3.12, 3.17]).changes if c.period == 3
    ]
    assert (fold.kind, doubling.kind) == ("fold", "period doubling")
    for change, multiplier in ((fold, 1), (doubling, -1)):
        x, slope = change.state["x"], 1
        for _ in range(3):
            growth = math.exp(change.value * (1 - x))
            x, slope = x * growth, slope * growth * (1 - change.value * x)
        assert (x, slope) == approx((change.state["x"], multiplier), rel=1e-4)


@pytest.mark.slow
def test_a_subcritical_hopf_point_and_the_fold_of_its_cycles():
    text = """param h = 0
    let g = h + (x^2 + y^2) - (x^2 + y^2)^2
    variable x = 1 { change = g*x - y }
    variable y = 0 { change = g*y + x }"""
    sweep = swept(text, h=[-1, 1])
    assert found(sweep) == [("fold", "cycle", -0.25), ("Hopf", "equilibrium", 0)]
    assert sweep.changes[0].period == approx(2 * math.pi)
    assert "an unstable cycle merges with it" in sweep.changes[1].description


@pytest.mark.slow
def test_a_yearly_harvest_ends_a_stock_where_it_undoes_a_years_growth():
    text = """param h = 0.1
    species N = 500 { growth = 0.5*(1 - N/1000) }
    every 1 { N = (1 - h)*N }"""
    sweep = swept(text, h=[0.1, 0.3])
    assert sweep.changes == []
    sweep = swept(text, h=[0.1, 0.6])
    assert found(sweep) == [("invasion", "equilibrium", 1 - math.exp(-0.5))]
    assert sweep.changes[0].present == ()


@pytest.mark.slow
def test_a_seasonal_cycle_is_invaded_where_its_mean_pays_the_invaders_losses():
    text = """param r = 1
    species N = 1 { growth = r + 0.8*sin(2*pi*t/3) - N - P }
    species P = 0 { growth = N - 0.7 }"""
    sweep = swept(text, r=[0.3, 1])
    assert found(sweep) == [("invasion", "cycle", 0.7)]
    assert "a stable cycle of N and P branches off" in sweep.changes[0].description


@pytest.mark.slow
def test_a_seasonal_cycle_gives_way_to_a_torus():
    text = """param h = 0
    let g = h - z^2 - x^2 - y^2
    variable x = 0.1 { change = g*x - 0.37*y }
    variable y = 0 { change = g*y + 0.37*x }
    variable z = 0 { change = sin(t) - z }"""
    assert found(swept(text, h=[-0.5, 0.6])) == [("torus", "cycle", 0.25)]  # the mean of z²


@pytest.mark.slow
def test_a_total_stays_conserved_along_a_seasonal_cycle():
    text = """param b = 0.001
    species S = 990
    species I = 10
    flow S -> I = b*(1 + 0.5*cos(t))*S*I
    flow I -> S = 0.4*I"""
    assert found(swept(text, b=[0.0002, 0.001])) == [("invasion", "equilibrium", 0.0004)]
    assert found(swept(text, S=[200, 990])) == [("invasion", "equilibrium", 390)]


@pytest.mark.slow
def test_a_delay_has_its_attractors_and_says_that_cycles_were_not_followed():
    sweep = swept("param r = 1\nspecies N = 0.5 { growth = r*(1 - delay(N, 1)) }", r=[1, 2])
    assert found(sweep) == [("Hopf", "equilibrium", math.pi / 2)]
    assert sweep.table()["attractor_period"][1] == approx(4.402744, rel=1e-5)
    assert "Changes in cycles were not sought" in sweep_text(sweep)


@pytest.mark.slow
def test_a_threshold_harvest_cycles_until_the_threshold_is_out_of_reach(tmp_path):
    text = """param H = 80, f = 0.5
    species N = 10 { growth = 1 - N/100 }
    when N > H { N = f*N }"""
    sweep = swept(text, H=[60, 90, 120])
    (change,) = sweep.changes
    assert (change.kind, change.of, change.value) == ("existence", "cycle", approx(100, abs=0.01))
    (branch,) = (each for each in sweep.diagrams("H")[0].branches if len(each.orbits[0]) > 1)
    assert (branch.values.min(), branch.values.max()) == approx((60, 100), abs=0.2)
    assert [orbit.max() for orbit in branch.orbits] == approx(branch.values, rel=0.01)
    sizes, _ = plot_analyses(sweep, PlotRequest(tmp_path / "harvest.png")).axes
    lines = {line.get_label(): line for line in sizes.lines}
    assert lines["stable"].get_color() == "0.7"  # as it leaves out the harvest
    assert lines["reached from the initial values"].get_xydata()[-1] == approx([120, 100])
    shares = swept(text, f=[0.2, 0.8])
    assert shares.changes == shares.diagrams("f")[0].gaps == []


@pytest.mark.slow
def test_a_crisis_is_placed_where_the_highest_peak_crashes_to_the_allee_threshold():
    text = "param r = 3\nspecies N = 100 { next = N*exp(r*(1 - N/400))*N/(25 + N) }"
    (change,) = swept(text, "discrete", r=[3, 4]).changes
    low, high = change.interval
    assert (change.kind, low < 3.58751 < high < low + 1e-2) == ("outcome", True)
    assert "to an equilibrium with no species present above it" in change.description
