"""Model to kernels: what all of them share."""

from collections.abc import Iterable, Mapping
from functools import cache, cached_property

import sympy

from popdsl.codegen.ir.expressions import lower
from popdsl.codegen.ir.nodes import (
    TRUE,
    Assign,
    Check,
    Const,
    Expr,
    Stage,
    Statement,
    Unit,
    Var,
    call,
)
from popdsl.core.diagnostics import Origin
from popdsl.model.expressions import TIME, exprel, substitute
from popdsl.model.methods import whole_species
from popdsl.model.model import Model
from popdsl.model.parts import Definition, Species
from popdsl.model.singularities import with_limits
from popdsl.model.vital import Step, all_steps
from popdsl.runtime.program import Fault

NOW = Var(TIME.name)

_OWN_RATES = ("mean", "multiplier", "growth", "birth", "death")  # which a `variance` may use
_LOGMEAN = sympy.Function("logmean")  # (m - 1)/log(m)


class Lowering:
    """A model under a method, and the checks that its kernels make.

    `fixed` names the parameters that are the same in all replicates and at all times. Rates of
    those alone are checked once. With None, every rate is checked each time, as it is written.
    """

    def __init__(self, model: Model, method: str, fixed: frozenset[str] | None = None) -> None:
        self.model = model.noiseless if method == "deterministic" else model
        self.method, self.fixed = method, fixed
        self.whole = whole_species(self.model, method)
        self.species = {name: index for index, name in enumerate(model.species)}
        self.lets = {let.symbol: (order, let) for order, let in enumerate(self.model.lets)}
        self.faults: dict[Fault, int] = {}

    def fault(self, subject: str, field: str, origin: Origin) -> Const:
        """The number by which a failed check is known."""
        fault = Fault(subject, field, origin.line, origin.column)
        return Const(self.faults.setdefault(fault, len(self.faults) + 1))

    def is_fixed(self, expression: sympy.Basic) -> bool:
        fixed = self.fixed
        return fixed is not None and all(used.name in fixed for used in expression.free_symbols)

    @cached_property
    def rates(self) -> list[sympy.Expr]:
        """Every field and flow rate that the spec states."""
        fields = [field.expression for each in self.model.populations for field in each.fields]
        return fields + [flow.rate for flow in self.model.flows]

    def depend_on(self, sources: Iterable[sympy.Symbol]) -> set[sympy.Symbol]:
        """These, and the lets that use any of them."""
        found = set(sources)
        for let in self.model.lets if found else ():
            if not found.isdisjoint(let.expression.free_symbols):
                found.add(let.symbol)
        return found

    @cached_property
    def timed(self) -> set[sympy.Symbol]:
        return self.depend_on([TIME])

    @cached_property
    def follows_clock(self) -> bool:
        return any(not self.timed.isdisjoint(rate.free_symbols) for rate in self.rates)


class Writer:
    """Writes one stage of a kernel. Each `let` gets a unit ahead of the first that needs it."""

    def __init__(self, lowering: Lowering, time: Var = NOW) -> None:
        self.lowering, self.model = lowering, lowering.model
        self.stage: Stage = []
        self._time = time
        self._written: set[sympy.Symbol] = set()
        self._apart = False

    def add(self, label: str, statements: Iterable[Statement]) -> None:
        self.stage.append(Unit(label, list(statements), self._apart))
        self._apart = False

    def set_apart(self) -> None:
        """Marks the next unit, be it a `let`, as the first of a long piece of work."""
        self._apart = True

    def value(self, expression: sympy.Basic) -> Expr:
        for let in self._missing_lets(expression):
            value = lower(let.expression, self._variable)
            self.add(let.name, [Assign(Var(let.name), value, let.origin)])
        return lower(expression, self._variable)

    def limited(self, expression: sympy.Expr, present: sympy.Symbol | None = None) -> Expr:
        """The value, or its limit where an extinct species would leave it undefined."""
        return self.value(with_limits(self.model, expression, present))

    def species_rates(self, species: Species, *wanted: str) -> list[Assign]:
        """The steps to the wanted rates, and to the stated ones, which are always checked."""
        stated = tuple(field.name for field in species.fields)
        if "variance" in wanted and (variance := species.stated("variance")):
            used = {name.name for name in variance.expression.free_symbols}
            wanted += tuple(rate for rate in _OWN_RATES if f"{species.name}.{rate}" in used)

        def own(name: sympy.Symbol) -> Var:
            return Var(species.name + name.name)

        statements = []
        for step in _derivation(stated, wanted, self.model.discrete):
            if field := step.is_stated and species.stated(step.symbol.name[1:]):
                statements.append(self._stated(species, field))
            elif step.expression.func is _LOGMEAN:
                statements.append(
                    Assign(own(step.symbol), call("logmean", own(*step.expression.args)))
                )
            else:
                value = lower(step.expression, own, checked=True)
                statements.append(Assign(own(step.symbol), value, step.source))
        return statements

    def _stated(self, species: Species, field: Definition) -> Assign:
        value = self.limited(field.expression, species.known_present)
        fault = self.lowering.fault(species.name, field.name, field.origin)
        target = Var(f"{species.name}.{field.name}")
        if field.name in ("birth", "death") and self.lowering.is_fixed(field.expression):
            return Assign(target, Check("constant", (fault, TRUE, value)), field.origin, once=True)
        rule = "defined" if field.name in ("growth", "next") else "nonnegative"
        matters = Var(species.name) > 0.0 if species.known_present else TRUE
        return Assign(target, Check(rule, (fault, matters, value)), field.origin)

    def _variable(self, name: sympy.Symbol) -> Var:
        return self._time if name == TIME else Var(name.name)

    def _missing_lets(self, expression: sympy.Basic) -> list[Definition]:
        lets, missing = self.lowering.lets, []
        waiting = list(expression.free_symbols) if lets else []
        while waiting:
            if (name := waiting.pop()) in lets and name not in self._written:
                self._written.add(name)
                missing.append(lets[name])
                waiting += lets[name][1].expression.free_symbols
        return [let for _, let in sorted(missing)]


def stored(writer: Writer, values: Mapping[Var, sympy.Basic]) -> Stage:
    """A stage that gives each of these its value."""
    for target, expression in values.items():
        writer.add(target.name, [Assign(target, writer.value(expression))])
    return writer.stage


@cache
def _derivation(stated: tuple[str, ...], wanted: tuple[str, ...], discrete: bool) -> list[Step]:
    """The algebra depends only on which fields are stated, so a nameless species stands for all."""
    nowhere = Origin("", 0, 0, "")
    fields = (Definition(name, sympy.S.One, nowhere) for name in stated)
    species = Species("", sympy.S.Zero, nowhere, tuple(fields))
    growth, multiplier, logmean = map(species.own, ("growth", "multiplier", "logmean"))
    steps = []
    for step in all_steps(species, discrete):
        if "multiplier" in stated and step.expression.has(exprel):  # no logarithm is then needed
            steps.append(Step(logmean, _LOGMEAN(multiplier)))
            quicker = substitute(step.expression, {exprel(growth, multiplier): logmean})
            step = step._replace(expression=quicker)
        steps.append(step)
    needed, kept = set(map(species.own, wanted)), []
    for step in reversed(steps):
        if step.symbol in needed or (step.is_stated and step.symbol != species.own("variance")):
            needed = needed - {step.symbol} | step.expression.free_symbols
            kept.append(step)
    return kept[::-1]
