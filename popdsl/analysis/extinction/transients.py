"""A continuous-time chain followed through time: the mean of a value that each state has."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

_MOST_VECTORS = 150
_BETWEEN_CHECKS = 5
_TOLERANCE = 1e-6
_MOST_STEPPED = 5e8  # states times steps


def stepped_mean(
    generator: sparse.csr_array, start: np.ndarray, values: np.ndarray, times: np.ndarray
) -> np.ndarray | None:
    """At evenly spaced times from zero, or None if that would take too long.

    A step is the (1, 2) Padé approximant of the exponential, which damps the fast modes. It is of
    third order, so its error is a seventh of what halving the step changes.
    """
    pole, residue = 2 + math.sqrt(2) * 1j, 1 - 5j / math.sqrt(2)

    @lru_cache(maxsize=2)
    def factors(steps: int) -> Any:
        shifted = times[1] / steps * generator.T - pole * sparse.eye_array(len(start))
        return splu(shifted.tocsc(), "MMD_AT_PLUS_A")

    def advanced(state: np.ndarray, steps: int) -> np.ndarray:
        for _ in range(steps):
            state = 2 * (residue * factors(steps).solve(state.astype(complex))).real
        return state

    state, curve, steps, work = start, [start @ values], 2, 0
    allowed = _TOLERANCE / 3 * curve[0]
    while len(curve) < len(times) and curve[-1] > allowed / 1000:
        coarser, finer = advanced(state, steps // 2), advanced(state, steps)
        while (error := abs(finer - coarser) @ values / 7) > allowed and work < _MOST_STEPPED:
            steps *= 2
            work += steps * (len(start) + 5000)
            coarser, finer = finer, advanced(state, steps)
        work += steps * (len(start) + 5000)
        if work > _MOST_STEPPED:
            return None
        curve.append((state := finer) @ values)
        steps = max(steps // 2, 2) if error < allowed / 10 else steps
    return np.pad(curve, (0, len(times) - len(curve)), "edge")


def projected_mean(
    occupation: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    values: np.ndarray,
    times: np.ndarray,
) -> np.ndarray | None:
    """Of the states' values, at evenly spaced times from zero. None if it does not settle.

    `occupation` applies the inverse of minus the generator. Arnoldi's method on it picks out the
    slow modes, and the chain is then followed within their span.
    """
    basis = np.zeros((_MOST_VECTORS + 1, len(start)))
    inverse = np.zeros((_MOST_VECTORS + 1, _MOST_VECTORS))
    basis[0], previous = start / np.linalg.norm(start), np.full(len(times), np.nan)
    for count in range(1, _MOST_VECTORS + 1):
        known, vector = basis[:count], occupation(basis[count - 1])
        for _ in range(2):  # once leaves too much rounding
            overlaps = known @ vector
            inverse[:count, count - 1] += overlaps
            vector = vector - overlaps @ known
        inverse[count, count - 1] = length = np.linalg.norm(vector)
        is_exact = length <= 1e-14 * abs(inverse).max()
        if is_exact or count % _BETWEEN_CHECKS == 0:
            with np.errstate(all="ignore"):  # too few vectors can give a mode that grows
                step = linalg.expm(-times[1] * np.linalg.inv(inverse[:count, :count]))
                states = [known @ start]
                for _ in times[1:]:
                    states.append(step @ states[-1])
                curve = np.array(states) @ (known @ values)
                if is_exact or abs(curve - previous).max() < _TOLERANCE * (start @ values):
                    return curve
            previous = curve
        basis[count] = vector / length
    return None
