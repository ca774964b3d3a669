"""`extinction`: pose the question, widen the chain until its answer settles, and describe it."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from popdsl.analysis.caveats import Caveat
from popdsl.analysis.extinction.chain import ENDLESS, Chain, Question
from popdsl.analysis.extinction.question import pose, require_countable
from popdsl.analysis.extinction.results import (
    ByStart,
    Extinction,
    ExtinctionSweep,
    Outcome,
    QuasiStationary,
    Survival,
)
from popdsl.analysis.extinction.truncation import Solution, settle, stable_states
from popdsl.analysis.results import Equilibrium
from popdsl.core.sweeps import Grid, solve_points
from popdsl.model.model import Model
from popdsl.model.support import require_plain

_SURVIVAL_POINTS = 100


def extinction(
    model: Model,
    *,
    method: str | None = None,
    of: str | Iterable[str] = "any",
    sweep: Mapping[str, Iterable[float]] | None = None,
) -> Any:
    """The time to the first loss among the species `of`, and who is lost, with no sampling.

    Returns an Extinction, or with `sweep` a sequence of them.
    """
    results = extinction_grid(model, Grid.of(model, sweep), method, of)
    return results if sweep else results[0]


def extinction_grid(
    model: Model,
    grid: Grid,
    method: str | None = None,
    of: str | Iterable[str] = "any",
    progress: Callable[[float], None] = lambda share: None,
) -> ExtinctionSweep:
    watched = of if isinstance(of, str) else list(of)
    require_plain(model, "`extinction`", "use `simulate --stop-on-extinction`")
    require_countable(model, method, watched)
    model = model.written_out(grid.axes)

    def solve(values: dict[str, float]) -> Extinction:
        question = pose(point := model.with_values(values), method, watched)
        with _one_thread():
            return replace(_answer(question, keep_chain=grid.size == 1), model=point)

    # On one core, since a chain may take gigabytes.
    return ExtinctionSweep(model, grid, solve_points(grid, solve, progress).__getitem__)


def _one_thread() -> Any:
    """The products are small, and threads that wait for a busy core slow them tenfold."""
    return threadpool_limits(1, "blas")


@dataclass
class _Solved:
    """Describes the solution when asked. Its chain is neither pickled, nor always kept."""

    question: Question
    equilibria: list[Equilibrium]
    kept: Solution | None = None

    def __call__(self, describe: Callable[[Question, Solution], Any] | None) -> Any:
        if describe is None:
            return None
        with _one_thread():
            return describe(self.question, self.kept or settle(self.question, self.equilibria)[0])

    def __reduce__(self) -> tuple[object, ...]:
        return _Solved, (replace(self.question), self.equilibria)


def _answer(question: Question, keep_chain: bool) -> Extinction:
    """A chain may take gigabytes, so the points of a sweep solve theirs again if it is needed."""
    model, equilibria = question.model, stable_states(question)
    solution, error = settle(question, equilibria)
    chain, again = solution.chain, _Solved(question, equilibria, solution if keep_chain else None)
    endless = solution.is_endless
    outcomes = [Outcome(_names(model, lost), p) for lost, p in solution.chances.items() if p > 0]
    rough = (equilibria[0].log10_passage_time if equilibria else None) or {}
    caveats = []
    if endless:
        caveats.append(Caveat("endless"))
    if solution.settled is None:
        caveats.append(Caveat("no_quasi_stationary"))
    falls = [
        any(flow.changes.get(s.symbol, 0) < 0 for flow in model.flows) or bool(s.fields)
        for s in model.populations
    ]
    if (question.varies & (question.start == 0) & ~question.is_watched & falls).any():
        caveats.append(Caveat("unwatched_at_zero"))
    watched = (species for species in model.populations if species.name in question.watched)
    if returning := [species.name for species in watched if question.may_return(species)]:
        caveats.append(Caveat("may_return", tuple(returning)))
    return Extinction(
        model=model,
        method=question.method,
        watched=question.watched,
        mean_time=math.inf if endless else solution.mean_time,
        outcomes=() if endless else tuple(sorted(outcomes, key=lambda o: -o.probability)),
        quasi_stationary=_quasi_stationary(model, chain, solution.settled),
        truncation_error=error,
        largest_sizes=dict(zip(model.states, map(int, chain.sizes.max(axis=0)), strict=True)),
        state_count=len(chain.sizes),
        log10_passage_time={s: t for s in question.watched if (t := rough.get(s)) is not None}
        or None,
        caveats=tuple(caveats),
        _survival=partial(again, None if endless else _survival),
        _by_start=partial(again, _by_start),
    )


def _names(model: Model, lost: tuple[int, ...]) -> tuple[str, ...]:
    return tuple(model.states[index] for index in lost)


def _quasi_stationary(
    model: Model, chain: Chain, settled: np.ndarray | None
) -> QuasiStationary | None:
    if settled is None:
        return None
    mean = settled @ chain.sizes
    covariance = (chain.sizes - mean).T * settled @ (chain.sizes - mean)
    mean, covariance = (np.where(abs(x) < 1e-7, 0.0, x) for x in (mean, covariance))  # residue
    rate = float(settled @ chain.leak)
    return QuasiStationary(
        sizes=chain.sizes,
        probabilities=settled,
        mean=dict(zip(model.states, mean.tolist(), strict=True)),
        variance=dict(zip(model.states, np.diag(covariance).tolist(), strict=True)),
        covariance=covariance,
        mean_time=1 / rate if rate > 1e10 * ENDLESS else math.inf,
    )


def _survival(question: Question, solution: Solution) -> Survival | None:
    chain, settled, mean_time = solution.chain, solution.settled, solution.mean_time
    rate = 1 / mean_time if settled is None else float(settled @ chain.leak)
    one_mode = settled is not None and abs(solution.times / mean_time - settled).sum() < 1e-5
    end = 4 / rate if one_mode else mean_time + 3.5 * min(1 / rate, 3 * mean_time)
    times = _round_times(end, question.model.discrete)
    if one_mode and mean_time > 1e4:  # the approach to the settled sizes takes no time to speak of
        curve = np.append(1, min(mean_time * rate, 1) * np.exp(-rate * times[1:]))
    elif (stepped := chain.survival(times, settled)) is not None:
        curve = stepped
    else:
        return None
    early = _round_times(min(times[1], _SURVIVAL_POINTS), question.model.discrete)
    if curve[1] < 0.9 and early[1] < times[1]:  # many are lost before the sizes settle
        early = early[early < times[1]]
        if (start := chain.survival(early, settled)) is not None:
            return Survival(np.append(early, times[1:]), np.append(start, curve[1:]))
    return Survival(times, curve)


def _round_times(end: float, whole: bool) -> np.ndarray:
    least = end / _SURVIVAL_POINTS
    decade = 10.0 ** math.floor(math.log10(least))
    interval = min(step * decade for step in (1, 2, 2.5, 5, 10) if step * decade >= least)
    return np.arange(_SURVIVAL_POINTS + 1) * float(math.ceil(interval) if whole else interval)


def _by_start(question: Question, solution: Solution) -> ByStart:
    chain, settled = solution.chain, solution.settled
    chances = {
        _names(question.model, lost): np.minimum(chain.expectation(rate, settled), 1)
        for lost, rate in chain.exits.items()
    }
    return ByStart(chain.sizes, chain.expectation(np.ones(len(chain.sizes)), settled), chances)
