"""What `popdsl.fit` returns."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from popdsl.inference.census.census import Census
from popdsl.model.model import Model


@dataclass(frozen=True)
class Estimate:
    """`se` and `interval` are None on a bound, or where the data cannot determine the value."""

    value: float
    se: float | None
    interval: tuple[float, float] | None  # 95%


@dataclass(frozen=True, eq=False)
class Fit:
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
