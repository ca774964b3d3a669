"""Cuts the chain off at some largest sizes, and widens it until the answer settles."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from popdsl.analysis.analyze import analyze
from popdsl.analysis.extinction.chain import ENDLESS, Chain, Lost, Question, TooLarge
from popdsl.analysis.extinction.flow_steps import FlowChain
from popdsl.analysis.extinction.jumps import JumpChain
from popdsl.analysis.extinction.steps import StepChain
from popdsl.analysis.results import Equilibrium
from popdsl.core.diagnostics import Diagnostic, InputError, RunError

_TARGET_ERROR = 1e-6
_ACCEPTED_ERROR = 1e-3  # if a wider chain would be too large
_NEVER = 1e-9  # what happens fewer times than this before the loss does not matter


@dataclass(eq=False)
class Solution:
    chain: Chain
    times: np.ndarray  # expected, in each state

    @cached_property
    def mean_time(self) -> float:
        return float(self.times.sum())

    @property
    def is_endless(self) -> bool:
        """Whether the time is so long that the leak of every state shows in it."""
        return self.mean_time * ENDLESS > 1e-10

    @cached_property
    def chances(self) -> dict[Lost, float]:
        total = self.times @ self.chain.leak  # 1, but for rounding
        return {lost: float(self.times @ rate / total) for lost, rate in self.chain.exits.items()}

    @cached_property
    def settled(self) -> np.ndarray | None:
        return self.chain.quasi_stationary(self.times / self.mean_time)


def stable_states(question: Question) -> list[Equilibrium]:
    """The equilibria about which the sizes could linger before the first loss."""
    try:
        equilibria = analyze(question.model).equilibria
    except InputError:
        return []
    fitting = []
    for equilibrium in equilibria:
        sizes = np.array(list(equilibrium.state.values()))
        if equilibrium.covariance is not None and (sizes > 0)[question.lowest > 0].all():
            fitting += [equilibrium] if (sizes == question.start)[~question.varies].all() else []
    return fitting


def settle(question: Question, equilibria: list[Equilibrium]) -> tuple[Solution, float]:
    """The solution, and the error that the cut-off leaves in it."""
    largest, earlier, error, rises = _first_cut(question, equilibria), None, math.inf, 0
    gain = math.inf
    cutoff = 1e-25 if question.varies.sum() > 1 else 1e-300
    while True:
        try:
            solution = _solve(question, largest, cutoff, earlier)
        except TooLarge:
            if earlier and error < _ACCEPTED_ERROR:
                return earlier, error
            raise _too_large(question, largest) from None
        held_back = solution.chain.overflow @ solution.times  # times before the loss
        if solution.is_endless and equilibria:
            held_back /= solution.mean_time  # only the settled sizes can be reported
        is_sharp = not question.model.discrete or cutoff * solution.mean_time < 1e-9
        error = min(held_back.sum(), _change(earlier, solution))
        if error < _TARGET_ERROR and is_sharp:
            # A population that dies out quickly seldom grows large; one that lasts may have to.
            settled = solution.settled
            held_back = (
                np.zeros(len(largest)) if settled is None else solution.chain.overflow @ settled
            )
            if held_back.sum() < _TARGET_ERROR / 10:
                return solution, float(error)
        rises = rises + 1 if _runs_away(earlier, solution, largest) else 0
        if rises >= (4 if equilibria else 3) and largest.max() > 200:
            message = "extinction is not certain: a population can grow without bound"
            raise question.refusal("E513", message)
        gain, last_gain = solution.mean_time - (earlier.mean_time if earlier else 0), gain
        if not equilibria and largest.max() > 2000 and gain > 0.9 * last_gain > 0 and error > 1e-3:
            message = (
                "the mean time keeps growing with the largest size allowed: it may be infinite"
            )
            raise question.refusal("E513", message)
        widen = held_back > min(_NEVER, held_back.max() / 2)
        widen &= held_back > 1e-6 * held_back.max()
        is_large = len(solution.times) > (1000 if _is_dense(question) else 20_000)
        factor = 1.25 if is_large else 1.4 if question.varies.sum() > 1 else 2
        largest = np.where(widen & question.varies, np.ceil(largest * factor) + 2, largest)
        earlier, cutoff = solution, max(min(cutoff, 1e-11 / solution.mean_time), 1e-300)


def _is_dense(question: Question) -> bool:
    """Whether the whole kernel is held, so that far fewer states fit."""
    return question.model.discrete and bool(question.model.flows)


def _first_cut(question: Question, equilibria: list[Equilibrium]) -> np.ndarray:
    margin = 3 * np.sqrt(question.start) + 10
    largest = question.start + (margin / 2 if _is_dense(question) else margin)
    for equilibrium in equilibria:
        sizes = np.array(list(equilibrium.state.values()))
        sds = np.sqrt(abs(np.diag(np.asarray(equilibrium.covariance))))
        largest = np.maximum(largest, sizes + 6 * np.minimum(sds, sizes))
    if question.model.flows:  # what one species holds may pass to another
        largest = np.maximum(largest, _through_flows(question))
    return np.where(question.varies, np.ceil(largest), question.start)


def _through_flows(question: Question) -> np.ndarray:
    """Where flows only pass individuals on, the total is a cut-off that leaves no error."""
    model = question.model
    closed = not any(species.has_split for species in model.populations)
    closed &= all(sum(flow.changes.values()) <= 0 for flow in model.flows)
    return np.full(len(model.states), question.start[question.varies].sum() * closed)


def _solve(
    question: Question, largest: np.ndarray, cutoff: float, earlier: Solution | None
) -> Solution:
    chain: Chain
    if question.model.discrete:
        chain = (FlowChain if _is_dense(question) else StepChain)(question, largest, cutoff)
    else:
        chain = JumpChain(question, largest)
    if not chain.is_certain() and (earlier or not chain.overflow.any()):
        message = "extinction is not certain: from some states no watched species can be lost"
        raise question.refusal("E513", message)
    narrower = (earlier.chain.sizes, earlier.times) if earlier else (chain.sizes[:0], np.zeros(0))
    if (times := chain.occupation(*narrower)) is None:
        raise question.refusal("E514", "the solver's iteration does not converge for this model")
    for flaw in chain.flaws:
        if times[flaw.states].sum() > _NEVER:
            state = chain.sizes[np.argmax(times * flaw.states)]
            where = ", ".join(
                f"{n} = {x:g}" for n, x in zip(question.model.states, state, strict=True)
            )
            message = f"{flaw.subject} is out of range or undefined where {where}"
            raise RunError(Diagnostic(flaw.code, message, flaw.hint, flaw.origin))
    return Solution(chain, times)


def _change(earlier: Solution | None, now: Solution) -> float:
    if earlier is None or now.is_endless:
        return math.inf
    moved = [abs(chance - earlier.chances.get(lost, 0)) for lost, chance in now.chances.items()]
    return max([abs(earlier.mean_time / now.mean_time - 1), *moved])


def _runs_away(earlier: Solution | None, now: Solution, largest: np.ndarray) -> bool:
    """Whether the chain spends its time pressed against the cut-off, wherever that is put."""
    pressed = ((now.chain.sizes > 0.8 * largest) & now.chain.overflow.any(axis=1)).any(axis=1)
    return earlier is not None and now.times[pressed].sum() > 0.5 * now.mean_time


def _too_large(question: Question, largest: np.ndarray) -> InputError:
    sizes = zip(question.model.states, largest, question.varies, strict=True)
    limits = ", ".join(f"{name} up to {size:.0f}" for name, size, varies in sizes if varies)
    return question.refusal("E510", f"the chain is too large to solve: it needs {limits}")
