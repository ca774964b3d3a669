"""Small fluctuations about a stable state of a system with delays."""

from dataclasses import dataclass

import numpy as np

from popdsl.analysis.linear.characteristic import DelaySystem
from popdsl.analysis.linear.fluctuations import Fluctuations
from popdsl.analysis.linear.stability import covariance

MOST_STATES = 20
_MOST_WITH_PAST = 400
_GAUSS_POINTS = 10
_EVEN_PANELS = 400  # each is half a ripple of the spectrum, which the longest lag sets


@dataclass(frozen=True, eq=False)
class DelayedFluctuations(Fluctuations):
    """`extended` has further states that hold the past: exactly so only in discrete time."""

    system: DelaySystem
    extended: Fluctuations

    @classmethod
    def of(cls, system: DelaySystem, noise: np.ndarray) -> "DelayedFluctuations | None":
        """None if the system is too large."""
        count, drift, modes = len(noise), system.drift, system.modes
        if count > MOST_STATES or drift is None or len(drift) > _MOST_WITH_PAST or modes is None:
            return None
        padded = np.pad(noise, (0, len(drift) - count))
        extended = Fluctuations(drift, padded, covariance(drift, padded, system.discrete), modes)
        spread = extended.covariance[:count, :count]
        if not system.discrete and len(drift) > count:
            spread = _integral(system, noise, modes.eigenvalues)
        return cls(drift[:count, :count], noise, spread, modes, system, extended)

    def autocorrelation(self, lags: np.ndarray) -> np.ndarray:
        return self.extended.autocorrelation(lags)[:, : len(self.noise)]

    def _resolvent(self, frequencies: np.ndarray) -> np.ndarray:
        return self.system.characteristic(2j * np.pi * frequencies)[0]

    def _moved(self, frequencies: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return 1j * self.system.characteristic(2j * np.pi * frequencies)[1].mT @ rows


def _integral(system: DelaySystem, noise: np.ndarray, roots: np.ndarray) -> np.ndarray:
    """Of the cross-spectrum over all frequencies, on panels that narrow towards each root."""
    width = np.pi / system.lags.max()
    slowest, fastest = abs(roots).min(), abs(np.linalg.eigvals(system.links)).max()
    top = 1e4 * max(fastest, _EVEN_PANELS * width)
    edges = [width * np.arange(_EVEN_PANELS), [top]]
    edges.append(np.geomspace(slowest / 4, top, 2 + int(2 * np.log2(4 * top / slowest))))
    for root in roots[roots.imag > 0]:
        reaches = -root.real * 2.0 ** np.arange(-1, np.log2(width / -root.real))
        edges += [root.imag - reaches, root.imag + reaches]
    ends = np.unique(np.clip(np.concatenate(edges), 0, top))
    total = noise / top  # beyond the top, the density is the noise over the frequency squared
    for point, weight in zip(*np.polynomial.legendre.leggauss(_GAUSS_POINTS), strict=True):
        angular = ends[:-1] + np.diff(ends) * (point + 1) / 2
        response = np.linalg.inv(system.characteristic(1j * angular)[0])
        densities = (response @ noise @ response.conj().mT).real
        total = total + np.tensordot(weight * np.diff(ends) / 2, densities, 1)
    return (total + total.T) / (2 * np.pi)
