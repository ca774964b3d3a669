"""Rates and their derivatives at one state, with limits where the state is a singular point."""

from collections.abc import Sequence
from decimal import Decimal

import numpy as np
import sympy

from popdsl.analysis.algebra.precise import NAN, ONE, ZERO, Jet, Point, digits

# Absent species approach zero through these sizes. Derivatives of 0/0 cancel twice as many digits.
_APPROACH = (Decimal("1e-20"), Decimal("1e-40"), Decimal("1e-60"))
_APPROACH_DIGITS = 300
_MOST_DIRECTIONS = 4
_SIDESTEP = Decimal("1e-14")
_AGREEMENT = Decimal("1e-9")

State = Sequence[Decimal]


class Neighbourhood:
    """The surroundings of one state. Use it inside `digits`."""

    def __init__(self, sizes: Sequence[sympy.Symbol], state: State) -> None:
        self._sizes = sizes
        self._state = state
        self._absent = [i for i, size in enumerate(state) if not size and sizes[i].is_nonnegative]
        self._point = Point(sizes, state, settle=True)
        self._paths: list[list[Point]] = []

    def value(self, rate: sympy.Expr) -> Decimal:
        """The rate here, or its limit if the formula has no value."""
        value = self._point.jet(rate).value
        return self._from_above(rate).value if value.is_nan() else value

    def when_rare(self, rate: sympy.Expr) -> Decimal:
        """The rate with the absent species rare; NaN if it matters which is the rarest."""
        value = self._point.jet(rate).value
        if value.is_nan() or self._point.on_edge:
            limit = self._from_above(rate).value
            value = value if _agree(value, limit) else limit
        return value

    def gradient(self, rate: sympy.Expr) -> dict[int, Decimal]:
        """Each derivative; NaN where the rate jumps, has a corner, or has no single limit."""
        here = self._point.jet(rate)
        gradient = self._gradient_from_above(rate, here)
        if not self._point.on_edge:
            return gradient
        reach = sum((abs(s) * self._state[i] for i, s in gradient.items() if self._state[i]), ONE)
        for side in self._sides():
            if abs(side.value(rate) - self.value(rate)) > _AGREEMENT * reach:
                return dict.fromkeys(range(len(self._state)), NAN)
            nearby = side._gradient_from_above(rate, side._point.jet(rate))
            for place in gradient.keys() | nearby.keys():
                if not _agree(gradient.get(place, ZERO), nearby.get(place, ZERO)):
                    gradient[place] = NAN
        return gradient

    def _gradient_from_above(self, rate: sympy.Expr, here: Jet) -> dict[int, Decimal]:
        gradient = dict(here.gradient)
        singular = here.value.is_nan() or any(
            derivative.is_nan() for derivative in gradient.values()
        )
        if not self._absent or not (singular or self._point.on_edge):
            return gradient
        limit = self._from_above(rate)
        if not here.value.is_nan() and not _agree(here.value, limit.value):
            return gradient | dict.fromkeys(self._absent, NAN)  # the first arrival changes the rate
        known = {i: s for i, s in gradient.items() if i not in self._absent and not s.is_nan()}
        return dict(limit.gradient) | ({} if here.value.is_nan() else known)

    def _sides(self) -> list["Neighbourhood"]:
        """States a hair's breadth away, on both sides of any edge through this one."""
        steps = np.random.default_rng(0).normal(size=(2, len(self._state)))
        units = [size or int(i not in self._absent) for i, size in enumerate(self._state)]
        return [
            Neighbourhood(
                self._sizes,
                [
                    x + unit * _SIDESTEP * Decimal(s)
                    for x, unit, s in zip(self._state, units, step, strict=True)
                ],
            )
            for step in (*steps, *-steps)
        ]

    def _from_above(self, rate: sympy.Expr) -> Jet:
        if not self._absent:
            return self._point.jet(rate)
        with digits(_APPROACH_DIGITS):
            self._paths = self._paths or self._approaches()
            paths = [[point.jet(rate) for point in path] for path in self._paths]
            places = {place for path in paths for jet in path for place in jet.gradient}
            value = _common([[jet.value for jet in path] for path in paths])
            gradient = {
                place: _common([[jet.gradient.get(place, ZERO) for jet in path] for path in paths])
                for place in places
            }
        return Jet(value, gradient)

    def _approaches(self) -> list[list[Point]]:
        """Two rays, and paths on which one species is far rarer than the others."""
        ways = [(1, -1)]
        if len(self._absent) > 1:
            ways += [(3, -1), *((1, rarest) for rarest in self._absent[:_MOST_DIRECTIONS])]
        paths = []
        for spread, rarest in ways:
            path = []
            for small in _APPROACH:
                state = list(self._state)
                for rank, place in enumerate(self._absent):
                    state[place] = small**2 if place == rarest else small * (1 + spread * rank)
                path.append(Point(self._sizes, state))
            paths.append(path)
        return paths


def _common(paths: list[list[Decimal]]) -> Decimal:
    first, *others = (_limit(*path) for path in paths)
    return first if all(_agree(first, other) for other in others) else NAN


def _limit(far: Decimal, middle: Decimal, near: Decimal) -> Decimal:
    """Where three values are heading, if they differ from it by a power of the distance."""
    if not near.is_finite() or near == middle:
        return near
    if abs(near) < abs(middle) * _AGREEMENT:
        return ZERO
    ratio = (near - middle) / (middle - far)
    if abs(ratio) < Decimal("0.1"):
        limit = near + (near - middle) * ratio / (1 - ratio)
        return ZERO if abs(limit) < abs(near) * Decimal("1e-3") else limit
    if _agree(near, middle) and _agree(middle, far):
        return near
    return Decimal("Infinity").copy_sign(near - middle) if ratio > Decimal("0.99") else NAN


def _agree(one: Decimal, other: Decimal) -> bool:
    if not (one.is_finite() and other.is_finite()):
        return one == other
    return abs(one - other) <= _AGREEMENT * max(abs(one), abs(other)) + Decimal("1e-30")
