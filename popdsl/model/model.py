"""The Model: what a spec says, checked and frozen. Everything else is a function of it."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Any, Literal

import numpy as np
import sympy

from popdsl.core.diagnostics import Diagnostic, refusal, suggest
from popdsl.core.reported import reported
from popdsl.model.draws import Draw
from popdsl.model.expressions import exact, substitute
from popdsl.model.noiseless import without_noise
from popdsl.model.numeric import evaluate
from popdsl.model.parts import BEGIN, Definition, Event, Flow, Scenario, Species


@dataclass(frozen=True, repr=False)
class Model:
    """A checked spec. Make one with `popdsl.load` or `popdsl.parse`.

    `title`, `time`, `species`, `outputs`, `parameters`, `starts`, `scenarios`, `text`,
    `with_values` and `with_scenario` are public; the other attributes may change.
    """

    title: str
    time: Literal["discrete", "continuous"]
    populations: tuple[Species, ...]
    constants: tuple[Definition, ...] = ()  # parameters, as declared
    lets: tuple[Definition, ...] = ()  # outputs too; each comes after those it uses
    outputs: tuple[str, ...] = ()
    flows: tuple[Flow, ...] = ()
    draws: tuple[Draw, ...] = ()  # each comes after those it uses, directly or through lets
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

    def __hash__(self) -> int:
        return hash((self.text, self.overrides, self.begin))  # the many parts follow from these

    def __repr__(self) -> str:
        return f"<Model {self.title!r}: {', '.join(self.species)} in {self.time} time>"

    def _repr_markdown_(self) -> str:
        return reported("notebook.model:markdown", self)

    def _repr_latex_(self) -> str:
        return reported("notebook.model:latex", self)

    @property
    def discrete(self) -> bool:
        return self.time == "discrete"

    @property
    def species(self) -> tuple[str, ...]:
        """The names of the species, in declared order."""
        return tuple(species.name for species in self.populations)

    @property
    def scenarios(self) -> tuple[str, ...]:
        return tuple(preset.name for preset in self.presets)

    @property
    def parameters(self) -> dict[str, float]:
        """The value of each parameter, derived ones included."""
        return {constant.name: self._floats[constant.name] for constant in self.constants}

    @property
    def starts(self) -> dict[str, float]:
        return {name: self._floats[name] for name in self.species}

    @property
    def first_time(self) -> float:
        """The time of the initial values. From a date, the clock counts days."""
        return self.begin if isinstance(self.begin, float) else 0.0

    @property
    def begin_date(self) -> str | None:
        is_date = isinstance(self.begin, datetime)
        return str(self.begin).removesuffix(" 00:00:00") if is_date else None

    def with_begin(self, begin: Any) -> "Model":
        """A copy whose initial values hold at this time or date. None changes nothing."""
        if begin is None:
            return self
        moved = replace(self, begin=as_beginning(begin))
        if self.reads_begin:
            named = replace(self.constants[-1], expression=exact(moved.first_time))
            moved = replace(moved, constants=(*self.constants[:-1], named))
        return moved._overridden({})

    def with_values(self, values: Mapping[str, Any]) -> "Model":
        """A copy with these parameters and start values. Derived parameters follow."""
        if not values:
            return self
        self.require_settable(values)
        return self._overridden({name: _number(name, value) for name, value in values.items()})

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

    def require_settable(self, names: Mapping[str, Any]) -> None:
        for name in names:
            if name == BEGIN.name and (self.reads_begin or name not in self.formulas):
                message = f"`begin` is not a parameter of {self.file}"
                raise refusal("E301", message, "set the time of the initial values with --begin")
            if name not in self.formulas:
                message = f"`{name}` is not a parameter or a species of {self.file}"
                raise refusal("E301", message, suggest(name, self.formulas))

    @cached_property
    def formulas(self) -> dict[str, Definition]:
        """What gives each parameter and start value now, each after the parameters it uses."""
        declared = {constant.name: constant for constant in self.constants}
        declared |= {s.name: Definition(s.name, s.start, s.origin) for s in self.populations}
        for name, expression in self.overrides:
            declared[name] = replace(declared[name], expression=expression)
        uses = {
            name: sorted(used.name for used in formula.expression.free_symbols)
            for name, formula in declared.items()
        }
        try:
            return {name: declared[name] for name in TopologicalSorter(uses).static_order()}
        except CycleError as error:
            circle = error.args[1]
            message = f"these values are defined in a circle: {' -> '.join(circle)}"
            hint = "give one of them a number"
            raise refusal("E303", message, hint, declared[circle[0]].origin) from None

    def followers(self, assigned: Iterable[sympy.Symbol]) -> list[Definition]:
        """The derived parameters that change with the assigned ones, in order."""
        changed, followers, species = set(assigned), [], set(self.species)
        for name, formula in self.formulas.items():
            is_derived = name not in species and formula.symbol not in changed
            if is_derived and changed & formula.expression.free_symbols:
                changed.add(formula.symbol)
                followers.append(formula)
        return followers

    def unchecked_values(self, varied: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """Every parameter and start value, with those in `varied` set to arrays."""
        known: dict[sympy.Symbol, Any] = {}
        for name, formula in self.formulas.items():
            if varied and name in varied:
                known[formula.symbol] = np.asarray(varied[name], dtype=float)
            else:
                known[formula.symbol] = evaluate(formula.expression, known)
        return {name.name: value for name, value in known.items()}

    def values(self, varied: Mapping[str, Any] | None = None) -> dict[str, Any]:
        """The same, refusing any that is not finite, and any negative start."""
        values = self.unchecked_values(varied)
        for name, value in values.items():
            if not (np.isfinite(value).all() if value.ndim else math.isfinite(value)):
                message = f"`{name}` is not a finite number with these values"
                hint = "look for a division by zero, an overflow, or a log or root of a negative"
                raise refusal("E304", message, hint, self.formulas[name].origin)
        for species in self.populations:
            start = values[species.name]
            if (lowest := start.min() if start.ndim else start) < 0:
                message = f"`{species.name}` starts at {lowest:g}"
                raise refusal("E305", message, "a size must be zero or more", species.origin)
        return values

    @cached_property
    def exact_values(self) -> dict[sympy.Symbol, sympy.Expr]:
        """Each parameter, and each species' start, as an exact number."""
        known: dict[sympy.Symbol, sympy.Expr] = {}
        for formula in self.formulas.values():
            try:
                known[formula.symbol] = substitute(formula.expression, known)
            except OverflowError:  # on the way to a finite value, as in 1/9^9^9
                known[formula.symbol] = exact(self._floats[formula.name])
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
        """The expression with every `let` written out. Draws stay as their symbols."""
        return substitute(expression, self._inlined_lets)

    @cached_property
    def _inlined_lets(self) -> dict[sympy.Symbol, sympy.Expr]:
        inlined: dict[sympy.Symbol, sympy.Expr] = {}
        for let in self.lets:
            inlined[let.symbol] = substitute(let.expression, inlined)
        return inlined

    @cached_property
    def _floats(self) -> dict[str, float]:
        return {name: float(value) for name, value in self.values().items()}

    def _overridden(self, values: Mapping[str, sympy.Expr]) -> "Model":
        changed = replace(self, overrides=tuple((dict(self.overrides) | dict(values)).items()))
        changed._floats  # noqa: B018 - bad values are refused now, not at first use
        return changed


def as_beginning(given: Any) -> float | datetime:
    """A time from a number or a date, or from the text of either."""
    if isinstance(given, date):
        given = given.isoformat()
    with suppress(TypeError, ValueError, OverflowError):
        if math.isfinite(number := float(given)):
            return number + 0.0
    try:
        return datetime.fromisoformat(str(given).strip()).replace(tzinfo=None)
    except ValueError:
        hint = 'give a number such as 1960, or a date as year, month and day: "2024-03-01"'
        raise refusal("E326", f"a run cannot begin at `{given}`", hint) from None


def _number(name: str, value: Any) -> sympy.Rational:
    try:
        if math.isfinite(float(value)):
            return exact(value)
    except (TypeError, ValueError, OverflowError):
        pass
    message = f"`{name}` cannot be set to {value!r}"
    raise refusal("E304", message, "give a finite number, such as 0.5 or 2e-3")
