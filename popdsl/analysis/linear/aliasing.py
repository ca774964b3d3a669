"""The spectrum that a series would show if it were seen only at intervals."""

import numpy as np

from popdsl.analysis.results import Equilibrium

_MOST_ALIASES = 41  # the rest hold about 1% of the density at the highest frequency


def sampled_spectrum(
    equilibrium: Equilibrium, frequencies: np.ndarray, every: float, discrete: bool
) -> np.ndarray:
    """[frequency, species], with what is too fast for the interval folded back in."""
    count = min(int(every), _MOST_ALIASES) if discrete else _MOST_ALIASES
    shifts = (np.arange(count) - count // 2) / every
    return np.sum([equilibrium.spectrum(frequencies + shift) for shift in shifts], axis=0)
