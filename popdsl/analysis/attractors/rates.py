"""A growth rate in a varying environment."""

from typing import NamedTuple

import numpy as np

_SURE = 4  # standard errors
NEGLIGIBLE = 1e-5


class Rate(NamedTuple):
    value: float
    error: float  # 0 if it is exact

    @classmethod
    def of(cls, samples: np.ndarray) -> "Rate":
        return cls(float(samples.mean()), float(samples.std(ddof=1) / np.sqrt(samples.size)))

    @property
    def sign(self) -> int:
        """0 unless it is clear of zero."""
        return int(np.sign(self.value)) * (abs(self.value) > _SURE * self.error + NEGLIGIBLE)


Rates = dict[str, Rate | None]
