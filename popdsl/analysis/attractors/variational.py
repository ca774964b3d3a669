"""The model as the search for an attractor runs it, and with its variational equations."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache

import sympy

from popdsl.analysis.algebra.dynamics import Dynamics
from popdsl.analysis.algebra.flows import Differentiator
from popdsl.analysis.algebra.substitution import bind
from popdsl.analysis.large.size import is_large
from popdsl.model.conditions import compared
from popdsl.model.delays import pushed_down, with_lag_states
from popdsl.model.expressions import choice, symbol
from popdsl.model.model import Model
from popdsl.model.parts import Definition, Event, Species
from popdsl.model.series import Past

SWITCH = "tangents.on"  # a parameter. At 0 they stand still, even where a slope is undefined

_ZERO = sympy.S.Zero


def tangent(name: str) -> str:
    return f"{name}.d"


def shown(name: str) -> str:
    """The output that records a parameter which events change."""
    return f"{name}.now"


def bare(model: Model, varied: Iterable[str] = ()) -> Model:
    """Without noise, outputs and counters, and with a variable for each step of a discrete lag.

    It is written out, unless it is large.
    """
    is_small = not is_large(model)
    if is_small and model.draws:
        model = model.written_out(varied)  # only then can a choice be averaged
    model = pushed_down(model.noiseless) if model.has_delays else model.noiseless
    model = with_lag_states(model)
    states = tuple(replace(each, noise=None, is_lag=False) for each in model.populations)
    model = replace(model, populations=states)
    model = model.written_out(varied) if is_small and not is_large(model) else model
    return replace(model, flows=tuple(replace(flow, name="") for flow in model.flows), shown=())


def with_parameters_shown(model: Model) -> Model:
    changing = model.changing_parameters()
    lets = [
        Definition(shown(each.name), each.symbol, each.origin)
        for each in model.constants
        if each.name in changing
    ]
    return replace(model, lets=(*model.lets, *lets), shown=tuple(let.name for let in lets))


class _Along(Differentiator):
    """The derivative in the direction of the tangents, by forward differentiation."""

    def __init__(self, tangents: Mapping[sympy.Symbol, sympy.Symbol]) -> None:
        super().__init__(symbol(SWITCH))
        self._tangents = tangents

    def of(self, node: sympy.Basic) -> sympy.Expr:
        if not node.args:
            return self._tangents.get(node, _ZERO)
        if node.is_Piecewise or node.func in (sympy.floor, sympy.ceiling):
            tests = [arm.cond for arm in node.args] if node.is_Piecewise else [node]
            self.missed |= any(test.free_symbols & self._tangents.keys() for test in tests)
        return super().of(node)


def with_tangents(model: Model, varied: frozenset[str]) -> Model | None:
    """With one more variable for each state, which carries a small displacement along the path.

    A System runs it like any model, a direction in each lane. None where that would miss the effect
    of crossing a threshold sooner or later, or of a parameter that remembers a state.
    """
    if model.indexed:
        return _with_tangents(model, varied)
    derived = _with_tangents(model.as_declared(), varied)
    return derived and replace(derived, overrides=model.overrides)


def remembering(model: Model) -> set[str]:
    """The parameters that a repeated event sets from the states."""
    return {
        change.name
        for event in model.events
        for change in event.assignments
        if event.kind != "at"
        and change.symbol not in model.places
        and model.inline(change.expression).free_symbols & model.places.keys()
    }


@lru_cache(maxsize=4)
def _with_tangents(model: Model, varied: frozenset[str]) -> Model | None:
    has_thresholds = any(event.kind == "when" for event in model.events) and not model.discrete
    changes = [change.expression for event in model.events for change in event.assignments]
    if has_thresholds or remembering(model) or any(model.inline(c).has(Past) for c in changes):
        return None
    dynamics = Dynamics.of(model, varied)
    rates, pasts = dynamics.delayed[:2] if dynamics.delayed else (dynamics, ())
    tangents = {size: symbol(tangent(size.name)) for size in rates.sizes}
    along, earlier = _Along(tangents), dict[sympy.Symbol, sympy.Expr]()
    for past in pasts:
        size = dynamics.sizes[past.place]
        earlier |= {past.symbol: Past(size, past.lag)}
        earlier |= {tangents[past.symbol]: Past(tangents[size], past.lag)}
    variables = []
    for place, species in enumerate(model.populations):
        slope = along.of(rate := rates.expected[place])
        if model.discrete and place in rates.wholes and not species.is_variable:
            slope = choice([_ZERO, slope], [compared(sympy.Lt, rate), sympy.true])
        slope = choice([_ZERO, bind(slope, earlier)], [sympy.Eq(symbol(SWITCH), 0), sympy.true])
        field = Definition("next" if model.discrete else "change", slope, species.origin)
        name = tangent(species.name)
        variables.append(Species(name, _ZERO, species.origin, (field,), is_variable=True))
    if along.missed and not model.discrete:
        return None

    def carried(event: Event) -> Event:
        own = (
            Definition(tangent(each.name), along.of(model.inline(each.expression)), each.origin)
            for each in event.assignments
            if each.symbol in model.places and event.kind != "at"
        )
        return replace(event, assignments=(*event.assignments, *own))

    return replace(
        model,
        constants=(*model.constants, Definition(SWITCH, _ZERO, variables[0].origin)),
        populations=(*model.populations, *variables),
        events=tuple(map(carried, model.events)),
    )
