"""One number at each point of a sweep, ready to be drawn as curves or contours."""

from dataclasses import dataclass

import numpy as np

from popdsl.core.sweeps import Grid


@dataclass(frozen=True, eq=False)
class Quantity:
    label: str
    values: np.ndarray  # NaN where it is undefined
    interval: np.ndarray | None = None  # [low or high, point]
    theory: np.ndarray | None = None
    is_chance: bool = False
    is_signed: bool = False  # its scale stays linear
    is_log10: bool = False  # `values` are logarithms, as the numbers themselves may overflow
    is_lower_bound: np.ndarray | None = None  # where censoring biases it
    names: tuple[str, str] = ("simulated", "theory")  # of `values` and `theory`, in the legend


def chance_label(figure: str, name: str, rivals: tuple[str, ...]) -> str:
    """For the columns `extinct` and `wins`. Among three or more, to be left is not yet to win."""
    if figure == "extinct":
        return f"chance of losing {name}"
    return f"chance that {name} {'wins' if len(rivals) <= 2 else 'outlasts the first extinction'}"


def arranged(grid: Grid, values: np.ndarray, across: str, down: str | None) -> np.ndarray:
    """[down, across]: a value for each point, with both swept values in rising order."""
    xs, column = np.unique(grid.columns[across], return_inverse=True)
    ys, row = np.unique(grid.columns[down] if down else np.zeros(grid.size), return_inverse=True)
    table = np.empty((len(ys), len(xs)), values.dtype)
    table[row, column] = values
    return table


def is_geometric(values: np.ndarray) -> bool:
    """Whether swept values span decades in roughly equal ratios, and so suit a log axis."""
    values = np.unique(values)
    if len(values) < 3 or values[0] <= 0 or values[-1] < 50 * values[0]:
        return False
    steps = np.diff(np.log(values))
    return bool(steps.max() < 2 * steps.min())
