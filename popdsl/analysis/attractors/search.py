"""The search for the attractor on the compiled System: ever longer stretches of one path."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy

from popdsl.analysis.algebra.dynamics import Dynamics
from popdsl.analysis.attractors.attractor import Attractor, Reason
from popdsl.analysis.attractors.extent import MOST_NUMBERS
from popdsl.analysis.attractors.flow import Flow
from popdsl.analysis.attractors.history import History
from popdsl.analysis.attractors.irregular import irregular
from popdsl.analysis.attractors.path import Path
from popdsl.analysis.attractors.periodic import periodic, steady
from popdsl.analysis.attractors.rest import Resting
from popdsl.analysis.attractors.returns import Window
from popdsl.analysis.results import Equilibrium
from popdsl.model.expressions import exact, symbol
from popdsl.runtime import rows

_FIRST_SPAN, _FIRST_PERIODS = 0.01, 16
_FEW_SAMPLES, _MOST_SAMPLES = 2**11, 2**15
_SAMPLES_IN_A_TURN, _SAMPLES_IN_A_PERIOD = 128, 32
_MOST_ROUNDS = 30
_SKIPS = (3, 9, 18)  # between windows of full length, in such windows
_UNDERFLOW = 1e-100  # a size that vanishes from below this did not truly reach zero
_VAST = 1e6  # times the initial values


class _Ended(Exception):
    """The path met a fault, or its limit on steps."""


class Search:
    def __init__(self, flow: Flow, equilibria: Sequence[Equilibrium]) -> None:
        self._flow, self._equilibria, self._path = flow, equilibria, Path(flow)
        self._history = History(flow.names, flow.is_size, not (flow.discrete or flow.model.events))
        self._windows: list[Window] = []
        self._vanished = np.zeros(len(flow.names), bool)
        self._until = flow.model.first_time
        self._resting: dict[bytes, Resting] = {}
        self._most_samples = int(np.clip(MOST_NUMBERS // len(flow.names), 256, _MOST_SAMPLES))

    def run(self) -> Attractor:
        with np.errstate(all="ignore"):
            try:
                found = self._found()
            except _Ended:
                found = None
            found = found or self._unfinished()
        times = self._history.emptied
        emptied = {name: times[name] for name in times if found.lost.get(name) == "absorbed"}
        return replace(found, emptied=emptied, followed_until=self._until)

    def _found(self) -> Attractor | None:
        flow, path = self._flow, self._path
        lead = flow.forcing.begin - path.time
        self._sampled(lead, min(_FEW_SAMPLES, round(lead)) if flow.discrete else _FEW_SAMPLES)
        unit = max(flow.forcing.periods, default=1.0 if flow.discrete else 0.0)
        unit = float(np.ceil(unit)) if flow.discrete else unit
        span = _FIRST_PERIODS * unit or 4 * flow.longest_lag or _FIRST_SPAN
        per_unit = round(unit) if flow.discrete else _SAMPLES_IN_A_PERIOD
        count = min(_FEW_SAMPLES, self._most_samples)
        # A step of a map is about an eighth of the work of one in continuous time.
        skips = [skip for skip in _SKIPS if not flow.discrete or skip * 256 < flow.most_steps]
        if len(flow.forcing.periods) > 1:  # no cycle can follow a long transient
            del skips[1:]
        for _ in range(_MOST_ROUNDS):
            if unit:
                count, is_full = per_unit * round(span / unit), 4 * span / unit * per_unit
                is_full = is_full > self._most_samples
            times, states = self._sampled(span, count)
            window = Window(flow, times, states, per_unit, self._history.fading(states))
            self._windows = [*self._windows[-2:], window]
            if (found := self._judged(window, states)) or self._history.repels:
                return found
            if not unit:
                count = self._most_samples if window.turns >= 2 else count
                is_full = 1.5 * window.turns * _SAMPLES_IN_A_TURN > count
                wanted = count / _SAMPLES_IN_A_TURN / max(window.turns, 1)
                span *= 1 if is_full and wanted > 0.5 else min(wanted, 4)
            elif not is_full:
                span *= 4
            if is_full and not skips:
                return irregular(path, window, self._windows[-2], self._history)
            # A window holds 1,000 periods of a forcing, which is four times as many as of turns.
            is_long = unit and not flow.discrete and skips == list(_SKIPS[1:])
            if is_full and is_long:
                found = irregular(path, window, self._windows[-2], self._history)
                if found and found.kind == "chaos":
                    return found
            if is_full:
                before, skip = path.copy(), skips.pop(0)
                try:
                    self._sampled(skip * span, min(count, _FEW_SAMPLES))
                except _Ended:
                    if path.fault != rows.STUCK or skip == _SKIPS[0]:
                        raise
                    self._path, path, skips = before, before, []
        return None

    def _sampled(self, span: float, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Moves the path on. Times are counted from the forcing's `begin`, to keep their phase."""
        path, forcing = self._path, self._flow.forcing
        end = path.time + span
        if forcing.period:
            end = round(end / forcing.period) * forcing.period
        times = np.linspace(path.time, end, max(count, 1) + 1)
        times = np.unique(np.round(times) if self._flow.discrete else times)
        before = path.copy()
        states = path.on(times)
        seen = np.logical_and.accumulate(np.isfinite(states).all(axis=1))
        self._history.add(times[seen], states[seen])
        self._note_losses(before, times[seen], states[seen])
        if seen.any():
            self._until = float(times[seen][-1])
        if path.fault or not seen.all():
            raise _Ended
        return times, states

    def _note_losses(self, before: Path, times: np.ndarray, states: np.ndarray) -> None:
        """A size may truly reach zero, as under a fixed harvest, or only grow too small to hold."""
        flow, is_zero = self._flow, self._flow.is_size & (states == 0)
        if not len(states):
            return
        self._vanished = is_zero[-1] & (self._history.peaks > 0)
        self._history.absorbed &= is_zero[-1]
        for place in np.flatnonzero(is_zero[-1] & ~is_zero.all(axis=0)):
            last = np.flatnonzero(~is_zero[:, place])[-1]
            size, (early, late) = states[last, place], times[last : last + 2]
            for _ in range(3 if flow.has_jacobian and size > _UNDERFLOW else 0):
                closer = np.linspace(early, late, 257)
                closer = np.unique(np.round(closer)) if flow.discrete else closer
                sizes = before.ahead(closer - before.time)[:, place]
                if len(there := np.flatnonzero(sizes[:-1] > 0)):
                    size, (early, late) = sizes[there[-1]], closer[there[-1] : there[-1] + 2]
            self._history.absorbed[place] = size > _UNDERFLOW and self._can_empty(int(place))
            self._history.emptied.pop(flow.names[place], None)
            if flow.discrete and late - early == 1:
                self._history.emptied[flow.names[place]] = float(late)

    def _can_empty(self, place: int) -> bool:
        """An exponential is never zero, however its float is rounded."""
        model = self._flow.model
        if model.has_loops or place >= len(model.species):
            return False
        species = model.populations[place]
        if any(each.name == species.name for e in model.events for each in e.assignments):
            return True
        dynamics = Dynamics.of(model).at(model.exact_values)
        positive = {
            size: sympy.Dummy(positive=True) for size in dynamics.sizes[: len(model.species)]
        }
        if not model.discrete:
            return place in dynamics.wholes
        if place in dynamics.wholes:
            return not dynamics.wholes[place].xreplace(positive).is_positive
        stated = species.stated("multiplier")
        return stated is not None and not model.inline(stated.expression).has(sympy.exp)

    def _judged(self, window: Window, states: np.ndarray) -> Attractor | None:
        flow = self._flow
        if not (flow.forcing.periods or flow.model.has_loops):
            found = self._rest(states[-1]).attractor(self._history, window.times, states)
            if found or (window.is_flat and not flow.discrete):
                return found
        if len(flow.forcing.periods) > 1:
            return None
        if flow.is_autonomous and window.is_flat:
            return steady(self._path, window, self._history)
        found = periodic(self._path, window, self._history)
        if found and found.period is None and found.point is not None and not flow.forcing.periods:
            still = np.tile(found.point, (len(states), 1))
            return self._rest(found.point).attractor(self._history, window.times, still) or found
        return found

    def _rest(self, state: np.ndarray) -> Resting:
        """At the values that events have left."""
        flow, count = self._flow, len(self._flow.model.states)
        if (key := state[count:].tobytes()) not in self._resting:
            model = flow.given.written_out(flow.varied)
            changed = zip(flow.names[count:], state[count:], strict=True)
            values = model.exact_values | {symbol(name): exact(x) for name, x in changed}
            dynamics = replace(Dynamics.of(model, flow.varied), time=flow.forcing.begin).at(values)
            is_same = not (model.events or dynamics.frozen)
            starts = self._history.first[: len(model.states)]
            known = self._equilibria if is_same else ()
            self._resting = {key: Resting(dynamics, known, flow.held_totals, starts)}
        return self._resting[key]

    def _unfinished(self) -> Attractor:
        flow, history, fault = self._flow, self._history, self._path.fault
        names = np.array(flow.given.states, object)
        count = len(names)
        underflowed = tuple(names[(self._vanished & ~history.absorbed)[:count]])
        if fault == rows.UNBOUNDED:
            last = np.nan_to_num(abs(self._path.last[:count]), nan=np.inf)
            vast = last >= min(last.max(), _VAST * abs(history.first).max(initial=1))
            if not underflowed:
                return Attractor("unbounded", growing=tuple(names[vast]))
        reason: Reason = "unsettled"
        growing = np.zeros(count, bool)
        if len(self._windows) == 3:
            lows, highs = (
                np.array([extreme(w.states[:, :count], axis=0) for w in self._windows])
                for extreme in (np.min, np.max)
            )
            growing = (highs[1:] > 1.1 * highs[:-1]).all(axis=0) & (lows[-1] > lows[0])
            sinks = (lows[1:] < 0.5 * lows[:-1]).all(axis=0) & (highs[-1] > 0.5 * highs[0])
            sinks &= flow.is_size[:count]
            reason = "growing" if growing.any() else "deepening" if sinks.any() else reason
        if fault != rows.UNBOUNDED:  # the rest died out for good reason, or were never judged
            underflowed = tuple(name for name in underflowed if name in history.doubted)
        if underflowed:
            reason = "underflow"
        elif fault not in (0, rows.STUCK, rows.STIFF, rows.NO_ROOM):
            reason = "fault"
        elif history.repels:
            reason = "unstable"
        rising = tuple(names[growing]) if reason == "growing" else ()
        return Attractor("unknown", growing=rising, underflowed=underflowed, reason=reason)
