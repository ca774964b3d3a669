"""Totals that hold only from the initial values, as in a replicator equation."""

from dataclasses import replace

import sympy

from popdsl.analysis.algebra.dynamics import Dynamics
from popdsl.analysis.attractors.invariants import slippery_totals
from popdsl.model.model import Model


def with_held_totals(model: Model, algebra: Dynamics, dynamics: Dynamics) -> Dynamics:
    """`dynamics` is the algebra at the model's values. Its equilibria then keep to them too."""
    is_plain = not (model.has_delays or model.events or algebra.depends_on_time)
    if not (held := slippery_totals(model, algebra) if is_plain else []):
        return dynamics
    starts = [model.exact_values[size] for size in algebra.sizes]
    return replace(
        dynamics,
        totals=(*dynamics.totals, *(dict.fromkeys(each, sympy.S.One) for each in held)),
        amounts=(*dynamics.amounts, *(sympy.Add(*(starts[i] for i in each)) for each in held)),
    )
