"""A linear system with delays, and the roots of its characteristic equation.

In discrete time the past values are further states. In continuous time the past is a polynomial
through Chebyshev's points (Breda, Maset & Vermiglio 2005), whose roots Newton's method refines.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from popdsl.analysis.linear.blocks import classes
from popdsl.analysis.linear.stability import Modes

MOST_STATES = 1200  # with those that hold the past
_SPARE_NODES = 32
_NODES_PER_RADIAN = 0.6  # of the fastest root that could be unstable, over the longest lag
_NEWTON_STEPS = 8
_FARTHEST_MOVE = 1e-3
_ERROR = 1e-12
_DECAYING_ROOTS = 6  # how many are listed, beyond one for each state


@dataclass(frozen=True, eq=False)
class DelaySystem:
    """dx/dt, or the next x, is the sum of `matrices[k] @ x(t - lags[k])`. The first lag is 0."""

    lags: np.ndarray
    matrices: np.ndarray
    discrete: bool

    @classmethod
    def of(
        cls, wide: np.ndarray, places: Iterable[int], lags: Iterable[float], discrete: bool
    ) -> "DelaySystem":
        """From a column for each state, and then one for the state at each place and lag."""
        distinct, count = np.unique([0.0, *lags]), len(wide)
        matrices = np.zeros((len(distinct), count, count))
        matrices[0] = wide[:, :count]
        for place, lag, column in zip(places, lags, wide[:, count:].T, strict=True):
            matrices[distinct.searchsorted(lag), :, place] += column
        return cls(distinct, matrices, discrete)

    def among(self, members: Sequence[int] | np.ndarray) -> "DelaySystem":
        places = np.array(members, dtype=int)
        matrices = self.matrices[:, places[:, None], places]
        used = matrices.any(axis=(1, 2)) | (self.lags == 0)
        return replace(self, lags=self.lags[used], matrices=matrices[used])

    @property
    def links(self) -> np.ndarray:
        """[i, j]: how strongly j acts on i, at any lag."""
        return abs(self.matrices).sum(axis=0)

    def characteristic(self, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[rate, i, j]: the matrix that is singular if exp(rate t) is a mode; and its slope."""
        delays, identity = np.exp(-np.outer(rates, self.lags)), np.eye(self.matrices.shape[1])
        own = (np.exp(rates) if self.discrete else rates)[:, None, None] * identity
        slope = np.tensordot(delays * self.lags, self.matrices, 1)
        slope += own if self.discrete else identity
        return own - np.tensordot(delays, self.matrices, 1), slope

    @cached_property
    def drift(self) -> np.ndarray | None:
        """Of a system without delays whose first states are these. None if it is too large."""
        count, longest = self.matrices.shape[1], self.lags.max()
        reaches = (self.matrices.any(axis=1) * self.lags[:, None]).max(axis=0)
        nodes = _SPARE_NODES + np.ceil(_NODES_PER_RADIAN * self._fastest * longest)
        lengths = reaches if self.discrete else nodes * (reaches > 0)
        if not count + lengths.sum() <= MOST_STATES:
            return None
        ends = count + np.r_[0, lengths.cumsum()].astype(int)
        matrix = np.zeros((ends[-1], ends[-1]))
        matrix[:count, :count] = self.matrices[0]
        for place in np.flatnonzero(reaches):
            line = np.r_[place, ends[place] : ends[place + 1]]
            memory = _steps if self.discrete else _polynomial
            motion, readings = memory(len(line), self.lags[1:], reaches[place])
            matrix[line[1:, None], line] = motion[1:]
            matrix[:count, line] += self.matrices[1:, :, place].T @ readings
        return matrix - self.discrete * np.eye(len(matrix))

    @cached_property
    def _fastest(self) -> float:
        """A bound on the size of a root that does not decay. A state's own loss cannot add."""
        sizes = self.links - np.diag(np.maximum(-self.matrices[0].diagonal(), 0))
        return float(abs(np.linalg.eigvals(sizes)).max(initial=0))

    @cached_property
    def modes(self) -> Modes | None:
        """All that are found, the leading ones first. None if the lags are too long for that."""
        found = [self.among(members)._own_modes() for members in classes(self.links)]
        if None in found:
            return None
        nothing = Modes.of(np.zeros((0, 0)), self.discrete)
        return nothing.joined([nothing, *filter(None, found)])

    def _own_modes(self) -> Modes | None:
        if (drift := self.drift) is None:
            return None
        if self.discrete or len(self.lags) == 1:
            return Modes.of(drift, self.discrete)
        rough = np.linalg.eigvals(drift).astype(complex)
        roots = np.array([self._refined(each) for each in rough[rough.imag >= 0]])
        is_root, turning = np.isfinite(roots), rough[rough.imag >= 0].imag > 0
        if not is_root.any():
            return None
        roots = np.r_[roots[is_root], roots[is_root & turning].conj()]
        error = _ERROR * (self._fastest + abs(roots))
        real, imaginary = (np.where(abs(x) > error, x, 0) for x in (roots.real, roots.imag))
        return Modes(real + 1j * imaginary, np.sign(real), False)

    def _refined(self, rough: complex) -> complex:
        """NaN unless a root is close by: the polynomial has modes of its own."""
        root, scale = rough, abs(rough) + 1 / self.lags.max()
        with np.errstate(all="ignore"):
            for _ in range(_NEWTON_STEPS):
                (matrix,), (slope,) = self.characteristic(np.array([root]))
                try:
                    step = 1 / np.linalg.solve(matrix, slope).trace()
                except np.linalg.LinAlgError:  # right on the root
                    return root
                root -= step
                if not abs(root - rough) < _FARTHEST_MOVE * scale:
                    return complex(np.nan)
                if abs(step) < _ERROR * abs(root):
                    break
        return root if abs(step) < 1e-5 * scale else complex(np.nan)


def rightmost(modes: Modes, states: int) -> Modes:
    """Of the endless roots in continuous time: all that do not decay, and the next few."""
    count = int((modes.trends >= 0).sum()) + states + _DECAYING_ROOTS
    if modes.discrete or count >= len(modes.trends):
        return modes
    count += int(modes.eigenvalues[:count].real[-1] == modes.eigenvalues[count].real)  # a pair
    return Modes(modes.eigenvalues[:count], modes.trends[:count], False)


def _steps(count: int, lags: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """How the values now and before move, and [lag, value]: how each lag reads them."""
    return np.eye(count, k=-1), 1.0 * (lags[:, None] == np.arange(count))


def _polynomial(count: int, lags: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """As `_steps`, for values at Chebyshev's points from now back to `reach`."""
    times = reach * (np.cos(np.linspace(0, np.pi, count)) - 1) / 2
    weights = (-1.0) ** np.arange(count) * np.r_[0.5, np.ones(count - 2), 0.5]
    slopes = weights / weights[:, None] / (times[:, None] - times + np.eye(count))
    slopes -= np.diag(slopes.sum(axis=1))
    gaps = -np.minimum(lags, reach)[:, None] - times
    shares = weights / np.where(gaps == 0, 1e-30 * reach, gaps)  # the barycentric formula
    return slopes, shares / shares.sum(axis=1, keepdims=True)
