"""What the chains say: estimates, checks, and a point that stands for them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from popdsl.inference.census.census import Census
from popdsl.inference.posterior.mixing import Mixing, mixing, r_hat_limit
from popdsl.inference.posterior.results import PosteriorEstimate, Sampling
from popdsl.inference.posterior.sampler import CHAINS, Chains
from popdsl.inference.posterior.target import DENSITY, LIKELIHOOD
from popdsl.inference.results import Fit
from popdsl.model.model import Model
from popdsl.tables.table import listed

_FEW = 100  # effective draws
_NOISY = 1.7  # the sd of a log-likelihood, from which chains stick (Doucet and others 2015)


@dataclass(frozen=True, eq=False)
class Summary:
    """Of the first `count` draws of the chains, taken in turn."""

    chains: Chains
    count: int
    seed: int

    @cached_property
    def _is_kept(self) -> np.ndarray:
        """[chain, draw]"""
        return self.count > np.arange(self.chains.states[..., 0].size).reshape(-1, CHAINS).T

    @cached_property
    def points(self) -> np.ndarray:
        return self.chains.states[self._is_kept, :LIKELIHOOD]

    @cached_property
    def _mixing(self) -> Mixing:
        return mixing(self.chains.states[:, : self.count // CHAINS, :LIKELIHOOD])

    @cached_property
    def _unmixed(self) -> list[int]:
        """The worst first. A whole number that is the same in every draw has no R-hat."""
        r_hat, is_whole = self._mixing.r_hat, self.chains.target.prior.is_whole
        r_hat = np.where(np.isnan(r_hat), np.where(is_whole, 1, np.inf), r_hat)
        return [n for n in np.argsort(-r_hat).tolist() if r_hat[n] > r_hat_limit(self.count)]

    @cached_property
    def centre(self) -> tuple[np.ndarray, bool]:
        """The means, and True; or the best draw, if the counts are unlikely at the means."""
        target, states = self.chains.target, self.chains.states[self._is_kept]
        means = self.points.mean(axis=0)
        means = np.where(target.prior.is_whole, np.round(means), means)
        with np.errstate(all="ignore"):
            repeats = 8 if target.likelihood.particles else 1
            height = target.likelihood.at(np.tile(means, (repeats, 1)), self.seed).max()
        if height > states[:, LIKELIHOOD].min() - 5:
            return means, True
        return self.points[states[:, DENSITY].argmax()], False

    def fields(self, fit: Fit, given: Model) -> dict[str, Any]:
        """Of a `Posterior`, from the fit at the `centre`."""
        chains, points = self.chains, self.points
        unknowns, particles = chains.target.prior.unknowns, chains.target.likelihood.particles
        intervals = map(tuple, np.quantile(points, [0.025, 0.975], axis=0).T.tolist())
        means, sds, r_hat, ess = np.array(
            [points.mean(0), points.std(0, ddof=1), *self._mixing]
        ).tolist()
        estimates = map(PosteriorEstimate, means, sds, intervals, r_hat, ess)
        with np.errstate(all="ignore"):
            correlation = np.atleast_2d(np.corrcoef(points.T))
        noise = chains.noise if particles else None
        settings = (chains.warm_up, chains.thin, chains.acceptance, particles, noise)
        return vars(fit) | {
            "estimates": dict(zip(unknowns.names, estimates, strict=True)),
            "correlation": correlation,
            "aic": np.nan,  # it belongs to the maximum
            "converged": not self._unmixed,
            "warnings": (*self.doubts(), *fit.warnings),
            "notes": (*self._notes(given), *fit.notes),
            "sampling": Sampling(self.count, CHAINS, *settings),
            "seed": self.seed,
            "points": points,
            "chain": np.nonzero(self._is_kept)[0],
            "log_likelihoods": chains.states[self._is_kept][:, LIKELIHOOD],
            "headings": self._headings(fit.census),
        }

    def _headings(self, census: Census) -> tuple[str, ...]:
        """A later series' own value must not be read as an element of an array."""
        unknowns = self.chains.target.prior.unknowns
        headings = [*unknowns.names]
        for series, places in zip(census.series_names[1:], unknowns.places[1:], strict=False):
            for place in places[unknowns.is_own]:
                headings[place] = (
                    f"series {series}: {unknowns.quantities[unknowns.quantity[place]]}"
                )
        return tuple(headings)

    def doubts(self) -> Iterator[str]:
        chains, (r_hat, ess) = self.chains, self._mixing
        names, particles = chains.target.prior.unknowns.names, chains.target.likelihood.particles
        if self._unmixed:
            worst = [
                f"{r_hat[n]:.3f} for {names[n]}" if r_hat[n] < 1e6 else f"infinite for {names[n]}"
                for n in self._unmixed
            ]
            yield (
                "The chains have not mixed, so do not trust these draws. R-hat is "
                f"{listed(worst, 4)}, and should be at most {r_hat_limit(self.count):g}. Look at "
                "the traces with --plot. Then raise --posterior, narrow the priors, or free fewer "
                "values."
            )
        elif ess.min() < _FEW:
            yield (
                f"The effective sample size of {names[ess.argmin()]} is only {ess.min():.0f}, so "
                "its figures are rough. Raise --posterior."
            )
        if particles and (noise := chains.noise) > _NOISY:
            spread = (
                f"has a standard deviation of {noise:.2g}" if noise < np.inf else "is often -inf"
            )
            yield (
                f"With {particles:,} particles the log-likelihood {spread}, which makes chains "
                "stick. Raise --particles until its standard deviation is near 1."
            )
        if not self._unmixed:
            yield from chains.target.prior.doubts(self.points)

    def _notes(self, given: Model) -> Iterator[str]:
        prior = self.chains.target.prior
        if not self.centre[1]:
            yield (
                "The likelihood found at the means is far below that of every draw. So the "
                "log-likelihood, the fitted values and a saved spec are those of the best draw."
            )
        if not prior.unknowns.is_shared:
            yield "Of the values that each series has to itself, --sample reads only the first's."
        if prior.held:
            yield f"Not free, so their priors are not used: {listed(prior.held, 6)}."
        preset = given.shapes.elements(*dict(given.overrides))
        if both := [name for name in preset if name in prior.unknowns.quantities]:
            yield (
                f"Here, setting {listed(both, 6)} gave only a first guess. With --sample, what "
                "--set or a scenario sets wins over these draws."
            )
