"""A non-negative linear system, taken apart into classes of species that feed one another."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from popdsl.analysis.linear.stability import Modes


class Block(NamedTuple):
    members: np.ndarray
    modes: Modes
    rate: float  # of the dominant mode; its logarithm in discrete time


def reach(matrix: np.ndarray) -> np.ndarray:
    """[i, j]: whether j is i, or feeds it directly or through others."""
    linked = (matrix != 0) | np.eye(len(matrix), dtype=bool)
    while ((further := linked.astype(float) @ linked > 0) != linked).any():
        linked = further
    return linked


def classes(matrix: np.ndarray) -> list[np.ndarray]:
    linked = reach(matrix)
    rows = enumerate(linked & linked.T)
    return [np.flatnonzero(row) for place, row in rows if row.argmax() == place]


def block_of(matrix: np.ndarray, members: np.ndarray, discrete: bool) -> Block:
    part = matrix[np.ix_(members, members)]
    modes = Modes.of(part - discrete * np.eye(len(part)), discrete)
    dominant = part.item() if part.size == 1 else modes.eigenvalues.real.max()
    with np.errstate(divide="ignore"):
        rate = np.log(dominant) if discrete else dominant
    return Block(members, modes, float(rate) if modes.trends.max() else 0.0)


def growth_of_each(matrix: np.ndarray, blocks: Iterable[Block]) -> np.ndarray:
    """Each species grows as fast as the fastest class that feeds it."""
    own = np.full(len(matrix), np.nan)
    for block in blocks:
        own[block.members] = block.rate
    return np.where(reach(matrix), own, -np.inf).max(axis=1, initial=-np.inf)
