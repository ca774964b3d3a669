"""What every filter offers to `filter`, `fit` and `forecast`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from popdsl.core.diagnostics import Diagnostic
from popdsl.inference.filters.observed import Observed


@dataclass(frozen=True, eq=False)
class Pass:
    """One filter's way through the census.

    The columns are the model's states and then its outputs, where an observation stands for its
    mean. After an impossible visit the rest of that series is NaN.
    """

    conditional: np.ndarray  # [visit]: the log-likelihood of its counts, given the earlier ones
    mean: np.ndarray  # [visit, column], given the counts so far
    variance: np.ndarray  # [visit, column]
    effective_size: np.ndarray | None = None  # [visit], of the weighted particles
    standard_error: float = 0.0  # of the log-likelihood, as far as this pass alone can tell
    impossible: int | None = None  # the first of `Observed.counts` that nothing could explain
    failure: Diagnostic | None = None  # the first thing that went wrong in the model
    failures: int = 0  # how many particles it went wrong in, at all the visits together
    final: tuple[Any, ...] = ()  # the state after each series' last visit, in the filter's own form
    warnings: tuple[str, ...] = ()

    @property
    def log_likelihood(self) -> float:
        return float(np.nansum(self.conditional))


class Filter(Protocol):
    """Built once for a census, and then run at many values. It can be pickled.

    `values` sets parameters and initial values, as `Model.values` takes them.
    """

    observed: Observed
    method: str
    dt: float | None

    def log_likelihood(self, values: Mapping[str, float] | None = None, seed: int = 0) -> float:
        """Minus infinity, and never an error or NaN, where the values cannot give the counts."""

    def run(self, values: Mapping[str, float] | None = None, seed: int = 0) -> Pass:
        """With the hidden states. Values that are not valid are refused."""
