"""What stands for an array in a report: its total, and a short view of its elements."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import sympy

from popdsl.model.blocks import Block, blocks
from popdsl.model.indices import Total, subscripts_of
from popdsl.model.model import Model
from popdsl.report.text.arrays import figure_lines

FEW = 6  # species and elements in all, up to which each is shown by itself
ADDITIVE = ("mean", "extinct", "stationary_mean", "theory_mean")  # among a sweep's figures


def is_summarised(model: Model) -> bool:
    """Whether arrays stand for their elements."""
    species = blocks(model)
    return any(block.indices for block in species) and species[-1].places.stop > FEW


def states_word(model: Model) -> str:
    """For a count of all that it has."""
    return "species and variables" if model.variables else "species"


def label(block: Block) -> str:
    return f"total {block.name}" if block.indices else block.name


def name_label(model: Model, name: str) -> str:
    return f"total {name}" if name in model.shapes.axes else name


def usual_names(model: Model, with_outputs: bool = False) -> tuple[str, ...]:
    """What a picture shows unless it is told: elements if they are few, and otherwise totals."""
    found = shown(model, with_outputs)
    apart = {block.name.partition("[")[0] for block in found if "[" in block.name}
    return tuple(block.name for block in found if block.name not in apart)


def shown(model: Model, with_outputs: bool = False) -> list[Block]:
    """Each scalar and each array; and before an array its elements, if they are few."""
    found: list[Block] = []
    is_short = not is_summarised(model)
    for block in blocks(model, with_outputs):
        if block.indices and is_short and block.size <= FEW:
            names = enumerate(model.shapes.elements(block.name), block.places.start)
            found += (Block(name, (), slice(place, place + 1)) for place, name in names)
        found.append(block)
    return found


def table_columns(model: Model) -> list[Block]:
    """What is `shown`, without a total that one of the spec's outputs gives already."""
    declared = model.indexed or model
    outputs = (let.expression for let in declared.lets if let.name in declared.shown)
    given = {
        node.body.name
        for node in outputs
        if isinstance(node, Total)
        and node.where is sympy.true
        and subscripts_of(node.body) == node.loops
        and tuple(loop.index for loop in node.loops) == model.shapes.axes[node.body.name]
    }
    return [block for block in shown(model, with_outputs=True) if block.name not in given]


def variance_of(block: Block, covariance: np.ndarray) -> float:
    """Of its total."""
    return float(covariance[block.places, block.places].sum())


def vector(model: Model, values: Mapping[str, float | None]) -> np.ndarray:
    """In the order of the species, with NaN for what is missing."""
    return np.array([values.get(name) for name in model.states], dtype=float)


def by_array(
    arrays: Iterable[Block], figures: Mapping[str, np.ndarray], digits: int = 6
) -> Iterator[list[str]]:
    """A block of lines for each array. Each figure has a value for every column."""
    for block in arrays:
        own = {title: values[block.places] for title, values in figures.items()}
        if block.indices and (own := {t: x for t, x in own.items() if not np.isnan(x).all()}):
            yield figure_lines(block.name, block.indices, own, digits)
