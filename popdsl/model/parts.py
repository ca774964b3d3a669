"""The statements of a spec, as frozen values in SymPy terms."""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Any, Literal

import sympy

from popdsl.core.diagnostics import Origin
from popdsl.model.expressions import symbol
from popdsl.model.indices import Loops, Numbers, at

FIELDS = ("growth", "multiplier", "birth", "death", "variance", "next")
VARIABLE_FIELDS = ("next", "change")
EXTRA_FIELDS = ("noise", "history")  # of either kind of state

# The time of the initial values, where `Model.reads_begin`. A spec may declare the name instead.
BEGIN = symbol("begin")

# In discrete time, the flows out of a species may exceed its size by this share of it.
ROUNDING = 1e-6

Side = tuple[tuple[str, int], ...]  # of a flow: each species, with its count
Elements = tuple[tuple[sympy.Symbol, int], ...]  # the same, with any subscripts


@dataclass(frozen=True)
class Definition:
    """`name = expression`: a parameter, a `let`, a species' field or an assignment.

    An array's expression holds its `loops`; or it is a Tuple of all its elements, or `Numbers`.
    """

    name: str
    expression: sympy.Expr
    origin: Origin
    loops: Loops = ()
    subscripts: tuple[sympy.Expr, ...] = ()  # of an event's left side, if not just the loops

    @cached_property
    def uses(self) -> set[sympy.Symbol]:
        return self.expression.free_symbols

    @property
    def symbol(self) -> sympy.Symbol:
        """Of the whole array, if it is one."""
        return symbol(self.name)

    @property
    def target(self) -> sympy.Symbol:
        return at(self.name, self.subscripts or self.loops)


@dataclass(frozen=True)
class Species:
    """A population or a variable, with the fields that the spec states and no derived ones."""

    name: str
    start: sympy.Expr
    origin: Origin
    fields: tuple[Definition, ...] = ()
    loops: Loops = ()  # which its initial value and its fields hold
    is_real: bool = False  # `sizes real`: its births and deaths bring no noise
    is_variable: bool = False  # it has either sign, and is never extinct
    is_lag: bool = False  # a variable that popdsl adds, to carry a delay
    noise: Definition | None = None  # multiplies dW, and for a species its size too
    history: Definition | None = None  # its value before the run, in t

    @property
    def symbol(self) -> sympy.Symbol:
        """As its own fields would write it."""
        return at(self.name, self.loops)

    def stated(self, field: str) -> Definition | None:
        return self._by_name.get(field)

    @cached_property
    def _by_name(self) -> dict[str, Definition]:
        return {stated.name: stated for stated in self.fields}

    @property
    def extras(self) -> list[Definition]:
        return [each for each in (self.noise, self.history) if each]

    def own(self, field: str) -> sympy.Symbol:
        """The symbol for this species' current `growth`, `birth`, `mean` and so on."""
        return symbol(f"{self.name}.{field}")

    @property
    def citation(self) -> str:
        return f"{self.name} (line {self.origin.line})"

    @property
    def known_present(self) -> sympy.Symbol | None:
        """This species, if its fields are per capita and so matter only while it is present."""
        return None if self.stated("next") or self.is_variable else self.symbol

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
    stops: bool = False  # it is the condition that a run watches, and comes last


@dataclass(frozen=True)
class Scenario:
    """Parameter and start values, as expressions of parameters."""

    name: str
    values: tuple[Definition, ...]
    origin: Origin


@dataclass(frozen=True)
class Flow:
    """One kind of event, at a total rate. In discrete time the rate is the number in a step.

    With `loops` it is one for each of their values for which `where` holds.
    """

    taken: Elements
    given: Elements
    rate: sympy.Expr
    origin: Origin
    loops: Loops = ()
    where: sympy.Basic = sympy.true
    name: str = ""  # if an output counts its events. A `let` of that name holds the rate
    written: str = ""  # its sides, where they would not print as the spec has them

    @property
    def reactants(self) -> Side:
        return tuple((each.name, count) for each, count in self.taken)

    @property
    def products(self) -> Side:
        return tuple((each.name, count) for each, count in self.given)

    @property
    def changes(self) -> dict[sympy.Symbol, int]:
        """What one event adds to each species that it changes."""
        net: dict[sympy.Symbol, int] = {}
        for sign, side in ((-1, self.taken), (1, self.given)):
            for each, count in side:
                net[each] = net.get(each, 0) + sign * count
        return {each: change for each, change in net.items() if change}

    @property
    def citation(self) -> str:
        return f"the flow on line {self.origin.line}"

    @cached_property
    def label(self) -> str:
        """As it is written: `2 A -> B`."""
        sides = (
            " + ".join(f"{count} " * (count != 1) + _spelt(each) for each, count in side)
            for side in (self.taken, self.given)
        )
        return self.written or " -> ".join(sides).strip()


def _spelt(element: sympy.Symbol) -> str:
    """SymPy's printer is slow, and a plain name does not need it."""
    return element.name if type(element) is sympy.Symbol else str(element)


@dataclass(frozen=True)
class Bound:
    """A subscript that is computed, and must be a position in its index wherever `where` holds."""

    position: sympy.Expr
    array: str
    index: str
    loops: Loops
    where: sympy.Basic
    origin: Origin
    is_fixed: bool  # it is known before the run, and is checked with the values


@dataclass(frozen=True)
class Input:
    """A recorded series, with the times as its table has them: all numbers, or all dates."""

    name: str
    times: tuple[Any, ...]
    values: Numbers  # [element, row]
    is_linear: bool
    origin: Origin
    time_heading: str = ""  # which may name the unit of times that are numbers

    @property
    def is_dated(self) -> bool:
        return isinstance(self.times[0], datetime)
