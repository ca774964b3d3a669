"""The counts beside the noise-free path, for many sets of values at once."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from popdsl.inference.census.census import Census
from popdsl.inference.likelihoods.observation import ObservationError
from popdsl.inference.likelihoods.paths import Accuracy, Paths
from popdsl.inference.unknowns import Unknowns

Measure = Callable[[np.ndarray], np.ndarray]  # [point, count], from the expected counts

_CELLS = 2**21  # of the paths that are held at once


class Comparison:
    """Counts are in the order of their paths. Every path must have a row among `rows`."""

    def __init__(
        self,
        paths: Paths,
        census: Census,
        unknowns: Unknowns,
        error: ObservationError,
        times: np.ndarray,  # [row of the census]
        begins: np.ndarray,  # [path]
        rows: np.ndarray,
    ) -> None:
        self.paths, self.census, self.unknowns, self.error = paths, census, unknowns, error
        self.times, self.begins, self.rows = times, begins, rows
        table = np.array([counts[rows] for counts in census.counts.values()]).T
        self._place, self.counted = np.nonzero(np.isfinite(table))
        self.counts, self.row = table[self._place, self.counted], rows[self._place]
        self._columns = [paths.columns.index(name) for name in census.counts]
        owners, numbers = unknowns.paths_of(census), np.arange(len(begins) + 1)
        self.path = owners[self.row]
        self.edges = np.searchsorted(self.path, numbers)
        self._row_edges = np.searchsorted(owners[rows], numbers)

        # Paths with the same times run together. A row's moment is its place among all their times.
        alike: dict[bytes, list[int]] = {}
        self._moment = np.empty(len(rows), int)
        for path, part in enumerate(self._parts):
            stops = times[rows[part]]
            if (
                census.counts.keys() & paths.tallies
            ):  # a row that is left out still ends an interval
                stops = times[(owners == path) & (times <= stops.max())]
            own = np.unique(np.append(stops, begins[path]))
            self._moment[part] = np.searchsorted(own, times[rows[part]])
            alike.setdefault(own.tobytes(), []).append(path)
        self.runs = [(np.frombuffer(key).copy(), np.array(group)) for key, group in alike.items()]
        self._moments = 0
        for own, group in self.runs:
            for path in group:
                self._moment[self._parts[path]] += self._moments
                self._moments += len(own)

    @cached_property
    def _parts(self) -> list[slice]:
        return list(map(slice, self._row_edges[:-1], self._row_edges[1:]))

    @property
    def longest(self) -> int:
        """The most times that a path has."""
        return max(len(times) for times, _ in self.runs)

    def thinned(self, most: int) -> "Comparison":
        """With at most so many rows for each path: its first ones, and others at random."""
        if np.diff(self._row_edges).max() <= most:
            return self
        rng = np.random.default_rng(0)

        def choose(rows: np.ndarray) -> np.ndarray:
            rows = rows[np.argsort(self.times[rows], kind="stable")]
            return np.append(rows[: most // 8], rng.permutation(rows[most // 8 :]))[:most]

        return self._of(choose)

    def early(self, count: int) -> "Comparison":
        """With only the first `count` times of each path."""
        return self._of(
            lambda rows: rows[self.times[rows] <= np.unique(self.times[rows])[:count][-1]]
        )

    def _of(self, choose: Callable[[np.ndarray], np.ndarray]) -> "Comparison":
        rows = np.sort(np.concatenate([choose(self.rows[part]) for part in self._parts]))
        parts = self.paths, self.census, self.unknowns, self.error, self.times, self.begins
        return Comparison(*parts, rows)

    def states(self, points: np.ndarray, accuracy: Accuracy) -> np.ndarray:
        """[point, row, counted column]"""
        return self._at_moments(points, accuracy)[:, self._moment]

    def expected(self, points: np.ndarray, accuracy: Accuracy) -> np.ndarray:
        """[..., count], for points that are [..., unknown]."""
        flat = points.reshape(-1, points.shape[-1])
        expected = self._at_moments(flat, accuracy)[:, self._moment[self._place], self.counted]
        return expected.reshape(*points.shape[:-1], -1)

    def _at_moments(self, points: np.ndarray, accuracy: Accuracy) -> np.ndarray:
        segments = []
        for times, group in self.runs:
            values = {name: x.ravel() for name, x in self.unknowns.named(points, group).items()}
            states = self.paths.at(values, times, accuracy)[..., self._columns]
            segments.append(states.reshape(len(points), -1, len(self._columns)))
        return np.concatenate(segments, axis=1)

    def squares(self, points: np.ndarray, measure: Measure, accuracy: Accuracy) -> np.ndarray:
        """[..., path]: the sum of the squared measures; infinite where one is undefined."""
        flat = points.reshape(-1, points.shape[-1])
        size = max(_CELLS // (self._moments * len(self.paths.columns)), 1)
        sums = [
            self.by_path(measure(self.expected(flat[first : first + size], accuracy)) ** 2)
            for first in range(0, len(flat), size)
        ]
        return np.fmin(np.concatenate(sums), np.inf).reshape(*points.shape[:-1], -1)

    def costs(self, points: np.ndarray, measure: Measure, accuracy: Accuracy) -> np.ndarray:
        return self.squares(points, measure, accuracy).sum(axis=-1)

    def by_path(self, values: np.ndarray) -> np.ndarray:
        """[..., path], the sums of [..., count]."""
        sums, has_counts = np.zeros((*values.shape[:-1], len(self.begins))), np.diff(self.edges) > 0
        sums[..., has_counts] = np.add.reduceat(values, self.edges[:-1][has_counts], axis=-1)
        return sums

    def residuals(self, expected: np.ndarray) -> np.ndarray:
        return self.error.residuals(self.counts, expected)

    def rough_residuals(self, expected: np.ndarray) -> np.ndarray:
        """Of orders of magnitude, which still give a lead far from the counts."""
        faint, level, weight = self._rough
        gap = np.arcsinh(expected / faint) - level
        gap += weight * np.log(np.maximum(expected / np.where(weight, self.counts, 1), 1e-300))
        return gap / np.sqrt(np.sqrt(1 + gap**2))  # a few wild misses must not decide

    @cached_property
    def _rough(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        columns = [counts[np.isfinite(counts)] for counts in self.census.counts.values()]
        faint = np.array([self.error.faint(counts) or 1.0 for counts in columns])[self.counted]
        # A variable may cross zero, so its logarithm is no guide.
        is_signed = np.isin([*self.census.counts], self.paths.model.variables)[self.counted]
        weight = 0.1 * ((self.counts > faint / 4) & ~is_signed)
        return faint, np.arcsinh(self.counts / faint), weight

    def variance(self, cost: float) -> float:
        """Of one residual. Counts that the path gives exactly are left with the solver's error."""
        freedom = max(len(self.counts) - len(self.unknowns.names), 1)
        least = 1e-20 * np.mean(self.error.steady(self.counts) ** 2)
        return float(max(cost / freedom, least, 1e-300 if self.error.has_sd else 1))
