"""Expressions to the units of a kernel, with the lets and the sums that they need."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache

import numpy as np
import sympy

from popdsl.codegen.ir.expressions import lower
from popdsl.codegen.ir.lowering import NOW, Lowering, counter, length
from popdsl.codegen.ir.nodes import (
    TRUE,
    Assign,
    Check,
    Const,
    Expr,
    Over,
    Routine,
    Stage,
    Statement,
    Unit,
    Var,
    call,
    joined,
    where,
    whole_array,
)
from popdsl.core.diagnostics import Origin
from popdsl.model.arrays import Domain
from popdsl.model.expressions import TIME, exprel, substitute, symbol
from popdsl.model.indices import LoopVariable, Reduced, Total, free_loops, subscripts_of
from popdsl.model.parts import Definition, Flow, Species
from popdsl.model.series import Past, Series
from popdsl.model.singularities import with_limits
from popdsl.model.vital import Step, all_steps

_OWN_RATES = ("mean", "multiplier", "growth", "birth", "death")  # which a `variance` may use
_LOGMEAN = sympy.Function("logmean")  # (m - 1)/log(m)


class Writer:
    """Writes one stage of a kernel. Each `let` or sum gets a unit ahead of the first that needs it.

    With a `suffix`, the sizes and all that follows from them are those that bear it.
    """

    def __init__(self, lowering: Lowering, time: Var = NOW, suffix: str = "") -> None:
        self.lowering, self.model = lowering, lowering.model
        self.stage: Stage = []
        self._time, self._suffix = time, suffix
        self._written: set[sympy.Symbol] = set()
        self._computed: dict[Reduced | Past, Expr] = {}
        self._apart = False

    def add(self, label: str, statements: Iterable[Statement], over: Over | None = None) -> None:
        self.stage.append(Unit(label, list(statements), over or Over(), self._apart))
        self._apart = False

    def set_apart(self) -> None:
        """Marks the next unit, be it a `let`, as the first of a long piece of work."""
        self._apart = True

    def value(self, expression: sympy.Basic) -> Expr:
        for let in self._missing_lets(expression):
            self.define(let)
        return lower(expression, self.variable)

    def define(self, definition: Definition) -> None:
        """Gives a `let` or a parameter its value, or all its elements theirs."""
        target, origin = self.element(definition.target), definition.origin
        if not isinstance(definition.expression, sympy.Tuple):
            value = self.value(definition.expression)
            self.add(
                definition.name,
                [Assign(target, value, origin)],
                self.lowering.over(definition.loops),
            )
            return
        positions = np.ndindex(self.model.shapes.shape(definition.name))
        entries = [
            Assign(replace(target, arguments=tuple(map(Const, at))), self.value(entry), origin)
            for at, entry in zip(positions, definition.expression, strict=True)
        ]
        self.add(definition.name, entries)

    def flow_terms(self, flow: Flow) -> tuple[Over, Expr]:
        """Its loops, without the terms that a parameter makes zero; and what is left of `where`."""
        if not flow.loops and flow.where is sympy.true:
            return self.lowering.over(()), TRUE
        weights = (part for part in sympy.Mul.make_args(flow.rate) if subscripts_of(part))
        nonzero = (
            sympy.Ne(each, 0) for each in weights if flow.loops and self.lowering.is_fixed(each)
        )
        return self._terms(Domain(flow.loops, sympy.And(flow.where, *nonzero)))

    def _terms(self, domain: Domain) -> tuple[Over, Expr]:
        fixed, rest = domain.split(self.lowering.stays)
        return self.lowering.over(*fixed), self.value(rest)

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
            return Var(species.name + name.name) if name.name else self.element(species.symbol)

        statements = []
        for step in _derivation(stated, wanted, self.model.discrete):
            if field := step.is_stated and species.stated(step.symbol.name[1:]):
                statements.append(self.stated(species, field))
            elif step.expression.func is _LOGMEAN:
                statements.append(
                    Assign(own(step.symbol), call("logmean", own(*step.expression.args)))
                )
            else:
                value = lower(step.expression, own, checked=True)
                statements.append(Assign(own(step.symbol), value, step.source))
        return statements

    def stated(self, species: Species, field: Definition) -> Assign:
        value = self.limited(field.expression, species.known_present)
        fault = self.lowering.fault(species.name, field.name, field.origin)
        target = Var(f"{species.name}.{field.name}")
        if field.name in ("birth", "death") and self.lowering.is_fixed(field.expression):
            return Assign(target, Check("constant", (fault, TRUE, value)), field.origin, once=True)
        rule = "defined" if field.name in ("growth", "next", "change", "noise") else "nonnegative"
        matters = self.element(species.symbol) > 0.0 if species.known_present else TRUE
        return Assign(target, Check(rule, (fault, matters, value)), field.origin)

    def variable(self, node: sympy.Basic) -> Expr:
        if isinstance(node, Reduced | Past):
            if node not in self._computed:
                is_sum = isinstance(node, Reduced)
                self._computed[node] = self._sum(node) if is_sum else self._past_once(node)
            return self._computed[node]
        if isinstance(node, LoopVariable):
            return counter(node)
        if isinstance(node, Series):
            return Const(float(self.lowering.inputs.index(node.name)))
        return self._time if node == TIME else self.element(node)

    def _past_once(self, node: Past) -> Expr:
        """Searching the past costs more than all the rest of a rate."""
        if self.model.has_loops or self.lowering.fixed is None:
            return self.past(node)
        name = self.lowering.numbered("past")
        self.add(name, [Assign(Var(name), self.past(node))])
        return Var(name)

    def past(self, node: Past) -> Expr:
        """In continuous time. With a lag of zero it is the state at which the kernel looks."""
        present, lag = self.element(node.args[0]), self.value(node.args[1])
        value: Expr = call("past", self.lowering.column(present), self._time, lag)
        for history in node.args[2:]:
            value = where(call("within_run", self._time, lag), value, self.value(history))
        return value if node.args[1].is_Number else where(lag > 0.0, value, present)

    def element(self, node: sympy.Symbol) -> Var:
        found = Var(name := node.name)
        if indices := self.model.shapes.axes.get(name):
            axes = zip(subscripts_of(node), indices, strict=True)
            found = self.lowering.element(name, (self._position(*each, name) for each in axes))
        is_renamed = self._suffix and (
            name in self.lowering.species or symbol(name) in self.lowering.lets
        )
        return found.own(self._suffix) if is_renamed and name not in self.lowering.lags else found

    def _position(self, subscript: sympy.Expr, index: str, array: str) -> Expr:
        if subscript.is_Integer:
            return Const(int(subscript))
        if getattr(subscript, "index", "") == index:
            return counter(subscript)
        value, size = self.value(subscript), length(index)
        if self.lowering.stays(subscript):
            self.lowering.fixed_subscripts[call("position", value, size)] = subscript
        elif bounds := [b for b in self.model.bounds if b.position == subscript and not b.is_fixed]:
            fault = self.lowering.fault(f"{array}[{index}]", "subscript", bounds[0].origin)
            is_member = call("==", call("position", value, size), value)
            value = Check("provided", (fault, is_member, value))
        return call("position", value, size)

    def _sum(self, node: Reduced) -> Expr:
        """It has a value for each value of the loop variables that it does not bind."""
        lowering, outer = self.lowering, self.lowering.over(free_loops(node))
        if lowering.is_fixed(node):
            return lowering.fixed_array(node, free_loops(node), node.word)
        if product := self._matrix_product(node):
            return product
        total, (inner, holds) = (
            outer.each(lowering.numbered(node.word)),
            self._terms(Domain.of(node)),
        )
        term = where(holds, self.limited(node.body), node.empty)
        self.add(total.name, [Assign(total, Const(node.empty))], outer)
        if isinstance(node, Total):
            self.add(total.name, [Assign(total, term, operator="+=")], inner)
        else:
            self.add(total.name, [Assign(total, call(node.word, total, term))], inner)
        return total

    def _matrix_product(self, node: Reduced) -> Expr | None:
        """For a sum whose terms are a fixed matrix times a vector, such as a force of infection."""
        lowering, outer = self.lowering, free_loops(node)
        is_dense = isinstance(node, Total) and outer and node.where is sympy.true
        # Gillespie's algorithm updates sums term by term.
        if not is_dense or (lowering.method == "exact" and not self.model.discrete):
            return None
        weights, vector, common = [], [], []
        for factor in sympy.Mul.make_args(node.body):
            loops = set(free_loops(factor))
            if lowering.is_fixed(factor):
                weights.append(factor)
            elif loops <= set(node.loops):
                vector.append(factor)
            elif loops <= set(outer) and factor.is_Symbol:
                common.append(factor)
            else:
                return None
        if not (vector and set(free_loops(*weights)) >= {*outer, *node.loops}):
            return None
        matrix = lowering.fixed_array(sympy.Mul(*weights), (*node.loops, *outer), "weights")
        terms, total = (
            lowering.over(node.loops),
            lowering.over(outer).each(lowering.numbered("sum")),
        )
        source, value = terms.each(f"{total.name}.term"), self.limited(sympy.Mul(*vector))
        self.add(total.name, [Assign(source, value)], terms)
        target, *inputs = map(whole_array, (total, source, matrix))
        product = Routine(
            "matrix_product", (target,), (*inputs,), (*target.shape, *inputs[0].shape)
        )
        self.add(total.name, [product])
        return joined("*", [*map(self.value, common), total], total)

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
