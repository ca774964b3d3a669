"""A statement that gives a name a distribution."""

from dataclasses import dataclass

import sympy

from popdsl.model.draws import Draw
from popdsl.model.indices import at


@dataclass(frozen=True)
class Distributed(Draw):
    """A `prior` or an `observe`. It has the name on its left side, and no step makes it."""

    subscripts: tuple[sympy.Expr, ...] = ()  # of a prior's left side

    @property
    def target(self) -> sympy.Symbol:
        return at(self.name, self.subscripts or self.loops)
