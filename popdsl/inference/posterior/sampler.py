"""Adaptive MCMC: the chains learn one proposal together in a warm-up, and then keep it fixed."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from popdsl.core.diagnostics import InputError, refusal
from popdsl.inference.posterior.chain import Search, Stretch
from popdsl.inference.posterior.mixing import mixing, r_hat_limit
from popdsl.inference.posterior.proposal import Mixture, Proposal
from popdsl.inference.posterior.target import DENSITY, LIKELIHOOD, Target
from popdsl.simulation.execution.tasks import Record, Work, Workers

CHAINS = 4
FEWEST_PARTICLES, FIRST_PARTICLES, MOST_PARTICLES = 128, 384, 20_000
_GROWTH = 1.3  # of the warm-up's rounds
_LEAST_ROUNDS = 3
_NOISE = 0.8  # the log-likelihood's variance that costs least (Pitt and others 2012)


@dataclass(frozen=True, eq=False)
class Chains:
    target: Target  # with the particles that were chosen
    states: np.ndarray  # [chain, draw, unknown + 2], with the unknowns on their natural scale
    warm_up: int  # moves of each chain
    thin: int
    acceptance: float
    noise: float  # the standard deviation of the particles' log-likelihood


class Sampler:
    """Adaptive Metropolis (Haario, Saksman and Tamminen 2001), with adaptive independent leaps.

    Each stage's random numbers come from the seed, the stage and the chain, so threads, workers and
    checkpoints change nothing.
    """

    def __init__(
        self,
        target: Target,
        team: Workers,
        seed: int,
        tunes_particles: bool = True,
        progress: Callable[[float], None] = lambda share: None,
    ) -> None:
        self.target, self._team, self._seed, self._progress = target, team, seed, progress
        self._is_noisy = bool(target.likelihood.particles)
        self._tunes = tunes_particles and self._is_noisy
        self._size, self._stage, self._done = target.size, 0, 0.0

    def run(self, draws: int, searches: int, guide: Target | None = None) -> Chains | None:
        """None if no possible point was found. A checkpoint keeps the answer for later releases."""

        def sampled() -> Record:
            if not self._start(searches, guide):
                return {}
            return self._sample(draws) | {"particles": self.target.likelihood.particles or 1}

        if not (found := self._team.kept("chains", sampled)):
            return None
        return Chains(self.target.with_particles(found.pop("particles")), **found)

    def _start(self, searches: int, guide: Target | None = None) -> bool:
        """Each chain starts from a search of its own. False if none found a possible point."""
        are_regional = [search >= 2 for search in range(searches)]
        found = self._map(Search(self.target, guide), are_regional, share=0.15)
        groups = [each["states"][np.isfinite(each["states"][:, DENSITY])] for each in found]
        if not (groups := [group for group in groups if len(group) > self._size]):
            particles = self.target.likelihood.particles or 0
            if not self._tunes or particles * 10 > MOST_PARTICLES:
                return False
            self.target = self.target.with_particles(particles * 10)
            return self._start(searches, guide)
        groups.sort(key=lambda group: -group[0, DENSITY])
        self._states = [groups[n % len(groups)][-1 - n // len(groups) % 2] for n in range(CHAINS)]
        owners = np.repeat(range(len(groups)), [*map(len, groups)])
        shares = np.equal.outer(range(len(groups)), owners).astype(float)
        mixture = Mixture.of(np.vstack(groups)[:, :LIKELIHOOD], shares)
        self._proposal = Proposal(mixture.widened(), 2 / math.sqrt(self._size), leaps=0.5)
        return True

    def _sample(self, total: int) -> Record:
        """At least so many draws in all. The thinning is doubled until they pass the checks."""
        warm_up, rate = self._warm_up()
        draws, is_noisy = -(-total // CHAINS), self._is_noisy
        wanted = max(min(total / 2, 600), total / (8 if is_noisy else 3))
        budget = max(2000 * self._size, 8 * draws) * (1 if is_noisy else 5)  # moves of a chain
        thin = int(np.clip(math.ceil(1.3 * wanted / (rate * total)), 1, budget // draws))
        states, records = self._draw(draws, thin, share=0.8)
        while 2 * thin * draws <= budget:
            r_hat, ess = mixing(states[..., :LIKELIHOOD])
            if r_hat.max() <= r_hat_limit(total) and ess.min() >= wanted:
                break
            more, records = self._draw(draws, thin, share=0.6)
            states, thin = np.concatenate([states, more], axis=1)[:, 1::2], 2 * thin
        acceptance = _summed(records, "accepted").sum() / _summed(records, "tried").sum()
        states[..., :LIKELIHOOD] = self.target.prior.values(states[..., :LIKELIHOOD])
        return {
            "states": states,
            "warm_up": warm_up,
            "thin": thin,
            "acceptance": float(acceptance),
            "noise": math.sqrt(_noise(records)) if is_noisy else 0.0,
        }

    def _warm_up(self) -> tuple[int, float]:
        """Rounds of growing length, until the chains agree on the later ones.

        Returns its length, and the effective draws that a move gives.
        """
        size, rounds = self._size, list[np.ndarray]()
        moves, budget = 50 + 10 * size, (1000 + 500 * size) * (1 if self._is_noisy else 5)
        wanted = 30 * size + 100 if self._is_noisy else 60 * size + 400
        while True:
            work = Stretch(self.target, self._proposal, moves, is_warm_up=True)
            records = self._advance(work, share=0.04)
            rounds.append(np.array([each["states"][:, :LIKELIHOOD] for each in records]))
            history = np.concatenate(rounds, axis=1)
            later = history[:, (length := history.shape[1]) // 3 :]
            r_hat, ess = mixing(later)
            self._adapt(records, later.reshape(-1, size), ess.min())
            is_ready = len(rounds) >= _LEAST_ROUNDS and r_hat.max() < 1.05 and ess.min() > wanted
            if length >= budget or (not self._retune(records) and is_ready):
                return length, mixing(rounds[-1]).ess.min() / (CHAINS * moves)
            moves = round(moves * _GROWTH)

    def _adapt(self, records: list[Record], points: np.ndarray, effective: float) -> None:
        leaps, steps = (_summed(records, "accepted") + 0.5) / (_summed(records, "tried") + 1)
        # In a normal posterior, the stride is proportional to the score of half the acceptance.
        change = ndtri((0.15 if self._is_noisy else 0.27) / 2) / ndtri(steps / 2)
        stride, usual = self._proposal.stride * np.clip(change, 0.3, 2), 2.4 / math.sqrt(self._size)
        # Noise rejects steps however short they are.
        stride = np.clip(stride, usual * (0.5 if self._is_noisy else 1e-6), 2 * usual)
        share = np.clip(leaps / (leaps + steps / self._size), 0.2, 0.9)
        self._proposal = replace(self._proposal, stride=stride, leaps=share)
        if len(np.unique(points[:, 0])) > 5 * self._size + CHAINS:
            random = np.random.default_rng([self._seed, self._stage])
            mixture = Mixture.fitted(points, effective, random).widened()
            self._proposal = replace(self._proposal, mixture=mixture)

    def _retune(self, records: list[Record]) -> bool:
        """Whether the particles were changed. The variance falls as one over their number."""
        if not self._tunes or 0.5 < (excess := _noise(records) / _NOISE) < 1.6:
            return False
        particles = self.target.likelihood.particles or 0
        needed = 32 * math.ceil(particles * np.clip(excess, 0.25, 4) / 32)
        needed = min(max(needed, FEWEST_PARTICLES), MOST_PARTICLES)
        self.target = self.target.with_particles(needed)
        return needed != particles

    def _draw(self, draws: int, thin: int, share: float) -> tuple[np.ndarray, list[Record]]:
        """In stretches, each of which a checkpoint keeps."""
        length = max((500 if self._is_noisy else 5000) // thin, 1)
        counts = np.diff([*range(0, draws, length), draws]).tolist()
        parts, records, left = [], list[Record](), draws / share
        for count in counts:
            found = self._advance(Stretch(self.target, self._proposal, count, thin), count / left)
            parts.append([each["states"] for each in found])
            records, left = records + found, left - count
        return np.concatenate(parts, axis=1), records

    def _advance(self, work: Stretch, share: float) -> list[Record]:
        records = self._map(work, self._states, share)
        self._states = [each["states"][-1] for each in records]
        return records

    def _map(self, work: Work, states: Sequence[Any], share: float) -> list[Record]:
        """`share` is of the progress that is left, since the whole is not known."""
        self._stage, before = self._stage + 1, self._done
        self._done += share * (1 - before)
        items = [([self._seed, self._stage, 1 + n], state) for n, state in enumerate(states)]

        def tell(part: float) -> None:
            self._progress(before + part * (self._done - before))

        return [*self._team.map(f"stage{self._stage}", work, items, tell)]


def no_start(cause: str | None = None) -> InputError:
    hint = cause or "check that the priors allow values that could give the census"
    return refusal("E831", "no values were found at which the census is possible", hint)


def _summed(records: list[Record], key: str) -> np.ndarray:
    """For leaps and for steps."""
    return np.sum([each[key] for each in records], axis=0)


def _noise(records: list[Record]) -> float:
    """The log-likelihood's variance where the chains are. One stray chain does not decide it."""
    return float(np.quantile([each["noise"] for each in records], 0.6, method="higher"))
