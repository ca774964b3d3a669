"""Attractors that need no compile: of linear models, and of those that settle or explode."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
import sympy

from popdsl.analysis.algebra.dynamics import Dynamics
from popdsl.analysis.algebra.flows import Differentiator
from popdsl.analysis.algebra.substitution import bind
from popdsl.analysis.attractors.attractor import Attractor
from popdsl.analysis.attractors.history import History
from popdsl.analysis.attractors.rest import Resting
from popdsl.analysis.attractors.stepper import EXTINCT, LONGEST_TIME
from popdsl.analysis.attractors.trajectory import Trajectory, follow
from popdsl.analysis.linear.blocks import block_of, classes, growth_of_each, reach
from popdsl.model.delays import before_run
from popdsl.model.expressions import TIME
from popdsl.model.model import Model
from popdsl.model.numeric import evaluate_quickly

_EFFORT = 4  # where some equilibrium attracts, it is worth more work to spare a compile
_BEYOND = 1e6  # times every value in the model


def first_look(model: Model, moving: Dynamics, resting: Resting) -> Attractor | None:
    """`moving` is the model's dynamics, with slippery totals held and discrete lags as states."""
    names, starts, first = model.states, np.array([*model.starts.values()]), model.first_time
    is_size = np.arange(len(names)) < len(model.species)
    growing, goal = _linear(moving, starts)
    if growing.any():
        return _unbounded(names, growing, first)

    def judged(path: Trajectory) -> Attractor | None:
        history = History(names, is_size, not model.discrete)
        history.add(times := first + path.times, path.states)
        found = resting.attractor(history, times, path.states)
        # A size that is not in logs may have been rebuilt from the solver's error.
        fell = (path.states < 1e5 * EXTINCT) & (np.maximum.accumulate(path.states) > 1e10 * EXTINCT)
        dipped = fell.any(axis=0) & is_size & ~path.is_logged & (not model.discrete)
        if found is None or found.min is None or any(found.min[n] for n in compress(names, dipped)):
            return None
        return replace(found, followed_until=float(times[-1]))

    scale = max((abs(x) for e in resting.equilibria for x in e.state.values()), default=0.0)
    scale = max([scale, *map(abs, model.parameters.values())])
    if goal is not None and not goal.any():  # all that it reaches declines
        reached = np.maximum(starts, _fed(moving, starts))
        ends = np.array([starts, reached, *[goal] * 8])
        found = judged(Trajectory(np.arange(10.0), ends, np.inf, is_size))
        return found and replace(found, followed_until=first)
    # Rounding would carry a path off an unstable equilibrium, to either side.
    is_at_rest = not moving.delayed and any(e.state == model.starts for e in resting.equilibria)
    still = Trajectory(np.arange(10.0), np.tile(starts, (10, 1)), np.inf, is_size)
    if is_at_rest and (found := judged(still)):
        return replace(found, followed_until=first)
    path = follow(
        moving,
        starts.tolist(),
        scale,
        lambda state: resting.arrival(state) is not None,
        lambda path: judged(path) is not None,
        _EFFORT if resting.has_goal else 1,
        [_history(model, each.symbol) for each in model.populations if moving.delayed],
    )
    if path is None:
        return None
    last, until = abs(path.states[-1]), first + float(path.times[-1])
    if (last > path.ceiling).any() or path.times[-1] >= LONGEST_TIME:
        halfway = abs(path.states[np.searchsorted(path.times, path.times[-1] / 2, "right") - 1])
        is_vast = last > np.minimum(path.ceiling, _BEYOND * max(scale, abs(starts).max()))
        if (rising := (is_vast & (last > 1.2 * halfway))[: resting.width]).any():
            return _unbounded(names, rising, until)
    return judged(path) if np.isfinite(last).all() else None


def _history(model: Model, state: sympy.Symbol) -> sympy.Expr:
    return bind(model.inline(before_run(model, state, TIME)), model.exact_values)


def _unbounded(names: Sequence[str], growing: np.ndarray, until: float) -> Attractor:
    chosen = tuple(compress(names, growing))
    return Attractor("unbounded", growing=chosen, followed_until=until)


def _affine(dynamics: Dynamics) -> np.ndarray | None:
    """Its matrix, if it is linear with no negative effects. A last state of 1 feeds inflows."""
    count, empty = len(dynamics.sizes), dict.fromkeys(dynamics.sizes, 0.0)
    if dynamics.signed or dynamics.delayed:
        return None
    matrix = np.zeros((count + 1, count + 1))
    matrix[count, count] = dynamics.discrete
    for row, rate in enumerate(dynamics.expected):
        for size in rate.free_symbols:
            slope = (by_size := Differentiator(size)).of(rate)
            if slope.free_symbols or by_size.missed:
                return None
            matrix[row, dynamics.sizes.index(size)] = evaluate_quickly(slope, {})
        matrix[row, count] = evaluate_quickly(rate, empty)
    effects = matrix if dynamics.discrete else matrix - np.diag(matrix.diagonal())
    return matrix if np.isfinite(matrix).all() and (effects >= 0).all() else None


def _fed(dynamics: Dynamics, starts: np.ndarray) -> np.ndarray:
    """[state]: whether a linear model ever has it above zero."""
    matrix = _affine(dynamics)
    assert matrix is not None
    return (reach(matrix) @ np.append(starts > 0, True))[:-1]


def _linear(dynamics: Dynamics, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Of a linear model: which species grow without bound, and the empty state if all decline."""
    if (matrix := _affine(dynamics)) is None:
        return np.zeros(len(starts), bool), None
    there = np.append(_fed(dynamics, starts), True)
    matrix = matrix * there
    blocks = [block_of(matrix, members, dynamics.discrete) for members in classes(matrix)]
    rates = growth_of_each(matrix, blocks)
    # One neutral class that feeds another makes it grow like a power of the time.
    neutral = reach(matrix)[:, [block.members[0] for block in blocks if not block.rate]]
    neutral = neutral & there[[block.members[0] for block in blocks if not block.rate]]
    growing = ((rates > 0) | (neutral.sum(axis=1) > 1)) & there
    return growing[:-1], np.zeros(len(starts)) if (rates < 0)[there][:-1].all() else None
