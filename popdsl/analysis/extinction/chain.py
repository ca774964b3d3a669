"""What the chains of both kinds of time have in common."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from popdsl.core.diagnostics import Origin
from popdsl.model.parts import Species

# Every state leaks at this rate, so that no pivot is zero and no time overflows.
ENDLESS = 1e-270
NEGLIGIBLE_RATE = 1e-10  # rounding can take a rate of zero this far below it

Lost = tuple[int, ...]  # the positions of the species that are extinct
Operator = Callable[[np.ndarray], np.ndarray]  # on weights of the states


class TooLarge(Exception):
    """The chain would not fit in memory, or would take too long."""


@dataclass(frozen=True)
class Flaw:
    """The chance from each state that a part of the spec has no valid value, and counts as zero."""

    subject: str
    origin: Origin
    states: np.ndarray
    code: str = "E401"
    hint: str = "write max(0, ...) around it"


def rate_flaws(species: Species, rates: dict, present: np.ndarray) -> Iterator[Flaw]:
    for field in species.fields:
        lowest = -np.inf if field.name == "growth" else -NEGLIGIBLE_RATE
        valid = rates[species.own(field.name)] >= lowest
        yield Flaw(f"the {field.name} of `{species.name}`", field.origin, present & ~valid)


def gathered(parts: Iterable[tuple[Any, Iterable[Flaw]]], count: int) -> list[Flaw]:
    """The flaws of all the states, from those found in each part of them."""
    whole: dict[tuple, Flaw] = {}
    for states, flaws in parts:
        for flaw in (flaw for flaw in flaws if flaw.states.any()):
            key = flaw.subject, flaw.origin, flaw.code
            whole.setdefault(key, replace(flaw, states=np.zeros(count)))
            whole[key].states[states] += flaw.states
    return list(whole.values())


def fades_out(chances: np.ndarray) -> np.ndarray:
    """The rows whose lower tail ends only because floating point does."""
    return chances[np.arange(len(chances)), (chances > 0).argmax(axis=1)] < 1e-250


def closure(states: np.ndarray, step: Operator) -> np.ndarray:
    """The states, and all that any number of steps give weight to."""
    while not states.all() and ((more := states | (step(1.0 * states) > 0)) != states).any():
        states = more
    return states


def lattice(ranges: Sequence[np.ndarray]) -> np.ndarray:
    """[state, axis], with the last axis varying fastest."""
    return np.stack([mesh.ravel() for mesh in np.meshgrid(*ranges, indexing="ij")], axis=1)


class Chain(ABC):
    """The states before the event, cut off at some largest sizes.

    Rates are per unit of time; in discrete time they are chances per step.
    """

    sizes: np.ndarray  # [state, species]
    start: int
    exits: dict[Lost, np.ndarray]  # the rate of each outcome from each state
    overflow: np.ndarray  # [species, state]: the rate of moves that the cut-off holds back
    flaws: list[Flaw]
    safe: np.ndarray  # the states at which the chain ends without the event
    smallest_chance = 1e-250  # that `expectation` can tell from zero
    _fading: Any = False  # the states whose way to the event may be too unlikely for floats

    def set_aside_safe_states(self, escapes: bool) -> None:
        """Those with no way to the event; and if the sizes may escape, those at the cut-off."""
        self.safe = ~self._leading_to((self.exit_rate > 0) | self._fading)
        beyond = self.safe & self.overflow[:, self.safe].any(axis=1, keepdims=True)
        if escapes:
            beyond |= self._edge()
            self.safe |= beyond.any(axis=0)
        if self.safe.any():
            self._stop(self.safe)
            self.exits = {lost: rate * ~self.safe for lost, rate in self.exits.items()}
            # A flaw may be why a state has no way out, so only the cut-off excuses one.
            kept = ~(self._edge().any(axis=0) & escapes)
            self.flaws = [replace(flaw, states=flaw.states * kept) for flaw in self.flaws]
            self.overflow = np.where(self.safe, beyond, self.overflow)

    @property
    def exit_rate(self) -> np.ndarray:
        return sum(self.exits.values(), np.zeros(len(self.sizes)))

    @cached_property
    def leak(self) -> np.ndarray:
        return self.exit_rate + self.safe + ENDLESS

    @property
    def at_start(self) -> np.ndarray:
        return (np.arange(len(self.sizes)) == self.start).astype(float)

    def chance_by_start(self, settled: np.ndarray | None) -> np.ndarray:
        """That the event ever happens."""
        if not self.safe.any():
            return np.ones(len(self.sizes))
        return np.minimum(self.expectation(self.exit_rate, settled), 1)

    @abstractmethod
    def occupation(
        self, source: np.ndarray, sizes: np.ndarray, times: np.ndarray
    ) -> np.ndarray | None:
        """The expected time in each state, from a distribution. None if it could not be found.

        `sizes` and `times` are a guess, such as the answer of a narrower chain, or are empty.
        """

    @abstractmethod
    def quasi_stationary(self, guess: np.ndarray) -> np.ndarray | None: ...

    @abstractmethod
    def expectation(self, reward: np.ndarray, settled: np.ndarray | None) -> np.ndarray:
        """From each state, the total of a reward per unit of time. `settled` is the above."""

    @abstractmethod
    def risk(self, times: np.ndarray, settled: np.ndarray | None) -> np.ndarray | None:
        """By evenly spaced times from zero. None if that would be too slow or too inexact."""

    @abstractmethod
    def _stop(self, states: np.ndarray) -> None:
        """Removes every move out of them."""

    def _backward(self, values: np.ndarray) -> np.ndarray:
        """In discrete time, the expected value one step later."""
        raise NotImplementedError

    def _leading_to(self, states: np.ndarray) -> np.ndarray:
        return closure(states, self._backward)

    def _edge(self) -> np.ndarray:
        """[species, state]: where the moves that the cut-off holds back end."""
        return (self.sizes == self.sizes.max(axis=0)).T & self.overflow.any(axis=1, keepdims=True)

    def _add_exits(
        self, lost: np.ndarray, rates: np.ndarray, states: Any = None, count: int = 0
    ) -> None:
        """`lost` is [move, species]. By default there is one move from each state."""
        if states is None:
            states = np.arange(count := len(rates))
        kinds = lost @ (1 << np.arange(lost.shape[1], dtype=object))
        for kind in set(kinds[rates > 0]):
            chosen = np.flatnonzero(kinds == kind)
            key = tuple(np.flatnonzero(lost[chosen[0]]).tolist())
            self.exits.setdefault(key, np.zeros(count))[states[chosen]] += rates[chosen]

    def _inverse_iteration(self, occupation: Operator, guess: np.ndarray) -> np.ndarray | None:
        """The quasi-stationary distribution. It takes one round if the time to a loss is long."""
        for _ in range(int(min(3000, 60 + 3e6 / len(guess)))):
            following = occupation(guess)
            following /= following.sum()
            rates = following @ self.leak, guess @ self.leak
            if abs(following - guess).sum() < 1e-9 and math.isclose(*rates, rel_tol=1e-9):
                return following
            guess = following
        return None

    def _step_by_step(
        self, forward: Operator, operations: float, times: np.ndarray, settled: np.ndarray | None
    ) -> np.ndarray | None:
        """The risk in discrete time, with a geometric tail once the sizes have settled."""
        state, curve, exit_rate = self.at_start, [0.0], self.exit_rate
        while len(curve) <= times[-1] and (left := state.sum()) > 1e-12 * curve[-1]:
            if settled is not None and abs(state - left * settled).sum() < 1e-7:
                beyond = np.maximum(times - (len(curve) - 1), 0)
                tail = -np.expm1(beyond * math.log1p(-min(settled @ self.leak, 1 - 1e-16)))
                return np.interp(times, np.arange(len(curve)), curve) + left * tail
            if len(curve) > 300 + 2e11 / (operations + 1e7):
                return None
            curve.append(curve[-1] + state @ exit_rate)
            state = forward(state)
        return np.interp(times, np.arange(len(curve)), curve)
