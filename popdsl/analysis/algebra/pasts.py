"""What comes from another time: a symbol for each delayed state, and inputs held at one value."""

from dataclasses import replace
from typing import NamedTuple

import sympy

from popdsl.analysis.algebra.substitution import bind
from popdsl.core.diagnostics import refusal
from popdsl.model.expressions import TIME, exact, substitute, symbol
from popdsl.model.model import Model
from popdsl.model.noiseless import choosing_draws
from popdsl.model.rewriting import rewritten
from popdsl.model.series import Past, Recorded


class PastState(NamedTuple):
    symbol: sympy.Symbol
    place: int  # of the state
    lag: sympy.Expr


class NamedPasts:
    """`model` is the given one, without loops, and with the symbols of `states` for its delays."""

    def __init__(self, model: Model) -> None:
        self._given = self.model = model
        self._known: dict[tuple[int, sympy.Expr], PastState] = {}
        self.has_draws = False  # whether a draw is delayed. It then stands at its mean
        if model.has_delays:
            self.model = replace(rewritten(model, self._named), lags=())
        self.states = tuple(self._known.values())

    def _named(self, node: sympy.Basic) -> sympy.Basic:
        pasts = sympy.ordered(node.atoms(Past))
        return substitute(node, {past: self._earlier(*past.args) for past in pasts})

    def _earlier(self, node: sympy.Basic, lag: sympy.Expr) -> sympy.Basic:
        changes = {p: self._earlier(p.args[0], p.args[1] + lag) for p in node.atoms(Past)}
        changes |= {name: self._meaning(name, lag) for name in sympy.ordered(node.free_symbols)}
        return substitute(node, changes)

    def _meaning(self, name: sympy.Symbol, lag: sympy.Expr) -> sympy.Basic:
        model = self._given
        if (place := model.places.get(name)) is not None:
            fresh = PastState(symbol(f"{name}.past{len(self._known)}"), place, lag)
            return self._known.setdefault((place, lag), fresh).symbol
        if name in model.let_formulas:
            return self._earlier(model.let_formulas[name], lag)
        if (draw := model.draws_by_symbol.get(name)) is None:
            return TIME - lag if name == TIME else name
        if draw in choosing_draws(model):
            message = f"`analyze` cannot take a `delay` of this `{draw.distribution}`, a choice"
            hint = "carry it from step to step in a `variable`, or use `simulate`"
            raise refusal("E582", message, hint, draw.origin)
        self.has_draws = True
        return self._earlier(draw.mean, lag)


def with_inputs_held(rate: sympy.Expr, model: Model) -> sympy.Expr:
    """With each reading of an input as the number that it gives at the beginning."""
    if not model.inputs:
        return rate
    known = {**model.exact_values, TIME: exact(model.first_time)}
    return bind(rate, {reading: bind(reading, known) for reading in rate.atoms(Recorded)})
