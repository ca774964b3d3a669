"""Pictures of a posterior: each chain's trace, and the draws in pairs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from popdsl.core.diagnostics import refusal, suggest
from popdsl.inference.posterior.results import Posterior
from popdsl.model.model import Model
from popdsl.report.plots.request import PlotRequest, check_file
from popdsl.report.plots.style import colour, finish, is_signed, render, use_log
from popdsl.report.text.layout import axis_name
from popdsl.report.text.posterior import r_hat_text

KINDS = (None, "posterior", "traces", "pairs")
_MOST_NAMES = {"posterior": 5, "traces": 10, "pairs": 7}
_MOST_SHOWN = 12  # that may be asked for
_MOST_POINTS = 4000


def check_for_posterior(request: PlotRequest, model: Model, free: Sequence[str]) -> None:
    check_file(request)
    names, free = model.shapes.elements(*request.show), model.shapes.elements(*free)
    for name in (name for name in names if name not in free):
        message = f"this picture cannot show `{name}`, which is not free"
        raise refusal("E352", message, suggest(name, free))
    if len(names) > _MOST_SHOWN:
        message = f"this picture holds up to {_MOST_SHOWN} values, and --show names {len(names):,}"
        raise refusal("E352", message, "name fewer, or single elements of an array")


def plot_posterior(found: Posterior, request: PlotRequest) -> Figure:
    return render(lambda: _figure(found, request), request)


def _figure(found: Posterior, request: PlotRequest) -> Figure:
    kind, draws = (
        request.kind or "posterior",
        dict(zip(found.estimates, found.points.T, strict=True)),
    )
    names = found.model.shapes.elements(*request.show) or _chosen(found, _MOST_NAMES[kind])
    logs = {name for name in names if request.log and not is_signed(draws[name] - 1e-300)}
    count, has_traces, has_pairs = len(names), kind != "pairs", kind != "traces"
    widths = [2.2] * has_traces + [1.0] * count * has_pairs
    size = (max(6.4, 1.0 + 1.55 * sum(widths)), max(3.4, 1.1 + (1.5 if has_pairs else 1.1) * count))
    figure = Figure(figsize=size, layout="constrained")
    grid = figure.add_gridspec(count, len(widths), width_ratios=widths)
    for row, name in enumerate(names):
        panels: list[tuple[Axes, str | None, str | None]] = []
        if has_traces:
            _trace(axes := figure.add_subplot(grid[row, 0]), found, name, draws[name])
            panels.append((axes, None, name))
        for column, other in enumerate(names[: row + 1] if has_pairs else ()):
            axes = figure.add_subplot(grid[row, column + has_traces])
            if other == name:
                _histogram(axes, found, draws[name], name in logs)
            else:
                _scatter(axes, found, draws[other], draws[name])
            panels.append((axes, other, None if other == name else name))
        for place, (axes, across, up) in enumerate(panels):
            use_log(axes, "x" * (across in logs) + "y" * (up in logs))
            axes.tick_params(labelbottom=row == count - 1, labelleft=place == 0)
            axes.tick_params("x", labelrotation=45 * (across in logs))
            if across:
                axes.set_xlim(_span(draws[across], across in logs))
            if up:
                axes.set_ylim(_span(draws[up], up in logs))
                axes.set_ylabel(axis_name(found.model, up) * (place == 0))
            if row == count - 1:
                axes.set_xlabel(axis_name(found.model, across) if across else "draw")
    for chain in range(found.sampling.chains):
        axes.plot([], [], color=colour(chain), label=f"chain {chain}")
    note = f"{len(found.points):,} draws from the posterior"
    note += f", for {count} of {len(draws)} values" * (count < len(draws))
    note += ". The chains have not mixed" * (not found.converged)
    held = tuple(each for each in found.model.overrides if each[0] not in draws)
    return finish(figure, replace(found.model, overrides=held), note)


def _chosen(found: Posterior, most: int) -> list[str]:
    """The first ones; or the worst, if the chains have not mixed."""
    names: list[Any] = [*found.estimates]
    order = sorted(names, key=lambda name: 0 if found.converged else -found.estimates[name].r_hat)
    return [name for name in names if name in order[:most]]


def _span(values: np.ndarray, is_log: bool) -> tuple[float, float]:
    low, high = (np.log if is_log else np.asarray)([values.min(), values.max()])
    margin = 0.04 * (high - low) or 0.5
    return tuple((np.exp if is_log else np.asarray)([low - margin, high + margin]))


def _trace(axes: Axes, found: Posterior, name: str, values: np.ndarray) -> None:
    for chain in range(found.sampling.chains):
        own = values[found.chain == chain]
        shown = np.arange(0, len(own), -(-len(values) // _MOST_POINTS))
        axes.plot(shown, own[shown], color=colour(chain), linewidth=0.4, alpha=0.7)
    each = found.estimates[name]
    title = f"R-hat {r_hat_text(each.r_hat)}, {each.ess:,.0f} effective draws"
    axes.set_title(title, loc="left", fontsize=8)


def _histogram(axes: Axes, found: Posterior, values: np.ndarray, is_log: bool) -> None:
    edges = (np.geomspace if is_log else np.linspace)(*_span(values, is_log), 26)
    if not is_log and not (values % 1).any():
        step = np.ceil((np.ptp(values) + 1) / 25)
        edges = np.arange(values.min() - 0.5, values.max() + step, step)
    for chain in range(found.sampling.chains):
        heights, _ = np.histogram(values[found.chain == chain], edges)
        axes.stairs(heights, edges, color=colour(chain), linewidth=0.9)
    axes.set_yticks([])
    axes.spines.left.set_visible(False)


def _scatter(axes: Axes, found: Posterior, across: np.ndarray, up: np.ndarray) -> None:
    """Shuffled, so that no chain hides the others."""
    shown = np.random.default_rng(0).permutation(len(up))[:_MOST_POINTS]
    inks, alpha = list(map(colour, found.chain[shown])), min(0.8, 18 / np.sqrt(len(shown)))
    axes.scatter(across[shown], up[shown], 4, inks, alpha=alpha, linewidths=0, rasterized=True)
