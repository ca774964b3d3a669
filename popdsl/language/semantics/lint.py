"""Warnings about specs that are legal but probably not what was meant."""

from collections.abc import Iterator

import numpy as np
import sympy

from popdsl.core.diagnostics import Diagnostic
from popdsl.model.expressions import TIME, symbol
from popdsl.model.model import Model
from popdsl.model.noiseless import at_means, averaged, averaging_warnings
from popdsl.model.numeric import evaluate_quickly
from popdsl.model.parts import Definition, Flow, Species
from popdsl.model.written_out import term_count

_Symbols = frozenset[sympy.Symbol]
_LARGEST_LIKELY_MULTIPLIER = 20
_MOST_TERMS = 1000  # of an indexed model that is written out to be looked at


def warnings(model: Model) -> tuple[Diagnostic, ...]:
    if model.has_loops:  # of all the elements of a statement, the first speaks
        if term_count(model) > _MOST_TERMS:
            return averaging_warnings(model)
        firsts = {(w.code, w.origin): w for w in reversed(warnings(model.written_out()))}
        return tuple(reversed(firsts.values()))
    if model.has_delays:  # a delayed size may well multiply a rate that is per capita
        return (*_total_noise(model), *averaging_warnings(model))
    factors = _Factors(model)
    found = [each for species in model.populations for each in _total_rate(species, factors)]
    found += [each for flow in model.flows for each in _per_capita_flow(flow, factors)]
    return (
        *found,
        *_multipliers_as_next(model, factors),
        *_no_deaths(model),
        *_total_noise(model),
        *_unread_histories(model),
        *averaging_warnings(model),
    )


class _Factors:
    """Finds the species that multiply every term of an expression, through its `let`s."""

    def __init__(self, model: Model) -> None:
        self._species = frozenset(species.symbol for species in model.populations)
        self._used: dict[sympy.Symbol, _Symbols] = {s: frozenset([s]) for s in self._species}
        self._gains, self._losses = dict(self._used), dict(self._used)
        for let in at_means(model).lets:
            self._used[let.symbol] = self.species_in(let.expression)
            self._gains[let.symbol] = self.common(let.expression, is_gain=True)
            self._losses[let.symbol] = self.common(let.expression, is_gain=False)

    def species_in(self, expression: sympy.Basic) -> _Symbols:
        return frozenset().union(*(self._used.get(s, ()) for s in expression.free_symbols))

    def common(self, node: sympy.Basic, is_gain: bool) -> _Symbols:
        if node.is_Symbol:
            return (self._gains if is_gain else self._losses).get(node, frozenset())
        if node.is_Pow and node.exp.is_Number and node.exp >= 1:
            return self.common(node.base, is_gain)
        if node.is_Add or isinstance(node, sympy.Max):
            shared = self._species
            for term in node.args:
                if shared and term != 0:
                    shared &= self.common(term, is_gain)
            return shared
        if not node.is_Mul:
            return frozenset()
        is_gain ^= bool(node.as_coeff_Mul()[0] < 0)
        found = frozenset().union(*(self.common(factor, is_gain) for factor in node.args))
        # A gain that saturates, like b*N/(N + h), is the chance of finding a mate.
        for factor in node.args:
            if is_gain and factor.is_Pow and factor.exp.could_extract_minus_sign():
                found -= self.species_in(factor.base)
        return found


def _total_rate(species: Species, factors: _Factors) -> Iterator[Diagnostic]:
    net = species.stated("growth") or species.stated("multiplier")
    split = (species.stated("birth"), species.stated("death"))
    rates: list[Definition] = [net] if net else [r for r in split if r and r.expression != 0]
    if rates and all(
        species.symbol in factors.common(rate.expression, rate.name != "death") for rate in rates
    ):
        name, stated = species.name, " and ".join(f"`{rate.name}`" for rate in rates)
        looks = "look like total rates" if len(rates) > 1 else "looks like a total rate"
        message = f"{stated} of `{name}` {looks}: every term has the factor {name}"
        hint = (
            f"fields are per capita, and popdsl multiplies by {name}; leave out one factor {name}"
        )
        yield Diagnostic("W201", message, hint, rates[0].origin)


def _per_capita_flow(flow: Flow, factors: _Factors) -> Iterator[Diagnostic]:
    """A flow with no products is spared, since it may well be a fixed harvest."""
    taken = {symbol(name) for name, _ in flow.reactants}
    if taken and flow.products and flow.rate != 0 and not taken & factors.species_in(flow.rate):
        name = flow.reactants[0][0]
        message = f"the rate of `{flow.label}` looks per capita: it does not depend on {name}"
        hint = f"a flow's rate is a total, so multiply by {name}; or by ({name} > 0) if it is fixed"
        yield Diagnostic("W202", message, hint, flow.origin)


def _total_noise(model: Model) -> Iterator[Diagnostic]:
    for species in (each for each in model.populations if not each.is_variable):
        if species.noise and species.symbol in sympy.Mul.make_args(species.noise.expression):
            name = species.name
            message = f"`noise` of `{name}` looks like a total: it has the factor {name}"
            hint = f"`noise = s` already means s*{name} dW; leave out one factor {name}"
            yield Diagnostic("W201", message, hint, species.noise.origin)


def _unread_histories(model: Model) -> Iterator[Diagnostic]:
    for history in filter(None, (species.history for species in model.populations)):
        hint = "only `delay(...)` reads the times before the run"
        yield Diagnostic("W205", "this `history` has no effect", hint, history.origin)


def _no_deaths(model: Model) -> Iterator[Diagnostic]:
    """Survival written as a flow to the next class leaves the others where they were, alive."""
    flows = model.flows
    if not model.discrete or model.events or any(species.fields for species in model.populations):
        return
    moves = [flow for flow in flows if flow.taken]
    births = (
        flow for flow in flows if not flow.taken and model.inline(flow.rate).has(*model.places)
    )
    if moves and all(flow.given for flow in moves) and any(births):
        message = (
            "individuals are born, but none can die: those that take no flow stay where they are"
        )
        hint = "add a flow to nothing for the deaths, as in `flow N -> = (1 - s)*N`"
        yield Diagnostic("W204", message, hint, moves[0].origin)


def _multipliers_as_next(model: Model, factors: _Factors) -> Iterator[Diagnostic]:
    """A `next` that is a few individuals in an empty world, and fewer with crowding."""
    model = averaged(model)
    stages = [
        (s, whole) for s in model.populations if (whole := s.stated("next")) and not s.is_variable
    ]
    if not stages:
        return
    known: dict = {symbol(name): value for name, value in model.parameters.items()}
    known[TIME] = model.first_time
    known |= {species.symbol: np.array([0.0, 1.0]) for species in model.populations}
    for let in model.lets:
        known[let.symbol] = evaluate_quickly(let.expression, known)
    for species, whole in stages:
        if species.symbol in factors.species_in(whole.expression):
            empty, crowded = np.broadcast_to(evaluate_quickly(whole.expression, known), 2)
            if 0 < crowded < empty <= _LARGEST_LIKELY_MULTIPLIER and empty > 1:
                name = species.name
                message = f"`next` of `{name}` looks like a multiplier: it is {empty:.4g} at zero"
                hint = (
                    f"`next` is the whole next size; multiply it by {name}, or write `multiplier`"
                )
                yield Diagnostic("W203", message, hint, whole.origin)
