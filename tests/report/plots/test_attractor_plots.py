"""What the picture of one analysis draws, read back from the figure."""

from pathlib import Path

import numpy as np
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


def test_the_phase_plane_holds_the_whole_cycle(tmp_path):
    axes, lines = drawn(popdsl.load(SPECS / "deep-cycle.pop"), tmp_path)
    (cycle,) = (points for label, points in lines.items() if label.startswith("stable cycle"))
    assert cycle.max(axis=0) == approx([50, 40.45], rel=0.01)
    assert (cycle.max(axis=0) < [axes.get_xlim()[1], axes.get_ylim()[1]]).all()


def test_a_wide_ellipse_does_not_set_the_axes(tmp_path):
    axes, lines = drawn(popdsl.load(SPECS / "chemostat.pop"), tmp_path)
    assert np.ptp(lines["δ-method, 95%"][:, 0]) > 10 * axes.get_xlim()[1]
    assert axes.get_xlim()[1] < 2e-4
