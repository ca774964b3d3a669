"""A discrete step with flows: the fields act first, and the flows act on the sizes so reached.

The models here have no loops.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy

from popdsl.model.distributions import SLACK
from popdsl.model.expressions import substitute
from popdsl.model.model import Model
from popdsl.model.parts import Species

OUTFLOW_TOLERANCE = 1e-6  # of the size: tables hold rounded chances


def reached(species: Species) -> sympy.Symbol:
    """The symbol of its size once the fields have acted."""
    return species.own("reached") if species.fields else species.symbol


def with_flows_apart(model: Model) -> Model:
    """The model with its flows' rates, and the lets in them, written in the `reached` sizes.

    The arguments of draws keep the sizes at the start of the step, which is when they are made.
    """
    known = {species.symbol: reached(species) for species in model.populations if species.fields}
    if not (model.discrete and model.flows and known):
        return model
    for let in model.lets:
        if let.expression.free_symbols & known.keys():
            known[let.symbol] = substitute(let.expression, known)
    flows = (replace(flow, rate=substitute(flow.rate, known)) for flow in model.flows)
    return replace(model, flows=tuple(flows))


def flows_by_source(model: Model) -> dict[int | None, list[int]]:
    """The positions of the flows out of each species, which are one multinomial draw.

    Those from nothing, which are Poisson draws, are under None.
    """
    groups: dict[int | None, list[int]] = {}
    for rank, flow in enumerate(model.flows):
        groups.setdefault(model.places[flow.taken[0][0]] if flow.taken else None, []).append(rank)
    return groups


def after_flows(model: Model, rates: Sequence[sympy.Expr]) -> dict[int, sympy.Expr]:
    """The expected next size of each species that flows change, from its `reached` size."""
    terms: dict[int, list[sympy.Expr]] = {}
    for flow, rate in zip(model.flows, rates, strict=True):
        for size, change in flow.changes.items():
            terms.setdefault(model.places[size], []).append(change * rate)
    return {i: sympy.Add(reached(model.populations[i]), *terms[i]) for i in sorted(terms)}


def cannot_be_drawn(rates: Sequence[Any] | np.ndarray, size: Any = None) -> Any:
    """Whether the rates out of a species of this size, or else from nothing, are out of range."""
    lowest, total = np.min(np.broadcast_arrays(*rates), axis=0), sum(rates)
    if size is None:
        return lowest < -SLACK
    slack = OUTFLOW_TOLERANCE * size
    return (lowest < -slack) | (total > size + slack)
