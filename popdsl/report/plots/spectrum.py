"""The correlogram and the spectrum of each species."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from popdsl.analysis.linear.aliasing import sampled_spectrum
from popdsl.analysis.results import Analysis, Equilibrium, not_absent
from popdsl.core.diagnostics import refusal
from popdsl.model.model import Model
from popdsl.report.plots.histogram import describe_stationary, draw_no_survivors
from popdsl.report.plots.request import PlotRequest
from popdsl.report.plots.style import THEORY, colour, finish, use_log
from popdsl.report.plots.theory import prediction
from popdsl.report.plots.ticks import plain
from popdsl.report.text.summaries import states_word
from popdsl.simulation.results import RunSweep
from popdsl.simulation.summaries.stationary import Stationary

_MOST_ROWS = 6


def draw_run_spectrum(runs: RunSweep, request: PlotRequest) -> Figure:
    run = runs[0]
    if (stationary := run.stationary) is None:
        return draw_no_survivors(run)
    theory = prediction(run)
    if theory and theory.covariance is None:
        theory = None
    lags, highest = stationary.lags, 0.5 / run.plan.every
    if theory:
        lags = lags[lags <= max(_longest_lag(theory, run.model.discrete), 20 * run.plan.every)]
    sources = {"simulated": stationary, "δ-method": theory}
    figure, note = _draw(run.model, request, sources, lags, highest)
    return finish(figure, run.model, describe_stationary(run, stationary) + note)


def draw_analysis_spectrum(analysis: Analysis, request: PlotRequest) -> Figure:
    theory = next(
        (e for e in analysis.equilibria if e.covariance is not None and not_absent(e)), None
    )
    if theory is None:
        hint = "it needs `birth` or `death`, and species that are stable among themselves"
        raise refusal("E502", "no equilibrium has a spectrum to draw", hint)
    discrete = analysis.model.discrete
    longest = _longest_lag(theory, discrete)
    lags = np.linspace(0, max(longest, 10 * discrete), 401)
    lags, highest = (np.unique(lags.round()), 0.5) if discrete else (lags, 50 / longest)
    figure, note = _draw(analysis.model, request, {"δ-method": theory}, lags, highest)
    where = ", ".join(f"{name} = {theory.state[name]:.4g}" for name in not_absent(theory)[:5])
    return finish(
        figure, analysis.model, f"around {where}{', …' * (len(not_absent(theory)) > 5)}{note}"
    )


def _longest_lag(theory: Equilibrium, discrete: bool) -> float:
    """A lag by which the correlations have died away."""
    lags = np.unique(np.geomspace(1e-3, 1e7, 400).round(0 if discrete else 6))
    alive = (abs(theory.autocorrelation(lags)) > 0.01).any(axis=1)
    return 1.2 * float(lags[alive].max(initial=lags[1]))


def _draw(
    model: Model,
    request: PlotRequest,
    sources: dict[str, Stationary | Equilibrium | None],
    lags: np.ndarray,
    highest: float,
) -> tuple[Figure, str]:
    species = model.states
    names = request.show or species[:_MOST_ROWS]
    places = [species.index(name) for name in names]
    figure = Figure(figsize=(6.8, 1.6 + 1.5 * len(names)), layout="constrained")
    rows = figure.subplots(len(names), 2, sharex="col", squeeze=False)
    drawn = {label: source for label, source in sources.items() if source}
    frequencies = np.linspace(0, highest, 2001)
    if not request.log:
        densities = next(iter(drawn.values())).spectrum(frequencies)[:, places]
        visible = frequencies[(densities > 0.01 * densities.max(axis=0)).any(axis=1)]
        frequencies = np.linspace(0, min(highest, 1.1 * visible.max(initial=0)) or highest, 401)
    for label, source in drawn.items():
        is_theory = isinstance(source, Equilibrium)
        correlations = (
            source.autocorrelation(lags)
            if isinstance(source, Equilibrium)
            else source.autocorrelation[: len(lags)]
        )
        style = THEORY if is_theory else {"color": colour(0)}
        if isinstance(source, Equilibrium) and len(drawn) > 1:
            density = sampled_spectrum(
                source, frequencies, round(0.5 / highest, 12), model.discrete
            )
        else:
            density = source.spectrum(frequencies)
        for (left, right), place in zip(rows, places, strict=True):
            left.plot(lags, correlations[:, place], **style, label=label)
            right.plot(frequencies, density[:, place], **style)
    for (left, right), name in zip(rows, names, strict=True):
        left.axhline(0, color="0.7", lw=0.7, zorder=0)
        left.set(ylabel=f"{name}\nautocorrelation", xlim=(0, lags[-1] or 1))
        right.set(ylabel="spectral density", xlim=(0, frequencies[-1]))
        _name_peaks(right, {label: (s.peak_period or {}).get(name) for label, s in drawn.items()})
        if request.log:
            use_log(right)
        else:
            right.set_ylim(bottom=0)
    rows[-1, 0].set_xlabel("lag (time)")
    rows[-1, 1].set_xlabel("frequency (cycles per unit time)")
    is_cut = not request.show and len(names) < len(species)
    return figure, f"; the first {len(names)} of {len(species)} {states_word(model)}" * is_cut


def _name_peaks(axes: Axes, periods: dict[str, float | None]) -> None:
    simulated, theory = periods.get("simulated"), periods.get("δ-method")
    if not (simulated or theory):
        return
    title = f"peak period {_rounded(theory, 3)}"
    if "simulated" in periods:  # a peak in a sample is broad, and good to two figures at best
        title = f"peak period ≈ {_rounded(simulated, 2)}" if simulated else "no peak"
        title += f" (δ-method: {_rounded(theory, 3)})" * ("δ-method" in periods)
    axes.set_title(title, fontsize=8, loc="right")


def _rounded(period: float | None, digits: int) -> str:
    return plain(float(f"{period:.{digits}g}")) if period else "none"
