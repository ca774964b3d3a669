"""The chain of a discrete-time model whose species do not move independently.

Flows and shared draws tie them together, so the whole kernel is held and solved directly. Its rows
are built outwards from the start, and only for the states that can be reached.
"""

from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import sympy
from scipy import sparse

from popdsl.analysis.extinction.chain import Chain, Flaw, TooLarge, fades_out, gathered
from popdsl.analysis.extinction.conditioning import Accuracy, Cases
from popdsl.analysis.extinction.elimination import occupation_times
from popdsl.analysis.extinction.flow_moves import Space
from popdsl.analysis.extinction.offspring import Offspring, distinct_rows
from popdsl.analysis.extinction.question import Question
from popdsl.analysis.extinction.steps import outer_sum

_MOST_STATES = 8000  # the kernel takes 0.5 GB
_MOST_CANDIDATES = 300_000  # without flows
_MOST_ENTRIES = 1.3e8  # of the flows' kernels, one for each value of their draws
_ENTRIES_AT_ONCE = 4e6

Rows = tuple[np.ndarray, np.ndarray, list[Flaw]]  # of the kernel, the overflow and the flaws


class MatrixChain(Chain):
    def __init__(self, question: Question, largest: np.ndarray, accuracy: Accuracy) -> None:
        step = _Step(question, largest, accuracy)
        sizes, self.exits = step.space.sizes, {}
        found = (sizes == question.start).all(axis=1)
        start, done = int(found.argmax()), np.zeros(len(sizes), bool)
        blocks, flaws = [], []
        overflow, fading = np.zeros(sizes.T.shape), np.zeros(len(sizes), bool)
        while (states := np.flatnonzero(found & ~done)[: step.states_at_once]).size:
            rows, overflow[:, states], met = step.rows(sizes[states])
            flaws.append((states, met))
            fading[states] = fades_out(rows)
            self._take_exits(question, sizes, states, rows)
            rows[rows <= accuracy.cutoff] = 0
            reached = np.flatnonzero(rows.any(axis=0))
            blocks.append((states, reached, rows[:, reached]))
            found[reached] = done[states] = True
            if found.sum() > _MOST_STATES:
                raise TooLarge
        place = found.cumsum() - 1
        self.sizes, self.start = sizes[found], int(place[start])
        self._kernel = np.zeros((len(self.sizes),) * 2)
        while blocks:
            states, reached, rows = blocks.pop()
            self._kernel[np.ix_(place[states], place[reached])] = rows
        self.exits = {lost: chance[found] for lost, chance in self.exits.items()}
        self.overflow, self._fading = overflow[:, found], fading[found]
        self.flaws = [replace(f, states=f.states[found]) for f in gathered(flaws, len(sizes))]

    def _take_exits(
        self, question: Question, sizes: np.ndarray, states: np.ndarray, rows: np.ndarray
    ) -> None:
        """The moves that bring the event about leave the rows."""
        patterns, pattern = distinct_rows(sizes[states] > 0)
        for number, present in enumerate(patterns):
            own = np.flatnonzero(pattern == number)
            ends = np.flatnonzero(question.ends(present, sizes))
            lost = question.lost(present, sizes[ends])
            for kind in np.unique(lost, axis=0):
                block = np.ix_(own, ends[(lost == kind).all(axis=1)])
                chances, rows[block] = rows[block].sum(axis=1), 0
                self._add_exits(np.tile(kind, (len(own), 1)), chances, states[own], len(sizes))

    @cached_property
    def _times(self) -> np.ndarray:
        return occupation_times(self._kernel, self.leak)

    def _backward(self, values: np.ndarray) -> np.ndarray:
        return self._kernel @ values

    def _stop(self, states: np.ndarray) -> None:
        self._kernel[states] = 0

    def occupation(self, source: np.ndarray, sizes: np.ndarray, times: np.ndarray) -> np.ndarray:
        return source @ self._times

    def quasi_stationary(self, guess: np.ndarray) -> np.ndarray | None:
        return self._inverse_iteration(lambda weights: weights @ self._times, guess)

    def expectation(self, reward: np.ndarray, settled: np.ndarray | None) -> np.ndarray:
        return self._times @ reward

    def risk(self, times: np.ndarray, settled: np.ndarray | None) -> np.ndarray | None:
        return self._step_by_step(lambda w: w @ self._kernel, self._kernel.size, times, settled)


class _Step:
    """The fields and then the flows, in each case of the shared draws; and the mixture of those."""

    def __init__(self, question: Question, largest: np.ndarray, accuracy: Accuracy) -> None:
        self._question, self._largest, model = question, largest, question.model
        self.space, self._offspring = (
            Space(question, largest),
            Offspring(question, largest, accuracy),
        )
        self._rates = self._offspring.dependence.flow_rates
        self._drawn = [
            draw.name for draw in model.draws if sympy.Tuple(*self._rates).has(draw.symbol)
        ]
        self._flow_rows: dict[tuple[float, ...], Rows] = {}
        count = len(self.space.sizes)
        if count > (_MOST_STATES if model.flows else _MOST_CANDIDATES):
            raise TooLarge
        cases, _ = self._offspring.shared_cases(question.start[None])
        if model.flows:
            self.space.require_time_for(len(self._environments(cases)[0]))
        width = len(cases) * (largest.sum() if question.has_fields else count)
        self.states_at_once = 1 + int(_ENTRIES_AT_ONCE / max(count, width))

    def rows(self, sizes: np.ndarray) -> Rows:
        cases, flaws = self._offspring.shared_cases(sizes)
        if self._question.has_fields:
            kernel, overflow, met = self._fields_then_flows(cases, len(sizes))
        else:
            places = (cases.owner, np.arange(len(cases)))
            weights = sparse.csr_array((cases.weight, places))
            kernel, overflow, met = _after(weights, self._flows(cases))
        return kernel, overflow, flaws + met

    def _flows(self, cases: Cases) -> Rows:
        sizes = np.column_stack([cases.values[name] for name in self._question.model.states])
        return self.space.flows(sizes, np.array(list(map(cases.of, self._rates)), float))

    def _environments(self, cases: Cases) -> tuple[np.ndarray, np.ndarray]:
        """The distinct values of the draws in the flows, and which of them each case has."""
        values = np.array([cases.values[name] for name in self._drawn])
        return distinct_rows(values.reshape(-1, len(cases)).T)

    def _flows_from_every_state(self, drawn: tuple[float, ...]) -> Rows:
        if drawn not in self._flow_rows:
            question, count = self._question, len(self.space.sizes)
            self.space.require_time_for(kernels := len(self._flow_rows) + 1)
            if kernels * (count**2 + 1e5) > _MOST_ENTRIES:
                raise TooLarge
            values = question.values_at(self.space.sizes)
            values |= dict(zip(self._drawn, drawn, strict=True))
            self._flow_rows[drawn] = self._flows(Cases(np.arange(count), np.ones(count), values))
        return self._flow_rows[drawn]

    def _fields_then_flows(self, cases: Cases, count: int) -> Rows:
        model, space = self._question.model, self.space
        kernel, overflow = np.zeros((count, len(space.sizes))), np.zeros((len(model.states), count))
        factors, flaws = [], list[Flaw]()
        for place in space.free:
            if model.populations[place].fields:
                chances, beyond, met = self._offspring.next_sizes(place, cases)
                overflow[place] = cases.chance(beyond)
                flaws += (replace(flaw, states=cases.chance(flaw.states)) for flaw in met)
            else:
                sizes = cases.values[model.states[place]]
                chances = 1.0 * (sizes[:, None] == np.arange(self._largest[place] + 1))
            factors.append(chances)
        environments, environment = self._environments(cases)
        for number, drawn in enumerate(environments):
            fields, chosen = np.zeros(kernel.shape), np.flatnonzero(environment == number)
            firsts = np.flatnonzero(np.diff(cases.owner[chosen], prepend=-1, append=-1))
            for own in (chosen[first:last] for first, last in pairwise(firsts)):
                table = outer_sum(cases.weight[own], [factor[own] for factor in factors])
                fields[cases.owner[own[0]]] = table[space.cells]
            if not model.flows:
                return fields, overflow, flaws
            moved, beyond, met = _after(fields, self._flows_from_every_state(tuple(drawn)))
            kernel, overflow, flaws = kernel + moved, overflow + beyond, flaws + met
        return kernel, overflow, flaws


def _after(chances: np.ndarray | sparse.csr_array, rows: Rows) -> Rows:
    """The rows, mixed with the chance of each from each state."""
    kernel, overflow, flaws = rows
    met = [replace(flaw, states=chances @ (1.0 * flaw.states)) for flaw in flaws]
    return chances @ kernel, (chances @ overflow.T).T, met
