"""A generated module, seen from Python: fills in a job, runs it, and reads how it ended."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from popdsl.runtime import rows
from popdsl.runtime.rows import FAULT, SIZE, Job
from popdsl.runtime.simd.block import LANES, WIDTH, allocate

DEFAULT_TOLERANCE = 1e-9
DEFAULT_DT = 0.01


class Fault(NamedTuple):
    """What a failed check means: a field of a species, or another part of the spec."""

    subject: str
    field: str
    line: int
    column: int


def output_times(begin: float, until: float, every: float) -> np.ndarray:
    """The beginning plus the multiples of `every`, as they are written in decimals, and `until`."""
    first, last, interval = (Fraction(repr(float(time))) for time in (begin, until, every))
    counts = np.arange(math.ceil(float((last - first) / interval) * (1 - 1e-12)))
    unit = math.lcm(first.denominator, interval.denominator)
    if unit > 1e15 or abs(first) * unit > 2**53:
        return np.append(begin + counts * every, until)
    return np.append((float(first * unit) + counts * float(interval * unit)) / unit, until)


@dataclass(frozen=True)
class Settings:
    """What a run needs beside the values of the parameters."""

    times: np.ndarray  # of the outputs; the first is the start
    seed: int = 0
    watched: tuple[str, ...] | None = None  # stop at the first loss of one of these
    dt: float = DEFAULT_DT
    tolerance: float = DEFAULT_TOLERANCE
    ceiling: float = math.inf
    noise: float = 1.0  # 0 gives the diffusion's steps without their noise
    most_steps: float = 0  # of the ODE solver, for each replicate; 0 sets no limit


@dataclass(frozen=True)
class Endings:
    """How each replicate of a job ended. Sizes are [species, replicate]."""

    table: np.ndarray
    species: int

    def row(self, row: int) -> np.ndarray:
        return self.table[row - FAULT]

    def _run(self, number: int) -> np.ndarray:
        first = SIZE - FAULT + number * self.species
        return self.table[first : first + self.species]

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
        return self._run(2) != 0

    @property
    def extinct(self) -> np.ndarray:
        return self.lost & (self.sizes == 0)


@dataclass(frozen=True)
class Program:
    """The compiled entry point of a generated module, and the layout of its block."""

    run: Callable[..., None]
    method: str
    species: Sequence[str]
    outputs: Sequence[str]
    own_parameters: Sequence[
        str
    ]  # each lane has its own value of these, in a row after the outputs
    shared_parameters: Sequence[str]  # one value for all lanes, in the last rows
    kept_rows: int
    shared_row: int
    ceiling: float
    follows_clock: bool = False  # a rate depends on t, so no step may stride far
    watches: bool = False  # there is a `when`
    table: Callable[[Mapping[str, Any]], np.ndarray] = lambda values: np.zeros(0)
    lanes: int = LANES
    faults: Sequence[Fault] = field(default=())

    def job(
        self,
        values: Mapping[str, Any],
        settings: Settings,
        replicates: range,
        point: int = 0,
        keep_states: bool = True,
        keep_moments: bool = False,
    ) -> Job:
        """Start values and each lane's own parameters may be arrays over the replicates."""
        times, species = settings.times, len(self.species)
        columns, watched = species + len(self.outputs), {*(settings.watched or self.species)}
        lane: dict[int, Any] = {
            rows.ALERT: 1,
            rows.STEP: (2e-3 if self.follows_clock or self.watches else 1e-2)
            * (times[-1] - times[0]),
            rows.TOLERANCE: self._tolerance(settings),
            rows.USUAL_TOLERANCE: self._tolerance(settings),
            rows.HAZARD: math.nan,
            rows.STEPS_LEFT: settings.most_steps or math.inf,
            rows.FIRST_LOSS: math.inf,
            rows.BARRIER: -math.inf,
            rows.SWITCH: -math.inf,
            rows.EARLIER: times[0] - 1e-12 * abs(times[0]) - 1e-300,  # events at the start are due
            rows.TIME: times[0],
        }
        for index, name in enumerate(self.species):
            lane[SIZE + index] = lane[SIZE + species + index] = values[name]
        for row, name in enumerate(self.own_parameters, SIZE + 2 * species + columns):
            lane[row] = values[name]
        varying = {row: value for row, value in lane.items() if getattr(value, "ndim", 0)}
        start = np.zeros(self.kept_rows)
        start[list(lane)] = list((lane | dict.fromkeys(varying, 0.0)).values())
        initial = np.tile(start, (max(map(len, varying.values()), default=1), 1))
        for row, value in varying.items():
            initial[:, row] = value
        return Job(
            seed=settings.seed,
            point=point,
            first_replicate=replicates.start,
            stops=settings.watched is not None,
            halts=self.method != "deterministic",
            halted=np.zeros(1, bool),
            initial=initial,
            watched=np.array([name in watched for name in self.species]),
            times=np.asarray(times, float),
            states=np.empty((len(times), columns, len(replicates) * keep_states)),
            moments=np.zeros((2 * keep_moments, len(times), columns, 4)),
            endings=np.zeros((SIZE - FAULT + 3 * species, len(replicates))),
        )

    def _tolerance(self, settings: Settings) -> float:
        """Whether a path that grazes a threshold crosses it turns on its last digits."""
        return max(settings.tolerance / (1000 if self.watches else 1), 1e-13)

    def shared(self, values: Mapping[str, Any]) -> np.ndarray:
        """The last rows of a block: the shared parameters, and from a new row on the table."""
        parameters = [values[name] for name in self.shared_parameters]
        with np.errstate(all="ignore"):  # the run reports a rate that is undefined
            table = self.table(values)
        return np.concatenate([parameters, np.zeros(-len(parameters) % WIDTH), table])

    def block(
        self, values: Mapping[str, Any], settings: Settings, shared: np.ndarray | None = None
    ) -> np.ndarray:
        """Memory for one thread. A large model's `shared` rows are worth keeping for many."""
        shared = self.shared(values) if shared is None else shared
        block = allocate(self.shared_row + len(shared) // WIDTH + 1)
        block[self.shared_row :].ravel()[: len(shared)] = shared
        duration = settings.times[-1] - settings.times[0]
        block[rows.END], block[rows.DURATION] = settings.times[-1], duration
        block[rows.CEILING] = min(self.ceiling, settings.ceiling)
        block[rows.WANTED_TOLERANCE] = self._tolerance(settings)
        block[rows.SMALLEST_SIZE] = 1e-9 * settings.tolerance
        block[rows.NOISE_LEVEL] = settings.noise
        if self.method != "normal":
            block[rows.LONGEST_STEP] = duration / (500 if self.follows_clock or self.watches else 1)
        else:
            block[rows.LONGEST_STEP] = settings.dt
        return block

    def execute(self, job: Job, block: np.ndarray) -> Endings:
        """Runs the job, and runs again with the stiff solver what turns out to need it."""
        self.run(job, block, None)
        endings = Endings(job.endings, len(self.species))
        for replicate in np.flatnonzero(endings.row(FAULT) == rows.STIFF):
            alone = job._replace(
                initial=job.initial[[replicate % len(job.initial)]],
                states=job.states[:, :, :1].copy(),
                endings=job.endings[:, :1].copy(),
            )
            block[self.kept_rows : self.shared_row] = 0.0
            self.run(alone, block, True)
            job.states[:, :, replicate] = alone.states[:, :, 0]
            job.endings[:, replicate] = alone.endings[:, 0]
        return endings

    def simulate(
        self, values: Mapping[str, float], times: np.ndarray, replicates: int, **options: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """A plain run on one thread, for a generated module used on its own."""
        settings = Settings(times, **options)
        job = self.job(values, settings, range(replicates))
        endings = self.execute(job, self.block(values, settings))
        for replicate in np.flatnonzero(endings.row(FAULT)):
            fault, time = int(endings.row(FAULT)[replicate]), endings.row(rows.EARLIER)[replicate]
            cause = self.faults[fault - 1] if fault > 0 else "a runaway size or endless events"
            raise ArithmeticError(f"replicate {replicate} stopped at t = {time:g}: {cause}")
        return times, job.states.transpose(2, 0, 1)
