"""Diffrax, with the whole solve compiled, in float64."""

from collections.abc import Callable
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.models import Epidemic

jax.config.update("jax_enable_x64", True)


def epidemic(model: Epidemic, until: float) -> Callable:
    term = diffrax.ODETerm(lambda _, sizes, __: model.slope(sizes, jnp))

    @jax.jit
    def solve(start: Any, rtol: float) -> Any:
        steps = diffrax.PIDController(rtol=rtol, atol=rtol * 1e-3)
        options = {"stepsize_controller": steps, "throw": False}
        return diffrax.diffeqsolve(term, diffrax.Tsit5(), 0, until, None, start, **options).ys[-1]

    start = jnp.asarray(model.start)
    return lambda rtol: np.asarray(solve(start, rtol))
