"""The equilibria of one set of species, as a curve in floating point."""

from collections.abc import Iterable, Mapping
from decimal import Decimal
from functools import cache
from typing import NamedTuple

import numpy as np
import sympy

from popdsl.analysis.algebra.dynamics import Dynamics, Face
from popdsl.analysis.algebra.precise import Point, digits
from popdsl.analysis.algebra.substitution import bind
from popdsl.analysis.attractors.held_totals import with_held_totals
from popdsl.analysis.continuation.curve import E_FOLDS, Coordinates, Curve, Node, Reading, Span
from popdsl.analysis.linear.blocks import classes, reach
from popdsl.analysis.linear.characteristic import DelaySystem
from popdsl.analysis.linear.slopes import delayed_block
from popdsl.analysis.linear.stability import Modes
from popdsl.model.model import Model

_RARE = 1e-60  # the size of an absent species, which gives each rate its limit at zero
_NOTHING = 1e-25  # what is below this comes only of that size
_DIGITS = 90
_ROUNDING = 1e-12
_NEWCOMERS = 1e-6  # of their usual size, on a branch that has just left an invaded one


class SweptRates:
    """A model's rates, lags and totals, as functions of its states and of the swept values."""

    def __init__(self, model: Model, algebra: Dynamics, names: Iterable[str]) -> None:
        self.names = list(names)
        swept = [sympy.Dummy(real=True) for _ in self.names]
        set_by = {
            element: symbol
            for name, symbol in zip(self.names, swept, strict=True)
            for element in model.shapes.elements(name)
        }
        known: dict[sympy.Symbol, sympy.Expr] = {}
        for name, formula in model.formulas.items():
            known[formula.symbol] = set_by.get(name) or bind(formula.expression, known)
        dynamics = algebra.at(known)
        if all(known[size].is_number for size in algebra.sizes):  # the starts stay as they are
            dynamics = with_held_totals(model, algebra, dynamics)
        self.dynamics = dynamics
        self.states, self.discrete = model.states, model.discrete
        rates = dynamics.delayed.rates if dynamics.delayed else dynamics
        pasts = dynamics.delayed.pasts if dynamics.delayed else ()
        places = range(len(self.states))
        self.sources = np.array([*places, *(past.place for past in pasts)])  # of each column
        self.is_signed = np.isin(places, dynamics.signed)
        self.is_whole = np.isin(places, list(dynamics.wholes)) & ~self.is_signed
        rows = [rates.wholes[i] if self.is_whole[i] else rates.growths[i] for i in places]
        self._outputs = [*rows, *(past.lag for past in pasts), *dynamics.amounts]
        self._inputs = [*rates.sizes, *swept]
        self.totals_on = cache(self._totals_on)
        in_lags = sympy.Tuple(*(past.lag for past in pasts if model.discrete)).free_symbols
        # A lag of so many steps has no values between whole numbers.
        self.stepped = {name for name, x in zip(self.names, swept, strict=True) if x in in_lags}

    def evaluate(self, inputs: list[float]) -> tuple[np.ndarray, np.ndarray]:
        """The outputs and their slopes. Many digits keep the limit of such as (1 - exp(-N))/N."""
        slopes = np.zeros((len(self._outputs), len(inputs)))
        with digits(_DIGITS):
            point = Point(self._inputs, [Decimal(repr(x)) for x in inputs])
            jets = [point.jet(output) for output in self._outputs]
        for row, jet in zip(slopes, jets, strict=True):
            for column, slope in jet.gradient.items():
                row[column] = slope
        return np.array([float(jet.value) for jet in jets]), slopes

    def _totals_on(self, face: Face) -> tuple[list[int], np.ndarray, np.ndarray]:
        """The equations that totals replace; their weights; and their values, from the amounts."""
        count = len(self.dynamics.totals)
        solved = self.dynamics.totals_on(face, tuple(map(sympy.eye(count).row, range(count))))[0]
        weights = [[total.get(i, 0) for i in face] for total, _ in solved.values()]
        shares = [list(value) for _, value in solved.values()]
        return (
            [face.index(place) for place in solved],
            np.array(weights, float).reshape(len(solved), len(face)),
            np.array(shares, float).reshape(len(solved), count),
        )


class _Slopes(NamedTuple):
    """Slopes are by each state's logarithm, each past state's, and the swept value's place."""

    state: np.ndarray
    units: np.ndarray
    rates: np.ndarray  # per head: a growth, or else dN/dt or the next size over N
    slopes: np.ndarray  # of the growth, or of dN/dt or the next size and then over N
    lags: np.ndarray
    amounts: np.ndarray  # [total, value or slope]


class Equilibria(Curve):
    def __init__(
        self,
        rates: SweptRates,
        span: Span,
        others: Mapping[str, float],
        coordinates: Coordinates,
        face: Face,
    ) -> None:
        """`face` has the variables too. `others` are the swept values that stay as they are."""
        super().__init__(span, tuple(rates.states[i] for i in face if not rates.is_signed[i]))
        self.face, self.undefined = face, set[str]()  # those whose growth when rare has no limit
        self._rates, self._all = rates, coordinates
        self._places = np.array(face, int)
        self._absent = np.setdiff1d(range(len(rates.states)), face)
        self._own = coordinates.among(self._places)
        columns = len(rates.sources)
        self._values = [others.get(name, 0.0) for name in rates.names]
        self._swept = next(i for i, name in enumerate(rates.names) if name not in others)
        self._gathering = np.zeros((columns + 1, len(face) + 1))  # the past equals the present
        self._gathering[:-1, :-1] = E_FOLDS * (rates.sources[:, None] == self._places)
        self._gathering[-1, -1] = 1

    def point_of(self, state: np.ndarray, place: float) -> np.ndarray:
        return np.r_[self._own.of(state[self._places]), place]

    def state_of(self, point: np.ndarray) -> np.ndarray:
        state = np.zeros(len(self._rates.states))
        state[self._places] = self._own.state(point[:-1])
        return state

    def equations(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rates, places, at = self._rates, self._places, self._slopes(point)
        residual = (at.rates - rates.discrete * rates.is_whole)[places]
        jacobian = self._drift(at)[places] @ self._gathering
        rows, weights, shares = rates.totals_on(self.face)
        if rows:
            residual[rows] = weights @ at.state[places] - shares @ at.amounts[:, 0]
            by_size = E_FOLDS * weights * at.units[places]
            jacobian[rows] = np.c_[by_size, -shares @ at.amounts[:, 1]]
        is_fed = (at.rates * rates.is_whole)[self._absent] > _NOTHING / _RARE
        if is_fed.any() or (at.lags < 0).any() or self._breaks_a_total(at):
            return np.full(len(point), np.nan), jacobian
        return residual, jacobian

    def read(self, point: np.ndarray) -> Reading:
        rates, at = self._rates, self._slopes(point)
        drift = self._drift(at)[:, :-1]
        system = self._system(at, drift).among(self._places)
        matrices, weights = system.matrices, rates.totals_on(self.face)[1]
        if len(weights) and np.isfinite(matrices).all():
            basis = np.linalg.svd(weights * at.units[self._places])[2][len(weights) :].T
            matrices = basis.T @ system.matrices @ basis
            matrices[abs(matrices) < 1e-14 * abs(basis.T) @ abs(system.matrices) @ abs(basis)] = 0
        modes = None
        if np.isfinite(matrices).all() and len(matrices) > 1:
            matrices[0] += rates.discrete * np.eye(matrices.shape[1])
            modes = DelaySystem(system.lags, matrices, rates.discrete).modes
        elif np.isfinite(matrices).all():
            modes = Modes.of(matrices[0], rates.discrete)
        conserved = len(at.amounts) - len(weights)
        return Reading(self.state_of(point)[None], modes, *self._invasion(at), conserved)

    def with_newcomers(self, node: Node, invader: str) -> np.ndarray | None:
        """The state with a few of the invader and of all that it feeds, if they can be steady."""
        system = self._rare(self._slopes(node.point))[0]
        rank = self._absent.tolist().index(self._rates.states.index(invader))
        ranks = np.flatnonzero(reach(system.links)[:, rank])
        matrix = system.among(ranks).matrices.sum(axis=0) - system.discrete * np.eye(len(ranks))
        shares = np.linalg.svd(matrix)[2][-1]
        if not (shares * shares[0] > 0).all():
            return None
        state, places = self.state_of(node.point), self._absent[ranks]
        state[places] = _NEWCOMERS * abs(shares) / (abs(shares) / self._all.scales[places]).max()
        return state

    def _slopes(self, point: np.ndarray) -> _Slopes:
        rates, state, swept = self._rates, self.state_of(point), self._values.copy()
        state[self._absent], swept[self._swept] = _RARE, self.span.value(point[-1])
        units, count, columns = self._all.units(state), len(state), len(rates.sources)
        values, slopes = rates.evaluate([*state[rates.sources].tolist(), *swept])
        slopes[:, :columns] *= units[rates.sources]
        slopes[:, columns] = slopes[:, columns + self._swept] * self.span.slope(point[-1])
        slopes, heads = (
            slopes[:, : columns + 1],
            np.where(rates.is_whole | rates.is_signed, units, 1),
        )
        values[:count] /= heads
        slopes[:count] /= heads[:, None]
        amounts = np.stack([values[columns:], slopes[columns:, -1]], axis=1)
        return _Slopes(state, units, values[:count], slopes[:count], values[count:columns], amounts)

    def _breaks_a_total(self, at: _Slopes) -> bool:
        """Whether a total that counts none of these species is above zero."""
        totals = zip(self._rates.dynamics.totals, at.amounts[:, 0], strict=True)
        return any(amount and not weights.keys() & self.face for weights, amount in totals)

    def _drift(self, at: _Slopes) -> np.ndarray:
        """The slopes of the rates per head."""
        drift, wholes = at.slopes.copy(), np.flatnonzero(self._rates.is_whole)
        own = drift[wholes, wholes] - at.rates[wholes]
        drift[wholes, wholes] = np.where(abs(own) > 1e-14 * abs(at.rates[wholes]), own, 0)
        return drift

    def _system(self, at: _Slopes, wide: np.ndarray) -> DelaySystem:
        return DelaySystem.of(wide, self._rates.sources[len(wide) :], at.lags, self._rates.discrete)

    def _rare(self, at: _Slopes) -> tuple[DelaySystem, dict[int, float]]:
        """The linear system of the absent species; and by rank, the rates that need no matrix."""
        rates, wide, plain = self._rates, at.slopes[:, :-1].copy(), {}
        wide[abs(wide) < _NOTHING] = 0
        is_past = np.isin(rates.sources, self._absent) & (np.arange(wide.shape[1]) >= len(wide))
        for rank, place in enumerate(self._absent):
            rate, row = at.rates[place], wide[place]
            if not np.isfinite(row).all() or rates.states[place] in self.undefined:
                plain[rank] = np.nan
            elif rate < -_NOTHING / _RARE:
                plain[rank] = -np.inf
            elif rates.is_whole[place]:
                row[:] = np.maximum(row, 0) if rates.discrete else row
            elif row[is_past].any():
                row[place] += 1 if rates.discrete else rate
                row *= np.exp(min(rate, 700)) if rates.discrete else 1
            else:
                plain[rank] = 0.0 if abs(rate) < _NOTHING + _ROUNDING * abs(row).sum() else rate
            if rank in plain:
                row[:] = 0
        return self._system(at, wide).among(self._absent), plain

    def _invasion(self, at: _Slopes) -> tuple[dict[str, float], dict[str, tuple[str, ...]]]:
        names = [self._rates.states[place] for place in self._absent]
        if not names:
            return {}, {}
        (system, plain), stages = self._rare(at), dict[str, tuple[str, ...]]()
        found = {names[rank]: float(rate) for rank, rate in plain.items()}
        for members in classes(system.links) if len(plain) < len(names) else ():
            if members[0] not in plain:
                rate, group = delayed_block(system, members).rate, tuple(names[i] for i in members)
                noise = _ROUNDING * abs(at.slopes[self._absent[members], :-1]).sum(axis=1).min()
                found |= dict.fromkeys(group, 0.0 if abs(rate) < noise else rate)
                stages |= dict.fromkeys(group, group)
        return {name: found[name] for name in names}, stages
