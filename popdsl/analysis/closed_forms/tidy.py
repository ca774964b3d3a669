"""Short ways of writing a formula: factored, with `lambda - 1` and the like kept together."""

from collections.abc import Iterable
from functools import lru_cache

import sympy
from sympy.polys.fields import FracField
from sympy.polys.rings import PolyElement, PolyRing

_MOST_TERMS_GROUPED = 40


def length(node: sympy.Basic) -> int:
    """About how many names, numbers and functions it takes to write."""
    if not node.args:
        return int(node != -1)
    if node.is_Add:
        return sum(max(1, length(term)) for term in node.args)
    return sum(map(length, node.args)) + node.is_Function


def shortest(candidates: Iterable[sympy.Expr]) -> sympy.Expr:
    return min(candidates, key=length)


def factors(expression: sympy.Expr) -> list[sympy.Expr]:
    """The factors of the numerator."""
    above, _, parts = _fraction(expression)
    if not above:
        return [sympy.S.Zero]
    return [factor.as_expr().xreplace(parts) for factor, _ in _factor_list(above)[1]]


@lru_cache(maxsize=512)
def tidy(expression: sympy.Expr) -> sympy.Expr:
    """The shortest of the expression as it is, as one fraction, and as a number plus one."""
    if not expression.args or not expression.free_symbols:
        return expression
    above, below, parts = _fraction(expression)
    if not above:
        return sympy.S.Zero
    candidates = [_quotient(above, below), expression]
    if len(above) > 1 and 0 < len(above - below) < len(above):
        candidates.append(1 + _quotient(above - below, below))
    return shortest(candidate.xreplace(parts) for candidate in candidates)


def _fraction(
    expression: sympy.Expr,
) -> tuple[PolyElement, PolyElement, dict[sympy.Symbol, sympy.Expr]]:
    """In lowest terms, with a letter standing for each part that is not rational."""
    letters: dict[sympy.Expr, sympy.Symbol] = {}

    def masked(node: sympy.Expr) -> sympy.Expr:
        if node.is_Rational or node.is_Symbol:
            return node
        if node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer):
            return node.func(*map(masked, node.args))
        return 1 / letters[1 / node] if 1 / node in letters else letter(node)

    def letter(node: sympy.Expr) -> sympy.Symbol:
        return letters.setdefault(node, sympy.Symbol(f"#{len(letters)}"))

    rational = masked(expression)
    symbols = sorted(rational.free_symbols, key=str) or [sympy.Dummy()]
    fraction = FracField(symbols, sympy.ZZ).from_expr(rational)
    return fraction.numer, fraction.denom, {name: part for part, name in letters.items()}


@lru_cache(maxsize=512)
def _factor_list(polynomial: PolyElement) -> tuple[int, list[tuple[PolyElement, int]]]:
    """What the terms share comes out first, as that is cheap and often all there is."""
    ring = polynomial.ring
    shared = tuple(map(min, zip(*polynomial, strict=True)))
    found = [(letter, count) for letter, count in zip(ring.gens, shared, strict=True) if count]
    number, rest = polynomial.quo_term((shared, ring.domain.one)).primitive()
    if rest.is_ground:
        return int(number * rest.LC), found
    if 1 in rest.degrees():
        # Ax + B is irreducible once what A and B share is out. This is far quicker than SymPy.
        letter = ring.gens[rest.degrees().index(1)]
        common = rest.diff(letter).gcd(rest.subs(letter, 0))
        sign, others = _factor_list(common)
        return int(number * sign), [*found, *others, (rest.exquo(common), 1)]
    used = [name for name, degree in zip(ring.symbols, rest.degrees(), strict=True) if degree]
    sign, others = rest.set_ring(PolyRing(used, sympy.ZZ)).factor_list()
    return int(number * sign), found + [(other.set_ring(ring), count) for other, count in others]


def _quotient(above: PolyElement, below: PolyElement) -> sympy.Expr:
    (top, upper), (bottom, lower) = _factor_list(above), _factor_list(below)
    number = sympy.Rational(top, bottom)
    written = []
    for factor, count in [*upper, *((factor, -count) for factor, count in lower)]:
        if _balance(factor) < 0:
            factor, number = -factor, number * (-1) ** (count % 2)
        written.append((factor, count))
    if number < 0:  # a difference takes up the sign
        for place, (factor, count) in sorted(enumerate(written), key=lambda f: -len(f[1][0])):
            is_less_one = len(factor) == 2 and factor.const() == -1
            if count % 2 and min(factor.values()) < 0 and not is_less_one:
                written[place], number = (-factor, count), -number
                break
    return sympy.Mul(number, *(_grouped(factor) ** count for factor, count in written))


def _balance(polynomial: PolyElement) -> int:
    """Positive for the way round that is usual: `lambda - 1`, and more terms added than taken."""
    shifted, _ = _shifted(polynomial)
    return sum((1 if value > 0 else -1) * (1 + any(term)) for term, value in shifted.items())


def _shifted(polynomial: PolyElement) -> tuple[PolyElement, dict[sympy.Symbol, sympy.Expr]]:
    """In terms of `p - 1` for each letter p where that takes fewer terms."""
    shifts = {}
    ring = polynomial.ring
    if 1 < len(polynomial) <= _MOST_TERMS_GROUPED:
        for name, letter, degree in zip(ring.symbols, ring.gens, polynomial.degrees(), strict=True):
            if 0 < degree < 4 and len(moved := polynomial.compose(letter, letter + 1)) < len(
                polynomial
            ):
                polynomial, shifts[name] = moved, name - 1
    return polynomial, shifts


@lru_cache(maxsize=512)
def _grouped(polynomial: PolyElement) -> sympy.Expr:
    shifted, shifts = _shifted(polynomial)
    nested = _nested(shifted)
    # SymPy would multiply out a bare -(p - 1) or 2*(p - 1), which costs nothing in length.
    return shortest([nested.xreplace(shifts), polynomial.as_expr()])


def _nested(polynomial: PolyElement) -> sympy.Expr:
    """Takes the commonest letter out of the terms that have it, and so on."""
    if not 2 < len(polynomial) <= _MOST_TERMS_GROUPED:
        return polynomial.as_expr()
    counts = [sum(map(bool, powers)) for powers in zip(*polynomial, strict=True)]
    if max(counts) < 2:
        return polynomial.as_expr()
    place = counts.index(max(counts))
    inside = polynomial.ring({term: value for term, value in polynomial.items() if term[place]})
    one = polynomial.ring.one
    return sympy.Add(*(_quotient(part, one) for part in (inside, polynomial - inside) if part))
