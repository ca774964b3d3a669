"""What `popdsl.forecast` returns."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from popdsl.inference.filters.results import Filtered
from popdsl.simulation.results import Run, RunSweep
from popdsl.simulation.subsamples import QUANTILES, first_paths

_MOST_IN_BANDS = 20_000  # replicates


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Forecast(Run):
    """A run whose times are on the census's clock. Under a sample, `filtered` mixes its rows."""

    filtered: Filtered

    def __repr__(self) -> str:
        span = f"from {self.times[0]:g} to {self.times[-1]:g}"
        return f"<Forecast of {self.model.title!r} {span}: {self.replicates} replicates>"

    def __getstate__(self) -> dict:
        return {name: x for name, x in super().__getstate__().items() if name != "band_paths"}

    @property
    def dates(self) -> list[str] | None:
        observed = self.filtered.observed
        times = self.plan.settings.times
        return list(map(observed.time_text, times)) if observed.census.clock.dated else None

    @cached_property
    def band_paths(self) -> np.ndarray:
        """[replicate, time, column]: the first replicates, from which the bands are read."""
        return first_paths(self, _MOST_IN_BANDS)

    def quantiles(self, shares: float | Sequence[float] = QUANTILES) -> np.ndarray:
        """[share, time, column]"""
        return np.quantile(self.band_paths, shares, axis=0, method="inverted_cdf")


def as_forecasts(runs: RunSweep, filtered: Sequence[Filtered]) -> RunSweep:
    forecasts = [
        Forecast(**{each.name: getattr(run, each.name) for each in fields(Run)}, filtered=past)
        for run, past in zip(runs, filtered, strict=True)
    ]
    return RunSweep(runs.plan, forecasts.__getitem__)
