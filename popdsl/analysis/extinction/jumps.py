"""The chain of a continuous-time model: a sparse generator, solved directly."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import sympy
from scipy import sparse
from scipy.sparse import csgraph

from popdsl.analysis.extinction.chain import (
    NEGLIGIBLE_RATE,
    Chain,
    Flaw,
    TooLarge,
    lattice,
    rate_flaws,
)
from popdsl.analysis.extinction.elimination import BandedChain, SparseChain, block_size
from popdsl.analysis.extinction.question import Question
from popdsl.analysis.extinction.transients import projected_mean, stepped_mean
from popdsl.model.numeric import evaluate_quickly
from popdsl.model.rates import rates_at
from popdsl.model.singularities import with_limits

_MOST_CANDIDATES = 4_000_000
_MOST_STATES = 600_000
_MOST_ENTRIES = 2e8  # of the factors: 1.6 GB
_MOST_OPERATIONS = 3e11
_FASTEST = 1e25  # stands for an infinite rate
_LONGEST_STEPPED = 1e8  # beyond this time an ordinary factorisation has no digits left
_LONGEST_PROJECTED = 1e6  # in lengths of the curve: a slower mode would drown the others
_MOST_FILLED_IN = 8000


def changes_of(question: Question) -> np.ndarray:
    """[channel, species]: each species' birth and death, then the flows."""
    model = question.model
    units = np.eye(len(model.states), dtype=int)
    rows: list = [
        sign * u
        for s, u in zip(model.populations, units, strict=True)
        if s.has_split
        for sign in (1, -1)
    ]
    rows += [[flow.changes.get(s.symbol, 0) for s in model.populations] for flow in model.flows]
    return np.array(rows)


class JumpChain(Chain):
    def __init__(self, question: Question, largest: np.ndarray) -> None:
        changes = changes_of(question)
        sizes, free = candidates(question, changes, question.lowest, largest)
        shape = (largest - question.lowest + 1)[free].astype(int)

        def keys(states: np.ndarray) -> np.ndarray:
            places = (states - question.lowest)[:, free].astype(int)
            return np.ravel_multi_index(tuple(places.T), shape)

        known, count = keys(sizes), len(sizes)
        self.flaws, self.exits, moves = [], {}, []
        overflow = np.zeros((len(largest), count))
        for change, rate in zip(changes, self._channel_rates(question, sizes), strict=True):
            source = np.flatnonzero(rate)
            target = sizes[source] + change
            ends = question.ends(sizes[source], target)
            lost = question.lost(sizes[source[ends]], target[ends])
            self._add_exits(lost, rate[source[ends]], source[ends], count)
            beyond = (target > largest) & ~ends[:, None]
            overflow[:, source] += beyond.T * rate[source]
            inside = ~ends & ~beyond.any(axis=1)
            arrival = np.searchsorted(known, keys(target[inside]))
            moves.append((rate[source[inside]], source[inside], arrival))
        values, sources, arrivals = map(np.concatenate, zip(*moves, strict=True))
        rates = sparse.csr_array((values, (sources, arrivals)), shape=(count, count))

        start = int(np.searchsorted(known, keys(question.start[None])[0]))
        reached = np.sort(csgraph.breadth_first_order(rates, start, return_predecessors=False))
        self.sizes, self.start = sizes[reached], int(np.searchsorted(reached, start))
        self.exits = {lost: rate[reached] for lost, rate in self.exits.items()}
        self.overflow = overflow[:, reached]
        self.flaws = [Flaw(flaw.subject, flaw.origin, flaw.states[reached]) for flaw in self.flaws]
        self._rates = rates[reached][:, reached]
        entries = len(reached) * (band := block_size(self._rates))
        if (
            len(reached) > _MOST_STATES
            or entries > _MOST_ENTRIES
            or entries * band > _MOST_OPERATIONS
        ):
            raise TooLarge

    def _channel_rates(self, question: Question, sizes: np.ndarray) -> Iterator[np.ndarray]:
        model, rates = question.model, rates_at(question.model, question.values_at(sizes))
        for species, size in zip(model.populations, sizes.T, strict=True):
            if species.has_split:
                self.flaws += rate_flaws(species, rates, size > 0)
                for field in ("birth", "death"):
                    yield size * _usable(rates[species.own(field)])
        for flow in model.flows:
            possible = np.ones(len(sizes), bool)
            for name, needed in flow.reactants:
                possible &= sizes[:, model.states.index(name)] >= needed
            rate = evaluate_quickly(with_limits(model, flow.rate), rates)
            invalid = (rate < -NEGLIGIBLE_RATE) | possible & np.isnan(rate)
            self.flaws.append(Flaw(f"the rate of the flow `{flow.label}`", flow.origin, invalid))
            yield possible * _usable(rate)

    @cached_property
    def _factors(self) -> BandedChain | SparseChain:
        quick = None if self._fills_in else SparseChain.if_accurate(self._rates, self.leak)
        return quick or BandedChain(self._rates, self.leak)

    @property
    def _fills_in(self) -> bool:
        """With three or more free species, a sparse factorisation takes gigabytes."""
        count = len(self.sizes)
        return count > _MOST_FILLED_IN and block_size(self._rates) ** 2 > 4 * count

    def _leading_to(self, states: np.ndarray) -> np.ndarray:
        if not states.any():
            return states
        marked = np.flatnonzero(states)
        steps = csgraph.dijkstra(self._rates.T, indices=marked, unweighted=True, min_only=True)
        return np.isfinite(steps)

    def _edge(self) -> np.ndarray:
        return self.overflow > 0

    def _stop(self, states: np.ndarray) -> None:
        self._rates = (sparse.diags_array(1.0 * ~states) @ self._rates).tocsr()

    def occupation(self, source: np.ndarray, sizes: np.ndarray, times: np.ndarray) -> np.ndarray:
        return self._factors.occupation(source)

    def quasi_stationary(self, guess: np.ndarray) -> np.ndarray | None:
        return self._inverse_iteration(self._factors.occupation, guess)

    def expectation(self, reward: np.ndarray, settled: np.ndarray | None) -> np.ndarray:
        return self._factors.expectation(reward)

    def risk(self, times: np.ndarray, settled: np.ndarray | None) -> np.ndarray | None:
        if times[-1] > _LONGEST_STEPPED:
            return None
        ever, to_come = self.chance_by_start(settled), None
        if len(self.sizes) > _MOST_FILLED_IN:
            occupation = self._factors.occupation
            if occupation(self.at_start).sum() < _LONGEST_PROJECTED * times[-1]:
                to_come = projected_mean(occupation, self.at_start, ever, times)
        if to_come is None and not self._fills_in:
            to_come = stepped_mean(self._generator(), self.at_start, ever, times)
        if to_come is None:
            return None
        return np.maximum.accumulate(np.clip(to_come[0] - to_come, 0, ever[self.start]))

    def _generator(self) -> sparse.csr_array:
        return self._rates - sparse.diags_array(self._rates.sum(axis=1) + self.leak)


def _usable(rate: np.ndarray) -> np.ndarray:
    return np.where(rate > 0, np.minimum(rate, _FASTEST), 0.0)


def candidates(
    question: Question, changes: np.ndarray, lowest: np.ndarray, largest: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The states within the cut-off that keep every conserved total, and the free species.

    The free species with the widest range comes first, which gives the narrowest band.
    """
    varying = np.flatnonzero(question.varies)
    order = varying[np.argsort(largest[varying], kind="stable")]
    basis, pivots = sympy.Matrix(changes[:, order]).rref()
    free = order[list(pivots)][::-1]
    if np.prod((largest - lowest + 1)[free]) > _MOST_CANDIDATES:
        raise TooLarge
    chosen = lattice([np.arange(lowest[i], largest[i] + 1) for i in free])
    sizes = np.tile(question.start, (len(chosen), 1))
    sizes[:, order] += (chosen - question.start[free]) @ np.array(basis[: len(free), :], float)[
        ::-1
    ]
    whole = (abs(sizes - np.round(sizes)) < 1e-6)[:, order].all(axis=1)
    sizes[:, order] = np.round(sizes[:, order])
    return sizes[whole & ((sizes >= lowest) & (sizes <= largest)).all(axis=1)], free
