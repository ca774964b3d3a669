"""Whether a path has reached a cycle, or an equilibrium of a seasonal model, and its facts."""

from typing import Final, NamedTuple

import numpy as np

from popdsl.analysis.attractors import probes
from popdsl.analysis.attractors.attractor import Attractor, Orbit
from popdsl.analysis.attractors.extent import Extent, extent, extent_of
from popdsl.analysis.attractors.history import History
from popdsl.analysis.attractors.path import Path
from popdsl.analysis.attractors.products import ordered
from popdsl.analysis.attractors.returns import Return, Window
from popdsl.analysis.attractors.shooting import (
    Cycle,
    cycle_from,
    floquet,
    linearised,
    multipliers_of,
    shoot,
)

_IN_BASIN = 1e-4  # from a stable cycle
_CLOSED = 2e-8  # the gap after one period of a cycle that is not refined
_NO_DRIFT = 1e-6  # along half a window, for a cycle that does not attract
_NEUTRAL = 1e-5  # the logarithm of a multiplier
_CONSTANT = 1e-8
_PROBED_PERIODS = 48
_STABILITIES: Final = ("stable", "marginal", "unstable")


class _Facts(NamedTuple):
    period: float
    extent: Extent
    logs: np.ndarray | None  # of the multipliers of the states present
    invasion: dict[str, float]
    errors: dict[str, float]
    rare: dict[tuple[int, ...], np.ndarray]
    leading: float  # the logarithm that decides its stability
    point: np.ndarray | None = None


def periodic(path: Path, window: Window, history: History) -> Attractor | None:
    flow = path.flow
    for guess in window.candidates:
        closest = window.next_return(path, guess.time)
        if closest is None or not closest.distance < 2 * _IN_BASIN:
            continue
        facts = (_refined if flow.has_jacobian else _observed)(path, window, closest)
        if facts is None or (lost := history.lost(facts.invasion, facts.errors)) is None:
            continue
        if abs(facts.leading) < _NEUTRAL and not _keeps_to_it(window, facts.period):
            continue
        if facts.leading > _NEUTRAL:
            if closest.distance < _CLOSED and _keeps_to_it(window, facts.period):
                history.note_instability(facts.leading * np.ptp(window.times) / 2 / facts.period)
            continue
        return _described(path, facts, history, lost)
    return None


def _keeps_to_it(window: Window, period: float) -> bool:
    """Whether it was on the same orbit many periods ago, as far as the samples can tell."""
    lag = len(window.returns) // 2
    older = [each for each in window.returns[lag:] if each.time < window.returns[lag].time + period]
    allowed = 1e-2 if window.flow.is_autonomous else _NO_DRIFT / 100
    return min(each.distance for each in older) < allowed


def _refined(path: Path, window: Window, closest: Return) -> _Facts | None:
    flow = path.flow
    guess = cycle_from(flow, window.states[-1], closest.time)
    if not np.isfinite(guess.points).all() or guess.points[:, window.fading].any():
        return None
    cycle: Cycle | None = guess
    # Newton's method would slide along a family of neutral cycles.
    is_closed = (
        closest.distance < _CLOSED and abs(linearised(flow, guess).residual).max() < _NO_DRIFT
    )
    if not (is_closed and abs(_leading(path, guess)) < _NEUTRAL):
        cycle = shoot(flow, guess)
    if cycle is None:
        return None
    moved = abs(np.diff(window.scaled(np.array([guess.points[0], cycle.points[0]])), axis=0))
    if not moved.max() < _IN_BASIN:
        return None
    cycle = _least(path, window, cycle)
    logs, invasion, rare = floquet(flow, cycle)
    errors, leading = dict.fromkeys(invasion, 0.0), _leading(path, cycle, logs)
    if np.isnan(leading):
        return None
    found = extent(flow, cycle)
    return _Facts(cycle.period, found, logs, invasion, errors, rare, leading, cycle.points[0])


def _leading(path: Path, cycle: Cycle, logs: np.ndarray | None = None) -> float:
    """A year class that is missing stays so, and has no say."""
    is_empty = path.flow.is_size & (cycle.points == 0)
    if logs is None or (path.flow.discrete and (is_empty & ~is_empty.all(axis=0)).any()):
        logs = floquet(path.flow, cycle, cohorts=not path.flow.discrete).logs
    return float(logs.real.max(initial=-np.inf))


def _parts(window: Window, period: float) -> np.ndarray:
    """The numbers by which the period might be divided, largest first."""
    count = sum(each.time < 1.01 * period for each in window.returns)
    parts = np.arange(count, 1, -1)
    return parts if window.flow.is_autonomous else parts[count % parts == 0]


def _least(path: Path, window: Window, cycle: Cycle) -> Cycle:
    """A path that alternates as it closes in comes nearest after two turns of the cycle."""
    if len(parts := _parts(window, cycle.period)):
        ends = path.flow.path(cycle.points[0], cycle.start, cycle.period / parts)
        gaps = abs(window.scaled(ends) - window.scaled(cycle.points[:1])).max(axis=1)
        if (gaps < _NO_DRIFT).any():
            part = parts[(gaps < _NO_DRIFT).argmax()]
            return cycle_from(path.flow, cycle.points[0], cycle.period / part)
    return cycle


def _observed(path: Path, window: Window, closest: Return) -> _Facts | None:
    """Without a Jacobian the path itself must close, and not nearly do so in a part of the time."""
    if not closest.distance < _CLOSED:
        return None
    ends = window.ahead(path, np.array([0, *closest.time / _parts(window, closest.time)]))
    if (abs(ends[1:] - ends[0]).max(axis=1) < _IN_BASIN).any():
        return None
    return _probed(path, window, closest.time)


def _probed(path: Path, window: Window, period: float) -> _Facts:
    flow = path.flow
    logs = probes.leading_logs(path, window, period) if flow.model.has_delays else None
    if logs is None:
        rate, error = probes.largest_exponent(path, window, period, _PROBED_PERIODS)
        leading = rate * period if abs(rate) > 3 * error + _IN_BASIN / period else 0.0
        if flow.is_autonomous and not leading > 0:
            leading = np.nan  # the direction along the cycle hides the others
    else:
        leading = logs.real.max()
    rates, errors = probes.seeded_growth(path, window, period, _PROBED_PERIODS)
    found = extent_of(flow, path.ahead, path.time, period)
    low, high, mean = (np.where(window.fading, 0, each) for each in found[:3])
    found = Extent(low, high, mean, found.orbit)
    return _Facts(period, found, logs, rates, errors, {}, leading)


def _described(path: Path, facts: _Facts, history: History, lost: dict) -> Attractor:
    flow, (low, high, mean, orbit), logs = path.flow, facts.extent, facts.logs
    names = flow.given.states
    is_constant = bool(
        (high - low <= _CONSTANT * np.maximum(abs(high), 1e-3 * ~flow.is_size)).all()
    )
    if is_constant:
        low = high = mean
    leading = facts.leading if logs is None else logs.real.max(initial=-np.inf)
    if logs is not None:
        dying = (x for members, x in facts.rare.items() if history.fades(members))
        logs = ordered(np.concatenate([logs, *dying]))
    exponents = np.array([facts.leading]) if logs is None else logs.real
    exponents = np.where(abs(exponents) < _NEUTRAL / 10, 0, exponents) / facts.period
    exponents = exponents[~np.isnan(exponents) if flow.discrete else exponents > -np.inf]
    exponents = np.sort(np.append(exponents, [0.0] * (flow.is_autonomous and not is_constant)))[
        ::-1
    ]
    if flow.given.has_delays or not flow.has_jacobian:
        exponents = exponents[:1]
    trend = int(leading > -_NEUTRAL) + int(leading > _NEUTRAL)
    lows = dict(zip(names, low.tolist(), strict=False))
    return Attractor(
        "equilibrium" if is_constant else "cycle",
        lows,
        dict(zip(names, high.tolist(), strict=False)),
        dict(zip(names, mean.tolist(), strict=False)),
        period=None if is_constant else float(facts.period),
        multipliers=None if is_constant or logs is None else multipliers_of(logs),
        lyapunov_exponents=exponents,
        lyapunov_se=np.zeros(len(exponents)),
        invasion=facts.invasion,
        invasion_se=facts.errors,
        lost=lost,
        stability=None if np.isnan(leading) else _STABILITIES[trend],
        troughs=history.troughs(lows),
        orbit=None if is_constant else orbit,
        point=facts.point,
    )


def steady(path: Path, window: Window, history: History) -> Attractor | None:
    """A large model at rest, and for long enough to have drawn a displacement back."""
    interval = (window.times[-1] - window.times[0]) / _PROBED_PERIODS
    rate, error = probes.largest_exponent(path, window, interval, _PROBED_PERIODS)
    is_empty = window.fading.all()
    if not (is_empty or (rate + 3 * error) * interval * _PROBED_PERIODS < -5):
        return None
    rates, errors = probes.seeded_growth(path, window, interval, _PROBED_PERIODS)
    if (lost := history.lost(rates, errors)) is None:
        return None
    state = window.states[-1]
    found = Extent(state, state, state, Orbit(window.times, window.states))
    fading = (rates[name] for name in lost if lost[name] == "invasion")
    leading = max([rate if not is_empty else -np.inf, *fading]) * interval
    return _described(
        path, _Facts(interval, found, None, rates, errors, {}, leading), history, lost
    )
