"""jitcdde, compiled to C once and reset between runs."""

import warnings
from collections.abc import Callable
from contextlib import chdir
from tempfile import TemporaryDirectory

import numpy as np
from jitcdde import jitcdde, t, y

import popdsl


def mackey_glass(model: popdsl.Model, until: float) -> Callable:
    b, d, lag = (model.parameters[name] for name in ("b", "d", "lag"))
    solver = jitcdde([b * y(0, t - lag) / (1 + y(0, t - lag) ** 10) - d * y(0)], verbose=False)
    with TemporaryDirectory() as folder, chdir(folder):  # setuptools would read pyproject.toml
        solver.compile_C()

    def solve(rtol: float) -> np.ndarray:
        solver.purge_past()
        solver.constant_past([model.starts["y"]])
        solver.set_integration_parameters(rtol=rtol, atol=rtol * 1e-3)
        with warnings.catch_warnings(action="ignore"):
            solver.adjust_diff(1e-8)
            return solver.integrate(until)

    return solve
