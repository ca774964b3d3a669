"""Delays in a likelihood of steps, where an earlier size is an earlier count."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy

from popdsl.core.diagnostics import refusal
from popdsl.inference.census.census import Census
from popdsl.model.delays import pasts
from popdsl.model.expressions import substitute, symbol
from popdsl.model.model import Model
from popdsl.model.numeric import evaluate
from popdsl.model.rewriting import rewritten


class Lagged(NamedTuple):
    name: str
    steps: int

    @property
    def symbol(self) -> sympy.Symbol:
        return symbol(f"{self.name}.{self.steps}_before") if self.steps else symbol(self.name)


def with_lagged_counts(model: Model, changing: Collection[str]) -> tuple[Model, list[Lagged]]:
    """The model with a symbol for each earlier size that a step reads, and what those stand for."""
    if not model.has_delays:
        return model, []
    read, values = _read_in_a_step(model), {symbol(n): x for n, x in model.values().items()}
    histories = {each.name for each in model.populations if each.history}
    meanings = {}
    for past, origin in pasts(model):
        atom, lag = past.args
        is_read = read.has(past)
        if is_read and atom.name not in changing:
            if atom in model.draws_by_symbol:
                message = "--error process has no likelihood for a step that reads an earlier draw"
                raise refusal("E734", message, "delay a counted species or variable", origin)
            if atom.name in histories:
                message = f"--error process reads no `history`, and `{atom.name}` has no steps"
                raise refusal("E734", message, "write it as a `let` that depends on t", origin)
        steps = round(evaluate(lag, values)) if is_read and atom.name in changing else 0
        meanings[past] = Lagged(atom.name, steps)
    symbols = {past: each.symbol for past, each in meanings.items()}
    changed = replace(rewritten(model, lambda node: substitute(node, symbols)), lags=())
    return changed, sorted({each for each in meanings.values() if each.steps})


def _read_in_a_step(model: Model) -> sympy.Basic:
    """An output may look further back, and must not cost any steps."""
    formulas = [field.expression for each in model.populations for field in each.fields]
    read = model.inline(sympy.Tuple(*formulas, *(flow.rate for flow in model.flows)))
    for draw in reversed(model.draws):
        if read.has(draw.symbol):
            read += model.inline(sympy.Tuple(*draw.arguments))
    return read


def earlier_counts(census: Census, times: np.ndarray, lagged: Lagged) -> np.ndarray:
    """[row]: the count so many steps before in the same series, or NaN. No time may repeat."""
    keys = census.series * (np.ptp(times) + lagged.steps + 1) + times
    rows = np.searchsorted(keys, keys - lagged.steps)
    return np.where(keys[rows] == keys - lagged.steps, census.counts[lagged.name][rows], np.nan)
