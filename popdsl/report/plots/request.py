"""What picture was asked for, and whether it can be drawn: known before anything is run."""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from popdsl.core.diagnostics import refusal, suggest
from popdsl.model.methods import watched_species

if TYPE_CHECKING:
    from popdsl.core.sweeps import Grid
    from popdsl.model.model import Model
    from popdsl.simulation.plan import Plan

FORMATS = ("png", "svg", "pdf")
SWEEP_KINDS = ("curves", "contours", "bifurcation")
RUN_KINDS = ("series", "phase", "histogram", "extinction", "spectrum", *SWEEP_KINDS)
ANALYSIS_KINDS = ("phase", "spectrum", *SWEEP_KINDS)
CHAIN_KINDS = ("overview", "distribution", "survival", "starts", "times", "curves", "contours")
MOST_LINES = 8  # values of a second swept name, or points of a sweep drawn as paths

ANALYSIS_QUANTITIES = ("size", "variance", "passage_time", "peak_period", "invasion")
ANALYSIS_SCALARS = ("growth_rate", "return_time", "period")


@dataclass(frozen=True)
class PlotRequest:
    """`--plot`, `--plot-kind`, `--show` and `--log`."""

    path: Path
    kind: str | None = None
    show: tuple[str, ...] = ()
    log: bool = False

    @property
    def format(self) -> str:
        return self.path.suffix.lower().removeprefix(".")


def check_file(request: PlotRequest) -> None:
    path = request.path
    if request.format not in FORMATS:
        message = f"cannot tell the picture's format from `{path.name}`"
        raise refusal("E350", message, "end the name with .png, .svg or .pdf")
    if not os.access(f"{path.resolve().parent}/", os.W_OK | os.X_OK) or path.is_dir():
        hint = "give the name of a file, in a folder that exists and that you may write to"
        raise refusal("E330", f"cannot write {path}", hint)


def check_for_runs(request: PlotRequest, plan: "Plan") -> None:
    from popdsl.simulation.results import sweep_columns  # the other commands must not load Numba

    check_file(request)
    kind, grid, show = kind_for_runs(request, plan), plan.grid, request.show
    _check_kind(kind, RUN_KINDS, "simulate", grid)
    if kind in ("histogram", "spectrum", "bifurcation"):
        _needs(kind, plan.burn_in is not None, "--burn-in", "add --burn-in T, to skip the approach")
    if kind == "bifurcation":
        _needs(kind, not plan.is_random, "a deterministic run", "add --method deterministic")
    if kind in ("series", "phase", "extinction"):
        hint = "sweep fewer values, or use --plot-kind curves or contours"
        _needs(kind, grid.size <= MOST_LINES, f"a sweep of at most {MOST_LINES} points", hint)
    if kind == "phase":
        pair = len(show or plan.columns[:2]) == 2 or len(show or plan.columns) == 1
        _needs(kind, pair, "one or two names", "give --show A,B")
    if kind == "extinction" and show:
        hint = "choose the species to watch with --stop-on-extinction A,B"
        raise refusal("E351", "--show does not apply to `extinction`", hint)
    names: Collection[str] = plan.columns
    if kind in ("histogram", "spectrum"):
        names = plan.model.species
    elif kind in ("curves", "contours"):
        names = [*plan.columns, *sweep_columns(plan)]
        for name in set(show) & sweep_columns(replace(plan, burn_in=0)).keys() - set(names):
            message = f"the picture `{kind}` cannot show `{name}`"
            raise refusal("E352", message, "stationary columns need --burn-in")
    _check_names(request, kind, names)


def check_for_analysis(request: PlotRequest, model: "Model", grid: "Grid") -> None:
    check_file(request)
    kind = kind_for_analysis(request, model, grid)
    _check_kind(kind, ANALYSIS_KINDS, "analyze", grid)
    names = list(model.species)
    if kind == "phase":
        _needs(kind, not _lengths(grid), "a single analysis", "leave out --sweep")
        _needs(kind, len(request.show) <= 2, "one or two names", "give --show A,B")
    if kind in ("curves", "contours"):
        names += [f"{what}_{name}" for what in ANALYSIS_QUANTITIES for name in model.species]
        names += ANALYSIS_SCALARS
    _check_names(request, kind, names)


def check_for_chains(request: PlotRequest, model: "Model", grid: "Grid", of: str) -> None:
    check_file(request)
    kind, names = kind_for_chains(request, grid), list(model.species)
    _check_kind(kind, CHAIN_KINDS, "extinction", grid)
    if kind in ("curves", "contours"):
        watched = watched_species(model, of)
        columns = ("extinct", "quasi_mean", "quasi_variance")
        names = ["mean_time", *(f"{what}_{name}" for what in columns for name in names)]
        names += [f"wins_{name}" for name in watched if len(watched) > 1]
    else:
        _needs(kind, not _lengths(grid), "a single set of values", "leave out --sweep")
        _needs(kind, len(request.show) <= 2, "one or two names", "give --show A,B")
    _check_names(request, kind, names)


def kind_for_chains(request: PlotRequest, grid: "Grid") -> str:
    if request.kind:
        return request.kind
    lengths = _lengths(grid)
    if not lengths:
        return "overview"
    return "contours" if len(lengths) > 1 and min(lengths) > 3 else "curves"


def swept(axes: Mapping[str, Collection[float]]) -> list[str]:
    """The names that take more than one value."""
    return [name for name, values in axes.items() if len(set(values)) > 1]


def kind_for_runs(request: PlotRequest, plan: "Plan") -> str:
    if request.kind:
        return request.kind
    lengths = _lengths(plan.grid)
    if len(lengths) > 1:
        return "contours" if min(lengths) > 3 else "curves"
    if lengths:
        orbits = plan.burn_in is not None and not plan.is_random
        return "bifurcation" if orbits and set(request.show) <= set(plan.columns) else "curves"
    if plan.is_random and plan.burn_in is not None:
        return "histogram" if set(request.show) <= set(plan.model.species) else "series"
    is_about_losses = plan.settings.watched and plan.replicates > 1 and not request.show
    return "extinction" if plan.is_random and is_about_losses else "series"


def kind_for_analysis(request: PlotRequest, model: "Model", grid: "Grid") -> str:
    if request.kind:
        return request.kind
    lengths = _lengths(grid)
    if len(lengths) > 1:
        return "contours" if min(lengths) > 3 else "curves"
    if lengths:
        return "bifurcation" if set(request.show) <= set(model.species) else "curves"
    return "phase"


def _lengths(grid: "Grid") -> list[int]:
    """How many different values each swept name takes, the fewest first."""
    return sorted(len(set(grid.axes[name])) for name in swept(grid.axes))


def _check_kind(kind: str, kinds: tuple[str, ...], command: str, grid: "Grid") -> None:
    if kind not in kinds:
        raise refusal("E351", f"`{command}` has no picture `{kind}`", suggest(kind, kinds))
    lengths = _lengths(grid)
    hint = "each swept value is one --sweep NAME=LO:HI:COUNT"
    if kind == "contours":
        _needs(kind, len(lengths) == 2, "exactly two swept values", hint)
    elif kind == "bifurcation":
        _needs(kind, len(lengths) == 1, "exactly one swept value", hint)
    elif kind == "curves":
        _needs(kind, len(lengths) in (1, 2), "one or two swept values", hint)
        few = len(lengths) == 1 or lengths[0] <= MOST_LINES
        _needs(kind, few, f"at most {MOST_LINES} lines", "use --plot-kind contours")
    elif kind in ("histogram", "spectrum"):
        _needs(kind, not lengths, "a single set of values", "leave out --sweep")


def _check_names(request: PlotRequest, kind: str, names: Collection[str]) -> None:
    for name in request.show:
        if name not in names:
            message = f"the picture `{kind}` cannot show `{name}`"
            raise refusal("E352", message, suggest(name, names))
    if len(set(request.show)) < len(request.show):
        raise refusal("E352", "--show repeats a name", "give each name once")


def _needs(kind: str, is_met: bool, what: str, hint: str) -> None:
    if not is_met:
        raise refusal("E351", f"the picture `{kind}` needs {what}", hint)
