"""Every result has a display and a `plot`, which draws what `--plot` draws."""

import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure

import popdsl
from popdsl.core.sweeps import Grid
from popdsl.report.plots import fits, posterior
from popdsl.report.plots.request import KINDS_OF, PlotRequest

VOLES = """time continuous
param b = 1, d = 0.5, K = 20
species N = 10 { birth = b, death = d + (b - d)*N/K }
"""
MODEL = popdsl.parse(f'model "``` $x$"\n{VOLES}')
TIMES = np.arange(8.0)
CENSUS = {"time": TIMES, "N": 20 / (1 + np.exp(-TIMES / 2)) + 0.1 * (-1) ** TIMES}


def labels(figure):
    return [axes.get_ylabel() for axes in figure.axes]


@pytest.mark.parametrize("name", ["analyze", "extinction", "simulate"])
@pytest.mark.parametrize("sweep", [None, {"K": [15, 20]}])
def test_plot_draws_what_the_command_draws(name, sweep, cli, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "voles.pop").write_text(VOLES)
    options = {"method": "deterministic"} if name == "simulate" else {}
    flags = [f"--{key}={value}" for key, value in options.items()]
    flags += ["--sweep=K=15,20"] * bool(sweep)
    assert cli(name, "voles.pop", "--plot", "a.png", *flags).returncode == 0
    result = getattr(popdsl, name)(popdsl.load("voles.pop"), sweep=sweep, **options)
    figure = result.plot()
    shown, _ = figure._repr_png_()
    assert isinstance(figure, Figure) and figure.canvas.manager is None  # pyplot would repeat it
    assert shown[16:24] == (tmp_path / "a.png").read_bytes()[16:24]  # the width and the height
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.png", "voles.pop"]
    assert "20" in result._repr_markdown_()


def test_a_model_is_drawn_without_noise():
    line = MODEL.plot().axes[0].lines[0]
    assert line.get_ydata() == pytest.approx(20 / (1 + np.exp(-line.get_xdata() / 2)), rel=1e-6)


def test_one_point_of_a_sweep_is_drawn_alone():
    runs = popdsl.simulate(MODEL, method="deterministic", sweep={"K": [15, 30]})
    figure = pickle.loads(pickle.dumps(runs[1])).plot(show="N", log=True)
    assert figure.axes[0].lines[0].get_ydata()[-1] == pytest.approx(30)
    assert figure.axes[0].get_yscale() == "log" and "K = 30" in figure.get_suptitle()


def test_a_fit_and_its_profile():
    fit = popdsl.fit(MODEL, CENSUS, free="K", tries=1)
    shown = fit._repr_markdown_()
    assert shown.startswith("````text") and shown.endswith("\n````")  # the title cannot close it
    assert f"{fit.estimates['K'].value:.6g}" in shown and "N" in labels(fit.plot())
    profile = popdsl.fit(MODEL, CENSUS, free="K", tries=1, sweep={"b": [0.9, 1]})
    assert labels(profile.plot()) == ["log-likelihood"]
    assert "below best" in profile._repr_markdown_()


def test_completion_offers_the_pictures_that_a_fit_can_draw():
    assert {*posterior.KINDS} < {*KINDS_OF["fit"], None}
    for kind in {*KINDS_OF["fit"]} - {*posterior.KINDS}:
        grid = Grid.of(MODEL, {"b": [0.9, 1]} if kind == "profile" else None)
        fits.check_for_fits(PlotRequest(None, kind), MODEL, grid, is_state_space=True)


@pytest.mark.parametrize(("asked", "code"), [({"kind": "fase"}, "E351"), ({"show": ["M"]}, "E352")])
@pytest.mark.parametrize("make", [popdsl.analyze, popdsl.extinction])
def test_a_picture_that_cannot_be_drawn_is_refused(make, asked, code):
    with pytest.raises(popdsl.InputError, match=code):
        make(MODEL).plot(**asked)


@pytest.mark.parametrize(
    ("flags", "column", "across"),
    [
        ("simulate --method deterministic", "N", "time"),
        ("simulate --method deterministic --sweep K=15,30", "mean_N", "K"),
        ("analyze", "N", "row"),
    ],
)
def test_a_saved_file_is_drawn_from_its_columns(flags, column, across, cli, tmp_path):
    (spec := tmp_path / "voles.pop").write_text(VOLES)
    assert cli(*flags.split(), spec, "--out", tmp_path / "a.csv").returncode == 0
    saved = popdsl.read(tmp_path / "a.csv")
    [axes] = saved.plot(show=column).axes
    assert axes.get_xlabel() == across
    assert axes.lines[0].get_ydata().tolist() == saved.columns[column].tolist()
    assert column in labels(saved.plot())
    assert f"from {flags.split()[0]} on voles.pop" in saved._repr_markdown_()
    with pytest.raises(popdsl.InputError, match="repeat"):
        saved.plot("phase")
