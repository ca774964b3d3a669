"""The positive roots of one polynomial, and what other polynomials come to there.

A polynomial is a list of rationals, the highest power first. SymPy's `Poly` would cost more than
the arithmetic.
"""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from math import isqrt
from typing import Any

from sympy import QQ
from sympy.polys.densearith import dup_quo, dup_rem
from sympy.polys.densetools import dup_clear_denoms, dup_eval
from sympy.polys.euclidtools import dup_gcd
from sympy.polys.factortools import dup_factor_list
from sympy.polys.rootisolation import dup_isolate_real_roots_sqf
from sympy.polys.sqfreetools import dup_sqf_part

from popdsl.analysis.algebra.precise import DIGITS, ZERO, digits

Dense = list[Any]
Root = tuple[Decimal, ...]


def positive_values(equation: Dense, sizes: Sequence[Dense]) -> list[Root]:
    """`sizes` at each positive root of `equation`, where all of them are positive too."""
    equation = equation[: max(i for i, term in enumerate(equation) if term) + 1]
    if len({term > 0 for term in equation if term}) == 1:
        return []
    if len(equation) > 3:  # spares factoring the roots that have a size of zero
        equation = dup_sqf_part(equation, QQ)
        for size in sizes:
            equation = dup_quo(equation, dup_gcd(equation, size, QQ), QQ)
    roots = []
    for factor in _irreducible(equation):
        rests = [dup_rem(size, factor, QQ) for size in sizes]
        if all(rests):  # a size of exactly zero belongs to another set of species
            roots += [_refined(factor, *ends, rests) for ends in _brackets(factor)]
    return [root for root in roots if min(root) > 0]


def to_digits(rational: Any) -> Decimal:
    return Decimal(int(rational.numerator)) / int(rational.denominator)


def _irreducible(equation: Dense) -> list[Dense]:
    """The distinct factors."""
    if len(equation) < 3:
        return [equation] * (len(equation) - 1)
    if len(equation) > 3:
        return [factor for factor, _ in dup_factor_list(equation, QQ)[1]]
    a, b, c = map(int, dup_clear_denoms(equation, QQ, convert=True)[1])
    if (square := b * b - 4 * a * c) < 0 or (root := isqrt(square)) ** 2 != square:
        return [equation]
    return [[QQ(2 * a), QQ(b + each)] for each in dict.fromkeys((root, -root))]


def _brackets(factor: Dense) -> Iterator[tuple[Any, Any]]:
    """An interval about each positive root of an irreducible polynomial."""
    if len(factor) == 2:
        if (root := -factor[1] / factor[0]) > 0:
            yield root, root
    elif len(factor) == 3:
        vertex, product = -factor[1] / factor[0] / 2, factor[2] / factor[0]
        if product < 0:
            yield QQ.zero, 2 * abs(vertex) + 1 - product
        elif vertex > 0 and vertex**2 > product:
            yield from ((QQ.zero, vertex), (vertex, 2 * vertex))
    else:
        yield from dup_isolate_real_roots_sqf(factor, QQ, inf=QQ.zero)


def _refined(equation: Dense, low: Any, high: Any, sizes: list[Dense]) -> Root:
    """Takes ever more digits until the sizes, whose terms may cancel, stop changing."""
    previous: Root = ()
    precision = DIGITS + 20
    rises = low == high or dup_eval(equation, high, QQ) > 0
    while True:
        with digits(precision):
            terms = [to_digits(term if rises else -term) for term in equation]
            label = _crossing(terms, to_digits(low), to_digits(high), precision)
            root = tuple(_horner(list(map(to_digits, size)), label)[0] for size in sizes)
        with digits(DIGITS - 10):
            if low == high or [+size for size in root] == [+size for size in previous]:
                return root
        previous, precision = root, precision * 3 // 2


def _crossing(terms: list[Decimal], left: Decimal, right: Decimal, precision: int) -> Decimal:
    """Where a polynomial rises through zero: Newton's steps, or halving if they would stray."""
    x = (left + right) / 2
    for _ in range(precision * 10 // 3 if left != right else 0):
        value, derivative = _horner(terms, x)
        left, right = (left, x) if value > 0 else (x, right)
        if min(abs(step := value / derivative), right - left) <= x.scaleb(3 - precision):
            break
        x = x - step if left < x - step < right else (left + right) / 2
    return x


def _horner(terms: list[Decimal], x: Decimal) -> tuple[Decimal, Decimal]:
    """The value and the derivative."""
    value = derivative = ZERO
    for term in terms:
        value, derivative = value * x + term, derivative * x + value
    return value, derivative
