"""Rates measured along a path that has no Jacobian matrix: one with a delay, or a large model."""

import numpy as np

from popdsl.analysis.attractors.path import Path
from popdsl.analysis.attractors.products import ordered
from popdsl.analysis.attractors.returns import Window

_BATCHES = 16
_SEED, _RARE, _FAINT = 1e-150, 1e-30, 1e-280
_KICKS, _REPEATS, _POINTS = 12, 4, 64
_AGREED = 1e-4

BySpecies = dict[str, float]


def _rate(logs: np.ndarray, interval: float) -> tuple[float, float]:
    """The mean growth and its standard error, once the fastest direction has taken over."""
    late = logs[len(logs) // 4 :] / interval
    if len(late) < 2:
        return np.nan, np.nan
    means = [part.mean() for part in np.array_split(late, min(_BATCHES, len(late)))]
    return float(late.mean()), float(np.std(means, ddof=1) / np.sqrt(len(means)))


def largest_exponent(
    path: Path, window: Window, interval: float, count: int
) -> tuple[float, float]:
    units = window.usual * (path.flow.is_free & ~window.fading)
    return _rate(path.stretches(interval, count, units), interval)


def seeded_growth(
    path: Path, window: Window, interval: float, count: int
) -> tuple[BySpecies, BySpecies]:
    """Of each absent species, with its standard error, from a seed far too small to matter."""
    flow = path.flow
    if not len(absent := np.flatnonzero(window.fading[: len(flow.model.species)])):
        return {}, {}
    now = path.ahead(np.zeros(1))[0]
    seeded = window.fading & (now < _SEED)
    later = path.with_states(np.where(seeded, _SEED, now)).ahead(interval * np.arange(count + 1))
    is_rare = np.isfinite(later).all(axis=1) & ~(later[:, seeded] > _RARE).any(axis=1)
    later = later[np.logical_and.accumulate(is_rare)]
    rates, errors = {}, {}
    for place in absent:
        sizes = later[np.logical_and.accumulate(later[:, place] > _FAINT), place]
        rate, error = _rate(np.diff(np.log(sizes)), interval)
        if len(sizes) < min(4, len(later)):
            rate, error = -np.inf, 0.0
        rates[flow.names[place]], errors[flow.names[place]] = rate, error
    return rates, errors


def leading_logs(path: Path, window: Window, period: float) -> np.ndarray | None:
    """Of the Floquet multipliers of a cycle with a delay: those that stand clear of rounding.

    Displacements at several phases are each followed for a few periods. The map from one period's
    past to the next is then fitted to them (dynamic mode decomposition; Schmid 2010).
    """
    flow, random = path.flow, np.random.default_rng(0)
    moves = np.flatnonzero((flow.is_free & ~window.fading)[: len(flow.model.states)])
    if not (flow.has_tangents and len(moves)):
        return None
    span, pairs = flow.longest_lag, []
    turns = int(np.ceil(span / period))
    for kick in range(_KICKS):
        probe, direction = path.copy(), np.zeros(len(window.usual))
        probe.on(np.array([path.time + turns * period * kick / _KICKS]))
        direction[moves] = window.usual[moves] * random.normal(size=len(moves))
        ends = path.time + period * (2 * turns + np.arange(turns * _REPEATS + 1))
        times = ends[:, None] - np.linspace(span, 0, _POINTS)
        distinct, places = np.unique(times, return_inverse=True)
        seen = probe.displaced(direction).tangents(distinct)  # type: ignore[union-attr]
        pasts = (seen[places.ravel()][:, moves] / window.usual[moves]).reshape(len(ends), -1)
        lengths = abs(pasts[:-1]).max(axis=1, keepdims=True)
        pairs.append(np.array([pasts[:-1], pasts[1:]]) / np.where(lengths > 0, lengths, 1))
    if not (np.isfinite(both := np.hstack(pairs)).all() and both.any()):
        return None
    left, stretches, right = np.linalg.svd(both[0], full_matrices=False)
    fits = []
    for floor in (1e-8, 1e-6):
        rank = (stretches > floor * stretches[0]).sum()
        fitted = (left[:, :rank] / stretches[:rank]).T @ both[1] @ right[:rank].T
        fits.append(np.exp(ordered(np.log(np.linalg.eigvals(fitted) + 1e-300j))))
    fine, coarse = fits
    nearest = fine[abs(coarse[:, None] - fine).argmin(axis=1)]
    agrees = abs(nearest - coarse) < _AGREED * abs(coarse) ** 0.5
    logs = np.log(nearest[np.logical_and.accumulate(agrees)])
    if flow.is_autonomous and len(logs):
        logs = np.delete(logs, abs(logs).argmin())
    return logs if len(logs) else None
