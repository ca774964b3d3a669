"""A census of a model's `observe` statements, with the model put on the census's clock."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from popdsl.core.diagnostics import refusal
from popdsl.core.shell import shell_word
from popdsl.inference.census.census import Census
from popdsl.inference.census.read import read_census
from popdsl.inference.checks import first_time, place_of
from popdsl.inference.input_clock import input_clock
from popdsl.inference.spacing import whole_steps
from popdsl.model.counters import tallies
from popdsl.model.distributed import Distributed
from popdsl.model.distributions import Distribution, word_for
from popdsl.model.model import Model

_LONG_INTERVAL = 1.5  # times the usual one; months differ by less


@dataclass(frozen=True, eq=False)
class Observed:
    """A *visit* is one time of one series, with all its counts, which may be none.

    Every series starts from the initial values at `model.first_time`.
    """

    model: Model
    census: Census
    times: np.ndarray  # [visit], on the model's clock; sorted by series and then by time
    series: np.ndarray  # [visit]: a position in `census.series_names`
    visits: np.ndarray  # [census row]: its visit

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Of the observations, by element, whether or not the census has them."""
        return self.model.shapes.elements(*(each.name for each in self.model.observations))

    @cached_property
    def stretches(self) -> list[range]:
        """The visits of each series."""
        firsts = np.flatnonzero(np.diff(self.series, prepend=-1)).tolist()
        return list(map(range, firsts, [*firsts[1:], len(self.times)]))

    @cached_property
    def counts(self) -> np.ndarray:
        """Those that are not missing, in the order of the visits.

        Each has its `visit`, its census `row`, its `observation` in `names`, and its `value`.
        """
        table = np.column_stack([*self.census.counts.values()])
        places = {name: place for place, name in enumerate(self.names)}
        rows, columns = np.nonzero(~np.isnan(table))
        which = np.array([places[name] for name in self.census.counts])[columns]
        fields = [self.visits[rows], rows, which, table[rows, columns]]
        kinds = [("visit", int), ("row", int), ("observation", int), ("value", float)]
        return np.rec.fromarrays(fields, kinds).view(np.ndarray)

    def statement(self, name: str) -> Distributed:
        """Of an observation or one of its elements."""
        return self._statements.get(name) or self._statements[name.partition("[")[0]]

    @cached_property
    def _statements(self) -> dict[str, Distributed]:
        return {each.name: each for each in self.model.observations}

    def distribution(self, name: str) -> str:
        return self.statement(name).distribution

    def law(self, name: str) -> Distribution:
        return self.statement(name).law

    @property
    def offset(self) -> float:
        """How far the census's clock is ahead of the model's."""
        return self.census.begin - self.model.first_time

    def census_times(self, times: np.ndarray) -> np.ndarray:
        """The model's times in the census's own units. Dates stay days or steps from zero."""
        clock, shifted = self.census.clock, times + self.offset
        if clock.dated or not clock.step:
            return shifted
        return np.round(clock.zero + shifted * clock.step.length, 10)

    def time_text(self, time: float) -> str:
        """One of the model's times, as the census would give it."""
        return self.census.clock.describe(time + self.offset)

    def when(self, visit: int) -> str:
        """Such as `week = 12`, or `year = 1987 in series north`."""
        series = self.census.series_names[self.series[visit]]
        time = f"{self.census.time_column} = {self.time_text(self.times[visit])}"
        return f"{time} in series {series}" if series else time

    def place(self, count: int) -> str:
        """The file, line and column of one of the `counts`."""
        entry = self.counts[count]
        return place_of(self.census, self.names[entry["observation"]], entry["row"])

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        return (*self.census.warnings, *_long_intervals(self))


def read_observed(model: Model, data: Any, **options: Any) -> Observed:
    """`options` are those of `read_census`, with `begin` and `step`."""
    if not model.observations:
        example = f"observe count = poisson({model.states[0]})"
        hint = f"say how the census was made, with a line such as `{example}`"
        raise refusal("E800", f"{model.file} has no `observe` statement", hint)
    census = read_census(data, model, observed=True, **options)
    model = model.with_begin(first_time(model, census)).with_clock(input_clock(model, census))
    times = whole_steps(census) if model.discrete else census.times
    if times[np.diff(census.series, prepend=-1) != 0].max() > times.min():
        begin = census.clock.describe(census.begin)
        note = f"every series starts from the initial values at {begin}, though some begin later"
        census = replace(census, notes=(*census.notes, note))
    is_new = np.append(True, (np.diff(times) != 0) | (np.diff(census.series) != 0))
    observed = Observed(model, census, times[is_new], census.series[is_new], is_new.cumsum() - 1)
    _require_whole_counts(observed)
    _require_first_interval(observed)
    return observed


def _require_whole_counts(observed: Observed) -> None:
    values = observed.counts["value"]
    is_count = np.array([observed.law(name).counts for name in observed.names])
    is_wrong = is_count[observed.counts["observation"]] & ((values < 0) | (values % 1 != 0))
    for count in np.flatnonzero(is_wrong)[:1]:
        word = word_for(
            observed.distribution(observed.names[observed.counts[count]["observation"]])
        )
        message = (
            f"{observed.place(count)}: `{word}` gives whole numbers from 0 up, "
            f"not {values[count]:.15g}"
        )
        hint = "correct it, write NA if it was not counted, or observe it with `normal` or `gamma`"
        raise refusal("E732", message, hint)


def _counts_of_events(observed: Observed) -> np.ndarray:
    """The positions of the counts that depend on a named flow."""
    is_tally = np.isin(observed.names, tallies(observed.model))
    return np.flatnonzero(is_tally[observed.counts["observation"]])


def _require_first_interval(observed: Observed) -> None:
    """Events need time to happen in. Only what `simulate` writes at t = 0 is let pass."""
    begin, times = observed.model.first_time, observed.times
    for count in () if observed.census.clock.stated else _counts_of_events(observed):
        entry = observed.counts[count]
        if times[entry["visit"]] > begin:
            continue
        name = observed.names[entry["observation"]]
        if observed.time_text(begin) != "0" or (entry["value"] and observed.law(name).counts):
            earlier = 2 * begin - times[times > begin].min(initial=np.inf)
            earlier = earlier if np.isfinite(earlier) else begin - 1
            message = (
                f"{observed.place(count)}: `{name}` counts events since the row before, "
                "but this row is at the time of the initial values"
            )
            option = shell_word(observed.time_text(earlier))
            hint = f"say when its interval began, as with `--begin {option}`"
            raise refusal("E801", message, hint)


def _long_intervals(observed: Observed) -> Iterator[str]:
    """A row that was left out, and not left empty, adds its events to the next count."""
    counted = np.unique(observed.counts["visit"][_counts_of_events(observed)])
    lengths = np.diff(observed.times, prepend=0.0)
    for stretch in observed.stretches:
        lengths[stretch[0]] = observed.times[stretch[0]] - observed.model.first_time
    if len(counted) < 3 or not (lengths > 0).any():
        return
    usual = np.median(lengths[lengths > 0])
    if (long := counted[lengths[counted] > _LONG_INTERVAL * usual]).size:
        others = f", and {len(long) - 1} more are longer too" * (len(long) > 1)
        yield (
            f"The interval that ends at {observed.when(long[0])} is longer than the rest, by a "
            f"factor of {lengths[long[0]] / usual:.3g}{others}. Its count is taken to hold all the "
            "events since the row before. If a count is missing, add its row with an empty cell."
        )
