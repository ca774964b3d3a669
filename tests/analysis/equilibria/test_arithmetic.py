"""Roots and logarithms in many digits, against slower ones from libraries."""

from decimal import Decimal

import numpy as np
import pytest
import sympy

from popdsl.analysis.algebra.precise import _log, digits
from popdsl.analysis.equilibria.univariate import positive_values

X = sympy.Symbol("x")
TINY = sympy.Rational(1, 10**50)


def dense(expression):
    return [sympy.QQ.convert(term) for term in sympy.Poly(expression, X).all_coeffs()]


def polynomials():
    random = np.random.default_rng(1)
    for degree in [1, 2, 2, 2, 3, 5] * 8:
        yield X**degree + sum(int(random.integers(-9, 9)) * X**power for power in range(degree))
    yield from ((X - 3) ** 2, (X - 3) ** 2 - 2 * TINY, (X - 3) ** 2 + TINY, X * (X**2 - 2) ** 2)
    yield from (-(X**2) + X / TINY - 1, X**7 - 2 * (10**6 * X - 1) ** 2, X**3, sympy.S(4))


@pytest.mark.slow
def test_every_positive_root_is_found_to_sixty_digits():
    for polynomial in polynomials():
        # The second size is zero or negative at some roots, which must then be dropped.
        found = sorted(positive_values(dense(polynomial), [dense(X), dense(X**2 - 4 * X + 3)]))
        roots = {root.evalf(130) for root in sympy.Poly(polynomial, X).real_roots()}
        expected = [root for root in sorted(roots) if float(root) > 0 and (root < 1 or root > 3)]
        assert len(found) == len(expected), polynomial
        for (size, _), root in zip(found, expected, strict=True):
            assert abs(sympy.Float(str(size), 130) / root - 1) < 1e-60, polynomial


@pytest.mark.parametrize("count", [70, 300])
def test_the_logarithm_has_all_its_digits(count):
    with digits(count):
        near = [1 + sign * Decimal(10) ** -power / 3 for sign in (1, -1) for power in (5, 6, 40)]
        for x in (*near, *(Decimal(10) ** power / 7 for power in range(-320, 320, 29)), Decimal(1)):
            assert abs(_log(x) - x.ln()) <= abs(x.ln()).scaleb(1 - count)
