"""Work that has no peer, held against popdsl's own simpler work."""

from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from sympy.core.cache import clear_cache

import popdsl
from benchmarks import odes, startup
from benchmarks.harness import Comparison, Contender, Effort, compare
from benchmarks.maps import simulate

TWO_RESOURCES = """
time continuous
param D = 0.25, S1 = 10, S2 = 10, r1 = 1, r2 = 1.1
param k11 = 1, k12 = 3, k21 = 3, k22 = 1
param c11 = 0.1, c12 = 0.3, c21 = 0.3, c22 = 0.1
let mu1 = r1*min(R1/(k11 + R1), R2/(k12 + R2))
let mu2 = r2*min(R1/(k21 + R1), R2/(k22 + R2))
species N1 = 1 { growth = mu1 - D }
species N2 = 1 { growth = mu2 - D }
species R1 = 10
species R2 = 10
flow -> R1 = D*S1
flow -> R2 = D*S2
flow R1 -> = D*R1 + c11*mu1*N1 + c21*mu2*N2
flow R2 -> = D*R2 + c12*mu1*N1 + c22*mu2*N2
"""
PREDATOR_AND_PREY = """
time continuous
param a = 1, b = 0.05, d = 1
species H = 20 { birth = a }
species P = 20 { death = d }
flow H -> P = b*H*P
"""


def _timed(work: Callable[[], Any], warm_up: bool = True) -> Callable[[], Contender]:
    return lambda: Contender(work, lambda _: (1, None), warm_up)


def _at_most(comparison: Comparison, limit: float) -> Comparison:
    (base, first), (name, second) = comparison.timings.items()
    comparison.expect_at_most(f"{name} against {base}:", second.cost / first.cost, limit, "×")
    return comparison


def sweep(effort: Effort) -> Iterator[Comparison]:
    def analysis(**options: Any) -> Any:
        clear_cache()
        return popdsl.analyze(popdsl.parse(TWO_RESOURCES), threads=1, **options)

    entrants = {
        "one analysis": _timed(analysis),
        "100 points": _timed(
            lambda: analysis(sweep={"D": np.linspace(0.05, 0.9, 100)}).changes, False
        ),
    }
    yield _at_most(compare("analyze --sweep", "call", entrants, effort.brief), 5)


def table(effort: Effort) -> Iterator[Comparison]:
    model = popdsl.parse(odes.MICE)
    grid = {"k2": model.parameters["k2"] * np.linspace(0.8, 1.2, effort.of(100_000))}
    finished = []

    def run() -> None:
        finished.append(simulate(model, method="deterministic", until=900, every=900, sweep=grid))

    entrants = {"the simulation": _timed(run), "its table": _timed(lambda: finished.pop().table())}
    yield _at_most(compare("table of a sweep", "call", entrants, effort), 1)


def chain(effort: Effort) -> Iterator[Comparison]:
    with TemporaryDirectory() as folder:
        spec = Path(folder, "chain.pop")
        spec.write_text(PREDATOR_AND_PREY)
        command = "-m", "popdsl", "extinction", str(spec), "--plot", str(Path(folder, "chain.png"))
        entrants = {"popdsl": _timed(lambda: startup.python(*command), warm_up=False)}
        yield compare("extinction of two species, with its plot", "process", entrants, effort.brief)
