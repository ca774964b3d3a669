"""From a root to an Equilibrium: its Jacobian, stability, invasion rates and covariance."""

import math
from dataclasses import replace
from decimal import Decimal
from functools import partial

import numpy as np

from popdsl.analysis.algebra.dynamics import Dynamics
from popdsl.analysis.algebra.neighbourhood import Neighbourhood
from popdsl.analysis.algebra.outflows import faults
from popdsl.analysis.caveats import Caveat
from popdsl.analysis.equilibria.survey import Found
from popdsl.analysis.linear.characteristic import DelaySystem, rightmost
from popdsl.analysis.linear.delayed_fluctuations import DelayedFluctuations
from popdsl.analysis.linear.fluctuations import Fluctuations
from popdsl.analysis.linear.rare_in_noise import growth_in_noise
from popdsl.analysis.linear.slopes import Slopes
from popdsl.analysis.linear.stability import Modes, Stability, covariance
from popdsl.analysis.reproduction.algebraic import absent_groups
from popdsl.analysis.results import Equilibrium

# Beyond this share of the mean, zero is within three standard deviations.
_WIDEST_SD = 1 / 3


def linearise(dynamics: Dynamics, found: Found) -> Equilibrium:
    """Use it inside `digits`.

    Nothing feeds the absent species, so their rows of the Jacobian hold only one another. The
    modes are those of the species present and the variables, and those of the absent species.
    """
    names, state = [size.name for size in dynamics.sizes], list(map(float, found.state))
    slopes = Slopes(dynamics, found.state)
    absent, (invasion, outer) = slopes.absent, slopes.invaders()
    reduction = _Reduction(dynamics, slopes.present, slopes.system(slopes.drift))
    inner, modes = reduction.modes, None

    caveats = []
    stability: Stability = "undefined"
    rough = np.flatnonzero(~np.isfinite(slopes.jacobian).all(axis=1))
    whose = tuple(names[row] for row in rough)
    drained = {row for row, rate in zip(absent, invasion, strict=True) if rate == -np.inf}
    neutral = len(dynamics.totals) - len(reduction.totals)
    if inner and outer and not rough.size:
        modes = inner.joined(outer, neutral)
        # With no mode left, all is conserved, and so nothing pulls it back.
        stability = modes.stability if modes.eigenvalues.size else "marginal"
    elif inner and outer and drained.issuperset(rough) and not neutral:
        stability = inner.joined(outer).stability
        caveats.append(Caveat("unbounded_loss", whose))
    elif slopes.fed_by_variables:
        caveats.append(Caveat("fed_by_variable", tuple(names[i] for i in slopes.fed_by_variables)))
    else:
        caveats.append(Caveat("not_differentiable", whose) if whose else Caveat("long_delay"))
    leading = modes
    if modes and slopes.has_pasts and not dynamics.discrete:
        modes, leading = rightmost(modes, len(names)), _leading(modes)

    if overdrawn := tuple(dynamics.flows[flow][0] for flow, _, _ in faults(dynamics, state)):
        caveats.append(Caveat("impossible_flow", overdrawn))

    spread = fluctuations = in_noise = None
    if dynamics.noise is not None and inner and inner.stability == "stable" and not overdrawn:
        fluctuations, remarks = _fluctuations(dynamics, found, slopes.present, reduction)
        caveats += remarks
    if fluctuations:
        spread = np.zeros((len(names), len(names)))
        spread[np.ix_(slopes.present, slopes.present)] = fluctuations.covariance
    if dynamics.spreads and absent:
        in_noise, remarks = growth_in_noise(slopes, invasion.tolist())
        caveats += remarks

    return Equilibrium(
        state=dict(zip(names, state, strict=True)),
        jacobian=None if slopes.has_pasts else slopes.jacobian + 0.0,
        eigenvalues=modes.eigenvalues if modes else None,
        stability=stability,
        kind=leading.kind if leading else None,
        return_time=modes.return_time if modes else None,
        period=leading.period if leading else None,
        invasion={names[row]: float(rate) for row, rate in zip(absent, invasion, strict=True)},
        covariance=spread,
        continuum=found.freedom,
        caveats=tuple(caveats),
        variables=tuple(names[place] for place in dynamics.signed),
        groups=absent_groups(slopes),
        _resident_modes=inner,
        _fluctuations=fluctuations,
        _stochastic=partial(dict, in_noise) if in_noise else None,
    )


def _leading(modes: Modes) -> Modes:
    """With a delay, some far root always decays and turns, which says nothing of the path."""
    first = modes.eigenvalues.real == modes.eigenvalues.real[0]
    return Modes(modes.eigenvalues[first], modes.trends[first], False)


def _fluctuations(
    dynamics: Dynamics, found: Found, present: list[int], reduction: "_Reduction"
) -> tuple[Fluctuations | None, list[Caveat]]:
    names, around = [s.name for s in dynamics.sizes], Neighbourhood(dynamics.sizes, found.state)
    noise, kept = np.zeros((len(names), len(names))), set(present)
    for (row, column), entry in (dynamics.noise or {}).items():
        if {row, column} <= kept or row == column in dynamics.wholes:
            noise[row, column] = noise[column, row] = around.value(entry)
    lifted = tuple(name for i, name in enumerate(names) if i not in kept and noise[i, i] > 0)
    caveats = [Caveat("lifted_off_zero", lifted)] * bool(lifted)
    noise = noise[np.ix_(present, present)]
    if obstacle := _obstacle(dynamics, around, present, noise, reduction.totals):
        return None, [obstacle, *caveats]
    if (fluctuations := reduction.fluctuations(noise)) is None:
        return None, [Caveat("long_delay_covariance"), *caveats]
    wide = tuple(
        names[i]
        for i, variance in zip(present, fluctuations.covariance.diagonal(), strict=True)
        if i not in dynamics.signed
        and math.sqrt(abs(variance)) > _WIDEST_SD * float(found.state[i])
    )
    return fluctuations, [Caveat("wide_fluctuations", wide)] * bool(wide) + caveats


class _Reduction:
    """The states present, less one for each conserved total: the rest fix its size."""

    def __init__(self, dynamics: Dynamics, present: list[int], drifts: DelaySystem) -> None:
        """The first matrix of `drifts` is J, or J - I in discrete time."""
        solved = dynamics.totals_on(tuple(present))[0]
        rows = [[weights.get(i, 0) for i in present] for weights, _ in solved.values()]
        self.totals = np.array(rows, dtype=float).reshape(len(solved), len(present))
        self._discrete, self._whole = dynamics.discrete, drifts.among(present)
        self._free = [rank for rank, place in enumerate(present) if place not in solved]
        self._drifts = self._damped = whole = self._whole.matrices
        self._basis = identity = np.eye(len(present))
        if solved:
            self._basis = identity[:, self._free]
            self._basis[[present.index(place) for place in solved]] = -self.totals[:, self._free]
            with np.errstate(invalid="ignore"):
                self._drifts = reduced = whole[:, self._free] @ self._basis
                reduced[abs(reduced) < 1e-14 * abs(whole[:, self._free]) @ abs(self._basis)] = 0
                # No noise moves a total, so a pull on it changes no spectrum, but spares 0/0.
                pull = 1 if self._discrete else abs(reduced).max(initial=0) or 1
                self._damped = self._basis @ reduced @ identity[self._free]
                self._damped[0] += pull * (self._basis @ identity[self._free] - identity)
        self.modes: Modes | None = None
        if np.isfinite(whole).all() and len(whole) > 1:
            self.modes = self._system(self._drifts).modes
        elif np.isfinite(whole).all():
            self.modes = Modes.of(self._drifts[0], self._discrete)

    def _system(self, drifts: np.ndarray) -> DelaySystem:
        matrices = drifts.copy()
        matrices[0] += self._discrete * np.eye(drifts.shape[1])
        return replace(self._whole, matrices=matrices)

    def fluctuations(self, noise: np.ndarray) -> Fluctuations | None:
        assert self.modes is not None
        if len(self._drifts) > 1:
            return DelayedFluctuations.of(self._system(self._damped), noise)
        reduced = covariance(self._drifts[0], noise[np.ix_(self._free, self._free)], self._discrete)
        spread = self._basis @ reduced @ self._basis.T
        return Fluctuations(self._damped[0], noise, spread, self.modes)


def _obstacle(
    dynamics: Dynamics,
    around: Neighbourhood,
    present: list[int],
    noise: np.ndarray,
    totals: np.ndarray,
) -> Caveat | None:
    """Why this noise gives no stationary covariance, if it does not."""
    if dynamics.delayed and dynamics.delayed.has_draws and present:
        return Caveat("delayed_draw")
    for label, rate in dynamics.flows:
        value = around.value(rate)
        derivatives = {} if value else around.gradient(rate)
        if (value < 0 and not dynamics.discrete) or any(
            abs(derivatives.get(i, Decimal(0))) > 0 for i in present
        ):
            return Caveat("negative_flow", (label,))
    variances = zip(present, np.diag(noise), strict=True)
    if invalid := [dynamics.sizes[i].name for i, v in variances if not 0 <= v < np.inf]:
        return Caveat("invalid_variance", tuple(invalid))
    if any(w @ noise @ w > 1e-14 * abs(w) @ abs(noise) @ abs(w) for w in totals):
        return Caveat("wandering_total")
    return None
