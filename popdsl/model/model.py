"""The Model: what a spec says, checked and frozen. Everything else is a function of it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property, lru_cache
from typing import Any, Literal

import numpy as np
import sympy

from popdsl.core.diagnostics import Diagnostic, refusal, suggest
from popdsl.core.reported import Displayed, reported
from popdsl.model import values as valuation
from popdsl.model.arrays import Arrays
from popdsl.model.dates import as_beginning, date_text
from popdsl.model.distributed import Distributed
from popdsl.model.draws import Draw
from popdsl.model.expressions import exact, substitute, symbol
from popdsl.model.indices import Shapes
from popdsl.model.inputs import retimed
from popdsl.model.noiseless import without_noise
from popdsl.model.parts import Bound, Definition, Event, Flow, Input, Scenario, Species
from popdsl.model.written_out import write_out
from popdsl.tables.times.clock import Clock


@dataclass(frozen=True, repr=False)
class Model(Displayed):
    """A checked spec. Make one with `popdsl.load` or `popdsl.parse`.

    `title`, `time`, `species`, `variables`, `outputs`, `parameters`, `starts`, `scenarios`,
    `text`, `with_values` and `with_scenario` are public; the other attributes may change.

    If it `has_loops`, one declaration may stand for a whole array. Algebra then needs the model
    that is `written_out`, in which each element is a scalar with a name such as `N[adult]`.
    """

    title: str
    time: Literal["discrete", "continuous"]
    populations: tuple[Species, ...]
    constants: tuple[Definition, ...] = ()  # parameters, as declared
    lets: tuple[Definition, ...] = ()  # outputs too; each comes after those it uses
    shown: tuple[str, ...] = ()  # the lets that are outputs
    flows: tuple[Flow, ...] = ()
    draws: tuple[Draw, ...] = ()  # each comes after those it uses, directly or through lets
    observations: tuple[Distributed, ...] = ()  # each is also an output, after the others: its mean
    priors: tuple[Distributed, ...] = ()  # never written out; see priors.py
    events: tuple[Event, ...] = ()
    presets: tuple[Scenario, ...] = ()
    method: str | None = None
    until: float | None = None
    begin: float | datetime | None = None  # the time of the initial values, if it is stated
    reads_begin: bool = False  # the last constant is `begin`, which follows it and cannot be set
    file: str = "<spec>"
    text: str = ""
    warnings: tuple[Diagnostic, ...] = ()
    # Kept apart from the declarations, so that changing a value never changes generated code.
    overrides: tuple[tuple[str, sympy.Expr], ...] = ()
    scenario: str | None = None
    shapes: Shapes = field(default_factory=Shapes)
    bounds: tuple[Bound, ...] = ()
    tables: tuple[tuple[str, bytes], ...] = ()  # each file that the spec names, and its content
    inputs: tuple[Input, ...] = ()  # each is also a let
    clock: Clock | None = None  # a census's, on which a fit puts the inputs
    lags: tuple[Definition, ...] = ()  # of the delays, as they are written
    indexed: "Model | None" = None  # the model that this one writes out
    varied: frozenset[str] = frozenset()  # and the parameters for which that left a `where` open

    def __hash__(self) -> int:
        return hash((self.text, self.overrides, self.begin))  # the many parts follow from these

    def __repr__(self) -> str:
        names = ", ".join(species.name for species in self.populations)
        return f"<Model {self.title!r}: {names} in {self.time} time>"

    def _repr_latex_(self) -> str:
        return reported("notebook.model:latex", self)

    @property
    def discrete(self) -> bool:
        return self.time == "discrete"

    @property
    def has_loops(self) -> bool:
        return bool(self.shapes.indices) and self.indexed is None

    @property
    def has_real_sizes(self) -> bool:
        return self.populations[0].is_real

    @property
    def has_noise(self) -> bool:
        """Environmental noise, in continuous time."""
        return any(species.noise for species in self.populations)

    @property
    def has_delays(self) -> bool:
        return bool(self.lags)

    @cached_property
    def variables(self) -> tuple[str, ...]:
        return self.shapes.elements(*(each.name for each in self.populations if each.is_variable))

    @cached_property
    def states(self) -> tuple[str, ...]:
        """The species, and then the variables."""
        return self.shapes.elements(*(each.name for each in self.populations))

    @cached_property
    def species(self) -> tuple[str, ...]:
        """The names of the species, in declared order. An array gives one for each element."""
        return self.states[: len(self.states) - len(self.variables)]

    @cached_property
    def outputs(self) -> tuple[str, ...]:
        return self.shapes.elements(*self.shown)

    @property
    def scenarios(self) -> tuple[str, ...]:
        return tuple(preset.name for preset in self.presets)

    @property
    def parameters(self) -> dict[str, float]:
        """The value of each parameter, derived ones included."""
        return self._by_element(c.name for c in self.constants if not c.name.endswith(".members"))

    @property
    def starts(self) -> dict[str, float]:
        return self._by_element(species.name for species in self.populations)

    def _by_element(self, names: Iterable[str]) -> dict[str, float]:
        found: dict[str, float] = {}
        for name in names:
            value = np.ravel(self._values[name]).tolist()
            found.update(zip(self.shapes.elements(name), value, strict=True))
        return found

    @property
    def first_time(self) -> float:
        """The time of the initial values. From a date, the clock counts days."""
        return self.begin if isinstance(self.begin, float) else 0.0

    @property
    def begin_date(self) -> str | None:
        return date_text(self.begin) if isinstance(self.begin, datetime) else None

    @property
    def zero_date(self) -> str | None:
        """The date from which the clock counts days: that of `begin`, or of the earliest input."""
        dates = [each.times[0] for each in self.inputs if isinstance(each.times[0], datetime)]
        return self.begin_date or (date_text(min(dates)) if dates and not self.clock else None)

    def with_begin(self, begin: Any) -> "Model":
        """A copy whose initial values hold at this time or date. None changes nothing."""
        if begin is None:
            return self
        moved = replace(self, begin=as_beginning(begin))
        if self.reads_begin:
            named = replace(self.constants[-1], expression=exact(moved.first_time))
            moved = replace(moved, constants=(*self.constants[:-1], named))
        return retimed(moved)._overridden({})

    def with_clock(self, clock: Clock | None) -> "Model":
        """A copy whose inputs are on a census's clock."""
        return retimed(replace(self, clock=clock)) if self.inputs and clock != self.clock else self

    def with_values(self, values: Mapping[str, Any]) -> "Model":
        """A copy with these parameters and start values. Derived parameters follow.

        A name such as `K[3]` sets one element. An array's own name takes a number or a NumPy array.
        """
        if not values:
            return self
        self.require_settable(values)
        spelt = {self.spelt(name): value for name, value in values.items()}
        return self._overridden(
            {name: valuation.as_expression(self.shapes, name, x) for name, x in spelt.items()}
        )

    def with_detached(self, varied: Iterable[str]) -> "Model":
        """A copy to compile, in which the `varied` parameters count as set.

        A derived one then keeps its value when an event changes what it was derived from.
        """
        if not self.events:
            return self
        names = [*map(self.spelt, varied)]
        given = {*(names if self.has_loops else self.shapes.elements(*names))}
        derived = (c.name for c in self.constants if c.name in given and self.formulas[c.name].uses)
        return self.with_values(
            {name: np.reshape(self._values[name], self.shapes.shape(name))[()] for name in derived}
        )

    def with_scenario(self, name: str) -> "Model":
        """A copy with the values of one of the spec's scenarios."""
        if name not in self.scenarios:
            message = f"{self.file} has no scenario `{name}`"
            raise refusal("E302", message, suggest(name, self.scenarios))
        preset = self.presets[self.scenarios.index(name)]
        values = {value.name: value.expression for value in preset.values}
        return replace(self, scenario=name)._overridden(values)

    def as_declared(self) -> "Model":
        """The model with the spec's own values."""
        return replace(self, overrides=(), scenario=None) if self.overrides else self

    def spelt(self, name: str) -> str:
        return self.shapes.spelt(name)

    def require_settable(self, names: Mapping[str, Any]) -> None:
        for name in names:
            valuation.require_settable(self, name)

    @cached_property
    def formulas(self) -> dict[str, Definition]:
        """What gives each parameter and start value now, each after the parameters it uses."""
        return valuation.current_formulas(self)

    def followers(self, assigned: Iterable[sympy.Symbol]) -> list[Definition]:
        """The derived parameters that change with the assigned ones, in order."""
        changed, followers, species = set(assigned), [], {s.name for s in self.populations}
        for name, formula in self.formulas.items():
            is_derived = name not in species and formula.symbol not in changed
            if is_derived and changed & formula.expression.free_symbols:
                changed.add(formula.symbol)
                followers.append(formula)
        return followers

    def changing_parameters(self, varied: Iterable[str] = ()) -> frozenset[str]:
        """Those that events assign or that are `varied`, and those derived from them."""
        assigned = {change.symbol for event in self.events for change in event.assignments}
        assigned |= set(map(symbol, varied))
        names = {each.name for each in (*assigned, *self.followers(assigned))}
        return frozenset(constant.name for constant in self.constants if constant.name in names)

    def unchecked_values(self, varied: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """Every parameter and start value, with those in `varied` set to arrays.

        A value with indices has its elements along the first axis.
        """
        return valuation.computed_values(self, varied, self._usual) if varied else dict(self._usual)

    @cached_property
    def _usual(self) -> dict[str, Any]:
        return valuation.computed_values(self, {}, {})

    def values(self, varied: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """The same, refusing any that is not finite, any negative start and any bad subscript."""
        if not varied:
            return dict(self._values)
        valuation.check_values(self, values := self.unchecked_values(varied))
        return values

    @cached_property
    def _values(self) -> dict[str, Any]:
        valuation.check_values(self, values := self.unchecked_values())
        return values

    @cached_property
    def arrays(self) -> Arrays:
        """Evaluates indexed expressions of the parameters."""
        return valuation.as_arrays(self, self._values)

    def varies(self, name: str, value: Any) -> bool:
        """Whether one of `values` has an axis for the points of a sweep."""
        return getattr(value, "ndim", 0) > (name in self.shapes.axes and self.has_loops)

    def as_values(self, sizes: np.ndarray) -> dict[str, Any]:
        """Sizes that are [species, ...], by declaration as `values` has them."""
        found, first = {}, 0
        for species in self.populations:
            last = first + self.shapes.size(species.name)
            found[species.name], first = sizes[first:last] if species.loops else sizes[first], last
        return found

    def written_out(self, varied: Iterable[str] = ()) -> "Model":
        """The model without loops. A `where` is decided now, unless `varied` values change it."""
        if not self.has_loops:
            return self
        names = frozenset(name.partition("[")[0] for name in varied)
        return _written_out(self, names)

    @cached_property
    def exact_values(self) -> dict[sympy.Symbol, sympy.Expr]:
        """Each parameter, and each species' start, as an exact number."""
        known: dict[sympy.Symbol, sympy.Expr] = {}
        for formula in self.formulas.values():
            try:
                known[formula.symbol] = substitute(formula.expression, known)
            except OverflowError:  # on the way to a finite value, as in 1/9^9^9
                known[formula.symbol] = exact(self._values[formula.name])
        return known

    @cached_property
    def noiseless(self) -> "Model":
        """The model as `deterministic` runs it, with no draws."""
        return without_noise(self)

    @cached_property
    def let_formulas(self) -> dict[sympy.Symbol, sympy.Expr]:
        return {let.symbol: let.expression for let in self.lets}

    @cached_property
    def draws_by_symbol(self) -> dict[sympy.Symbol, Draw]:
        return {draw.symbol: draw for draw in self.draws}

    @cached_property
    def places(self) -> dict[sympy.Symbol, int]:
        """The position of each species."""
        return {species.symbol: place for place, species in enumerate(self.populations)}

    def inline(self, expression: sympy.Basic) -> sympy.Basic:
        """The expression with every scalar `let` written out. Draws stay as their symbols."""
        return substitute(expression, self._inlined_lets)

    @cached_property
    def _inlined_lets(self) -> dict[sympy.Symbol, sympy.Expr]:
        inlined: dict[sympy.Symbol, sympy.Expr] = {}
        for let in self.lets:
            if not let.loops:
                inlined[let.symbol] = substitute(let.expression, inlined)
        return inlined

    def _overridden(self, values: Mapping[str, sympy.Expr]) -> "Model":
        """Setting a whole array undoes the earlier settings of its elements."""
        overrides = dict(self.overrides)
        for name, expression in values.items():
            if name in self.shapes.axes:
                overrides = {n: x for n, x in overrides.items() if n.partition("[")[0] != name}
            overrides[name] = expression
        changed = replace(self, overrides=tuple(overrides.items()))
        changed._values  # noqa: B018 - bad values are refused now, not at first use
        return changed


_written_out = lru_cache(maxsize=4)(write_out)
