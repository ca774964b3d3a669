"""Round numbers for axes and colour bars, and how they are written."""

import math
from typing import Any

import numpy as np
from matplotlib.ticker import AutoLocator, FuncFormatter, LogLocator, MaxNLocator

ROUND_STEPS = [1, 2, 5, 10]
_LADDERS = ((1, 1.5, 2, 3, 5, 7), (1, 2, 5), (1, 3), (1,))
_NARROW = 0.6  # decades, within which even steps look even enough
_DIGIT_EMS = 0.64
_LONGEST_EXPONENT = 1e7
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def round_logs(low: float, high: float, most: int) -> np.ndarray:
    """The logarithms of round numbers from `low` or less to `high` or more, about `most` of them.

    It works in logarithms to base 10 throughout, as the numbers themselves may overflow.
    """
    decade = math.floor(low)
    if high - low < _NARROW:
        ends = 10 ** (low - decade), 10 ** (high - decade)
        numbers = MaxNLocator(most, steps=ROUND_STEPS).tick_values(*ends)
        return np.unique(decade + np.log10(np.maximum(numbers, 0.5)))
    for ladder in _LADDERS:
        if (high - low) * len(ladder) <= most:
            logs = np.add.outer(np.arange(decade, math.floor(high) + 2), np.log10(ladder)).ravel()
            return logs[(logs >= logs[logs <= low].max()) & (logs <= logs[logs >= high].min())]
    return np.asarray(MaxNLocator(most, steps=ROUND_STEPS, integer=True).tick_values(low, high))


class RoundLogs(LogLocator):
    """As many round numbers as fit. Matplotlib's may crowd a short axis, or leave it one label."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        logs = round_logs(math.log10(vmin), math.log10(vmax), _room(self.axis))
        return 10 ** logs[abs(logs) < 308]


class RoundAntilogs(MaxNLocator):
    """The same, for a linear axis that holds logarithms."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        return round_logs(vmin, vmax, _room(self.axis))


class SpacedLabels(AutoLocator):
    """For a level axis. Matplotlib allows each label three ems, and 1997.5 needs more."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        axis: Any = self.axis
        room = axis.get_tick_space()
        for bins in range(int(np.clip(room, 1, 9)), 0, -1):
            self.set_params(nbins=bins)
            ticks = super().tick_values(vmin, vmax)
            digits = max(map(len, axis.get_major_formatter().format_ticks(ticks)))
            apart = 3 * max(room, 1) * (ticks[1] - ticks[0]) / abs(vmax - vmin)
            if apart >= _DIGIT_EMS * (digits + 1):
                break
        return ticks


def _room(axis: Any) -> int:
    return int(np.clip(axis.get_tick_space(), 3, 7))


def plain(value: float) -> str:
    """A tick's number, without the mathematical text that is switched off."""
    if value == 0 or 0.99e-4 <= abs(value) < 0.99999e5:
        return f"{value:.9g}"
    return "-" * bool(value < 0) + _scientific(math.log10(abs(value)))


def antilog(log: float) -> str:
    """As `plain`, for the number with this logarithm."""
    return plain(10**log) if abs(log) < 300 else _scientific(log)


def _scientific(log: float) -> str:
    if abs(log) >= _LONGEST_EXPONENT:
        return f"10^({plain(log)})"
    exponent = math.floor(log + 1e-9)
    digits, power = f"{10 ** (log - exponent):.4g}", "10" + str(exponent).translate(_SUPERSCRIPTS)
    return power if digits == "1" else f"{digits}·{power}"


def formatter(of_logarithms: bool = False) -> FuncFormatter:
    return FuncFormatter(lambda value, _: antilog(value) if of_logarithms else plain(value))
