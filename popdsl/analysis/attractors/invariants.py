"""Sums of states that stay as they are: everywhere, or only from the initial values."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import sympy
from scipy import linalg

from popdsl.analysis.algebra.dynamics import Dynamics
from popdsl.model.expressions import TIME, substitute, symbol
from popdsl.model.model import Model
from popdsl.model.numeric import evaluate_quickly
from popdsl.model.parts import Definition
from popdsl.model.rewriting import rewritten

_ROUNDING = 1e-11
_MOST_COMBINED = 10  # species; of more, only neighbours in the declared order are summed
_MOST_TRIED = 40
_TRIALS = 24

Members = tuple[int, ...]


def _changes(model: Model, dynamics: Dynamics, states: np.ndarray) -> np.ndarray:
    """[source, trial, state]: what the rates, and then each repeated event, add to these states."""
    times = model.first_time + np.arange(len(states)) * (7 if model.discrete else 7.31)
    known = {symbol(name): value for name, value in model.values().items()} | {TIME: times}
    known |= dict(zip(dynamics.sizes, states.T, strict=True))
    events = [event for event in model.events if event.kind != "at"]
    changes = np.zeros((1 + len(events), *states.shape))
    for place, rate in enumerate(dynamics.expected):
        changes[0, :, place] = evaluate_quickly(rate, known) - model.discrete * states[:, place]
    for source, event in enumerate(events, 1):
        for each in event.assignments:
            if (place := model.places.get(each.symbol, -1)) >= 0:
                after = evaluate_quickly(model.inline(each.expression), known)
                changes[source, :, place] = after - states[:, place]
    return changes


def conserved_weights(model: Model, dynamics: Dynamics) -> np.ndarray:
    """[total, state]: a basis of the weighted sums that no rate or repeated event changes."""
    starts, random = abs(np.array(list(model.starts.values()))), np.random.default_rng(0)
    units = np.where(starts > 0, starts, starts.max() or 1)
    states = units * np.exp(random.normal(0, 2, (_TRIALS + 3 * len(units), len(units))))
    with np.errstate(all="ignore"):
        changes = _changes(model, dynamics, states).reshape(-1, len(units))
        changes = changes[np.isfinite(changes).all(axis=1) & changes.any(axis=1)]
        if not len(changes):
            return np.eye(len(units))
        changes /= abs(changes / units).max(axis=1, keepdims=True)
    lengths = np.where(changes.any(axis=0), abs(changes).max(axis=0), 1)
    return linalg.null_space(changes / lengths, _ROUNDING).T / lengths


def slippery_totals(model: Model, dynamics: Dynamics) -> list[Members]:
    """Sums that keep their initial value, though a slight departure from it may grow.

    Frequencies in a replicator equation are such. Rounding alone would carry a run off.
    """
    starts, random = np.array(list(model.starts.values())), np.random.default_rng(0)
    is_fed = np.isin(range(len(starts)), list(dynamics.wholes))
    typical = np.where(is_fed & (starts == 0), abs(starts).mean(), starts)
    trials = typical * np.exp(random.normal(0, 1, (_TRIALS, len(starts))))
    found: list[Members] = []
    with np.errstate(all="ignore"):
        first = _changes(model, dynamics, starts[None])[0, 0]
        for members in islice(_balanced(first[: len(model.species)]), _MOST_TRIED):
            if not (amount := starts[members].sum()) or any({*members} & {*f} for f in found):
                continue
            on = trials.copy()
            on[:, members] = amount * random.dirichlet(np.ones(len(members)), _TRIALS)
            off = on * np.where(np.isin(range(len(starts)), members), 1.001, 1)
            at, beside = (_changes(model, dynamics, each)[..., members] for each in (on, off))
            rounding = _ROUNDING * (abs(at).sum(axis=2) + model.discrete * amount)
            pushed = beside.sum(axis=2)
            if model.discrete:  # a step may also overshoot
                pushed = abs(pushed + 0.001 * amount) - 0.001 * amount
            if (abs(at.sum(axis=2)) <= rounding).all() and (pushed > 10 * rounding)[0].any():
                found.append(tuple(members))
    return found


def _balanced(changes: np.ndarray) -> Iterator[list[int]]:
    """The sets of species whose changes cancel, smallest first."""
    places = np.arange(count := len(changes))
    if count <= _MOST_COMBINED:
        sets = (np.arange(2**count)[:, None] >> places & 1).astype(bool)
    else:
        firsts, lasts = np.triu_indices(count, 1)
        sets = (places >= firsts[:, None]) & (places <= lasts[:, None])
    sets = sets[abs(sets @ changes) < 1e3 * _ROUNDING * (sets @ abs(changes))]
    return (np.flatnonzero(each).tolist() for each in sorted(sets, key=np.sum))


def with_totals_held(model: Model, totals: list[Members]) -> Model:
    """Its rates see each total scaled back to its initial value, so a departure cannot grow."""
    scaled, amounts = dict[sympy.Symbol, sympy.Expr](), list[Definition]()
    for members in totals:
        species = [model.populations[place] for place in members]
        start = sympy.Add(*(model.formulas[each.name].expression for each in species))
        amounts.append(Definition(f"total#{len(amounts)}", start, species[0].origin))
        share = amounts[-1].symbol / sympy.Add(*(each.symbol for each in species))
        scaled |= {each.symbol: each.symbol * share for each in species}
    held = rewritten(model, lambda node: substitute(node, scaled))
    return replace(held, constants=(*model.constants, *amounts), events=model.events)
