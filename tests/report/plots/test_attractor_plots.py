"""What the picture of one analysis draws, read back from the figure."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import popdsl
from popdsl.report.plots.analyses import plot_analyses
from popdsl.report.plots.request import PlotRequest

SPECS = Path(__file__).parents[1] / "words" / "specs"


def drawn(model, tmp_path):
    figure = plot_analyses(popdsl.analyze(model, sweep={}), PlotRequest(tmp_path / "a.svg"))
    (axes,) = figure.axes
    return axes, {line.get_label(): line.get_xydata() for line in axes.lines}


def test_a_cobweb_steps_between_the_curve_and_the_diagonal(tmp_path):
    model = popdsl.parse("time discrete\nspecies x = 0.1 { next = 2.8*x*(1 - x) }")
    _, lines = drawn(model, tmp_path)
    x, y = lines["first 60 steps"].T
    assert (x[0], y[::2]) == (0.1, approx(x[::2]))
    assert y[1::2] == approx(2.8 * x[1::2] * (1 - x[1::2]))


@pytest.mark.slow
def test_the_phase_plane_holds_the_whole_cycle(tmp_path):
    axes, lines = drawn(popdsl.load(SPECS / "deep-cycle.pop"), tmp_path)
    (cycle,) = (points for label, points in lines.items() if label.startswith("stable cycle"))
    assert cycle.max(axis=0) == approx([50, 40.45], rel=0.01)
    assert (cycle.max(axis=0) < [axes.get_xlim()[1], axes.get_ylim()[1]]).all()


def test_a_wide_ellipse_does_not_set_the_axes(tmp_path):
    axes, lines = drawn(popdsl.load(SPECS / "chemostat.pop"), tmp_path)
    assert np.ptp(lines["δ-method, 95%"][:, 0]) > 10 * axes.get_xlim()[1]
    assert axes.get_xlim()[1] < 2e-4


@pytest.mark.slow
def test_a_lone_species_is_drawn_against_its_delayed_size(tmp_path):
    model = popdsl.parse("time discrete\nspecies x = 0.3 { next = 2.1*x*(1 - delay(x, 1)) }")
    earlier, now = drawn(model, tmp_path)[1]["quasiperiodic attractor"][1:].T
    assert now[1:] == approx(2.1 * now[:-1] * (1 - earlier[:-1]))


@pytest.mark.slow
def test_arrays_that_cycle_are_drawn_in_the_phase_plane(tmp_path):
    text = "time discrete\nindex s = 1 to 4\nspecies x[i in s] = 0.5 { growth = 2.2*(1 - x[i]) }"
    model = popdsl.parse(text)
    assert drawn(model, tmp_path)[1]["stable cycle of period 2"][:2].sum(axis=0) == approx([2, 2])
    assert "x[4] ranges from" in popdsl.analyze(model).verdict


@pytest.mark.slow
def test_a_heteroclinic_cycle_has_its_saddles_and_its_name(tmp_path):
    model = popdsl.parse("""time continuous
    species x = 0.3 { growth = 1 - x - 0.8*y - 1.6*z }
    species y = 0.2 { growth = 1 - y - 0.8*z - 1.6*x }
    species z = 0.1 { growth = 1 - z - 0.8*x - 1.6*y }""")
    marks = [line.get_xydata()[0].tolist() for line in drawn(model, tmp_path)[0].lines]
    assert all(saddle in marks for saddle in ([1, 0], [0, 1], [0, 0]))
    assert "x, y and z displace one another in a circle" in popdsl.analyze(model).verdict
