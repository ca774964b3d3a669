"""An equilibrium of a large model: Newton's method from a state near it, and its linearisation."""

import numpy as np

from popdsl.analysis.caveats import Caveat
from popdsl.analysis.large import jacobian as matrices
from popdsl.analysis.large.jacobian import Jacobian
from popdsl.analysis.large.rates import Rates
from popdsl.analysis.large.reproduction import absent_groups
from popdsl.analysis.large.solvers import solver
from popdsl.analysis.large.spectrum import growth_of_each, modes_of
from popdsl.analysis.large.totals import Totals
from popdsl.analysis.linear.stability import Modes, Stability
from popdsl.analysis.results import Equilibrium

_MOST_ITERATIONS = 25
_RESIDUAL = 1e-13  # as a share of the terms that cancel
_DAMPING = 1e-11  # which keeps a step finite, and within any conserved total
_VANISHED = 1e-14  # as a share of the largest size in the guess


def polished(
    rates: Rates, totals: Totals, guess: np.ndarray, per_head: bool = False
) -> np.ndarray | None:
    """The root to which Newton's method leads, if it does. What nothing sustains is exactly 0.

    On the changes `per_head` it is not drawn to zero, which suits a guess at the middle of a cycle.
    """
    state, floor = totals.restored(guess), _VANISHED * guess.max()
    for _ in range(_MOST_ITERATIONS):
        is_small = state <= floor
        if (state[is_small] > 0).any():
            trial = np.where(is_small, 0, state)
            is_fed = rates.jacobian(trial).fed_by(np.flatnonzero(rates(trial) > 0))
            state = np.where(is_small & ~is_fed, 0, state)
        change, jacobian = rates.change(state), rates.jacobian(state)
        moving = np.flatnonzero(_sustained(jacobian, state, change))
        jacobian = jacobian.among(moving)
        if not np.isfinite(change[moving]).all() or jacobian.rough.size:
            return None
        sizes = state[moving] + floor
        turnover = jacobian.magnitudes() @ sizes + rates.discrete * sizes
        if (abs(change[moving]) <= _RESIDUAL * turnover).all():
            return state
        if per_head:
            jacobian = jacobian.less_diagonal(change[moving] / sizes)
        solve = solver(jacobian, rates.discrete + _DAMPING * (jacobian.norm or 1))
        state = state.copy()
        state[moving] += np.maximum(
            solve(change[moving]), -(0.9 if per_head else 1) * state[moving]
        )
        if not np.isfinite(state).all():
            return None
        state = totals.restored(state)
    return None


def _sustained(jacobian: Jacobian, state: np.ndarray, change: np.ndarray) -> np.ndarray:
    """Those present, and those that they feed, whose sizes may be too small for a float."""
    is_present = (state > 0) | (change > 0)
    if is_present.all():
        return is_present
    links = jacobian.links.copy()
    links.data[~np.isfinite(links.data)] = 0
    links.eliminate_zeros()
    return Jacobian(links, jacobian.size, jacobian.discrete).fed_by(np.flatnonzero(is_present))


def linearised(rates: Rates, totals: Totals, state: np.ndarray, jacobian: Jacobian) -> Equilibrium:
    """The modes are those of the species present among themselves, and those of the absent ones."""
    names = np.array(rates.model.states, object)
    is_present = _sustained(jacobian, state, state)
    present, absent = np.flatnonzero(is_present), np.flatnonzero(~is_present)
    residents, invaders = jacobian.among(present), jacobian.among(absent)
    rough = np.append(present[residents.rough], absent[invaders.rough])
    reduced = totals.reduced(residents, present)
    inner = None if residents.rough.size else modes_of(reduced)
    outer = None if invaders.rough.size else modes_of(invaders)
    is_whole = max(reduced.size, invaders.size) <= matrices.MOST_DENSE
    modes: Modes | None = None
    stability: Stability = "undefined"
    caveats = []
    if inner and outer:
        emptied = len(totals.amounts) - (residents.size - reduced.size)
        modes = inner.joined([outer], emptied if is_whole else 0)
        stability = modes.stability
        if not is_whole:
            caveats.append(Caveat("leading_only", value=matrices.MOST_DENSE))
        if (inner.eigenvalues[inner.trends == 0].real > rates.discrete - 1e-5).any():
            caveats.append(Caveat("may_not_be_isolated"))
    elif rough.size:
        caveats.append(Caveat("no_slope", tuple(names[rough])))
    else:
        caveats.append(Caveat("eigenvalue_not_found"))
    leading = modes
    if modes and not is_whole:
        count = 1 + bool(modes.eigenvalues[0].imag)
        leading = Modes(modes.eigenvalues[:count], modes.trends[:count], modes.discrete)
    return Equilibrium(
        state=dict(zip(names, state.tolist(), strict=True)),
        jacobian=jacobian.dense() if jacobian.size <= matrices.MOST_DENSE else None,
        eigenvalues=leading.eigenvalues if leading else None,
        stability=stability,
        kind=modes.kind if modes and is_whole else None,
        return_time=leading.return_time if leading else None,
        period=leading.period if leading else None,
        invasion=dict(zip(names[absent], _when_rare(invaders).tolist(), strict=True)),
        covariance=None,
        continuum=0,
        caveats=tuple(caveats),
        groups=absent_groups(rates, state, absent, invaders),
        _resident_modes=inner,
        _fluctuations=None,
    )


def _when_rare(invaders: Jacobian) -> np.ndarray:
    """NaN for a species with no slope, and for those that it feeds."""
    rates = np.full(invaders.size, np.nan)
    if (smooth := np.flatnonzero(~invaders.fed_by(invaders.rough))).size:
        rates[smooth] = growth_of_each(invaders.among(smooth))
    return rates
