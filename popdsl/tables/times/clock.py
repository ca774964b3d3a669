"""From a census's own times to the model's: where time begins, and how long a step takes."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from popdsl.tables.cells.dates import DAY, date_text
from popdsl.tables.cells.steps import Step

Time = float | datetime  # as a census has it


@dataclass(frozen=True)
class Clock:
    zero: Time = 0.0  # the census's time at which the model's t is 0
    step: Step | None = None
    stated: bool = False  # whether the beginning was given, or is just the first time

    @property
    def dated(self) -> bool:
        return isinstance(self.zero, datetime)

    def model_times(self, times: Sequence) -> np.ndarray:
        """`times` are all dates if the clock is `dated`, and otherwise all numbers."""
        zero, step = self.zero, self.step
        if not isinstance(zero, datetime):
            elapsed = np.array(times, float) - zero
        elif step and step.in_months:
            # A step of years is of calendar years, whichever month the beginning is in.
            months = 1 if step.length % 12 else 12
            since = [_month(date) // months - _month(zero) // months for date in times]
            elapsed = months * np.array(since, float)
        else:
            elapsed = np.array([(date - zero) / DAY for date in times])
        return elapsed / step.length if step else elapsed

    def placed(self, times: Sequence) -> np.ndarray:
        """As `model_times`, with those that are whole steps but for rounding made whole."""
        placed = self.model_times(times)
        if not self.step:
            return placed
        off = abs(placed - placed.round())
        # Twelfths of a year, written as 1990.083, are whole steps to the digits that they have.
        slack = 1e-9 if self.dated else _last_digit(times) / self.step.length
        return np.where(off <= (slack if 1e-9 < slack < 0.15 else 1e-9), placed.round(), placed)

    def in_years(self) -> "Clock":
        """For times that are bare years. This clock's steps must be calendar years."""
        assert isinstance(self.zero, datetime)
        assert self.step
        return Clock(float(self.zero.year), Step(self.step.text, self.step.length / 12))

    def as_json(self) -> dict[str, Any]:
        zero = self.zero.isoformat() if isinstance(self.zero, datetime) else self.zero
        return {"zero": zero, "step": self.step and asdict(self.step)}

    @classmethod
    def from_json(cls, stored: Any) -> "Clock":
        """Raises ValueError if it is not what `as_json` gives."""
        try:
            zero, step = stored["zero"], stored["step"]
            zero = datetime.fromisoformat(zero) if isinstance(zero, str) else float(zero)
            step = step and Step(step["text"], float(step["length"]), bool(step["in_months"]))
        except (KeyError, TypeError) as error:
            raise ValueError(error) from None
        return cls(zero, step or None)

    def describe(self, time: float) -> str:
        """One of the model's times as the census would give it, such as 1987 or 2024-01-31."""
        zero, step = self.zero, self.step
        elapsed = float(time) * (step.length if step else 1)
        if not isinstance(zero, datetime):
            return f"{zero + elapsed:.10g}"
        if step and step.in_months:
            year, month = divmod(_month(zero) + math.floor(elapsed + 1e-6), 12)
            return f"{year}-{month + 1:02}" if step.length % 12 else str(year)
        return date_text(zero + timedelta(seconds=round(elapsed * DAY.total_seconds())))


def _last_digit(values: Sequence[float]) -> float:
    """The place of the last decimal, if there are from two to eight."""
    array = np.array(values)
    digits = next((n for n in range(9) if (array.round(n) == array).all()), 0)
    return 10.0**-digits if digits >= 2 else 0.0


def _month(date: datetime) -> int:
    return 12 * date.year + date.month - 1
