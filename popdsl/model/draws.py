"""Random draws in discrete time."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import sympy

from popdsl.core.diagnostics import Origin
from popdsl.model.distributions import DISTRIBUTIONS, Distribution, word_for
from popdsl.model.expressions import symbol
from popdsl.model.indices import Loops
from popdsl.model.parts import Species

if TYPE_CHECKING:
    from popdsl.model.model import Model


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
    loops: Loops = ()  # it is made separately for each of their values
    index: str = ""  # whose members a `choice` is among

    @property
    def symbol(self) -> sympy.Symbol:
        return symbol(self.name)

    @property
    def law(self) -> Distribution:
        return DISTRIBUTIONS[self.distribution]

    @property
    def word(self) -> str:
        return word_for(self.distribution)

    @property
    def citation(self) -> str:
        return f"`{self.word}` (line {self.origin.line})"

    @property
    def is_binary(self) -> bool:
        """Whether it is 1 or 0, with its last argument as the chance of 1."""
        is_one_trial = self.distribution == "binomial" and self.arguments[0] == 1
        return is_one_trial or self.distribution == "bernoulli"

    @property
    def is_categorical(self) -> bool:
        """Whether it is averaged over its cases wherever it stands, and not only in a condition."""
        return self.is_binary or bool(self.index)

    @property
    def weights(self) -> list[sympy.Expr]:
        """Of each member of a `choice`."""
        return list(map(sympy.S, self.law.weights(*self.arguments)))

    @property
    def stand_in(self) -> str:
        """What `mean` is, in words."""
        return "likeliest member" if self.index else "mean"

    @cached_property
    def mean(self) -> sympy.Expr:
        """Given its arguments. For a `choice` it is the position of its likeliest member."""
        return self.law.mean(*self.arguments)

    @property
    def variance(self) -> sympy.Expr:
        """Given its arguments."""
        return self.law.variance(*self.arguments)


def summed_draws(model: "Model", species: Species) -> list[Draw] | None:
    """The counts that the species' `next` adds up: none without a `next`, None if it does more."""
    if not (stated := species.stated("next")):
        return []
    draws = model.draws_by_symbol
    terms = sympy.Add.make_args(model.inline(stated.expression))
    counts = [draws[t] for t in terms if t in draws and draws[t].law.counts]
    return counts if len(counts) == len(terms) else None
