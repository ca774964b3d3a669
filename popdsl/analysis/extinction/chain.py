"""The question put to the solver, and what the chains of both kinds of time have in common."""

import math
import shlex
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from popdsl.analysis.algebra.substitution import bind
from popdsl.core.diagnostics import InputError, Origin, refusal
from popdsl.model.methods import whole_species, whole_starts
from popdsl.model.model import Model
from popdsl.model.parts import Species
from popdsl.model.rates import rates_at

# Every state leaks at this rate, so that no pivot is zero and no time overflows.
ENDLESS = 1e-270
NEGLIGIBLE_RATE = 1e-10  # rounding can take a rate of zero this far below it

Lost = tuple[int, ...]  # the positions of the species that are extinct
Operator = Callable[[np.ndarray], np.ndarray]  # on weights of the states


class TooLarge(Exception):
    """The chain would not fit in memory, or would take too long."""


@dataclass(frozen=True)
class Question:
    model: Model
    method: str
    watched: tuple[str, ...]

    @cached_property
    def values(self) -> dict[str, Any]:
        values = self.model.values()
        return values | whole_starts(self.model, self.method, values)

    @cached_property
    def start(self) -> np.ndarray:
        return np.array([self.values[name] for name in self.model.states], dtype=float)

    @cached_property
    def is_watched(self) -> np.ndarray:
        return np.array([name in self.watched for name in self.model.states])

    @cached_property
    def varies(self) -> np.ndarray:
        """False for a species that nothing changes, or that starts at zero and is never fed."""
        whole = whole_species(self.model, self.method)
        fed = {s.name for f in self.model.flows for s, change in f.changes.items() if change > 0}
        fed |= {species.name for species in self.model.populations if species.stated("next")}
        names = self.model.states
        return np.array([n in whole and (n in fed or self.values[n] > 0) for n in names])

    @property
    def has_fields(self) -> bool:
        return any(species.fields for species in self.model.populations)

    def may_return(self, species: Species) -> bool:
        """Whether a flow or its `next` may bring it back from zero."""
        model, size = self.model.noiseless, species.symbol
        gains = [flow.rate for flow in model.flows if flow.changes.get(size, 0) > 0]
        gains += [field.expression for field in species.fields if field.name == "next"]
        state = {each.symbol: model.exact_values[each.symbol] for each in model.constants}
        state[size] = sympy.S.Zero
        return any(bind(model.inline(gain), state) not in (0, sympy.nan) for gain in gains)

    @property
    def lowest(self) -> np.ndarray:
        """The smallest size of each species before the first loss."""
        return np.where(self.varies, self.is_watched & (self.start > 0), self.start)

    def rates(self, sizes: np.ndarray) -> dict[sympy.Symbol, Any]:
        """`sizes` is [state, species]."""
        return rates_at(
            self.model, self.values | dict(zip(self.model.states, sizes.T, strict=True))
        )

    def refusal(self, code: str, message: str, origin: Origin | None = None) -> InputError:
        """Ends with the command that answers the question by sampling."""
        model = self.model
        words = [
            "popdsl simulate",
            "SPEC" if model.file.startswith("<") else shlex.quote(model.file),
        ]
        declared = (model.indexed or model).as_declared()
        if model.scenario:
            words.append(f"--scenario {model.scenario}")
            declared = declared.with_scenario(model.scenario)
        given, values = dict(declared.overrides), model.parameters | model.starts
        for name in (name for name, value in model.overrides if given.get(name) != value):
            settings = {each: values[each] for each in model.shapes.elements(name)}
            if len(distinct := set(settings.values())) == 1:
                settings = {name: distinct.pop()}
            words += [f"--set {shlex.quote(f'{each}={x:.15g}')}" for each, x in settings.items()]
        whom = "any" if self.watched == model.states else ",".join(self._watched_by_array())
        words.append(f"--method {self.method} --stop-on-extinction {shlex.quote(whom)}")
        words.append("--until 1000 --replicates 1000")
        return refusal(code, message, f"sample it instead: {' '.join(words)}", origin)

    def _watched_by_array(self) -> Iterator[str]:
        for species in (self.model.indexed or self.model).populations:
            elements = self.model.shapes.elements(species.name)
            watched = [name for name in elements if name in self.watched]
            yield from [species.name] if len(watched) == len(elements) else watched


@dataclass(frozen=True)
class Flaw:
    """The states at which a part of the spec has no valid value. It counts as zero there."""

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


def lattice(ranges: Sequence[np.ndarray]) -> np.ndarray:
    """[state, axis], with the last axis varying fastest."""
    return np.stack([mesh.ravel() for mesh in np.meshgrid(*ranges, indexing="ij")], axis=1)


class Chain(ABC):
    """The states before the first loss, cut off at some largest sizes.

    Rates are per unit of time; in discrete time they are chances per step.
    """

    sizes: np.ndarray  # [state, species]
    start: int
    exits: dict[Lost, np.ndarray]  # the rate of each outcome from each state
    overflow: np.ndarray  # [species, state]: the rate of moves that the cut-off holds back
    flaws: list[Flaw]

    @cached_property
    def leak(self) -> np.ndarray:
        return sum(self.exits.values(), np.full(len(self.sizes), ENDLESS))

    @property
    def at_start(self) -> np.ndarray:
        return (np.arange(len(self.sizes)) == self.start).astype(float)

    @abstractmethod
    def is_certain(self) -> bool:
        """False if some state that can be reached has no way to a loss."""

    @abstractmethod
    def occupation(self, sizes: np.ndarray, times: np.ndarray) -> np.ndarray | None:
        """The expected time in each state, from the start. None if it could not be found.

        The arguments are the answer of a narrower chain, or are empty.
        """

    @abstractmethod
    def quasi_stationary(self, guess: np.ndarray) -> np.ndarray | None: ...

    @abstractmethod
    def expectation(self, reward: np.ndarray, settled: np.ndarray | None) -> np.ndarray:
        """From each state, the total of a reward per unit of time. `settled` is the above."""

    @abstractmethod
    def survival(self, times: np.ndarray, settled: np.ndarray | None) -> np.ndarray | None:
        """At evenly spaced times from zero. None if that would be too slow or too inexact."""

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
        """Survival in discrete time, with a geometric tail once the sizes have settled."""
        state, curve = self.at_start, [1.0]
        while len(curve) <= times[-1]:
            if settled is not None and abs(state - curve[-1] * settled).sum() < 1e-7:
                beyond = np.maximum(times - (len(curve) - 1), 0)
                tail = np.exp(beyond * math.log1p(-min(settled @ self.leak, 1 - 1e-16)))
                return np.interp(times, np.arange(len(curve)), curve) * tail
            if len(curve) > 300 + 2e11 / (operations + 1e7):
                return None
            state = forward(state)
            curve.append(state.sum())
        return np.array(curve)[times.astype(int)]
