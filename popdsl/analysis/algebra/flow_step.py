"""What flows in discrete time make of the sizes that the fields reach, and of their noise."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import sympy

from popdsl.analysis.algebra.flows import Differentiator, Source, per_head
from popdsl.analysis.algebra.substitution import bind
from popdsl.analysis.algebra.totals import terms_of
from popdsl.model.conditions import compared, extreme
from popdsl.model.draws import summed_draws
from popdsl.model.expressions import choice, exprel
from popdsl.model.flow_step import after_flows, flows_by_source, reached
from popdsl.model.model import Model
from popdsl.model.noiseless import averaged
from popdsl.model.parts import Species
from popdsl.model.vital import all_steps

_ZERO, _ONE = sympy.S.Zero, sympy.S.One

Known = Mapping[sympy.Symbol, sympy.Expr]


class Outflows(NamedTuple):
    """The flows of one draw. `size` is None for a flow from nothing."""

    flows: tuple[int, ...]
    size: sympy.Expr | None

    def mapped(self, change: Callable[[sympy.Expr], sympy.Expr]) -> "Outflows":
        return self if self.size is None else self._replace(size=change(self.size))


class FlowStep:
    """Of a model `with_flows_apart`. All that it gives is in the sizes at the start of the step."""

    def __init__(self, model: Model, lets: Known) -> None:
        self._model, mean = model, averaged(model)
        self._own = {i: _own_rates(s, lets) for i, s in enumerate(mean.populations) if s.fields}
        self.reached = {reached(model.populations[i]): self._size(i) for i in self._own}
        self._rates = [bind(flow.rate, lets) for flow in mean.flows]
        sizes = list(map(reached, model.populations))
        self._next = {i: _gathered(n, sizes) for i, n in after_flows(model, self._rates).items()}
        self.rates = [bind(rate, self.reached) for rate in self._rates]
        self.wholes = {place: bind(size, self.reached) for place, size in self._next.items()}

    def _size(self, place: int) -> sympy.Expr:
        species, own = self._model.populations[place], self._own[place]
        if not species.stated("next"):
            return own[species.own("mean")]
        size = own[species.own("next")]
        return extreme(sympy.Max, _ZERO, size) if self._may_be_negative(species) else size

    def _may_be_negative(self, species: Species) -> bool:
        """Before the floor at zero, which a variable lacks."""
        return not species.is_variable and not summed_draws(self._model, species)

    def outflows(self) -> Iterator[Outflows]:
        for place, flows in flows_by_source(self._model).items():
            if place is None:
                yield from (Outflows((flow,), None) for flow in flows)
            else:
                size = reached(self._model.populations[place])
                yield Outflows(tuple(flows), self.reached.get(size, size))

    def carried(self, place: int) -> dict[int, sympy.Expr]:
        """How far each next size moves with the size that this species' fields reach."""
        by_size = Differentiator(reached(self._model.populations[place]))
        slopes = {i: bind(by_size.of(size), self.reached) for i, size in self._next.items()}
        return {i: slope for i, slope in ({place: _ONE} | slopes).items() if slope != 0}

    def gain(self, place: int) -> sympy.Expr:
        """How far the size reached moves with its `next`, or with its size times its growth."""
        species, own = self._model.populations[place], self._own[place]
        if not species.stated("next"):
            return own[species.own("multiplier")]
        if not self._may_be_negative(species):
            return _ONE
        is_held = compared(sympy.Lt, own[species.own("next")], _ZERO)
        return choice([_ZERO, _ONE], [is_held, sympy.true])

    def variance(self, place: int) -> sympy.Expr:
        """Of the size that per-capita rates reach. Flows let them differ from a balance."""
        variance = self._own[place][self._model.populations[place].own("variance")]
        return bind(variance, {call: _exprel(*call.args) for call in variance.atoms(exprel)})

    def multinomial_terms(self) -> Iterator[Source]:
        """What n (diag(p) - p p') has beyond the n diag(p) of independent Poisson counts."""
        model = self._model
        for place, flows in flows_by_source(model).items():
            if place is None:
                continue
            size = reached(model.populations[place])
            moves: dict[int, sympy.Expr] = {}
            for flow in flows:
                chance = bind(per_head(self._rates[flow], size), self.reached)
                for moved, change in model.flows[flow].changes.items():
                    i = model.places[moved]
                    moves[i] = moves.get(i, _ZERO) + change * chance
            yield {i: m for i, m in moves.items() if m != 0}, -self.reached.get(size, size)


def without_idle_floors(rate: sympy.Expr) -> sympy.Expr:
    """With x for each max(0, x) that cannot be negative, so that a linear step is seen to be."""
    floors = (each for each in rate.atoms(sympy.Max) if len(each.args) == 2 and 0 in each.args)
    idle = {each: x for each in floors if (x := sympy.Add(*each.args)).is_nonnegative}
    return bind(rate, idle) if idle else rate


def _own_rates(species: Species, lets: Known) -> Known:
    known = dict(lets)
    for step in all_steps(species, discrete=True):
        known[step.symbol] = bind(step.expression, known)
    return known


def _exprel(rate: sympy.Expr, exponential: sympy.Expr) -> sympy.Expr:
    is_zero = compared(sympy.Eq, rate, _ZERO)
    return choice([_ONE, (exponential - 1) / rate], [is_zero, sympy.true])


def _gathered(total: sympy.Expr, sizes: list[sympy.Symbol]) -> sympy.Expr:
    """A term for each size, in which those that stay, leave and die have cancelled."""
    places = {size: place for place, size in enumerate(sizes)}
    shares: dict[sympy.Expr, list[sympy.Expr]] = {}
    for term in sympy.Add.make_args(total):
        factors = places.keys() & sympy.Mul.make_args(term)
        size = min(factors, key=places.__getitem__, default=_ONE)
        shares.setdefault(size, []).append(term / size)
    return sympy.Add(*(size * _shorter(sympy.Add(*share)) for size, share in shares.items()))


def _shorter(share: sympy.Expr) -> sympy.Expr:
    if not share.is_Add:
        return share
    expanded = sympy.Add(*(weight * term for term, weight in terms_of(share).items()))
    return share if expanded == share else min(share, expanded, key=sympy.count_ops)
