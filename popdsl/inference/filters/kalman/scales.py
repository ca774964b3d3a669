"""Which states the Kalman filter follows by their logarithms, and the smooth model that it sees."""

from dataclasses import replace

import sympy

from popdsl.model.distributed import Distributed
from popdsl.model.draws import Draw
from popdsl.model.expressions import substitute, symbol
from popdsl.model.methods import is_noisy
from popdsl.model.model import Model
from popdsl.model.noiseless import at_means
from popdsl.model.numeric import evaluate_quickly
from popdsl.model.parts import Definition, Species
from popdsl.model.rewriting import rewritten
from popdsl.model.series import Recorded


def log_states(model: Model) -> frozenset[sympy.Symbol]:
    """The species that can only be multiplied by positive factors, and their lags.

    Such a size never reaches zero, and its noise scales with it. Demographic noise, flows and
    whatever is added with either sign keep a species on its own scale.
    """
    values, moved = model.unchecked_values(), {s for flow in model.flows for s in flow.changes}
    kept = {
        species.symbol: species
        for species in model.populations
        if (species.is_lag or not species.is_variable)
        and not (is_noisy(species) or species.symbol in moved)
        and values[species.name] > 0
    }
    while True:
        signs = _Signs(model, frozenset(kept))
        if all(map(signs.stays_positive, kept.values())):
            return frozenset(kept)
        kept = {size: species for size, species in kept.items() if signs.stays_positive(species)}


class _Signs:
    def __init__(self, model: Model, positive: frozenset[sympy.Symbol]) -> None:
        values = model.unchecked_values()
        self._model, self._positive = model, positive
        self._parameters = {each.symbol: values[each.name] for each in model.constants}

    def stays_positive(self, species: Species) -> bool:
        changes = [each for event in self._model.events for each in event.assignments]
        formulas = [species.stated("next"), *(c for c in changes if c.name == species.name)]
        return all(self._is_positive(self._model.inline(f.expression)) for f in formulas if f)

    def _is_positive(self, node: sympy.Basic) -> bool:
        if node.free_symbols <= self._parameters.keys():
            return bool(evaluate_quickly(node, self._parameters) > 0)
        if draw := self._model.draws_by_symbol.get(node):
            if draw.distribution == "normal" or (draw.law.counts and not draw.in_event):
                return False
            least = draw.arguments[0] if draw.distribution == "uniform" else draw.mean
            return self._is_positive(self._model.inline(least))
        if isinstance(node, Recorded):
            return bool(node.args[0].values.min() > 0)
        if node.is_Piecewise:
            return all(self._is_positive(arm.expr) for arm in node.args)
        if node.is_Add or node.is_Mul or node.func is sympy.Min:
            return all(map(self._is_positive, node.args))
        if node.func is sympy.Max:
            return any(map(self._is_positive, node.args))
        if node.is_Pow:
            return self._is_positive(node.base)
        return node.func is sympy.exp or node in self._positive


def log_moments(law: Draw | Distributed) -> tuple[sympy.Expr, sympy.Expr] | None:
    """The mean and the sd of a lognormal's logarithm."""
    if law.distribution == "lognormal":
        return law.arguments[0], law.arguments[1]
    if law.distribution != "lognormal_by_moments":
        return None
    mean, sd = law.arguments
    variance = sympy.log(1 + (sd / mean) ** 2)
    return sympy.log(mean) - variance / 2, sympy.sqrt(variance)


def with_normal_logs(model: Model, logs: frozenset[sympy.Symbol]) -> Model:
    """With exp(normal) for each lognormal draw that a logarithm takes in, to which it is linear."""
    formulas = [f.expression for s in model.populations if s.symbol in logs for f in s.fields]
    formulas += [c.expression for e in model.events for c in e.assignments if c.symbol in logs]
    used = at_means(model).let_formulas
    reached = set().union(*(formula.free_symbols for formula in formulas))
    for name in reversed(used):
        reached |= used[name].free_symbols if name in reached else set()
    draws, powers = [], {}
    for draw in model.draws:
        if draw.symbol in reached and (arguments := log_moments(draw)):
            draws.append(replace(draw, distribution="normal", arguments=arguments))
            powers[draw.symbol] = sympy.exp(draw.symbol)
        else:
            draws.append(draw)
    changed = replace(model, draws=tuple(draws))
    return rewritten(changed, lambda node: substitute(node, powers)) if powers else model


def without_rounding(model: Model) -> Model:
    """With x - 1/2 for the floor of a size or a draw, whose slope of zero would hide its spread."""
    random = {s.symbol for s in model.populations if not s.is_variable}
    random |= {draw.symbol for draw in model.draws}

    def smoothed(node: sympy.Basic) -> sympy.Basic:
        if node.is_Relational or not node.has(sympy.floor):
            return node
        if node.func is sympy.floor and not random.isdisjoint(model.inline(node).free_symbols):
            return smoothed(node.args[0]) - sympy.S.Half
        return substitute(node, {part: smoothed(part) for part in node.args if part.args})

    return rewritten(model, smoothed)


def carried_parameters(model: Model) -> list[Definition]:
    """Those that events change. They may then be uncertain, and so are filtered as states."""
    changing = model.changing_parameters()
    return [constant for constant in model.constants if constant.name in changing]


def coordinate(name: str) -> sympy.Symbol:
    """A state on the scale on which it is filtered."""
    return symbol(f"{name}.filtered")
