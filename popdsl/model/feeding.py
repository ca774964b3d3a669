"""What can add to each species, and which others must be present for that. It reads the formulas.

Every expression has a value at rest, where all species are zero, and routes by which it can leave
that value. A sum or an indexed `let` stands between the species as a relay, with routes of its own,
so that n elements which all use one total make 2n routes and not n².
"""

import math
from collections.abc import Iterable, Iterator
from itertools import product
from typing import NamedTuple

import sympy

from popdsl.model.arrays import Domain
from popdsl.model.expressions import TIME, choice, rebuilt, symbol
from popdsl.model.indices import Loops, Reduced, at, free_loops, rebound, subscripts_of
from popdsl.model.model import Model
from popdsl.model.parts import Event
from popdsl.model.series import Past

_MOST_ROUTES = 16  # of one expression; more go through a relay
_ZERO, _UNKNOWN = sympy.S.Zero, symbol("#unknown")


class Route(NamedTuple):
    needs: frozenset[sympy.Expr]  # elements of species or relays, or their pasts: all of them
    where: sympy.Basic = sympy.true  # in fixed parameters, and `t` for the end of the run


class Gain(NamedTuple):
    """A way for the target to grow. Without needs, it is an inflow from outside."""

    target: sympy.Symbol
    needs: frozenset[sympy.Expr]
    taken: frozenset[sympy.Expr]  # those of the needs that a flow uses up
    domain: Domain


class _Value(NamedTuple):
    rest: sympy.Basic
    routes: tuple[Route, ...] = ()


class Feeding:
    """The `fixed` parameters keep their values, and those in `zeros` are zero throughout."""

    def __init__(self, model: Model, fixed: frozenset[str], zeros: frozenset[str]) -> None:
        self.gains: list[Gain] = []
        self.relays: dict[str, tuple[str, ...]] = {}  # with their indices
        self._fixed, self._zeros = fixed, zeros
        self._species = {each.name for each in model.populations if not each.is_variable}
        self._draws = {draw.name: draw for draw in model.draws}
        self._lets = {let.name: let for let in model.lets}
        self._known: dict[sympy.Basic, _Value] = {}
        self._named: dict[str, _Value] = {}
        for name in _lets_that_add(model):  # in order, as a long chain would overflow the stack
            self._name(self._lets[name].target)
        for species in model.populations:
            if (stated := species.stated("next")) and not species.is_variable:
                self._gain(species.symbol, self._of(stated.expression), Domain(species.loops))
        for flow in model.flows:
            taken = frozenset(each for each, _ in flow.taken)
            domain = Domain(flow.loops, self._may_hold(flow.where))
            for target in (each for each, change in flow.changes.items() if change > 0):
                self._gain(target, self._of(flow.rate), domain, taken)
        for event in model.events:
            for change in (each for each in event.assignments if each.name in self._species):
                value = self._of(change.expression)
                self._gain(change.target, value, Domain(change.loops, self._may_recur(event)))

    def _gain(
        self, target: sympy.Symbol, value: _Value, domain: Domain, taken: frozenset = frozenset()
    ) -> None:
        for needs, where in (Route(frozenset(), self._may_add(value.rest)), *value.routes):
            if (where := where & domain.where) is not sympy.false:
                self.gains.append(Gain(target, needs | taken, taken, Domain(domain.loops, where)))

    def _may_recur(self, event: Event) -> sympy.Basic:
        """Whether it may fire after the end. The run itself shows what an earlier firing did."""
        trigger = event.trigger
        if event.kind == "when" and getattr(trigger, "gts", None) == TIME:
            trigger = trigger.lts
        elif event.kind != "at":
            return self._may_hold(trigger) if event.kind == "when" else sympy.true
        return self._may_hold(sympy.Lt(TIME, trigger, evaluate=False))

    def _is_fixed(self, node: sympy.Basic) -> bool:
        return all(used.name in self._fixed for used in node.free_symbols)

    def _may_hold(self, test: sympy.Basic) -> sympy.Basic:
        if self._is_fixed(test):
            return test
        if isinstance(test, sympy.And | sympy.Or):
            return test.func(*map(self._may_hold, test.args))
        is_deadline = getattr(test, "lts", None) == TIME and self._is_fixed(test.gts)
        return test if is_deadline else sympy.true

    def _may_add(self, rest: sympy.Basic, relation: type = sympy.Gt) -> sympy.Basic:
        """Where it may be above zero, or with `Ne` other than zero."""
        if rest.is_Number:
            return sympy.true if rest is sympy.nan else relation(rest, 0)
        if rest.is_Piecewise:
            return sympy.Or(*(self._may_add(x, relation) & test for x, test in self._arms(rest)))
        if self._is_fixed(rest):
            return relation(rest, 0, evaluate=False)
        if relation is sympy.Gt and _is_loss(rest):
            return sympy.false
        if rest.is_Mul:
            return sympy.And(*(self._may_add(factor, sympy.Ne) for factor in rest.args))
        if rest.func in (sympy.Add, sympy.Max, sympy.floor):
            return sympy.Or(*(self._may_add(term, relation) for term in rest.args))
        return sympy.true

    def _arms(self, node: sympy.Piecewise) -> Iterator[tuple[sympy.Expr, sympy.Basic]]:
        """Each value, and where it may be chosen."""
        passed = sympy.true
        for value, test in (arm.args for arm in node.args):
            yield value, passed & self._may_hold(test)
            passed &= sympy.Not(test) if self._is_fixed(test) else sympy.true

    def _of(self, node: sympy.Basic) -> _Value:
        if node not in self._known:
            try:
                self._known[node] = self._worked_out(node)
            except (TypeError, ValueError, OverflowError):  # it is undefined at rest
                self._known[node] = _Value(_UNKNOWN)
        return self._known[node]

    def _worked_out(self, node: sympy.Basic) -> _Value:
        if node.is_Symbol:
            return self._name(node)
        if isinstance(node, Past):
            rest, routes = self._of(node.args[0])
            is_size = node.args[0].name in self._species
            return _Value(rest, (Route(frozenset([node])),) if is_size else routes)
        if isinstance(node, Reduced):
            rest, routes = self._of(node.body)
            domain = Domain(Domain.of(node).loops, self._may_hold(node.where))
            routes = self._relayed(routes, free_loops(node), domain)
            return _Value(rest if rest == 0 else node.func(rest, *node.args[1:]), routes)
        if node.is_Piecewise:
            return self._chosen(node)
        parts = [self._of(part) for part in node.args]
        if node.is_Mul and (vanishing := [part.routes for part in parts if part.rest == 0]):
            others = (part.rest for part in parts if part.rest != 0 and not part.routes)
            where = sympy.And(*(self._may_add(rest, sympy.Ne) for rest in others))
            return _Value(_ZERO, self._jointly(vanishing, where))
        if node.is_Add:
            parts = [
                _Value(_ZERO) if part.rest == 0 and _is_loss(term) else part
                for term, part in zip(node.args, parts, strict=True)
            ]
        rests, routes = [part.rest for part in parts], _joined(part.routes for part in parts)
        if node.is_Pow and rests[0] == 0:
            is_divisor = node.exp.could_extract_minus_sign()
            return _Value(_UNKNOWN if is_divisor else _ZERO, parts[0].routes)
        if node.func is sympy.Min and 0 in rests:
            return _Value(_ZERO, self._jointly([p.routes for p in parts if p.rest == 0]))
        return _Value(node if rests == list(node.args) else rebuilt(node, rests), routes)

    def _name(self, node: sympy.Symbol) -> _Value:
        name = node.name
        if not node.free_symbols:  # a loop variable
            return _Value(node)
        if name in self._species:
            return _Value(_ZERO, (Route(frozenset([node])),))
        if (source := self._lets.get(name) or self._draws.get(name)) is None:
            return _Value(_ZERO if name in self._zeros else node)
        if name not in self._named:
            rest, routes = (
                self._of(self._lets[name].expression) if name in self._lets else self._drawn(name)
            )
            if source.loops or len(routes) > _MOST_ROUTES:
                routes = self._relayed(routes, source.loops, Domain(source.loops))
            if isinstance(rest, sympy.Tuple):
                rest = _UNKNOWN if any(entry != 0 for entry in rest) else _ZERO
            self._named[name] = _Value(rest, routes)
        rest, routes = self._named[name]
        if not (binding := dict(zip(source.loops, subscripts_of(node), strict=True))):
            return _Value(rest, routes)
        moved = (Route(frozenset(rebound(n, binding) for n in route.needs)) for route in routes)
        return _Value(rebound(rest, binding), tuple(moved))

    def _drawn(self, name: str) -> _Value:
        """A draw is zero where its mean is, if it is a count or has no spread there either."""
        draw = self._draws[name]
        if draw.index:
            return _Value(draw.symbol)
        rest, routes = self._of(draw.mean)
        spread = _ZERO if draw.law.counts else self._of(draw.variance).rest
        return _Value(rest * draw.symbol if spread == 0 else draw.symbol, routes)

    def _chosen(self, node: sympy.Piecewise) -> _Value:
        values, tests = ([self._of(arm.args[side]) for arm in node.args] for side in (0, 1))
        routes = [
            tuple(Route(needs, where & chosen) for needs, where in value.routes)
            for value, (_, chosen) in zip(values, self._arms(node), strict=True)
        ]
        if all(value.rest == 0 for value in values):
            return _Value(_ZERO, _joined(routes))
        rest = choice([value.rest for value in values], [test.rest for test in tests])
        return _Value(rest, _joined([*routes, *(test.routes for test in tests)]))

    def _jointly(
        self, factors: list[tuple[Route, ...]], where: sympy.Basic = sympy.true
    ) -> tuple[Route, ...]:
        if len(factors) > 1 and math.prod(map(len, factors)) > _MOST_ROUTES:
            factors = [self._narrowed(routes) for routes in factors]
        return tuple(
            Route(frozenset().union(*needs), sympy.And(where, *tests))
            for needs, tests in (zip(*routes, strict=True) for routes in product(*factors))
        )

    def _narrowed(self, routes: tuple[Route, ...]) -> tuple[Route, ...]:
        loops = free_loops(*(part for needs, where in routes for part in (*needs, where)))
        return self._relayed(routes, loops, Domain(loops)) if len(routes) > 1 else routes

    def _relayed(
        self, routes: tuple[Route, ...], loops: Loops, domain: Domain
    ) -> tuple[Route, ...]:
        if not routes:
            return ()
        self.relays[name := f"relay#{len(self.relays)}"] = tuple(loop.index for loop in loops)
        self._gain(relay := at(name, loops), _Value(_ZERO, routes), domain)
        return (Route(frozenset([relay])),)


def _lets_that_add(model: Model) -> list[str]:
    formulas = [f.expression for each in model.populations if (f := each.stated("next"))]
    formulas += [flow.rate for flow in model.flows]
    formulas += [change.expression for event in model.events for change in event.assignments]
    formulas += [argument for draw in model.draws for argument in draw.arguments]
    used = sympy.Tuple(*formulas).free_symbols if model.lets else set()
    for let in reversed(model.lets):
        used |= let.expression.free_symbols if let.symbol in used else set()
    return [let.name for let in model.lets if let.symbol in used]


def _joined(groups: Iterable[tuple[Route, ...]]) -> tuple[Route, ...]:
    return tuple(dict.fromkeys(route for routes in groups for route in routes))


def _is_loss(term: sympy.Basic) -> bool:
    """Whether it is subtracted. Rates are taken to be positive, but a logarithm may not be."""
    return bool(term.is_Mul and term.args[0].is_negative and not term.has(sympy.log, sympy.Add))


def only_accumulates(model: Model) -> set[str]:
    """The species that nothing lessens, such as a tally of the dead or of the recovered."""
    lessened = {s.name for flow in model.flows for s, change in flow.changes.items() if change < 0}
    lessened |= {change.name for event in model.events for change in event.assignments}
    for species in (each for each in model.populations if each.fields):
        terms = sympy.Add.make_args(species.fields[0].expression)
        adds = species.symbol in terms and not any(t.could_extract_minus_sign() for t in terms)
        lessened |= set() if adds and species.stated("next") else {species.name}
    return {species.name for species in model.populations} - lessened
