"""A path that never repeats: chaos or a torus, told apart by its Lyapunov exponents."""

from typing import NamedTuple

import numpy as np

from popdsl.analysis.attractors import probes
from popdsl.analysis.attractors.attractor import Attractor, Kind, Orbit
from popdsl.analysis.attractors.extent import MOST_IN_ORBIT, MOST_NUMBERS
from popdsl.analysis.attractors.history import History
from popdsl.analysis.attractors.path import Path
from popdsl.analysis.attractors.products import BATCHES, Rates, exponents
from popdsl.analysis.attractors.returns import Window
from popdsl.analysis.attractors.shooting import growth_when_rare, transverse

_PARTS_OF_A_TURN = 8
_MOST_SEGMENTS, _MOST_STEPS, _MOST_APART = 2**15, 2**17, 2**12
_PROBED_TURNS = 1500
_OFF_BEAT = 5**0.5 - 2  # of a step: irrational, so that samples fall at every phase of a season
_DEEP = 1e-3  # a trough, beside the least size in a sample that cannot hold the very least
_SURE = 5  # standard errors
_E_FOLDS = 25  # over the whole sample. Shear alone stretches by the logarithm of its length
_ALIKE_IN_CHAOS, _ALIKE_ON_A_TORUS = 0.5, 0.02  # shares of a range


class _Measured(NamedTuple):
    rates: Rates
    invasion: dict[str, float]
    errors: dict[str, float]
    states: np.ndarray  # a fair sample
    duration: float


def irregular(path: Path, window: Window, earlier: Window, history: History) -> Attractor | None:
    """`earlier` is a stretch of the path long before the window, at whose end it now is."""
    flow, span = path.flow, window.times[-1] - window.times[0]
    turn = 1.0 if flow.discrete else max(flow.forcing.periods, default=span / max(window.turns, 1))
    measure = _spectrum if flow.has_jacobian else _probed
    if (measured := measure(path, window, turn, history)) is None:
        return None
    (values, errors), states = measured.rates, np.vstack([measured.states, window.states])
    kind = _kind(window, earlier, measured)
    if kind is None or (lost := history.lost(measured.invasion, measured.errors)) is None:
        return None
    names, kept = flow.given.states, np.isfinite(values) | flow.discrete
    kept[1:] &= not flow.given.has_delays
    low, high, mean = (
        dict(zip(names, each.tolist(), strict=False))
        for each in (states.min(axis=0), states.max(axis=0), measured.states.mean(axis=0))
    )
    shown = slice(-MOST_IN_ORBIT * (1 if flow.discrete else 2), None)
    return Attractor(
        kind,
        low,
        high,
        mean,
        lyapunov_exponents=values[kept],
        lyapunov_se=errors[kept],
        invasion=measured.invasion,
        invasion_se=measured.errors,
        lost=lost,
        troughs={n: x for n, x in history.troughs(low).items() if x.size < _DEEP * low[n]},
        orbit=None
        if kind == "equilibrium"
        else Orbit(window.times[shown], window.states[shown, : len(names)]),
    )


def _kind(window: Window, earlier: Window, measured: _Measured) -> Kind | None:
    """Its range must be what it was, so that no drift or transient passes for an attractor."""
    flow, (values, errors) = window.flow, measured.rates
    is_forced_apart = len(flow.forcing.periods) > 1
    if is_forced_apart and window.is_flat and earlier.is_flat:
        return "equilibrium"
    if not len(values) or np.isnan(values[0]):
        return None
    ends = [np.quantile(window.scaled(s), [0, 1], axis=0) for s in (earlier.states, window.states)]
    late = window.scaled(measured.states[-len(measured.states) // 4 :])
    ranges = np.ptp(ends[1], axis=0)
    ranges = np.maximum(ranges, 1e-3 * ranges.max() + 1e-300)
    change = (abs(ends[0] - ends[1]) / ranges).max()
    margin = max(_SURE * errors[0], _E_FOLDS / measured.duration)
    if values[0] > margin:
        lasts = (np.ptp(late, axis=0) / ranges).max() > _ALIKE_IN_CHAOS
        has_moved = (np.ptp(ends[0], axis=0) / ranges).max() < _ALIKE_IN_CHAOS
        deepens = ((ends[0][0] - ends[1][0]) / ranges).max() > _ALIKE_IN_CHAOS
        return "chaos" if lasts and not (has_moved or deepens or window.is_flat) else None
    if change > _ALIKE_ON_A_TORUS:
        return None
    if is_forced_apart:
        return "quasiperiodic"
    neutral = (abs(values) <= np.maximum(_SURE * errors, _E_FOLDS / measured.duration)).sum()
    needed = 1 + (flow.is_autonomous and flow.has_jacobian)
    return "quasiperiodic" if neutral >= needed and window.fills_a_curve else None


def _spectrum(path: Path, window: Window, turn: float, history: History) -> _Measured | None:
    """The segments of one long path are all linearised at once, a lane for each direction."""
    flow, absent = path.flow, window.fading
    parts = 1 if flow.discrete else _PARTS_OF_A_TURN
    count = _MOST_STEPS // len(flow.names) if flow.discrete else _MOST_SEGMENTS
    count = min(count, 2 * MOST_NUMBERS // len(flow.names) ** 2, flow.most_steps // 8)
    count = min(count, _MOST_APART) if len(flow.forcing.periods) > 1 else count
    steps, length = np.arange((BATCHES + 1) * (count // (BATCHES + 1)) + 1), turn / parts
    between = _off_beat(path, length, len(steps) - 1)
    states = np.where(absent, 0, path.ahead(np.r_[length * steps, between]))
    if not np.isfinite(states).all():
        return None
    states, sample = states[: len(steps)], states[-len(between) :]
    starts = path.time + length * steps[:-1]
    if len(flow.forcing.periods) < 2:
        phases = round((flow.forcing.period or length) / length)
        starts = flow.forcing.begin + length * (steps[:-1] % phases)
    units, jacobians = flow.units(states), flow.advance(states[:-1], starts, length).jacobians
    jacobians = jacobians * units[:-1, None, :] / units[1:, :, None]
    if not np.isfinite(jacobians[:, ~absent][:, :, ~absent]).all():
        return None
    frames = transverse(flow, units, flow.is_free & ~absent)
    inner = frames[1:] @ np.nan_to_num(jacobians) @ frames[:-1].transpose(0, 2, 1)
    found = [np.array(exponents(inner, flow.discrete)) / length]

    def growth(members: np.ndarray, factors: np.ndarray) -> Rates:
        rates = np.array(exponents(factors, flow.discrete)) / length
        found.extend([rates] * history.fades(members))
        return Rates(*rates)

    invasion, errors = growth_when_rare(flow, absent, jacobians[:, absent][:, :, absent], growth)
    both = np.hstack(found)
    rates = Rates(*both[:, np.argsort(-both[0], kind="stable")])
    return _Measured(rates, invasion, errors, sample, length * len(inner))


def _off_beat(path: Path, step: float, count: int) -> np.ndarray:
    """Times within so many steps. Those that keep in step with a forcing would bias a mean."""
    flow = path.flow
    return (
        np.arange(0, count, _OFF_BEAT if flow.forcing.periods and not flow.discrete else 1) * step
    )


def _probed(path: Path, window: Window, turn: float, _history: History) -> _Measured | None:
    flow = path.flow
    count = int(np.clip(flow.most_steps // 100, 100, _PROBED_TURNS))
    rate, error = probes.largest_exponent(path, window, turn, count)
    invasion, errors = probes.seeded_growth(path, window, turn, count)
    sample = window.states
    if flow.forcing.periods and not flow.discrete:
        between = _off_beat(path, 4 * (window.times[1] - window.times[0]), len(sample) // 4)
        sample = np.where(window.fading, 0, path.ahead(between))
    rates = Rates(np.array([rate]), np.array([error]))
    is_whole = np.isfinite(sample).all()
    return _Measured(rates, invasion, errors, sample, turn * count) if is_whole else None
