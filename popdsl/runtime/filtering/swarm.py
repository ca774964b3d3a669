"""The particles of one series, seen from Python."""

import math
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from popdsl.runtime import directory, rows
from popdsl.runtime.filtering import memory
from popdsl.runtime.filtering.memory import LINE, Own, Shared
from popdsl.runtime.past import NEXT_SOURCE
from popdsl.runtime.past_memory import MOST_CELLS, PastMemory
from popdsl.runtime.program import Filling, Program, Settings
from popdsl.runtime.rows import FAULT, SIZE
from popdsl.runtime.simd.block import STREAM_ROWS, as_argument
from popdsl.runtime.solvers.stiffness import StiffSolver, stiff_solver
from popdsl.runtime.system import Endings, System

_FIRST_CELLS = 64  # of a particle's past
_MOST_GROUPS, _LEAST_IN_GROUP = 32, 8
_FEWEST_STRANDS, _LONGEST_STRAND = 16, 4  # longer ones copy fewer streams, but share out worse
_GLANCE_SECONDS = 0.1


class Schedule(NamedTuple):
    """The visits and counts of one series, as `Shared` has them."""

    times: np.ndarray
    first_count: np.ndarray
    values: np.ndarray
    laws: np.ndarray


@dataclass(frozen=True)
class Design:
    """What all the swarms of one compiled filter have in common."""

    program: Program
    settings: Settings
    carried: np.ndarray
    shown: np.ndarray

    @classmethod
    def of(cls, program: Program, settings: Settings, columns: int, has_events: bool) -> "Design":
        """In steps, with no event to watch for, a particle is just its states and parameters."""
        named = program.named_rows
        carried = [*range(rows.ALERT, program.kept_rows)]
        if program.discrete and not has_events:
            carried = [
                named[n] for n in (*program.states, *program.elements(*program.own_parameters))
            ]
        shown = [named[name] for name in program.columns[:columns]]
        return cls(program, settings, np.array(carried, np.int64), np.array(shown, np.int64))


class _Bench(System):
    """The System in which one thread moves its chunks."""

    def prepare(self, halted: np.ndarray, past_cells: int) -> None:
        program, lanes, kept = self.program, len(self.replicates), self.program.kept_rows
        self._halted, self._has_begun = halted, True
        job = self._job(np.zeros(2), self._rows[:1].copy(), False, False, pauses=True)
        if past_cells:
            past = PastMemory(lanes, past_cells)
            self._block = past.block(program, self._filling, self.settings, job, np.arange(lanes))
        self._block[rows.JOB, :lanes] = np.arange(lanes)
        if not program.discrete:
            final = np.empty((kept, self._block.shape[1]))
            job = job._replace(initial=self._block[:kept, :lanes].T, final=final[:, :lanes].T)
        self._stretch, self._spare = job, np.empty((2, lanes))

    def work(self, shared: Shared, home: int, share: int, stiff: Any) -> None:
        work = self._stretch, shared, Own(home, share, *self._spare)
        self.program.run(work, as_argument(self._block), stiff)

    def failure(self, shared: Shared) -> Endings:
        return self._endings(shared.failed[-1:].T)


class Swarm:
    """Its random numbers depend on the seed and the `stream` alone, whatever the threads.

    Initial values, and the program's own parameters, may be arrays over the particles. Unless it
    `summarises`, it finds only the likelihood.
    """

    def __init__(
        self,
        design: Design,
        schedule: Schedule,
        values: Mapping[str, Any],
        filling: Filling,
        particles: int,
        seed: int,
        stream: int,
        summarises: bool = False,
    ) -> None:
        self.design, self.particles, self.visit = design, particles, 0
        program, self._values, self._filling = design.program, values, filling
        self._halted = np.zeros(1, bool)
        self._stiff: StiffSolver | None = None
        self._benches: list[_Bench] = []
        chunks = -(-particles // filling.lanes)
        lanes = min(filling.lanes, particles, -(-particles // (8 * chunks)) * 8)
        chunks, visits = -(-particles // lanes), len(schedule.times) - 1
        slots, shown = chunks * lanes, design.shown[: None if summarises else 0]
        strand = min(max(chunks // _FEWEST_STRANDS, 1), _LONGEST_STRAND)
        strands = -(-chunks // strand)
        groups = min(_MOST_GROUPS, max(particles // _LEAST_IN_GROUP, 2))
        initial = program.initial_rows(values, design.settings)
        states = np.empty((2, len(design.carried), slots))
        states[0, :, :particles] = initial[:, design.carried].T
        self.shared = Shared(
            *(
                particles,
                lanes,
                strand,
                seed,
                stream,
                0,
                0,
                *schedule,
                design.carried,
                shown,
                states,
            ),
            streams=np.empty((2, strands, STREAM_ROWS, lanes)),
            pasts=np.zeros((2, slots, _FIRST_CELLS * program.keeps_past)),
            cumulated=np.empty((2, slots)),
            ancestors=np.minimum(np.arange(slots), particles - 1),
            chunks=np.zeros((chunks, LINE)),
            partial=np.empty((chunks, len(shown), 2)),
            failed=np.zeros((chunks + 1, SIZE - FAULT + 3 * len(program.states))),
            ladder=np.empty((chunks + 1, 2)),
            sources=np.empty(chunks + 1, np.int64),
            edges=np.empty((memory.LINEAGES * (summarises and particles > 1), groups + 1)),
            visits=np.full((visits, memory.SPREAD + memory.LINEAGES), math.nan),
            moments=np.full((visits, len(shown), 2), math.nan),
            turns=np.zeros((memory.CLAIMS + strands, LINE), np.int64),
        )

    def run_to(
        self, last: int, threads: int = 1, progress: Callable[[int], None] | None = None
    ) -> bool:
        """Makes the visits before `last`. Stops, and returns False, after one that is impossible.

        With `progress`, which hears the visits made, this thread stays free to be interrupted.
        """
        while self.visit < last:
            turns = self.shared.turns
            turns[:], turns[memory.FINISHED] = self.visit, 0
            stop = self.visit + 1 if self._stiff else last
            self._run(self.shared._replace(first=self.visit, last=stop), threads, progress)
            self.visit = int(turns[memory.REACHED, 0])
            if self.visit == stop:
                self._stiff = None  # as in a System, each stretch is first tried without it
            elif not self._provide_more():
                self.visit += 1
                self._keep_places()
                return False
        return True

    @property
    def ancestors(self) -> np.ndarray:
        """Of each particle, among those that were weighed last."""
        return self.shared.ancestors[: self.particles]

    @property
    def failure(self) -> Endings | None:
        """Of the first particle in which the model failed."""
        return self._benches[0].failure(self.shared) if self.shared.failed[-1, 0] else None

    def pasts(self) -> np.ndarray:
        return self.shared.pasts[self.visit & 1][self.ancestors]

    def read(self, row: int, count: int) -> np.ndarray:
        """[row, particle], of so many rows that are carried."""
        place = np.searchsorted(self.design.carried, row)
        return self.shared.states[self.visit & 1, place : place + count][:, self.ancestors]

    def write(self, changes: Mapping[int, np.ndarray]) -> None:
        """Sets rows that are carried, from each first row on, to [row, particle]."""
        shared, side, carried = self.shared, self.visit & 1, self.design.carried
        shared.states[side] = shared.states[side].take(shared.ancestors, axis=1)
        if shared.pasts.size:
            shared.pasts[side] = shared.pasts[side][shared.ancestors]
            shared.pasts[side, :, NEXT_SOURCE] = -math.inf  # a break, as an event makes
        self._keep_places()
        if carried[0] == rows.ALERT:  # the events may fall due at other times
            changes = {**changes, rows.ALERT: np.array([[1.0], [-math.inf]])}
        for row, values in changes.items():
            place = carried.searchsorted(row)
            shared.states[side, place : place + len(values), : self.particles] = values

    def _keep_places(self) -> None:
        self.shared.ancestors[: self.particles] = np.arange(self.particles)
        self.shared.ancestors[self.particles :] = 0

    def _run(self, shared: Shared, threads: int, progress: Callable[[int], None] | None) -> None:
        strands = shared.streams.shape[1]
        threads = min(threads, strands)
        self._benches += [self._bench() for _ in range(len(self._benches), threads)]

        def work(thread: int) -> None:
            home, end = thread * strands // threads, (thread + 1) * strands // threads
            self._benches[thread].work(shared, home, end - home, self._stiff)

        if threads == 1 and not progress:
            return work(0)
        with ThreadPoolExecutor(threads, thread_name_prefix="popdsl") as pool:
            try:
                running = [pool.submit(work, n) for n in range(0 if progress else 1, threads)]
                if not progress:
                    work(0)
                while progress and wait(running, _GLANCE_SECONDS).not_done:
                    progress(int(shared.turns[memory.REACHED, 0]))
                for each in running:
                    each.result()
            except BaseException:
                self._halted[0] = True
                raise
        return None

    def _bench(self) -> _Bench:
        program, settings, lanes = self.design.program, self.design.settings, self.shared.lanes
        bench = _Bench(program, self._values, settings, range(lanes), filling=self._filling)
        bench.prepare(self._halted, self.shared.pasts.shape[2])
        return bench

    def _provide_more(self) -> bool:
        """More memory for the past, or the stiff solver. Returns whether to try the visit again."""
        shared = self.shared
        wanted = shared.chunks[:, memory.WANTS_MORE]
        if rows.NO_ROOM in wanted and shared.pasts.size <= MOST_CELLS:
            wider = np.pad(shared.pasts, ((0, 0), (0, 0), (0, shared.pasts.shape[2])))
            self.shared, self._benches = shared._replace(pasts=wider), []
            return True
        if rows.STIFF in wanted and self.particles == 1 and not self._stiff:
            self._stiff = stiff_solver(int(self._filling.head[directory.SPECIES[1]]))
            self._benches = []
            return True
        if wanted.any():
            shared.visits[self.visit, [memory.CONDITIONAL, memory.FAILURES]] = (
                -math.inf,
                self.particles,
            )
            shared.failed[-1] = shared.failed[np.flatnonzero(wanted)[0]]
        return False
