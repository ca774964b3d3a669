"""Whole processes: what someone who runs one small simulation waits for."""

import os
import re
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

from benchmarks.harness import Comparison, Contender, Effort, Target, compare

BARE = """
import numba

@numba.njit(cache=True)
def double(x):
    return 2 * x

print(double(1.0))
"""
SIMULATIONS = {"predator_prey": ["--replicates", "100", "--seed", "1"], "mice": []}
LIMITS = {"cached": 1.6, "not cached": 5}


def python(*arguments: str, **variables: str) -> subprocess.CompletedProcess[str]:
    command, environment = [sys.executable, *arguments], os.environ | variables
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{done.stderr}")
    return done


def simulation(arguments: list[str], folder: str, cached: bool) -> Contender:
    def run() -> None:
        cache = str(Path(folder, "cache")) if cached else mkdtemp(dir=folder)
        python("-m", "popdsl", "simulate", *arguments, POPDSL_CACHE_DIR=cache)

    return Contender(run, lambda _: (1, None), warm_up=cached)


def _light_imports(argument: str) -> Target:
    log = python("-X", "importtime", "-m", "popdsl", argument).stderr
    heavy = sorted(set(re.findall(r"\|\s+(numba|sympy)\b", log)))
    claim = f"`popdsl {argument}` imports neither Numba nor SymPy"
    return Target(claim, " and ".join(heavy) or "neither", not heavy)


def processes(effort: Effort) -> Iterator[Comparison]:
    with TemporaryDirectory() as folder:
        script = Path(folder, "bare.py")
        script.write_text(BARE)
        bare = Contender(lambda: python(str(script)), lambda _: (1, None))
        entrants, limits = {"bare Numba script": lambda: bare}, {}
        for spec, options in SIMULATIONS.items():
            for state, limit in LIMITS.items():
                name = f"{spec}, {state}"
                entrants[name] = partial(simulation, [spec, *options], folder, state == "cached")
                limits[name] = limit
        comparison = compare("start-up", "process", entrants, effort.brief)
    if comparison.timings.keys() != entrants.keys():
        raise RuntimeError("; ".join(comparison.notes))
    for name, limit in limits.items():
        ratio = comparison.timings[name].cost / comparison.ours.cost
        comparison.expect_at_most(f"{name}:", ratio, limit, "×")
    comparison.targets += [_light_imports("--help"), _light_imports("specs")]
    yield comparison
