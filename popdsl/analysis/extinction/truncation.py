"""Cuts the chain off at some largest sizes, and widens it until the answer settles."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from popdsl.analysis.analyze import analyze
from popdsl.analysis.extinction.chain import TooLarge
from popdsl.analysis.extinction.conditioning import Accuracy
from popdsl.analysis.extinction.dependence import dependence
from popdsl.analysis.extinction.mean_path import grows_without_bound, is_critical
from popdsl.analysis.extinction.question import Question
from popdsl.analysis.extinction.sampling import refused
from popdsl.analysis.extinction.solution import NEVER, Solution, is_dense, solve_chain
from popdsl.analysis.results import Equilibrium
from popdsl.core.diagnostics import InputError

_TARGET_ERROR = 1e-6
_SETTLED_ERROR = 1e-4  # of the quasi-stationary moments, in a large chain
_ACCEPTED_ERROR = 1e-3  # if a wider chain or a finer rule would be too large
_MOST_REFINEMENTS = 7


class Answer(NamedTuple):
    solution: Solution
    truncation_error: float
    settled_error: float
    quadrature_error: float


def stable_states(question: Question) -> list[Equilibrium]:
    """The equilibria about which the sizes could linger before the event."""
    try:
        equilibria = analyze(question.model).equilibria
    except InputError:
        return []
    fitting = []
    for equilibrium in equilibria:
        sizes = np.array(list(equilibrium.state.values()))
        if equilibrium.covariance is not None and (sizes > 0)[question.lowest > 0].all():
            is_open = not question.holds(sizes[None])[0]
            is_reached = (sizes == question.start)[~question.varies].all()
            fitting += [equilibrium] if is_open and is_reached else []
    return fitting


def settle(question: Question, equilibria: list[Equilibrium]) -> Answer:
    solution, error, settled_error = _widened(question, equilibria, escapes=False)
    refined, quadrature_error = _refined(solution)
    if solution.diverges:
        refined.diverges, refined.settled = True, None
    return Answer(refined, float(error), float(settled_error), quadrature_error)


def widened_risk(solution: Solution, times: np.ndarray) -> np.ndarray | None:
    """Where the mean time does not settle as the cut-off widens, the risk by given times does."""
    question, before = solution.question, None
    largest = _first_cut(question, [])
    while True:
        try:
            curve = solve_chain(question, largest, solution.accuracy).chain.risk(times, None)
        except TooLarge:
            return None
        if curve is None or (before is not None and abs(curve - before).max() < _TARGET_ERROR):
            return curve
        factor = 1.4 if question.varies.sum() > 1 else 2
        largest, before = np.where(question.varies, np.ceil(largest * factor), largest), curve


def _diverging(now: Solution) -> tuple[Solution, float, float]:
    """The error of its chances is that of the event's coming only after the cut-off is met."""
    now.diverges = True
    stopped = solve_chain(now.question, now.largest, now.accuracy, escapes=True)
    return now, 1 - stopped.probability / now.probability, 0.0


def _widened(
    question: Question, equilibria: list[Equilibrium], escapes: bool
) -> tuple[Solution, float, float]:
    """The solution, and the errors that the cut-off leaves in it and in its settled sizes."""
    largest, earlier = _first_cut(question, equilibria), None
    accuracy = Accuracy(1e-25 if question.varies.sum() > 1 else 1e-300)
    error = settled_error = gain = change = math.inf
    rises, keeps_growing = 0, False
    while True:
        try:
            now = solve_chain(question, largest, accuracy, escapes, earlier)
        except TooLarge:
            if earlier and error < _ACCEPTED_ERROR:
                return (
                    earlier,
                    error,
                    _settled_error(None, earlier) if settled_error == math.inf else settled_error,
                )
            if earlier and keeps_growing and not rises:
                return _diverging(earlier)
            raise _too_large(question, largest) from None
        held_back = now.chain.overflow @ now.times  # times before the event
        if now.is_endless and equilibria:
            held_back /= now.duration  # only the settled sizes can be reported
        change, last_change = _change(earlier, now), change
        if escapes:  # the rest of a geometric series
            ratio = min(change / last_change, 0.99) if 0 < last_change < math.inf else 0.5
            error = change * max(1, ratio / (1 - ratio))
        else:
            error = change * _share_to_come(earlier, now)
        error = min(error, held_back.sum() / (now.probability if now.probability > 0 else 1e-300))
        accuracy, settled_error = _sharpened(now), math.inf
        if error < _TARGET_ERROR and accuracy == now.accuracy:
            # A population that dies out quickly seldom grows large; one that lasts may have to.
            settled_error = _settled_error(earlier, now)
            if settled_error < (_SETTLED_ERROR if _is_large(now) else _TARGET_ERROR / 10):
                return now, error, settled_error
            if (
                earlier
                and _is_pressed(now, now.settled)
                and _is_pressed(earlier, earlier.settled)
                and grows_without_bound(question, now.settled @ now.chain.sizes)
            ):
                now.settled = None
                return now, error, 0.0
            held_back = now.chain.overflow @ now.settled
        is_rising = earlier is not None and (
            now.is_endless or now.duration > 1.5 * earlier.duration
        )
        rises = rises + 1 if is_rising and not escapes and _is_pressed(now, now.times) else 0
        if rises % 2 and grows_without_bound(question, now.times / now.duration @ now.chain.sizes):
            return _widened(question, equilibria, escapes=True)
        if rises >= 4 and largest.max() > 2000:
            raise _too_large(question, 2 * largest)
        gain, last_gain = now.duration - (earlier.duration if earlier else 0), gain
        is_unsettled = not (equilibria or escapes) and error > _ACCEPTED_ERROR
        keeps_growing = is_unsettled and gain > 0.9 * last_gain > 0 and now.probability > 0
        if keeps_growing and (
            largest.max() > 2000 or (_is_large(now) and is_critical(question, largest))
        ):
            return _diverging(now)
        widen = held_back > min(NEVER, held_back.max() / 2)
        widen &= held_back > 1e-6 * held_back.max()
        factor = 1.25 if _is_large(now) else 1.4 if question.varies.sum() > 1 else 2
        largest = np.where(widen & question.varies, np.ceil(largest * factor) + 2, largest)
        earlier = now


def _refined(solution: Solution) -> tuple[Solution, float]:
    """With ever closer nodes for the continuous draws; and the error that they leave."""
    question, changes = solution.question, [math.inf]
    if not (question.model.discrete and dependence(question.model).needs_quadrature):
        return solution, 0.0
    for _ in range(_MOST_REFINEMENTS):
        cutoff, spacing, reach = solution.accuracy
        finer = Accuracy(cutoff, spacing / 1.6, reach + 0.2)
        try:
            now = solve_chain(question, solution.largest, finer, solution.escapes, solution)
        except TooLarge:
            break
        changes.append(0.0 if now.is_endless and solution.is_endless else _change(solution, now))
        solution = now
        if changes[-1] < _TARGET_ERROR:
            return solution, changes[-1]
    # Where a formula jumps the changes are erratic, so one small one may be luck.
    if (error := max(changes[-2:] if len(changes) > 2 else changes[-1:])) < 10 * _ACCEPTED_ERROR:
        return solution, error
    raise refused(question, "E514", "the sum over the continuous draws does not converge")


def _sharpened(now: Solution) -> Accuracy:
    """What a step leaves out must not add up to anything over the whole time."""
    if not now.question.model.discrete:
        return now.accuracy
    cutoff, spacing, reach = now.accuracy
    negligible = max(NEVER * (now.probability if now.probability > 0 else 0) / now.duration, 1e-298)
    if cutoff > negligible:
        cutoff = negligible / 100
    if dependence(now.question.model).needs_quadrature and special.ndtr(-reach) > 100 * negligible:
        reach = float(-special.ndtri(negligible))
    return Accuracy(cutoff, spacing, reach)


def _is_large(solution: Solution) -> bool:
    return len(solution.times) > (1000 if is_dense(solution.question) else 20_000)


def _share_to_come(earlier: Solution | None, now: Solution) -> float:
    """The error that is left, over the last change. It falls as the moves that are held back do.

    A small chain is not worth the guess, which has a margin of two.
    """
    if earlier is None or not _is_large(now):
        return 1.0
    before, after = ((each.chain.overflow @ each.times).sum() for each in (earlier, now))
    return max(2 * after / (before - after), 0.05) if before > 3 * after else 1.0


def _settled_error(earlier: Solution | None, now: Solution) -> float:
    if now.settled is None:
        return 0.0
    held_back = float((now.chain.overflow @ now.settled).sum())
    if held_back < _TARGET_ERROR / 10 or earlier is None or earlier.settled is None:
        return held_back
    before, after = _moments(earlier), _moments(now)
    change = (abs(after - before) / np.maximum(after[0], 1)).max()
    return change * _share_to_come(earlier, now)


def _moments(solution: Solution) -> np.ndarray:
    """[mean or sd, species] of the settled sizes."""
    assert solution.settled is not None
    mean = solution.settled @ solution.chain.sizes
    return np.array([mean, np.sqrt(solution.settled @ (solution.chain.sizes - mean) ** 2)])


def _first_cut(question: Question, equilibria: list[Equilibrium]) -> np.ndarray:
    margin = 3 * np.sqrt(question.start) + 10
    largest = question.start + (margin / 2 if is_dense(question) else margin)
    for equilibrium in equilibria:
        sizes = np.array(list(equilibrium.state.values()))
        sds = np.sqrt(abs(np.diag(np.asarray(equilibrium.covariance))))
        largest = np.maximum(largest, sizes + 6 * np.minimum(sds, sizes))
    if question.model.flows:  # what one species holds may pass to another
        largest = np.maximum(largest, _through_flows(question))
    return np.where(question.varies, np.ceil(_to_the_event(question, largest)), question.start)


def _to_the_event(question: Question, largest: np.ndarray) -> np.ndarray:
    """A condition such as `N > 500` must hold somewhere within the cut-off."""
    if question.groups:
        return largest
    tested = np.flatnonzero(question.is_watched & question.varies)
    random = np.random.default_rng(0)  # corners and points between them, the same each time
    shares = np.round(random.uniform(-0.3, 1.3, (2000, len(tested))).clip(0, 1), 3)
    for factor in 1.2 ** np.arange(90):
        wider, sizes = largest.copy(), np.tile(question.start, (len(shares), 1))
        wider[tested] *= factor
        sizes[:, tested] = np.floor(shares * wider[tested])
        if question.holds(sizes).any():
            return wider
    return largest


def _through_flows(question: Question) -> np.ndarray:
    """Where flows only pass individuals on, the total is a cut-off that leaves no error."""
    model = question.model
    closed = not any(species.has_split for species in model.populations)
    closed &= all(sum(flow.changes.values()) <= 0 for flow in model.flows)
    return np.full(len(model.states), question.start[question.varies].sum() * closed)


def _change(earlier: Solution | None, now: Solution) -> float:
    if earlier is None or now.is_endless or earlier.is_endless:
        return math.inf
    if not (now.probability and earlier.probability):
        return 0.0 if now.probability == earlier.probability else math.inf
    moved = [abs(chance - earlier.chances.get(lost, 0)) for lost, chance in now.chances.items()]
    ratios = earlier.mean_time / now.mean_time, earlier.probability / now.probability
    return max([*(abs(ratio - 1) for ratio in ratios), *moved])


def _is_pressed(solution: Solution, weights: np.ndarray | None) -> bool:
    """Whether most of the weight lies against the cut-off."""
    chain = solution.chain
    near = ((chain.sizes > solution.largest / 2) & chain.overflow.any(axis=1)).any(axis=1)
    return weights is not None and weights[near].sum() > weights.sum() / 2


def _too_large(question: Question, largest: np.ndarray) -> InputError:
    sizes = zip(question.model.states, largest, question.varies, strict=True)
    limits = ", ".join(f"{name} up to {size:.0f}" for name, size, varies in sizes if varies)
    return refused(question, "E510", f"the chain is too large to solve: it needs {limits}")
