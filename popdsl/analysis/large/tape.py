"""A record of one evaluation: the slope of each number by those from which it was computed."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

Part = np.ndarray | slice
ALL = slice(None)
_MOST_SLOPES = 20_000_000


class Quantity(NamedTuple):
    """Numbers that lie together on a tape, from the place `first`."""

    values: np.ndarray
    first: int

    def part(self, span: slice) -> "Quantity":
        return Quantity(self.values[span], self.first + span.start)

    def places(self, part: Part = ALL) -> np.ndarray:
        return self.first + (np.arange(len(self.values))[part] if isinstance(part, slice) else part)


class Tape:
    """One that is not `recording` keeps nothing, for when only the values are wanted."""

    def __init__(self, recording: bool = True) -> None:
        self.recording, self._size = recording, 0
        self._links = [(np.zeros(0), np.zeros(0, np.int32), np.zeros(0, np.int32))]

    def new(self, values: np.ndarray) -> Quantity:
        self._size += len(values)
        return Quantity(values, self._size - len(values))

    def link(
        self, target: Quantity, rows: Part, source: Quantity, columns: Part, slopes: Any
    ) -> None:
        """A slope of zero is no link, so nothing that is undefined passes through it."""
        if self.recording:
            slope, row, column = np.broadcast_arrays(
                slopes, target.places(rows), source.places(columns)
            )
            kept = slope != 0
            self._links.append(
                (slope[kept], row[kept].astype(np.int32), column[kept].astype(np.int32))
            )

    def matrix(self) -> sparse.csr_array:
        """[target, source]"""
        slopes, rows, columns = map(np.concatenate, zip(*self._links, strict=True))
        return sparse.csr_array((slopes, (rows, columns)), shape=(self._size, self._size))

    def slopes(self, places: np.ndarray, sizes: int) -> sparse.csr_array | None:
        """[place, size]: of these numbers by the first so many. None if they are too many."""
        links = self.matrix()
        later, front = links[sizes:], links[places]
        total = front[:, :sizes]
        while (front := front[:, sizes:]).nnz:
            if np.diff(later.indptr)[front.indices].sum() > _MOST_SLOPES:
                return None
            front = front @ later
            total = total + front[:, :sizes]
        return total

    def gradient(self, weights: np.ndarray) -> np.ndarray:
        """Of a weighted sum of the results, which are the first rows, by every later number."""
        links, total = self.matrix(), np.zeros(self._size)
        rows, front = np.arange(len(weights)), weights
        while rows.size:
            passed = links[rows].T @ front
            passed[: len(weights)] = 0  # as columns, these are the sizes
            total += passed
            front = passed[rows := np.flatnonzero(passed)]
        return total
