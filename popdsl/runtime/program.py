"""A generated module, seen from Python: its entry point, and how to fill its block."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from popdsl.runtime import directory, rows
from popdsl.runtime.rows import SIZE
from popdsl.runtime.simd.block import WIDTH, allocate, head_of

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
    if max(abs(begin), abs(until)) < 1e12 and begin % 1 == until % 1 == every % 1 == 0:
        return np.append(np.arange(begin, until, every, dtype=float), until)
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
    watched: tuple[str, ...] | None = None  # stop when one is lost, or the module's condition holds
    together: bool = False  # stop only when the watched species are all zero
    dt: float = DEFAULT_DT
    tolerance: float = DEFAULT_TOLERANCE
    ceiling: float = math.inf
    noise: float = 1.0  # 0 gives the diffusion's steps without their noise
    most_steps: float = 0  # of the ODE solver, for each replicate; 0 sets no limit
    stiff: bool = True  # a replicate that turns out stiff is run again with the stiff solver
    halts: bool = True  # under a random method, the first fault ends the whole run


def _by_species(changes: Any, species: int) -> dict[int, np.ndarray]:
    changed = np.asarray(changes, np.int64).reshape(-1, 3)[:, 1]
    firsts = np.append(0, np.bincount(changed, minlength=species).cumsum())
    return {
        directory.BY_SPECIES[1]: np.argsort(changed, kind="stable"),
        directory.FIRST_BY_SPECIES[1]: firsts,
    }


class Filling(NamedTuple):
    """What a block holds beside its replicates. A large model's is worth keeping for many runs."""

    head: np.ndarray  # the cells before the first row
    shared_row: int
    tail: np.ndarray  # the cells from that row on
    width: int

    @classmethod
    def of(
        cls,
        shared: np.ndarray,
        places: Mapping[str, Any],
        own: Sequence[Any] = (),
        width: int = WIDTH,
    ) -> "Filling":
        """`places` has SHARED, and what directory.py names. `own` has numbers and tables too."""
        names = (*directory.NUMBERS, *directory.TABLES)
        cells = {getattr(directory, name)[1]: places[name] for name in names if name in places}
        if "CHANGES" in places and "RATE" in places:
            cells |= _by_species(places["CHANGES"], places["SPECIES"])
        cells |= {-directory.OWN_CELLS - which: each for which, each in enumerate(own)}
        head, parts = np.zeros(directory.OWN_CELLS + len(own)), [shared]
        for cell, content in cells.items():
            if isinstance(content, list | np.ndarray):  # a table lies behind its length
                head[cell] = places["SHARED"] * width + sum(map(len, parts))
                parts.append(np.append(len(content), content).astype(np.int64).view(float))
            else:
                head[cell] = content
        return cls(head, places["SHARED"], np.concatenate(parts), width)

    @property
    def lanes(self) -> int:
        return int(self.head[directory.LANES[1]])


@dataclass(frozen=True, eq=False)
class Program:
    """The compiled entry point of a generated module, and the layout of its block.

    Its names are those of declarations. `labels` has the names of each array's elements.
    """

    run: Callable[..., None]
    method: str
    discrete: bool
    species: Sequence[str]
    outputs: Sequence[str]
    own_parameters: Sequence[str]  # each lane has its own value, in a row after the outputs
    shared_parameters: Sequence[str]  # one value for all lanes, in the last rows
    ceiling: float
    conditions: int = 0  # that `when`s watch
    follows_clock: bool = False  # a rate depends on t, so no step may stride far
    variables: Sequence[str] = ()  # the last of the `species`
    lags: Sequence[str] = ()  # hidden states that carry delays
    keeps_past: bool = False  # for delays in continuous time
    lag_parameters: Sequence[str] = ()  # on which their lengths depend
    counters: Sequence[str] = ()  # of named flows; the first own parameters are their marks
    directory: Mapping[str, Any] = field(default_factory=dict)  # as `Filling.of` takes it
    table: Callable[[Mapping[str, Any]], np.ndarray] = lambda values: np.zeros(0)
    faults: Sequence[Fault] = ()
    inputs: Sequence[np.ndarray] = ()  # tables for inputs.py
    labels: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def elements(self, *names: str) -> list[str]:
        return [each for name in names for each in self.labels.get(name, (name,))]

    @cached_property
    def states(self) -> list[str]:
        return self.elements(*self.species, *self.lags, *self.counters)

    @cached_property
    def hidden(self) -> int:
        return len(self.elements(*self.lags, *self.counters))

    @cached_property
    def populations(self) -> int:
        return len(self.states) - self.hidden - len(self.elements(*self.variables))

    @cached_property
    def counted(self) -> int:
        return len(self.elements(*self.counters))

    @cached_property
    def columns(self) -> list[str]:
        return self.elements(*self.species, *self.outputs)

    @cached_property
    def kept_rows(self) -> int:
        others = len(self.elements(*self.outputs, *self.own_parameters))
        return SIZE + 3 * len(self.states) + others + self.conditions

    @cached_property
    def named_rows(self) -> dict[str, int]:
        """Of each value that a lane has to itself."""
        others = self.elements(*self.outputs, *self.own_parameters)
        return {
            **{name: row for row, name in enumerate(others, SIZE + 3 * len(self.states))},
            **{name: row for row, name in enumerate(self.states, SIZE)},
        }

    def initial_rows(self, values: Mapping[str, Any], settings: Settings) -> np.ndarray:
        """[replicate, kept row], or one such line for all if no value varies."""
        times = settings.times
        lane = {
            rows.ALERT: 1,
            rows.STEP: (2e-3 if self._is_wary else 1e-2) * (times[-1] - times[0]),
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
        arrays = []
        for name, row, length in self._given_rows:
            if getattr(value := values[name], "ndim", 0):
                arrays.append((row, value.reshape(length, -1).T))
            else:
                lane[row] = value
        initial = np.zeros((max((len(part) for _, part in arrays), default=1), self.kept_rows))
        initial[:, list(lane)] = list(lane.values())
        for row, part in arrays:
            initial[:, row : row + part.shape[1]] = part
        before = SIZE + len(self.states)
        if self.method == "leap":  # far from zero, a counter does not shorten the leaps
            marks = SIZE + 3 * len(self.states) + len(self.elements(*self.outputs))
            initial[:, before - self.counted : before] = 1e6
            initial[:, marks : marks + self.counted] = 1e6
        initial[:, before : before + len(self.states)] = initial[:, SIZE:before]
        return initial

    @cached_property
    def _given_rows(self) -> list[tuple[str, int, int]]:
        """Each value that a lane begins with: its name, its first row and its length."""
        names = (*self.species, *self.lags, *self.own_parameters[len(self.counters) :])
        elements = ((name, self.elements(name)) for name in names)
        return [(name, self.named_rows[each[0]], len(each)) for name, each in elements if each]

    @property
    def _is_wary(self) -> bool:
        """Whether a long step could stride over a pulse in a rate or a condition."""
        return self.follows_clock or self.conditions > 0

    def _tolerance(self, settings: Settings) -> float:
        """Whether a path that grazes a threshold crosses it turns on its last digits."""
        return max(settings.tolerance / (1000 if self.conditions else 1), 1e-13)

    def fill(self, values: Mapping[str, Any], replicates: int = 1) -> Filling:
        """The shared parameters, and from a new row on the table of coefficients."""
        parameters = [values[name] for name in self.shared_parameters]
        with np.errstate(all="ignore"):  # the run reports a rate that is undefined
            table = self.table(values)
        shared = np.concatenate([parameters, np.zeros(-len(parameters) % WIDTH), table])
        return Filling.of(shared, self._places, self.inputs)

    @cached_property
    def _places(self) -> dict[str, Any]:
        return {n: np.array(x) if isinstance(x, list) else x for n, x in self.directory.items()}

    def block(self, filling: Filling, settings: Settings, spare: int = 0) -> np.ndarray:
        """Memory for one thread, which ends with so many spare cells."""
        head, first, tail, width = filling
        block = allocate(first + (len(tail) + spare) // width + 1, width, len(head))
        block[first:].ravel()[: len(tail)] = tail
        duration = settings.times[-1] - settings.times[0]
        longest = duration / (500 if self._is_wary else 1)
        cells = head_of(block)
        cells[-len(head) :] = head
        for (_, cell), value in {
            directory.POPULATIONS: self.populations,
            rows.DURATION: duration,
            rows.CEILING: min(self.ceiling, settings.ceiling),
            rows.WANTED_TOLERANCE: self._tolerance(settings),
            rows.SMALLEST_SIZE: 1e-9 * settings.tolerance,
            rows.NOISE_LEVEL: settings.noise,
            rows.LONGEST_STEP: settings.dt if self.method == "normal" else longest,
        }.items():
            cells[cell] = value
        return block

    def located(self, fault: float, values: Mapping[str, Any]) -> tuple[Fault, dict[str, str]]:
        """What a positive fault means, and the members that its loop variables had."""
        return self.faults[int(fault) - 1], {}
