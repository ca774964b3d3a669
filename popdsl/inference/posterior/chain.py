"""The work of one chain: finding a start, and Metropolis–Hastings with a fixed proposal."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import differential_evolution

from popdsl.inference.posterior.proposal import Proposal
from popdsl.inference.posterior.target import DENSITY, LIKELIHOOD, Target
from popdsl.simulation.execution.chunks import Progress
from popdsl.simulation.execution.tasks import Record

_CYCLE = 50  # moves: first the leaps, and then the steps
_AHEAD = 8  # steps that are tried at once, of which those after the first success are wasted
_NOISE_RUNS = 12


@dataclass(frozen=True)
class Search:
    """Differential evolution (Storn and Price 1997), until it is as wide as a posterior.

    Its item is a seed, and whether to keep to the region about one draw from the prior, so that a
    lesser mode may be found too. A cheaper `guide` is searched first, and only offers candidates.
    """

    target: Target
    guide: Target | None = None

    def __call__(self, item: Any, threads: int, tell: Progress) -> Record:
        random, is_regional = np.random.default_rng(item[0]), item[1]
        members = min(12 + 4 * self.target.size, 200)
        points = self.target.prior.candidates(6 * members, random)
        if is_regional:
            distances = np.linalg.norm((points - points[0]) / points.std(axis=0), axis=1)
            points = points[np.argsort(distances)[: members + members // 2]]
        if self.guide:
            offered = _evolved(self.guide, points, members, random, lambda _: tell(0))
            points = np.vstack([offered[:, :LIKELIHOOD], random.permutation(points)[: 2 * members]])
        return {"states": _evolved(self.target, points, members, random, tell)}


def _evolved(
    target: Target, points: np.ndarray, members: int, random: np.random.Generator, tell: Progress
) -> np.ndarray:
    """The last population, the best first. Only its points and densities are known."""
    size, is_cheap = target.size, not target.likelihood.particles
    generations = (20 + 5 * size) * (6 if is_cheap else 1)
    shares = iter(np.linspace(0, 1, generations + 3))

    def costs(columns: np.ndarray) -> np.ndarray:
        tell(next(shares, 1.0))
        return -target.states(columns.T, random)[:, DENSITY]

    room = 5 * np.ptp(points, axis=0)
    bounds = np.column_stack([points.min(axis=0) - room, points.max(axis=0) + room])
    heights = -costs(points.T)
    if np.isfinite(heights).any():
        with np.errstate(all="ignore"):
            found = differential_evolution(
                costs,
                bounds,
                strategy="randtobest1bin",
                maxiter=generations,
                init=points[np.argsort(-heights, kind="stable")[:members]],
                recombination=0.9,
                tol=0,
                atol=np.sqrt(size / 2) + 1,
                seed=random,
                polish=False,
                updating="deferred",
                vectorized=True,
            )
        points, heights = found.population, -found.population_energies
    return np.column_stack([points, heights, heights])[np.argsort(-heights, kind="stable")]


@dataclass(frozen=True)
class Stretch:
    """Independence and random-walk Metropolis–Hastings in turn (Tierney 1994).

    With a particle likelihood it is particle marginal Metropolis–Hastings (Andrieu, Doucet and
    Holenstein 2010), which is exact because a state keeps the estimate that it was accepted with.
    Its item is a seed and a state.
    """

    target: Target
    proposal: Proposal
    draws: int
    thin: int = 1
    is_warm_up: bool = False

    def __call__(self, item: Any, threads: int, tell: Progress) -> Record:
        random, state = np.random.default_rng(item[0]), item[1]
        total, is_noisy = self.draws * self.thin, self.target.likelihood.particles
        if self.is_warm_up:  # the particles may have changed
            fresh = self.target.states(state[None, :LIKELIHOOD], random)[0]
            state = fresh if np.isfinite(fresh[DENSITY]) else state
        kept, tried, accepted = [], np.zeros(2), np.zeros(2)
        for done in range(0, total, _CYCLE):
            tell(done / total)
            moves = min(_CYCLE, total - done)
            counts = (leaps := int(moves * self.proposal.leaps)), moves - leaps
            path = [state]
            self._leap(path, counts[0], random)
            self._step(path, counts[1], random)
            has_moved = np.count_nonzero(np.diff(np.array(path)[:, :LIKELIHOOD], axis=0), 1) > 0
            tried += counts
            accepted += has_moved[:leaps].sum(), has_moved[leaps:].sum()
            kept += path[self.thin - done % self.thin :: self.thin]
            state = path[-1]
        record: Record = {"states": np.array(kept), "tried": tried, "accepted": accepted}
        if is_noisy:
            again = np.tile(state[:LIKELIHOOD], (_NOISE_RUNS, 1))
            estimates = self.target.states(again, random)[:, LIKELIHOOD]
            record["noise"] = estimates.var(ddof=1) if np.isfinite(estimates).all() else np.inf
        return record

    def _leap(self, path: list[Any], count: int, random: np.random.Generator) -> None:
        if not count:
            return
        mixture = self.proposal.mixture
        states = np.vstack([path[-1], self.target.states(mixture.draw(count, random), random)])
        weights, here = states[:, DENSITY] - mixture.log_density(states[:, :LIKELIHOOD]), 0
        for there, slack in enumerate(random.standard_exponential(count), 1):
            here = there if weights[there] + slack > weights[here] else here
            path.append(states[here])

    def _step(self, path: list[Any], count: int, random: np.random.Generator) -> None:
        _, steps = self.proposal.mixture.steps(count, random)
        steps *= self.proposal.stride * random.lognormal(0, 0.3, (count, 1))
        slack, done = random.standard_exponential(count), 0
        ahead = _AHEAD if self.target.likelihood.is_batched else 1
        while done < count:
            here = path[-1]
            points = here[:LIKELIHOOD] + steps[done : done + ahead]
            for there in self.target.states(points, random):
                is_accepted, done = there[DENSITY] + slack[done] > here[DENSITY], done + 1
                path.append(there if is_accepted else here)
                if is_accepted:
                    break
