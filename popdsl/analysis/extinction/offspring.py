"""Discrete time: the distribution of one species' next size, from each of many states.

Each function gives [state, size from 0 to the largest], with small relative errors far into both
tails. What is missing from a row's total lies beyond the largest size.
"""

from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from popdsl.analysis.extinction.chain import NEGLIGIBLE_RATE, Flaw, Question, rate_flaws
from popdsl.model.draws import Draw, count_distribution, summed_draws
from popdsl.model.model import Model
from popdsl.model.numeric import evaluate_quickly
from popdsl.model.parts import Species
from popdsl.model.singularities import with_limits

_TINY = 1e-200


def next_sizes(question: Question, species: Species, rates: dict, largest: int) -> np.ndarray:
    size, sizes = rates[species.symbol], np.arange(largest + 1.0)

    def own(name: str) -> np.ndarray:
        return np.where((size > 0) & (rates[species.own(name)] > 0), rates[species.own(name)], 0.0)

    with np.errstate(all="ignore"):
        if draws := summed_draws(question.model, species):
            parts = (_counts(d, _arguments(question.model, d, rates, size), sizes) for d in draws)
            return reduce(_convolved, parts)
        if question.method == "normal":
            return _rounded_normal(own("mean"), own("variance"), sizes)
        return _kendall(size, np.minimum(own("survival"), 1), own("brood"), largest)


def flaws(question: Question, species: Species, rates: dict) -> Iterator[Flaw]:
    size = rates[species.symbol]
    draws = summed_draws(question.model, species)
    if not draws:
        yield from rate_flaws(species, rates, size > 0)
    for draw in draws or ():
        values = [
            evaluate_quickly(with_limits(question.model, each), rates) for each in draw.arguments
        ]
        valid = [value >= -NEGLIGIBLE_RATE for value in np.broadcast_arrays(size, *values)]
        if draw.distribution in ("binomial", "bernoulli"):
            valid[-1] &= values[-1] <= 1 + NEGLIGIBLE_RATE
        invalid = ~np.all(valid, axis=0) & ((values[0] != 0) | (len(values) == 1))
        yield Flaw(f"an argument of `{draw.distribution}`", draw.origin, invalid)


def _rounded_normal(mean: np.ndarray, variance: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    scores = (sizes + 0.5 - mean[:, None] - 1e-300) / np.sqrt(variance + 1e-300)[:, None]
    tails = special.ndtr(-abs(scores))  # the nearer tail, in which differences keep their digits
    below = scores <= 0
    chances = np.diff(np.where(below, tails, -tails), prepend=0.0)
    return chances + np.diff(~below, prepend=False)


def _kendall(size: np.ndarray, survival: np.ndarray, brood: np.ndarray, largest: int) -> np.ndarray:
    """The coefficients of ((a + βz)/(1 - cz))^N, from their three-term recurrence.

    It runs upwards while that is stable, and downwards from far above for the rest.
    """
    a, c = np.maximum(1 - survival, _TINY), brood / (1 + brood)
    slope = survival * (1 - c)  # β + ac
    beta = slope - a * c
    tilt = beta - a * c

    def middle(k: int) -> np.ndarray:
        return size * slope - k * tilt

    ratios = np.empty((largest, len(size)))  # of the chance of k + 1 to that of k
    ratio = np.ones(len(size))
    for k in range(largest):
        ratios[k] = ratio = (middle(k) + beta * c * max(k - 1, 0) / ratio) / (a * (k + 1))
    turning = np.where((beta > 0) & (tilt > 0), size * slope / tilt, np.inf)
    ratio = c
    for k in range(2 * largest + 200, int(min(turning.min(), 2 * largest + 200)), -1):
        ratio = beta * c * (k - 1) / (a * (k + 1) * ratio - middle(k))
        if k <= largest:
            ratios[k - 1] = np.where(k - 1 >= turning - 1e-9, ratio, ratios[k - 1])
    logs = np.log(np.where(ratios > 0, ratios, 0.0)).cumsum(axis=0)
    chances = np.exp(size * np.log(a) + np.vstack([np.zeros(len(size)), logs])).T
    return np.where((survival == 1)[:, None] & (np.arange(largest + 1) < size[:, None]), 0, chances)


def _arguments(model: Model, draw: Draw, rates: dict, like: np.ndarray) -> list[np.ndarray]:
    values = (evaluate_quickly(with_limits(model, argument), rates) for argument in draw.arguments)
    return [np.broadcast_to(np.where(each > 0, each, 0.0), like.shape)[:, None] for each in values]


def _counts(draw: Draw, arguments: list[Any], sizes: np.ndarray) -> np.ndarray:
    if draw.distribution in ("binomial", "bernoulli"):
        arguments[-1] = np.minimum(arguments[-1], 1)
    return count_distribution(draw, arguments).pmf(sizes)


def _convolved(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Directly: a Fourier transform would lose the tails."""
    return np.array([np.convolve(a, b)[: len(a)] for a, b in zip(first, second, strict=True)])
