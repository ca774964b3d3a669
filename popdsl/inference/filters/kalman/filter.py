"""The extended Kalman filter of a model's `observe` statements."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from popdsl.codegen.caching.cache import load_program
from popdsl.core.diagnostics import Diagnostic, refusal
from popdsl.inference.filters.doubts import small_counts
from popdsl.inference.filters.interface import Pass
from popdsl.inference.filters.kalman.linearity import is_linear_gaussian
from popdsl.inference.filters.kalman.recording import Recorder
from popdsl.inference.filters.kalman.scales import coordinate, log_moments
from popdsl.inference.filters.kalman.transitions import Transitions
from popdsl.inference.filters.observed import Observed
from popdsl.inference.input_clock import require_inputs
from popdsl.model.counters import counter, with_counters
from popdsl.model.delays import with_lag_states
from popdsl.model.expressions import symbol
from popdsl.model.inputs import with_breaks
from popdsl.model.methods import choose_method
from popdsl.model.model import Model
from popdsl.model.written_out import can_write_out
from popdsl.runtime.kalman import moments, passes
from popdsl.simulation.event_times import check_event_times

MOST_STATES = 300
_CURE = "use --filter particle"
_SOURCE = '''"""The Kalman filter, for every model."""

from popdsl.runtime.kalman.passes import Compiled, filter_all
from popdsl.runtime.simd.jit import entry_point


@entry_point
def run(job, tape, _stiff):
    filter_all(job, tape)


PROGRAM = Compiled(run)
'''
_FAULTS = {
    moments.NOT_FINITE: "a mean or a variance is not a finite number",
    moments.TOO_MANY_STEPS: "the means and variances change too fast to follow",
}


@dataclass(frozen=True, eq=False)
class Gaussian:
    """The hidden states at one time, with lags and with the parameters that events change."""

    time: float
    names: tuple[str, ...]
    is_log: np.ndarray  # [state]: whether the moments are those of its logarithm
    mean: np.ndarray
    covariance: np.ndarray

    def sample(self, random: np.random.Generator, count: int) -> np.ndarray:
        """[state, draw], on the states' own scales."""
        sd = np.sqrt(np.diag(self.covariance))
        unit = np.where(sd > 0, sd, 1.0)
        weights, axes = np.linalg.eigh(self.covariance / np.outer(unit, unit))
        root = (axes * np.sqrt(np.where(weights > 1e-12, weights, 0))) @ axes.T
        drawn = (self.mean + sd * (random.normal(size=(count, len(sd))) @ root)).T
        drawn[self.is_log] = np.exp(drawn[self.is_log])
        return drawn


class KalmanFilter:
    """The δ-method's Gaussian filter (Jazwinski 1970), which is exact for a linear Gaussian model.

    It has no step of its own and draws nothing, so `dt` and seeds are ignored.
    """

    dt: float | None = None

    def __init__(
        self,
        observed: Observed,
        method: str | None = None,
        dt: float | None = None,
        free: Iterable[str] = (),
    ) -> None:
        self.observed, self.method = observed, choose_method(observed.model, method)
        require_inputs(observed.model, {}, observed.model.first_time, observed.times.max())
        self._is_random = self.method != "deterministic"
        self._free = frozenset(map(observed.model.spelt, free))
        self._forms: dict[frozenset[str], _Form] = {}
        self._form(())

    @property
    def log_states(self) -> tuple[str, ...]:
        """The species that are filtered by their logarithms."""
        return tuple(name for name in self.observed.model.states if name in self._form(()).logs)

    @property
    def is_exact(self) -> bool:
        return is_linear_gaussian(self._form(()).model, self._is_random)

    def log_likelihood(self, values: Mapping[str, float] | None = None, seed: int = 0) -> float:
        return float(self.log_likelihoods(values or {})[0])

    def log_likelihoods(self, values: Mapping[str, Any]) -> np.ndarray:
        """[point], where each of `values` is a number or has one for each point."""
        return self.conditionals(values).sum(axis=1)

    def conditionals(self, values: Mapping[str, Any]) -> np.ndarray:
        """[point, visit]: the terms of the log-likelihood. All are -inf where it is."""
        job, is_valid = self._form(values).run(values)
        job.conditional[~is_valid | job.endings[:, :, passes.FAULT].any(axis=1)] = -np.inf
        return job.conditional

    def run(self, values: Mapping[str, float] | None = None, seed: int = 0) -> Pass:
        observed, form = self.observed, self._form(values := values or {})
        observed.model.require_settable(values)
        check_event_times(observed.model, observed.model.values(values), observed.times.max())
        job, _ = form.run(values, keeps=True)
        mean, variance = _reported(job)
        conditional, impossible, failures = job.conditional[0], [], []
        for fault, visit, count in (ending for ending in job.endings[0] if ending[passes.FAULT]):
            conditional[visit] = -np.inf
            if fault == passes.IMPOSSIBLE:
                impossible.append(int(count))
            else:
                failures.append(form.failure(fault, observed.when(visit)))
        is_log = job.scales == moments.LOG
        final = (
            Gaussian(
                observed.times[last], form.names, is_log, job.kept[last, -1], job.kept[last, :-1]
            )
            for last in job.series[1:] - 1
        )
        return Pass(
            conditional,
            mean,
            variance,
            impossible=next(iter(impossible), None),
            failure=next(iter(failures), None),
            final=tuple(final),
            warnings=form.warnings,
        )

    def _form(self, varied: Iterable[str]) -> "_Form":
        """What varies may decide the terms of a sum, a lag, and what follows an event."""
        model = self.observed.model
        matters = model.has_loops or model.has_delays or model.events
        names = self._free.union(map(model.spelt, varied)) if matters else frozenset()
        if names not in self._forms:
            self._forms[names] = _Form(self.observed, self._is_random, names)
        return self._forms[names]


class _Form:
    """A model on a tape, and a census in arrays."""

    def __init__(self, observed: Observed, is_random: bool, varied: frozenset[str]) -> None:
        self.model = model = _written_out(observed.model, varied)
        parts = Transitions(with_breaks(model), is_random)
        self.names = tuple(state.name for state in parts.states)
        self.logs = {state.name for state in parts.logs}
        constants = [each.symbol for each in model.constants if each.symbol not in parts.states]
        self._given = [*self.names, *(each.name for each in constants)]
        recorder = Recorder(list(map(coordinate, self.names)), constants)
        events, columns = parts.model.events, (*observed.model.states, *observed.model.outputs)
        recorder.record(parts.move())
        recorder.record(parts.values_of(event.trigger for event in events), sloped=0)
        recorder.record(parts.values_of(parts.switches()), sloped=0)
        recorder.record(parts.report(list(map(symbol, columns))))
        for transition in parts.events():
            recorder.record(transition)
        kinds = [
            passes.IS_CURVED * recorder.record(transition, sloped=1)
            + passes.IS_WHOLE * each.law.counts
            + passes.IS_LOGARITHM * bool(log_moments(each))
            for each, transition in zip(model.observations, parts.observations(), strict=True)
        ]
        self._tape, self._guards, self._columns = recorder.tape(), recorder.guards, len(columns)
        self.warnings = (*_unseen(parts), *small_counts(observed))
        counts, visits = observed.counts, np.arange(len(observed.times) + 1)
        self._fixed = (
            model.discrete,
            model.first_time,
            np.array(list(map(self._scale, self.names))),
            np.array([event.kind == "every" for event in events], bool),
            np.array(kinds),
            np.array(observed.times, float),
            np.searchsorted(counts["visit"], visits),
            np.array([0, *(stretch.stop for stretch in observed.stretches)]),
            np.array(counts["observation"], np.int64),
            np.array(counts["value"], float),
        )
        self._shape = len(observed.times), len(observed.stretches)

    def _scale(self, name: str) -> int:
        if name in self.logs:
            return moments.LOG
        if name.partition("[")[0].endswith(counter("")):
            return moments.COUNTER
        return moments.SIZE if name in self._species else moments.SIGNED

    @cached_property
    def _species(self) -> frozenset[str]:
        return frozenset(each.name for each in self.model.populations if not each.is_variable)

    def run(self, varied: Mapping[str, Any], keeps: bool = False) -> tuple[passes.Job, Any]:
        """Also says at which points the values are valid. Each call has its own memory."""
        values, n = self.model.unchecked_values(varied), len(self.names)
        table = np.empty((max(map(np.size, varied.values()), default=1), len(self._given)))
        for column, name in enumerate(self._given):
            table[:, column] = values[name]
        visits, series = self._shape
        job = passes.Job(
            *self._fixed,
            values=table,
            conditional=np.full((len(table), visits), np.nan),
            endings=np.zeros((len(table), series, 3), np.int64),
            kept=np.full((visits * keeps, n + 1, n), np.nan),
            reports=np.zeros((visits * keeps, 2, self._columns, n + 2)),
            moments=np.zeros((n + 1, n)),
            scratch=np.zeros((moments.SCRATCH, n + 1, n)),
        )
        load_program(_SOURCE).run(job, self._tape._replace(cells=self._tape.cells.copy()), None)
        sizes = table[:, : len(self._species)]
        return job, np.isfinite(table).all(axis=1) & (sizes >= 0).all(axis=1)

    def failure(self, fault: int, when: str) -> Diagnostic:
        guard = self._guards[fault - 1] if fault > 0 else None
        cause = f"at its means, {guard.needs}" if guard else _FAULTS[fault]
        message = f"the Kalman filter stops by {when}: {cause}"
        return Diagnostic("E811", message, f"check the values, or {_CURE}", guard and guard.origin)


def _written_out(model: Model, varied: frozenset[str]) -> Model:
    """With its lags and the counts of its named flows as states."""
    for event in (event for event in model.events if event.kind == "when"):
        raise refusal("E810", "the Kalman filter cannot follow a `when`", _CURE, event.origin)
    changing = model.changing_parameters(name.partition("[")[0] for name in varied)
    for lag in model.lags:
        if not model.discrete:
            message = "the Kalman filter cannot follow a `delay` in continuous time"
            raise refusal("E810", message, _CURE, lag.origin)
        for name in sorted(used.name for used in lag.uses if used.name in changing):
            message = f"the Kalman filter needs a fixed lag, but `{name}` varies"
            raise refusal("E810", message, _CURE, lag.origin)
    if model.events:  # what is set no longer follows the parameters that an event assigns
        values = model.parameters
        model = model.with_values({name: values[name] for name in sorted(varied & values.keys())})
    model = with_counters(with_lag_states(model))
    if (count := len(model.states)) > MOST_STATES:
        message = (
            f"the Kalman filter follows up to {MOST_STATES} states, but with its lags and named "
            f"flows this model has {count:,}"
        )
        raise refusal("E810", message, _CURE)
    if model.has_loops and not can_write_out(model):
        raise refusal("E810", "this model has too many terms for the Kalman filter", _CURE)
    return model.written_out(varied)


def _unseen(parts: Transitions) -> Iterator[str]:
    missed = (draw for draw in parts.model.draws if draw.symbol in parts.missed)
    for citation in dict.fromkeys(draw.citation for draw in missed):
        yield (
            f"The Kalman filter misses some of the noise of {citation}, which decides a condition. "
            "Check it against --filter particle."
        )


def _reported(job: passes.Job) -> tuple[np.ndarray, np.ndarray]:
    """The columns' means and variances: exact if they are linear in the states or in their logs."""
    is_log, covariance = job.scales == moments.LOG, job.kept[:, :-1]
    with np.errstate(all="ignore"):
        natural = np.where(np.outer(is_log, is_log), np.expm1(covariance), covariance)
        slopes, means, own = job.reports[..., :-2], job.reports[..., -2], job.reports[..., -1]
        variances = own + np.sum(slopes @ np.stack([covariance, natural], axis=1) * slopes, axis=-1)
        is_linear = np.isclose(slopes[:, 0], slopes[:, 1], rtol=1e-12, atol=0).all(axis=-1)
    variance = np.maximum(np.where(is_linear, variances[:, 0], variances[:, 1]), 0)
    mean = np.where(is_linear, means[:, 0], means[:, 1])
    return np.where(np.isnan(job.kept[:, :1, 0]), np.nan, mean), variance
