"""How long Gillespie's algorithm will take, from the events along the noise-free path.

The progress so far is no guide, since a growing population has nearly all its events at the end.
"""

import math
import time
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from popdsl.runtime.program import Program
from popdsl.runtime.simd.block import LANES
from popdsl.runtime.system import System
from popdsl.simulation.execution.chunks import Chunk, chunk_size
from popdsl.simulation.plan import Plan

_SAMPLED_POINTS = 9  # of a sweep, or rows of a sample
_SAMPLED_CELLS = 200_000  # sizes along one path
_TRIAL_EVENTS = 3e6


class Workload(NamedTuple):
    events: float  # in all replicates, if none stops early
    seconds: float
    largest_size: float  # when events come fastest


class _Path(NamedTuple):
    events: float
    highest_rate: float
    time: float  # of the highest rate
    values: dict[str, Any]  # the parameters, and the sizes at that time


def exact_workload(plan: Plan, cores: int) -> Workload | None:
    """None for another method, or where the noise-free path does not reach the end."""
    if plan.method != "exact" or plan.model.discrete:
        return None
    program = replace(plan, method="deterministic").program
    last = plan.grid.size - 1, (plan.independent - 1) * bool(plan.sample)
    places = np.unique(np.linspace((0, 0), last, _SAMPLED_POINTS).astype(int), axis=0)
    paths = [_noise_free(plan, program, *place) for place in places.tolist()]
    events = float(np.mean([path.events for path in paths])) * plan.members
    if not 0 < events < math.inf:
        return None
    busiest, size = max(paths, key=lambda path: path.events), chunk_size(plan, False)
    chunks = plan.grid.size * math.ceil(plan.replicates / size)
    speed = _events_per_second(plan, busiest, min(size, plan.replicates, LANES))
    largest = max(np.max(busiest.values[species.name]) for species in plan.model.populations)
    return Workload(events, events / speed / min(cores, chunks), largest)


def _noise_free(plan: Plan, program: Program, point: int, member: int) -> _Path:
    from popdsl.model.channels import Channels  # SciPy is slow to import

    model, values = plan.model, Chunk(plan, range(member, member + 1), point).values
    (first, last), count = plan.settings.times[[0, -1]], len(model.states)
    # A burst at the beginning of a long run would fall between evenly spaced times.
    samples = min(max(_SAMPLED_CELLS // count, 100), 4000) // 2
    shares = np.union1d(np.linspace(0, 1, samples), np.geomspace(1e-9, 1, samples))
    times = np.unique(first + (last - first) * shares)
    settings = replace(plan.settings, times=times, tolerance=1e-6, watched=None)
    states, _, endings = System(program, values, settings).run()
    if endings.faults[0]:
        return _Path(math.nan, math.nan, first, values)
    sizes, channels = states[:, :count, 0].T, Channels(model, values)
    at_once = max(_SAMPLED_CELLS // max(channels.changes.shape[1], 1), 1)
    parts = (slice(first, first + at_once) for first in range(0, len(times), at_once))
    total = np.hstack([channels.rates(sizes[:, at], times[at]).clip(0).sum(axis=0) for at in parts])
    peak = total.argmax()
    at_peak = model.as_values(np.ceil(sizes[:, peak]))
    return _Path(float(np.trapezoid(total, times)), total[peak], times[peak], values | at_peak)


def _events_per_second(plan: Plan, path: _Path, lanes: int) -> float:
    """On one core, from a short trial at the path's busiest moment."""
    events = min(_TRIAL_EVENTS / lanes, path.events / 10)
    times = path.time + np.array([0, events / path.highest_rate])
    settings = replace(plan.settings, times=times, watched=None)
    halted, timed = (System(plan.program, path.values, settings, range(lanes)) for _ in range(2))
    halted.halt()
    halted.run(keep_states=False)  # compiles, if need be
    started = time.thread_time()
    timed.run(keep_states=False)
    return events * lanes / max(time.thread_time() - started, 1e-6)
