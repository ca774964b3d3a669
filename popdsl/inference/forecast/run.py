"""`forecast`: filter the census, and simulate on from its end."""

import inspect
import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from popdsl.analysis.simulate import run_plan
from popdsl.core.diagnostics import Diagnostic
from popdsl.inference.filters.checkpoints import seed_and_journal
from popdsl.inference.filters.interface import Filter
from popdsl.inference.filters.observed import read_observed
from popdsl.inference.filters.results import Filtered
from popdsl.inference.filters.run import PARTICLES, filtered, make_filter, particles_of
from popdsl.inference.forecast.horizon import (
    counting_interval,
    end_time,
    last_time,
    other_intervals,
    time_unit,
)
from popdsl.inference.forecast.results import as_forecasts
from popdsl.inference.forecast.states import Filtering, Row, as_particles, merged
from popdsl.model.model import Model
from popdsl.simulation.execution.fingerprints import digest
from popdsl.simulation.execution.tasks import workers
from popdsl.simulation.memory_guard import require_memory
from popdsl.simulation.plan import Plan, make_plan
from popdsl.simulation.sample import taken
from popdsl.simulation.start import Start

REPLICATES = 1000
_PARTICLES_PER_ROW, _MOST_PARTICLES = 1000, 10**6  # by default
_ROWS_PER_TASK = 25
_OFTEN_NEGATIVE = 0.01
# The others are for reading the census, as `begin` is.
_RUN_OPTIONS = inspect.signature(make_plan).parameters.keys() - {"begin", "since", "checks_inputs"}


def forecast(
    model: Model,
    data: Any,
    *,
    filter: str = "particle",
    particles: int | None = None,
    until: Any = None,
    keep_states: bool | None = None,
    threads: int | None = None,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    **options: Any,
) -> Any:
    """Simulates on from the hidden states at the census's last time.

    `data` is a path or a table. The other keywords are those of `simulate`, and those with which
    `filter` reads a census. Returns a Forecast, or with `sweep` a sequence of them.
    """
    question = Question.of(model, data, filter, particles, until, options)
    plan, pasts = question.filter_census(threads, scheduler, checkpoint)
    runs = run_plan(plan, keep_states, threads, scheduler, run_folder(checkpoint), {})
    forecasts = as_forecasts(runs, pasts)
    return forecasts if plan.grid.axes else forecasts[0]


def run_folder(checkpoint: str | os.PathLike[str] | None) -> Path | None:
    """The filters have the checkpoint's own folder."""
    return None if checkpoint is None else Path(checkpoint) / "run"


@dataclass(frozen=True)
class Question:
    """A forecast that has been checked, and whose plan lacks only its start."""

    plan: Plan
    chosen: Filter
    kind: str
    seed: int | None  # as it was given

    @classmethod
    def of(
        cls, model: Model, data: Any, kind: str, particles: int | None, until: Any, options: dict
    ) -> "Question":
        running = {name: x for name, x in options.items() if name in _RUN_OPTIONS}
        observed = read_observed(model, data, **{n: options[n] for n in options - running.keys()})
        span = {"since": last_time(observed), "until": end_time(observed, until)}
        if running.get("every") is None:
            running["every"] = counting_interval(observed)
        plan = make_plan(observed.model, **running, **span)  # type: ignore[arg-type]
        if running.get("replicates") is None and not (plan.sample and plan.sample.rows):
            plan = replace(plan, replicates=REPLICATES)
        if particles is None:
            least = _PARTICLES_PER_ROW if _rows(plan) >= 10 else PARTICLES
            particles = min(max(least, plan.replicates // _rows(plan)), _MOST_PARTICLES)
        free = [*plan.grid.axes, *(plan.sample.names if plan.sample else ())]
        chosen = make_filter(observed, kind, plan.method, plan.settings.dt or None, free, particles)
        remarks = (*plan.warnings, *other_intervals(observed, plan.every), *_unweighed(plan))
        return cls(replace(plan, warnings=remarks), chosen, kind, running.get("seed"))

    def filter_census(
        self,
        threads: int | None,
        scheduler: Any,
        checkpoint: str | os.PathLike[str] | None,
        progress: Callable[[float], None] = lambda share: None,
    ) -> tuple[Plan, list[Filtered]]:
        """The plan with its start, and what was filtered at each point of the sweep."""
        plan, chosen, observed = self.plan, self.chosen, self.chosen.observed
        rows, model = _rows(plan), plan.model
        draws = min(math.ceil(plan.replicates / rows), particles_of(chosen) or plan.replicates)
        size = 32.0 * rows * draws * plan.grid.size * len(model.states)
        require_memory(size, f"the states of {plan.members:,} replicates", "run fewer replicates")
        seed, journal = seed_and_journal(self.seed, checkpoint, "forecast", observed, self._asked())
        plan = replace(plan, settings=replace(plan.settings, seed=seed))
        items = [batch for point in range(plan.grid.size) for batch in _batches(plan, point)]
        with workers(threads, scheduler, journal) as team:
            done = team.map("filter", Filtering(chosen, model, seed, draws), items, progress)
            each = len(items) // plan.grid.size
            records = [merged(islice(done, each)) for _ in range(plan.grid.size)]
            done.close()
        pasts = [
            filtered(chosen, self.kind, seed, plan.grid.point(point), iter([record]))
            for point, record in enumerate(records)
        ]
        start = Start(
            states=tuple(as_particles(each, model, plan.settings.times[0]) for each in records),
            count=rows * draws,
            arrived=tuple(map(_arrived, pasts)),
            times=observed.census_times(plan.settings.times),
            unit=time_unit(observed),
        )
        below_zero = max(record["below_zero"] for record in records)
        remarks = (*plan.warnings, *_doubts(pasts, below_zero))
        return replace(plan, start=start, warnings=remarks), pasts

    def _asked(self) -> dict[str, Any]:
        """What shapes the filtered states, for a checkpoint."""
        options, sample = self.plan.options(), self.plan.sample
        asked = {name: options[name] for name in ("method", "dt", "replicates", "sweep")}
        asked |= {"filter": self.kind, "particles": particles_of(self.chosen)}
        return asked | {"sample": sample and digest(repr(sample.option).encode())}


def _rows(plan: Plan) -> int:
    """How many sets of values must be filtered at each point."""
    return min(plan.sample.rows or plan.replicates, plan.replicates) if plan.sample else 1


def _batches(plan: Plan, point: int) -> Iterator[list[Row]]:
    for first in range(0, _rows(plan), _ROWS_PER_TASK):
        rows = range(first, min(first + _ROWS_PER_TASK, _rows(plan)))
        drawn: list[Any] = [plan.drawn and taken(plan.drawn, point, row) for row in rows]
        yield [
            (row, plan.grid.point(point) | values) for row, values in zip(rows, drawn, strict=True)
        ]


def _arrived(past: Filtered) -> tuple[str, ...]:
    starts, was_present = past.model.starts, np.nanmax(past.mean, axis=0) > 0
    return tuple(name for i, name in enumerate(past.species) if was_present[i] and not starts[name])


def _unweighed(plan: Plan) -> Iterator[Diagnostic]:
    if plan.sample and not plan.sample.rows:
        message = "the census corrects the states but not the values drawn from the priors"
        hint = "to learn those too, give --sample what `popdsl fit --posterior N --out FILE` saves"
        yield Diagnostic("W813", message, hint)


def _doubts(pasts: list[Filtered], below_zero: float) -> Iterator[Diagnostic]:
    for text in dict.fromkeys(text for past in pasts for text in past.warnings):
        yield Diagnostic("W810", text, "`popdsl filter` shows how the census was followed")
    if below_zero > _OFTEN_NEGATIVE:
        message = (
            f"{below_zero:.0%} of the Kalman filter's states had a size below zero, which was "
            "taken as zero; a normal distribution is a poor guide so near to extinction"
        )
        yield Diagnostic("W811", message, "use --filter particle")
