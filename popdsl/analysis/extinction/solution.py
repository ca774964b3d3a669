"""One chain with one cut-off, solved."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from popdsl.analysis.extinction.chain import ENDLESS, Chain, Lost
from popdsl.analysis.extinction.conditioning import Accuracy
from popdsl.analysis.extinction.jumps import JumpChain
from popdsl.analysis.extinction.matrices import MatrixChain
from popdsl.analysis.extinction.posing import is_coupled
from popdsl.analysis.extinction.question import Question
from popdsl.analysis.extinction.sampling import refused
from popdsl.analysis.extinction.steps import StepChain
from popdsl.core.diagnostics import Diagnostic, RunError

NEVER = 1e-9  # what happens fewer times than this before the event does not matter
_LEAST_CHANCE = 1e-250


@dataclass(eq=False)
class Solution:
    question: Question
    largest: np.ndarray
    accuracy: Accuracy
    escapes: bool  # whether to reach the cut-off is to escape, or else to be held back
    chain: Chain
    times: np.ndarray  # expected, in each state
    curves: dict[bytes, np.ndarray | None] = field(default_factory=dict)  # of the risk, by times
    diverges: bool = False  # whether the mean time keeps growing with the cut-off

    @cached_property
    def duration(self) -> float:
        """Until the chain ends, with or without the event."""
        return float(self.times.sum())

    @property
    def is_endless(self) -> bool:
        """Whether the time is so long that the leak of every state shows in it."""
        return self.duration * ENDLESS > 1e-10

    @cached_property
    def is_certain(self) -> bool:
        return bool(self.times @ self.chain.safe < 1e-14)

    @cached_property
    def chances(self) -> dict[Lost, float]:
        total = self.times @ self.chain.leak  # 1, but for rounding
        return {lost: float(self.times @ rate / total) for lost, rate in self.chain.exits.items()}

    @cached_property
    def probability(self) -> float:
        if self.is_endless and self.chain.safe.any():
            return math.nan
        chance = 1.0 if self.is_certain else min(sum(self.chances.values()), 1.0)
        return chance if chance > _LEAST_CHANCE else 0.0

    @cached_property
    def mean_time(self) -> float:
        """Given the event. With the fundamental matrix N and the exit rates r, it is N²r/Nr."""
        if self.is_endless or not self.probability:
            return math.inf
        if self.is_certain:
            return self.duration
        spent = self.times / self.duration
        again = _converged(
            self.question, self.chain.occupation(spent, self.chain.sizes, self.times)
        )
        return float(again @ self.chain.exit_rate / (spent @ self.chain.exit_rate))

    @cached_property
    def settled(self) -> np.ndarray | None:
        return self.chain.quasi_stationary(self.times / self.duration) if self.is_certain else None


def is_dense(question: Question) -> bool:
    """Whether the whole kernel is held, so that far fewer states fit."""
    return question.model.discrete and is_coupled(question)


def solve_chain(
    question: Question,
    largest: np.ndarray,
    accuracy: Accuracy,
    escapes: bool = False,
    earlier: Solution | None = None,
) -> Solution:
    chain: Chain
    if question.model.discrete:
        chain = (MatrixChain if is_dense(question) else StepChain)(question, largest, accuracy)
    else:
        chain = JumpChain(question, largest)
    _require_no_flaws(question, chain, chain.at_start)
    chain.set_aside_safe_states(escapes)
    guess = (earlier.chain.sizes, earlier.times) if earlier else (chain.sizes[:0], np.zeros(0))
    times = _converged(question, chain.occupation(chain.at_start, *guess))
    _require_no_flaws(question, chain, times)
    return Solution(question, largest, accuracy, escapes, chain, times)


def _converged(question: Question, times: np.ndarray | None) -> np.ndarray:
    if times is None:
        raise refused(question, "E514", "the solver's iteration does not converge for this model")
    return times


def _require_no_flaws(question: Question, chain: Chain, times: np.ndarray) -> None:
    for flaw in chain.flaws:
        if times @ flaw.states > NEVER:
            state = zip(
                question.model.states, chain.sizes[np.argmax(times * flaw.states)], strict=True
            )
            where = ", ".join(f"{name} = {size:g}" for name, size in state)
            if flaw.code == "E512":
                message = f"{flaw.subject} need not be a whole number where {where}"
                raise refused(question, flaw.code, message, flaw.origin)
            message = f"{flaw.subject} is out of range or undefined where {where}"
            raise RunError(Diagnostic(flaw.code, message, flaw.hint, flaw.origin))
