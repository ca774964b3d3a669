"""A generated module, seen from Python: its entry point, and how to fill its block."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from popdsl.runtime import directory, rows
from popdsl.runtime.rows import SIZE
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
    stiff: bool = True  # a replicate that turns out stiff is run again with the stiff solver
    halts: bool = True  # under a random method, the first fault ends the whole run


@dataclass(frozen=True)
class Program:
    """The compiled entry point of a generated module, and the layout of its block."""

    run: Callable[..., None]
    method: str
    discrete: bool
    species: Sequence[str]
    outputs: Sequence[str]
    own_parameters: Sequence[str]  # each lane has its own value, in a row after the outputs
    shared_parameters: Sequence[str]  # one value for all lanes, in the last rows
    kept_rows: int
    shared_row: int
    directory: Mapping[str, Any]  # the counts, rows and tables that directory.py names
    ceiling: float
    follows_clock: bool = False  # a rate depends on t, so no step may stride far
    watches: bool = False  # there is a `when`
    table: Callable[[Mapping[str, Any]], np.ndarray] = lambda values: np.zeros(0)
    lanes: int = LANES
    faults: Sequence[Fault] = field(default=())

    @cached_property
    def named_rows(self) -> dict[str, int]:
        """Of each value that a lane has to itself."""
        others = [*self.outputs, *self.own_parameters]
        return {
            **{name: row for row, name in enumerate(others, SIZE + 3 * len(self.species))},
            **{name: row for row, name in enumerate(self.species, SIZE)},
        }

    def initial_rows(self, values: Mapping[str, Any], settings: Settings) -> np.ndarray:
        """[replicate, kept row], or one such line for all if no value is an array."""
        times, species = settings.times, len(self.species)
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
        for row, name in enumerate(self.own_parameters, SIZE + 3 * species + len(self.outputs)):
            lane[row] = values[name]
        varying = {row: value for row, value in lane.items() if getattr(value, "ndim", 0)}
        start = np.zeros(self.kept_rows)
        start[list(lane)] = list((lane | dict.fromkeys(varying, 0.0)).values())
        initial = np.tile(start, (max(map(len, varying.values()), default=1), 1))
        for row, value in varying.items():
            initial[:, row] = value
        return initial

    def _tolerance(self, settings: Settings) -> float:
        """Whether a path that grazes a threshold crosses it turns on its last digits."""
        return max(settings.tolerance / (1000 if self.watches else 1), 1e-13)

    def shared(self, values: Mapping[str, Any]) -> np.ndarray:
        """The last rows of a block: the shared parameters, and from a new row on the table."""
        parameters = [values[name] for name in self.shared_parameters]
        with np.errstate(all="ignore"):  # the run reports a rate that is undefined
            table = self.table(values)
        return np.concatenate([parameters, np.zeros(-len(parameters) % WIDTH), table])

    @cached_property
    def _tables(self) -> tuple[np.ndarray, dict[str, int]]:
        """One after another, each behind its length; and where each starts."""
        given = {name: self.directory[name] for name in directory.TABLES if name in self.directory}
        parts = [np.append(len(table), table).astype(np.int64) for table in given.values()]
        starts = accumulate(map(len, parts), initial=0)
        packed = np.concatenate([np.zeros(0, np.int64), *parts]).view(float)
        return packed, dict(zip(given, starts, strict=False))

    def block(
        self, values: Mapping[str, Any], settings: Settings, shared: np.ndarray | None = None
    ) -> np.ndarray:
        """Memory for one thread. A large model's `shared` rows are worth keeping for many."""
        shared = self.shared(values) if shared is None else shared
        start, (tables, offsets) = self.shared_row * WIDTH + len(shared), self._tables
        block = allocate((start + len(tables)) // WIDTH + 1)
        block.ravel()[start - len(shared) : start] = shared
        block.ravel()[start : start + len(tables)] = tables
        for name, offset in offsets.items():
            block[getattr(directory, name)] = start + offset
        for name in directory.NUMBERS:
            block[getattr(directory, name)] = self.directory.get(name, 0)
        duration = settings.times[-1] - settings.times[0]
        block[rows.DURATION] = duration
        block[rows.CEILING] = min(self.ceiling, settings.ceiling)
        block[rows.WANTED_TOLERANCE] = self._tolerance(settings)
        block[rows.SMALLEST_SIZE] = 1e-9 * settings.tolerance
        block[rows.NOISE_LEVEL] = settings.noise
        if self.method != "normal":
            block[rows.LONGEST_STEP] = duration / (500 if self.follows_clock or self.watches else 1)
        else:
            block[rows.LONGEST_STEP] = settings.dt
        return block
