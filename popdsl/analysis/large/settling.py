"""Whether the path of a large model comes to rest, and at which equilibrium."""

from typing import NamedTuple

import numpy as np

from popdsl.analysis.attractors.trajectory import VAST
from popdsl.analysis.large.equilibria import linearised, polished
from popdsl.analysis.large.path import path
from popdsl.analysis.large.rates import Rates
from popdsl.analysis.large.totals import Totals
from popdsl.analysis.results import Equilibrium, resident_modes

_STILL = 1e-3  # the change since the last look, below which a root is sought
_NEAR = 1e-2  # to a known root, so that no other is sought
_ARRIVED = 1e-4
_SMALL = 1e-3  # a size counts as at least this share of its array's largest
_STEPS_BETWEEN_LOOKS = 11  # a prime, so that short cycles do not look still


class Ending(NamedTuple):
    duration: float
    last: np.ndarray
    equilibrium: Equilibrium | None = None
    arrived: bool = False
    ceiling: float = np.inf


def followed(rates: Rates, totals: Totals, terms: int, empty: Equilibrium | None) -> Ending:
    """A root is sought whenever the path is nearly still, and from its mean if it never arrives."""
    time, state = 0.0, rates.starts
    ceiling, peaks = VAST * (state.max() or 1), _largest(rates, state)
    earlier, mean, root, found, next_search = state, state, None, None, 0

    def is_near(other: np.ndarray | None, share: float) -> bool:
        if other is None:
            return False
        units = np.maximum(_largest(rates, other), _SMALL * peaks)  # for an array that dies out
        return bool((abs(state - other) <= share * (other + _SMALL * units)).all())

    def examined(root: np.ndarray | None) -> Equilibrium | None:
        if root is None or not root.any():
            return None if root is None else empty
        return linearised(rates, totals, root, rates.jacobian(root))

    for step, point in enumerate(path(rates, terms), 1):
        if np.isnan(point[1]).any():
            return Ending(time, state)
        time, state = point
        if state.max() > ceiling:
            return Ending(time, state, ceiling=ceiling)
        mean = mean + (state - mean) * min(1, 4 / step)  # mostly of the later steps
        if step % _STEPS_BETWEEN_LOOKS:
            continue
        peaks = np.maximum(peaks, _largest(rates, state))
        if step >= next_search and is_near(earlier, _STILL) and not is_near(root, _NEAR):
            root, found, next_search = polished(rates, totals, state), None, 2 * step
        if is_near(root, _ARRIVED) and (found := found or examined(root)) and _holds(found, state):
            return Ending(time, state, found, arrived=True)
        earlier = state
    if not is_near(root, _NEAR):
        guesses = ((state, False), (mean, True), (_largest(rates, mean), False))
        roots = (polished(rates, totals, *guess) for guess in guesses)
        root = next(
            (r for r in roots if is_near(r, _NEAR) or (r is not None and _keeps(rates, r, mean))),
            None,
        )
        found = None
    found = found or examined(root)
    return Ending(
        time, state, found, bool(found and is_near(root, _ARRIVED) and _holds(found, state))
    )


def _holds(equilibrium: Equilibrium, state: np.ndarray) -> bool:
    """Whether a path that has come this close will stay: nothing on it grows away."""
    modes, rates = resident_modes(equilibrium), equilibrium.invasion
    on_path = (name for name, size in zip(equilibrium.state, state, strict=True) if size)
    is_invaded = any(rates.get(name, 0) > 0 for name in on_path)
    return not is_invaded and not (modes and modes.stability == "unstable")


def _keeps(rates: Rates, root: np.ndarray, sizes: np.ndarray) -> bool:
    """Whether it has something of every array that is present, as a goal of the path would."""
    return all(root[span].any() or not sizes[span].any() for span in rates.spans.values())


def _largest(rates: Rates, state: np.ndarray) -> np.ndarray:
    """[species]: the largest size in its array."""
    return np.concatenate([np.full_like(state[s], state[s].max()) for s in rates.spans.values()])
