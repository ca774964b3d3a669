"""A particle filter as scalar loops in Numba."""

import math
from collections.abc import Callable

import numba
import numpy as np


def ricker_filter(
    counts: np.ndarray, particles: int, r: float, sigma: float, phi: float, start: float
) -> Callable[[int], float]:
    @numba.njit(fastmath=True)
    def run(random: np.random.Generator) -> float:
        sizes, moved, total = np.full(particles, start), np.empty(particles), 0.0
        weights = np.empty(particles)
        for count in counts:
            for i in range(particles):
                moved[i] = sizes[i] * math.exp(r - sizes[i] + sigma * random.standard_normal())
                weights[i] = count * math.log(phi * moved[i]) - phi * moved[i]
            top, summed = weights.max(), 0.0
            for i in range(particles):
                summed += math.exp(weights[i] - top)
                weights[i] = summed
            total += top + math.log(summed / particles) - math.lgamma(count + 1)
            ancestor, luck = 0, random.random()
            for i in range(particles):
                while (
                    ancestor < particles - 1 and weights[ancestor] < (i + luck) * summed / particles
                ):
                    ancestor += 1
                sizes[i] = moved[ancestor]
        return total

    return lambda seed: run(np.random.default_rng(seed))
