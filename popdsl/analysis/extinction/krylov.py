"""A mean over time from a chain's solved equations alone, with no new factorisation."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

_MOST_VECTORS = 150
_BETWEEN_CHECKS = 5
_TOLERANCE = 1e-6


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
