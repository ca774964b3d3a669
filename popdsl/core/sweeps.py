"""A grid of parameter values and initial values, the loop over its points, and their results."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol, TypeVar, overload

import numpy as np

from popdsl.core.datasets import dataset, gathered
from popdsl.core.diagnostics import refusal
from popdsl.core.extras import require
from popdsl.core.pool import Pool
from popdsl.core.reported import Displayed

MOST_POINTS = 10_000_000

Result = TypeVar("Result")
Table = dict[str, np.ndarray]  # columns of equal length


class Settable(Protocol):
    """All that a grid needs of a model."""

    def require_settable(self, names: Mapping[str, Any]) -> None: ...

    def spelt(self, name: str) -> str: ...


@dataclass(frozen=True, eq=False)
class Grid:
    """Every combination of the axes' values; the last axis varies fastest. No axes: one point."""

    axes: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, model: Settable, sweep: Mapping[str, Iterable[float]] | None) -> "Grid":
        model.require_settable(sweep or {})
        grid = cls()
        for name, values in (sweep or {}).items():
            if model.spelt(name) in grid.axes:
                raise refusal("E325", f"`{name}` is swept twice", "give all its values at once")
            grid.axes[model.spelt(name)] = _axis(name, values)
        if grid.size > MOST_POINTS:
            message = f"the sweep has {grid.size:,} points; the limit is {MOST_POINTS:,}"
            raise refusal("E325", message, "use fewer values")
        return grid

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def option(self) -> dict[str, list[float]]:
        """What gives this sweep again, fit for JSON."""
        return {name: axis.tolist() for name, axis in self.axes.items()}

    @cached_property
    def columns(self) -> Table:
        """Each swept value at each point."""
        meshes = np.meshgrid(*self.axes.values(), indexing="ij")
        return {name: mesh.ravel() for name, mesh in zip(self.axes, meshes, strict=True)}

    def point(self, index: int) -> dict[str, float]:
        return {name: float(column[index]) for name, column in self.columns.items()}

    def describe(self, index: int) -> str:
        return ", ".join(f"{name} = {value:g}" for name, value in self.point(index).items())


def _axis(name: str, values: Iterable[float]) -> np.ndarray:
    try:
        axis = np.array(values if isinstance(values, np.ndarray) else list(values), dtype=float)
        if axis.ndim == 1 and axis.size and np.isfinite(axis).all() and not isinstance(values, str):
            return axis
    except (TypeError, ValueError):
        pass
    raise refusal("E325", f"`{name}` cannot be swept over that", "give a list of finite numbers")


def solve_points(
    grid: Grid,
    solve: Callable[[dict[str, float]], Result],
    progress: Callable[[float], None],
    cores: int = 1,
) -> list[Result]:
    """The result of `solve` for the values at each point. `progress` is told the share done."""
    results = []
    with closing(Pool(solve, grid.point, grid.size, cores)) as pool:
        for index in range(grid.size):
            results.append(pool.take(index))
            progress(pool.done / grid.size)
    return results


class Sweep(Sequence[Result], Displayed):
    """The result at each point of a grid. A subclass gives `table`."""

    def __init__(self, model: Any, grid: Grid, result_at: Callable[[int], Result]) -> None:
        self.model = model
        self.grid = grid
        self._result = result_at

    @property
    def axes(self) -> dict[str, np.ndarray]:
        return self.grid.axes

    @property
    def points(self) -> list[dict[str, float]]:
        return [self.grid.point(index) for index in range(len(self))]

    def __len__(self) -> int:
        return self.grid.size

    def __repr__(self) -> str:
        return f"<Sweep of {self.model.title!r} over {', '.join(self.axes)}: {len(self)} points>"

    @overload
    def __getitem__(self, index: int) -> Result: ...

    @overload
    def __getitem__(self, index: slice) -> list[Result]: ...

    def __getitem__(self, index: int | slice) -> Result | list[Result]:
        chosen = range(len(self))[index]
        return self._result(chosen) if isinstance(chosen, int) else list(map(self._result, chosen))

    def table(self) -> Table:
        """One row for each point, beginning with the swept values."""
        raise NotImplementedError

    def to_pandas(self) -> Any:
        return require("pandas", "tables", "to_pandas").DataFrame(self.table())

    def to_xarray(self) -> Any:
        """The table's columns over the grid, and over an array's indices."""
        columns = {name: c for name, c in self.table().items() if name not in self.axes}
        return dataset(self.axes, gathered(columns, self.grid.shape, self.model.shapes))


def distinct(names: Iterable[str]) -> list[str]:
    """The names, with `_` added to any that repeats an earlier one, as a species `time` may."""
    chosen: dict[str, None] = {}
    for name in names:
        while name in chosen:
            name += "_"
        chosen[name] = None
    return list(chosen)


def tidy(grid: Grid, rows: Sequence[Mapping[str, Any]]) -> Table:
    """The swept values beside a row for each point. What a row lacks, or has as None, is NaN."""
    names = list(dict.fromkeys(name for row in rows for name in row))
    columns = [
        np.array([np.nan if row.get(name) is None else row[name] for row in rows]) for name in names
    ]
    return dict(
        zip(distinct([*grid.axes, *names]), [*grid.columns.values(), *columns], strict=True)
    )
