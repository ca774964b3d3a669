"""Where the initial values lead without noise. Equilibria alone cannot tell cycles from a crash.

The work is bounded, and takes far less time than a System takes to compile. So SciPy integrates
the rates as they stand, and a plain `analyze` never loads Numba.
"""

from collections.abc import Callable, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np
import sympy

from popdsl.analysis.algebra.dynamics import Dynamics
from popdsl.model.numeric import evaluate_quickly

EXTINCT = 1e-30
VAST = 1e15  # times the largest start or equilibrium
_STEEP = 1e3
_MOST_EVALUATIONS = 4000
_MOST_NODES_EVALUATED = 200_000
_FEWEST_EVALUATIONS = 200
_FLOOR = 2 * np.log(EXTINCT)  # a species that sinks this far stays there
_LONGEST_TIME = 1e12
_JUMP = 1e-9


class Trajectory(NamedTuple):
    times: np.ndarray
    sizes: np.ndarray  # [time, species]
    ceiling: float


def follow(
    dynamics: Dynamics, starts: Sequence[float], scale: float, arrived: Callable[[np.ndarray], bool]
) -> Trajectory | None:
    """The path for a fixed amount of work, or until `arrived`. None if too large, or delayed."""
    nodes = (node for growth in dynamics.growths for node in sympy.preorder_traversal(growth))
    count = len(list(islice(nodes, _MOST_NODES_EVALUATED // _FEWEST_EVALUATIONS + 1)))
    allowed = min(_MOST_EVALUATIONS, _MOST_NODES_EVALUATED // count)
    if dynamics.delayed or allowed < _FEWEST_EVALUATIONS or not (any(starts) or dynamics.wholes):
        return None
    stepper = _Stepper(dynamics, np.array(starts, dtype=float))
    ceiling = VAST * ((largest := max(scale, *map(abs, starts))) or 1)
    times, sizes = [0.0], [np.array(starts, dtype=float)]
    with np.errstate(all="ignore"):
        while stepper.evaluations < allowed and not arrived(sizes[-1]) and stepper.step():
            state = stepper.sizes
            times.append(stepper.time)
            sizes.append(state)
            if not (state.any() or dynamics.signed) or abs(state).max() > ceiling:
                break
    # A blow-up in finite time stalls the solver before it gets as far as the ceiling.
    if stepper.stalled and abs(sizes[-1]).max() > _STEEP * largest:
        ceiling = 10 ** np.floor(np.log10(abs(sizes[-1]).max()))
    return Trajectory(np.array(times), np.array(sizes), ceiling)


class _Stepper:
    """Steps the logarithms of the sizes, which keeps them positive.

    Where flows or `next` can take a size to zero and back, it steps the sizes themselves.
    """

    def __init__(self, dynamics: Dynamics, starts: np.ndarray) -> None:
        self._dynamics = dynamics
        self._is_signed = np.isin(range(len(starts)), dynamics.signed)
        self._face = tuple(np.flatnonzero(starts).tolist())
        self._point, self.time, self.evaluations = starts, 0.0, 0
        if dynamics.wholes:
            self._rates = self._changes
            # A jump where an outflow stops cannot be crossed to a relative tolerance.
            error = [_JUMP if rate.has(sympy.Piecewise) else EXTINCT for rate in dynamics.expected]
        else:
            self._growths = dynamics.growths_on(self._face)
            self._rates, error = self._log_changes, [1e-7] * len(self._face)
            self._point = np.log(starts[starts > 0])
        self._solver = None
        if not dynamics.discrete:
            from scipy.integrate import RK45

            first = 1e-6 if dynamics.wholes else None
            self._solver = RK45(
                self._rates, 0, self._point, _LONGEST_TIME, rtol=1e-8, atol=error, first_step=first
            )

    @property
    def sizes(self) -> np.ndarray:
        sizes = self._point
        if not self._dynamics.wholes:
            sizes = np.zeros(len(self._dynamics.sizes))
            sizes[list(self._face)] = np.exp(self._point)
        return self._dynamics.floored(np.where(abs(sizes) < EXTINCT, 0, sizes))

    @property
    def stalled(self) -> bool:
        return self._solver is not None and self._solver.status == "failed"

    def step(self) -> bool:
        """Whether it could go on."""
        if self._solver is None:
            step = self._rates(self.time, self._point)
            self._point = step if self._dynamics.wholes else self._point + step
            self.time += 1
        elif self._solver.status == "running" and np.isfinite(self._solver.f).all():
            self._solver.step()
            self._point, self.time = self._solver.y, self._solver.t
        else:
            return False
        return not np.isnan(self._point).any()

    def _changes(self, _time: float, point: np.ndarray, /) -> np.ndarray:
        self.evaluations += 1
        values = dict(zip(self._dynamics.sizes, self._dynamics.floored(point), strict=True))
        rates = np.array(
            [evaluate_quickly(rate, values) for rate in self._dynamics.expected], dtype=float
        )
        return np.where((point > 0) | self._is_signed, rates, np.fmax(rates, 0))

    def _log_changes(self, _time: float, logs: np.ndarray, /) -> np.ndarray:
        self.evaluations += 1
        sizes = [self._dynamics.sizes[place] for place in self._face]
        with np.errstate(all="ignore"):
            values = dict(zip(sizes, np.exp(np.maximum(logs, _FLOOR)), strict=True))
        rates = np.array(
            [evaluate_quickly(growth, values) for growth in self._growths], dtype=float
        )
        return np.where(logs < _FLOOR, 0, rates)
