"""The data in the pictures, against closed forms."""

import subprocess
import sys
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

import popdsl
from popdsl.analysis.linear.aliasing import sampled_spectrum
from popdsl.analysis.simulate import nearest_equilibrium
from popdsl.analysis.sweeps import analyze_grid
from popdsl.core.diagnostics import InputError
from popdsl.core.sweeps import Grid
from popdsl.report.plots.analyses import plot_analyses
from popdsl.report.plots.contours import draw_contours
from popdsl.report.plots.quantity import Quantity
from popdsl.report.plots.request import PlotRequest, check_for_runs, kind_for_runs
from popdsl.report.plots.runs import _column, _quantity, plot_runs
from popdsl.report.plots.style import panels, styled, use_log
from popdsl.simulation.execute import execute
from popdsl.simulation.plan import make_plan
from popdsl.simulation.subsamples import extremes

PAIR = popdsl.load("predator_prey")
RICKER = popdsl.parse("time discrete\nparam r = 2\nspecies N = 10 { growth = r*(1 - N/100) }")
HOPF = popdsl.parse(
    "time continuous\nparam K = 2, d = 0.5\n"
    "species N = 1 { growth = 1 - N/K - P/(1 + N) }\nspecies P = 1 { growth = N/(1 + N) - d }"
)
LOGISTIC = "time continuous\nparam K = 100\nspecies _N = 10 { birth = 1, death = 0.5 + 0.5*_N/K }"


@pytest.fixture
def ask(tmp_path):
    return lambda *options, name="plot.svg": PlotRequest(tmp_path / name, *options)


def runs_of(model, **options):
    return execute(make_plan(model, seed=1, **options), 1, theory=nearest_equilibrium)


def analyses_of(model, **sweep):
    return analyze_grid(model, Grid.of(model, sweep))


def lines(axes, label):
    found = [line.get_xydata() for line in axes.lines if line.get_label() == label]
    return np.concatenate(found).T


def test_series_shows_the_median_of_the_replicates_it_names(ask):
    runs = runs_of(PAIR, replicates=1500, until=20)
    figure = plot_runs(runs, ask(None, ("predator",)))
    median = np.sort(runs[0].states[:1000, :, 1], axis=0)[499]
    assert lines(figure.axes[0], "median")[1] == pytest.approx(median)
    assert "first 1,000 of 1,500" in figure.get_suptitle()


def test_one_path_of_like_sizes_shares_an_axis(ask):
    runs = runs_of(PAIR, until=20)
    (axes,) = plot_runs(runs, ask()).axes
    assert lines(axes, "predator")[1] == pytest.approx(runs[0].states[0, :, 1])


def test_the_title_gives_the_values_set_beyond_the_scenario(ask):
    model = PAIR.with_scenario("system_i").with_values({"prey": 31})
    assert "(system_i, prey = 31)" in plot_runs(runs_of(model, until=5), ask()).get_suptitle()


def test_the_time_axis_leaves_out_the_last_hundredth_of_the_losses(ask):
    model = popdsl.parse(LOGISTIC).with_values({"K": 2, "_N": 2})
    runs = runs_of(model, replicates=2000, until=1000)
    above, below = plot_runs(runs, ask("extinction")).axes
    density, edges, _ = above.patches[0].get_data()
    assert density @ np.diff(edges) == pytest.approx(0.99, abs=0.002)
    assert below.get_xlim() == (0, edges[-1])


@pytest.mark.parametrize("ends", [(78, 190), (3.9, 9.7), (9, 150), (170, 7000), (1e-87, 1e3)])
def test_a_log_axis_has_a_few_round_labels(ends):
    with styled():
        axes = panels(5)[1][0]
        axes.set_ylim(ends)
        use_log(axes)
        ticks = [tick for tick in axes.get_yticks() if ends[0] <= tick <= ends[1]]
    assert 2 <= len(ticks) <= 7
    assert ticks == pytest.approx([float(f"{tick:.1e}") for tick in ticks], abs=0, rel=1e-9)


def test_a_map_of_who_persists_has_the_colours_of_its_legend(ask):
    figure = plot_analyses(analyses_of(HOPF, K=[0.5, 2, 4], d=[0.5, 0.9]), ask("contours"))
    (axes,) = figure.axes
    names = {patch.get_facecolor(): patch.get_label() for patch in axes.patches}
    cells = [[names[tuple(cell)] for cell in row] for row in axes.collections[0].get_array()]
    assert cells == [["N", "N + P", "no stable equilibrium"], ["N", "N", "N"]]


def test_thinning_keeps_a_single_spike():
    values = np.zeros(1_000_000)
    values[[123_457, 765_431]] = 5, -5
    kept = extremes(values)
    assert len(kept) <= 4002
    assert {0, 123_457, 765_431, 999_999} <= set(kept)


@pytest.mark.parametrize("order", [1, -1])
def test_nullclines_match_the_closed_form(ask, order):
    (axes,) = plot_analyses(analyses_of(HOPF), ask(None, ("N", "P")[::order])).axes
    prey, predator = lines(axes, "N nullcline")[::order]
    assert predator == pytest.approx((1 - prey / 2) * (1 + prey), abs=1e-4)
    assert lines(axes, "P nullcline")[::order][0] == pytest.approx(1, abs=1e-4)
    assert lines(axes, "stable equilibrium").ravel() == pytest.approx([1, 1])


def test_the_ellipse_holds_95_percent_of_a_normal(ask):
    sweep = analyses_of(PAIR)
    stable = sweep[0].equilibria[0]
    curve = lines(plot_analyses(sweep, ask()).axes[0], "δ-method, 95%").T
    offsets = curve - list(stable.state.values())
    distances = (offsets @ np.linalg.inv(stable.covariance) * offsets).sum(axis=1)
    assert distances == pytest.approx(5.9915, abs=1e-3)


def test_the_joint_histogram_follows_the_order_shown(ask):
    runs = runs_of(PAIR, replicates=20, burn_in=50)
    mesh = plot_runs(runs, ask(None, ("predator", "prey"))).axes[0].collections[0]
    corners, counts = mesh.get_coordinates(), mesh.get_array().filled(0)
    centres = (corners[1:, 1:] + corners[:-1, :-1]) / 2
    mean = (centres * counts[..., None]).sum(axis=(0, 1)) / counts.sum()
    assert mean.tolist() == pytest.approx(runs[0].stationary.mean[::-1], abs=0.5)


def test_the_correlogram_lies_over_theory(ask):
    axes = plot_runs(runs_of(PAIR, replicates=1000, burn_in=50), ask("spectrum")).axes[0]
    assert lines(axes, "simulated")[1] == pytest.approx(lines(axes, "δ-method")[1], abs=0.1)


def test_a_sampled_spectrum_is_that_of_an_autoregression():
    stable = popdsl.analyze(popdsl.parse(LOGISTIC)).equilibria[0]
    frequencies, phi = np.linspace(0, 0.25, 9), np.exp(-0.5 * 2)
    expected = 200 * 2 * (1 - phi**2) / (1 + phi**2 - 2 * phi * np.cos(4 * np.pi * frequencies))
    density = sampled_spectrum(stable, frequencies, 2, False)[:, 0]
    assert density == pytest.approx(expected, rel=0.02)


def test_the_survival_curve_ends_at_the_censored_share(ask):
    model = PAIR.with_values({"prey": 3, "predator": 2})
    runs = runs_of(model, replicates=400, until=5, stop_on_extinction="any")
    censored = runs[0].extinction.censored
    assert 0 < censored < 400
    end = lines(
        plot_runs(runs, ask("extinction")).axes[1], f"censored at time 5: {censored} of 400"
    )
    assert end.ravel() == pytest.approx([5, censored / 400])


def test_contours_of_a_chance_survive_an_unsorted_sweep():
    grid = Grid({"x": np.array([1.0, 0, 0.4]), "y": np.array([3.0, 1])})
    chance = Quantity("chance", grid.columns["x"], is_chance=True)
    contours = draw_contours(PAIR, grid, [chance], False).axes[0].collections[1:]
    places = [contour.get_paths()[0].vertices[:, 0].mean() for contour in contours]
    assert places == pytest.approx([0.05, 0.5, 0.95])


def test_every_column_of_a_sweep_may_be_shown(ask):
    runs = runs_of(PAIR, replicates=10, burn_in=50, sweep={"prey": [200, 100]})
    table = runs.table()
    for name in list(table)[1:]:
        assert "_" not in _quantity(runs.plan, table, _column(runs.plan, name)).label
    (axes,) = plot_runs(runs, ask(None, ("prey",))).axes
    assert lines(axes, "simulated")[1] == pytest.approx(table["stationary_mean_prey"][::-1])
    assert lines(axes, "theory")[1] == pytest.approx(150, rel=0.01)


def test_a_repeated_value_does_not_choose_the_axis(ask):
    runs = runs_of(PAIR, until=1, sweep={"prey": [1, 1, 1, 2], "predator": [1, 2, 3]})
    assert plot_runs(runs, ask()).axes[0].get_xlabel() == "predator at the start"


def test_the_orbit_diagram_shows_period_doubling(ask):
    runs = runs_of(RICKER, until=1000, burn_in=900, sweep={"r": [1.5, 2.2, 2.6]})
    rates, sizes = plot_runs(runs, ask()).axes[0].lines[0].get_data()
    assert [len(set(sizes[rates == r].round(4))) for r in (1.5, 2.2, 2.6)] == [1, 2, 4]


def test_branches_reach_the_changes_between_grid_points(ask):
    axes = plot_analyses(analyses_of(HOPF, K=np.linspace(0.3, 5, 6)), ask()).axes[1]
    stable = [line.get_xdata() for line in axes.lines if line.get_label() == "stable"]
    spans = sorted((min(xs), max(xs)) for xs in stable)
    assert np.ravel(spans) == pytest.approx([0.3, 1, 1, 3], abs=1e-4)


def test_a_branch_that_runs_to_infinity_does_not_set_the_scale(ask):
    spec = "time continuous\nparam d = 1\nspecies N = 1\nflow -> N = 5\nflow N -> = d*N"
    axes = plot_analyses(analyses_of(popdsl.parse(spec), d=np.linspace(0, 1, 5)), ask()).axes[0]
    rates, sizes = lines(axes, "stable")
    assert sizes == pytest.approx(5 / rates)
    assert axes.get_ylim()[1] < 25


def test_a_projection_shows_the_path_from_the_start(ask):
    species = (
        f"species {n} = 1 {{ growth = 1 - {n}/{k} }}" for n, k in zip("ABC", "234", strict=True)
    )
    model = popdsl.parse("\n".join(["time continuous", *species]))
    a, b = lines(plot_analyses(analyses_of(model), ask()).axes[0], "path without noise")
    assert (a[-1], b[-1]) == pytest.approx((2, 3), rel=1e-4)
    assert 2 / a - 1 == pytest.approx((3 / b - 1) / 2, abs=1e-5)  # both are exp(-t)


def test_a_passage_time_that_overflows_is_still_drawn(ask):
    sweep = analyses_of(popdsl.parse(LOGISTIC), K=[100, 10_000])
    (axes,) = plot_analyses(sweep, ask(None, ("passage_time__N",))).axes
    assert 308 < axes.lines[0].get_ydata()[1] < np.inf


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", ["png", "PDF", "svg"])
def test_text_stays_text_and_settings_stay_put(ask, suffix):
    title = "$x_{$ & <鼠>"
    before = matplotlib.rcParams["text.parse_math"]
    request = ask(None, (), True, name=f"plot.{suffix}")
    plot_analyses(analyses_of(popdsl.parse(f'model "{title}"\n{LOGISTIC}')), request)
    assert matplotlib.rcParams["text.parse_math"] == before
    assert list(request.path.parent.iterdir()) == [request.path]
    if suffix == "svg":
        assert title in ElementTree.parse(request.path).getroot().itertext()
    else:
        assert request.path.read_bytes()[1:4] == suffix.upper().encode()


@pytest.mark.parametrize(
    ("options", "kind"),
    [
        ({}, "series"),
        ({"burn_in": 5}, "histogram"),
        ({"replicates": 9, "stop_on_extinction": "any"}, "risk"),
        ({"replicates": 9, "stop_on_extinction": "all", "sweep": {"prey": [1, 2]}}, "risk"),
        ({"sweep": {"prey": [1, 2]}}, "curves"),
        ({"sweep": {"prey": range(5), "predator": [1, 2]}}, "curves"),
        ({"sweep": {"prey": range(5), "predator": [1, 1, 2, 2]}}, "curves"),
        ({"sweep": {"prey": range(5), "predator": range(5)}}, "contours"),
    ],
)
def test_the_options_choose_the_picture(ask, options, kind):
    assert kind_for_runs(ask(), make_plan(PAIR, **options)) == kind


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("a.jpg", (), ".png, .svg or .pdf"),
        ("missing/a.png", (), "cannot write"),
        ("a.png", ("phaze",), "did you mean `phase`"),
        ("a.png", ("spectrum",), "--burn-in"),
        ("a.png", ("contours",), "two swept values"),
        ("a.png", (None, ("pray",)), "did you mean `prey`"),
    ],
)
def test_a_bad_request_is_refused_before_the_run(ask, name, options, words):
    with pytest.raises(InputError, match=words):
        check_for_runs(ask(*options, name=name), make_plan(PAIR))


def test_a_request_loads_no_matplotlib():
    code = "import sys, popdsl.report.plots.request; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
