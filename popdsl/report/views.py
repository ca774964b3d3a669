"""The display and the pictures of each kind of result, for notebooks and for `--plot` alike.

Each function imports what it needs, so that an analysis is drawn without loading Numba.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, NamedTuple

from popdsl.core.reported import reported
from popdsl.core.sweeps import Grid, Sweep
from popdsl.report.plots.request import PlotRequest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_POINTS = 200  # of a sweep whose report is displayed


class View(NamedTuple):
    """Its texts name functions in `report/`."""

    picture: str
    # `picture` and `report` take a sweep. This makes one without axes, of a single result.
    as_sweep: Callable[[Any], Any] = lambda result: result
    report: str = ""  # what the command prints
    display: str = "views:report_markdown"
    sweep_display: str = "views:report_markdown"


def markdown(result: Any) -> str:
    view = _view(result)
    return reported(view.sweep_display if isinstance(result, Sweep) else view.display, result)


def report_markdown(result: Any) -> str:
    from popdsl.report.notebook.markup import plain_markdown, preformatted

    if len(sweep := _as_sweep(result)) > _MOST_POINTS:
        return plain_markdown(repr(sweep)[1:-1]) + ". `table()` has the figures of each."
    return preformatted(reported(_view(result).report, sweep))


def run_markdown(runs: Any) -> str:
    """A table of the risk, where there is one."""
    from popdsl.report.notebook.run import risk_markdown

    return risk_markdown(runs) or report_markdown(runs)


def plot(result: Any, kind: str | None, show: str | Iterable[str] | None, log: bool) -> "Figure":
    return draw(result, PlotRequest.of(None, kind, show, log))


def draw(result: Any, request: PlotRequest) -> "Figure":
    """Checks the request, draws the picture, and writes it if the request names a file."""
    drawn = _as_sweep(result)
    spelt = request.spelt_as(drawn.model) if isinstance(drawn, Sweep) else request
    return reported(_view(result).picture, drawn, spelt)


def _view(result: Any) -> View:
    if isinstance(result, Sweep):
        result = next(each for each in result if each is not None)
    return next(_VIEWS[kind.__name__] for kind in type(result).__mro__ if kind.__name__ in _VIEWS)


def _as_sweep(result: Any) -> Any:
    return result if isinstance(result, Sweep) else _view(result).as_sweep(result)


def _alone(sweep: str, result: Any) -> Any:
    return resolve_name(f"popdsl.{sweep}")(result.model, Grid(), [result].__getitem__)


def _one_run(run: Any) -> Any:
    from popdsl.simulation.results import RunSweep

    return RunSweep(replace(run.plan, model=run.model, grid=Grid()), [run].__getitem__)


def _one_analysis(analysis: Any) -> Any:
    from popdsl.analysis.sweeps import AnalysisSweep

    return AnalysisSweep(analysis.model, Grid(), None, [analysis])


def _noise_free_run(model: Any) -> Any:
    from popdsl.analysis.simulate import simulate

    return _one_run(simulate(model, method="deterministic"))


def chain_picture(sweep: Any, request: PlotRequest) -> "Figure":
    from popdsl.report.plots.chains import plot_chains
    from popdsl.report.plots.request import check_for_chains

    first = sweep[0]
    check_for_chains(request, sweep.model, sweep.grid, first.condition or first.watched)
    return plot_chains(sweep, request, first.has_horizon)


def fit_picture(sweep: Any, request: PlotRequest) -> "Figure":
    from popdsl.report.plots.fits import check_for_fits, plot_fits

    is_state_space = any(fit.error == "observe" for fit in sweep.by_point.values())
    check_for_fits(request, sweep.model, sweep.grid, is_state_space)
    return plot_fits(sweep.model, sweep.grid, sweep.by_point, request)


def fit_report(sweep: Any) -> str:
    from popdsl.report.text.fit import fits_text

    return fits_text(sweep.grid, sweep.by_point)


def posterior_picture(sweep: Any, request: PlotRequest) -> "Figure":
    from popdsl.report.plots.posterior import KINDS, check_for_posterior, plot_posterior

    if request.kind not in KINDS:
        return fit_picture(sweep, request)
    check_for_posterior(request, sweep.model, list(sweep[0].estimates))
    return plot_posterior(sweep[0], request)


def filter_picture(sweep: Any, request: PlotRequest) -> "Figure":
    from popdsl.report.plots.filtered import check_for_filters, plot_filtered

    check_for_filters(request, sweep.model, sweep.grid, sweep[0].filter)
    return plot_filtered(sweep, request)


def forecast_picture(sweep: Any, request: PlotRequest) -> "Figure":
    from popdsl.report.plots.forecast import check_for_forecasts, plot_forecasts

    check_for_forecasts(request, sweep.plan)
    return plot_forecasts(sweep, request)


_one_fit = partial(_alone, "inference.results:FitSweep")

# By the name of a result's class, or of its nearest base. A sweep has the view of its results.
_VIEWS = {
    "Model": View("plots.runs:plot_runs", _noise_free_run, display="notebook.model:markdown"),
    "Run": View(
        "plots.runs:plot_runs",
        _one_run,
        "text.run_sweep:sweep_report",
        "views:run_markdown",
        "views:run_markdown",
    ),
    "Analysis": View(
        "plots.analyses:plot_analyses",
        _one_analysis,
        "text.analysis_sweep:sweep_text",
        "notebook.analysis:markdown",
    ),
    "Extinction": View(
        "views:chain_picture",
        partial(_alone, "analysis.extinction.results:ExtinctionSweep"),
        "text.extinction:sweep_text",
    ),
    "Fit": View("views:fit_picture", _one_fit, "views:fit_report"),
    "Posterior": View("views:posterior_picture", _one_fit, display="notebook.posterior:markdown"),
    "Filtered": View(
        "views:filter_picture",
        partial(_alone, "inference.filters.results:FilteredSweep"),
        "text.filtered:sweep_text",
        "notebook.filtered:markdown",
    ),
    "Forecast": View(
        "views:forecast_picture", _one_run, "text.forecast:sweep_text", "notebook.forecast:markdown"
    ),
    "Saved": View("plots.saved:plot_saved", display="notebook.saved:markdown"),
}
