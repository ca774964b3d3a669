"""A model's noise, inputs and histories, as far as an export can say them."""

from dataclasses import replace

import sympy

from popdsl.core.diagnostics import refusal
from popdsl.exchange.sbml.mathml import OWN_TIME
from popdsl.model.delays import before_run
from popdsl.model.expressions import TIME, exact, substitute
from popdsl.model.model import Model
from popdsl.model.observations import without_observations
from popdsl.model.parts import Species
from popdsl.model.rewriting import rewritten
from popdsl.model.series import Recorded

_MOST_ROWS = 50


def exportable(model: Model) -> Model:
    """Written out, without `noise` or observations, and with each input as a choice by time."""
    model = without_observations(model.written_out())
    if model.has_noise:
        quiet = tuple(replace(each, noise=None) for each in model.populations)
        method = None if model.method == "normal" else model.method
        model = replace(model, populations=quiet, method=method)

    def in_pieces(node: sympy.Basic) -> sympy.Basic:
        return substitute(node, {each: _pieces(model, each) for each in node.atoms(Recorded)})

    return rewritten(model, in_pieces) if model.inputs else model


def _pieces(model: Model, reading: Recorded) -> sympy.Expr:
    series, element, time = reading.args
    if len(series.times) > _MOST_ROWS or not element.is_Integer:
        why = f"it has {len(series.times):,} rows, and SBML can take {_MOST_ROWS} as a formula"
        why = why if element.is_Integer else "its subscript changes in a run"
        origin = next(each.origin for each in model.inputs if each.name == series.name)
        hint = "share the .pop file with its table, or write the input as a formula of t"
        raise refusal("E640", f"cannot export the input `{series.name}`: {why}", hint, origin)
    times, values = ([*map(exact, row)] for row in (series.times, series.values[int(element)]))
    arms = []
    for start, end, first, last in zip(times, times[1:], values, values[1:], strict=False):
        ramp = (last - first) / (end - start) * (time - start) if series.is_linear else 0
        arms.append((first + ramp, sympy.Lt(time, end, evaluate=False)))
    return sympy.Piecewise(*arms, (values[-1], True), evaluate=False)


def start_of(model: Model, state: Species) -> sympy.Expr:
    """An initial assignment is in force until time 0, so it states the history too."""
    start = model.formulas[state.name].expression
    if not (state.history and model.has_delays):
        return start
    starts = {each.symbol: model.formulas[each.name].expression for each in model.populations}
    history = substitute(before_run(model, state.symbol, TIME), starts)
    is_before = sympy.Lt(OWN_TIME, 0, evaluate=False)
    return sympy.Piecewise((history, is_before), (start, True), evaluate=False)
