"""Cycles by multiple shooting in log sizes, and their Floquet multipliers.

Kuznetsov, Elements of Applied Bifurcation Theory, section 10.1.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from popdsl.analysis.attractors.flow import Flow
from popdsl.analysis.attractors.products import (
    Rates,
    faintness,
    log_eigenvalues,
    ordered,
    rare_classes,
)
from popdsl.analysis.linear.blocks import reach

SEGMENTS = 16
_MOST_SEGMENTS, _MOST_PHASES = 4096, 256  # each phase of a season needs a run of its own
_WELL_RESOLVED = 1e-4
_MOST_ITERATIONS = 12
_CLOSED, _STILL = 1e-8, 1e-6  # the largest gap, and the last correction
_LONGEST_MOVE = 3.0


class Cycle(NamedTuple):
    points: np.ndarray  # [point, state], equally spaced in time; in discrete time a step apart
    start: float  # the time of the first
    period: float

    @property
    def offsets(self) -> np.ndarray:
        return self.period * np.arange(len(self.points)) / len(self.points)

    def starts(self, flow: Flow) -> np.ndarray:
        """The earliest time with each point's phase, as the points of one phase share a run."""
        count, season = len(self.points), flow.forcing.period
        rounds = max(round(self.period / season), 1) if season else 1
        phases = (count if count % rounds else count // rounds) if flow.forcing.periods else 1
        return self.start + self.offsets[np.arange(count) % phases]


class Shooting(NamedTuple):
    """Each segment's end less the next point, and its derivatives. A change dx is units*du."""

    residual: np.ndarray  # [point, state]
    jacobians: np.ndarray  # [point, state, state]
    by_period: np.ndarray | None
    by_parameter: np.ndarray | None
    units: np.ndarray


class Floquet(NamedTuple):
    logs: np.ndarray  # of the multipliers of the states present, largest first
    invasion: dict[str, float]
    rare: dict[tuple[int, ...], np.ndarray]  # the logs for each class of absent species

    @property
    def multipliers(self) -> np.ndarray:
        return multipliers_of(self.logs)


def multipliers_of(logs: np.ndarray) -> np.ndarray:
    turns = np.exp(1j * logs.imag)
    with np.errstate(over="ignore"):
        return np.exp(logs.real) * np.where(abs(turns.imag) < 1e-12, turns.real, turns)


def cycle_from(flow: Flow, state: np.ndarray, period: float, start: float | None = None) -> Cycle:
    """The path from a state, as a guess. With seasons, the state is at the forcing's `begin`."""
    start = flow.forcing.begin if start is None else start
    count = round(period) if flow.discrete else SEGMENTS
    return Cycle(flow.path(state, start, period * np.arange(count) / count), start, period)


def gaps(flow: Flow, ends: np.ndarray, targets: np.ndarray, units: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        is_logged = flow.is_size & (ends > 0) & (targets > 0)
        return np.where(is_logged, np.log(ends / targets), (ends - targets) / units)


def linearised(flow: Flow, cycle: Cycle, by: str | None = None) -> Shooting:
    points, duration = cycle.points, cycle.period / len(cycle.points)
    ends, jacobians, slopes = flow.advance(points, cycle.starts(flow), duration, by=by)
    units, targets = flow.units(points), np.roll(points, -1, axis=0)
    is_logged = flow.is_size & (ends > 0) & (targets > 0)
    at_ends = np.where(is_logged, ends, np.roll(units, -1, axis=0))
    by_period = None
    if flow.is_autonomous:
        by_period = flow.velocities(ends, cycle.start, duration) / at_ends / len(points)
    return Shooting(
        gaps(flow, ends, targets, at_ends),
        jacobians * units[:, None, :] / at_ends[:, :, None],
        by_period,
        None if slopes is None else slopes / at_ends,
        units,
    )


def moved(flow: Flow, cycle: Cycle, changes: np.ndarray, lengthening: float = 0.0) -> Cycle:
    """By changes in the scaled coordinates. A species at zero stays there."""
    points, changes = cycle.points, changes * flow.is_free
    logged = points * np.exp(changes * flow.is_size)
    points = np.where(flow.is_size, logged, points + flow.units(points) * changes)
    return Cycle(points, cycle.start, cycle.period + lengthening)


def shoot(flow: Flow, cycle: Cycle) -> Cycle | None:
    """Newton's method. Conserved totals, and species at zero, stay as they are in the guess."""
    swing = np.ptp(cycle.points / flow.units(cycle.points).max(axis=0), axis=0).max()
    for _ in range(_MOST_ITERATIONS):
        shooting = linearised(flow, cycle)
        if not np.isfinite(shooting.residual).all():
            return None
        changes, lengthening = _correction(flow, cycle, shooting)
        if not (size := max(abs(changes).max(), abs(lengthening) / cycle.period)) < np.inf:
            return None
        share = min(1, _LONGEST_MOVE / (size or 1), cycle.period / 4 / (abs(lengthening) or 1e-300))
        cycle = moved(flow, cycle, share * changes, share * lengthening)
        if abs(shooting.residual).max() < _CLOSED and size < _STILL:
            left = np.ptp(cycle.points / shooting.units.max(axis=0), axis=0).max()
            return None if flow.is_autonomous and left <= 1e-4 * swing else cycle
    return None


def _correction(flow: Flow, cycle: Cycle, shooting: Shooting) -> tuple[np.ndarray, float]:
    """The segments are condensed, so that only the first point and the period are unknown."""
    count, width = cycle.points.shape
    moves = flow.is_free & ~(flow.is_size & (cycle.points == 0))
    # Each change is an affine function of the first one and of the period's relative change.
    maps = np.zeros((count + 1, width, width + 2))
    maps[0, :, :width] = np.diag(moves[0])
    with np.errstate(all="ignore"):
        for place, jacobian in enumerate(np.where(moves[:, None, :], shooting.jacobians, 0)):
            after = jacobian @ maps[place]
            after[:, -1] += shooting.residual[place]
            if shooting.by_period is not None:
                after[:, -2] += shooting.by_period[place] * cycle.period
            maps[place + 1] = np.where(moves[(place + 1) % count, :, None], after, 0)
    if not np.isfinite(maps).all():
        return np.full((count, width), np.nan), np.nan
    kept = flow.totals * shooting.units[0] * moves[0]
    if shooting.by_period is not None:  # the first point moves across the path, and not along it
        kept = np.vstack([kept, shooting.by_period[-1] * moves[0]])
    equations = np.vstack([maps[-1] - maps[0], np.pad(_normalised(kept), ((0, 0), (0, 2)))])
    solution = np.linalg.lstsq(equations[:, :-1], -equations[:, -1], rcond=1e-12)[0]
    return maps[:-1] @ np.append(solution, 1), solution[-1] * cycle.period


def _normalised(vectors: np.ndarray) -> np.ndarray:
    largest = abs(vectors).max(axis=-1, keepdims=True, initial=0)
    return vectors / np.where(largest > 0, largest, 1)


def transverse(
    flow: Flow, units: np.ndarray, present: np.ndarray, along: np.ndarray | None = None
) -> np.ndarray:
    """[point, direction, state]: orthonormal, keeping the totals, and across `along` if given."""
    totals = _normalised(flow.totals)[:, present]
    totals = totals[abs(totals).max(axis=1, initial=0) > 1e-9]
    rank = np.linalg.matrix_rank(totals, 1e-9) if totals.size else 0
    fixed = _normalised(totals * units[:, None, present])
    if along is not None:
        fixed, rank = np.hstack([fixed, _normalised(along[:, None, present])]), rank + 1
    frames = np.linalg.svd(fixed)[2][:, rank:] if rank else np.eye(present.sum())
    wide = np.zeros((len(units), frames.shape[-2], len(present)))
    wide[:, :, present] = frames
    return wide


def floquet(flow: Flow, cycle: Cycle, cohorts: bool = True, tiny: bool = True) -> Floquet:
    """Segments are split until each resolves all directions, which keeps `tiny` multipliers right.

    Without `cohorts`, no displacement fills a stage at a step at which it is empty.
    """
    absent = flow.is_size & ~cycle.points.any(axis=0)
    most = _MOST_SEGMENTS if not flow.forcing.periods else _MOST_PHASES
    while True:
        _, jacobians, by_period, _, units = linearised(flow, cycle)
        along = None if by_period is None else np.roll(by_period, 1, axis=0)
        rare = jacobians[:, absent][:, :, absent]
        if not cohorts:
            jacobians = jacobians * ~(flow.is_size & (cycle.points == 0))[:, None, :]
        if not np.isfinite(jacobians[:, ~absent][:, :, ~absent]).all():
            return Floquet(np.array([np.nan + 0j]), {}, {})
        frames = transverse(flow, units, flow.is_free & ~absent, along)
        inner = np.roll(frames, -1, axis=0) @ np.nan_to_num(jacobians) @ frames.transpose(0, 2, 1)
        least = abs(rare.diagonal(axis1=1, axis2=2)).min(initial=faintness(inner) if tiny else 1)
        if flow.discrete or not least < _WELL_RESOLVED or len(cycle.points) >= most:
            break
        cycle = split(flow, cycle)
    logs: dict[tuple[int, ...], np.ndarray] = {}

    def growth(members: np.ndarray, factors: np.ndarray) -> Rates:
        found = logs[tuple(members.tolist())] = log_eigenvalues(factors, flow.discrete)
        return Rates(found.real / cycle.period, np.zeros(len(found)))

    invasion = growth_when_rare(flow, absent, rare, growth)[0]
    return Floquet(ordered(log_eigenvalues(inner, flow.discrete)), invasion, logs)


def growth_when_rare(
    flow: Flow,
    absent: np.ndarray,
    factors: np.ndarray,
    growth: Callable[[np.ndarray, np.ndarray], Rates],
) -> tuple[dict[str, float], dict[str, float]]:
    """Each absent species' rate and its error: those of the fastest class that feeds it."""
    places, own = np.flatnonzero(absent), np.full((2, absent.sum()), np.nan)
    links, groups = rare_classes(factors)
    for members in groups:
        if np.isfinite(block := factors[:, members][:, :, members]).all():
            own[:, members] = np.array(growth(places[members], block))[:, :1]
    species = [(i, flow.names[at]) for i, at in enumerate(places) if at < len(flow.model.species)]
    feeders = reach(links) if species else links
    fastest = {name: np.flatnonzero(feeders[i])[own[0, feeders[i]].argmax()] for i, name in species}
    rates, errors = ({name: float(row[i]) for name, i in fastest.items()} for row in own)
    return rates, errors


def split(flow: Flow, cycle: Cycle, parts: int = 4) -> Cycle:
    """With so many points for each."""
    offsets = cycle.period / len(cycle.points) * np.arange(parts) / parts
    starts, points = cycle.starts(flow), np.empty((len(cycle.points), parts, len(flow.names)))
    for start in np.unique(starts):
        own, times = starts == start, start + offsets
        record = flow.resumed(cycle.points[own], start, offsets[-1]).run_through(times)
        points[own] = flow.read(record, times).swapaxes(0, 1)
    return cycle._replace(points=np.concatenate(points))
