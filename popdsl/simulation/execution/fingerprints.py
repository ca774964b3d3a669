"""Short computations whose digests tell whether two machines or releases give the same bits."""

import hashlib
import math
from dataclasses import replace
from functools import cache
from importlib import import_module
from pathlib import Path

import numba
import numpy as np

from popdsl import runtime
from popdsl.core.diagnostics import RunError
from popdsl.core.sweeps import Grid
from popdsl.simulation.execution.chunks import Chunk
from popdsl.simulation.execution.threads import run_on_threads
from popdsl.simulation.plan import Plan
from popdsl.simulation.step_size import initial_dt


def version() -> str:
    """Looked up by name, since the top of the package stands above every layer."""
    return import_module("popdsl").__version__


def digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:24]


@cache
def arithmetic() -> str:
    """Of what varies with the machine: fused multiply-add, the maths library, NumPy's sums."""
    fused = numba.njit(fastmath={"contract"})(lambda a, b, c: a * b + c)(0.1, 10.0, -1.0)
    numbers = np.arange(1, 4097) / 409.7
    functions = (math.exp, math.log, math.sin, math.cos, math.tanh, lambda x: x**0.7)
    table = np.array([[function(x) for x in numbers.tolist()] for function in functions])
    sums = (table.sum(axis=1), np.einsum("ik,jk->ij", table, table), np.fft.rfft(table))
    return digest(*(np.asarray(each).tobytes() for each in (fused, table, *sums)))


@cache
def installation() -> dict[str, str]:
    """What a worker must share with the machine that gives it work."""
    folders = (Path(runtime.__file__).parent, Path(__file__).parents[1])
    files = [file for folder in folders for file in sorted(folder.rglob("*.py"))]
    return {
        "build of popdsl": digest(*(file.read_text("utf-8").encode() for file in files)),
        "version of Numba": numba.__version__,
        "arithmetic (processor, maths library or NumPy)": arithmetic(),
    }


def first_steps(plan: Plan) -> str:
    """Of the start of a few paths, whatever the seed. Other random numbers give another."""
    model, until = plan.model.with_values(plan.grid.point(0)), float(plan.settings.times[-1])
    length = 32.0 if model.discrete else 100 * initial_dt(model, Grid(), until)
    times = np.array([model.first_time, min(until, model.first_time + length)])
    settings = replace(plan.settings, times=times, seed=0)
    brief = replace(plan, model=model, grid=Grid(), settings=settings, burn_in=None)
    brief = replace(brief, replicates=min(plan.replicates, 4), start=None)
    chunk = Chunk(brief, range(brief.replicates if plan.is_random else 1))
    try:
        [(_, result)] = run_on_threads(1, [chunk], lambda done: None)
    except RunError:  # the run itself will report it, if its own seed meets it
        return "failed"
    return digest(result.states.tobytes())
