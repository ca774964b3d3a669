"""The flow map: where states are after a time, and how that depends on where they were."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from popdsl.analysis.algebra.dynamics import Dynamics
from popdsl.analysis.attractors import variational
from popdsl.analysis.attractors.forcing import forcing_of
from popdsl.analysis.attractors.invariants import (
    conserved_weights,
    slippery_totals,
    with_totals_held,
)
from popdsl.analysis.attractors.variational import SWITCH, shown, tangent
from popdsl.codegen.generate import compiled
from popdsl.model.delays import longest_lags
from popdsl.model.model import Model
from popdsl.model.written_out import term_count
from popdsl.runtime import rows
from popdsl.runtime.program import Program, Settings
from popdsl.runtime.system import Record, System

MOST_IN_JACOBIAN = 30  # states
_TOLERANCE, _LARGE_TOLERANCE = 1e-11, 1e-10
_TERMS_IN_ALL, _FEWEST_STEPS, _MOST_STEPS = 1e8, 2000, 1_500_000  # in one stretch of a path
_NUDGE = 1e-5  # for central differences, as a share of a value
_SMALLEST = 1e-290  # a smaller size has lost its digits
_SEED = 1e-9  # of a species at zero, for forward ones
_PERIODS_IN_A_RUN = 20  # a System takes at least 500 steps in the run of a seasonal model

Values = Mapping[str, Any]


class Step(NamedTuple):
    """All is NaN in a lane that met a fault."""

    states: np.ndarray  # [lane, state]
    jacobians: np.ndarray  # [lane, state, state at the start]
    slopes: np.ndarray | None  # [lane, state], by a parameter


class Flow:
    """A model without noise on the compiled System, to be started from any states.

    Its `names` are the model's states, then its discrete lags, then the parameters that events set.
    A state at a time is the one after the events that are due then.
    """

    def __init__(self, model: Model, varied: Iterable[str] = ()) -> None:
        self.given, self.varied, self.discrete = model, frozenset(varied), model.discrete
        self.model = plain = variational.bare(model, self.varied)
        self.forcing = forcing_of(plain)
        self.is_autonomous = not (self.forcing.periods or self.discrete)
        self.held_totals: list[tuple[int, ...]] = []
        self.has_jacobian = len(plain.states) <= MOST_IN_JACOBIAN
        self.has_jacobian &= not (plain.has_loops or plain.has_delays)
        if not (plain.has_loops or plain.has_delays):
            self.held_totals = slippery_totals(plain, Dynamics.of(plain, self.varied))
        if self.held_totals:
            self.model = with_totals_held(plain, self.held_totals)
        changing = () if plain.has_loops else sorted(plain.changing_parameters())
        self.names, self._changing = (*plain.states, *changing), changing
        species = {name.partition("[")[0] for name in plain.species}
        lags = {f"{name}.lag" for name in (*species, *plain.species)}
        self.is_size = np.array([n.rpartition("[")[0] in lags for n in self.names], bool)
        self.is_size[: len(plain.species)] = True
        # A parameter that is switched between set values has no small displacements.
        self.is_free = np.arange(len(self.names)) < len(plain.states)
        if changing:
            self.is_free |= np.isin(self.names, list(variational.remembering(plain)))
        terms = term_count(plain) if plain.has_loops else 8 * len(plain.states)
        self.most_steps = int(np.clip(_TERMS_IN_ALL / terms, _FEWEST_STEPS, _MOST_STEPS))

    def at(self, model: Model) -> "Flow":
        """For the same spec with other values, which needs no new compile."""
        return Flow(model, self.varied)

    @cached_property
    def totals(self) -> np.ndarray:
        """[total, state]: the weights of those that are conserved."""
        weights = conserved_weights(self.model, Dynamics.of(self.model, self.varied))
        return np.pad(weights, ((0, 0), (0, len(self._changing))))

    @cached_property
    def longest_lag(self) -> float:
        return max(longest_lags(self.model, self.model.values()).values(), default=0.0)

    @cached_property
    def _with_tangents(self) -> Model | None:
        is_wanted = self.has_jacobian or (self.model.has_delays and not self.model.has_loops)
        return variational.with_tangents(self.model, self.varied) if is_wanted else None

    @property
    def has_tangents(self) -> bool:
        return self._with_tangents is not None

    @cached_property
    def _run_as(self) -> tuple[Model, Program, Values]:
        model = self._with_tangents or self.model
        model = variational.with_parameters_shown(model) if self._changing else model
        varying = self.varied | ({SWITCH} if self.has_tangents else set())
        return model, compiled(model, "deterministic", frozenset(varying)), model.values()

    def system(self, start: float, span: float, lanes: int, values: Values | None = None) -> System:
        """At the initial values. Its steps suit a run of about that span."""
        model, program, usual = self._run_as
        span = min([span, *(_PERIODS_IN_A_RUN * period for period in self.forcing.periods)])
        settings = Settings(
            np.array([start, start + span]),
            tolerance=_LARGE_TOLERANCE if model.has_loops else _TOLERANCE,
            most_steps=self.most_steps,
        )
        given = model.unchecked_values(values) if values else usual
        return System(program, given, settings, range(lanes))

    def put(self, system: System, states: np.ndarray) -> None:
        """`states` is [lane, state]."""
        declared = self.model.as_values(states.T)
        for name, value in declared.items():
            system[name] = value
        for place, name in enumerate(self._changing, len(self.model.states)):
            system[name] = states[:, place]

    def resumed(
        self, states: np.ndarray, start: float, span: float, values: Values | None = None
    ) -> System:
        system = self.system(start, span, len(states), values)
        self.put(system, states)
        if self.model.events:  # a new System fires those that are due, so that is undone
            system.run_to(start)
            self.put(system, states)
        return system

    def read(self, record: Record, times: np.ndarray, tangents: bool = False) -> np.ndarray:
        """[time, lane, state], with NaN after a fault."""
        count, table = len(self.model.states), record.states.transpose(0, 2, 1)
        if tangents:
            found = table[:, :, count : 2 * count]
        else:
            places = [self._run_as[1].columns.index(shown(name)) for name in self._changing]
            found = table[:, :, [*range(count), *places]]
            found[self.is_size & (found < _SMALLEST)] = 0
        stops = np.where(record.endings.faults == 0, np.inf, record.endings.row(rows.EARLIER))
        return np.where((times[:, None] > stops)[:, :, None], np.nan, found)

    def path(self, state: np.ndarray, start: float, offsets: np.ndarray) -> np.ndarray:
        """[offset, state], at increasing times after the start."""
        times = start + offsets
        system = self.resumed(state[None], start, offsets[-1] or 1)
        distinct, places = np.unique(times, return_inverse=True)
        return self.read(system.run_through(distinct), distinct)[places, 0]

    def units(self, states: np.ndarray) -> np.ndarray:
        """[lane, state]: a size itself, so that changes are in logs, or else a usual value."""
        usual = abs(states).max(axis=0)
        usual = np.where(usual > 1e-9 * ~self.is_size, usual, 1)
        return np.where(self.is_size & (states > 0), states, usual)

    def advance(
        self,
        states: np.ndarray,
        starts: Any,
        durations: Any,
        values: Values | None = None,
        by: str | None = None,
    ) -> Step:
        """Times and `values` are numbers, or have one for each lane. `by` must be `varied`."""
        count = len(states)
        lanes = _Lanes(
            states,
            np.broadcast_to(starts, count),
            np.broadcast_to(durations, count),
            {name: np.broadcast_to(value, count) for name, value in (values or {}).items()},
        )
        with np.errstate(all="ignore"):
            found = self._by_tangents(lanes) if self.has_tangents else None
            if found is None or np.isnan(found[0]).any():  # a slope may be undefined at zero
                found = self._by_differences(lanes)
            return Step(*found, self._by_parameter(lanes, by) if by else None)

    def velocities(
        self, states: np.ndarray, start: float, duration: float, values: Values | None = None
    ) -> np.ndarray:
        """[lane, state], by differences over a millionth of the duration."""
        times = start + 1e-6 * duration * np.arange(1, 3)
        system = self.resumed(states, start, duration, values)
        near, far = (self.read(system.run_through(times), times) - states) / (
            (times - start)[:, None, None]
        )
        return 2 * near - far

    def _ends(self, lanes: "_Lanes", tangents: np.ndarray | None = None) -> np.ndarray:
        """[lane, state], followed by the tangents if they are given."""
        width = len(self.names) + (0 if tangents is None else len(self.model.states))
        ends = np.empty((len(lanes.states), width))
        order = np.argsort(lanes.starts, kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(lanes.starts[order])) + 1):
            start, values = lanes.starts[group[0]], {n: x[group] for n, x in lanes.values.items()}
            times, own = np.unique(start + lanes.durations[group], return_inverse=True)
            system = self.resumed(lanes.states[group], start, times[-1] - start, values)
            if tangents is not None:
                self.displace(system, tangents[group])
            record = system.run_through(times)
            parts = [self.read(record, times, each) for each in {False, tangents is not None}]
            ends[group] = np.concatenate(parts, axis=2)[own, np.arange(len(group))]
        return ends

    def displace(self, system: System, tangents: np.ndarray) -> None:
        system[SWITCH] = 1.0
        for name, column in zip(self.model.states, tangents.T, strict=False):
            system[tangent(name)] = column

    def _by_tangents(self, lanes: "_Lanes") -> tuple[np.ndarray, np.ndarray]:
        (count, width), own = lanes.states.shape, len(self.model.states)
        units = self.units(lanes.states)[:, :own]
        seeds = units / units.max(axis=1, keepdims=True)  # larger ones would shorten the steps
        tangents = (seeds[:, :, None] * np.eye(own)).reshape(-1, own)
        ends = self._ends(lanes.repeated(own), tangents).reshape(count, own, -1)
        jacobians = np.zeros((count, width, width))
        jacobians[:, :own, :own] = (ends[:, :, width:] / seeds[:, :, None]).transpose(0, 2, 1)
        is_sound = np.isfinite(ends).all(axis=(1, 2))
        return np.where(is_sound[:, None], ends[:, 0, :width], np.nan), jacobians

    def _by_differences(self, lanes: "_Lanes") -> tuple[np.ndarray, np.ndarray]:
        """They include what a threshold that is crossed sooner or later does: the saltation."""
        (count, width), units = lanes.states.shape, self.units(lanes.states)
        is_empty = self.is_size & (lanes.states == 0)
        ups = np.where(is_empty, _SEED, _NUDGE) * units
        downs = np.where(is_empty, 0, ups)
        nudges = [np.zeros((count, 1, width))]
        nudges += [each[:, :, None] * np.diag(self.is_free) for each in (ups, -downs)]
        wide = lanes.repeated(2 * width + 1)
        wide = wide._replace(states=wide.states + np.hstack(nudges).reshape(-1, width))
        ends = self._ends(wide).reshape(count, -1, width)
        slopes = (ends[:, 1 : width + 1] - ends[:, width + 1 :]) / (ups + downs)[:, :, None]
        return ends[:, 0], slopes.transpose(0, 2, 1)

    def _by_parameter(self, lanes: "_Lanes", name: str) -> np.ndarray:
        value = lanes.values.get(name, np.full(len(lanes.states), self.given.parameters[name]))
        nudge = _NUDGE * np.where(value == 0, 1e-2, abs(value))
        above, below = (
            self._ends(lanes._replace(values=lanes.values | {name: value + sign * nudge}))
            for sign in (1, -1)
        )
        return (above - below) / (2 * nudge[:, None])


class _Lanes(NamedTuple):
    states: np.ndarray
    starts: np.ndarray
    durations: np.ndarray
    values: dict[str, np.ndarray]

    def repeated(self, count: int) -> "_Lanes":
        values = {name: value.repeat(count) for name, value in self.values.items()}
        states, starts, durations = (each.repeat(count, axis=0) for each in self[:3])
        return _Lanes(states, starts, durations, values)
