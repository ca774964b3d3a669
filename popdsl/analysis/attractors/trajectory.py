"""A first look at the path under constant rates, which is enough for a model that plainly settles.

The work is bounded, and takes less time than a System takes to compile. So SciPy integrates the
rates as they stand, and Numba is not loaded.
"""

import operator
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import sympy

from popdsl.analysis.algebra.dynamics import Dynamics
from popdsl.analysis.algebra.substitution import bind
from popdsl.model.numeric import evaluate_quickly

EXTINCT = 1e-30  # the error allowed in a size that is not followed in logs
VAST = 1e15  # times the largest start or equilibrium
LONGEST_TIME = 1e12
_STEEP = 1e3
_MOST_EVALUATIONS = 4000
_MOST_NODES_EVALUATED = 1_000_000
_FEWEST_EVALUATIONS = 200
_FLOOR = -300.0  # a logarithm sinks below this, but the rates do not see it
_JUMP = 1e-9
_LONGEST_SUM = 200
_PLAIN: dict[Any, Callable[..., Any]] = {
    sympy.Add: operator.add,
    sympy.Mul: operator.mul,
    sympy.Pow: operator.pow,
    sympy.exp: np.exp,
    sympy.log: np.log,
}


class Trajectory(NamedTuple):
    times: np.ndarray  # since the beginning
    states: np.ndarray  # [time, state]
    ceiling: float
    is_logged: np.ndarray

    @property
    def sizes(self) -> np.ndarray:
        return np.where(abs(self.states) < EXTINCT, 0, self.states)


def follow(
    dynamics: Dynamics,
    starts: Sequence[float],
    scale: float,
    arrived: Callable[[np.ndarray], bool],
    settled: Callable[[Trajectory], bool] = lambda _: False,
    effort: int = 1,
) -> Trajectory | None:
    """The path for a fixed amount of work. None if the model is too large, or delayed.

    It ends sooner if a state has `arrived`, or if the path has `settled` when its time doubles.
    """
    nodes = (node for growth in dynamics.growths for node in sympy.preorder_traversal(growth))
    count = len(list(islice(nodes, effort * _MOST_NODES_EVALUATED // _FEWEST_EVALUATIONS + 1)))
    allowed = effort * min(_MOST_EVALUATIONS, _MOST_NODES_EVALUATED // count)
    if dynamics.delayed or allowed < _FEWEST_EVALUATIONS:
        return None
    with np.errstate(all="ignore"):
        stepper = _Stepper(dynamics, np.array(starts, dtype=float))
    ceiling = VAST * ((largest := max(scale, *map(abs, starts))) or 1)
    times, sizes, next_look = [0.0], [np.array(starts, dtype=float)], 0.0

    def so_far() -> Trajectory:
        return Trajectory(np.array(times), np.array(sizes), ceiling, stepper.is_logged)

    with np.errstate(all="ignore"):
        while stepper.evaluations < allowed and not arrived(sizes[-1]) and stepper.step():
            times.append(stepper.time)
            sizes.append(stepper.sizes)
            if abs(sizes[-1]).max() > ceiling:
                break
            if times[-1] >= next_look and len(times) > 8:
                if settled(so_far()):
                    break
                next_look = 2 * times[-1]
    # A blow-up in finite time stalls the solver before it gets as far as the ceiling.
    if stepper.stalled and len(times) > 1 and (last := abs(sizes[-1]).max()) > _STEEP * largest:
        pace = (1 - abs(sizes[-2]).max() / last) * times[-1] / (times[-1] - times[-2])
        ceiling = 10 ** np.floor(np.log10(last)) if pace > _STEEP**2 else ceiling
    return so_far()


class _Stepper:
    """Steps the logarithm of a size that can neither reach zero nor leave it, and else the size."""

    def __init__(self, dynamics: Dynamics, starts: np.ndarray) -> None:
        self._dynamics, wholes = dynamics, dynamics.wholes
        places = np.arange(len(starts))
        self._is_signed = np.isin(places, dynamics.signed)
        self._live = np.flatnonzero((starts != 0) | np.isin(places, list(wholes)))
        self.is_logged = (starts > 0) & ~self._is_signed
        for place, whole in wholes.items():
            is_plain = dynamics.discrete or whole.has(sympy.Piecewise)
            is_plain = is_plain or bind(whole, {dynamics.sizes[place]: sympy.S.Zero}) != 0
            self.is_logged[place] &= not is_plain
        self._logged = self.is_logged[self._live]
        growths = dynamics.growths_on(tuple(self._live.tolist()))
        formulas = [
            growth if self.is_logged[place] else wholes[place]
            for place, growth in zip(self._live, growths, strict=True)
        ]
        self._functions = [_function(each, dynamics.sizes) for each in formulas]
        self._is_free = self._logged | self._is_signed[self._live]
        self._floors = np.where(self._is_signed, -np.inf, 0)
        self._point, self.time, self.evaluations = starts[self._live], 0.0, 0
        self._point[self._logged] = np.log(self._point[self._logged])
        # A jump where an outflow stops cannot be crossed to a relative tolerance.
        plain = [_JUMP if rate.has(sympy.Piecewise) else EXTINCT for rate in formulas]
        plain = np.where(self._is_signed[self._live], 1e-12, plain)
        self._errors = {"rtol": 1e-8, "atol": np.where(self._logged, 1e-8, plain)}
        self._solver: Any = None
        self._steps = 0
        if not dynamics.discrete and len(self._live):
            from scipy.integrate import RK45

            first = None if self._logged.all() else 1e-6
            self._solver = RK45(
                self._rates, 0, self._point, LONGEST_TIME, first_step=first, **self._errors
            )

    @property
    def sizes(self) -> np.ndarray:
        return self._sizes(self._point, -np.inf)

    def _sizes(self, point: np.ndarray, floor: float) -> np.ndarray:
        sizes = np.zeros(len(self._dynamics.sizes))
        sizes[self._live] = np.where(self._logged, np.exp(np.maximum(point, floor)), point)
        return np.maximum(sizes, self._floors)

    @property
    def stalled(self) -> bool:
        return self._solver is not None and self._solver.status == "failed"

    def step(self) -> bool:
        """Whether it could go on."""
        if self._solver is None:
            self._point = self._rates(self.time, self._point) + self._logged * self._point
            self.time += 1
            return not np.isnan(self._point).any()
        if self._solver.status != "running" or not np.isfinite(getattr(self._solver, "f", 0)).all():
            return False
        try:
            self._solver.step()
            self._point, self.time = self._solver.y, self._solver.t
            self._steps += 1
            if not self._steps % 32 and hasattr(self._solver, "K") and self._is_stiff():
                from scipy.integrate import BDF

                self._solver = BDF(
                    self._rates, self.time, self._point, LONGEST_TIME, **self._errors
                )
        except ValueError:  # a Jacobian that is not finite
            return False
        return self._solver.status != "failed" and not np.isnan(self._point).any()

    def _is_stiff(self) -> bool:
        """Hairer and Wanner's test: the last two stages, at one time, show the fastest rate."""
        solver = self._solver
        apart = (solver.B - np.append(solver.A[5], 0)) @ solver.K[:6]
        return bool(np.linalg.norm(solver.K[6] - solver.K[5]) > 2.5 * np.linalg.norm(apart) > 0)

    def _rates(self, _time: float, point: np.ndarray, /) -> np.ndarray:
        self.evaluations += 1
        sizes = list(self._sizes(point, _FLOOR))
        rates = np.array([each(sizes) for each in self._functions], dtype=float)
        return np.where((point > 0) | self._is_free, rates, np.fmax(rates, 0))


def _function(node: sympy.Basic, sizes: Sequence[sympy.Symbol]) -> Callable[[list], Any]:
    """Of a list of NumPy floats. Closures spare walking the formula at every evaluation."""
    if node in sizes:
        return operator.itemgetter(sizes.index(node))
    if not node.free_symbols:
        value = evaluate_quickly(node, {})
        return lambda _: value
    if (apply := _PLAIN.get(node.func)) is None or len(node.args) > _LONGEST_SUM:
        return lambda values: evaluate_quickly(node, dict(zip(sizes, values, strict=True)))
    parts = [_function(part, sizes) for part in node.args]
    if len(parts) == 1:
        return lambda values: apply(parts[0](values))
    return reduce(lambda one, other: lambda values: apply(one(values), other(values)), parts)
