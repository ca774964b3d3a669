"""Models with indices: a ring of patches, a stage model and an epidemic in many groups."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import popdsl
from benchmarks import odes, startup
from benchmarks.answers import Moments
from benchmarks.harness import Comparison, Contender, Effort, compare, peer
from benchmarks.maps import final_states, ours, simulate
from benchmarks.models import Epidemic, Ring, Stages

STEPS = 50


def ring(effort: Effort) -> Iterator[Comparison]:
    patches = Ring(1000)
    model = popdsl.parse(patches.spec())

    def contender(run: Callable[[], np.ndarray]) -> Contender:
        # All patches have one law, and those ten apart are as good as independent.
        return Contender(run, lambda ends: (ends.size * STEPS, Moments.of(ends[:, ::10].ravel())))

    for count, title, lead in (effort.of(128), "ring", 4), (1, "ring, one replicate", 2):
        entrants = {
            "popdsl": partial(contender, ours(model, "exact", STEPS, count)),
            "NumPy": lambda count=count: contender(peer("numpy").ring(patches, STEPS, count)),
        }
        comparison = compare(title, "step of a patch", entrants, effort)
        comparison.expect_lead(lead, "NumPy")
        yield comparison


def ring_startup(effort: Effort) -> Iterator[Comparison]:
    with TemporaryDirectory() as folder:
        entrants = {}
        for patches in 10, 100_000:
            spec = Path(folder, f"ring{patches}.pop")
            spec.write_text(Ring(patches).spec())
            command = [str(spec), "--until", "1", "--seed", "1"]
            entrants[f"{patches:,} patches"] = partial(startup.simulation, command, folder, False)
        comparison = compare("ring, start-up", "process", entrants, effort.brief)
    small, large = (timing.cost for timing in comparison.timings.values())
    comparison.expect_at_most("100,000 patches against 10:", large / small, 1.5, "×")
    yield comparison


def stages(effort: Effort) -> Iterator[Comparison]:
    turtles, count = Stages.loggerhead(), effort.of(10_000)
    model = popdsl.parse(turtles.spec())
    entrants = {
        "popdsl": lambda: final_states(ours(model, "exact", STEPS, count), STEPS),
        "NumPy": lambda: final_states(peer("numpy").stages(turtles, STEPS, count), STEPS),
    }
    comparison = compare("stages", "step", entrants, effort)
    comparison.expect_lead(4, "NumPy")
    yield comparison


def groups(effort: Effort) -> Iterator[Comparison]:
    epidemic, until = Epidemic.random(100), 100.0
    model = popdsl.parse(epidemic.SPEC).with_values({"beta": epidemic.contacts})

    def solve(rtol: float) -> np.ndarray:
        options = {"until": until, "every": until, "rtol": rtol}
        return simulate(model, method="deterministic", **options).mean[-1]

    solvers = {
        "popdsl": lambda: solve,
        "Diffrax": lambda: peer("diffrax").epidemic(epidemic, until),
        "SciPy DOP853": lambda: peer("scipy").epidemic(epidemic, until),
    }
    reference = peer("scipy").epidemic(epidemic, until)(odes.REFERENCE_RTOL)
    comparison = odes.compare_at_error("SIR in 100 groups", solvers, reference, 1e-6, effort)
    comparison.expect_lead(1, "Diffrax", "SciPy DOP853")
    yield comparison
