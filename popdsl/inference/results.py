"""What `popdsl.fit` returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from popdsl.core.reported import Displayed
from popdsl.core.sweeps import Grid, Sweep, Table, tidy
from popdsl.inference.census.census import Census
from popdsl.model.model import Model

_FIGURES = ("rss", "log_likelihood", "aic", "residual_sd", "observations", "converged")


@dataclass(frozen=True)
class Estimate:
    """`se` and `interval` are None on a bound, or where the data cannot determine the value."""

    value: float
    se: float | None
    interval: tuple[float, float] | None  # 95%


@dataclass(frozen=True, eq=False)
class Fit(Displayed):
    model: Model  # with the estimates as its values
    census: Census
    error: str
    method: str
    estimates: dict[str, Estimate]
    correlation: np.ndarray  # of the estimates; NaN where there is no `se`
    rss: float  # on the log scale under `lognormal`; of the one-step means under `process`
    log_likelihood: float
    aic: float
    residual_sd: float | None  # under `normal` and `lognormal`
    observations: int
    converged: bool
    warnings: tuple[str, ...]  # reasons to distrust the estimates
    notes: tuple[str, ...]
    # For each counted column, by the census's rows; NaN where there is none. Under `process`,
    # `fitted` is the mean given the row before. Residuals are in standard deviations.
    fitted: dict[str, np.ndarray]
    residuals: dict[str, np.ndarray]
    # The noise-free path over the census's span: times, and each species and output.
    curve: Callable[[], tuple[np.ndarray, dict[str, np.ndarray]]] = field(repr=False)

    @property
    def species(self) -> tuple[str, ...]:
        return self.model.species

    @property
    def variables(self) -> tuple[str, ...]:
        return self.model.variables

    def figures(self) -> dict[str, Any]:
        """The single numbers that say how good the fit is."""
        return {key: getattr(self, key) for key in _FIGURES}

    def table(self) -> Table:
        """A row for each estimate."""
        return tidy(Grid(), [{"name": name, **_cells(e)} for name, e in self.estimates.items()])


class FitSweep(Sweep[Fit | None]):
    """A fit at each point, or None where the model cannot produce the data."""

    @property
    def by_point(self) -> dict[int, Fit]:
        return {index: fit for index, fit in enumerate(self) if fit}

    def table(self) -> Table:
        """A row for each point; with no sweep, a row for each estimate."""
        if self.axes:
            return tidy(self.grid, [_row(fit) if fit else {"converged": False} for fit in self])
        return self.by_point[0].table()


def _cells(estimate: Estimate) -> dict[str, float | None]:
    lower, upper = estimate.interval or (None, None)
    return {"value": estimate.value, "se": estimate.se, "lower": lower, "upper": upper}


def _row(fit: Fit) -> dict[str, Any]:
    cells = {
        f"{what}_{name}": cell
        for name, estimate in fit.estimates.items()
        for what, cell in _cells(estimate).items()
    }
    return cells | fit.figures()
