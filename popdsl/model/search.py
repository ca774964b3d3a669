"""Finds where a `where` may hold without trying every combination of its loop variables.

Interval arithmetic rules out whole boxes of positions, and the others are halved. So a condition
like `j == i + 1` or `abs(i - j) < 3` costs in proportion to the terms that it keeps.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import sympy

from popdsl.model.functions import BY_SYMPY
from popdsl.model.indices import LoopVariable

_SMALL_BOX = 64  # positions, which it is quicker to try than to halve
_AT_ONCE = 2**20

Span = tuple[Any, Any]  # the lowest and the highest. A condition's: whether it must, and may, hold
_ANYTHING = (-np.inf, np.inf)


class TooManyError(Exception):
    """Its argument is a number of terms that is at least reached."""


def candidates(
    where: sympy.Basic,
    extents: Mapping[LoopVariable, int],
    span_of: Callable[[sympy.Symbol], Span],
    most: int,
) -> Iterator[np.ndarray]:
    """Batches of positions, as [loop, term], among which are all that the condition keeps."""
    low = np.zeros((len(extents), 1), np.int64)
    width = np.array([[*extents.values()]], np.int64).T
    found, count = [], 0.0
    while low.size:
        ends = dict(zip(extents, zip(low * 1.0, low + width - 1.0, strict=True), strict=True))
        with np.errstate(all="ignore"):
            must, may = (np.broadcast_to(x, low.shape[1]) for x in _Spans(ends, span_of).of(where))
        volume = width.prod(axis=0, dtype=float)
        is_final = may & (must | (volume <= _SMALL_BOX))
        found.append((low[:, is_final], width[:, is_final]))
        count += volume[is_final].sum()
        low, width = low[:, may & ~is_final], width[:, may & ~is_final]
        if count > most or low.shape[1] > most / _SMALL_BOX:
            raise TooManyError(count + volume[may & ~is_final].sum())
        half = (width // 2) * (np.arange(len(width))[:, None] == width.argmax(axis=0))
        low, width = (
            np.hstack([low, low + half]),
            np.hstack([np.where(half, half, width), width - half]),
        )
    return _positions(*map(np.hstack, zip(*found, strict=True)))


def _positions(low: np.ndarray, width: np.ndarray) -> Iterator[np.ndarray]:
    starts = np.append(0, np.cumsum(width.prod(axis=0)))
    for first in range(0, starts[-1], _AT_ONCE):
        last = min(first + _AT_ONCE, starts[-1])
        boxes = np.repeat(np.arange(low.shape[1]), np.diff(starts.clip(first, last)))
        rest, positions = np.arange(first, last) - starts[boxes], low[:, boxes]
        for row in range(len(low)):
            rest, offset = np.divmod(rest, width[row, boxes])
            positions[row] += offset
        yield positions


class _Spans:
    def __init__(
        self, loops: Mapping[LoopVariable, Span], span_of: Callable[[sympy.Symbol], Span]
    ) -> None:
        self._loops, self._span_of = loops, span_of

    def of(self, node: sympy.Basic) -> Span:
        if node in (sympy.true, sympy.false):
            return np.bool_(bool(node)), np.bool_(bool(node))
        if node.is_Symbol:
            return self._loops.get(node) or self._span_of(node)
        if node.is_number:
            return (float(node),) * 2
        if node.func in (sympy.And, sympy.Or):
            join = np.logical_and if node.func is sympy.And else np.logical_or
            return _each_end(join, [self.of(part) for part in node.args])
        if node.func is sympy.Not:
            must, may = self.of(node.args[0])
            return ~may, ~must
        if node.is_Relational:
            return _compared(node.rel_op, self.of(node.lhs), self.of(node.rhs))
        if node.is_Boolean:
            return np.False_, np.True_
        low, high = self._arithmetic(node)
        return np.where(low == low, low, -np.inf), np.where(high == high, high, np.inf)

    def _arithmetic(self, node: sympy.Basic) -> Span:
        if node.is_Add:
            return _each_end(np.add, [self.of(part) for part in node.args])
        if node.is_Mul:
            return _widened(reduce(_product, map(self.of, node.args)))
        if node.func is sympy.Abs:
            return _size(self.of(node.args[0]))
        if node.is_Pow and node.exp.is_Rational:
            low, high = self.of(node.base)
            low, high = _size((low, high)) if node.exp.is_even else (low, high)
            ends = np.power(low, float(node.exp)), np.power(high, float(node.exp))
            has_pole = bool(node.exp < 0) & (low <= 0) & (high >= 0)
            return _widened(
                [np.where(has_pole, np.nan, f(*ends)) for f in (np.minimum, np.maximum)]
            )
        if (row := BY_SYMPY.get(node.func)) and row.increasing:
            function, spans = getattr(np, row.numpy), [self.of(part) for part in node.args]
            ends = _each_end(function, spans) if row.variadic else tuple(map(function, spans[0]))
            return ends if row.exact else _widened(ends)
        return _ANYTHING


def _each_end(join: Callable[..., Any], spans: Sequence[Span]) -> Span:
    return reduce(join, (low for low, _ in spans)), reduce(join, (high for _, high in spans))


def _product(a: Span, b: Span) -> Span:
    corners = [x * y for x in a for y in b]
    return reduce(np.minimum, corners), reduce(np.maximum, corners)


def _size(span: Span) -> Span:
    low, high = span
    return np.maximum(np.maximum(low, -high), 0.0), np.maximum(-low, high)


def _widened(span: Any) -> Span:
    """The terms themselves are evaluated in another order, and so are rounded differently."""
    low, high = span
    return low - 1e-14 * abs(low), high + 1e-14 * abs(high)


def _compared(sign: str, left: Span, right: Span) -> Span:
    less = np.less(left[1], right[0]), np.less(left[0], right[1])
    greater = np.less(right[1], left[0]), np.less(right[0], left[1])
    unequal = less[0] | greater[0], less[1] | greater[1]
    spans = {"<": less, ">": greater, "!=": unequal}
    if sign in spans:
        return spans[sign]
    must, may = spans[{">=": "<", "<=": ">", "==": "!="}[sign]]
    return ~may, ~must
