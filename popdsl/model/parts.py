"""The statements of a spec, as frozen values in SymPy terms."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import sympy

from popdsl.core.diagnostics import Origin
from popdsl.model.expressions import symbol

FIELDS = ("growth", "multiplier", "birth", "death", "variance", "next")

# The time of the initial values, where `Model.reads_begin`. A spec may declare the name instead.
BEGIN = symbol("begin")

Side = tuple[tuple[str, int], ...]  # of a flow: each species, with its count


@dataclass(frozen=True)
class Definition:
    """`name = expression`: a parameter, a `let`, a species' field or an assignment."""

    name: str
    expression: sympy.Expr
    origin: Origin

    @property
    def symbol(self) -> sympy.Symbol:
        return symbol(self.name)


@dataclass(frozen=True)
class Species:
    """A population, with the fields that the spec states and no derived ones."""

    name: str
    start: sympy.Expr
    origin: Origin
    fields: tuple[Definition, ...] = ()

    @property
    def symbol(self) -> sympy.Symbol:
        return symbol(self.name)

    def stated(self, field: str) -> Definition | None:
        return self._by_name.get(field)

    @cached_property
    def _by_name(self) -> dict[str, Definition]:
        return {stated.name: stated for stated in self.fields}

    def own(self, field: str) -> sympy.Symbol:
        """The symbol for this species' current `growth`, `birth`, `mean` and so on."""
        return symbol(f"{self.name}.{field}")

    @property
    def citation(self) -> str:
        return f"{self.name} (line {self.origin.line})"

    @property
    def known_present(self) -> sympy.Symbol | None:
        """This species, if its fields are per capita and so matter only while it is present."""
        return None if self.stated("next") else self.symbol

    @property
    def has_split(self) -> bool:
        """Whether births and deaths are known apart. One alone means that the other is zero."""
        return bool(self.stated("birth") or self.stated("death"))

    @property
    def has_growth_alone(self) -> bool:
        net = self.stated("growth") or self.stated("multiplier")
        return bool(net) and not self.has_split and not self.stated("variance")


@dataclass(frozen=True)
class Event:
    """Assignments made `at` a time, at `every` multiple of one, or `when` a condition turns true.

    The trigger of `at` and `every` holds parameters only; that of `when` is a SymPy Boolean.
    """

    kind: Literal["at", "every", "when"]
    trigger: sympy.Basic
    assignments: tuple[Definition, ...]
    origin: Origin


@dataclass(frozen=True)
class Scenario:
    """Parameter and start values, as expressions of parameters."""

    name: str
    values: tuple[Definition, ...]
    origin: Origin


@dataclass(frozen=True)
class Flow:
    """One kind of event in continuous time, at a total rate."""

    reactants: Side
    products: Side
    rate: sympy.Expr
    origin: Origin

    @property
    def changes(self) -> dict[sympy.Symbol, int]:
        """What one event adds to each species that it changes."""
        net: dict[str, int] = {}
        for sign, side in ((-1, self.reactants), (1, self.products)):
            for name, count in side:
                net[name] = net.get(name, 0) + sign * count
        return {symbol(name): change for name, change in net.items() if change}

    @property
    def citation(self) -> str:
        return f"the flow on line {self.origin.line}"

    @property
    def label(self) -> str:
        """As it is written: `2 A -> B`."""
        sides = (
            " + ".join(name if count == 1 else f"{count} {name}" for name, count in side)
            for side in (self.reactants, self.products)
        )
        return " -> ".join(sides).strip()
