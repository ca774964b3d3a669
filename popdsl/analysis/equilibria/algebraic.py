"""Every positive root of a system of polynomials, in exact arithmetic."""

from collections.abc import Sequence
from decimal import Decimal
from math import prod
from typing import Any

import numpy as np
import sympy
from sympy.polys.fglmtools import matrix_fglm
from sympy.polys.groebnertools import groebner
from sympy.polys.matrices import DomainMatrix
from sympy.polys.orderings import ProductOrder, grevlex, lex
from sympy.polys.rings import PolyElement, PolyRing

from popdsl.analysis.equilibria.univariate import Dense, Root, positive_values, to_digits

_FIRST_LETTER_FIRST = ProductOrder((lex, lambda m: m[:1]), (grevlex, lambda m: m[1:]))


def linear_roots(equations: Sequence[PolyElement], rounded: bool) -> tuple[list[Root], bool] | None:
    """The positive roots, and whether there is a continuum, for which one root then stands.

    None if rounded constants leave it in doubt which is the case.
    """
    count = len(equations)
    rows = [[sympy.QQ.zero] * (count + 1) for _ in equations]
    for row, equation in zip(rows, equations, strict=True):
        for powers, coefficient in equation.items():
            row[powers.index(1) if any(powers) else count] = coefficient
    reduced, pivots = DomainMatrix(rows, (count, count + 1), sympy.QQ).rref()
    if rounded and len(pivots) >= count and _nearly_singular(rows):
        return None
    if count in pivots:
        return [], False
    rows = reduced.to_list()[: len(pivots)]
    if len(pivots) < count:
        return _inner_point(np.array(rows, dtype=float).reshape(-1, count + 1)), True
    root = tuple(-to_digits(row[count]) for row in rows)
    return [root] if min(root) > 0 else [], False


def polynomial_roots(
    equations: Sequence[PolyElement], divisors: Sequence[PolyElement]
) -> list[Root] | None:
    """The positive roots, or None if they cannot be shown to be finitely many. Needs a Budget."""
    if shape := _by_substitution(equations):
        return positive_values(*shape)
    sizes = equations[0].ring.symbols
    # One more unknown, a weighted sum, tells the roots apart; each size is a polynomial in it.
    ring = PolyRing([*sizes, sympy.Dummy()], sympy.QQ, grevlex)
    *unknowns, label = ring.gens
    basis = groebner([equation.set_ring(ring) for equation in equations if equation], ring)
    if not _is_finite(basis, len(sizes)):
        for divisor in (prod(unknowns), *dict.fromkeys(d.set_ring(ring) for d in divisors)):
            basis = _saturated(basis, divisor)
    if basis == [ring.one]:
        return []
    if not _is_finite(basis, len(sizes)):
        return None
    for base in (2, 11):
        weighted = sum((base**place + place) * size for place, size in enumerate(unknowns))
        if shape := _shape([*basis, label - weighted], ring):
            return positive_values(*shape)
    return None


def _by_substitution(equations: Sequence[PolyElement]) -> tuple[Dense, list[Dense]] | None:
    """As `_shape`, but far quicker, where all sizes but one can be solved for without dividing."""
    ring = equations[0].ring
    pending, sizes, unknowns = list(equations), list(ring.gens), list(ring.gens)
    while len(pending) > 1:
        derivatives = ((e, x, e.diff(x)) for e in sorted(pending, key=len) for x in unknowns)
        if (step := next((s for s in derivatives if s[2] and s[2].is_ground), None)) is None:
            return None
        equation, unknown, derivative = step
        pending.remove(equation)
        unknowns.remove(unknown)
        value = unknown - equation.quo_ground(derivative.LC)
        pending, sizes = ([p.compose(unknown, value) for p in part] for part in (pending, sizes))
    if not pending[0]:
        return None
    return _dense(pending[0]), list(map(_dense, sizes))


def _dense(polynomial: PolyElement) -> Dense:
    """Of a polynomial that uses one letter at most."""
    terms = {sum(powers): coefficient for powers, coefficient in polynomial.items()}
    return [terms.get(power, sympy.QQ.zero) for power in range(max(terms, default=-1), -1, -1)]


def _nearly_singular(rows: list[list[Any]]) -> bool:
    matrix = np.array(rows, dtype=float)[:, :-1]
    for axis in (1, 0):
        matrix /= np.maximum(abs(matrix).max(axis, keepdims=True), 1e-300)
    return bool(np.linalg.svd(matrix, compute_uv=False)[-1] < 1e-13)


def _inner_point(rows: np.ndarray) -> list[Root]:
    """The solution whose smallest size is greatest, if that is positive."""
    from scipy.optimize import linprog

    count = rows.shape[1] - 1
    unit = abs(rows[:, -1]).max(initial=0) or 1.0
    best = linprog(
        c=[0] * count + [-1],
        A_ub=np.c_[-np.eye(count), np.ones(count)],
        b_ub=np.zeros(count),
        A_eq=np.c_[rows[:, :-1], np.zeros(len(rows))],
        b_eq=-rows[:, -1] / unit,
        bounds=[(0, None)] * count + [(0, 1)],
    )
    if not best.success or best.x[-1] <= 0:
        return []
    return [tuple(Decimal(size * unit) for size in best.x[:-1])]


def _is_finite(basis: list[PolyElement], count: int) -> bool:
    leading = [polynomial.LM for polynomial in basis]
    return all(any(powers[i] == sum(powers) for powers in leading) for i in range(count))


def _saturated(basis: list[PolyElement], divisor: PolyElement) -> list[PolyElement]:
    """Without the roots at which `divisor` is zero, which clearing fractions brought in."""
    if divisor.is_ground:
        return basis
    ring = divisor.ring
    wide = PolyRing([sympy.Dummy(), *ring.symbols], sympy.QQ, _FIRST_LETTER_FIRST)
    system = [*(p.set_ring(wide) for p in basis), wide.gens[0] * divisor.set_ring(wide) - 1]
    return [p.set_ring(ring) for p in groebner(system, wide) if p.degree(0) == 0]


def _shape(system: list[PolyElement], ring: PolyRing) -> tuple[Dense, list[Dense]] | None:
    """The label's own equation, and each size as a polynomial in the label."""
    for _ in range(2):
        *sizes, last = matrix_fglm(groebner(system, ring), ring, lex)
        if [size.LM for size in sizes] == [letter.LM for letter in ring.gens[:-1]]:
            return _dense(last), [_dense(size.leading_term() - size) for size in sizes]
        simple = sympy.Poly(last.as_expr(), ring.symbols[-1], domain=sympy.QQ).sqf_part()
        system = [*system, ring(simple.as_expr())]  # a multiple root hid the shape
    return None
