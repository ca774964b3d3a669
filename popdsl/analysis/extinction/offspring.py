"""Discrete time: the distribution of one species' next size, from each of many states.

Tables are [state, size from 0 to the largest], with small relative errors far into both tails.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial, reduce

import numpy as np
from scipy import sparse

from popdsl.analysis.extinction.chain import Flaw, TooLarge, rate_flaws
from popdsl.analysis.extinction.conditioning import Accuracy, Cases, Splitting, count_chances, split
from popdsl.analysis.extinction.dependence import Arm, dependence
from popdsl.analysis.extinction.question import Question
from popdsl.model.draws import Draw
from popdsl.model.offspring import kendall_table, rounded_normal_table
from popdsl.model.parts import Species
from popdsl.model.rates import rates_at

_ENTRIES_AT_ONCE = 3e6
_MOST_MIXED = 6e8  # entries of the tables that are mixed, in one chain


class Offspring:
    def __init__(self, question: Question, largest: np.ndarray, accuracy: Accuracy) -> None:
        self._question, self._largest, self._accuracy = question, largest, accuracy
        self.dependence = dependence(question.model)
        self._mixed_entries = 0

    def shared_cases(self, sizes: np.ndarray) -> tuple[Cases, list[Flaw]]:
        """The states, split by the values of the shared draws."""
        states = Cases(np.arange(len(sizes)), np.ones(len(sizes)), self._question.values_at(sizes))
        return self._split(states, self.dependence.shared)

    def next_sizes(self, place: int, given: Cases) -> tuple[np.ndarray, np.ndarray, list[Flaw]]:
        """In each case: the table, the chance beyond it that its last size holds, and the flaws."""
        species, largest = self._question.model.populations[place], int(self._largest[place])
        cases, flaws = self._split(given.apart(), self.dependence.own[species.name])
        chances = np.zeros((len(given), largest + 1))
        with np.errstate(all="ignore"):
            if species.stated("next"):
                flaws += self._add_arms(chances, species, cases)
            else:
                flaws += self._add_per_capita(chances, species, cases)
        beyond = 1 - chances.sum(axis=1)
        # Below rounding error, the last size's own chance stands for the tail's.
        overflow = np.where(beyond > 1e-9, beyond, chances[:, -1])
        chances[:, -1] += np.where(beyond > 1e-9, beyond, 0)
        chances /= chances.sum(axis=1, keepdims=True)
        return chances, overflow, flaws

    def _split(self, cases: Cases, draws: Iterable[Splitting]) -> tuple[Cases, list[Flaw]]:
        flaws = []
        for how in draws:
            cases, invalid = split(cases, how, self._accuracy)
            flaws.append(_argument_flaw(how.draw, invalid))
        return cases, flaws

    def _add_per_capita(self, chances: np.ndarray, species: Species, cases: Cases) -> list[Flaw]:
        rates, largest = rates_at(self._question.model, cases.values), chances.shape[1] - 1
        size = rates[species.symbol]

        def own(name: str) -> np.ndarray:
            rate = rates[species.own(name)]
            return np.where((size > 0) & (rate > 0), rate, 0.0)

        if self._question.method == "normal":
            table = partial(rounded_normal_table, sizes=np.arange(largest + 1.0))
            self._mix(chances, cases, [own("mean"), own("variance")], table)
        else:
            survival = np.where(own("survival") > 1 - 1e-15, 1, own("survival"))  # rounding
            table = partial(kendall_table, largest=largest)
            self._mix(chances, cases, [size, survival, own("brood")], table)
        flaws = rate_flaws(species, rates, size > 0)
        return [replace(flaw, states=cases.chance(flaw.states)) for flaw in flaws]

    def _add_arms(self, chances: np.ndarray, species: Species, cases: Cases) -> list[Flaw]:
        flaws, is_left, largest = [], np.ones(len(cases), bool), chances.shape[1] - 1
        subject, origin = f"the next size of `{species.name}`", species.fields[0].origin
        for arm in self.dependence.arms[species.name]:
            taken = is_left & cases.of(arm.condition)
            is_left &= ~taken
            rest = cases.of(arm.rest) if arm.counts else np.maximum(cases.of(arm.rest), 0)
            whole = np.round(rest)
            is_fraction = abs(rest - whole) > 1e-9 * np.maximum(abs(whole), 1)
            flaws.append(Flaw(subject, origin, cases.chance(taken & ~np.isfinite(rest))))
            flaws.append(Flaw(subject, origin, cases.chance(taken & is_fraction), "E512"))
            columns = [np.where(np.isfinite(whole), np.minimum(whole, largest + 1), 0)]
            for draw, formulas in arm.counts.items():
                columns += (arguments := list(map(cases.of, formulas)))
                invalid = taken & ~draw.law.valid(*arguments)
                flaws.append(_argument_flaw(draw, cases.chance(invalid)))
            if taken.any():
                table = partial(_arm_table, arm, largest)
                self._mix(chances, cases[taken], [each[taken] for each in columns], table)
        return flaws

    def _mix(
        self, chances: np.ndarray, cases: Cases, columns: list, table: Callable[..., np.ndarray]
    ) -> None:
        """Adds each case's table to its state's. Cases with the same arguments share one."""
        distinct, kind = distinct_rows(np.column_stack(columns))
        if len(cases) > len(chances):
            self._mixed_entries += (len(distinct) + len(cases) // 30) * chances.shape[1]
            if self._mixed_entries > _MOST_MIXED:
                raise TooLarge
        shape = (len(chances), len(distinct))
        weights = sparse.csc_array((cases.weight, (cases.owner, kind)), shape=shape)
        step = 1 + int(_ENTRIES_AT_ONCE / chances.shape[1])
        for first in range(0, len(distinct), step):
            part = slice(first, first + step)
            chances += weights[:, part] @ table(*distinct[part].T)


def distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Also which of them each row is. NumPy's `unique` takes many times as long along an axis."""
    order = np.lexsort(rows.T) if rows.size else np.arange(len(rows))
    is_new = np.append(True, (rows[order[1:]] != rows[order[:-1]]).any(axis=1))
    kind = np.empty(len(rows), int)
    kind[order] = is_new.cumsum() - 1
    return rows[order[is_new]], kind


def _argument_flaw(draw: Draw, chances: np.ndarray) -> Flaw:
    return Flaw(f"an argument of `{draw.word}`", draw.origin, chances)


def _arm_table(arm: Arm, largest: int, rest: np.ndarray, *arguments: np.ndarray) -> np.ndarray:
    """A negative size becomes zero."""
    if not arm.counts:
        return (np.arange(largest + 1) == rest[:, None]).astype(float)
    if len(rest) * -rest.min() > 10 * _ENTRIES_AT_ONCE:
        raise TooLarge
    counts, given = np.arange(largest + 1 - min(rest.min(), 0)), iter(arguments)
    parts = (
        count_chances(draw, [next(given)[:, None] for _ in formulas], counts)
        for draw, formulas in arm.counts.items()
    )
    sums = reduce(_convolved, parts)
    if not rest.any():
        return sums
    needed = np.arange(largest + 1) - rest.astype(int)[:, None]
    table = np.take_along_axis(sums, np.maximum(needed, 0), axis=1) * (needed >= 0)
    table[:, 0] = (sums * (counts <= -rest[:, None])).sum(axis=1)
    return table


def _convolved(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Directly: a Fourier transform would lose the tails."""
    return np.array([np.convolve(a, b)[: len(a)] for a, b in zip(first, second, strict=True)])
