"""What an expression may use where it stands."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import sympy
from sympy.logic.boolalg import Boolean

from popdsl.language.semantics import logic
from popdsl.language.semantics.names import folded
from popdsl.language.syntax.source import Source
from popdsl.model.expressions import symbol
from popdsl.model.indices import Loops, LoopVariable


@dataclass(frozen=True)
class Scope:
    """`subject` names the expression in messages."""

    subject: str
    kinds: tuple[str, ...]
    # Words with a meaning here alone. None marks a `birth` or `death` that the species lacks.
    own: Mapping[str, sympy.Symbol | None] = field(default_factory=dict)
    in_event: bool = False
    # The conditions of the choices that lead here, each with whether it must hold.
    branch: tuple[tuple[Boolean, bool], ...] = ()
    loops: Loops = ()

    @property
    def is_constant(self) -> bool:
        return "species" not in self.kinds

    @property
    def taken(self) -> Boolean:
        """The condition under which the expression is used."""
        return sympy.And(*(test if holds else logic.negate(test) for test, holds in self.branch))

    def within(self, test: Boolean, holds: bool = True) -> "Scope":
        return (
            self
            if test is sympy.true and holds
            else replace(self, branch=(*self.branch, (test, holds)))
        )

    def over(self, loops: Loops) -> "Scope":
        return replace(self, loops=self.loops + loops) if loops else self

    def loop(self, name: str) -> LoopVariable | None:
        return next((loop for loop in self.loops if folded(loop.name) == folded(name)), None)


ANYTHING = Scope("an expression", ("parameter", "species", "variable", "input", "let", "output"))
OUTPUT = replace(ANYTHING, kinds=(*ANYTHING.kinds, "flow"))


def of_parameters(subject: str) -> Scope:
    return Scope(subject, ("parameter",))


def stand_in(source: Source) -> sympy.Symbol:
    """A symbol for a faulty expression. Each is new, so that none cancels to cause more errors."""
    return symbol(f"#{len(source.errors)}")
