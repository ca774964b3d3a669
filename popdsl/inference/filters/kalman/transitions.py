"""A model's step or rates, its events and its observations, as functions of states and noise.

Each source of noise is a symbol whose mean is zero, so the δ-method's J and Q both come from the
chain rule: Q = L C L', where L has the slopes by those symbols and C has their covariances.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import sympy

from popdsl.analysis.algebra.deviations import Deviations
from popdsl.analysis.algebra.flows import firing_rate
from popdsl.core.diagnostics import Origin
from popdsl.inference.filters.kalman.scales import (
    carried_parameters,
    coordinate,
    log_moments,
    log_states,
    with_normal_logs,
    without_rounding,
)
from popdsl.model.conditions import compared, extreme
from popdsl.model.distributed import Distributed
from popdsl.model.distributions import SLACK, word_for
from popdsl.model.draws import Draw
from popdsl.model.expressions import TIME, choice, symbol
from popdsl.model.flow_step import (
    OUTFLOW_TOLERANCE,
    after_flows,
    flows_by_source,
    reached,
    with_flows_apart,
)
from popdsl.model.indices import parts_of
from popdsl.model.methods import is_noisy
from popdsl.model.model import Model
from popdsl.model.noiseless import averaged
from popdsl.model.parts import Species
from popdsl.model.singularities import with_limits
from popdsl.model.vital import all_steps

_ZERO, _ONE = sympy.S.Zero, sympy.S.One


class Guard(NamedTuple):
    holds: sympy.Basic
    needs: str
    origin: Origin


@dataclass
class Transition:
    """A later step may use or replace the symbol of an earlier one. The rest see them all."""

    steps: list[tuple[sympy.Symbol, sympy.Basic]]
    results: list[sympy.Basic] = field(default_factory=list)
    noise: list[tuple[sympy.Symbol, sympy.Symbol, sympy.Expr]] = field(default_factory=list)
    guards: list[Guard] = field(default_factory=list)

    def source(self, variance: sympy.Expr) -> sympy.Symbol:
        """A new one, independent of the others."""
        name = symbol(f"noise#{len(self.noise)}")
        self.noise.append((name, name, variance))
        return name

    def let(self, name: sympy.Symbol, expression: sympy.Basic) -> sympy.Symbol:
        self.steps.append((name, expression))
        return name


class Transitions:
    """Of a model without loops or delays, whose named flows have their counters."""

    def __init__(self, model: Model, is_random: bool) -> None:
        self.logs = log_states(model) if is_random else frozenset()
        if is_random:
            model = with_normal_logs(without_rounding(model), self.logs)
        self.model = with_flows_apart(model)
        self._mean, self._is_random = averaged(self.model), is_random
        self._has_counts = is_random and not model.has_real_sizes
        self.states = [species.symbol for species in model.populations]
        self.states += [parameter.symbol for parameter in carried_parameters(model)]
        self.missed: set[sympy.Symbol] = set()  # draws whose noise the δ-method does not see

    def _begin(self, may_overshoot: bool = False) -> Transition:
        sizes = {each.symbol for each in self.model.populations if not each.is_variable}
        made = Transition([])
        for state in self.states:
            value = coordinate(state.name)
            if state in self.logs:
                value = sympy.exp(value)
            elif state in sizes and may_overshoot:
                value = _not_below_zero(value)
            made.let(state, value)
        made.steps += [(let.symbol, let.expression) for let in self._mean.lets]
        return made

    def _filtered(self, state: sympy.Symbol, value: sympy.Expr) -> sympy.Expr:
        return sympy.log(value, evaluate=False) if state in self.logs else value

    def _deviations(self, made: Transition, formulas: Sequence[sympy.Expr]) -> list[sympy.Expr]:
        """How far the draws take each formula from its mean."""
        found: list[sympy.Expr] = [_ZERO] * len(formulas)
        if not (self._is_random and self.model.draws):
            return found
        deviations = Deviations(self.model)
        for place, formula in enumerate(formulas):
            deviations.add({place: _ONE}, formula)
        for (i, j), covariance in deviations.covariances():
            found[i], found[j] = symbol(f"deviation#{i}"), symbol(f"deviation#{j}")
            made.noise.append((found[i], found[j], covariance))
        self.missed |= deviations.missed
        return found

    def _rates(self, made: Transition) -> list[sympy.Expr]:
        """Adds the steps of each species' fields, and returns the flows' rates."""
        model, mean = self.model, self._mean
        stated = {s.own(f.name): f.expression for s in model.populations for f in s.fields}
        moves = self._deviations(made, [*stated.values(), *(flow.rate for flow in model.flows)])
        of_field = dict(zip(stated, moves, strict=False))
        for species in (each for each in mean.populations if each.fields):
            for step in all_steps(species, model.discrete):
                value = step.expression
                if step.is_stated:
                    value = with_limits(mean, value, species.known_present) + of_field[step.symbol]
                made.let(step.symbol, value)
        made.guards += _guards(draw for draw in model.draws if not draw.in_event)
        moves = moves[len(stated) :]
        return [with_limits(mean, f.rate) + move for f, move in zip(mean.flows, moves, strict=True)]

    def move(self) -> Transition:
        """The next states in discrete time, and otherwise their rates of change."""
        made = self._begin(may_overshoot=not self.model.discrete)
        rates = self._rates(made)
        (self._step if self.model.discrete else self._drift)(made, rates)
        return made

    def _step(self, made: Transition, rates: list[sympy.Expr]) -> None:
        model = self.model
        for species in (each for each in model.populations if each.fields):
            made.let(reached(species), self._reached(made, species))
        rates = [made.let(symbol(f"flow#{k}"), rate) for k, rate in enumerate(rates)]
        events = [rate + made.source(rate) if self._has_counts else rate for rate in rates]
        for place, flows in flows_by_source(model).items():
            size = _ZERO if place is None else reached(model.populations[place])
            slack = OUTFLOW_TOLERANCE * size + SLACK
            tests = [compared(sympy.Ge, rates[k], -slack) for k in flows]
            needs = "a flow's rate must be zero or more"
            if place is not None:
                tests.append(
                    compared(sympy.Le, sympy.Add(*(rates[k] for k in flows)), size + slack)
                )
                needs += f", and no more than all of `{model.populations[place].name}` can leave"
            made.guards += [Guard(test, needs, model.flows[flows[0]].origin) for test in tests]
            if place is not None and self._has_counts:
                # A multinomial's covariance is that of Poisson counts, less rate rate'/size.
                shared = made.source(_if_present(size, -1 / size))
                for k in flows:
                    events[k] += rates[k] * shared
        sizes = dict(enumerate(map(reached, model.populations))) | after_flows(model, events)
        made.results = [self._filtered(s, sizes.get(i, s)) for i, s in enumerate(self.states)]

    def _reached(self, made: Transition, species: Species) -> sympy.Expr:
        if species.stated("next"):
            is_floored = bool(self.model.flows) and not species.is_variable
            return _not_below_zero(species.own("next")) if is_floored else species.own("next")
        size = species.own("mean")
        if self._is_random and is_noisy(species):
            size += made.source(extreme(sympy.Max, _ZERO, species.own("variance")))
        return _if_present(species.symbol, size)

    def _drift(self, made: Transition, rates: list[sympy.Expr]) -> None:
        changes = [self._own_change(made, species) for species in self._mean.populations]
        for k, (flow, rate) in enumerate(zip(self.model.flows, rates, strict=True)):
            rate = made.let(symbol(f"flow#{k}"), firing_rate(flow, self._mean.inline(rate)))
            rate += made.source(extreme(sympy.Max, _ZERO, rate)) if self._has_counts else 0
            for size, change in flow.changes.items():
                changes[self.model.places[size]] += change * rate
        made.results = changes + [_ZERO] * (len(self.states) - len(changes))

    def _own_change(self, made: Transition, species: Species) -> sympy.Expr:
        size, name = species.symbol, "change" if species.is_variable else "growth"
        rate = species.own(name) if species.fields else _ZERO
        if self._is_random and species.noise:
            variance = species.noise.expression**2
            rate += made.source(variance) - (variance / 2 if size in self.logs else 0)  # Itô
        if species.is_variable or size in self.logs:
            return rate
        change = size * rate
        if self._is_random and is_noisy(species):
            change += made.source(size * (species.own("birth") + species.own("death")))
        return _if_present(size, change)

    def events(self) -> Iterator[Transition]:
        for event, mean in zip(self.model.events, self._mean.events, strict=True):
            made, formulas = self._begin(), [change.expression for change in event.assignments]
            used = self.model.inline(sympy.Tuple(*formulas)).free_symbols
            made.guards += _guards(d for d in self.model.draws if d.in_event and d.symbol in used)
            after = {
                change.symbol: made.let(symbol(f"{change.name}.new"), change.expression + move)
                for change, move in zip(
                    mean.assignments, self._deviations(made, formulas), strict=True
                )
            }
            for follower in self.model.followers(after):
                value = follower.expression.xreplace(after)
                after[follower.symbol] = made.let(symbol(f"{follower.name}.new"), value)
            made.results = [
                self._filtered(state, after[state]) if state in after else coordinate(state.name)
                for state in self.states
            ]
            yield made

    def observations(self) -> Iterator[Transition]:
        """The mean and the variance of each, or of its logarithm if it is lognormal."""
        for each in self._mean.observations:
            made = self._begin()
            if logs := log_moments(each):
                made.results = [logs[0], logs[1] ** 2]
            else:
                made.results = [each.law.mean(*each.arguments), each.law.variance(*each.arguments)]
            made.results = [with_limits(self._mean, result) for result in made.results]
            made.guards += _guards([each])
            yield made

    def values_of(self, expressions: Iterable[sympy.Basic]) -> Transition:
        return Transition(self._begin().steps, list(expressions))

    def report(self, columns: Sequence[sympy.Symbol]) -> Transition:
        """An output may hold a draw of the step to come."""
        made, missed = self._begin(), set(self.missed)
        moves = self._deviations(made, columns)
        made.results = [column + move for column, move in zip(columns, moves, strict=True)]
        self.missed = missed  # the likelihood does not depend on these
        return made

    def switches(self) -> list[sympy.Basic]:
        """In continuous time: the tests and floors of t in the rates, where a solver must stop."""
        model = self._mean
        rates = [f.expression for s in model.populations for f in (*s.fields, s.noise) if f]
        whole = model.inline(sympy.Tuple(*rates, *(flow.rate for flow in model.flows)))
        sizes = {species.symbol for species in model.populations}
        parts = [] if model.discrete else parts_of(whole, sympy.Rel, sympy.floor, sympy.ceiling)
        return [part for part in parts if part.has(TIME) and sizes.isdisjoint(part.free_symbols)]


def _guards(draws: Iterable[Draw | Distributed]) -> Iterator[Guard]:
    for draw in (draw for draw in draws if not draw.law.weights):
        names = [sympy.Dummy() for _ in draw.arguments]
        holds = sympy.S(draw.law.valid(*names))
        tests = {
            test: test.func(*sympy.Tuple(*test.args).xreplace(given), evaluate=False)
            for given in [dict(zip(names, draw.arguments, strict=True))]
            for test in holds.atoms(sympy.Rel)
        }
        needs = f"`{word_for(draw.distribution)}` needs {draw.law.needs}"
        yield Guard(holds.xreplace(tests), needs, draw.origin)


def _if_present(size: sympy.Expr, value: sympy.Expr) -> sympy.Expr:
    """Per-capita rates mean nothing at zero."""
    return choice([value, _ZERO], [compared(sympy.Gt, size), sympy.true])


def _not_below_zero(size: sympy.Expr) -> sympy.Expr:
    return choice([_ZERO, size], [compared(sympy.Lt, size), sympy.true])
