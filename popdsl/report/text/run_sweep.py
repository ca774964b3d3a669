"""A sweep of runs as a few narrow tables for the terminal."""

from collections.abc import Iterator

import numpy as np

from popdsl.model.blocks import Block
from popdsl.report.text.layout import axis_name, number, page, paragraph, table
from popdsl.report.text.run import heading, run_report
from popdsl.report.text.run_risk import is_ensemble, sweep_risk
from popdsl.report.text.summaries import (
    ADDITIVE,
    is_summarised,
    label,
    shown,
    states_word,
    table_columns,
    variance_of,
)
from popdsl.report.words.risk import first_event, is_grouped, population_name
from popdsl.simulation.results import RunSweep

_MOST_SPECIES = 6

Cells = dict[str, list[str]]  # a column under each title


def sweep_report(runs: RunSweep) -> str:
    if not runs.axes:
        return run_report(runs[0])
    first = [heading(runs[0]), risk.lines() if (risk := sweep_risk(runs)) else []]
    return page([*first, *_ends(runs), *_losses(runs), *_stationary(runs)])


def _ends(runs: RunSweep) -> Iterator[list[str]]:
    # Stopped replicates would be mixed with running ones, and a stationary mean says more.
    if runs.plan.watch or runs.plan.burn_in is not None:
        return
    title = f"{'Values' if runs.model.variables else 'Sizes'} at t = {number(runs.times[-1])}"
    error, digits = "", 5
    if is_ensemble(runs[0]):
        title, error, digits = f"{title}: mean ± sd over the replicates", "sd", 4
    found = table_columns(runs.model)
    cells = {label(block): _cells(runs, "mean", block, error, digits) for block in found}
    title += "; for a total, the mean" * (bool(error) and any(block.indices for block in found))
    yield _section(runs, title, cells)


def _losses(runs: RunSweep) -> Iterator[list[str]]:
    plan = runs.plan
    if plan.watch and plan.watch.text:
        yield from _times_to_condition(runs)
        return
    if not runs[0].species:
        return
    is_short = is_summarised(runs.model)
    found = [block for block in shown(runs.model) if is_short or not block.indices]
    names = [block for block in found if _values(runs, "extinct", block).any()]
    censored = _values(runs, "censored")
    if not names and (censored == plan.replicates).all():
        yield ["No species went extinct."]
        return
    if not plan.watch and (is_grouped(runs[0]) or is_grouped(runs[-1])):
        yield _populations(runs)
        return
    whose = first_event(plan).removeprefix("the first extinction")
    if not is_ensemble(runs[0]):
        lost = [(block, _values(runs, "extinct", block)) for block in names]
        who = [
            ", ".join(f"{n[i]:,.0f} of " * bool(b.indices) + b.name for b, n in lost if n[i])
            or "none"
            for i in range(len(runs))
        ]
        who = [text if len(text) < 50 else f"{text.count(',') + 1} species" for text in who]
        cells = {
            "extinct at the end": who,
            f"first extinction{whose} at": _cells(runs, "time_to_loss"),
        }
        yield _section(runs, "Extinctions", cells)
        return
    cells = {
        "elements of " * bool(b.indices) + f"{b.name} extinct": _cells(runs, "extinct", b, digits=4)
        for b in names
    }
    cells["mean time"] = _cells(runs, "time_to_loss", error="time_to_loss_se")
    if censored.any():
        cells["no extinction"] = [f"{count:,}" for count in censored]
    yield _section(runs, "Extinctions", cells)
    yield paragraph(
        "Under each species is the share of replicates that end without it"
        + ", and under an array the mean number of its elements that are extinct" * is_short
        + f". The mean time, ± its standard error, is to the first extinction{whose}."
        + " It leaves out the replicates counted under `no extinction`, and so is too low where "
        "there are any; raise --until." * bool(censored.any()),
        2,
    )


def _times_to_condition(runs: RunSweep) -> Iterator[list[str]]:
    what, censored = first_event(runs.plan), _values(runs, "censored")
    if (censored == runs.plan.replicates).all():
        yield paragraph(f"No run came to {what}.")
    elif not is_ensemble(runs[0]):
        yield _section(runs, f"Time to {what}", {"time": _cells(runs, "time_to_loss")})
    else:
        cells = {"mean time": _cells(runs, "time_to_loss", error="time_to_loss_se")}
        cells |= {"not by the end": [f"{count:,}" for count in censored]} if censored.any() else {}
        yield _section(runs, f"Time to {what}, ± its standard error, where it came", cells)


def _populations(runs: RunSweep) -> list[str]:
    """A sweep may join or part populations, so one that a point lacks has a dash."""
    cells: Cells = {}
    for run in runs:
        for each in run.extinction.populations or () if run.extinction.final_risk else ():
            if each.probability and len(cells) < _MOST_SPECIES:
                cells[population_name(run, each.species)[:48]] = []
    if not cells:
        return ["No population is gone for good."]
    for run in runs:
        found = {population_name(run, p.species)[:48]: p for p in run.extinction.populations or ()}
        for name, column in cells.items():
            column.append(number(found[name].probability if name in found else None, 4))
    title = "Share of replicates in which each population is gone for good by the end"
    if not is_ensemble(runs[0]):
        title, words = "Populations at the end", {"0": "not gone", "1": "gone", "-": "-"}
        cells = {name: [words[cell] for cell in column] for name, column in cells.items()}
    elif len(cells) == 1 and all(len(run.extinction.populations or ()) == 1 for run in runs):
        return []  # that is the risk
    return _section(runs, title, cells)


def _stationary(runs: RunSweep) -> Iterator[list[str]]:
    if (burn_in := runs.plan.burn_in) is None:
        return
    if not (kept := _values(runs, "stationary_replicates")).any():
        yield ["There are no stationary statistics: every replicate lost a species."]
        return
    species = [b for b in shown(runs.model) if is_summarised(runs.model) or not b.indices]
    for name in species[:_MOST_SPECIES]:
        cells = {
            "mean": _cells(runs, "stationary_mean", name, "stationary_mean_se"),
            "equilibrium": _cells(runs, "theory_mean", name),
            "variance": _cells(runs, "stationary_variance", name, "stationary_variance_se", 4),
            "δ-method": _cells(runs, "theory_variance", name, digits=4),
            "skewness": _cells(runs, "skewness", name, digits=2),
            "peak period": _cells(runs, "peak_period", name, digits=3),
        }
        if name.indices:
            cells |= _total_variances(runs, name)
        if runs[0].seed is None:  # there is no noise to compare, or to be skewed
            del cells["δ-method"], cells["skewness"]
        yield _section(
            runs, f"Stationary state of {label(name)}, from t = {number(burn_in)}", cells
        )
    has_scalars = any(not block.indices for block in species)
    notes = ["± gives the standard error."] * (runs[0].seed is not None and has_scalars)
    if (kept < runs.plan.replicates).any():
        notes.append("Only the replicates that lost no species count")
        fewest = f"as few as {kept[kept > 0].min():,} of {runs.plan.replicates:,} at a point"
        notes[-1] += f": {fewest}." if (kept[kept > 0] < runs.plan.replicates).any() else "."
    notes.append("A dash marks what is undefined.")
    if len(species) > _MOST_SPECIES:
        count = f"{len(species)} {states_word(runs.model)}"
        notes.append(f"These are the first {_MOST_SPECIES} of {count}.")
    yield paragraph(" ".join([*notes, "`--out` and `--json` give more, such as the kurtosis."]), 2)


def _total_variances(runs: RunSweep, block: Block) -> Cells:
    cells: Cells = {"variance": [], "δ-method": []}
    for run in runs:
        sources = (run.stationary, run.stationary and run.stationary.theory)
        for column, source in zip(cells.values(), sources, strict=True):
            spread = source.covariance if source else None
            column.append(number(None if spread is None else variance_of(block, spread), 4))
    return cells


def _section(runs: RunSweep, title: str, cells: Cells) -> list[str]:
    cells = {name: column for name, column in cells.items() if set(column) != {"-"}}
    keys = [axis_name(runs.model, name) for name in runs.axes]
    swept = [[number(value) for value in column] for column in runs.grid.columns.values()]
    rows = list(zip(*swept, *cells.values(), strict=True))
    return [*paragraph(title), *table([*keys, *cells], rows, keys=len(keys))]


def _values(runs: RunSweep, figure: str, of: Block | None = None) -> np.ndarray:
    """Of an array, only the figures that add up over its elements are known."""
    if figure not in runs.stacked or (of and of.indices and figure not in ADDITIVE):
        return np.full(len(runs), np.nan)
    return of.total(runs.stacked[figure]) if of else runs.stacked[figure]


def _cells(
    runs: RunSweep, figure: str, of: Block | None = None, error: str = "", digits: int = 5
) -> list[str]:
    """A figure at each point, ± another if that is known."""
    texts = [number(value, digits) for value in _values(runs, figure, of)]
    places = digits if error == "sd" else 2
    errors = [f" ± {number(e, places)}" if e >= 0 else "" for e in _values(runs, error, of)]
    width = max(map(len, errors))
    return [text + e.ljust(width) for text, e in zip(texts, errors, strict=True)]
