"""From a root to an Equilibrium: its Jacobian, stability, invasion rates and covariance."""

from decimal import Decimal

import numpy as np

from popdsl.analysis.algebra.dynamics import Dynamics
from popdsl.analysis.algebra.neighbourhood import Neighbourhood
from popdsl.analysis.algebra.outflows import faults
from popdsl.analysis.caveats import Caveat
from popdsl.analysis.equilibria.survey import Found
from popdsl.analysis.linear.blocks import block_of, classes, growth_of_each
from popdsl.analysis.linear.fluctuations import Fluctuations
from popdsl.analysis.linear.stability import Modes, Stability, covariance
from popdsl.analysis.results import Equilibrium

# Beyond this share of the mean, zero is within three standard deviations.
_WIDEST_SD = 1 / 3


def linearise(dynamics: Dynamics, found: Found) -> Equilibrium:
    """Use it inside `digits`.

    Nothing feeds the absent species, so their rows of the Jacobian hold only one another. The
    modes are those of the species present among themselves, and those of the absent ones.
    """
    names = [size.name for size in dynamics.sizes]
    around = Neighbourhood(dynamics.sizes, found.state)
    present = [place for place, size in enumerate(found.state) if size]
    absent = [place for place, size in enumerate(found.state) if not size]
    among = np.ix_(present, present)

    drift = np.zeros((len(names), len(names)))
    for row in present:
        for column, derivative in around.gradient(dynamics.growths[row]).items():
            drift[row, column] = found.state[row] * derivative
    jacobian = drift + dynamics.discrete * np.eye(len(names))
    jacobian[absent], invasion, outer = _invaders(dynamics, around, absent)

    caveats = []
    reduction = _Reduction(dynamics, present, drift[among])
    inner = modes = None
    stability: Stability = "undefined"
    if np.isfinite(drift[among]).all():
        inner = Modes.of(reduction.drift, dynamics.discrete)
    rough = np.flatnonzero(~np.isfinite(jacobian).all(axis=1))
    whose = tuple(names[row] for row in rough)
    drained = {row for row, rate in zip(absent, invasion, strict=True) if rate == -np.inf}
    neutral = len(dynamics.totals) - len(reduction.totals)
    if inner and not rough.size:
        modes = inner.joined(outer, neutral)
        stability = modes.stability
    elif inner and drained.issuperset(rough) and not neutral:
        stability = inner.joined(outer).stability
        caveats.append(Caveat("unbounded_loss", whose))
    else:
        caveats.append(Caveat("not_differentiable", whose))

    state = list(map(float, found.state))
    if overdrawn := tuple(dynamics.flows[flow][0] for flow, _, _ in faults(dynamics, state)):
        caveats.append(Caveat("impossible_flow", overdrawn))

    spread = fluctuations = None
    if dynamics.noise is not None and inner and inner.stability == "stable" and not overdrawn:
        noise = np.zeros_like(drift)
        for (row, column), entry in dynamics.noise.items():
            if (found.state[row] and found.state[column]) or row == column in dynamics.wholes:
                noise[row, column] = noise[column, row] = around.value(entry)
        if obstacle := _obstacle(dynamics, around, present, noise[among], reduction.totals):
            caveats.append(obstacle)
        else:
            spread = np.zeros_like(drift)
            spread[among] = reduction.covariance(noise[among])
            fluctuations = Fluctuations(reduction.damped, noise[among], spread[among], inner)
            caveats += _too_wide(names, np.array(state), np.diag(spread))
        if lifted := tuple(names[i] for i in absent if noise[i, i] > 0):
            caveats.append(Caveat("lifted_off_zero", lifted))

    return Equilibrium(
        state=dict(zip(names, state, strict=True)),
        jacobian=jacobian + 0.0,
        eigenvalues=modes.eigenvalues if modes else None,
        stability=stability,
        kind=modes.kind if modes else None,
        return_time=modes.return_time if modes else None,
        period=modes.period if modes else None,
        invasion={names[row]: float(rate) for row, rate in zip(absent, invasion, strict=True)},
        covariance=spread,
        continuum=found.freedom,
        caveats=tuple(caveats),
        _resident_modes=inner,
        _fluctuations=fluctuations,
    )


def _invaders(
    dynamics: Dynamics, around: Neighbourhood, absent: list[int]
) -> tuple[np.ndarray, np.ndarray, list[Modes]]:
    """The absent species' rows of the Jacobian, their growth when rare, and their modes."""
    discrete = dynamics.discrete
    rows = np.zeros((len(absent), len(dynamics.sizes)))
    rates = np.zeros(len(absent))
    staged = []
    for rank, place in enumerate(absent):
        if place in dynamics.wholes:
            rows[rank] = _whole_row(dynamics, around, place, absent)
            if np.isfinite(rows[rank]).all():
                staged.append(rank)
                continue
        rates[rank] = around.when_rare(dynamics.growths[place])
        if place not in dynamics.wholes:
            with np.errstate(over="ignore"):
                rows[rank, place] = np.exp(rates[rank]) if discrete else rates[rank]
    plain = [rank for rank in range(len(absent)) if rank not in staged]
    modes = [Modes.of_growths(rates[plain], discrete)]
    if staged:
        matrix = np.nan_to_num(rows[:, absent])
        matrix[plain] = 0
        blocks = [block_of(matrix, c, discrete) for c in classes(matrix) if c[0] in staged]
        modes += [block.modes for block in blocks]
        blocks += [blocks[0]._replace(members=np.array([i]), rate=rates[i]) for i in plain]
        rates = growth_of_each(matrix, blocks)
    return rows, rates, modes


def _whole_row(
    dynamics: Dynamics, around: Neighbourhood, place: int, absent: list[int]
) -> np.ndarray:
    """The derivatives of an absent species' flows or `next`, which cannot take it below zero."""
    row = np.zeros(len(dynamics.sizes))
    if around.value(dynamics.wholes[place]) < 0:
        row[place] = 0 if dynamics.discrete else np.nan
        return row
    for column, derivative in around.gradient(dynamics.wholes[place]).items():
        row[column] = derivative if column in absent or not derivative else np.nan
    if dynamics.discrete and (row < 0).any():
        row[row < 0] = np.nan if (row > 0).any() else 0
    return row


class _Reduction:
    """The species present, less one for each conserved total: the rest fix its size."""

    def __init__(self, dynamics: Dynamics, present: list[int], drift: np.ndarray) -> None:
        solved = dynamics.totals_on(tuple(present))[0]
        rows = [[weights.get(i, 0) for i in present] for weights, _ in solved.values()]
        self.totals = np.array(rows, dtype=float).reshape(len(solved), len(present))
        self._discrete = dynamics.discrete
        self._free = [rank for rank, place in enumerate(present) if place not in solved]
        self.drift = self.damped = drift
        self._basis = identity = np.eye(len(present))
        if solved:
            self._basis = identity[:, self._free]
            self._basis[[present.index(place) for place in solved]] = -self.totals[:, self._free]
            with np.errstate(invalid="ignore"):
                self.drift = drift[self._free] @ self._basis
                self.drift[abs(self.drift) < 1e-14 * abs(drift[self._free]) @ abs(self._basis)] = 0
                # No noise moves a total, so a pull on it changes no spectrum, but spares 0/0.
                pull = 1 if self._discrete else abs(self.drift).max(initial=0) or 1
                lifted = self._basis @ (self.drift + pull * np.eye(len(self._free)))
                self.damped = lifted @ identity[self._free] - pull * identity

    def covariance(self, noise: np.ndarray) -> np.ndarray:
        reduced = covariance(self.drift, noise[np.ix_(self._free, self._free)], self._discrete)
        return self._basis @ reduced @ self._basis.T


def _obstacle(
    dynamics: Dynamics,
    around: Neighbourhood,
    present: list[int],
    noise: np.ndarray,
    totals: np.ndarray,
) -> Caveat | None:
    """Why this noise gives no stationary covariance, if it does not."""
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


def _too_wide(names: list[str], sizes: np.ndarray, variances: np.ndarray) -> list[Caveat]:
    wide = [names[i] for i in np.flatnonzero(variances > (_WIDEST_SD * sizes) ** 2)]
    return [Caveat("wide_fluctuations", tuple(wide))] if wide else []
