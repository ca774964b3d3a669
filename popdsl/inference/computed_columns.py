"""Columns of a census that were computed from its other columns, and so are no new evidence."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from popdsl.inference.census.census import Census
from popdsl.model.counters import tallies
from popdsl.model.expressions import TIME, symbol
from popdsl.model.model import Model
from popdsl.model.numeric import evaluate
from popdsl.model.series import Past
from popdsl.model.written_out import can_write_out


def without_computed(census: Census, model: Model, free: Collection[str]) -> Census:
    """Leaves out an output, such as a total, in the rows where the species' counts give it."""
    outputs = [name for name in model.outputs if name in census.counts]
    if model.has_loops:
        if len(outputs) in (0, len(census.counts)) or not can_write_out(model):
            return census
        model = model.written_out(free)
    varying = {*free, *(formula.name for formula in model.followers(map(symbol, free)))}
    known: dict = {symbol(n): x for n, x in model.parameters.items() if n not in varying}
    known |= {symbol(name): census.counts[name] for name in model.states if name in census.counts}
    known[TIME] = census.times
    counts, notes = dict(census.counts), list(census.notes)
    for name in (name for name in outputs if name not in tallies(model)):
        formula = model.inline(symbol(name))
        sources = [counts[s] for s in model.states if s in counts and formula.has(symbol(s))]
        if not sources or formula.has(Past) or not formula.free_symbols <= known.keys():
            continue
        rows = np.isfinite(np.sum([counts[name], *sources], axis=0))
        if rows.sum() > 2 and np.allclose(
            counts[name][rows], evaluate(formula, known)[rows], rtol=1e-6, atol=0
        ):
            counts[name] = np.where(rows, np.nan, counts[name])
            notes.append(
                f"`{census.columns[name]}` is left out of {rows.sum()} rows, where it only repeats "
                "what the species' counts give"
            )
    counts = {name: values for name, values in counts.items() if np.isfinite(values).any()}
    return replace(
        census,
        counts=counts,
        columns={name: census.columns[name] for name in counts},
        count_lines={name: census.count_lines[name] for name in counts},
        notes=tuple(notes),
    )
