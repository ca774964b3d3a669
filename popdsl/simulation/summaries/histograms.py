"""Histograms that need no range in advance, and merge in any order to the same result."""

from dataclasses import dataclass

import numpy as np

_MOST_BINS = 64
_TIME_BITS = 11  # a time is kept to this many binary digits: whole numbers exactly up to 2048


@dataclass(frozen=True, eq=False)
class Histogram:
    """Counts in bins whose widths are powers of two, and whose edges are multiples of the width."""

    counts: np.ndarray
    _first: np.ndarray  # for each axis, the lowest edge over the width
    _widths: np.ndarray
    _whole: np.ndarray  # whether the axis counts individuals

    @classmethod
    def of(cls, samples: np.ndarray, whole: np.ndarray) -> "Histogram":
        """`samples` is [axis, sample]."""
        lowest, highest = samples.min(axis=1), samples.max(axis=1)
        largest = np.maximum(highest, -lowest)
        finest = np.where(whole, 1.0, np.maximum(largest * 2.0**-40, 2.0**-1000))
        needed = np.maximum((highest - lowest) / _MOST_BINS, finest)
        widths = _widened(lowest, highest, 2.0 ** np.ceil(np.log2(needed)))
        first = np.floor(lowest / widths)
        shape = (np.floor(highest / widths) - first + 1).astype(int)
        cells = 0
        for row, width, start, length in zip(samples, widths, first, shape, strict=True):
            cells = cells * length + (row * (1 / width) - start).astype(np.intp)
        counts = np.bincount(cells, minlength=shape.prod()).reshape(shape)
        return cls(counts, first, widths, whole)

    @property
    def edges(self) -> list[np.ndarray]:
        """For each axis. Those of a whole-number size lie at halves."""
        axes = zip(self._first, self._widths, self.counts.shape, self._whole, strict=True)
        return [(first + np.arange(n + 1)) * width - whole / 2 for first, width, n, whole in axes]

    def __add__(self, other: "Histogram") -> "Histogram":
        both = (self, other)
        lowest = np.minimum(*(h._first * h._widths for h in both))
        highest = np.maximum(*((h._first + h.counts.shape - 1) * h._widths for h in both))
        widths = _widened(lowest, highest, np.maximum(self._widths, other._widths))
        first = np.floor(lowest / widths)
        counts = np.zeros((np.floor(highest / widths) - first + 1).astype(int), int)
        for part in both:
            axes = zip(part._first, part._widths / widths, part.counts.shape, first, strict=True)
            cells = [(np.floor((a + np.arange(n)) * k) - b).astype(int) for a, k, n, b in axes]
            np.add.at(counts, np.ix_(*cells), part.counts)
        return Histogram(counts, first, widths, self._whole)


def _widened(lowest: np.ndarray, highest: np.ndarray, widths: np.ndarray) -> np.ndarray:
    while (crowded := np.floor(highest / widths) - np.floor(lowest / widths) >= _MOST_BINS).any():
        widths = widths * (1 + crowded)
    return widths


@dataclass(frozen=True, eq=False)
class TimeCounts:
    """How often each time occurred, with times rounded to a twentieth of a percent."""

    times: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, times: np.ndarray) -> "TimeCounts":
        """`times` are sorted."""
        dropped = 53 - _TIME_BITS
        rounded = (times.view(np.int64) + (1 << dropped - 1)) >> dropped << dropped
        lasts = np.flatnonzero(np.append(rounded[1:] != rounded[:-1], len(times) > 0))
        return cls(rounded[lasts].view(float), np.diff(lasts, prepend=-1))

    def __add__(self, other: "TimeCounts") -> "TimeCounts":
        if not other.times.size:
            return self
        times, places = np.unique(np.append(self.times, other.times), return_inverse=True)
        counts = np.bincount(places, np.append(self.counts, other.counts)).astype(int)
        return TimeCounts(times, counts)
