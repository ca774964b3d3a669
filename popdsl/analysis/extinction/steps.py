"""The chain of a discrete-time model, whose kernel is a product over the species.

States are grouped in cells about one standard deviation of a step wide. Only each state's
distribution for each species is stored, and a step is a small matrix product for each cell. The
chain is solved by iterative aggregation (Koury, McAllister and Stewart, SIAM J. Alg. Disc. Meth.
5:164, 1984): the small chain between cells exactly, then a few true steps. Neither subtracts.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise, product

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from popdsl.analysis.extinction.chain import (
    Chain,
    Lost,
    TooLarge,
    closure,
    fades_out,
    gathered,
    lattice,
)
from popdsl.analysis.extinction.conditioning import Accuracy
from popdsl.analysis.extinction.elimination import occupation_times
from popdsl.analysis.extinction.offspring import Offspring
from popdsl.analysis.extinction.question import Question

_MOST_STATES = 500_000
_MOST_ENTRIES = 2.5e8  # of the kernel: 2 GB
_MOST_OPERATIONS = 6e10  # in one step
_MOST_CELLS = 900
_ENTRIES_AT_ONCE = 3e6
_TOLERANCE = 1e-8


@dataclass
class _Cell:
    states: slice
    window: tuple[slice, ...]  # the part of the lattice that a step from here can reach
    factors: list[np.ndarray]  # for each species: [state, size within the window]
    coarse: list[np.ndarray]  # for each species: [state, cell]


def _rowwise_product(factors: list[np.ndarray], rows: int) -> np.ndarray:
    def pair(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return (a[:, :, None] * b[:, None, :]).reshape(rows, -1)

    return reduce(pair, factors) if factors else np.ones((rows, 1))


def outer_sum(weights: np.ndarray, factors: list[np.ndarray]) -> np.ndarray:
    """The sum over the states of their weight times the outer product of their factors."""
    total = factors[0].T @ (weights[:, None] * _rowwise_product(factors[1:], len(weights)))
    return total.reshape([factor.shape[1] for factor in factors])


class StepChain(Chain):
    smallest_chance = 1e-4

    def __init__(self, question: Question, largest: np.ndarray, accuracy: Accuracy) -> None:
        self._question, self._axes = question, np.flatnonzero(question.varies)
        ranges = [np.arange(question.lowest[i], largest[i] + 1) for i in self._axes]
        self._shape = tuple(map(len, ranges))
        count = math.prod(self._shape)
        if count > _MOST_STATES or count * sum(self._shape) > 8 * _MOST_ENTRIES:
            raise TooLarge
        self._edges = _cell_edges(ranges)
        cells = [
            np.searchsorted(e, np.arange(n), "right") - 1
            for e, n in zip(self._edges, self._shape, strict=True)
        ]
        cell_of = np.ravel_multi_index(tuple(lattice(cells).T), list(map(len, self._edges)))
        sizes = np.tile(question.start, (count, 1))
        sizes[:, self._axes] = lattice(ranges)
        ended = question.holds(sizes)
        order = np.argsort(cell_of, kind="stable")
        self._order = order[~ended[order]]  # the place in the lattice of each state
        _, self._firsts, self._cell_of = np.unique(
            cell_of[self._order], return_index=True, return_inverse=True
        )
        self._is_whole_lattice = not ended.any()
        self.sizes = sizes[self._order]
        self.start = int(np.flatnonzero((self.sizes == question.start).all(axis=1))[0])
        self.overflow = np.zeros((len(largest), len(self.sizes)))
        self._fading = np.zeros(len(self.sizes), bool)
        self._cells: list[_Cell] = []
        self._build(Offspring(question, largest, accuracy), accuracy.cutoff)
        for empty in np.unique(sizes[ended] == 0, axis=0):
            chance = self._expected(1.0 * (ended & ((sizes == 0) == empty).all(axis=1)))
            self._add_exits(question.lost(self.sizes, 1.0 * ~empty), chance)

    def _build(self, offspring: Offspring, cutoff: float) -> None:
        question, count, flaws = self._question, len(self.sizes), []
        at_zero, above_zero = np.zeros((2, len(self._axes), count))
        bounds, entries, self._operations = [*self._firsts, count], 0, 0
        while (done := len(self._cells)) < len(self._firsts):
            reach = bounds[done] + _ENTRIES_AT_ONCE / sum(self._shape)
            batch = bounds[done : max(done + 2, int(np.searchsorted(bounds, reach, "right")))]
            part, factors = slice(batch[0], batch[-1]), []
            cases, _ = offspring.shared_cases(self.sizes[part])
            for axis, i in enumerate(self._axes.tolist()):
                chances, self.overflow[i, part], found = offspring.next_sizes(i, cases)
                flaws.append((part, found))
                self._fading[part] |= fades_out(chances)
                at_zero[axis, part], above_zero[axis, part] = chances[:, 0], chances[:, 1:].sum(1)
                chances[question.is_watched_alone[i] & (self.sizes[part, i] > 0), 0] = 0
                factors.append(chances[:, int(question.lowest[i]) :])
            for first, last in pairwise(batch):
                rows = [factor[first - batch[0] : last - batch[0]] for factor in factors]
                self._cells.append(cell := self._cell(slice(first, last), rows, cutoff))
                entries += sum(factor.size for factor in cell.factors)
                widths = [factor.shape[1] for factor in cell.factors]
                # Writing out a product of factors costs as much as many multiplications.
                self._operations += (last - first) * (widths[0] + 30) * math.prod(widths[1:])
            if entries > _MOST_ENTRIES or self._operations > _MOST_OPERATIONS:
                raise TooLarge
        self.flaws, self.exits = gathered(flaws, count), self._exits(at_zero, above_zero)

    def _cell(self, states: slice, rows: list[np.ndarray], cutoff: float) -> _Cell:
        reached = [np.flatnonzero(factor.max(axis=0) > cutoff) for factor in rows]
        window = tuple(slice(r[0], r[-1] + 1) if r.size else slice(0, 1) for r in reached)
        kept = [np.where(f[:, w] > cutoff, f[:, w], 0.0) for f, w in zip(rows, window, strict=True)]
        coarse = [np.add.reduceat(f, e, axis=1) for f, e in zip(rows, self._edges, strict=True)]
        return _Cell(states, window, kept, [np.where(f > cutoff, f, 0.0) for f in coarse])

    def _exits(self, at_zero: np.ndarray, above_zero: np.ndarray) -> dict[Lost, np.ndarray]:
        """Those in which a species that is watched alone is lost."""
        question, exits = self._question, {}
        present = (self.sizes[:, self._axes] > 0).T
        counts = present | (question.start[self._axes] > 0)[:, None]  # as lost, if it ends at zero
        ends = present & question.is_watched_alone[self._axes][:, None]
        lost, spared = at_zero * counts, above_zero + at_zero * ~counts
        for kind in map(np.array, product((False, True), repeat=len(self._axes))):
            chance = np.where(kind[:, None], lost, spared).prod(axis=0) * ends[kind].any(axis=0)
            if chance.any():
                exits[tuple(self._axes[kind].tolist())] = chance
        return exits

    def _forward(self, weights: np.ndarray) -> np.ndarray:
        """Where the weights are one step later."""
        result = np.zeros(self._shape)
        for cell in self._cells:
            result[cell.window] += outer_sum(weights[cell.states], cell.factors)
        return result.ravel()[self._order]

    def _backward(self, values: np.ndarray) -> np.ndarray:
        """The expected value one step later."""
        table = np.zeros(math.prod(self._shape))
        table[self._order] = values
        return self._expected(table)

    def _expected(self, table: np.ndarray) -> np.ndarray:
        """The same, of a value at each place in the lattice."""
        result = np.empty(len(self.sizes))
        for cell in self._cells:
            first, *others = cell.factors
            reached = first @ table.reshape(self._shape)[cell.window].reshape(first.shape[1], -1)
            result[cell.states] = (reached * _rowwise_product(others, len(first))).sum(axis=1)
        return result

    def _to_cells(self, cell: _Cell, shares: np.ndarray) -> np.ndarray:
        """The chance of a step from one cell to each."""
        if self._is_whole_lattice:
            return outer_sum(shares, cell.coarse).ravel()
        reached = np.zeros(self._shape)
        reached[cell.window] = outer_sum(shares, cell.factors)
        return np.add.reduceat(reached.ravel()[self._order], self._firsts)

    def _aggregate(
        self, guess: np.ndarray, source: np.ndarray | float, solve: Callable[..., np.ndarray]
    ) -> np.ndarray | None:
        """`solve` gives each cell's weight, from the cells' occupation times and last weights."""
        change, steps, guess = math.inf, 2, guess * self._is_reached
        is_used = np.logical_or.reduceat(self._is_reached, self._firsts)
        least = 1e-300 * (self._is_reached | ~is_used[self._cell_of])
        for _ in range(int(min(200, 25 + 2e11 / self._operations))):
            totals = np.add.reduceat(guess + least, self._firsts)
            shares = (guess + least) / totals[self._cell_of]
            rates = np.array([self._to_cells(c, shares[c.states]) for c in self._cells])
            times = occupation_times(rates, np.add.reduceat(shares * self.leak, self._firsts))
            better = shares * solve(times * is_used, totals)[self._cell_of]
            for _ in range(steps):
                better = source + self._forward(better)
            earlier, change = change, self._distance(guess, better)
            guess, ratio = better, min(change / earlier, 0.99)
            if change < _TOLERANCE * (1 - ratio):
                return guess
            if ratio > 0.6 and change < 0.1 and steps * self._operations < 2e10:
                steps = min(2 * steps, 256)  # the noise of a step is small beside a cell
        return None

    def _distance(self, old: np.ndarray, new: np.ndarray) -> float:
        """Relative, both where the chain spends its time and where it ends."""
        moved = abs(new - old)
        ends = (moved @ rate / max(new @ rate, 1e-260) for rate in (self.leak, self.exit_rate))
        return max(moved.sum() / new.sum(), *ends, 1e-300)

    @cached_property
    def _is_reached(self) -> np.ndarray:
        """A `next` may skip sizes, and weight that is once put on those can linger."""
        if not any(species.stated("next") for species in self._question.model.populations):
            return np.ones(len(self.sizes), bool)
        return closure(self.at_start > 0, self._forward)

    def _stop(self, states: np.ndarray) -> None:
        for cell in self._cells:
            cell.factors[0][states[cell.states]] = cell.coarse[0][states[cell.states]] = 0

    def occupation(
        self, source: np.ndarray, sizes: np.ndarray, times: np.ndarray
    ) -> np.ndarray | None:
        guess = np.full(self._shape, times.min() if times.size else 1.0)
        guess[tuple((sizes - self._question.lowest)[:, self._axes].astype(int).T)] = times
        first = guess.ravel()[self._order]
        entering = np.add.reduceat(source, self._firsts)
        return self._aggregate(first, source, lambda times, _: entering @ times)

    def quasi_stationary(self, guess: np.ndarray) -> np.ndarray | None:
        def dominant(times: np.ndarray, weights: np.ndarray) -> np.ndarray:
            for _ in range(300):
                weights = (weights / weights.sum()) @ times
            return weights / weights.sum()

        settled = self._aggregate(guess, 0.0, dominant)
        return None if settled is None or not settled.any() else settled / settled.sum()

    def expectation(self, reward: np.ndarray, settled: np.ndarray | None) -> np.ndarray:
        """The average over `settled` is known, and what is left once it is taken out is tame."""
        weights = np.zeros(len(reward)) if settled is None else settled
        average = 0.0 if settled is None else (weights @ reward) / (weights @ self.leak)
        shape = (len(reward), len(reward))
        system = LinearOperator(shape, lambda v: v - self._backward(v) + weights @ v, dtype=float)
        rest, failed = gmres(
            system, reward - average * self.leak, rtol=1e-7, restart=150, maxiter=4
        )
        return np.maximum(rest + average, 0) * (np.nan if failed else 1)

    def risk(self, times: np.ndarray, settled: np.ndarray | None) -> np.ndarray | None:
        return self._step_by_step(self._forward, self._operations, times, settled)


def _cell_edges(ranges: list[np.ndarray]) -> list[np.ndarray]:
    """Where the cells begin along each axis: evenly in the square root of the size."""
    roots = [np.sqrt(each) for each in ranges]
    width = 0.4
    while True:
        cells = [np.ceil(root / width) for root in roots]  # zero has a cell of its own
        edges = [np.flatnonzero(np.diff(each, prepend=-1)) for each in cells]
        if math.prod(map(len, edges)) <= _MOST_CELLS:
            return edges
        width *= 1.05
