"""Gillespie's algorithm on a predator and its self-limited prey."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np

import popdsl
from benchmarks.answers import Moments
from benchmarks.harness import Comparison, Contender, Effort, compare, peer
from benchmarks.maps import simulate
from benchmarks.models import Network

MODEL = popdsl.parse("""
time continuous
param b = 1, c = 0.001, a = 0.005, d = 0.6
species X = 120 { birth = b, death = c*(X - 1) }
species Y = 176 { death = d }
flow X -> Y = a*X*Y
""")
NETWORK = Network(
    {"X": 120, "Y": 176},
    [
        (1.0, ["X"], ["X", "X"]),
        (0.001, ["X", "X"], ["X"]),
        (0.005, ["X", "Y"], ["Y", "Y"]),
        (0.6, ["Y"], []),
    ],
)
UNTIL, REPLICATES = 50, 1000


@cache
def events_per_time() -> float:
    """Few simulators count their events, so one count serves for all."""
    return peer("numba").predator_prey_jumps(NETWORK, np.array([0.0, UNTIL]), 200)[1] / UNTIL


def _compare(title: str, times: np.ndarray, count: int, effort: Effort) -> Comparison:
    """Each simulator returns `[replicate, time, species]`."""

    def read(paths: np.ndarray) -> tuple[float, Moments]:
        events = events_per_time() * len(paths) * times[paths.shape[1] - 1]
        # The outputs of a lone replicate are far enough apart to count as independent.
        return events, Moments.of(paths[:, 1:] if count > 1 else paths[0, 1:])

    def entrant(prepare: Callable[..., Any], share: float) -> Callable[[], Contender]:
        if count > 1:
            return lambda: Contender(prepare(times, round(count * share)), read)
        return lambda: Contender(prepare(times[: round(len(times) * share)], 1), read)

    def ours(times: np.ndarray, count: int) -> Callable[[], np.ndarray]:
        options = {"until": times[-1], "every": times[1], "replicates": count}
        return lambda: simulate(MODEL, method="exact", **options).states

    def plain(times: np.ndarray, count: int) -> Callable[[], np.ndarray]:
        return lambda: peer("numba").predator_prey_jumps(NETWORK, times, count)[0]

    entrants = {
        "popdsl": entrant(ours, 1),
        "rebop": entrant(lambda *work: peer("rebop").jumps(NETWORK, *work), 1),
        "plain Numba": entrant(plain, 1),
        "libRoadRunner": entrant(lambda *work: peer("roadrunner").jumps(MODEL, *work), 0.1),
        "GillesPy2": entrant(lambda *work: peer("gillespy2").jumps(NETWORK, *work), 0.1),
    }
    return compare(title, "event", entrants, effort)


def replicates(effort: Effort) -> Iterator[Comparison]:
    comparison = _compare("jump", np.linspace(0, UNTIL, 11), effort.of(REPLICATES), effort)
    comparison.expect_lead(6, "rebop")
    yield comparison


def one_long(effort: Effort) -> Iterator[Comparison]:
    times = UNTIL * np.arange(effort.of(REPLICATES) + 1.0)
    comparison = _compare("jump, one long replicate", times, 1, effort)
    comparison.expect_lead(1.5, "rebop")
    comparison.expect_lead(1, "plain Numba")
    yield comparison
