"""The cases into which conditions cut a draw's range, with the chance and the moments of each."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import sympy
from sympy.logic.boolalg import Boolean

from popdsl.model.conditions import NoAverage, compared, extreme, innermost_comparison, solved
from popdsl.model.draws import Draw
from popdsl.model.expressions import choice, substitute

MOST_CASES = 64
MOST_MEMBERS = 200  # of a `choice` that is averaged, or has weights
HIGHEST_COUNT = 30  # a sum of more terms overflows at sizes that are in use

_ZERO, _ONE = sympy.S.Zero, sympy.S.One


class Case(NamedTuple):
    """An expression with the draw's conditions decided, and E[x^k; the case] for k = 0, 1, 2."""

    node: sympy.Basic
    chance: sympy.Expr
    first: sympy.Expr
    second: sympy.Expr


class _Range(NamedTuple):
    """The draw is above each of `lows`, and above none of `highs`."""

    lows: tuple[sympy.Expr, ...] = ()
    highs: tuple[sympy.Expr, ...] = ()

    def sides(self, cut: sympy.Expr) -> list[tuple[Boolean, "_Range"]]:
        """Whether the draw is above the cut, in each part of the range that may exist."""
        if any(_is_ordered(cut, low) for low in self.lows):
            return [(sympy.true, self)]
        if any(_is_ordered(high, cut) for high in self.highs):
            return [(sympy.false, self)]
        lows = (*(low for low in self.lows if not _is_ordered(low, cut)), cut)
        highs = (*(high for high in self.highs if not _is_ordered(cut, high)), cut)
        return [(sympy.false, _Range(self.lows, highs)), (sympy.true, _Range(lows, self.highs))]


def _is_ordered(low: sympy.Expr, high: sympy.Expr) -> bool:
    return bool((gap := high - low).is_number and gap >= 0)


def cases(node: sympy.Basic, draw: Draw) -> list[Case]:
    """A yes-or-no draw has two, and a `choice` one for each member. Any other has one for each
    range that the conditions tell apart.

    A continuous draw must have some spread: see `with_spread`.
    """
    if draw.is_binary:
        chance = draw.arguments[-1]
        return [
            Case(substitute(node, {draw.symbol: _ONE}), chance, chance, chance),
            Case(substitute(node, {draw.symbol: _ZERO}), 1 - chance, _ZERO, _ZERO),
        ]
    if draw.index:
        total = sympy.Add(*draw.weights)
        return [
            Case(value, weight / total, place * weight / total, place**2 * weight / total)
            for place, weight, value in by_member(node, draw)
        ]
    if not (draw.law.counts or draw.law.partial_moment):
        raise NoAverage("its chances have no formula in the language's functions")
    whole = _Range((-_ONE,)) if draw.law.counts else _Range()
    found = list(islice(_Splitter(draw).split(node, whole), MOST_CASES + 1))
    if len(found) > MOST_CASES:
        raise NoAverage("there are too many cases")
    return [case for case in found if case.chance != 0]


def by_member(node: sympy.Basic, draw: Draw) -> Iterator[tuple[int, sympy.Expr, sympy.Basic]]:
    """The position and the weight of each member that may be chosen, and the node's value then."""
    if len(weights := draw.weights) > MOST_MEMBERS:
        raise NoAverage("there are too many cases")
    for place, weight in enumerate(weights):
        if weight != 0:
            yield place, weight, substitute(node, {draw.symbol: sympy.Integer(place)})


def with_spread(draw: Draw, value: sympy.Expr, otherwise: sympy.Expr) -> sympy.Expr:
    """`value`, unless the draw is a continuous one that can take only its mean."""
    if draw.law.counts:
        return value
    spread = draw.law.spread(*draw.arguments)
    return choice([value, otherwise], [compared(sympy.Gt, spread), sympy.true])


class _Splitter:
    def __init__(self, draw: Draw) -> None:
        self._draw, self._counts = draw, draw.law.counts
        self._cuts: dict[sympy.Expr, sympy.Dummy] = {}  # each stands for "the draw is above it"

    def split(self, node: sympy.Basic, within: _Range) -> Iterator[Case]:
        name = self._draw.symbol
        if (comparison := innermost_comparison(node, name)) is None:
            if self._counts and within.highs and within.highs[0] == within.lows[0] + 1:
                node = substitute(node, {name: within.highs[0]})
            yield Case(node, *(self._moment(order, within) for order in range(3)))
            return
        for truth, part in self._decided(solved(comparison, name, self._exceeds), within):
            yield from self.split(substitute(node, {comparison: truth}), part)

    def _exceeds(self, level: sympy.Expr, strictly: bool) -> Boolean:
        if self._counts:
            if not level.is_number:
                raise NoAverage("a count is averaged only against a written number, not a name")
            level = sympy.floor(level) if strictly else sympy.ceiling(level) - 1
            if level > HIGHEST_COUNT:
                raise NoAverage(f"a count is averaged only against a number up to {HIGHEST_COUNT}")
        return self._cuts.setdefault(level, sympy.Dummy())

    def _decided(self, test: Boolean, within: _Range) -> Iterator[tuple[Boolean, _Range]]:
        cut = next((cut for cut, is_above in self._cuts.items() if test.has(is_above)), None)
        if cut is None:
            yield test, within
            return
        for truth, part in within.sides(cut):
            yield from self._decided(substitute(test, {self._cuts[cut]: truth}), part)

    def _moment(self, order: int, within: _Range) -> sympy.Expr:
        draw, (lows, highs) = self._draw, within
        below = _up_to(draw, order, extreme(sympy.Max, *lows)) if lows else _ZERO
        if not highs:
            return draw.law.moment(order, *draw.arguments) - below
        high = extreme(sympy.Min, *highs)
        crossing = [low for low in lows if not _is_ordered(low, high)]  # the range may be empty
        return _up_to(draw, order, extreme(sympy.Max, high, *crossing)) - below


def _up_to(draw: Draw, order: int, cut: sympy.Expr) -> sympy.Expr:
    """E[x^order; x <= cut]. Without noise, a binomial's n need not be whole."""
    law, arguments = draw.law, draw.arguments
    if not law.counts:
        return law.partial_moment(order, cut, *arguments)
    total = sympy.Add(*(count**order * law.chance(count, *arguments) for count in range(cut + 1)))
    if draw.distribution != "binomial" or cut <= 0:
        return total
    can_exceed = compared(sympy.Gt, arguments[0], cut)
    return choice([total, law.moment(order, *arguments)], [can_exceed, sympy.true])
