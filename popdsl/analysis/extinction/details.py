"""What is read from a solved chain besides its answer: curves, settled sizes and other starts."""

import math
from collections.abc import Iterable

import numpy as np

from popdsl.analysis.extinction.chain import ENDLESS
from popdsl.analysis.extinction.question import Question
from popdsl.analysis.extinction.results import ByStart, QuasiStationary, Survival
from popdsl.analysis.extinction.solution import Solution
from popdsl.analysis.extinction.truncation import widened_risk

_POINTS = 100  # on a curve, after the first
_LONG = 1e4  # beside such a time, the approach to the settled sizes takes none to speak of


def named(question: Question, places: Iterable[int]) -> tuple[str, ...]:
    return tuple(question.model.states[place] for place in places)


def quasi_stationary(solution: Solution, error: float) -> QuasiStationary | None:
    chain, settled, names = solution.chain, solution.settled, solution.question.model.states
    if settled is None:
        return None
    mean = settled @ chain.sizes
    covariance = (chain.sizes - mean).T * settled @ (chain.sizes - mean)
    mean, covariance = (np.where(abs(x) < 1e-7, 0.0, x) for x in (mean, covariance))  # residue
    rate = float(settled @ chain.leak)
    return QuasiStationary(
        sizes=chain.sizes,
        probabilities=settled,
        mean=dict(zip(names, mean.tolist(), strict=True)),
        variance=dict(zip(names, np.diag(covariance).tolist(), strict=True)),
        covariance=covariance,
        mean_time=1 / rate if rate > 1e10 * ENDLESS else math.inf,
        truncation_error=error,
    )


def horizon_times(span: float, whole: bool) -> np.ndarray:
    times = np.arange(_POINTS + 1) * span / _POINTS
    return np.unique(np.floor(times)) if whole else times


def risk_curve(solution: Solution, times: np.ndarray) -> np.ndarray | None:
    """The chance of the event by each time since the beginning."""
    if solution.probability == 0:
        return np.zeros(len(times))
    if solution.diverges:
        return widened_risk(solution, times)
    if _has_one_mode(solution) and solution.duration > _LONG:
        rate = float(solution.settled @ solution.chain.leak)
        early = 1 - min(solution.duration * rate, 1)
        curve = (early - (1 - early) * np.expm1(-rate * times)) * (times > 0)
        if curve[-1] < 1e-7 or times[-1] > solution.duration:
            return curve
    if (key := times.tobytes()) not in solution.curves:
        solution.curves[key] = solution.chain.risk(times, solution.settled)
    return solution.curves[key]


def _has_one_mode(solution: Solution) -> bool:
    spent, settled = solution.times / solution.duration, solution.settled
    return settled is not None and abs(spent - settled).sum() < 1e-5


def survival(solution: Solution) -> Survival | None:
    """Over the times in which the event mostly happens."""
    settled, mean_time, whole = (
        solution.settled,
        solution.mean_time,
        solution.question.model.discrete,
    )
    if math.isinf(mean_time) or solution.diverges:
        return None
    scale = mean_time if settled is None else 1 / float(settled @ solution.chain.leak)
    end = 4 * scale if _has_one_mode(solution) else mean_time + 3.5 * min(scale, 3 * mean_time)
    times = _round_times(end, whole)
    if (curve := risk_curve(solution, times)) is None:
        return None
    early = _round_times(min(times[1], _POINTS), whole)
    if curve[1] > 0.1 * solution.probability and early[1] < times[1]:  # before the sizes settle
        early = early[early < times[1]]
        if (start := risk_curve(solution, early)) is not None:
            times, curve = np.append(early, times[1:]), np.append(start, curve[1:])
    return Survival(times, 1 - curve)


def _round_times(end: float, whole: bool) -> np.ndarray:
    least = end / _POINTS
    decade = 10.0 ** math.floor(math.log10(least))
    interval = min(step * decade for step in (1, 2, 2.5, 5, 10) if step * decade >= least)
    return np.arange(_POINTS + 1) * float(math.ceil(interval) if whole else interval)


def by_start(solution: Solution) -> ByStart:
    chain, settled = solution.chain, solution.settled
    chances = {
        named(solution.question, lost): np.minimum(chain.expectation(rate, settled), 1)
        for lost, rate in chain.exits.items()
    }
    ever = chain.chance_by_start(settled)
    given = np.where((ever > chain.smallest_chance) & (not solution.diverges), ever, np.nan)
    return ByStart(chain.sizes, chain.expectation(ever, settled) / given, chances)
