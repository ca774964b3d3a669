"""A chaotic delay equation: Mackey and Glass (1977)."""

from collections.abc import Iterator

import numpy as np

import popdsl
from benchmarks import odes
from benchmarks.harness import Comparison, Effort, peer
from benchmarks.maps import simulate

MODEL = popdsl.parse("""
time continuous
param b = 0.2, d = 0.1, lag = 17
species y = 1.2 { growth = -d }
flow -> y = b*delay(y, lag)/(1 + delay(y, lag)^10)
""")
UNTIL = 1000.0
REFERENCE = np.array([0.94720232])  # by an independent calculation in SciPy


def mackey_glass(effort: Effort) -> Iterator[Comparison]:
    def solve(rtol: float) -> np.ndarray:
        return simulate(MODEL, method="deterministic", until=UNTIL, every=UNTIL, rtol=rtol).mean[-1]

    solvers = {
        "popdsl": lambda: solve,
        "jitcdde": lambda: peer("jitcdde").mackey_glass(MODEL, UNTIL),
    }
    comparison = odes.compare_at_error("delay", solvers, REFERENCE, 1e-6, effort)
    comparison.expect_lead(10, "jitcdde")
    yield comparison
