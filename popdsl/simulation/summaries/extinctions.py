"""Who was lost and when, counted over the replicates."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from popdsl.runtime.rows import FIRST_LOSS, TIME
from popdsl.runtime.system import Endings
from popdsl.simulation.plan import Plan
from popdsl.simulation.summaries.histograms import TimeCounts
from popdsl.simulation.summaries.reuse import effective_replicates

Z_95 = 1.959963984540054
_BINS = 50


@dataclass(frozen=True)
class Outcome:
    """A set of species that were lost and still at zero when a replicate ended."""

    extinct: tuple[str, ...]
    count: int
    probability: float
    interval: tuple[float, float]  # Wilson's, at 95%
    mean_time: float | None  # to the first loss


@dataclass(frozen=True)
class PopulationLoss:
    """Stages or patches that feed one another, and whether all were gone for good by the end."""

    species: tuple[str, ...]
    probability: float
    interval: tuple[float, float]
    mean_time: float | None  # until then, over the replicates in which they were
    open: bool  # to immigration or restocking, and so never gone for good


@dataclass(frozen=True)
class Extinction:
    """Where a condition is watched, the first time that it holds stands for the first loss.

    `risk` and `populations` are None for work from a checkpoint in format 1 or 2.
    """

    mean_time: float | None  # to the first loss, over the replicates that had one
    standard_error: float | None
    censored: int  # the replicates that had none
    outcomes: tuple[Outcome, ...]  # the likeliest first
    _times: TimeCounts = field(compare=False, repr=False)
    _losses: "Losses" = field(compare=False, repr=False)
    _plan: Plan = field(compare=False, repr=False)
    _point: int = field(compare=False, repr=False)

    @property
    def escaped(self) -> int:
        """The censored replicates that were stopped because they grew without bound."""
        return self._losses.escaped

    @property
    def risk(self) -> np.ndarray | None:
        """[time]: that the watched event has happened; or if none is, that a population is gone."""
        if (counts := self._losses.happened) is None:
            return None
        return np.broadcast_to(counts, len(self._plan.settings.times)) / self._trials

    @property
    def final_risk(self) -> float | None:
        counts = self._losses.happened
        return None if counts is None else float(counts[-1] / self._trials)

    @property
    def risk_interval(self) -> np.ndarray | None:
        """[time, 2]: Wilson's, at 95%. Replicates that share a sample's row count for less."""
        if (risk := self.risk) is None:
            return None
        plan, trials = self._plan, None
        if plan.independent < plan.replicates:
            trials = effective_replicates(self._losses.each, plan.independent, _limits(plan))
        return share_intervals(plan, risk, trials)

    @property
    def times(self) -> np.ndarray | None:
        """[replicate], in a sampled run: how long the event of `risk` took, or else infinity."""
        return self._losses.each * _unit(self._plan) if self._plan.sample else None

    @cached_property
    def populations(self) -> tuple[PopulationLoss, ...] | None:
        if self._losses.gone is None:
            return None
        groups = self._plan.populations(self._point)
        counts, times = np.broadcast_to(self._losses.gone, (2, len(groups)))
        with np.errstate(invalid="ignore"):
            shares, means = counts / self._trials, times / counts * _unit(self._plan)
        intervals = map(
            tuple, (share_intervals(self._plan, shares) * ~groups.open[:, None]).tolist()
        )
        columns = (
            groups.named(self._plan.model.species),
            shares.tolist(),
            intervals,
            np.where(counts > 0, means.astype(object), np.array(None)).tolist(),
        )
        return tuple(map(PopulationLoss, *columns, groups.open.tolist()))

    @property
    def is_structured(self) -> bool:
        """Whether one species feeds another, so that it may be empty and yet not lost."""
        return self._losses.gone is not None and not self._plan.populations(self._point).are_species

    @property
    def _trials(self) -> int:
        return self._plan.replicates if self._plan.is_random else 1

    def survival(self) -> tuple[np.ndarray, np.ndarray]:
        """Each time at which a first loss came, and the share of replicates still without one."""
        counts = self._times.counts
        return self._times.times, 1 - counts.cumsum() / (counts.sum() + self.censored)

    def quantile(self, share: float) -> float | None:
        """The time by which this share of all replicates had a loss; None if fewer ever did."""
        times, surviving = self.survival()
        reached = times[surviving <= 1 - share + 1e-12]
        return float(reached[0]) if reached.size else None

    def histogram(self, whole: bool = False, bins: int = _BINS) -> tuple[np.ndarray, np.ndarray]:
        """The edges and the counts of the times of first losses. `whole` times get whole bins."""
        edges = time_bins(self._times.times.max(initial=0), whole, bins)
        return edges, np.histogram(self._times.times, edges, weights=self._times.counts)[0]

    def chance(self, lost: Iterable[str], spared: Iterable[str] = ()) -> float:
        """That at least one of `lost` is extinct at the end, and none of `spared`."""
        lost, spared = set(lost), set(spared)
        fitting = (o for o in self.outcomes if lost & {*o.extinct} and not spared & {*o.extinct})
        return sum(outcome.probability for outcome in fitting) + 0.0


@dataclass
class Losses:
    """For each set of extinct species: replicates, losses, and the sums of times and squares."""

    sums: dict[tuple[int, ...], np.ndarray] = field(default_factory=dict)
    times: TimeCounts = field(default_factory=lambda: TimeCounts(np.zeros(0), np.zeros(0, int)))
    # These broadcast, so that one zero stands for no loss. None is unknown.
    happened: np.ndarray | None = None  # [output]: the replicates that count towards the risk
    gone: np.ndarray | None = None  # [replicates or the sum of their times, population]
    escaped: int = 0
    each: np.ndarray = field(default_factory=lambda: np.zeros(0))  # as `Extinction.times`

    @classmethod
    def none(cls) -> "Losses":
        return cls(happened=np.zeros(1), gone=np.zeros((2, 1)))

    @classmethod
    def of(cls, endings: Endings, plan: Plan, point: int) -> "Losses":
        extinct, times = endings.extinct, endings.row(FIRST_LOSS)
        escaped = (
            int(np.count_nonzero(endings.faults[times == math.inf])) if endings.faults.any() else 0
        )
        if not extinct.any() and times.min() == math.inf:
            none: dict[tuple[int, ...], np.ndarray] = {(): np.array([len(times), 0.0, 0.0, 0.0])}
            return replace(cls.none(), sums=none, escaped=escaped, each=_kept(times, plan))
        if len(extinct) <= 8:
            bits = np.arange(len(extinct), dtype=np.uint8)
            kinds = np.arange(2 ** len(extinct))[:, None] >> bits & 1
            kind = (extinct * (1 << bits)[:, None]).sum(axis=0, dtype=np.uint8).astype(np.intp)
        else:
            keys = np.ascontiguousarray(np.packbits(extinct, axis=0).T)
            keys = keys.view(f"S{keys.shape[1]}").ravel()
            _, examples, kind = np.unique(keys, return_index=True, return_inverse=True)
            kinds = extinct.T[examples]
        lost = np.isfinite(times)
        counted = TimeCounts.of(events := np.sort(times[lost]))
        times = np.where(lost, times, 0.0)
        sums = np.array([np.bincount(kind, weights) for weights in (None, lost, times, times**2)])
        seen = np.flatnonzero(sums[0])
        by_kind = {tuple(np.flatnonzero(kinds[k]).tolist()): sums[:, k] for k in seen}
        if not len(endings.times_to_loss):
            return cls(by_kind, counted)
        is_gone, since = _gone(endings, extinct, plan, point)
        gone = np.array([np.count_nonzero(is_gone, axis=1), np.einsum("pr,pr->p", since, is_gone)])
        each = endings.row(FIRST_LOSS)
        each = (
            each if plan.watch else np.where(is_gone, since, math.inf).min(axis=0, initial=math.inf)
        )
        happened = np.searchsorted(events if plan.watch else np.sort(each), _limits(plan), "right")
        return cls(by_kind, counted, happened, gone, escaped, _kept(each, plan))

    def add(self, other: "Losses") -> None:
        self.times += other.times
        self.escaped += other.escaped
        self.each = np.append(self.each, other.each)
        for name in ("happened", "gone"):
            mine, theirs = getattr(self, name), getattr(other, name)
            setattr(self, name, None if mine is None or theirs is None else mine + theirs)
        for kind, sums in other.sums.items():
            self.sums[kind] = self.sums.get(kind, 0) + sums

    def result(self, plan: Plan, point: int) -> Extinction:
        """A deterministic path stands for all the replicates."""
        species, certain = plan.model.states, not plan.is_random
        copies, unit = plan.replicates if certain else 1, _unit(plan)
        replicates, losses, total, squares = map(float, np.sum(list(self.sums.values()), axis=0))
        outcomes = [
            Outcome(
                extinct=tuple(species[index] for index in kind),
                count=int(count) * copies,
                probability=float(count / replicates),
                interval=tuple(share_intervals(plan, np.array([count / replicates]))[0].tolist()),
                mean_time=float(unit * time / timed) if timed else None,
            )
            for kind, (count, timed, time, _) in sorted(self.sums.items())
        ]
        error = None
        if losses > 1 and not certain:
            error = unit * math.sqrt(max(squares - total**2 / losses, 0) / (losses - 1) / losses)
            error *= math.sqrt(plan.replicates / plan.independent)  # as if a row's were alike
        return Extinction(
            mean_time=unit * total / losses if losses else None,
            standard_error=error,
            censored=int(replicates - losses) * copies,
            outcomes=tuple(sorted(outcomes, key=lambda outcome: -outcome.count)),
            _times=TimeCounts(unit * self.times.times, self.times.counts * copies),
            _losses=self,
            _plan=plan,
            _point=point,
        )


def _unit(plan: Plan) -> float:
    """One of the model's units of time, in those of the results."""
    return plan.start.unit if plan.start else 1.0


def share_intervals(plan: Plan, shares: np.ndarray, trials: Any = None) -> np.ndarray:
    """[share, 2]. Unless more is known, the replicates that share a sample's row count as one."""
    if not plan.paths_differ:
        return np.column_stack([shares, shares])
    trials = plan.independent if trials is None else trials
    counts = np.round(shares * plan.replicates) * (trials / plan.replicates)
    return np.column_stack(wilson_interval(np.where(shares < 1, counts, trials), trials))


def _limits(plan: Plan) -> np.ndarray:
    """The time until each output, as the clock rounds."""
    outputs = plan.settings.times
    return outputs - outputs[0] + 1e-14 * abs(outputs).max()


def _kept(times: np.ndarray, plan: Plan) -> np.ndarray:
    return times.copy() if plan.sample else np.zeros(0)


def _gone(
    endings: Endings, extinct: np.ndarray, plan: Plan, point: int
) -> tuple[np.ndarray, np.ndarray]:
    """[population, replicate]: whether it is gone for good, and if so the time that this took."""
    if not extinct.any():
        return extinct[:1], endings.times_to_loss[:1]
    groups, species = plan.populations(point), slice(len(plan.model.species))
    extinct, times = extinct[species], endings.times_to_loss[species]
    if groups.are_species and not groups.memory.any():  # short runs would feel the general way
        return extinct & ~groups.open[:, None], times
    absent = np.where(endings.sizes[species] == 0, -math.inf, math.inf)
    since = groups.gone_since(np.where(extinct, times, absent))
    is_gone = since <= endings.row(TIME) - plan.settings.times[0]
    return is_gone, np.where(is_gone, since, 0.0)


def time_bins(last: float, whole: bool, bins: int = _BINS) -> np.ndarray:
    """The edges of equal bins from 0 to `last`. Each holds as many `whole` times as the next."""
    last = last or 1.0
    if not whole:
        return np.linspace(0, last, bins + 1)
    width = math.ceil((last + 1) / bins)
    return np.arange(math.ceil((last + 1) / width) + 1) * width - 0.5


def wilson_interval(count: Any, trials: float) -> tuple[Any, Any]:
    """Of one count, or of an array of them."""
    middle = (count + Z_95**2 / 2) / (trials + Z_95**2)
    half = Z_95 * np.sqrt(count * (1 - count / trials) + Z_95**2 / 4) / (trials + Z_95**2)
    low = np.where(count > 0, middle - half, 0.0)
    high = np.where(count < trials, middle + half, 1.0)
    return low[()], high[()]
