"""The search for the path that fits best, from a guess that may be far off."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from popdsl.inference.likelihoods.comparison import Comparison
from popdsl.inference.likelihoods.paths import Accuracy
from popdsl.inference.optimisers.least_squares import Descent
from popdsl.inference.optimisers.scales import (
    halfway,
    is_alike,
    linear_ranges,
    preferred,
    scanned,
    scattered,
)
from popdsl.inference.residual_checks import is_aliased, looks_right

_SAMPLED_ROWS = 300  # of each path, until the last descent
_ROUNDS = 4
_SCREENED, _SCOUTS = 128, 3  # in a round, for each of --tries
_ROUGH, _FINE = 1e-5, 1e-9  # tolerances of the ODE solver
_USUAL_WORK = 20_000  # steps of the solver for one point; a costlier model gets fewer scouts
_USUAL_SPECIES = 5  # in such a step
_TIE = 2e-3  # a difference in the sum of squares, in variances, that does not matter


@dataclass(frozen=True)
class Found:
    point: np.ndarray
    cost: float  # the sum of the squared residuals
    linear: np.ndarray
    accuracy: Accuracy  # enough for rough paths near this one


class Search:
    def __init__(self, comparison: Comparison, tries: int) -> None:
        self._whole, self._sample = comparison, comparison.thinned(_SAMPLED_ROWS)
        self._unknowns, self._tries = comparison.unknowns, tries
        self._rng = np.random.default_rng(0)  # always the same, so a fit repeats
        self._usual = Accuracy(_ROUGH, 1000 + 10 * self._sample.longest, stiff=False)
        self._ends: list[tuple[float, np.ndarray]] = []  # of all descents, with their costs
        self.is_confirmed = False  # whether more than one of them reached the best fit

    def run(self, progress: Callable[[float], None]) -> Found:
        """The cost is infinite if no path was found that could give the counts."""
        guess, sample = self._unknowns.guess, self._sample
        accuracy = self._enough_for(guess)
        linear = self._ranges(guess, accuracy)
        best = Found(guess, np.inf, linear, accuracy)
        self._from_guess(linear, accuracy)
        for number in range(_ROUNDS):
            progress((number + 1) / (_ROUNDS + 2))
            if self._tries > 1:
                # The guess may be far stiffer than the truth, so the first round ignores its needs.
                accuracy = best.accuracy if number else self._usual
                starts = self._scouted(best.point, linear, accuracy, number)
                points, costs = _descent(sample, accuracy).run(starts, 0, 1e-5, 40)
                self._ends += zip(costs, points, strict=True)
            best = self._leader(best)
            close = best.cost + 0.1 * sample.variance(best.cost)
            self.is_confirmed = sum(cost < close for cost, _ in self._ends) > 1
            is_done = self.is_confirmed and looks_right(sample, best.point, finer(best.accuracy))
            if is_done or self._tries == 1:
                break
        if sample is self._whole or best.cost == np.inf:
            return best
        return self._settled(self._whole, self._possible(self._whole, best.point, best.accuracy))

    def rivals(self, best: Found, margin: float) -> list[np.ndarray]:
        """Other optima whose cost is within the margin of the best."""
        close = [point for cost, point in self._ends if cost < best.cost + margin]
        if not close or self._sample is not self._whole:
            return []
        # From a slope or a ridge, the way to the best fit leads over no hill.
        points = np.array([close, halfway(np.array(close), best.point)])
        own, between = _descent(self._sample, best.accuracy).costs(points)
        apart = points[0, between > own + 0.05 * margin]
        return [x for x in apart if not is_aliased(self._sample, x, finer(best.accuracy))]

    def _from_guess(self, linear: np.ndarray, accuracy: Accuracy) -> None:
        """A descent in which any unknown may change its sign."""
        unknowns, sample = self._unknowns, self._sample
        point = self._possible(sample, unknowns.guess, accuracy)
        signed = (unknowns.lower < 0) & (unknowns.upper > 0)
        linear = np.where(point == 0, linear, 0.1 * abs(point) * signed)
        (point,), (cost,) = _descent(sample, accuracy).run(point[None], linear, 1e-6, 40)
        self._ends.append((cost, point))

    def _possible(self, comparison: Comparison, point: np.ndarray, rough: Accuracy) -> np.ndarray:
        """Where a count is impossible the likelihood gives no lead, but rough residuals may."""
        if _descent(comparison, rough).costs(point) < np.inf:
            return point
        descent = Descent(comparison, comparison.rough_residuals, rough)
        points = np.concatenate(scanned(self._unknowns, point, 1.0 * (point == 0)))
        return descent.run(points[[descent.costs(points).argmin()]], 0, 1e-3, 40)[0][0]

    def _scouted(
        self, best: np.ndarray, linear: np.ndarray, accuracy: Accuracy, number: int
    ) -> np.ndarray:
        """Starting points, from rough descents that begin at the best of many scattered values."""
        unknowns, sample = self._unknowns, self._sample
        model = sample.paths.model
        steps = np.ptp(sample.times) + 50 if model.discrete else accuracy.most_steps
        steps *= max(len(model.states) / _USUAL_SPECIES, 1) if model.has_loops else 1
        tries = self._tries * np.clip(_USUAL_WORK / (steps * len(unknowns.places)), 0.08, 1)
        count, kept = (max(round(each * tries), 2) for each in (_SCREENED, _SCOUTS))
        counted = unknowns.from_counts(sample.census, unknowns.quantities)
        centres = [unknowns.guess, counted, counted, best if number else counted]
        clouds = [scattered(unknowns, each, linear, count // 4 + 1, self._rng) for each in centres]
        if not number:
            clouds += [*scanned(unknowns, counted, linear * (counted == 0)), counted]
        points = np.vstack(clouds)
        crossing = linear * (unknowns.guess == 0) * (unknowns.lower < 0)

        def rough(comparison: Comparison) -> Descent:
            return Descent(comparison, comparison.rough_residuals, accuracy)

        # A cycle that is out of step at the end can be drawn into step from the start.
        horizon = 3 + len(unknowns.quantities) // len(sample.census.counts) + number
        growing = points[np.argsort(rough(sample.early(horizon)).costs(points))[: 2 * kept]]
        while horizon < 0.8 * sample.longest:
            growing, costs = rough(sample.early(horizon)).run(growing, crossing, 2e-2, 10)
            growing = growing[np.argsort(costs)[: max(kept, len(growing) * 3 // 4)]]
            horizon = round(1.5 * horizon)
        direct = points[np.argsort(rough(sample).costs(points))[:kept]]
        points, costs = rough(sample).run(np.vstack([growing, direct]), crossing, 5e-3, 20)
        return points[np.argsort(costs)[: max(round(tries), 2)]]

    def _leader(self, best: Found) -> Found:
        """The best of all ends so far, in full precision."""
        costs, points = map(np.array, zip(*self._ends, strict=True))
        sample, tie = self._sample, _TIE * self._sample.variance(costs.min())
        level = min(costs.min(), best.cost) + tie
        # Of equal fits, the one nearest to the guess is meant, unless it is the alias of a cycle.
        distances = np.fmin(abs(np.log(points / self._unknowns.guess)), 1e3).sum(axis=1)
        equal = [index for index in np.argsort(distances) if costs[index] < level]
        if not equal:
            return best
        accuracy = finer(best.accuracy)
        plain = next((i for i in equal if not is_aliased(sample, points[i], accuracy)), None)
        if best.cost < level and (plain is None or not is_aliased(sample, best.point, accuracy)):
            return best
        found = self._settled(sample, points[equal[0] if plain is None else plain])
        return found if found.cost < best.cost + tie else best

    def _settled(self, comparison: Comparison, point: np.ndarray) -> Found:
        """Descends in full precision, until neither new scales nor a long jump bring a gain."""
        accuracy = self._enough_for(point)
        linear = self._ranges(point, accuracy)
        for _ in range(6):
            descent = _descent(comparison, accuracy, final=True)
            (point,), (cost,) = descent.run(point[None], linear, 1e-12, 150)
            if cost == np.inf:
                return Found(point, cost, linear, accuracy)
            accuracy, slight = self._enough_for(point), _TIE * comparison.variance(cost)
            jumped = self._jumped(point, linear, accuracy)
            has_jumped = jumped is not point and descent.costs(jumped) < cost - slight
            point, used = jumped if has_jumped else point, linear
            linear = self._ranges(point, accuracy)
            if not has_jumped and is_alike(point, used, linear):
                break
        cost = descent.costs(point)
        point = preferred(self._unknowns, point, lambda x: descent.costs(x) <= cost + 1e-4 * slight)
        return Found(point, float(descent.costs(point)), self._ranges(point, accuracy), accuracy)

    def _jumped(self, point: np.ndarray, linear: np.ndarray, rough: Accuracy) -> np.ndarray:
        """Off a plateau: the best move of one quantity, which each series makes for itself."""
        unknowns, sample = self._unknowns, self._sample
        points = scanned(unknowns, point, linear * (point == 0))
        here, there = (sample.squares(x, sample.residuals, rough) for x in (point, points))
        gains = unknowns.summed(np.fmax(here - there, -np.inf).swapaxes(1, 2))
        best = np.fmax(gains.max(axis=0), 0)
        chosen = unknowns.quantity == np.bincount(unknowns.quantity, best).argmax()
        values = points[gains.argmax(axis=0), unknowns.quantity, np.arange(len(point))]
        return np.where(chosen & (best > 0), values, point) if best.any() else point

    def _ranges(self, point: np.ndarray, rough: Accuracy) -> np.ndarray:
        sample, unknowns, accuracy = self._sample, self._unknowns, finer(rough, final=False)
        here = sample.expected(point, accuracy)
        cost = np.sum(sample.residuals(here) ** 2)
        measure = sample.residuals if cost < np.inf else sample.rough_residuals
        least = 0.01 * sample.variance(cost) if cost < np.inf else 0.01

        def is_felt(values: np.ndarray) -> np.ndarray:
            points = unknowns.singly(point, values)
            changes = sample.squares(points, lambda x: measure(x) - measure(here), accuracy)
            return unknowns.summed(changes.T) > least

        return (
            linear_ranges(unknowns, point, is_felt)
            if np.isfinite(here).all()
            else 1e-3 * (point == 0)
        )

    def _enough_for(self, point: np.ndarray) -> Accuracy:
        """A limit on the solver's steps that leaves room for paths like this one."""
        accuracy = self._usual
        while accuracy.most_steps < Accuracy().most_steps:
            if np.isfinite(self._sample.expected(point, accuracy)).all():
                return accuracy
            steps = 4 * accuracy.most_steps
            accuracy = Accuracy(_ROUGH, steps, stiff=steps > 20_000)
        return self._usual  # the model fails here, however long it is given


def finer(rough: Accuracy, final: bool = True) -> Accuracy:
    """A tighter tolerance takes more steps."""
    tolerance, factor = (Accuracy().tolerance, 16) if final else (_FINE, 6)
    return Accuracy(tolerance, factor * rough.most_steps, rough.stiff)


def _descent(comparison: Comparison, rough: Accuracy, final: bool = False) -> Descent:
    return Descent(comparison, comparison.residuals, finer(rough, final), central=final)
