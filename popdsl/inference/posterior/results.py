"""What `popdsl.fit` returns with `posterior`."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from popdsl.core.extras import require
from popdsl.core.sweeps import Table, distinct
from popdsl.inference.results import Estimate, Fit
from popdsl.inference.state_space.results import StateSpaceFit


@dataclass(frozen=True)
class PosteriorEstimate(Estimate):
    """The mean, the standard deviation and the central 95% of the draws."""

    r_hat: float
    ess: float


@dataclass(frozen=True)
class Sampling:
    """How the chains were run."""

    draws: int
    chains: int
    warm_up: int  # moves of each chain
    thin: int  # moves for each draw
    acceptance: float
    particles: int | None  # this and the next are None unless particles gave the likelihood
    log_likelihood_sd: float | None


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Fit):
    """The model and the log-likelihood are at the means. It has `converged` if the chains mixed."""

    estimates: dict[str, PosteriorEstimate]  # type: ignore[assignment]
    sampling: Sampling
    seed: int
    points: np.ndarray = field(repr=False)  # [draw, unknown], chain after chain
    chain: np.ndarray = field(repr=False)  # [draw], counted from 0
    log_likelihoods: np.ndarray = field(repr=False)  # [draw]
    headings: tuple[str, ...] = field(repr=False)  # [unknown], in a table

    def __repr__(self) -> str:
        return f"<Posterior {self.model.title!r}: {len(self.points):,} draws>"

    @property
    def draws(self) -> Table:
        """For `sample=` in `simulate` and `forecast`."""
        return dict(zip(self.headings, self.points.T, strict=True))

    def table(self) -> Table:
        """A row for each draw."""
        draw = np.arange(len(self.chain)) - np.searchsorted(self.chain, self.chain)
        *_, chain, number, height = distinct([*self.headings, "chain", "draw", "log_likelihood"])
        return {chain: self.chain, number: draw, **self.draws, height: self.log_likelihoods}

    def to_pandas(self) -> Any:
        return require("pandas", "tables", "to_pandas").DataFrame(self.table())

    def to_arviz(self) -> Any:
        """ArviZ's format, which is a DataTree. Chains are cut to the length of the shortest."""
        xarray = require("xarray", "tables", "to_arviz")
        length = np.bincount(self.chain).min()
        rows = np.flatnonzero(np.diff(self.chain, prepend=-1))[:, None] + np.arange(length)
        places = {"chain": np.arange(len(rows)), "draw": np.arange(length)}

        def group(columns: Table) -> Any:
            names = distinct([*places, *columns])[2:]
            arrays = (([*places], column[rows]) for column in columns.values())
            return xarray.Dataset(dict(zip(names, arrays, strict=True)), places)

        statistics = group({"total_log_likelihood": self.log_likelihoods})
        return xarray.DataTree.from_dict(
            {"posterior": group(self.draws), "sample_stats": statistics}
        )


@dataclass(frozen=True, eq=False, repr=False)
class StateSpacePosterior(Posterior, StateSpaceFit):
    pass
