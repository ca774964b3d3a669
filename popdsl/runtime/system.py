"""A compiled model with many replicates. Every run of popdsl drives one."""

import math
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from popdsl.runtime import rows
from popdsl.runtime.directory import SPECIES
from popdsl.runtime.past_memory import PastMemory
from popdsl.runtime.program import Filling, Program, Settings
from popdsl.runtime.rows import FAULT, SIZE, Job
from popdsl.runtime.simd.block import STREAM_ROWS, as_argument, head_of
from popdsl.runtime.solvers.stiffness import stiff_solver


@dataclass(frozen=True)
class Endings:
    """How each replicate of a run ended. Sizes are [species, replicate]."""

    table: np.ndarray
    species: int

    def row(self, row: int) -> np.ndarray:
        return self.table[row - FAULT]

    def _run(self, number: int) -> np.ndarray:
        first = SIZE - FAULT + number * self.species
        return self.table[first : first + self.species]

    @property
    def faults(self) -> np.ndarray:
        """Zero for a replicate that met none."""
        return self.row(FAULT)

    @property
    def sizes(self) -> np.ndarray:
        return self._run(0)

    @property
    def sizes_before(self) -> np.ndarray:
        """Before the last move."""
        return self._run(1)

    @property
    def lost(self) -> np.ndarray:
        """At any time, even if back again now."""
        marks = self._run(2)
        return (marks != 0) & (marks != rows.EMERGING)

    @property
    def times_to_loss(self) -> np.ndarray:
        """To each species' last loss, if it had one. Empty after a stretch of a paused run."""
        return self._run(3)

    @property
    def extinct(self) -> np.ndarray:
        return self.lost & (self.sizes == 0)


class Record(NamedTuple):
    """What a System saw at the output times of one stretch of its run."""

    states: np.ndarray  # [time, column, replicate]; empty unless it was asked for
    moments: np.ndarray  # as in `Job`; empty unless it was asked for
    endings: Endings


class System:
    """Replicates of one model, which can be advanced, read, changed and reordered.

    `values` has every parameter and initial value. Initial values, and the parameters in
    `program.own_parameters`, may be arrays over the replicates. A replicate's random numbers depend
    on the seed, the `point` of a sweep and its own number alone.

        system = System(program, values, Settings(np.array([0.0, 100.0]), seed=1), range(1000))
        system.run_to(10)
        system.reorder(np.argsort(system["N"]))
        system["N"] = system["N"] // 2
        system.run_to(20)
    """

    def __init__(
        self,
        program: Program,
        values: Mapping[str, Any],
        settings: Settings,
        replicates: range = range(1),
        point: int = 0,
        filling: Filling | None = None,
    ) -> None:
        self.program, self.settings = program, settings
        self.replicates, self._point = replicates, point
        self.time = float(settings.times[0])
        self._rows = program.initial_rows(values, settings)  # [replicate or 1, kept row]
        self._filling = filling or program.fill(values, len(replicates))
        self._block = program.block(self._filling, settings)
        self._halted = np.zeros(1, bool)
        self._has_begun = self._is_cancelled = False
        self._past = PastMemory(len(replicates))

    def run(self, keep_states: bool = True, keep_moments: bool = False) -> Record:
        """The whole run, through the settings' times. The System cannot go on afterwards."""
        job = self._job(self.settings.times, self._rows, keep_states, keep_moments, pauses=False)
        return self._execute(job, np.arange(len(self.replicates)))

    def run_to(self, time: float) -> Endings:
        """Advances every replicate that has not stopped. Events due at that time have fired."""
        return self.run_through([time], keep_states=False).endings

    def run_through(self, times: Sequence[float] | np.ndarray, keep_states: bool = True) -> Record:
        """As `run_to` the last of these times, with the states at each."""
        stretch = np.union1d([self.time], times)
        if stretch[0] < self.time:
            raise ValueError(f"a System at t = {self.time:g} cannot go back to {stretch[0]:g}")
        table, shown = self._table(), slice(len(stretch) - len(times), None)
        moving = np.flatnonzero(~self._stopped()) if self._has_begun else np.arange(len(table))
        job = self._job(stretch, table[moving], keep_states, False, pauses=True, count=len(moving))
        states = self._execute(job, moving).states[shown]
        table[moving] = job.final
        if keep_states and len(moving) < len(table):
            held = table[:, list(map(self.program.named_rows.__getitem__, self.program.columns))]
            states, moved = np.tile(held.T, (len(times), 1, 1)), states
            states[:, :, moving] = moved
        self.time, self._has_begun = float(stretch[-1]), True
        table[:, [rows.NEXT_OUTPUT, rows.ATTEMPTS]] = 0
        table[moving, rows.EARLIER] = np.where(
            table[moving, FAULT] == 0, table[moving, rows.TIME], table[moving, rows.EARLIER]
        )
        if not self.program.discrete:
            self._disturb()
        ends = table[:, FAULT : SIZE + 3 * len(self.program.states)].T.copy()
        return Record(states, job.moments, self._endings(ends))

    def __getitem__(self, name: str) -> np.ndarray:
        """Each replicate's size of a species, or its value of an output or an own parameter.

        For a whole array it is [element, replicate].
        """
        return self._table()[:, self._row(name)].T.copy()

    def __setitem__(self, name: str, values: Any) -> None:
        if self._has_begun and name.partition("[")[0] in self.program.lag_parameters:
            raise ValueError(f"`{name}` sets a lag, which must stay the same throughout a run")
        self._table().T[row := self._row(name)] = values
        self._past.note_change()
        if np.max(row) < SIZE + (count := len(self.program.states)):
            self._rows.T[row + count] = values  # a species set to zero does not count as lost
        self._disturb()

    def reorder(self, indices: np.ndarray) -> None:
        """Makes replicate i a copy of `indices[i]`. Each keeps its own random numbers."""
        table = self._table()
        table[:, STREAM_ROWS:] = table[indices, STREAM_ROWS:]
        self._past.reorder(indices)

    def copy(self) -> "System":
        """One that goes on from here by itself. The two must not run at the same moment."""
        shared = self.program, self._block  # a block holds nothing from one job to the next
        return deepcopy(self, {id(each): each for each in shared})

    def adopt(
        self,
        values: Mapping[str, np.ndarray],
        held: np.ndarray,
        pasts: np.ndarray,
        rows_there: Mapping[str, int],
    ) -> None:
        """Before it has begun: takes up replicates that paused in another program of the model.

        `values` has states and own parameters by element, and `held` is [`when`, replicate]. The
        events due now have fired. A species that began above zero, and is zero now, counts as lost.
        """
        table, named = self._table(), self.program.named_rows
        for name in values.keys() & named.keys():
            table[:, named[name]] = values[name]
        first = self.program.kept_rows - self.program.conditions
        table[:, first : first + len(held)], table[:, rows.EARLIER] = held.T, self.time
        if pasts.size:
            row_of = np.arange(max(rows_there.values()) + 1)
            for name in rows_there.keys() & named.keys():
                row_of[rows_there[name]] = named[name]
            self._past.adopt(pasts, row_of)

    def halt(self) -> None:
        """Ends the run soon. Another thread may call this."""
        self._is_cancelled = self._halted[0] = True

    def progress(self) -> float:
        """Roughly how many replicates `run` has done, from a glance at the first lane."""
        lanes, (begin, end) = self._filling.lanes, self.settings.times[[0, -1]]
        first = self._block[rows.JOB, 0] // lanes * lanes
        share = max((self._block[rows.TIME, 0] - begin) / (end - begin), 0.0)
        return first + share * min(lanes, len(self.replicates) - first)

    def _row(self, name: str) -> Any:
        known, labels = self.program.named_rows, self.program.labels
        if (first := labels[name][0] if name in labels else name) not in known:
            raise KeyError(f"replicates do not each have their own `{name}`")
        return known[first] + (np.arange(len(labels[name])) if name in labels else 0)

    def _endings(self, table: np.ndarray) -> Endings:
        """Without the hidden states."""
        count, hidden = len(self.program.states), self.program.hidden
        if hidden:
            ends = SIZE - FAULT + count * np.arange(1, (len(table) - SIZE + FAULT) // count + 1)
            table = np.delete(table, np.add.outer(ends, np.arange(-hidden, 0)).ravel(), axis=0)
        return Endings(table, count - hidden)

    def _table(self) -> np.ndarray:
        if len(self._rows) < len(self.replicates):
            self._rows = np.tile(self._rows, (len(self.replicates), 1))
        return self._rows

    def _stopped(self) -> np.ndarray:
        lost = self._rows[:, rows.FIRST_LOSS] < math.inf
        return (self._rows[:, FAULT] != 0) | (lost & (self.settings.watched is not None))

    def _disturb(self) -> None:
        """Makes each replicate look at its events, and choose its next move, afresh."""
        self._rows[:, [rows.ALERT, rows.BARRIER]] = 1, -math.inf

    def _job(
        self,
        times: np.ndarray,
        initial: np.ndarray,
        keep_states: bool,
        keep_moments: bool,
        pauses: bool,
        count: int | None = None,
    ) -> Job:
        program, settings = self.program, self.settings
        count = len(self.replicates) if count is None else count
        columns, watched = (
            len(program.columns),
            np.full(len(program.states), settings.watched is None),
        )
        watched[[program.named_rows[name] - SIZE for name in settings.watched or ()]] = True
        head_of(self._block)[rows.END[1]] = times[-1]
        return Job(
            seed=settings.seed,
            point=self._point,
            first_replicate=self.replicates.start,
            hidden=program.hidden,
            counters=program.counted,
            stops=settings.watched is not None,
            together=settings.together,
            halts=settings.halts and program.method != "deterministic",
            resumes=self._has_begun,
            halted=self._halted,
            initial=initial,
            final=np.empty((count * pauses, program.kept_rows)),
            watched=watched,
            times=np.asarray(times, float),
            states=np.empty((len(times), columns, count * keep_states)),
            moments=np.zeros((2 * keep_moments, len(times), columns, 4)),
            endings=np.zeros((SIZE - FAULT + 4 * len(program.states), count)),
        )

    def _execute(self, job: Job, moving: np.ndarray) -> Record:
        """Runs the job, and runs again with the stiff solver what turns out to need it."""
        program, block = self.program, self._block
        if program.keeps_past:
            return self._execute_with_past(job, moving)
        program.run(job, as_argument(block), None)
        solver = stiff_solver(int(self._filling.head[SPECIES[1]]))
        for replicate in np.flatnonzero((job.endings[0] == rows.STIFF) & self.settings.stiff):
            alone = job._replace(
                first_replicate=job.first_replicate + int(replicate),
                initial=job.initial[[replicate % len(job.initial)]],
                states=job.states[:, :, :1].copy(),
                endings=job.endings[:, :1].copy(),
                final=job.final[replicate : replicate + 1],
            )
            block[program.kept_rows : self._filling.shared_row] = 0.0
            program.run(alone, as_argument(block), solver)
            job.states[:, :, replicate : replicate + 1] = alone.states
            job.endings[:, replicate] = alone.endings[:, 0]
        return Record(job.states, job.moments, self._endings(job.endings))

    def _execute_with_past(self, job: Job, moving: np.ndarray) -> Record:
        """Runs the job, and runs it again with more memory if a replicate's past outgrows it."""
        while True:
            self._block = self._past.block(self.program, self._filling, self.settings, job, moving)
            head_of(self._block)[rows.END[1]] = job.times[-1]
            self.program.run(job, as_argument(self._block), None)
            if rows.NO_ROOM not in job.endings[0] or not self._past.grow(job):
                break
            job.moments[:] = job.endings[:] = self._halted[0] = 0
            if self._is_cancelled:
                self.halt()
        if len(job.final):
            self._past.keep(moving)
        return Record(job.states, job.moments, self._endings(job.endings))


def run_alone(
    program: Program, values: Mapping[str, Any], times: np.ndarray, replicates: int, **options: Any
) -> tuple[np.ndarray, np.ndarray]:
    """A plain run on one thread, for a generated module used on its own."""
    system = System(program, values, Settings(times, **options), range(replicates))
    states, _, endings = system.run()
    for replicate in np.flatnonzero(endings.faults):
        fault, time = int(endings.faults[replicate]), endings.row(rows.EARLIER)[replicate]
        cause = program.faults[fault - 1] if fault > 0 else "a runaway size or endless events"
        cause = "too many steps within a lag" if fault == rows.NO_ROOM else cause
        raise ArithmeticError(f"replicate {replicate} stopped at t = {time:g}: {cause}")
    return times, states.transpose(2, 0, 1)
