"""The SymPy nodes for what comes from another time: a recorded input, and the past of a state."""

import hashlib
from typing import Any

import numpy as np
import sympy

from popdsl.model.expressions import exact

# A time this close to a row's counts as that row's, as it does for events.
_SLACK = 1e-14


class Series(sympy.AtomicExpr):
    """An input on the model's clock. `values` is [element, row]."""

    __slots__ = ("_digest", "is_linear", "name", "times", "values")
    name: str
    times: np.ndarray
    values: np.ndarray
    is_linear: bool

    def __new__(cls, name: str, times: np.ndarray, values: np.ndarray, is_linear: bool) -> Any:
        made = super().__new__(cls)
        made.name, made.times, made.values, made.is_linear = name, times, values, is_linear
        made._digest = hashlib.sha256(times.tobytes() + values.tobytes()).hexdigest()
        return made

    def __getnewargs__(self) -> tuple:
        return self.name, self.times, self.values, self.is_linear

    def _hashable_content(self) -> tuple:
        return self.name, self.is_linear, self._digest

    def _sympystr(self, _printer: Any) -> str:
        return self.name

    @property
    def is_number(self) -> bool:
        return False

    @property
    def end(self) -> float:
        """A value that holds until the next row holds, in the last row, for one more interval."""
        return float(self.times[-1] + (0 if self.is_linear else self.times[-1] - self.times[-2]))

    def at(self, element: Any, time: Any) -> Any:
        """Beyond its span it keeps the nearest value."""
        element, last = np.asarray(element, int), len(self.times) - 1 - self.is_linear
        row = np.clip(
            np.searchsorted(self.times, time + _SLACK * np.abs(time), "right") - 1, 0, last
        )
        if not self.is_linear:
            return self.values[element, row]
        share = np.clip((time - self.times[row]) / (self.times[row + 1] - self.times[row]), 0, 1)
        return (1 - share) * self.values[element, row] + share * self.values[element, row + 1]


class Recorded(sympy.Function):
    """Of a series, the place of an element in it, and a time."""

    is_real = True

    @classmethod
    def eval(cls, series: Series, element: sympy.Expr, time: sympy.Expr) -> sympy.Expr | None:
        is_known = element.is_Integer and time.is_number
        return exact(series.at(int(element), float(time))) if is_known else None


class NextRow(sympy.Function):
    """Of a series, the time and a lag: when a reading that much earlier meets the next row."""

    is_real = True


class Past(sympy.Function):
    """Of a value and a lag. In a Model the value is a state, a draw or a parameter that changes."""

    is_real = True

    @classmethod
    def eval(cls, value: sympy.Expr, lag: sympy.Expr) -> sympy.Expr | None:
        return value if lag == 0 else None


class PastOrHistory(Past):
    """A Past in continuous time, with a third argument: its value until the lag has gone by."""

    @classmethod
    def eval(cls, value: sympy.Expr, lag: sympy.Expr, _history: sympy.Expr) -> sympy.Expr | None:  # type: ignore[override]
        return super().eval(value, lag)
