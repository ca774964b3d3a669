from itertools import pairwise
from types import SimpleNamespace

import pytest

from popdsl.report.plots.style import panels, render, styled


@pytest.mark.parametrize("limits", [(1995.5, 2010), (0, 175_000), (0.001, 0.00118), (0, 100)])
def test_labels_along_an_axis_stay_apart(tmp_path, limits):
    def draw():
        figure, all_axes = panels(9)
        for axes in all_axes:
            axes.set_xlim(limits)
        return figure

    figure = render(draw, SimpleNamespace(path=tmp_path / "a.png", format="png"))
    with styled():
        figure.draw_without_rendering()
        labels = figure.axes[0].get_xticklabels()
    shown = [each for each in labels if limits[0] <= each.get_position()[0] <= limits[1]]
    assert len(shown) >= 2
    boxes = [label.get_window_extent() for label in shown]
    assert all(left.x1 + 3 < right.x0 for left, right in pairwise(boxes))
