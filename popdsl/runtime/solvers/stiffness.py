"""Which stiff solver a model gets, and the memory that it needs."""

from typing import NamedTuple

from popdsl.runtime.solvers.extrapolation import dense_cells
from popdsl.runtime.solvers.step_control import FEW_SPECIES
from popdsl.runtime.solvers.vectors import VECTORS


class StiffSolver(NamedTuple):
    """One is True. The other is None, which leaves it out as the code compiles."""

    dense: bool | None
    sparse: bool | None


def stiff_solver(species: int) -> StiffSolver:
    return StiffSolver(True, None) if species <= FEW_SPECIES else StiffSolver(None, True)


def implicit_rows(species: int, width: int) -> int:
    """The rows needed beyond those of step_control.py."""
    cells = dense_cells(species) if stiff_solver(species).dense else VECTORS * species
    return cells // width + 1
