"""SciPy's `solve_ivp`, with all the points of a sweep stacked into one system."""

from collections.abc import Callable

import numpy as np
from scipy.integrate import solve_ivp

import popdsl
from benchmarks.models import Community, Epidemic


def _ends(slope: Callable, start: np.ndarray, until: float, method: str, rtol: float) -> np.ndarray:
    """`slope` takes and gives `[species, point]`."""

    def flat(_: float, sizes: np.ndarray) -> np.ndarray:
        return np.ravel(slope(sizes.reshape(start.shape)))

    solution = solve_ivp(flat, (0, until), start.ravel(), method, [until], rtol=rtol, atol=0)
    return solution.y.reshape(start.shape).T


def mice(model: popdsl.Model, until: float, method: str, rtol: float) -> Callable:
    k1, k3, k4, epsilon = (model.parameters[name] for name in ("k1", "k3", "k4", "epsilon"))

    def solve(k2: np.ndarray) -> np.ndarray:
        def slope(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            young, old = sizes
            return young * (k1 - k2 * old), old * (k3 * young - k4 * abs(old) ** -epsilon)

        start = np.outer(list(model.starts.values()), np.ones(len(k2)))
        return _ends(slope, start, until, method, rtol)

    return solve


def community(model: Community, until: float, method: str, rtol: float) -> Callable:
    crowding = model.operator()

    def solve(first_growth: np.ndarray) -> np.ndarray:
        net = np.outer(model.growth - model.DEATH, np.ones(len(first_growth)))
        net[0] = first_growth - model.DEATH
        start = np.full_like(net, model.START)
        return _ends(lambda sizes: sizes * (net - crowding @ sizes), start, until, method, rtol)

    return solve


def epidemic(model: Epidemic, until: float) -> Callable:
    def solve(rtol: float) -> np.ndarray:
        options = {"t_eval": [until], "rtol": rtol, "atol": rtol * 1e-3}
        found = solve_ivp(lambda _, y: model.slope(y), (0, until), model.start, "DOP853", **options)
        return found.y[:, -1]

    return solve
