"""Random draws in discrete time, and the distributions that they come from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import sympy
from sympy import exp

from popdsl.core.diagnostics import Origin
from popdsl.model.expressions import symbol
from popdsl.model.parts import Species

if TYPE_CHECKING:
    from popdsl.model.model import Model


class Distribution(NamedTuple):
    arguments: tuple[str, ...]
    mean: Callable[..., sympy.Expr]
    variance: Callable[..., sympy.Expr]
    counts: bool  # whether its values are whole numbers
    needs: str


DISTRIBUTIONS = {
    "poisson": Distribution(("mean",), lambda m: m, lambda m: m, True, "a mean of zero or more"),
    "binomial": Distribution(
        ("n", "p"),
        lambda n, p: n * p,
        lambda n, p: n * p * (1 - p),
        True,
        "n of zero or more, and p from 0 to 1",
    ),
    "negbinomial": Distribution(
        ("mean", "size"),
        lambda m, _: m,
        lambda m, size: m + m**2 / size,
        True,
        "a mean of zero or more, and a size above zero",
    ),
    "bernoulli": Distribution(("p",), lambda p: p, lambda p: p * (1 - p), True, "p from 0 to 1"),
    "normal": Distribution(
        ("mean", "sd"), lambda m, _: m, lambda _, sd: sd**2, False, "an sd of zero or more"
    ),
    "lognormal": Distribution(
        ("meanlog", "sdlog"),
        lambda m, sd: exp(m + sd**2 / 2),
        lambda m, sd: (exp(sd**2) - 1) * exp(2 * m + sd**2),
        False,
        "an sdlog of zero or more",
    ),
    "uniform": Distribution(
        ("lo", "hi"),
        lambda low, high: (low + high) / 2,
        lambda low, high: (high - low) ** 2 / 12,
        False,
        "lo no greater than hi",
    ),
}


@dataclass(frozen=True)
class Draw:
    """One draw as written. Expressions hold its symbol, whose name is like `poisson#2`.

    It is drawn once in each step or, if it is written in an event's assignment, at each firing.
    Its arguments may use lets and the draws before it.
    """

    name: str
    distribution: str
    arguments: tuple[sympy.Expr, ...]
    origin: Origin
    in_event: bool = False

    @property
    def symbol(self) -> sympy.Symbol:
        return symbol(self.name)

    @property
    def citation(self) -> str:
        return f"`{self.distribution}` (line {self.origin.line})"

    @property
    def is_binary(self) -> bool:
        """Whether it is 1 or 0, with its last argument as the chance of 1."""
        is_one_trial = self.distribution == "binomial" and self.arguments[0] == 1
        return is_one_trial or self.distribution == "bernoulli"

    @property
    def mean(self) -> sympy.Expr:
        """Given its arguments."""
        return DISTRIBUTIONS[self.distribution].mean(*self.arguments)

    @property
    def variance(self) -> sympy.Expr:
        """Given its arguments."""
        return DISTRIBUTIONS[self.distribution].variance(*self.arguments)


def summed_draws(model: "Model", species: Species, nested: bool = False) -> list[Draw] | None:
    """The counts that the species' `next` adds up: none without a `next`, None if it does more.

    Their arguments may hold other draws only if `nested`.
    """
    if not (stated := species.stated("next")):
        return []
    draws = {draw.symbol: draw for draw in model.draws}
    terms = sympy.Add.make_args(model.inline(stated.expression))
    counts = [draws[t] for t in terms if t in draws and DISTRIBUTIONS[draws[t].distribution].counts]
    arguments = model.inline(sympy.Tuple(*(each for draw in counts for each in draw.arguments)))
    return counts if len(counts) == len(terms) and (nested or not arguments.has(*draws)) else None


def count_distribution(draw: Draw, arguments: Sequence[Any]) -> Any:
    """SciPy's distribution of a count, at these values of its arguments."""
    from scipy import stats

    if draw.distribution == "poisson":
        return stats.poisson(*arguments)
    if draw.distribution == "negbinomial":
        mean, size = arguments[0], np.where(arguments[1] == 0, 1e-200, arguments[1])
        return stats.nbinom(size, size / (size + mean))
    trials = np.floor(arguments[0] + 0.5) if draw.distribution == "binomial" else 1
    return stats.binom(trials, arguments[-1])
