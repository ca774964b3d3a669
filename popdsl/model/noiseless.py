"""A model without its draws."""

from dataclasses import replace
from graphlib import TopologicalSorter
from typing import TYPE_CHECKING

from popdsl.model.parts import Definition

if TYPE_CHECKING:
    from popdsl.model.model import Model


def without_noise(model: "Model") -> "Model":
    """The model with each draw turned into a `let` that holds its mean."""
    if not model.draws:
        return model
    means = [Definition(draw.name, draw.mean, draw.origin) for draw in model.draws]
    lets = {let.name: let for let in (*model.lets, *means)}
    uses = {
        name: sorted(used.name for used in let.expression.free_symbols if used.name in lets)
        for name, let in lets.items()
    }
    ordered = tuple(lets[name] for name in TopologicalSorter(uses).static_order())
    return replace(model, lets=ordered, draws=())
