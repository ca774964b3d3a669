"""Sweeps of an ODE, with popdsl held to the accuracy of its peer."""

import time
from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from itertools import takewhile

import numpy as np

import popdsl
from benchmarks.answers import Accuracy
from benchmarks.harness import Comparison, Contender, Effort, compare, peer
from benchmarks.maps import simulate

PEER_RTOL, REFERENCE_RTOL, CHECKED_POINTS = 1e-8, 1e-13, 20
RTOLS = np.logspace(-5, -13, 33)
NUMBALSODA = "numbalsoda DOP853"
Solver = Callable[[np.ndarray], np.ndarray]  # swept values -> [point, species] at the end

MICE = """
time continuous
param k1 = 0.0075, k2 = 0.62e-4, k3 = 0.295e-4, k4 = 0.0127, epsilon = 0.08
species young = 340 { growth = k1 - k2*old }
species old = 1 { growth = k3*young - k4*old^(-epsilon) }
"""


@dataclass(frozen=True)
class Problem:
    model: popdsl.Model
    swept: str
    points: int
    until: float
    with_scipy: Callable[[str, float], Solver]  # from a method and an rtol

    def solve(self, values: np.ndarray, rtol: float) -> np.ndarray:
        options = {"until": self.until, "every": self.until, "sweep": {self.swept: values}}
        return simulate(self.model, method="deterministic", rtol=rtol, **options).states[:, 0, -1]


def compare_at_one_accuracy(
    title: str, problem: Problem, peers: dict[str, tuple[Callable[[], Solver], int]], effort: Effort
) -> Comparison:
    """Each peer comes with a stride: it solves every so many of the points."""
    # The checked points are among those that every stride reaches.
    spacing = max(1, problem.points // CHECKED_POINTS)
    values = problem.model.parameters[problem.swept] * np.linspace(0.8, 1.2, problem.points)
    checked = values[::spacing]
    reference = problem.with_scipy("DOP853", REFERENCE_RTOL)(checked)
    builders = {name: cache(build) for name, (build, _) in peers.items()}

    def error(ends: np.ndarray) -> float:
        return float(np.max(abs(ends / reference - 1)))

    def contender(solve: Solver, stride: int) -> Contender:
        stride = np.gcd(stride, spacing)
        return Contender(
            lambda: solve(values[::stride]),
            lambda ends: (len(ends), Accuracy(error(ends[:: spacing // stride]))),
        )

    standard, bar = "SciPy DOP853", error(problem.with_scipy("DOP853", PEER_RTOL)(checked))
    with suppress(Exception):  # the comparison reports why it is skipped
        standard, bar = NUMBALSODA, error(builders[NUMBALSODA]()(checked))

    started = time.perf_counter()
    problem.solve(values, RTOLS[0])
    first = time.perf_counter() - started
    enough = bisect_left(RTOLS[:-1], True, key=lambda r: error(problem.solve(checked, r)) <= bar)
    rtol = RTOLS[enough]

    entrants = {"popdsl": lambda: contender(lambda values: problem.solve(values, rtol), 1)}
    for name, (_, stride) in peers.items():
        entrants[name] = lambda name=name, stride=stride: contender(builders[name](), stride)
    comparison = compare(title, "solve", entrants, effort)
    comparison.ours.first = first
    reached = error(problem.solve(checked, rtol))
    comparison.ours.agrees &= reached <= bar
    comparison.notes.append(
        f"popdsl errs by {reached:.1e} at rtol {rtol:.1e}, {standard} by {bar:.1e} at {PEER_RTOL:g}"
    )
    return comparison


def compare_at_error(
    title: str,
    solvers: dict[str, Callable[[], Callable[[float], np.ndarray]]],
    reference: np.ndarray,
    allowed: float,
    effort: Effort,
) -> Comparison:
    """Of one solve. Each takes the loosest rtol from which on it errs by no more than allowed."""

    def error(ends: np.ndarray) -> float:
        return float(np.max(abs(ends / reference - 1)))

    def contender(build: Callable[[], Callable[[float], np.ndarray]]) -> Contender:
        solve, rtols = build(), np.logspace(-11, -3, 33)
        rtol = [rtols[0], *takewhile(lambda rtol: error(solve(rtol)) <= allowed, rtols)][-1]
        return Contender(lambda: solve(rtol), lambda ends: (1, Accuracy(error(ends))))

    entrants = {name: partial(contender, build) for name, build in solvers.items()}
    return compare(title, "solve", entrants, effort)


def mice(effort: Effort) -> Iterator[Comparison]:
    model, until = popdsl.parse(MICE), 900.0

    def with_scipy(method: str, rtol: float) -> Solver:
        return peer("scipy").mice(model, until, method, rtol)

    peers = {
        NUMBALSODA: (lambda: peer("numbalsoda").mice(model, until, "dop853", PEER_RTOL), 1),
        "numbalsoda LSODA": (lambda: peer("numbalsoda").mice(model, until, "lsoda", PEER_RTOL), 1),
        "libRoadRunner": (lambda: peer("roadrunner").sweep(model, "k2", until, PEER_RTOL), 5),
        "SciPy DOP853": (lambda: with_scipy("DOP853", PEER_RTOL), 1),
    }
    problem = Problem(model, "k2", effort.of(2000), until, with_scipy)
    comparison = compare_at_one_accuracy("ode sweep", problem, peers, effort)
    comparison.expect_lead(4, *peers)
    yield comparison
