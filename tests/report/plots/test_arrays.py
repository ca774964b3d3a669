"""Runs and analyses of arrays: their pictures, reports and datasets, against closed forms."""

from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure

import popdsl
from popdsl.analysis.sweeps import analyze_grid
from popdsl.core.diagnostics import InputError
from popdsl.core.sweeps import Grid
from popdsl.model.indices import Index
from popdsl.report.plots.analyses import plot_analyses
from popdsl.report.plots.array_panels import draw_heat
from popdsl.report.plots.request import PlotRequest
from popdsl.report.plots.runs import plot_runs
from popdsl.report.text.run import run_report
from popdsl.report.text.run_sweep import sweep_report
from popdsl.simulation.execute import execute
from popdsl.simulation.plan import make_plan

LABELS = ["a$b$_%&\\x", "Øy, nord"]
DOUBLING = popdsl.parse(
    f"""time discrete
index time = 1 to 4
index lake = "{LABELS[0]}", "{LABELS[1]}"
param r = 2, w[lake] = [1, 10]
species N[a in time, p in lake] = a*w[p] {{ next = r*N[a, p] }}
output pairs[p in lake, q in lake] = N[1, p] - N[1, q]"""
)
STARTS = np.outer([1, 2, 3, 4], [1, 10])
STAGES = popdsl.parse(
    "time discrete\nindex stage = young, old\nparam A[stage, stage] = [[0, 4], [0.5, 1]]\n"
    "species N[i in stage] = 1 { next = sum(A[i, j]*N[j] for j in stage) }"
)


@pytest.fixture
def ask(tmp_path):
    return lambda *options: PlotRequest(tmp_path / "plot.svg", *options)


def doubled(**options):
    return execute(make_plan(DOUBLING, until=3, **options), 1)


def cells(axes):
    return np.asarray(axes.collections[0].get_array())


def test_the_overview_has_the_total_and_the_grid_with_labels_as_text(ask):
    total, _, grid = plot_runs(doubled(), request := ask()).axes[:3]
    assert total.lines[0].get_ydata() == pytest.approx(110 * 2 ** np.arange(4))
    assert cells(grid) == pytest.approx(8 * STARTS)
    assert set(LABELS) <= set(ElementTree.parse(request.path).getroot().itertext())


def test_a_heat_map_sums_over_the_other_index(ask):
    axes = plot_runs(doubled(), ask("heatmap")).axes[0]
    assert cells(axes) == pytest.approx(np.outer(STARTS.sum(axis=1), 2 ** np.arange(4)))


def test_a_long_index_is_averaged_and_no_member_is_dropped():
    axes, sizes = Figure().add_subplot(), np.zeros((2, 6000))
    sizes[:, 4321] = 1
    draw_heat(axes, Index("site", range(6000), None), np.arange(2.0), sizes, "N", False)
    assert cells(axes).sum(axis=0) == pytest.approx(len(cells(axes)) / 6000)


def test_a_sweep_draws_and_reports_totals(ask):
    runs = doubled(sweep={"r": [1, 2, 3]})
    assert plot_runs(runs, ask()).axes[0].lines[0].get_ydata() == pytest.approx([110, 880, 2970])
    assert "total N" in sweep_report(runs) and "2970" in sweep_report(runs)
    assert runs.table()["mean_N[2,Øy, nord]"] == pytest.approx([20, 160, 540])


def test_indices_are_dimensions_even_if_repeated_or_called_time():
    pytest.importorskip("xarray")
    data = doubled()[0].to_xarray()
    assert data["N"].dims == ("replicate", "time", "time_", "lake")
    assert data["N"].sel(replicate=0, time=2, time_=3, lake=LABELS[1]) == 120
    assert data["pairs"].sel(replicate=0, time=0, lake=LABELS[1], lake_=LABELS[0]) == 9
    swept = doubled(sweep={"r": [1, 3]}).to_xarray()
    assert swept["mean_N"].dims == ("r", "time", "lake")
    assert swept["mean_N"].sel(r=3).values == pytest.approx(27 * STARTS)


def test_elasticities_run_from_the_columns_to_the_rows(ask):
    # λ = 2, with stable stages (2, 1) and reproductive values (1, 4).
    sweep = analyze_grid(STAGES, Grid())
    axes = plot_analyses(sweep, ask("elasticities")).axes[0]
    assert cells(axes) == pytest.approx(np.array([[0, 1], [1, 1]]) / 3)
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("from stage", "to stage")
    shares = plot_analyses(sweep, ask()).axes[0]
    assert [bar.get_height() for bar in shares.patches] == pytest.approx([2 / 3, 1 / 3])
    with pytest.raises(InputError, match="two indices"):
        plot_analyses(sweep, ask("grid"))


def test_a_report_gives_a_total_no_sd_and_counts_lost_elements():
    # Each of 40 patches holds one individual, which survives with chance 3/4.
    spec = "time discrete\nindex site = 1 to 40\n"
    spec += "species N[i in site] = 1 { next = binomial(N[i], 0.75) }"
    run = popdsl.simulate(popdsl.parse(spec), until=1, replicates=400, seed=1)
    rows = [line.split() for line in run_report(run).splitlines()]
    assert ["time", "mean", "total", "N"] in rows
    lost, any_lost, all_lost = next(map(float, r[2:]) for r in rows if r[:2] == ["N", "40"])
    assert lost == pytest.approx(10, abs=4 * (40 * 0.75 * 0.25 / 400) ** 0.5)
    assert lost == pytest.approx(40 - run.mean[-1].sum(), abs=0.005)
    assert (any_lost, all_lost) == (1, 0)
