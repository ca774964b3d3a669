"""What `popdsl.filter` returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from popdsl.core.extras import require
from popdsl.core.reported import Displayed
from popdsl.core.sweeps import Sweep, Table, distinct, tidy
from popdsl.inference.census.census import Census
from popdsl.inference.filters.observed import Observed
from popdsl.model.model import Model


@dataclass(frozen=True, eq=False, repr=False)
class Filtered(Displayed):
    """Its arrays have an entry for each time of each series. An observation stands for its mean."""

    model: Model
    observed: Observed
    filter: str
    method: str
    dt: float | None
    particles: int | None  # this and `seed` are None where nothing was drawn
    replicates: int
    seed: int | None
    log_likelihood: float
    standard_error: float  # of its sampling; NaN if the likelihood is zero
    log_likelihoods: np.ndarray  # [replicate]
    mean: np.ndarray  # [time, column], given the counts up to that time
    sd: np.ndarray
    effective_sample_size: np.ndarray | None  # of one filter
    conditional_log_likelihood: np.ndarray
    warnings: tuple[str, ...]
    is_approximate: bool = False  # by the Kalman filter, of a model that is not linear and Gaussian

    def __repr__(self) -> str:
        return f"<Filtered {self.model.title!r}: log-likelihood {self.log_likelihood:.6g}>"

    @property
    def census(self) -> Census:
        return self.observed.census

    @property
    def species(self) -> tuple[str, ...]:
        return self.model.species

    @property
    def variables(self) -> tuple[str, ...]:
        return self.model.variables

    @property
    def columns(self) -> tuple[str, ...]:
        return self.model.states + self.model.outputs

    @property
    def times(self) -> np.ndarray:
        return self.observed.census_times(self.observed.times)

    @property
    def dates(self) -> list[str] | None:
        is_dated = self.census.clock.dated
        return list(map(self.observed.time_text, self.observed.times)) if is_dated else None

    @property
    def series(self) -> list[str] | None:
        names = self.census.series_names
        return [names[each] for each in self.observed.series] if names[1:] else None

    def table(self) -> Table:
        """A row for each time."""
        labels = {"series": self.series, "time": self.times, "date": self.dates}
        figures = {
            "conditional_log_likelihood": self.conditional_log_likelihood,
            "effective_sample_size": self.effective_sample_size,
        }
        columns = [(name, x) for name, x in (labels | figures).items() if x is not None]
        for place, name in enumerate(self.columns):
            columns += [(f"mean_{name}", self.mean[:, place]), (f"sd_{name}", self.sd[:, place])]
        names, values = zip(*columns, strict=True)
        return dict(zip(distinct(names), map(np.asarray, values), strict=True))

    def to_pandas(self) -> Any:
        return require("pandas", "tables", "to_pandas").DataFrame(self.table())


class FilteredSweep(Sweep[Filtered]):
    def table(self) -> Table:
        """A row for each point; with no sweep, a row for each time."""
        if not self.axes:
            return self[0].table()
        keys = ("log_likelihood", "standard_error")
        return tidy(self.grid, [{key: getattr(each, key) for key in keys} for each in self])
