"""`extinction`: pose the question, widen the chain until its answer settles, and describe it."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from popdsl.analysis.caveats import Caveat
from popdsl.analysis.extinction import details
from popdsl.analysis.extinction.posing import (
    holds_at_start,
    pose,
    require_countable,
)
from popdsl.analysis.extinction.question import Question
from popdsl.analysis.extinction.results import (
    ByStart,
    Escape,
    Extinction,
    ExtinctionSweep,
    Outcome,
    Risk,
    Survival,
)
from popdsl.analysis.extinction.solution import Solution
from popdsl.analysis.extinction.truncation import settle, stable_states
from popdsl.core.diagnostics import Diagnostic, InputError, RunError, refusal
from popdsl.core.sweeps import Grid, solve_points
from popdsl.language.watch import read_watch
from popdsl.model.methods import decimal_difference, default_until
from popdsl.model.model import Model
from popdsl.model.support import require_plain

Detail = TypeVar("Detail")


def extinction(
    model: Model,
    *,
    method: str | None = None,
    of: str | Iterable[str] | None = None,
    until: float | None = None,
    sweep: Mapping[str, Iterable[float]] | None = None,
) -> Any:
    """The chance of an event, its mean time and its risk up to `until`, with no sampling.

    The event is the first loss among the species `of`, by default any; or the loss of `all`; or
    a condition such as "sum(N) < 50". Returns an Extinction, or with `sweep` a sequence of them.
    """
    results = extinction_grid(model, Grid.of(model, sweep), method, of, until)
    return results if sweep else results[0]


def extinction_grid(
    model: Model,
    grid: Grid,
    method: str | None = None,
    of: str | Iterable[str] | None = None,
    until: float | None = None,
    progress: Callable[[float], None] = lambda share: None,
    read: Callable[[Extinction], object] = lambda result: None,
) -> ExtinctionSweep:
    """`read` is given each result while its chain is still held."""
    require_plain(model, "`extinction`", "use `simulate --stop-on-extinction`")
    watch = None if of is None else read_watch(model, of, "--of")
    require_countable(model, method, watch)
    span, swept = _span(model, until), tuple(grid.axes)
    model, has_horizon = model.written_out(grid.axes), (until, model.until) != (None, None)

    def solve(values: dict[str, float]) -> Extinction:
        point, held = model.with_values(values), list[_Solved]()
        with _one_thread():
            result = _answer(_Solved(point, pose(point, method, watch), span, swept, held))
            read(result := replace(result, has_horizon=has_horizon))
        if grid.size > 1:  # a chain may take gigabytes, so it is solved again if it is needed
            for solved in held:
                solved.kept = solved.held = None
        return result

    # On one core, for the same reason.
    return ExtinctionSweep(model, grid, solve_points(grid, solve, progress).__getitem__)


def _span(model: Model, until: float | None) -> float:
    end = default_until(model) if until is None else float(until)
    if not model.first_time < end < math.inf:
        message = f"the risk cannot be given up to time {end:g}"
        raise refusal("E320", message, f"give --until a time after {model.first_time:g}")
    return decimal_difference(end, model.first_time)


def _one_thread() -> Any:
    """The products are small, and threads that wait for a busy core slow them tenfold."""
    return threadpool_limits(1, "blas")


@dataclass
class _Solved:
    """Gives the details of an answer when asked. Its chain is neither pickled, nor always kept."""

    model: Model
    question: Question
    span: float
    swept: tuple[str, ...]
    held: "list[_Solved] | None" = None  # those that keep their chains
    kept: Solution | None = None

    def risk(self) -> Risk | None:
        times = details.horizon_times(self.span, self.model.discrete)
        at_once: np.ndarray | None = np.ones(len(times))
        curve = self._detail(lambda solution: details.risk_curve(solution, times), at_once)
        return None if curve is None else Risk(self.model.first_time + times, curve)

    def survival(self) -> Survival | None:
        return self._detail(details.survival, None)

    def by_start(self) -> ByStart:
        return self._detail(details.by_start, ByStart(self.question.start[None], np.zeros(1), {}))

    def of_populations(self) -> Extinction | Diagnostic | None:
        if not (question := self.question.about_populations(self.swept)):
            return None
        try:
            with _one_thread():
                return _answer(_Solved(self.model, question, self.span, self.swept, self.held))
        except (InputError, RunError) as error:
            return error.diagnostics[0]

    def _detail(self, describe: Callable[[Solution], Detail], if_at_start: Detail) -> Detail:
        if holds_at_start(question := self.question):
            return if_at_start
        with _one_thread():
            return describe(self.kept or settle(question, stable_states(question)).solution)

    def __reduce__(self) -> tuple[object, ...]:
        return _Solved, (self.model, replace(self.question), self.span, self.swept)


def _answer(solved: _Solved) -> Extinction:
    question, model = solved.question, solved.model
    watched = details.named(question, np.flatnonzero(question.is_watched))
    at_start = Extinction(
        model=model,
        method=question.method,
        watched=watched,
        groups=question.groups,
        condition=None if question.groups else question.option,
        probability=1.0,
        mean_time=0.0,
        outcomes=(Outcome((), 1.0),),
        quasi_stationary=None,
        escape=None,
        truncation_error=0.0,
        quadrature_error=0.0,
        largest_sizes=dict(zip(model.states, map(int, question.start), strict=True)),
        state_count=0,
        log10_passage_time=None,
        caveats=(),
        _details=solved,
    )
    if holds_at_start(question):
        return at_start
    equilibria = stable_states(question)
    solution, truncation_error, settled_error, quadrature_error = settle(question, equilibria)
    if solved.held is not None:
        solved.kept = solution
        solved.held.append(solved)
    chances = solution.chances.items() if math.isfinite(solution.mean_time) else ()
    outcomes = [Outcome(details.named(question, lost), p) for lost, p in chances if p > 0]
    has_theta = equilibria and solution.is_certain and len(question.groups) == len(watched)
    rough = (equilibria[0].log10_passage_time if has_theta else None) or {}
    sizes = solution.chain.sizes.max(axis=0)
    return replace(
        at_start,
        probability=solution.probability,
        mean_time=math.nan if solution.diverges else solution.mean_time,
        outcomes=tuple(sorted(outcomes, key=lambda outcome: -outcome.probability)),
        quasi_stationary=details.quasi_stationary(solution, settled_error),
        escape=_escape(solution),
        truncation_error=truncation_error,
        quadrature_error=quadrature_error,
        largest_sizes=dict(zip(model.states, map(int, sizes), strict=True)),
        state_count=len(solution.times),
        log10_passage_time={s: t for s in watched if (t := rough.get(s)) is not None} or None,
        caveats=_caveats(solution),
    )


def _escape(solution: Solution) -> Escape | None:
    chain = solution.chain
    if solution.is_certain:
        return None
    if solution.escapes:
        return "growth"
    meets_cut_off = (chain.overflow @ (solution.times * chain.safe)).any()
    return "closed_within_cut_off" if meets_cut_off else "closed"


def _caveats(solution: Solution) -> tuple[Caveat, ...]:
    question, caveats = solution.question, []
    settled = solution.settled if solution.is_endless else None
    # From a small start, an endless mean time can hide a real chance of an early loss.
    if settled is not None and solution.duration * (settled @ solution.chain.leak) > 1 - 1e-6:
        caveats.append(Caveat("endless"))
    if solution.diverges:
        caveats.append(Caveat("diverging_mean"))
    elif solution.settled is None and solution.is_certain:
        caveats.append(Caveat("no_quasi_stationary"))
    is_lost_anyway = question.is_watched & (len(question.groups) == 1)
    if (passing := np.flatnonzero(question.may_come_and_go & ~is_lost_anyway)).size:
        caveats.append(Caveat("lost_if_zero", details.named(question, passing)))
    returning = [name for group in question.groups if question.may_return(group) for name in group]
    if returning:
        caveats.append(Caveat("may_return", tuple(returning)))
    return tuple(caveats)
