"""Discrete time: the distribution of one species' next size, from each of many states.

Each function gives [state, size from 0 to the largest], with small relative errors far into both
tails. What is missing from a row's total lies beyond the largest size.
"""

from collections.abc import Iterator
from functools import reduce

import numpy as np

from popdsl.analysis.extinction.chain import Flaw, Question, rate_flaws
from popdsl.model.draws import Draw, summed_draws
from popdsl.model.model import Model
from popdsl.model.numeric import evaluate_quickly
from popdsl.model.offspring import kendall_table, rounded_normal_table
from popdsl.model.parts import Species
from popdsl.model.singularities import with_limits


def next_sizes(question: Question, species: Species, rates: dict, largest: int) -> np.ndarray:
    size, sizes = rates[species.symbol], np.arange(largest + 1.0)

    def own(name: str) -> np.ndarray:
        return np.where((size > 0) & (rates[species.own(name)] > 0), rates[species.own(name)], 0.0)

    with np.errstate(all="ignore"):
        if draws := summed_draws(question.model, species):
            parts = (_counts(d, _arguments(question.model, d, rates, size), sizes) for d in draws)
            return reduce(_convolved, parts)
        if question.method == "normal":
            return rounded_normal_table(own("mean"), own("variance"), sizes)
        return kendall_table(size, np.minimum(own("survival"), 1), own("brood"), largest)


def cut_off(
    question: Question, species: Species, rates: dict, largest: int
) -> tuple[np.ndarray, np.ndarray]:
    """The same with the largest size standing for all beyond it, and the chance of those."""
    chances = next_sizes(question, species, rates, largest)
    beyond = 1 - chances.sum(axis=1)
    # Below rounding error, the last size's own chance stands for the tail's.
    overflow = np.where(beyond > 1e-9, beyond, chances[:, -1])
    chances[:, -1] += np.where(beyond > 1e-9, beyond, 0)
    return chances / chances.sum(axis=1, keepdims=True), overflow


def flaws(question: Question, species: Species, rates: dict) -> Iterator[Flaw]:
    size = rates[species.symbol]
    draws = summed_draws(question.model, species)
    if not draws:
        yield from rate_flaws(species, rates, size > 0)
    for draw in draws or ():
        invalid = ~draw.law.valid(*_arguments(question.model, draw, rates, size))
        yield Flaw(f"an argument of `{draw.distribution}`", draw.origin, invalid)


def _arguments(model: Model, draw: Draw, rates: dict, like: np.ndarray) -> list[np.ndarray]:
    values = (evaluate_quickly(with_limits(model, argument), rates) for argument in draw.arguments)
    return [np.broadcast_to(each, like.shape) for each in values]


def _counts(draw: Draw, arguments: list[np.ndarray], sizes: np.ndarray) -> np.ndarray:
    return draw.law.at(*(each[:, None] for each in draw.law.clipped(arguments))).pmf(sizes)


def _convolved(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Directly: a Fourier transform would lose the tails."""
    return np.array([np.convolve(a, b)[: len(a)] for a, b in zip(first, second, strict=True)])
