"""The cases into which conditions cut a draw's range, with the chance and the moments of each."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import sympy
from sympy.logic.boolalg import Boolean

from popdsl.model.conditions import NoAverage, compared, innermost_comparison, positive, solved
from popdsl.model.draws import DISTRIBUTIONS, Draw
from popdsl.model.expressions import choice, substitute

MOST_CASES = 64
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
    """A yes-or-no draw has two. Any other has one for each range that the conditions tell apart.

    A continuous draw must have some spread: see `with_spread`.
    """
    if draw.is_binary:
        chance = draw.arguments[-1]
        return [
            Case(substitute(node, {draw.symbol: _ONE}), chance, chance, chance),
            Case(substitute(node, {draw.symbol: _ZERO}), 1 - chance, _ZERO, _ZERO),
        ]
    whole = _Range((-_ONE,)) if DISTRIBUTIONS[draw.distribution].counts else _Range()
    found = list(islice(_Splitter(draw).split(node, whole), MOST_CASES + 1))
    if len(found) > MOST_CASES:
        raise NoAverage("there are too many cases")
    return [case for case in found if case.chance != 0]


def with_spread(draw: Draw, value: sympy.Expr, otherwise: sympy.Expr) -> sympy.Expr:
    """`value`, unless the draw is a continuous one that can take only its mean."""
    if DISTRIBUTIONS[draw.distribution].counts:
        return value
    first, last = draw.arguments
    spread = last - first if draw.distribution == "uniform" else last
    return choice([value, otherwise], [compared(sympy.Gt, spread), sympy.true])


class _Splitter:
    def __init__(self, draw: Draw) -> None:
        self._draw, self._counts = draw, DISTRIBUTIONS[draw.distribution].counts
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
        upto = _counted_up_to if self._counts else _integrated_up_to
        below = upto(draw, order, _extreme(sympy.Max, *lows)) if lows else _ZERO
        if not highs:
            return _whole_moment(draw, order) - below
        high = _extreme(sympy.Min, *highs)
        crossing = [low for low in lows if not _is_ordered(low, high)]  # the range may be empty
        return upto(draw, order, _extreme(sympy.Max, high, *crossing)) - below


def _extreme(function: type, *values: sympy.Expr) -> sympy.Expr:
    is_known = len(values) == 1 or all(value.is_number for value in values)
    return function(*values, evaluate=is_known)


def _whole_moment(draw: Draw, order: int) -> sympy.Expr:
    return (_ONE, draw.mean, draw.variance + draw.mean**2)[order]


def _normal_below(score: sympy.Expr) -> sympy.Expr:
    return sympy.erfc(-score / sympy.sqrt(2), evaluate=score == 0) / 2


def _integrated_up_to(draw: Draw, order: int, cut: sympy.Expr) -> sympy.Expr:
    """E[x^order; x <= cut] of a continuous draw."""
    first, last = draw.arguments
    if draw.distribution == "uniform":
        top = _extreme(sympy.Min, last, _extreme(sympy.Max, first, cut))
        return (top ** (order + 1) - first ** (order + 1)) / ((order + 1) * (last - first))
    if draw.distribution == "lognormal":
        share = _normal_below((sympy.log(positive(cut)) - first) / last - order * last)
        is_reached = compared(sympy.Gt, cut)
        return _whole_moment(draw, order) * choice([share, _ZERO], [is_reached, sympy.true])
    score = (cut - first) / last
    edge = last * sympy.exp(-(score**2) / 2) / sympy.sqrt(2 * sympy.pi)
    return _whole_moment(draw, order) * _normal_below(score) - (0, 1, first + cut)[order] * edge


def _counted_up_to(draw: Draw, order: int, cut: sympy.Expr) -> sympy.Expr:
    """E[x^order; x <= cut] of a count. Without noise, a binomial's n need not be whole."""
    total = sympy.Add(*(count**order * _chance_of(draw, count) for count in range(cut + 1)))
    if draw.distribution != "binomial" or cut <= 0:
        return total
    can_exceed = compared(sympy.Gt, draw.arguments[0], cut)
    return choice([total, _whole_moment(draw, order)], [can_exceed, sympy.true])


def _chance_of(draw: Draw, count: int) -> sympy.Expr:
    first, last, orders = draw.arguments[0], draw.arguments[-1], sympy.factorial(count)
    if draw.distribution == "poisson":
        return sympy.exp(-first) * first**count / orders
    if draw.distribution == "binomial":
        ways = sympy.Mul(*(first - taken for taken in range(count))) / orders
        return ways * last**count * (1 - last) ** (first - count)
    ways = sympy.Mul(*(last + taken for taken in range(count))) / orders
    return ways * (first / (first + last)) ** count * (1 + first / last) ** -last
