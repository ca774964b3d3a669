"""Means and variances that are merged batch by batch (Chan, Golub and LeVeque 1983)."""

from dataclasses import dataclass

import numpy as np

from popdsl.runtime.rows import COUNT, RUNNING, SHIFT, SQUARES, STOPPED, SUM


@dataclass
class Moments:
    count: np.ndarray
    mean: np.ndarray
    squares: np.ndarray  # of the differences from the mean

    @classmethod
    def empty(cls, shape: tuple[int, ...]) -> "Moments":
        return cls(np.zeros(shape), np.zeros(shape), np.zeros(shape))

    @classmethod
    def from_sums(cls, sums: np.ndarray) -> "Moments":
        """From what compiled code gathers."""
        offset = sums[..., SUM] / np.maximum(sums[..., COUNT], 1)
        squares = sums[..., SQUARES] - offset * sums[..., SUM]
        return cls(sums[..., COUNT].copy(), sums[..., SHIFT] + offset, squares)

    def __getitem__(self, index: slice) -> "Moments":
        return Moments(self.count[index], self.mean[index], self.squares[index])

    def add(self, other: "Moments") -> None:
        """Merges in place. `other` may be a view of the same arrays."""
        with np.errstate(invalid="ignore", over="ignore"):  # an output may be infinite
            share = other.count / np.maximum(self.count + other.count, 1)
            apart = np.where(share > 0, other.mean - self.mean, 0.0)
            self.squares += other.squares + self.count * share * apart * apart
            self.mean += share * apart
        self.count += other.count

    @property
    def sd(self) -> np.ndarray:
        """NaN where there are fewer than two values."""
        freedom = np.where(self.count > 1, self.count - 1, np.nan)
        return np.sqrt(np.maximum(self.squares, 0) / freedom)


@dataclass
class Course:
    """The moments of each column at each time. A stopped replicate counts once, when it stops."""

    running: Moments
    stopped: Moments

    @classmethod
    def empty(cls, times: int, columns: int) -> "Course":
        return cls(Moments.empty((times, columns)), Moments.empty((times, columns)))

    @classmethod
    def from_sums(cls, sums: np.ndarray) -> "Course":
        """Leaves off the times that no replicate reached."""
        parts = []
        for kind in (RUNNING, STOPPED):
            used = np.flatnonzero(sums[kind, :, 0, COUNT])
            with np.errstate(invalid="ignore", over="ignore"):
                parts.append(Moments.from_sums(sums[kind, : used.max(initial=-1) + 1]))
        return cls(*parts)

    def add(self, other: "Course") -> None:
        for mine, theirs in ((self.running, other.running), (self.stopped, other.stopped)):
            if length := len(theirs.count):
                mine[:length].add(theirs)

    def total(self) -> Moments:
        """Over all replicates, with the stopped ones held at their last state."""
        if not self.stopped.count.any():
            return self.running
        held = Moments.empty(self.stopped.count.shape)
        held.add(self.stopped)
        reach = 1
        while reach < len(held.count):  # a running total, in doubling strides
            held[reach:].add(held[:-reach])
            reach *= 2
        held.add(self.running)
        return held
