"""A model's rates as numbers, at arrays of states."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import sympy

from popdsl.model.expressions import TIME, symbol
from popdsl.model.model import Model
from popdsl.model.noiseless import at_means, averaged
from popdsl.model.numeric import evaluate_quickly
from popdsl.model.singularities import with_limits
from popdsl.model.vital import all_steps


def rates_at(model: Model, values: Mapping[str, Any], time: Any = 0.0) -> dict[sympy.Symbol, Any]:
    """The value of each let, and of each of `species.own(...)`, where `values` says.

    `values` holds the parameters and the sizes. A species' per-capita rates mean nothing where it
    is zero. There is no noise, unless `values` holds a draw: then the others take their means.
    """
    known = {symbol(name): value for name, value in values.items()} | {TIME: time}
    given = set(known)
    for name, formula in _formulas(model, any(draw.name in values for draw in model.draws)):
        if name not in given:
            known[name] = evaluate_quickly(formula, known)
    return known


@lru_cache(maxsize=8)
def _formulas(model: Model, is_drawn: bool) -> list[tuple[sympy.Symbol, sympy.Basic]]:
    model = at_means(model) if is_drawn else averaged(model)
    formulas = [(let.symbol, let.expression) for let in model.lets]
    for species in model.populations:
        for step in all_steps(species, model.discrete):
            limited = step.is_stated and with_limits(model, step.expression, species.known_present)
            formulas.append((step.symbol, limited if step.is_stated else step.expression))
    return formulas
