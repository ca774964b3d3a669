"""Who was lost and when, counted over the replicates."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from popdsl.runtime.rows import FIRST_LOSS
from popdsl.runtime.system import Endings
from popdsl.simulation.summaries.histograms import TimeCounts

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
class Extinction:
    mean_time: float | None  # to the first loss, over the replicates that had one
    standard_error: float | None
    censored: int  # the replicates that had none
    outcomes: tuple[Outcome, ...]  # the likeliest first
    _times: TimeCounts = field(compare=False, repr=False)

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

    @classmethod
    def of(cls, endings: Endings) -> "Losses":
        extinct, times = endings.extinct, endings.row(FIRST_LOSS)
        if not extinct.any() and times.min() == math.inf:
            return cls({(): np.array([len(times), 0.0, 0.0, 0.0])})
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
        counted = TimeCounts.of(times[lost])
        times = np.where(lost, times, 0.0)
        sums = np.array([np.bincount(kind, weights) for weights in (None, lost, times, times**2)])
        seen = np.flatnonzero(sums[0])
        by_kind = {tuple(np.flatnonzero(kinds[k]).tolist()): sums[:, k] for k in seen}
        return cls(by_kind, counted)

    def add(self, other: "Losses") -> None:
        self.times += other.times
        for kind, sums in other.sums.items():
            self.sums[kind] = self.sums.get(kind, 0) + sums

    def result(self, species: Sequence[str], copies: int | None = None) -> Extinction:
        """`copies` says that the run was deterministic, and stands for so many replicates."""
        certain = copies is not None
        replicates, losses, total, squares = map(float, np.sum(list(self.sums.values()), axis=0))
        outcomes = [
            Outcome(
                extinct=tuple(species[index] for index in kind),
                count=int(count) * (copies or 1),
                probability=float(count / replicates),
                interval=(1.0, 1.0) if certain else wilson_interval(count, replicates),
                mean_time=float(time / timed) if timed else None,
            )
            for kind, (count, timed, time, _) in sorted(self.sums.items())
        ]
        error = None
        if losses > 1 and not certain:
            error = math.sqrt(max(squares - total**2 / losses, 0) / (losses - 1) / losses)
        return Extinction(
            mean_time=total / losses if losses else None,
            standard_error=error,
            censored=int(replicates - losses) * (copies or 1),
            outcomes=tuple(sorted(outcomes, key=lambda outcome: -outcome.count)),
            _times=TimeCounts(self.times.times, self.times.counts * (copies or 1)),
        )


def time_bins(last: float, whole: bool, bins: int = _BINS) -> np.ndarray:
    """The edges of equal bins from 0 to `last`. Each holds as many `whole` times as the next."""
    last = last or 1.0
    if not whole:
        return np.linspace(0, last, bins + 1)
    width = math.ceil((last + 1) / bins)
    return np.arange(math.ceil((last + 1) / width) + 1) * width - 0.5


def wilson_interval(count: float, trials: float) -> tuple[float, float]:
    middle = (count + Z_95**2 / 2) / (trials + Z_95**2)
    half = Z_95 * math.sqrt(count * (1 - count / trials) + Z_95**2 / 4) / (trials + Z_95**2)
    low = float(middle - half) if count > 0 else 0.0
    return low, float(middle + half) if count < trials else 1.0
