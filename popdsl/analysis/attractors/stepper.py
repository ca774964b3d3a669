"""Steps a model's rates as they stand, with SciPy and no compile."""

import operator
from bisect import bisect_left
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import sympy

from popdsl.analysis.algebra.dynamics import Dynamics
from popdsl.analysis.algebra.substitution import bind
from popdsl.model.expressions import TIME
from popdsl.model.numeric import evaluate_quickly

EXTINCT = 1e-30  # the error allowed in a size that is not followed in logs
LONGEST_TIME = 1e12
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


class Stepper:
    """Steps the logarithm of a size that can neither reach zero nor leave it, and else the size."""

    def __init__(
        self, dynamics: Dynamics, starts: np.ndarray, histories: Sequence[sympy.Expr]
    ) -> None:
        dynamics, pasts = dynamics.delayed[:2] if dynamics.delayed else (dynamics, ())
        self._pasts = [(past.place, float(past.lag)) for past in pasts]
        self._histories, self._begin = histories, dynamics.time
        self._ends: list[float] = []  # of the steps so far, and their interpolants
        self._pieces: list[Callable[[float], np.ndarray]] = []
        wholes = dynamics.wholes
        places = np.arange(len(starts))
        self._is_signed = np.isin(places, dynamics.signed)
        self._live = np.flatnonzero((starts != 0) | np.isin(places, list(wholes)))
        self.is_logged = (starts > 0) & ~self._is_signed
        for place, whole in wholes.items():
            is_plain = dynamics.discrete or whole.has(sympy.Piecewise)
            is_plain = is_plain or bind(whole, {dynamics.sizes[place]: sympy.S.Zero}) != 0
            self.is_logged[place] &= not is_plain
        self._logged = self.is_logged[self._live]
        face = tuple(self._live.tolist())
        growths = [dynamics.growths[i] for i in face] if pasts else dynamics.growths_on(face)
        formulas = [
            growth if self.is_logged[place] else wholes[place]
            for place, growth in zip(face, growths, strict=True)
        ]
        self._functions = [_function(each, dynamics.sizes) for each in formulas]
        self._is_free = self._logged | self._is_signed[self._live]
        self._floors = np.where(self._is_signed, -np.inf, 0)
        self._point, self.time, self.evaluations = starts[self._live], 0.0, 0
        self._point[self._logged] = np.log(self._point[self._logged])
        # A jump where an outflow stops cannot be crossed to a relative tolerance.
        errors = [_JUMP if rate.has(sympy.Piecewise) else EXTINCT for rate in formulas]
        plain = np.where(self._is_signed[self._live], 1e-12, errors)
        self._control = {"rtol": 1e-8, "atol": np.where(self._logged, 1e-8, plain)}
        self._control["max_step"] = min((lag for _, lag in self._pasts if lag), default=np.inf)
        self._solver: Any = None
        self._steps = 0
        if not dynamics.discrete and len(self._live):
            from scipy.integrate import RK45

            first = None if self._logged.all() and not pasts else 1e-6
            self._solver = RK45(
                self._rates, 0, self._point, LONGEST_TIME, first_step=first, **self._control
            )

    @property
    def sizes(self) -> np.ndarray:
        return self._sizes(self._point, -np.inf)

    def _sizes(self, point: np.ndarray, floor: float) -> np.ndarray:
        sizes = np.zeros(len(self._floors))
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
            if self._pasts and self._solver.status != "failed":
                self._ends.append(self.time)
                self._pieces.append(self._solver.dense_output())
            if not self._steps % 32 and hasattr(self._solver, "K") and self._is_stiff():
                from scipy.integrate import BDF

                self._solver = BDF(
                    self._rates, self.time, self._point, LONGEST_TIME, **self._control
                )
        except ValueError:  # a Jacobian that is not finite
            return False
        return self._solver.status != "failed" and not np.isnan(self._point).any()

    def _is_stiff(self) -> bool:
        """Hairer and Wanner's test: the last two stages, at one time, show the fastest rate."""
        solver = self._solver
        apart = (solver.B - np.append(solver.A[5], 0)) @ solver.K[:6]
        return bool(np.linalg.norm(solver.K[6] - solver.K[5]) > 2.5 * np.linalg.norm(apart) > 0)

    def _earlier(self, place: int, time: float) -> float:
        if time <= 0 or not self._ends:
            return evaluate_quickly(self._histories[place], {TIME: self._begin + time})
        piece = self._pieces[min(bisect_left(self._ends, time), len(self._ends) - 1)]
        return self._sizes(piece(time), _FLOOR)[place]

    def _rates(self, time: float, point: np.ndarray, /) -> np.ndarray:
        self.evaluations += 1
        sizes = list(self._sizes(point, _FLOOR))
        sizes += [self._earlier(i, time - lag) if lag else sizes[i] for i, lag in self._pasts]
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
