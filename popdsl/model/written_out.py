"""An indexed model written out element by element, as a user would by hand. Algebra needs that."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import sympy

from popdsl.core.diagnostics import Origin, refusal
from popdsl.model.arrays import Domain
from popdsl.model.draws import Draw
from popdsl.model.expressions import choice, exact, substitute, symbol
from popdsl.model.indices import (
    Loops,
    LoopVariable,
    Numbers,
    Reduced,
    Subscripted,
    Total,
    free_loops,
    parts_of,
)
from popdsl.model.parts import Definition, Elements, Flow, Species

if TYPE_CHECKING:
    from popdsl.model.model import Model

MOST_WRITTEN = 100_000  # terms

Binding = dict[LoopVariable, int]
Drawn = TypeVar("Drawn", bound=Draw)


def expressions(model: "Model") -> Iterator[tuple[sympy.Basic, Domain, Origin]]:
    """Every expression of the model, with the terms for which it is stated."""
    definitions = [*model.formulas.values(), *model.lets]
    definitions += [change for event in model.events for change in event.assignments]
    yield from ((each.expression, Domain(each.loops), each.origin) for each in definitions)
    for species in model.populations:
        fields = (*species.fields, *species.extras)
        yield from ((f.expression, Domain(species.loops), f.origin) for f in fields)
    draws = (*model.draws, *model.observations)
    yield from ((sympy.Tuple(*d.arguments), Domain(d.loops), d.origin) for d in draws)
    yield from ((event.trigger, Domain(), event.origin) for event in model.events)
    for flow in model.flows:
        yield sympy.Tuple(flow.rate, flow.where), Domain(flow.loops, flow.where), flow.origin


def term_count(model: "Model") -> int:
    """The length of the model if it were written out, in elements, flows and terms of sums."""
    count = 0
    for expression, domain, origin in expressions(model):
        count += (own := model.arrays.count(domain, origin))
        for reduced in parts_of(expression, Reduced):
            terms = model.arrays.count(Domain.of(reduced), origin)
            sums = math.prod(model.shapes.extents(free_loops(reduced)))
            count += max(terms, terms * own // sums)
    return count


def can_write_out(model: "Model") -> bool:
    return term_count(model) <= MOST_WRITTEN


def write_out(model: "Model", varied: frozenset[str]) -> "Model":
    if (count := term_count(model)) > MOST_WRITTEN:
        message = (
            f"this needs the model written out, which has {count:,} elements and terms; "
            f"the limit is {MOST_WRITTEN:,}"
        )
        raise refusal("E249", message, "use smaller indices")
    return replace(_Writer(model, model.changing_parameters(varied)).model(), varied=varied)


class _Writer:
    def __init__(self, model: "Model", changing: frozenset[str]) -> None:
        self._model, self._shapes, self._arrays = model, model.shapes, model.arrays
        self._fixed = {constant.name for constant in model.constants} - changing
        self._kept = cache(self._kept_terms)

    def model(self) -> "Model":
        model = self._model
        declared = [c.name for c in model.constants if not c.name.endswith(".members")]
        written = replace(
            model,
            constants=tuple(each for name in declared for each in self._values(name)),
            populations=tuple(each for s in model.populations for each in self._species(s)),
            lets=self._definitions(model.lets),
            shown=model.outputs,
            flows=tuple(each for flow in model.flows for each in self._flows(flow)),
            events=tuple(
                replace(e, trigger=self.of(e.trigger), assignments=self._definitions(e.assignments))
                for e in model.events
            ),
            draws=(),
            observations=tuple(
                self._draw(each, binding)
                for each in model.observations
                for binding in self._bindings(each.loops)
            ),
            bounds=(),
            lags=tuple(
                replace(lag, expression=self.of(lag.expression, binding), loops=())
                for lag in model.lags
                for binding in self._bindings(lag.loops)
            ),
            indexed=model,
        )
        return replace(written, draws=self._draws(written))

    def of(self, node: sympy.Basic, binding: Binding | None = None) -> Any:
        return substitute(node, _Meanings(self, binding or {}))  # type: ignore[arg-type]

    def _bindings(self, loops: Loops) -> Iterator[Binding]:
        return (dict(zip(loops, at, strict=True)) for at in np.ndindex(self._shapes.extents(loops)))

    def _definitions(self, definitions: Iterable[Definition]) -> tuple[Definition, ...]:
        found = []
        for each in definitions:
            for rank, binding in enumerate(self._bindings(each.loops)):
                if isinstance(each.expression, Numbers):
                    value = exact(each.expression.values[rank])
                elif isinstance(each.expression, sympy.Tuple):
                    value = self.of(each.expression[rank])
                else:
                    value = self.of(each.expression, binding)
                found.append(Definition(self.of(each.target, binding).name, value, each.origin))
        return tuple(found)

    def _values(self, name: str) -> Iterator[Definition]:
        """Of a parameter or of initial sizes, with the settings of single elements in place."""
        overrides = dict(self._model.overrides)
        for each in self._definitions([self._model.formulas[name]]):
            is_set = each.name != name and each.name in overrides
            yield replace(each, expression=self.of(overrides[each.name])) if is_set else each

    def _species(self, species: Species) -> Iterator[Species]:
        starts = self._values(species.name)
        for start, binding in zip(starts, self._bindings(species.loops), strict=True):
            fields = (replace(f, expression=self.of(f.expression, binding)) for f in species.fields)
            one = replace(species, name=start.name, start=start.expression, loops=(), fields=())
            extras = {
                f.name: replace(f, expression=self.of(f.expression, binding))
                for f in species.extras
            }
            one = replace(one, noise=extras.get("noise"), history=extras.get("history"))
            words = ("mean", "multiplier", "growth", "birth", "death")
            own = {species.own(word): one.own(word) for word in words}
            yield replace(
                one,
                fields=tuple(
                    replace(f, expression=substitute(f.expression, own))
                    if f.name == "variance"
                    else f
                    for f in fields
                ),
            )

    def _flows(self, flow: Flow) -> Iterator[Flow]:
        for binding, holds in self._terms(Domain(flow.loops, flow.where), {}):
            rate = choice([self.of(flow.rate, binding), sympy.S.Zero], [holds, sympy.true])
            name = flow.name and self._shapes.element(flow.name, map(binding.get, flow.loops))  # type: ignore[arg-type]
            taken, given = (self._side(side, binding) for side in (flow.taken, flow.given))
            one = Flow(taken, given, rate, flow.origin, name=name)
            if (
                one.changes or name or self._model.discrete
            ):  # there it is a share of those that stay
                yield one

    def _side(self, side: Elements, binding: Binding) -> Elements:
        counts: dict[sympy.Symbol, int] = defaultdict(int)
        for element, count in side:
            counts[self.of(element, binding)] += count
        return tuple(counts.items())

    def _draws(self, written: "Model") -> tuple[Draw, ...]:
        """Only those that are left in some branch."""
        used = {each.name for node, _, _ in expressions(written) for each in node.free_symbols}
        found = []
        for draw in reversed(self._model.draws):
            for binding in reversed(list(self._bindings(draw.loops))):
                if self._shapes.element(draw.name, binding.values()) in used:
                    found.append(self._draw(draw, binding))
                    used |= {each.name for each in sympy.Tuple(*found[-1].arguments).free_symbols}
        return tuple(reversed(found))

    def _draw(self, draw: Drawn, binding: Binding) -> Drawn:
        name = self._shapes.element(draw.name, binding.values())
        arguments = tuple(self.of(each, binding) for each in draw.arguments)
        return replace(draw, name=name, arguments=arguments, loops=())

    def _is_fixed(self, node: sympy.Basic) -> bool:
        return all(used.name in self._fixed for used in node.free_symbols)

    def _terms(self, domain: Domain, outer: Binding) -> Iterator[tuple[Binding, sympy.Basic]]:
        """Those that agree with `outer`, each with the part of `where` that may yet change."""
        fixed, rest = domain.split(self._is_fixed)
        for positions in self._kept(fixed, len(outer)).get(tuple(outer.values()), ()):
            binding = dict(zip(domain.loops, positions, strict=True))
            yield binding, self.of(rest, binding)

    def _kept_terms(self, domain: Domain, outer: int) -> dict[tuple, list]:
        kept = defaultdict(list)
        for positions in self._arrays.terms(domain).positions.T.tolist():
            kept[tuple(positions[:outer])].append(positions)
        return kept

    def reduced(self, node: Reduced, binding: Binding) -> sympy.Expr:
        empty, outer = sympy.S(node.empty or 0), {loop: binding[loop] for loop in free_loops(node)}
        terms = [
            choice([self.of(node.body, inner), empty], [holds, sympy.true])
            for inner, holds in self._terms(Domain.of(node), outer)
        ]
        if len(terms) < 2:
            return terms[0] if terms else empty
        is_simple = isinstance(node, Total) or all(term.is_number for term in terms)
        return node.joins(*terms, evaluate=is_simple)

    def element(self, name: str, subscripts: list[sympy.Expr]) -> sympy.Expr:
        """A subscript that changes during the run chooses among the members."""
        shape = self._shapes.shape(name)
        for axis, subscript in enumerate(subscripts):
            if not subscript.is_Number:
                before, after = subscripts[:axis], subscripts[axis + 1 :]
                members = list(map(sympy.Integer, range(shape[axis])))
                values = [self.element(name, [*before, at, *after]) for at in members]
                return choice(values, [sympy.Eq(subscript, at, evaluate=False) for at in members])
        # One that is outside its index has been ruled out by a condition.
        positions = [min(max(int(at), 0), n - 1) for at, n in zip(subscripts, shape, strict=True)]
        if name.endswith(".members"):
            return sympy.Integer(self._shapes.of(name)[0].members[positions[0]])
        return symbol(self._shapes.element(name, positions))

    def position(self, subscript: sympy.Expr, binding: Binding) -> sympy.Expr:
        if isinstance(subscript, LoopVariable):
            return sympy.Integer(binding[subscript])
        if subscript.free_symbols and self._is_fixed(subscript):
            terms = self._arrays.terms(Domain())._replace(
                loops=tuple(binding), positions=np.array([[*binding.values()]], int).T
            )
            return sympy.Integer(int(np.nan_to_num(self._arrays.value(subscript, terms)[0])))
        return self.of(subscript, binding)


class _Meanings:
    """What `substitute` looks up."""

    def __init__(self, writer: _Writer, binding: Binding) -> None:
        self._writer, self._binding = writer, binding

    def __contains__(self, node: sympy.Basic) -> bool:
        return isinstance(node, Reduced)

    def __getitem__(self, node: Reduced) -> sympy.Expr:
        return self._writer.reduced(node, self._binding)

    def get(self, node: sympy.Basic, default: sympy.Basic) -> sympy.Basic:
        if isinstance(node, Subscripted):
            positions = [self._writer.position(each, self._binding) for each in node.subscripts]
            return self._writer.element(node.name, positions)
        return sympy.Integer(self._binding[node]) if isinstance(node, LoopVariable) else default
