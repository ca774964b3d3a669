"""A chunk: consecutive replicates that one thread runs and summarises.

Where chunks begin depends on the size of the run alone, and their summaries are merged in order,
so no result depends on the number of threads.
"""

import math
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from popdsl.runtime import rows
from popdsl.runtime.program import Settings
from popdsl.runtime.simd.block import LANES
from popdsl.runtime.system import Endings, Record, System
from popdsl.simulation.execution.failures import failure
from popdsl.simulation.plan import Plan
from popdsl.simulation.summaries.extinctions import Losses
from popdsl.simulation.summaries.moments import Course
from popdsl.simulation.summaries.stationary import StationarySums

_CHUNK_BYTES = 2**24
_STEPS_PER_CHUNK = 5e6  # about 20 ms, beside which the cost of a chunk in Python is small
_LARGEST_CHUNK = 255 * LANES  # a power of two would put a table's rows in the same cache sets

# Gillespie's algorithm takes a step per individual, so it would never reach the usual ceiling.
_FIRST_JUMP_CEILING = 2e5
_HOPELESS_JUMPS = 1e10


@dataclass
class Summary:
    """Of a random run's chunk."""

    course: Course
    losses: Losses
    stationary: StationarySums | None
    states: np.ndarray | None  # [time, column, replicate]

    @classmethod
    def empty(cls, plan: Plan) -> "Summary":
        return cls(
            Course.empty(len(plan.settings.times), len(plan.columns)), Losses.none(), None, None
        )

    def add(self, other: "Summary") -> None:
        """Merges all but the paths, in place."""
        self.course.add(other.course)
        self.losses.add(other.losses)
        if sums := other.stationary:
            self.stationary = self.stationary + sums if self.stationary else sums


@dataclass
class Solutions:
    """Of a deterministic run's chunk."""

    states: np.ndarray  # [time, column, point]
    endings: Endings


@dataclass
class Chunk:
    """In a deterministic run, the members are points of the sweep and not replicates."""

    plan: Plan
    members: range
    point: int = 0
    keep_states: bool = True
    result: Summary | Solutions | None = field(default=None, repr=False)  # once it is finished
    _running: System | None = field(default=None, repr=False)
    _cancelled: bool = False

    @property
    def place(self) -> tuple[range, int, bool]:
        """What a worker needs beside the plan."""
        return self.members, self.point, self.keep_states

    @property
    def expected_bytes(self) -> int:
        paths = len(self.members) if self.keep_states or not self.plan.is_random else 0
        return 8 * len(self.plan.settings.times) * len(self.plan.columns) * (paths + 3)

    @property
    def values(self) -> dict[str, Any]:
        if self.plan.sample:
            first, stop = self.members.start, self.members.stop
            return self.plan.values_of(
                self.point, np.arange(first, stop) if stop > first + 1 else first
            )
        fixed, varying = self.plan.fixed_and_varying
        points: int | slice = slice(self.members.start, self.members.stop)
        if self.plan.is_random or len(self.members) == 1:
            points = self.point if self.plan.is_random else self.members.start
        return fixed | {name: value[..., points][()] for name, value in varying.items()}

    def run(self) -> Summary | Solutions:
        result = self._summarise()
        if not self._cancelled:
            self.result = result
        return result

    def _summarise(self) -> Summary | Solutions:
        plan = self.plan
        states, moments, endings = self._succeed()
        self._running = None
        if not plan.is_random:
            return Solutions(states, endings)
        stationary, moments = None, moments if moments.size else _sums_of(states)
        if plan.burn_in is not None and not self._cancelled:
            stationary = StationarySums.of(plan, states, endings.lost, self.members)
        kept = states if self.keep_states else None
        return Summary(
            Course.from_sums(moments), Losses.of(endings, plan, self.point), stationary, kept
        )

    def _succeed(self) -> Record:
        plan, settings, values = self.plan, self.plan.settings, self.values
        if plan.method == "exact" and not plan.model.discrete:
            starts = ((each.name, values[each.name]) for each in plan.model.populations)
            total = sum(
                x.reshape(plan.model.shapes.size(name), -1).sum(axis=0).max()
                if getattr(x, "ndim", 0)
                else x
                for name, x in starts
            )
            settings = replace(settings, ceiling=max(_FIRST_JUMP_CEILING, 4 * total))
        while True:
            endings = (record := self._attempt(settings, values)).endings
            faults = np.flatnonzero(endings.faults)
            if faults.size and not settings.halts:
                faults = faults[~self._escaped(endings)[faults]]
            if not faults.size:
                return record
            first, ceiling = faults[0], None
            if endings.faults[first] == rows.UNBOUNDED and settings.ceiling < plan.program.ceiling:
                ceiling = self._raised_ceiling(endings, first)
            if ceiling is not None:
                settings = replace(settings, ceiling=ceiling)
            elif settings.halts and self._escaped(endings)[first]:
                settings = replace(settings, halts=False)
            else:
                point = self.point if plan.is_random else self.members[first]
                raise failure(plan, endings, first, point, self.members[first])

    def _escaped(self, endings: Endings) -> np.ndarray:
        """Those that outgrew the method. A run that asks for a risk counts them as survivors."""
        plan, sizes = self.plan, endings.sizes
        is_species = abs(sizes).argmax(axis=0) < len(plan.model.species)
        has_grown = (endings.faults == rows.UNBOUNDED) & np.isfinite(sizes).all(axis=0) & is_species
        return has_grown & (plan.is_random and plan.watch is not None)

    def cancel(self) -> None:
        self._cancelled = True
        if running := self._running:
            running.halt()

    def progress(self) -> float:
        return running.progress() if (running := self._running) else 0.0

    def _attempt(self, settings: Settings, values: dict[str, Any]) -> Record:
        plan = self.plan
        self._running = system = System(
            plan.program, values, settings, self.members, self.point, plan.filling
        )
        if plan.start:
            plan.start.give(system, self.point)
        if self._cancelled:
            system.halt()
        # A path that turns out stiff is solved again, and would be in the sums twice.
        return system.run(_needs_paths(plan, self.keep_states), plan.method != "deterministic")

    def _raised_ceiling(self, endings: Endings, replicate: int) -> float | None:
        """Lets the ODE look ahead from a large state. None if the growth has no end."""
        now, sizes = endings.row(rows.TIME)[replicate], endings.sizes[:, replicate]
        times = np.linspace(now, self.plan.settings.times[-1], 200)
        settings = replace(self.plan.settings, times=times, tolerance=1e-6)
        program = replace(self.plan, method="deterministic").program
        member = self.members[replicate]
        values = {
            **Chunk(self.plan, range(member, member + 1), self.point).values,
            **self.plan.model.as_values(sizes),
        }
        settings = replace(settings, ceiling=sizes.max() + _HOPELESS_JUMPS)
        ahead = System(program, values, settings).run()
        if ahead.endings.faults[0] == rows.UNBOUNDED:
            return None
        return 4 * ahead.states[:, : len(sizes)].max()


Progress = Callable[[float], None]
Results = Generator[tuple[Chunk, Any], None, None]
# Yields each chunk's result in order. Meanwhile it often reports how many members are done.
Runner = Callable[[Iterable[Chunk], Progress], Results]


def all_chunks(plan: Plan, keep_states: bool, only: list[int] | None = None) -> Iterator[Chunk]:
    """`only` picks points of a random sweep."""
    size = chunk_size(plan, keep_states)
    points, total = extent(plan)
    for point in only or range(points):
        for first in range(0, total, size):
            yield Chunk(plan, range(first, min(first + size, total)), point, keep_states)


def extent(plan: Plan) -> tuple[int, int]:
    """How many points the chunks cover, and how many members each point has."""
    return (plan.grid.size, plan.replicates) if plan.is_random else (1, plan.grid.size)


def chunk_size(plan: Plan, keep_states: bool) -> int:
    """Small enough to share the run among many cores, and wide enough to fill vector units."""
    if not plan.is_random and plan.filling is None:
        return 1  # a large model's lanes share its coefficients
    members = plan.members
    lanes = 1 if members <= 16 else 16 if members <= 128 else 64 if members <= 512 else LANES
    size = min(lanes * math.ceil(members / lanes / _wanted_chunks(plan)), _LARGEST_CHUNK)
    if _needs_paths(plan, keep_states):
        path_bytes = 8 * len(plan.settings.times) * len(plan.columns)
        size = min(size, max(_CHUNK_BYTES // path_bytes, 1))
    return size


def _needs_paths(plan: Plan, keep_states: bool) -> bool:
    return keep_states or plan.burn_in is not None or plan.method == "deterministic"


def _sums_of(states: np.ndarray) -> np.ndarray:
    """As a `Job` gathers them."""
    sums = np.zeros((2, *states.shape[:2], 4))
    with np.errstate(all="ignore"):
        offsets = states - states[..., :1]
        parts = (states.shape[2], states[..., 0], offsets.sum(axis=2), (offsets**2).sum(axis=2))
    for place, part in zip((rows.COUNT, rows.SHIFT, rows.SUM, rows.SQUARES), parts, strict=True):
        sums[rows.RUNNING, ..., place] = part
    return sums


def _wanted_chunks(plan: Plan) -> float:
    if not plan.model.discrete:
        return min(max(plan.members / 512, 16 if plan.is_random else 8), 64)
    steps = plan.members * np.ptp(plan.settings.times) * len(plan.model.states)
    most = 16 if plan.watch else 256  # replicates that stop take far fewer steps
    return min(max(steps / _STEPS_PER_CHUNK, 4), most)
