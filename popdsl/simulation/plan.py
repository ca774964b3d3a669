"""The options of a run, checked and with their defaults filled in."""

import secrets
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np

from popdsl.codegen.generate import as_compiled, compiled, program_source
from popdsl.core.diagnostics import Diagnostic, refusal
from popdsl.core.options import count
from popdsl.core.sweeps import Grid, Table
from popdsl.language.watch import read_watch
from popdsl.model.inputs import require_span
from popdsl.model.methods import (
    choose_method,
    default_every,
    default_until,
    uncountable,
    whole_starts,
)
from popdsl.model.model import Model
from popdsl.model.noiseless import averaging_warnings
from popdsl.model.populations import Populations, populations
from popdsl.model.watch import Watch
from popdsl.runtime.program import DEFAULT_TOLERANCE, Filling, Program, Settings, output_times
from popdsl.simulation.event_times import MOST_STEPS, check_event_times, missed_events
from popdsl.simulation.narrow_conditions import watched_equalities
from popdsl.simulation.sample import (
    Sample,
    checked_values,
    crossed,
    make_sample,
    rounded_starts,
    rounding_warnings,
    taken,
)
from popdsl.simulation.span import checked_end, checked_length, on_clock, require_room_for_outputs
from popdsl.simulation.start import Start
from popdsl.simulation.step_size import default_dt


@dataclass(frozen=True)
class Plan:
    model: Model
    method: str
    replicates: int
    every: float
    settings: Settings
    grid: Grid
    burn_in: float | None = None
    warnings: tuple[Diagnostic, ...] = ()
    condition: str = ""  # that stops a replicate, as it was given
    sample: Sample | None = None
    start: Start | None = None  # in place of the initial values

    def __getstate__(self) -> dict[str, Any]:
        """Compiled code cannot be pickled, and is made again with the rest that is derived."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @cached_property
    def watch(self) -> Watch | None:
        if self.condition:
            return read_watch(self.model, self.condition)
        return None if self.settings.watched is None else Watch(species=self.settings.watched)

    @cached_property
    def compiled_model(self) -> Model:
        """With the watched condition, if that needs code."""
        watch = self.watch
        model = watch.stopping(self.model) if watch and watch.is_compiled else self.model
        return model.with_detached([*self.grid.axes, *(self.sample.names if self.sample else ())])

    def typical_model(self, point: int) -> Model:
        """At this point of the sweep; with a sample, at a middling row."""
        return self.model.with_values(self.grid.point(point) | self._typical)

    @cached_property
    def _typical(self) -> dict[str, float]:
        return self.sample.typical(self.model, self.grid) if self.sample else {}

    @cached_property
    def drawn(self) -> Table:
        """The sample's values, by row."""
        sample, seed = self.sample, self.settings.seed
        return sample.drawn(self.model, self.grid, self.replicates, seed) if sample else {}

    @cached_property
    def cases(self) -> Grid:
        """The sweep; with a sample, enough of its rows to size the run and to check it."""
        if not self.sample:
            return self.grid
        if not (self.model.discrete and self.model.has_delays):
            return self.sample.probe(self.model, self.grid)
        rows = np.arange(max(self.independent, 2))  # the states must hold the longest lag of all
        return crossed(self.drawn, rows, self.grid, np.arange(self.grid.size))

    @cached_property
    def sampled_parameters(self) -> frozenset[str]:
        """Those that differ between the replicates at one point."""
        values = self.values_of(0, np.arange(2)) if self.sample else {}
        names = (constant.name for constant in self.model.constants if values)
        return frozenset(name for name in names if self.model.varies(name, values[name]))

    def populations(self, point: int) -> Populations:
        known = vars(self).setdefault("_populations", {})
        if point not in known:
            model = self.model.with_values(self.grid.point(point))
            known[point] = populations(
                model, float(self.settings.times[-1]), self.sample.names if self.sample else ()
            )
        return known[point]

    @cached_property
    def source(self) -> str:
        return program_source(self.compiled_model, self.method, self.sampled_parameters)

    @cached_property
    def program(self) -> Program:
        fixed, varying = self.fixed_and_varying
        return compiled(
            self.compiled_model, self.method, self.sampled_parameters, self.source, fixed | varying
        )

    @cached_property
    def fixed_and_varying(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """The values that all the `cases` share, and the others."""
        values, varies = self.values(), self.compiled_model.varies
        varying = {name: value for name, value in values.items() if varies(name, value)}
        return {name: value for name, value in values.items() if name not in varying}, varying

    @cached_property
    def filling(self) -> Filling | None:
        """What every block of the run holds; None if the sweep changes it."""
        fixed, varying = self.fixed_and_varying
        changes = varying.keys() & self.program.shared_parameters
        return None if changes else self.program.fill(fixed, self.members)

    @property
    def times(self) -> np.ndarray:
        """Of the outputs, as results give them."""
        return self.start.times if self.start else self.settings.times

    @property
    def columns(self) -> tuple[str, ...]:
        return self.model.states + self.model.outputs

    @property
    def is_random(self) -> bool:
        """Whether each replicate is run by itself: its path or its observations are its own."""
        return self.paths_differ or bool(self.model.observations)

    @property
    def paths_differ(self) -> bool:
        return self.method != "deterministic" or self.sample is not None

    @property
    def uses_seed(self) -> bool:
        return _uses_seed(self.model, self.method, self.sample)

    @property
    def independent(self) -> int:
        """How many replicates have values of their own, where a sample's rows are used again."""
        rows = (self.sample and self.sample.rows) or 0
        return min(rows, self.replicates) if rows > 1 else self.replicates  # one row is a setting

    @property
    def is_diffusion(self) -> bool:
        return self.method == "normal" and not self.model.discrete

    @property
    def members(self) -> int:
        """How many paths must be computed."""
        return self.grid.size * (self.replicates if self.is_random else 1)

    @property
    def path_bytes(self) -> int:
        return 8 * self.grid.size * self.replicates * len(self.settings.times) * len(self.columns)

    @property
    def stationary_outputs(self) -> slice:
        """The evenly spaced outputs from the burn-in on."""
        times = self.settings.times
        is_even = times[-1] - times[-2] > self.every * (1 - 1e-9)
        return slice(int(np.searchsorted(times, self.burn_in or 0)), len(times) - (not is_even))

    def values(self) -> dict[str, Any]:
        """The parameter and start values, fit for this method. Those that vary are arrays."""
        return self._fit_to_run(dict(self._case_values))

    @cached_property
    def _case_values(self) -> dict[str, Any]:
        return checked_values(self.model, self.cases.columns, self.sample)

    def values_of(self, point: int, replicates: Any) -> dict[str, Any]:
        """The same for one replicate of a sampled run, or for an array of them."""
        varied = self.grid.point(point) | taken(self.drawn, point, replicates)
        values = self._fit_to_run(checked_values(self.model, varied, self.sample))
        require_span(self.model, values, *self.settings.times[[0, -1]])
        return values

    def _fit_to_run(self, values: dict[str, Any]) -> dict[str, Any]:
        values |= rounded_starts(self.model, self.method, values, self.sample)
        check_event_times(self.model, values, float(self.settings.times[-1]))
        values |= self.watch.values if self.watch and self.watch.is_compiled else {}
        return values | whole_starts(self.model, self.method, values)

    def options(self) -> dict[str, Any]:
        """The keywords with which `simulate` repeats this run."""
        settings, begin = self.settings, self.model.begin_date or self.model.begin
        return {
            "method": self.method,
            **({} if begin is None else {"begin": begin}),
            "until": float(settings.times[-1]),
            "every": self.every,
            "dt": settings.dt or None,
            "rtol": settings.tolerance,
            "replicates": self.replicates,
            "seed": settings.seed,
            "burn_in": self.burn_in,
            "stop_on_extinction": self.watch and self.watch.option,
            "sweep": self.grid.option or None,
            **({"sample": self.sample.option} if self.sample else {}),
        }


def make_plan(
    model: Model,
    method: str | None = None,
    *,
    begin: Any = None,
    until: float | str | date | None = None,
    every: float | None = None,
    dt: float | None = None,
    rtol: float | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    stop_on_extinction: str | Iterable[str] | None = None,
    burn_in: float | None = None,
    sweep: Mapping[str, Iterable[float]] | None = None,
    sample: Any = None,
    checks_inputs: bool = True,
    since: float | None = None,
) -> Plan:
    """A caller that will run to other times checks for itself that the inputs cover them.

    One that runs only `since` a later time gives the plan its `start`.
    """
    model = model.with_begin(begin)
    first = model.first_time if since is None else since
    grid = Grid.of(model, sweep)
    warnings = [] if method or model.method else list(_fallback(model))
    method = choose_method(model, method)
    sample, remarks = (None, []) if sample is None else make_sample(model, grid, sample)
    cases = sample.probe(model, grid) if sample else grid
    model = as_compiled(model, method, cases.axes)
    values = checked_values(model, cases.columns, sample)
    warnings += [*remarks, *rounding_warnings(model, method, values, sample)]
    warnings += averaging_warnings(model) if method == "deterministic" else ()
    until = checked_end(model, default_until(model) if until is None else on_clock(model, until))
    every = default_every(replace(model, begin=first), until) if every is None else every
    every = checked_length("every", every, model.discrete)
    if model.inputs and checks_inputs:
        require_span(model, values, model.first_time, until)
    duration = until - first
    require_room_for_outputs(model, duration / every, grid.size)

    if dt is not None and (method != "normal" or model.discrete):
        hint = "leave it out; --every sets the interval between outputs"
        raise refusal("E322", "--dt is the step of `normal` in continuous time only", hint)
    if method == "normal" and not model.discrete:
        check_event_times(model, values, until)
        dt = default_dt(model, cases, until) if dt is None else checked_length("dt", dt, False)
        if duration / dt > MOST_STEPS:
            message = f"a step of {dt:g} would need {duration / dt:.3g} steps"
            raise refusal("E320", message, "raise --dt or lower --until")
    if rtol is not None and not 1e-13 <= rtol <= 1e-3:
        raise refusal("E320", f"--rtol is {rtol}", "give a number from 1e-13 to 1e-3")

    if seed is None:
        seed = secrets.randbits(32) if _uses_seed(model, method, sample) else 0
    watch = None if stop_on_extinction is None else read_watch(model, stop_on_extinction)
    warnings += watched_equalities(model, method, watch)
    condition = watch.text if watch else ""
    settings = Settings(
        times=output_times(first, until, every),
        seed=count("seed", seed, least=0),
        watched=watch.species if watch else None,
        together=bool(watch and watch.species and condition),
        dt=dt or 0.0,
        tolerance=rtol or DEFAULT_TOLERANCE,
    )
    if model.first_time:
        warnings += missed_events(model, values)
    if replicates is None:
        replicates = (sample and sample.rows) or 1
    replicates = count("replicates", replicates)
    plan = Plan(
        model,
        method,
        replicates,
        every,
        settings,
        grid,
        burn_in,
        tuple(warnings),
        condition,
        sample,
    )
    if not sample:  # a large model's take a while to work out
        vars(plan)["_case_values"] = values
    if burn_in is not None and not (
        burn_in >= first and settings.times[plan.stationary_outputs].size
    ):
        message = f"--burn-in is {burn_in:g}, and the run ends at {until:g}"
        hint = f"give a time from {first:.15g} to the end, or raise --until"
        raise refusal("E320", message, hint)
    return plan


def _uses_seed(model: Model, method: str, sample: Sample | None) -> bool:
    return method != "deterministic" or bool(model.observations or (sample and not sample.table))


def _fallback(model: Model) -> Iterator[Diagnostic]:
    if found := uncountable(model):
        species, name, size = found
        message = (
            f"`{name}` starts at {size:.15g}, which is not a count "
            "of individuals, so the run is `deterministic`"
        )
        hint = "for a random run give whole initial values; or say so with `method deterministic`"
        yield Diagnostic("W310", message, hint, species.origin)
