"""The prior of the unknowns within their bounds, and how much it shapes a posterior."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from popdsl.core.diagnostics import refusal
from popdsl.inference.state_space.transform import Transform
from popdsl.inference.unknowns import Unknowns
from popdsl.model.model import Model
from popdsl.model.priors import JointPrior
from popdsl.tables.table import listed

_DRAWS = 4096


class Prior:
    """The spec's, cut off at the unknowns' bounds. Under --each, every series has the same.

    A whole number k stands for the interval k ± 1/2, so that a chain can move in it as in the rest.
    """

    def __init__(self, model: Model, unknowns: Unknowns) -> None:
        self.unknowns, names = unknowns, unknowns.quantities
        self.held = [name for name in JointPrior(model).names if name not in names]
        self._joint = joint = JointPrior(model, self.held)
        shared = [name for name, is_own in zip(names, unknowns.is_own, strict=True) if not is_own]
        self._own = JointPrior(model, [*self.held, *shared])
        drawn = [joint.draw(_DRAWS, seed=path) for path in range(len(unknowns.places))]
        self._drawn = unknowns.gathered(
            np.stack([np.array([*map(d.get, names)]).T for d in drawn], 1)
        )
        # An end that moves with other unknowns is left to the density.
        rows = self._drawn[: 16 if joint.uses(names) else 1]
        ends = np.array([[*map(joint.support(unknowns.named(row)).get, names)] for row in rows])
        ends = np.where((ends == ends[0]).all(axis=0), ends[0], [-np.inf, np.inf])
        low, high = ends[unknowns.quantity].T
        low, high = np.maximum(low, unknowns.lower), np.minimum(high, unknowns.upper)
        self.is_whole = np.isin(names, joint.counts)[unknowns.quantity]
        low, high = np.where(self.is_whole, [np.ceil(low) - 0.5, np.floor(high) + 0.5], [low, high])
        for name in np.array(unknowns.names)[~(low < high)]:
            hint = "widen the prior or --bounds, or leave it out of --free"
            raise refusal("E830", f"the prior of `{name}` leaves it no room", hint)
        reach = np.quantile(abs(self._drawn), 0.9, axis=0) + abs(unknowns.guess)
        self.transform = Transform(low, high, linear=np.where(reach > 0, reach, 1.0))

    def values(self, points: np.ndarray) -> np.ndarray:
        """From the unbounded scales."""
        values = self.transform.natural(points)
        return np.where(self.is_whole, np.round(values) + 0.0, values)

    def log_density(self, values: np.ndarray) -> np.ndarray:
        """For each row of [point, unknown]."""
        named, others = self.unknowns.named, range(1, len(self.unknowns.places))
        own = sum(self._own.log_density(named(values, path)) for path in others)
        return self._joint.log_density(named(values)) + own

    def candidates(self, count: int, random: np.random.Generator) -> np.ndarray:
        """On the unbounded scales. Half are the prior's, and half lie about the spec's values."""
        drawn, transform, given = self._points, self.transform, self.unknowns.guess
        guess = transform.scaled(given)
        guess = np.where(np.isfinite(guess), guess, np.median(drawn, axis=0))
        is_bounded = np.isfinite(transform.lower) | np.isfinite(transform.upper)
        unit = np.where(is_bounded | (given == 0), 1.0, abs(given) / transform.linear)
        spreads = 10 ** random.uniform(-1.5, 0.3, (count // 2, 1))
        near = guess + unit * spreads * random.standard_normal((count // 2, len(guess)))
        return np.vstack([random.choice(drawn, count - len(near), replace=False), near])

    @cached_property
    def _points(self) -> np.ndarray:
        random = np.random.default_rng(0)
        within = self.is_whole * random.uniform(-0.5, 0.5, self._drawn.shape)
        points = self.transform.scaled(self._drawn + within)
        return np.where(np.isfinite(points), points, random.normal(0, 2, points.shape))

    def doubts(self, draws: np.ndarray) -> Iterator[str]:
        """Where the prior, and not the census, shapes these [draw, unknown]."""
        unmoved, scales = [], self.transform
        for place, name in enumerate(self.unknowns.names):
            own, ends = draws[:, place], (scales.lower[place], scales.upper[place])
            prior = np.sort(self._drawn[:, place])
            prior = prior[(prior >= ends[0]) & (prior <= ends[1])]
            if len(prior) < _DRAWS // 10:
                continue
            ranks = _ranks(own, prior)
            if abs(ranks.mean() - 0.5) < 0.1 and ranks.std() > 0.85 * _ranks(prior, prior).std():
                unmoved.append(name)
            elif piled := [*_piled(name, own, ends)] * (not self.is_whole[place]):
                yield from piled
            elif abs(np.median(ranks) - 0.5) > 0.498:
                yield (
                    f"The posterior of {name} lies far in the tail of its prior, so the two "
                    "disagree. Check the prior and its units."
                )
        if unmoved:
            yield (
                f"The posterior is close to the prior for {listed(unmoved, 6)}, so the estimate "
                "says more of the prior than of the census."
            )


def _ranks(values: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    """From 0 to 1, with ties in the middle."""
    places = np.searchsorted(ordered, values) + np.searchsorted(ordered, values, "right")
    return places / (2 * len(ordered))


def _piled(name: str, draws: np.ndarray, ends: tuple[float, float]) -> Iterator[str]:
    """The draws are densest at an end. Zero is taken to be a natural one."""
    widths = np.diff([ends[0], *np.quantile(draws, [0.2, 0.4, 0.6, 0.8]), ends[1]])
    for side, end, width in zip(("lower", "upper"), ends, widths[[0, -1]], strict=True):
        if end and width < 1.2 * widths.min():
            yield (
                f"The posterior of {name} is piled against its {side} limit: a fifth of the draws "
                f"lie within {width:.2g} of {end:g}. If it could lie beyond, widen the limit."
            )
