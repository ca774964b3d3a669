"""A model with loops as a function of its sizes: dN/dt, or the next sizes, without noise."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import sympy
from scipy import sparse

from popdsl.analysis.algebra.fields import birth_rate
from popdsl.analysis.large.formulas import Element, Formula, Known, Scope
from popdsl.analysis.large.jacobian import Jacobian
from popdsl.analysis.large.tape import ALL, Part, Quantity, Tape
from popdsl.analysis.reproduction.next_generation import Changes
from popdsl.core.diagnostics import InputError, refusal
from popdsl.model.arrays import Arrays, Domain
from popdsl.model.expressions import TIME, symbol
from popdsl.model.flow_step import OUTFLOW_TOLERANCE, SLACK, cannot_be_drawn
from popdsl.model.model import Model
from popdsl.model.noiseless import at_means
from popdsl.model.numeric import evaluate_quickly
from popdsl.model.parts import Flow, Species
from popdsl.model.singularities import with_limits
from popdsl.model.vital import all_steps, resolve


class _Flow(NamedTuple):
    flow: Flow
    rate: Formula
    taken: list[Element]
    changes: list[tuple[Element, int]]


class _Fired(NamedTuple):
    """The terms of one flow in one evaluation."""

    rate: Quantity
    changes: list[tuple[np.ndarray, int]]  # the place of the species that each changes


class _Frame(dict[str, Quantity]):
    """The sizes, and each other value from when it is first needed."""

    def __init__(self, sizes: Known, find: Callable[[str, "_Frame"], Quantity]) -> None:
        super().__init__(sizes)
        self._find = find

    def __missing__(self, name: str) -> Quantity:
        return self.setdefault(name, self._find(name, self))


class Rates:
    """Draws take their means, and `t` is the first time. Slopes may be `by_parameters` too."""

    def __init__(self, model: Model, by_parameters: bool = False) -> None:
        self.model, self.discrete, self._mean = model, model.discrete, at_means(model)
        values, shapes = model.values(), model.shapes
        self._values = {name: np.ravel(value) for name, value in values.items()}
        self.starts = np.concatenate([self._values[s.name] for s in model.populations])
        ends = np.cumsum([shapes.size(s.name) for s in model.populations]).tolist()
        names = [species.name for species in model.populations]
        self.spans = dict(zip(names, map(slice, [0, *ends], ends), strict=False))
        declared = (c.name for c in model.constants if not c.name.endswith(".members"))
        self._parameters = list(declared) if by_parameters else []
        known = {symbol(name): value for name, value in values.items()} | {TIME: model.first_time}
        fixed = Arrays(shapes, known, evaluator=evaluate_quickly)
        self._scope = scope = Scope(fixed, {*names, *self._parameters})
        used = used_names(model)
        self.depends_on_time = TIME.name in used
        self._lets = {let.name: let for let in self._mean.lets if let.name in used}
        for name, let in self._lets.items():
            if scope.varies(let.expression):
                scope.varying.add(name)
            else:
                known[let.symbol] = fixed.whole(let.expression, let.loops)
        self._pieces: dict[str, list[tuple[Part, Formula]]] = {}
        self._fields = [(species, self._field(species)) for species in model.populations]
        self._flows = list(map(self._flow, model.flows))

    def _field(self, species: Species) -> Formula:
        """Its `next`, or else what multiplies its size."""
        steps = all_steps(species, discrete=False)
        word = "next" if species.stated("next") else "multiplier" if self.discrete else "growth"

        def limit() -> sympy.Expr:
            return resolve(
                s._replace(expression=with_limits(self._mean, s.expression)) if s.is_stated else s
                for s in steps
            )[species.own(word)]

        terms = self._scope.terms(Domain(species.loops))
        return Formula(resolve(steps)[species.own(word)], terms, self._scope, limit)

    def _flow(self, flow: Flow) -> _Flow:
        scope = self._scope
        terms = scope.terms(Domain(flow.loops, flow.where))
        elements = {each: Element(each, terms, scope) for each, _ in flow.taken + flow.given}
        return _Flow(
            flow,
            Formula(flow.rate, terms, scope, partial(with_limits, self._mean, flow.rate)),
            [elements[each] for each, _ in flow.taken],
            [(elements[each], change) for each, change in flow.changes.items()],
        )

    def _pieces_of(self, name: str) -> list[tuple[Part, Formula]]:
        """The formulas of a `let` or of a derived parameter, each with the elements it gives."""
        if name in self._pieces:
            return self._pieces[name]
        scope, shapes = self._scope, self.model.shapes
        stated, single = self._lets.get(name) or self.model.formulas[name], scope.terms(Domain())
        listed = isinstance(stated.expression, sympy.Tuple)
        singles = dict(enumerate(stated.expression)) if listed else {}
        for element, value in self.model.overrides:
            if (found := shapes.find(element)) and found[0] == name:
                singles[int(np.ravel_multi_index(found[1], shapes.shape(name)))] = value
        pieces: list[tuple[Part, Formula]] = [
            (np.array([place]), Formula(value, single, scope))
            for place, value in singles.items()
            if name in self._lets or scope.varies(value)
        ]
        if not listed and scope.varies(stated.expression):
            terms = scope.terms(Domain(stated.loops))
            rest: Part = ALL
            if singles:
                rest = np.delete(np.arange(terms.length), list(singles))
                terms = terms._replace(positions=terms.positions[:, rest])
            pieces.append((rest, Formula(stated.expression, terms, scope)))
        return self._pieces.setdefault(name, pieces)

    def _defined(self, tape: Tape, name: str, known: Known) -> Quantity:
        given = self._values.get(name)
        result = tape.new(np.zeros(self.model.shapes.size(name)) if given is None else given)
        for places, formula in self._pieces_of(name):
            piece = formula(known, tape)
            tape.link(result, places, piece, ALL, 1.0)
            if given is None:
                result.values[places] = piece.values
        return result

    def _split(self, sizes: Quantity) -> dict[str, Quantity]:
        return {name: sizes.part(span) for name, span in self.spans.items()}

    def _run(
        self, state: np.ndarray, tape: Tape, checked: bool = False
    ) -> tuple[np.ndarray, Known, list[_Fired]]:
        """The results take the first rows of the tape, and the sizes its first columns."""
        known = first = _Frame(self._split(tape.new(state)), partial(self._defined, tape))
        result = grown = Quantity(np.zeros(len(state)), 0)
        is_staged = self.discrete and bool(self._flows)
        if is_staged:
            grown = tape.new(np.zeros(len(state)))
        with np.errstate(all="ignore"):
            for species, formula in self._fields:
                own, size = grown.part(self.spans[species.name]), known[species.name]
                field = formula(known, tape)
                if species.stated("next"):
                    own.values[:] = field.values
                    tape.link(own, ALL, field, ALL, 1.0 * ~(field.values < 0))
                else:
                    own.values[:] = np.where(size.values == 0, 0, size.values * field.values)
                    tape.link(own, ALL, field, ALL, size.values)
                    tape.link(own, ALL, size, ALL, field.values)
            if self.discrete:
                np.maximum(grown.values, 0, out=grown.values)
            if is_staged:  # flows see the sizes just reached, but the draws of the step's start
                kept = {*self._parameters, *(draw.name for draw in self.model.draws)}
                known = _Frame(
                    self._split(grown),
                    lambda name, now: (
                        first[name] if name in kept else self._defined(tape, name, now)
                    ),
                )
                result.values[:] = grown.values
                tape.link(result, ALL, grown, ALL, 1.0)
            available = grown.values if is_staged and checked else None
            fired = self._add_flows(result, known, tape, available)
        return result.values, first, fired

    def _add_flows(
        self, result: Quantity, known: Known, tape: Tape, available: np.ndarray | None
    ) -> list[_Fired]:
        leaving, fired = np.zeros(len(result.values)), []
        for flow, formula, taken, changes in self._flows:
            rate = formula(known, tape)
            for element in taken:
                rate = _stopped_at_zero(rate, element, known, tape)
            fired.append(_Fired(rate, []))
            for element, change in changes:
                own, places = result.part(self.spans[element.name]), element.places(known)
                own.values[:] += change * np.bincount(places, rate.values, len(own.values))
                tape.link(own, places, rate, ALL, float(change))
                if tape.recording:
                    fired[-1].changes.append((own.places(places), change))
            if available is not None and not taken and (rate.values < -SLACK).any():
                raise _undrawable(flow, "a flow from nothing is negative")
            for element in taken if available is not None else ():
                assert available is not None
                span, places = self.spans[element.name], element.places(known)
                leaving[span] += np.bincount(places, rate.values, span.stop - span.start)
                sizes = available[span]
                is_wrong = cannot_be_drawn([leaving[span]], sizes)
                is_wrong[places[rate.values < -OUTFLOW_TOLERANCE * sizes[places]]] = True
                if is_wrong.any():
                    name = self.model.states[span.start + int(is_wrong.argmax())]
                    fault = f"the flows out of `{name}` are negative, or take more than there is"
                    raise _undrawable(flow, fault)
        return fired

    def __call__(self, state: np.ndarray, checked: bool = False) -> np.ndarray:
        """If `checked`, it refuses flows in discrete time that are no shares of their species."""
        return self._run(state, Tape(recording=False), checked)[0]

    def change(self, state: np.ndarray) -> np.ndarray:
        return self(state) - self.discrete * state

    def jacobian(self, state: np.ndarray) -> Jacobian:
        self._run(state, tape := Tape())
        return Jacobian.condensed(tape.matrix(), len(state), self.discrete)

    def flow_slopes(self, state: np.ndarray) -> tuple[Changes, sparse.csr_array] | None:
        """With each term as a flow of its own: what it changes, and its rate's slopes."""
        fired = self._run(state, tape := Tape())[2]
        entries, first = [np.zeros((3, 0), int)], 0
        for rate, changes in fired:
            flows = first + np.arange(len(rate.values))
            entries += [np.array(np.broadcast_arrays(flows, *each)) for each in changes]
            first += len(flows)
        places = np.concatenate([np.zeros(0, int), *(each.rate.places() for each in fired)])
        slopes = tape.slopes(places, len(state))
        return None if slopes is None else (Changes(*np.hstack(entries)), slopes)

    def births(self, state: np.ndarray) -> np.ndarray:
        """[species]: per head, from its fields."""
        known, births = self._run(state, tape := Tape(recording=False))[1], []
        for species in self.model.populations:
            rate, terms = birth_rate(species), self._scope.terms(Domain(species.loops))
            formula = Formula(rate, terms, self._scope, partial(with_limits, self._mean, rate))
            births.append(formula(known, tape).values)
        return np.concatenate(births)

    def scaled_gradient(self, state: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Each parameter times the slope by it of the weighted results. Derived ones follow."""
        known = self._run(state, tape := Tape())[1]
        parameters = [known[name] for name in self._parameters]
        slopes = tape.gradient(weights)
        with np.errstate(invalid="ignore"):
            scaled = [np.where(p.values, p.values * slopes[p.places()], 0) for p in parameters]
        return np.concatenate([np.zeros(0), *scaled])

    def transfers(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Pairs of species of which one flow changes both."""
        known = _Frame(self._split(Quantity(self.starts, 0)), partial(self._defined, Tape(False)))
        for flow in self._flows:
            ends = [self.spans[each.name].start + each.places(known) for each, _ in flow.changes]
            yield from ((ends[0], other) for other in ends[1:])

    def _formulas(self) -> Iterator[Formula]:
        yield from (formula for _, formula in self._fields)
        yield from (flow.rate for flow in self._flows)
        for name in self._lets.keys() & self._scope.varying:
            yield from (formula for _, formula in self._pieces_of(name))

    @property
    def is_affine(self) -> bool:
        return (
            all(species.stated("next") or field.is_constant for species, field in self._fields)
            and all(element.is_linear for flow in self._flows for element, _ in flow.changes)
            and all(formula.is_linear for formula in self._formulas())
        )

    @property
    def has_jumps(self) -> bool:
        return any(formula.has_jumps for formula in self._formulas())


def _stopped_at_zero(rate: Quantity, reactant: Element, known: Known, tape: Tape) -> Quantity:
    """A flow cannot fire without its reactant. Where that stops it, it has no slope."""
    size = known[reactant.name]
    if size.values.all():
        return rate
    places = reactant.places(known)
    is_stopped = (size.values[places] == 0) & ~(rate.values <= 0)
    if not is_stopped.any():
        return rate
    result = tape.new(np.where(is_stopped, 0, rate.values))
    tape.link(result, ALL, rate, ALL, 1.0 * ~is_stopped)
    tape.link(result, ALL, size, places, np.where(is_stopped, np.nan, 0))
    return result


def _undrawable(flow: Flow, fault: str) -> InputError:
    hint = "a rate is a chance times the size, and the chances add up to 1 at most"
    return refusal("E560", fault, hint, flow.origin)


def used_names(model: Model) -> set[str]:
    """Those on which the expected change depends, directly or through lets and draws."""
    stated = [flow.rate for flow in model.flows]
    stated += [element for flow in model.flows for element, _ in flow.taken + flow.given]
    stated += [f.expression for s in model.populations for f in s.fields if f.name != "variance"]
    used = {each.name for expression in stated for each in expression.free_symbols}
    for let in reversed(at_means(model).lets):
        if let.name in used:
            used |= {each.name for each in let.expression.free_symbols}
    return used
