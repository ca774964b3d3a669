"""Characteristic polynomials, and what their coefficients must satisfy for stability."""

from itertools import combinations

import sympy


def characteristic_terms(matrix: sympy.Matrix) -> list[sympy.Expr]:
    """The coefficients of det(z - matrix), highest first: sums of principal minors."""
    terms = [sympy.S.One]
    for size in range(1, matrix.rows + 1):
        minors = (minor(matrix, part, part) for part in combinations(range(matrix.rows), size))
        terms.append((-1) ** size * sympy.Add(*minors))
    return terms


def in_powers(terms: list[sympy.Expr], unknown: sympy.Expr) -> sympy.Expr:
    return sympy.Add(*(term * unknown**power for power, term in enumerate(terms[::-1])))


def cannot_invade(terms: list[sympy.Expr], discrete: bool) -> list[sympy.Expr]:
    """A non-negative block's dominant root is real, so the signs of a few derivatives place it."""
    unknown = sympy.Dummy()
    polynomial = in_powers(terms, unknown)
    orders = range(len(terms) - 1)
    return [
        polynomial.diff(unknown, k).xreplace({unknown: sympy.Integer(int(discrete))})
        for k in orders
    ]


def minor(matrix: sympy.Matrix, rows: tuple[int, ...], columns: tuple[int, ...]) -> sympy.Expr:
    """A determinant by cofactors, which unlike SymPy's leaves the entries as they are written."""
    if not rows:
        return sympy.S.One
    return sympy.Add(
        *(
            (-1) ** i * matrix[rows[0], c] * minor(matrix, rows[1:], columns[:i] + columns[i + 1 :])
            for i, c in enumerate(columns)
        )
    )


def routh_hurwitz(terms: list[sympy.Expr]) -> list[sympy.Expr]:
    if len(terms) < 4:
        return terms[1:]
    _, a1, a2, a3 = terms
    return [a1, a3, a1 * a2 - a3]


def jury(terms: list[sympy.Expr]) -> list[sympy.Expr]:
    if len(terms) == 1:
        return []
    tests = [sympy.Add(*terms), sympy.Add(*((-1) ** i * term for i, term in enumerate(terms)))]
    if len(terms) == 3:
        tests.append(1 - terms[2])
    if len(terms) == 4:
        _, a1, a2, a3 = terms
        tests += [1 - a3**2 + a2 - a1 * a3, 1 - a3**2 - a2 + a1 * a3]
    return tests
