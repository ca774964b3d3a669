"""A sweep of runs as a few narrow tables for the terminal."""

from collections.abc import Iterator

import numpy as np

from popdsl.report.text.layout import axis_name, number, page, paragraph, table
from popdsl.report.text.run import heading, is_ensemble, run_report
from popdsl.simulation.results import RunSweep, column_name

_MOST_SPECIES = 6

Cells = dict[str, list[str]]  # a column under each title


def sweep_report(runs: RunSweep) -> str:
    if not runs.axes:
        return run_report(runs[0])
    return page([heading(runs[0]), *_ends(runs), *_losses(runs), *_stationary(runs)])


def _ends(runs: RunSweep) -> Iterator[list[str]]:
    # Stopped replicates would be mixed with running ones, and a stationary mean says more.
    if runs.plan.settings.watched or runs.plan.burn_in is not None:
        return
    title = f"Sizes at t = {number(runs.times[-1])}"
    error, digits = "", 5
    if is_ensemble(runs[0]):
        title, error, digits = f"{title}: mean ± sd over the replicates", "sd", 4
    cells = {name: _cells(runs, "mean", name, error, digits) for name in runs.columns}
    yield _section(runs, title, cells)


def _losses(runs: RunSweep) -> Iterator[list[str]]:
    plan = runs.plan
    names = [name for name in runs.model.species if _values(runs, "extinct", name).any()]
    censored = _values(runs, "censored")
    if not names and (censored == plan.replicates).all():
        yield ["No species was lost."]
        return
    watched = plan.settings.watched
    whose = f" of {' or '.join(watched)}" if watched and watched != runs.model.species else ""
    if not is_ensemble(runs[0]):
        lost = {name: _values(runs, "extinct", name) for name in names}
        who = [", ".join(n for n in names if lost[n][i]) or "none" for i in range(len(runs))]
        who = [text if len(text) < 50 else f"{text.count(',') + 1} species" for text in who]
        cells = {"extinct at the end": who, f"first loss{whose} at": _cells(runs, "time_to_loss")}
        yield _section(runs, "Losses", cells)
        return
    cells = {f"{name} lost": _cells(runs, "extinct", name, digits=4) for name in names}
    cells["mean time"] = _cells(runs, "time_to_loss", error="time_to_loss_se")
    if censored.any():
        cells["no loss"] = [f"{count:,}" for count in censored]
    yield _section(runs, "Losses", cells)
    yield paragraph(
        "Under each species is the share of replicates that end without it. The mean "
        f"time, ± its standard error, is to the first loss{whose}."
        + " It leaves out the replicates counted under `no loss`, and so is too low where there "
        "are any; raise --until." * bool(censored.any()),
        2,
    )


def _stationary(runs: RunSweep) -> Iterator[list[str]]:
    if (burn_in := runs.plan.burn_in) is None:
        return
    if not (kept := _values(runs, "stationary_replicates")).any():
        yield ["There are no stationary statistics: every replicate lost a species."]
        return
    species = runs.model.species
    for name in species[:_MOST_SPECIES]:
        cells = {
            "mean": _cells(runs, "stationary_mean", name, "stationary_mean_se"),
            "equilibrium": _cells(runs, "theory_mean", name),
            "variance": _cells(runs, "stationary_variance", name, "stationary_variance_se", 4),
            "δ-method": _cells(runs, "theory_variance", name, digits=4),
            "skewness": _cells(runs, "skewness", name, digits=2),
            "peak period": _cells(runs, "peak_period", name, digits=3),
        }
        if runs[0].seed is None:  # there is no noise to compare, or to be skewed
            del cells["δ-method"], cells["skewness"]
        yield _section(runs, f"Stationary state of {name}, from t = {number(burn_in)}", cells)
    notes = ["± gives the standard error."] * (runs[0].seed is not None)
    if (kept < runs.plan.replicates).any():
        notes.append("Only the replicates that lost no species count")
        fewest = f"as few as {kept[kept > 0].min():,} of {runs.plan.replicates:,} at a point"
        notes[-1] += f": {fewest}." if (kept[kept > 0] < runs.plan.replicates).any() else "."
    notes.append("A dash marks what is undefined.")
    if len(species) > _MOST_SPECIES:
        notes.append(f"These are the first {_MOST_SPECIES} of {len(species)} species.")
    yield paragraph(" ".join([*notes, "`--out` and `--json` give more, such as the kurtosis."]), 2)


def _section(runs: RunSweep, title: str, cells: Cells) -> list[str]:
    cells = {name: column for name, column in cells.items() if set(column) != {"-"}}
    keys = [axis_name(runs.model, name) for name in runs.axes]
    swept = [[number(value) for value in column] for column in runs.grid.columns.values()]
    rows = list(zip(*swept, *cells.values(), strict=True))
    return [*paragraph(title), *table([*keys, *cells], rows, keys=len(keys))]


def _values(runs: RunSweep, figure: str, of: str = "") -> np.ndarray:
    return runs.figures.get(column_name(figure, of), np.full(len(runs), np.nan))


def _cells(
    runs: RunSweep, figure: str, of: str = "", error: str = "", digits: int = 5
) -> list[str]:
    """A figure at each point, ± another if that is known."""
    texts = [number(value, digits) for value in _values(runs, figure, of)]
    places = digits if error == "sd" else 2
    errors = [f" ± {number(e, places)}" if e >= 0 else "" for e in _values(runs, error, of)]
    width = max(map(len, errors))
    return [text + e.ljust(width) for text, e in zip(texts, errors, strict=True)]
