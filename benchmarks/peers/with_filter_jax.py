"""A particle filter in JAX, with the loop over the counts compiled."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import poisson

jax.config.update("jax_enable_x64", True)


def ricker_filter(
    counts: np.ndarray, particles: int, r: float, sigma: float, phi: float, start: float
) -> Callable[[int], Any]:
    def visit(sizes: Any, given: Any) -> tuple[Any, Any]:
        count, (moving, choosing) = given[0], jax.random.split(given[1])
        sizes = sizes * jnp.exp(r - sizes + sigma * jax.random.normal(moving, (particles,)))
        logs = poisson.logpmf(count, phi * sizes)
        summed = jnp.cumsum(jnp.exp(logs - (top := logs.max())))
        marks = (jnp.arange(particles) + jax.random.uniform(choosing)) * summed[-1] / particles
        return sizes[jnp.searchsorted(summed, marks)], top + jnp.log(summed[-1] / particles)

    @jax.jit
    def run(seed: Any) -> Any:
        keys = jax.random.split(jax.random.key(seed), len(counts))
        return jax.lax.scan(visit, jnp.full(particles, start), (jnp.asarray(counts), keys))[1].sum()

    return run
