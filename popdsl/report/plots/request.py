"""What picture was asked for, and whether it can be drawn: known before anything is run."""

import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from popdsl.core.diagnostics import refusal, suggest
from popdsl.language.watch import read_watch
from popdsl.model.blocks import array_blocks
from popdsl.model.indices import split_names
from popdsl.report.text.summaries import is_summarised

if TYPE_CHECKING:
    from popdsl.core.sweeps import Grid
    from popdsl.model.model import Model
    from popdsl.simulation.plan import Plan

FORMATS = ("png", "svg", "pdf")
SWEEP_KINDS = ("curves", "contours", "bifurcation")
ARRAY_KINDS = ("overview", "heatmap", "distribution", "grid")
LOSS_KINDS = ("risk", "extinction")
RUN_KINDS = ("series", "phase", "histogram", *LOSS_KINDS, "spectrum", *SWEEP_KINDS, *ARRAY_KINDS)
ANALYSIS_KINDS = (
    "phase",
    "spectrum",
    *SWEEP_KINDS,
    "overview",
    "distribution",
    "grid",
    "elasticities",
)
CHAIN_KINDS = (
    "overview",
    "risk",
    "distribution",
    "survival",
    "starts",
    "times",
    "curves",
    "contours",
)
KINDS_OF = {  # each command's, for the Tab key
    "simulate": RUN_KINDS,
    "analyze": ANALYSIS_KINDS,
    "extinction": CHAIN_KINDS,
    "fit": ("overview", "profile", "simulated", "posterior", "traces", "pairs"),
    "filter": ("overview", "series", "ess", "likelihood"),
    "forecast": ("fan", *RUN_KINDS),
}
MOST_LINES = 8  # values of a second swept name, or points of a sweep drawn as paths
_MOST_RISK_CURVES = 15

ANALYSIS_QUANTITIES = ("size", "variance", "passage_time", "peak_period", "invasion")
ANALYSIS_SCALARS = ("growth_rate", "return_time", "period")


@dataclass(frozen=True)
class PlotRequest:
    """`--plot`, `--plot-kind`, `--show` and `--log`. A result's `plot` asks for no file."""

    path: Path | None
    kind: str | None = None
    show: tuple[str, ...] = ()
    log: bool = False

    @classmethod
    def of(
        cls, path: Path | None, kind: str | None, show: str | Iterable[str] | None, log: bool
    ) -> "PlotRequest":
        """Each text in `show` may hold several names, with commas between."""
        texts = [show] if isinstance(show, str) else show or ()
        names = (name.strip() for text in texts for name in split_names(str(text)))
        return cls(path, kind, tuple(filter(None, names)), log)

    def spelt_as(self, model: "Model") -> "PlotRequest":
        return replace(self, show=tuple(map(model.spelt, self.show)))

    @property
    def format(self) -> str:
        return self.path.suffix.lower().removeprefix(".") if self.path else ""


def check_file(request: PlotRequest) -> None:
    if (path := request.path) is None:
        return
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
        hint = "add --method deterministic" + ", and leave out --sample" * bool(plan.sample)
        _needs(kind, not plan.paths_differ, "a deterministic run", hint)
    if kind in ("series", "phase", *LOSS_KINDS):
        most = _MOST_RISK_CURVES if kind == "risk" else MOST_LINES
        hint = "sweep fewer values, or use --plot-kind curves or contours"
        _needs(kind, grid.size <= most, f"a sweep of at most {most} points", hint)
    if kind == "phase":
        pair = len(show or plan.columns[:2]) == 2 or len(show or plan.columns) == 1
        _needs(kind, pair, "one or two names", "give --show A,B")
    if kind in LOSS_KINDS and not plan.watch:
        has_species = not all(each.is_variable for each in plan.model.populations)
        _needs(kind, has_species, "a species", "a variable is never extinct; choose `series`")
    if kind in LOSS_KINDS and show:
        hint = "choose what to watch with --stop-on-extinction"
        raise refusal("E351", f"--show does not apply to `{kind}`", hint)
    names: Collection[str] = [*array_blocks(plan.model, with_outputs=True), *plan.columns]
    if kind in ARRAY_KINDS:
        names = _arrays_for(kind, plan.model, grid, show, with_outputs=True)
    elif kind in ("histogram", "spectrum"):
        names = plan.model.states
    elif kind in ("curves", "contours") and not set(show) <= set(names):
        names = [*names, *sweep_columns(plan)]
        for name in set(show) - set(names):
            if name in sweep_columns(replace(plan, burn_in=0)):
                message = f"the picture `{kind}` cannot show `{name}`"
                raise refusal("E352", message, "stationary columns need --burn-in")
    check_names(request, kind, names)


def check_for_analysis(request: PlotRequest, model: "Model", grid: "Grid") -> None:
    check_file(request)
    kind = kind_for_analysis(request, model, grid)
    _check_kind(kind, ANALYSIS_KINDS, "analyze", grid)
    names = [*array_blocks(model), *model.states] if kind in SWEEP_KINDS else list(model.states)
    if kind in ARRAY_KINDS:
        names = _arrays_for(kind, model, grid, request.show, with_outputs=False)
    if kind == "elasticities":
        _needs(kind, not _lengths(grid), "a single analysis", "leave out --sweep")
        _needs(kind, not request.show, "the whole matrix", "leave out --show")
    if kind == "phase":
        _needs(kind, not _lengths(grid), "a single analysis", "leave out --sweep")
        _needs(kind, len(request.show) <= 2, "one or two names", "give --show A,B")
    if kind in ("curves", "contours"):
        names += [f"{what}_{name}" for what in ANALYSIS_QUANTITIES for name in model.states]
        names += ANALYSIS_SCALARS
    check_names(request, kind, names)


def check_for_chains(
    request: PlotRequest, model: "Model", grid: "Grid", of: str | Iterable[str] | None
) -> str:
    """Returns the kind."""
    check_file(request)
    kind, names = kind_for_chains(request, grid), list(model.states)
    _check_kind(kind, CHAIN_KINDS, "extinction", grid)
    if kind in ("curves", "contours"):
        watch = None if of is None else read_watch(model, of, "--of")
        rivals = model.species if watch is None else () if watch.text else watch.species
        columns = ("extinct", "quasi_mean", "quasi_variance")
        names = ["mean_time", "probability", *(f"{what}_{n}" for what in columns for n in names)]
        names += [f"wins_{name}" for name in rivals if len(rivals) > 1]
    elif kind == "risk" or (kind == "overview" and len(_lengths(grid)) == 1):
        hint = "sweep fewer values, or use --plot-kind curves or contours"
        _needs(kind, grid.size <= MOST_LINES, f"a sweep of at most {MOST_LINES} points", hint)
        names = []
    else:
        _needs(kind, not _lengths(grid), "a single set of values", "leave out --sweep")
        _needs(kind, len(request.show) <= 2, "one or two names", "give --show A,B")
    check_names(request, kind, names)
    return kind


def _arrays_for(
    kind: str, model: "Model", grid: "Grid", show: tuple[str, ...], with_outputs: bool
) -> list[str]:
    """Those that the picture can show."""
    _needs(kind, not _lengths(grid), "a single set of values", "leave out --sweep")
    found = array_blocks(model, with_outputs and bool(show)).values()
    names = [block.name for block in found if len(block.indices) > (kind == "grid")]
    what = f"a species with {'two indices' if kind == 'grid' else 'an index'}"
    _needs(kind, bool(names), what, "choose another --plot-kind, or leave it out")
    return names


def _are_arrays(model: "Model", show: tuple[str, ...], with_outputs: bool) -> bool:
    """Whether only whole arrays are asked for; or nothing, and the species have some."""
    if show:
        return set(show) <= array_blocks(model, with_outputs).keys()
    return bool(array_blocks(model))


def kind_for_chains(request: PlotRequest, grid: "Grid") -> str:
    if request.kind:
        return request.kind
    lengths = _lengths(grid)
    if not lengths:
        return "overview"
    if grid.size <= MOST_LINES and not request.show:
        return "overview" if len(lengths) == 1 else "risk"
    return "contours" if len(lengths) > 1 and min(lengths) > 3 else "curves"


def swept(axes: Mapping[str, Collection[float]]) -> list[str]:
    """The names that take more than one value."""
    return [name for name, values in axes.items() if len(set(values)) > 1]


def kind_for_runs(request: PlotRequest, plan: "Plan") -> str:
    if request.kind:
        return request.kind
    lengths = _lengths(plan.grid)
    is_about_risk = plan.watch and plan.paths_differ and plan.replicates > 1 and not request.show
    if is_about_risk and plan.burn_in is None and plan.grid.size <= _MOST_RISK_CURVES:
        return "risk"
    if len(lengths) > 1:
        return "contours" if min(lengths) > 3 else "curves"
    if lengths:
        orbits = plan.burn_in is not None and not plan.paths_differ
        sizes = {*plan.columns, *array_blocks(plan.model, with_outputs=True)}
        return "bifurcation" if orbits and set(request.show) <= sizes else "curves"
    by_array = _are_arrays(plan.model, request.show, with_outputs=True)
    if plan.paths_differ and plan.burn_in is not None:
        if by_array and (request.show or is_summarised(plan.model)):
            return "overview"
        return "histogram" if set(request.show) <= set(plan.model.states) else "series"
    return "overview" if by_array else "series"


def kind_for_analysis(request: PlotRequest, model: "Model", grid: "Grid") -> str:
    if request.kind:
        return request.kind
    lengths = _lengths(grid)
    if len(lengths) > 1:
        return "contours" if min(lengths) > 3 else "curves"
    if lengths:
        sizes = {*model.states, *array_blocks(model)}
        return "bifurcation" if set(request.show) <= sizes else "curves"
    return "overview" if _are_arrays(model, request.show, with_outputs=False) else "phase"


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


def check_names(request: PlotRequest, kind: str, names: Collection[str]) -> None:
    for name in request.show:
        if name not in names:
            message = f"the picture `{kind}` cannot show `{name}`"
            raise refusal("E352", message, suggest(name, islice(names, 2000)))
    if len(set(request.show)) < len(request.show):
        raise refusal("E352", "--show repeats a name", "give each name once")


def _needs(kind: str, is_met: bool, what: str, hint: str) -> None:
    if not is_met:
        raise refusal("E351", f"the picture `{kind}` needs {what}", hint)
