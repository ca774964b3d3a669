"""From `growth = 0` to polynomial equations, where the rates allow it."""

from collections.abc import Iterator, Sequence
from functools import reduce
from math import prod
from typing import Any, NamedTuple

import sympy
from sympy.polys.matrices import DomainMatrix
from sympy.polys.rings import PolyElement, PolyRing

from popdsl.analysis.algebra.precise import DIGITS
from popdsl.analysis.algebra.substitution import bind
from popdsl.model.functions import BY_SYMPY

_MOST_EXACT_CONSTANTS = 6
_MOST_BRANCHES = 64
_HIGHEST_POWER = 40
_BRANCHING = (sympy.Min, sympy.Max, sympy.Abs, sympy.Piecewise)


class NotPolynomial(Exception):
    """The equation cannot be put in polynomial form."""


class Condition(NamedTuple):
    """The growth can be zero only where `zero` is, and `divisor` is not."""

    zero: PolyElement
    divisor: PolyElement
    rounded: bool  # whether an irrational constant was cut to DIGITS digits


def conditions(growth: sympy.Expr, ring: PolyRing) -> list[Condition]:
    """Alternatives, one of which holds at every root. Not each of their roots is one."""
    found = []
    for branch in _branches(growth):
        for part in _vanishing_parts(branch):
            found += _conditions(part, ring)
    return list(dict.fromkeys(found))


def has_one_sign(polynomial: PolyElement) -> bool:
    """If so, it is not zero at any positive state."""
    return len({coefficient > 0 for coefficient in polynomial.values()}) == 1


def is_linear(polynomial: PolyElement) -> bool:
    return all(sum(powers) <= 1 for powers in polynomial)


def _branches(growth: sympy.Expr) -> list[sympy.Expr]:
    """Each formula that the growth may follow, by the arms of its min, max, abs and if."""
    plain, pending = [], [growth]
    while pending:
        formula = pending.pop()
        nodes = sympy.preorder_traversal(formula)
        if (node := next((n for n in nodes if isinstance(n, _BRANCHING)), None)) is None:
            plain.append(formula)
            continue
        arms = [arm.expr for arm in node.args] if node.is_Piecewise else node.args
        arms = [arms[0], -arms[0]] if node.func is sympy.Abs else arms
        pending += [bind(formula, {node: arm}) for arm in arms]
        if len(plain) + len(pending) > _MOST_BRANCHES:
            raise NotPolynomial
    return plain


def _vanishing_parts(formula: sympy.Expr) -> Iterator[sympy.Expr]:
    """Simpler expressions, one of which is zero wherever the formula is."""
    if formula.is_number:
        if formula not in (sympy.oo, -sympy.oo):
            yield formula
    elif formula.is_Mul:
        for factor in formula.args:
            yield from _vanishing_parts(factor)
    elif formula.is_Pow and formula.exp.is_positive:
        yield from _vanishing_parts(formula.base)
    elif formula.func is sympy.exp or (formula.is_Pow and formula.exp.is_negative):
        # Zero only where the argument is infinite, which takes the loss of a species.
        inner = formula.args[0].atoms(sympy.Pow, sympy.log)
        if any(not (node.is_Pow and node.exp.is_positive) for node in inner):
            yield from sympy.ordered(formula.free_symbols)
    elif formula.func is sympy.log:
        factors = sympy.Mul.make_args(formula.args[0])
        if all(f.func is sympy.exp or (f.is_number and f.is_positive) for f in factors):
            logs = (f.args[0] if f.func is sympy.exp else sympy.log(f) for f in factors)
            yield from _vanishing_parts(sympy.Add(*logs))  # Ricker's multiplier and its kin
        else:
            yield formula.args[0] - 1
    elif formula.func in BY_SYMPY and BY_SYMPY[formula.func].zero_only_at_zero:
        yield from _vanishing_parts(formula.args[0])
    else:
        yield formula


def _conditions(part: sympy.Expr, ring: PolyRing) -> list[Condition]:
    # Irrational constants stay symbols until after factoring, so that r(1 - N/K) with
    # r = log(2) is exact. The many of a kernel would make factoring too slow.
    constants = list(dict.fromkeys(_irrationals(part)))
    cut = {c: sympy.QQ.convert(sympy.Rational(c.evalf(DIGITS))) for c in constants}
    is_cut = len(constants) > _MOST_EXACT_CONSTANTS
    constants = [] if is_cut else constants
    stand_ins = [sympy.Dummy() for _ in constants]
    wide = PolyRing([*ring.symbols, *stand_ins], sympy.QQ) if constants else ring
    letters = {constant: wide(value) for constant, value in cut.items()}
    letters |= zip([*ring.symbols, *constants], wide.gens, strict=True)
    above, below = _fraction(part, wide, letters)
    factors = [above] if is_linear(above) or _is_proper_conic(above) else _factors(above)
    values = [cut[constant] for constant in constants]
    divisor = _narrowed(below, ring, values)
    found = []
    for factor in factors:
        zero = _narrowed(factor, ring, values)
        if not (has_one_sign(zero) and zero.const()):
            found.append(
                Condition(zero, divisor, is_cut or any(any(m[ring.ngens :]) for m in factor))
            )
    return found


def _is_proper_conic(polynomial: PolyElement) -> bool:
    """A quadratic whose matrix has rank 3 or more has no factors, which is quick to see."""
    if max(map(sum, polynomial)) != 2:
        return False
    size = polynomial.ring.ngens + 1
    entries: dict[int, dict[int, Any]] = {}
    for powers, coefficient in polynomial.items():
        letters = [place for place, power in enumerate(powers, 1) for _ in range(power)]
        row, column = [*letters, 0, 0][:2]
        entry = coefficient if row != column else 2 * coefficient
        entries.setdefault(row, {})[column] = entries.setdefault(column, {})[row] = entry
    return bool(DomainMatrix(entries, (size, size), sympy.QQ).rank() > 2)


def _factors(polynomial: PolyElement) -> list[PolyElement]:
    """Factors in a ring of only the letters in use, which is far quicker."""
    ring = polynomial.ring
    used = [s for s, degree in zip(ring.symbols, polynomial.degrees(), strict=True) if degree]
    _, factors = polynomial.set_ring(PolyRing(used, sympy.QQ)).factor_list()
    return [factor.set_ring(ring) for factor, _ in factors]


def _irrationals(node: sympy.Expr) -> Iterator[sympy.Expr]:
    if node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer):
        for argument in node.args:
            yield from _irrationals(argument)
    elif not (node.is_Rational or node.is_Symbol):
        if not (node.is_number and node.evalf().is_Float):
            raise NotPolynomial
        yield node


def _fraction(
    node: sympy.Expr, ring: PolyRing, letters: dict[sympy.Expr, PolyElement]
) -> tuple[PolyElement, PolyElement]:
    """The numerator and the denominator."""
    if node in letters:
        return letters[node], ring.one
    if node.is_Rational:
        return ring(sympy.QQ(node.p, node.q)), ring.one
    if node.is_Pow:
        if abs(count := int(node.exp)) > _HIGHEST_POWER:
            raise NotPolynomial
        above, below = _fraction(node.base, ring, letters)
        return (above**count, below**count) if count > 0 else (below**-count, above**-count)
    parts = [_fraction(argument, ring, letters) for argument in node.args]
    if node.is_Mul:
        aboves, belows = zip(*parts, strict=True)
        return reduce(_times, aboves), reduce(_times, belows)
    return reduce(_add, parts)


def _add(
    one: tuple[PolyElement, PolyElement], other: tuple[PolyElement, PolyElement]
) -> tuple[PolyElement, PolyElement]:
    if one[1] == other[1]:
        return one[0] + other[0], one[1]
    return _times(one[0], other[1]) + _times(other[0], one[1]), _times(one[1], other[1])


def _times(one: PolyElement, other: PolyElement) -> PolyElement:
    """Most factors are 1, and SymPy would multiply out each."""
    return other if one == 1 else one if other == 1 else one * other


def _narrowed(polynomial: PolyElement, ring: PolyRing, values: Sequence[Any]) -> PolyElement:
    """With the irrational constants, which are the last letters, replaced by `values`."""
    if not values:
        return polynomial
    narrow = ring.zero
    for powers, coefficient in polynomial.items():
        scale = prod(map(pow, values, powers[ring.ngens :]))
        narrow += ring({powers[: ring.ngens]: coefficient * scale})
    return narrow
