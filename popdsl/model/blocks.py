"""Where each declared species and output lies among the columns of a result."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from popdsl.model.indices import Index
from popdsl.model.model import Model


class Block(NamedTuple):
    """An array, or a scalar, which has no indices."""

    name: str
    indices: tuple[Index, ...]
    places: slice

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.indices))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def shaped(self, values: np.ndarray) -> np.ndarray:
        """[..., column] to [..., first index, second index and so on]."""
        return values[..., self.places].reshape((*values.shape[:-1], *self.shape))

    def total(self, values: np.ndarray) -> Any:
        return values[..., self.places].sum(axis=-1)


def blocks(model: Model, with_outputs: bool = False) -> list[Block]:
    """The same, whether or not the model is written out."""
    declared, found, first = model.indexed or model, [], 0
    for name in (*(s.name for s in declared.populations), *declared.shown * with_outputs):
        last = first + model.shapes.size(name)
        found.append(Block(name, tuple(model.shapes.of(name)), slice(first, last)))
        first = last
    return found


def species_blocks(model: Model) -> list[Block]:
    """Without the variables."""
    declared = (model.indexed or model).populations
    return [b for b, each in zip(blocks(model), declared, strict=True) if not each.is_variable]


def array_blocks(model: Model, with_outputs: bool = False) -> dict[str, Block]:
    return {block.name: block for block in blocks(model, with_outputs) if block.indices}


def block_named(model: Model, name: str) -> Block:
    """A species, an output, or one element of either."""
    if found := array_blocks(model, with_outputs=True).get(name):
        return found
    place = (*model.states, *model.outputs).index(name)
    return Block(name, (), slice(place, place + 1))


def size_in(model: Model, state: Mapping[str, float], name: str) -> float:
    """Of a species or an element; of an array, its total."""
    return sum(state[each] for each in model.shapes.elements(name))
