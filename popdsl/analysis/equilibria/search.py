"""Positive roots of any rates: Newton's method from many starts, then in many digits.

Both stages work in the logarithms of the sizes, which keeps them positive and free of units.
"""

from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import sympy

from popdsl.analysis.algebra.precise import ZERO, Point
from popdsl.analysis.algebra.substitution import bind
from popdsl.analysis.equilibria.univariate import Root
from popdsl.model.numeric import evaluate_quickly

SMALLEST, LARGEST = 1e-12, 1e15
_LOWEST, _HIGHEST = np.log(SMALLEST), np.log(LARGEST)
_STARTS = 900
_MOST_CANDIDATES = 200
_NUDGE = 1e-7
_LONG_SUM = 4


class Check(NamedTuple):
    holds: bool
    on_edge: bool  # some rate switches from one formula to another right here


class System:
    """The equations `growth = 0` of the species present. Use it inside `digits`."""

    def __init__(self, growths: Sequence[sympy.Expr], sizes: Sequence[sympy.Symbol]) -> None:
        self._growths = growths
        self._sizes = sizes
        self._lumped: tuple[list[sympy.Expr], list[sympy.Symbol], np.ndarray] | None = None

    def search(self, start: np.ndarray) -> list[Root]:
        """The roots reached from `start` and from a fixed cloud of other states."""
        count = len(self._sizes)
        random = np.random.default_rng(0)
        share = min(_STARTS // 3, 6000 // count**2)
        centre = np.log(start)
        scales = np.linspace(_LOWEST + 6, _HIGHEST - 4, share)[:, None]
        cloud = [
            centre[None],
            centre + random.uniform(-7, 7, (share, count)),
            centre + random.uniform(-2, 2, (share, count)) + random.uniform(-5, 5, (share, 1)),
            scales + random.uniform(-3, 3, (share, count)),
        ]
        roots = self._polished(self._newton(np.vstack(cloud)), [])
        if roots and share:  # a root that was missed is often beside one that was found
            around = np.log(np.array(roots, dtype=float))[random.integers(len(roots), size=share)]
            reach = np.geomspace(1e-3, 3, share)[:, None]
            cloud = around + reach * random.normal(size=around.shape)
            roots = self._polished(self._newton(cloud), roots)
        return roots

    def assemble(self, start: np.ndarray) -> np.ndarray:
        """Follows the growths from `start` in ever longer implicit steps. Losers end at zero."""
        logs = np.log(start)
        floor = logs - 25
        time_step = 0.0
        for _ in range(400):
            (growth,), (jacobian,) = self._with_jacobian(logs[None])
            alive = (logs > floor) | (growth > 0)
            growth, jacobian = growth[alive], jacobian[np.ix_(alive, alive)]
            if not (growth.any() and np.isfinite(jacobian).all()):
                break
            time_step = time_step or 0.3 / abs(growth).max()
            try:
                step = np.linalg.solve(np.eye(len(growth)) / time_step - jacobian, growth)
            except np.linalg.LinAlgError:
                break
            # A species on its way out may fall fast; no other may move far in one step.
            stride = abs(step[(step > 0) | (logs[alive] > floor[alive] + 18)]).max(initial=0)
            time_step *= 1.5 if stride < 0.5 else 0.5
            logs[alive] = np.maximum(logs[alive] + np.clip(step, -3, 1), floor[alive])
            if abs(step).max() < 1e-10 or logs.max() > _HIGHEST:
                break
        return np.where(logs > floor + 5, np.exp(logs), 0.0)

    def polish(self, state: Iterable[float | Decimal]) -> Root | None:
        """The root near `state` to 20 digits or more, or None if the growths only tend to zero."""
        root = tuple(map(Decimal, state))
        for _ in range(150):  # a multiple root gains only one digit in every few steps
            if not all(SMALLEST < float(size) < LARGEST for size in root):
                return None
            if (scaled := self._scaled(root)) is None:
                return None
            residual, jacobian, widths = scaled
            step = np.linalg.lstsq(jacobian, -residual, rcond=1e-15)[0] / widths
            longest = abs(step).max()
            if abs(residual).max() < 1e-22 and longest < 1e-10:
                return root
            if longest > 0.5 or longest == 0:
                return None
            root = tuple(size * (1 + Decimal(s)) for size, s in zip(root, step, strict=True))
        return None

    def check(self, root: Root) -> Check:
        """The residual test, on the rates as written: the terms of each growth must cancel."""
        point = Point(self._sizes, root, settle=True)
        for growth in self._growths:
            value, gradient = point.jet(growth)
            reach = sum(
                (abs(derivative) * root[place] for place, derivative in gradient.items()), ZERO
            )
            if value and not (reach.is_finite() and abs(value) <= reach * Decimal("1e-18")):
                return Check(False, point.on_edge)
        return Check(True, point.on_edge)

    def freedom(self, root: Root) -> int:
        """In how many directions there are more roots right beside this one."""
        if (scaled := self._scaled(root)) is None:
            return 0
        _, jacobian, widths = scaled
        _, strengths, directions = np.linalg.svd(jacobian)
        state = np.array(root, dtype=float)
        free = 0
        for direction in directions[strengths < 1e-9] / widths:
            for step in (1e-3, -1e-3):
                other = self.polish(state * (1 + step * direction / abs(direction).max()))
                if other and abs(np.array(other, dtype=float) / state - 1).max() > 5e-4:
                    free += 1
                    break
        return free

    def _scaled(self, root: Root) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """Residuals and Jacobian with each row and column scaled to 1, and the columns' scales."""
        point = Point(self._sizes, root)
        residual, jacobian = np.zeros(len(root)), np.zeros((len(root), len(root)))
        for row, growth in enumerate(self._growths):
            jet = point.jet(growth)
            elasticities = {
                place: derivative * root[place] for place, derivative in jet.gradient.items()
            }
            height = max(map(abs, elasticities.values()), default=0)
            if not height and not jet.value:
                continue
            if not height > Decimal("1e-60"):  # level, or levelling off
                return None
            residual[row] = jet.value / height
            for place, elasticity in elasticities.items():
                jacobian[row, place] = elasticity / height
        if not (np.isfinite(residual).all() and np.isfinite(jacobian).all()):
            return None
        widths = abs(jacobian).max(axis=0)
        widths[widths == 0] = 1
        return residual, jacobian / widths, widths

    def _polished(self, candidates: np.ndarray, known: list[Root]) -> list[Root]:
        roots = list(known)
        for earlier in known:
            candidates = _apart_from(np.log(np.array(earlier, dtype=float)), candidates)
        for _ in range(_MOST_CANDIDATES):
            if not len(candidates):
                break
            root = self.polish(np.exp(candidates[0]))
            candidates = _apart_from(candidates[0], candidates)
            if root and not any(same_root(root, other) for other in roots):
                roots.append(root)
        return roots

    def _newton(self, logs: np.ndarray) -> np.ndarray:
        """Where the starts end up, if the growths look like zero there; level ground last."""
        longest = np.full(len(logs), 2.0)
        previous = np.zeros_like(logs)
        error, level = np.full(len(logs), np.inf), np.zeros(len(logs), dtype=bool)
        live = np.arange(len(logs))
        with np.errstate(all="ignore"):
            for _ in range(70):
                growths, jacobian = self._with_jacobian(logs[live])
                heights = abs(jacobian).max(axis=2)
                level[live] = (heights == 0).any(axis=1)
                heights[heights == 0] = 1e-30
                step = _least_step(jacobian / heights[..., None], -growths / heights)
                length = abs(step).max(axis=1)
                error[live] = np.maximum(length, abs(growths / heights).max(axis=1))
                longest[live] *= np.where((step * previous[live]).sum(axis=1) < 0, 0.7, 1)
                previous[live] = step
                logs[live] += step * np.minimum(1, longest[live] / (length + 1e-300))[:, None]
                inside = ((logs[live] > _LOWEST) & (logs[live] < _HIGHEST)).all(axis=1)
                if not len(live := live[inside & (length > 1e-10)]):
                    break
        order = np.argsort(level, kind="stable")
        return logs[order[error[order] < 1e-5]]

    def _with_jacobian(self, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """growths[state, species] and jacobian[state, species, size], in floating point."""
        count = len(self._sizes)
        self._lumped = self._lumped or _lump_sums(self._growths, self._sizes)
        growths, sums, weights = self._lumped
        nudges = np.c_[np.zeros(count), _NUDGE * np.eye(count)]
        with np.errstate(all="ignore"):
            states = np.exp(logs.T[:, :, None] + nudges[:, None, :])
            values = dict(zip(self._sizes, states, strict=True))
            values |= zip(sums, np.tensordot(weights, states, 1), strict=True)
            rates = [
                np.broadcast_to(evaluate_quickly(g, values), states.shape[1:]) for g in growths
            ]
            table = np.stack(rates, axis=1)
            return table[..., 0], (table[..., 1:] - table[..., :1]) / _NUDGE


def same_root(one: Root, other: Root) -> bool:
    return all(abs(a - b) <= a * Decimal("1e-10") for a, b in zip(one, other, strict=True))


def _apart_from(logs: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    return candidates[abs(candidates - logs).max(axis=1) > 1e-6]


def _least_step(jacobian: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Solves each system; the shortest solution if it is singular, and NaN if it is undefined."""
    usable = np.isfinite(jacobian).all(axis=(1, 2))
    jacobian = np.where(usable[:, None, None], jacobian, 0)
    widths = np.maximum(abs(jacobian).max(axis=1), 1e-6)
    jacobian = jacobian / widths[:, None, :]
    count = jacobian.shape[1]
    normal = jacobian.mT @ jacobian + 1e-13 * count * np.eye(count)
    step = np.linalg.solve(normal, jacobian.mT @ target[..., None])[..., 0] / widths
    return np.where(usable[:, None], step, np.nan)


def _lump_sums(
    growths: Sequence[sympy.Expr], sizes: Sequence[sympy.Symbol]
) -> tuple[list[sympy.Expr], list[sympy.Symbol], np.ndarray]:
    """Names each long weighted sum of sizes, so that one matrix product gives them all."""
    places = {size: place for place, size in enumerate(sizes)}
    shorter, names, weights = {}, [], []
    for total in dict.fromkeys(n for g in growths for n in sympy.preorder_traversal(g) if n.is_Add):
        row, rest = np.zeros(len(sizes)), []
        for term in total.args:
            weight, size = term.as_coeff_Mul()
            if size in places:
                row[places[size]] = weight
            else:
                rest.append(term)
        if np.count_nonzero(row) >= _LONG_SUM:
            names.append(sympy.Dummy())
            weights.append(row)
            shorter[total] = sympy.Add(names[-1], *rest)
    return [bind(g, shorter) for g in growths], names, np.reshape(weights, (-1, len(sizes)))
