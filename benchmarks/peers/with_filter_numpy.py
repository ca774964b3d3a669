"""A particle filter in NumPy. Repeating each particle is quicker than searching for ancestors."""

import math
from collections.abc import Callable

import numpy as np


def ricker_filter(
    counts: np.ndarray, particles: int, r: float, sigma: float, phi: float, start: float
) -> Callable[[int], float]:
    def run(seed: int) -> float:
        random, sizes, total = np.random.default_rng(seed), np.full(particles, start), 0.0
        for count in counts:
            sizes = sizes * np.exp(r - sizes + sigma * random.standard_normal(particles))
            logs = count * np.log(phi * sizes) - phi * sizes
            summed = np.exp(logs - (top := logs.max())).cumsum()
            total += top + math.log(summed[-1] / particles) - math.lgamma(count + 1)
            copies = (summed * (particles / summed[-1]) + random.random()).astype(np.int64)
            copies[1:] -= copies[:-1].copy()
            sizes = sizes.repeat(copies)
        return total

    return run
