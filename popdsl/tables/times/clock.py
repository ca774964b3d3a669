"""From a census's own times to the model's: where time begins, and how long a step takes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta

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


def _month(date: datetime) -> int:
    return 12 * date.year + date.month - 1
