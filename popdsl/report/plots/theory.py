"""The equilibria and ellipses that several pictures lay over their data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from popdsl.analysis.attractors.attractor import Attractor
from popdsl.analysis.attractors.phase_plane import ellipse
from popdsl.analysis.results import Equilibrium
from popdsl.analysis.steady import is_steady
from popdsl.model.blocks import blocks
from popdsl.model.model import Model
from popdsl.model.written_out import can_write_out
from popdsl.report.plots.style import THEORY
from popdsl.report.words.attractor import cycle_name
from popdsl.report.words.phrases import rounded
from popdsl.simulation.results import Run

_MOST_ELEMENTS = 12
_FILLS = {"stable": "black", "unstable": "white"}
_ATTRACTORS = {"chaos": "chaotic attractor", "quasiperiodic": "quasiperiodic attractor"}
# Open and larger than an equilibrium's mark, so that both show where they coincide.
START: dict[str, Any] = {
    "marker": "s",
    "ls": "",
    "mfc": "none",
    "mec": "black",
    "ms": 9,
    "zorder": 6,
    "clip_on": False,
    "label": "initial values",
}


def has_theory(model: Model) -> bool:
    """Whether its equilibria are quick to find, and hold for the whole run."""
    is_large = model.has_loops and not (
        blocks(model)[-1].places.stop <= _MOST_ELEMENTS and can_write_out(model)
    )
    return not is_large and is_steady(model)


def prediction(run: Run) -> Equilibrium | None:
    """The equilibrium that a random run's stationary state should resemble."""
    is_comparable = run.seed is not None and has_theory(run.model)
    return run.stationary.theory if run.stationary and is_comparable else None


def named(stability: str) -> str:
    return "stability undefined" if stability == "undefined" else f"{stability} equilibrium"


def mark(axes: Axes, x: float, y: float, stability: str) -> None:
    """Filled if stable, open if unstable, and grey otherwise."""
    fill, label = _FILLS.get(stability, "0.65"), named(stability)
    size, order = (5.5, 5.1) if stability == "stable" else (7, 5)  # so that neither hides the other
    axes.plot(x, y, "o", mfc=fill, mec="black", ms=size, zorder=order, clip_on=False, label=label)


def draw_ellipses(axes: Axes, equilibria: Sequence[Equilibrium], pair: tuple[str, ...]) -> None:
    for equilibrium in equilibria:
        if (curve := ellipse(equilibrium, pair)) is not None:
            # As an artist it does not set the limits, which a wide one would take up.
            axes.add_artist(Line2D(*curve, **THEORY, zorder=4, label="δ-method, 95%"))


def attractor_label(attractor: Attractor) -> str:
    if attractor.period:
        return f"{cycle_name(attractor)} of period {rounded(attractor.period)}"
    return _ATTRACTORS.get(attractor.kind, "where the initial values lead")


def span(low: float, high: float, is_signed: bool) -> tuple[float, float]:
    margin = (high - low) / 4 or abs(high) / 2 or 1
    return (low - margin, high + margin) if is_signed else (0, 1.1 * high or 1)


def sizes_between(low: float, high: float, log: bool) -> np.ndarray:
    return np.geomspace(low, high, 400) if log else np.linspace(low or high * 1e-6, high, 400)
