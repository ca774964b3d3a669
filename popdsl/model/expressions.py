"""Symbols, exact numbers, and substitution that cannot run away."""

import math
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cmp_to_key, lru_cache
from typing import Any

import sympy
from sympy.core.parameters import global_parameters
from sympy.functions.elementary.piecewise import ExprCondPair

from popdsl.model.functions import BY_SYMPY

# Beyond this many bits an exact power becomes a float: 1.0001^1e6 has four million digits.
_LARGEST_EXACT_BITS = 4096
_LARGEST_BINARY_EXPONENT = 1024
_LARGEST_SAFE_EXPONENT = 16
_IN_ORDER = cmp_to_key(sympy.Basic.compare)  # of the factors of a product, and the terms of a sum
_LEFT_AS_WRITTEN = {sympy.erfc, *(node for node, row in BY_SYMPY.items() if not row.simplified)}


@lru_cache(maxsize=2**17)
def symbol(name: str) -> sympy.Symbol:
    """The one symbol for a name. Names made by popdsl hold a `.` or `#`, which users' cannot."""
    return sympy.Symbol(name, real=True)


TIME = symbol("t")


class exprel(sympy.Function):
    """(exp(r) - 1)/r, which is 1 at r = 0. The second argument is exp(r), already known."""

    @classmethod
    def eval(cls, rate: sympy.Expr, exponential: sympy.Expr) -> sympy.Expr | None:
        return sympy.S.One if rate == 0 or exponential == 1 else None


def exact(value: Any) -> sympy.Rational:
    """A finite number as the decimal that was typed: 0.07 is 7/100."""
    if isinstance(value, int | Fraction | sympy.Rational):
        return sympy.Rational(value)
    return sympy.Rational(Fraction(repr(float(value))))


def is_divisor(node: sympy.Basic) -> bool:
    """Whether it is a negative power, which is written beneath the line of a fraction."""
    return bool(node.is_Pow and node.exp.is_Number and node.exp < 0)


def reads_as_divisor(node: sympy.Basic) -> bool:
    """As `is_divisor`, for a reader: x^-b is shown as 1/x^b too."""
    return bool(node.is_Pow and node.exp.as_coeff_Mul()[0].is_negative)


def power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    """base^exponent. Raises OverflowError for a number that no float can hold."""
    if not exponent.is_Number or not exponent.is_finite:
        return sympy.Pow(base, exponent)
    chosen = next((part for part in sympy.Mul.make_args(base) if part.is_Piecewise), None)
    spreads = chosen is base or exponent.is_Integer
    if chosen is not None and spreads and abs(exponent) > _LARGEST_SAFE_EXPONENT:
        # SymPy would raise each case itself, with no limit.
        values, tests = zip(*(pair.args for pair in chosen.args), strict=True)
        others = sympy.Mul(*(part for part in sympy.Mul.make_args(base) if part is not chosen))
        raised = choice([power(value, exponent) for value in values], list(tests))
        return raised * power(others, exponent)
    factor, rest = base.as_independent(*base.free_symbols, as_Add=False)
    if factor in (0, 1, -1) or not factor.is_finite:
        return sympy.Pow(base, exponent)
    bits = sum(
        number.p.bit_length() + number.q.bit_length() for number in factor.atoms(sympy.Rational)
    )
    if max(bits, 2) * abs(exponent) <= _LARGEST_EXACT_BITS:
        return sympy.Pow(base, exponent)
    if rest != 1:
        return sympy.Pow(base, exponent, evaluate=False)
    magnitude = float(sympy.log(abs(factor.evalf(30))) * exponent) / math.log(2)
    if magnitude > _LARGEST_BINARY_EXPONENT:
        raise OverflowError("the power is too large for a float")
    if magnitude < -2 * _LARGEST_BINARY_EXPONENT:
        return sympy.S.Zero
    return sympy.Pow(factor.evalf(30), exponent)


def plain_product(factors: Iterable[sympy.Basic], negative: bool = False) -> sympy.Expr | None:
    """What `sympy.Mul` would give, if there is nothing to simplify; otherwise None.

    Most terms of a large model are like `0.01*a*N/K` or `N*exp(r - a*N)`. SymPy takes up to a
    millisecond to find that out.
    """
    coefficient, parts = sympy.S.NegativeOne if negative else sympy.S.One, {}
    for factor in (part for each in factors for part in sympy.Mul.make_args(each)):
        if factor.is_Rational:
            # Not `*`, which `sympy.evaluate(False)` would leave as a product.
            coefficient = sympy.Rational(coefficient.p * factor.p, coefficient.q * factor.q)
        elif (base := _plain_base(factor)) is None or base in parts:
            return None
        else:
            parts[base] = factor
    if coefficient.p == 0 or (len(parts) == 1 and next(iter(parts.values())).is_Add):
        return None
    ordered = sorted(parts.values(), key=_IN_ORDER)
    lead = [] if coefficient is sympy.S.One else [coefficient]
    return sympy.Mul._from_args((*lead, *ordered), is_commutative=True)


def times(*factors: sympy.Expr) -> sympy.Expr:
    """`sympy.Mul`, but quick where there is nothing to simplify."""
    product = plain_product(factors)
    return sympy.Mul(*factors) if product is None else product


def plus(*terms: sympy.Expr) -> sympy.Expr:
    """`sympy.Add`, but quick where the terms are plain products and no two of them combine."""
    constant, parts = sympy.S.Zero, {}
    for term in (part for each in terms for part in sympy.Add.make_args(each)):
        if term.is_Rational and constant is sympy.S.Zero:
            constant = term
            continue
        factors = sympy.Mul.make_args(term)
        factors = factors[1:] if factors[0].is_Rational else factors
        if not factors or factors in parts or any(_plain_base(each) is None for each in factors):
            return sympy.Add(*terms)
        parts[factors] = term
    lead = [] if constant is sympy.S.Zero else [constant]
    ordered = sorted(parts.values(), key=_IN_ORDER)
    return sympy.Add._from_args((*lead, *ordered), is_commutative=True)


def _plain_base(factor: sympy.Basic) -> sympy.Basic | None:
    """What another factor must share for the two to combine. None if that is not so simple."""
    if factor.is_Symbol or (factor.is_Add and _is_rational_function(factor)):
        return factor
    if factor.is_Pow and factor.exp.is_Integer and factor.base.is_Symbol:
        return factor.base
    return sympy.E if factor.func is sympy.exp and _is_rational_function(factor.exp) else None


def _is_rational_function(node: sympy.Basic) -> bool:
    """Whether it holds a symbol, and only arithmetic and fractions."""
    if node.is_Add or node.is_Mul:
        return all(_is_rational_function(part) for part in node.args if not part.is_Rational)
    return node.is_Symbol or (
        node.is_Pow and node.exp.is_Integer and _is_rational_function(node.base)
    )


def is_whole_quotient(node: sympy.Basic) -> bool:
    """Whether it is like (i + 1)/49, which is rounded better than SymPy's i/49 + 1/49."""
    return node.is_Mul and len(node.args) == 2 and node.args[0].is_Rational and node.args[1].is_Add


def rebuilt(node: sympy.Basic, arguments: Sequence[sympy.Basic]) -> sympy.Basic:
    """The node with new arguments, without the simplifications that can run away."""
    if node.is_Pow:
        return power(*arguments)
    if is_whole_quotient(node) and not arguments[1].is_number:
        return sympy.Mul(*arguments, evaluate=False)
    if node.is_Mul and (product := plain_product(arguments)) is not None:
        return product
    if node.func is sympy.Add and global_parameters.evaluate:
        return plus(*arguments)
    if node.func in _LEFT_AS_WRITTEN and not all(argument.is_number for argument in arguments):
        return node.func(*arguments, evaluate=False)
    if node.func is sympy.Eq and arguments[0].is_Integer and arguments[1].is_Integer:
        return sympy.true if arguments[0] == arguments[1] else sympy.false  # SymPy is far slower
    if node.is_Relational and any(argument.has(sympy.Piecewise) for argument in arguments):
        return node.func(*arguments, evaluate=False)
    return node.func(*arguments)


def substitute(
    expression: sympy.Basic,
    values: Mapping[Any, Any],
    rebuild: Callable[[sympy.Basic, Sequence[sympy.Basic]], sympy.Basic] = rebuilt,
) -> sympy.Basic:
    """Like `xreplace`, but each shared part is visited once, and remade by `rebuild`."""
    known: dict[sympy.Basic, sympy.Basic] = {}

    def visit(node: sympy.Basic) -> sympy.Basic:
        if not node.args:
            return values.get(node, node)
        if node not in known:
            known[node] = values[node] if node in values else remake(node)
        return known[node]

    def remake(node: sympy.Basic) -> sympy.Basic:
        old = [part for pair in node.args for part in pair.args] if node.is_Piecewise else node.args
        new = list(live_arms(node) if node.is_Piecewise else map(visit, old))
        if len(new) == len(old) and all(map(operator.is_, new, old)):
            return node
        return choice(new[::2], new[1::2]) if node.is_Piecewise else rebuild(node, new)

    def live_arms(node: sympy.Piecewise) -> Iterator[sympy.Basic]:
        """Each value and its test. A value that is ruled out may be undefined, so it is let be."""
        for arm in node.args:
            if (test := visit(arm.cond)) is not sympy.false:
                yield from (visit(arm.expr), test)
            if test is sympy.true:
                return

    return visit(expression)


def choice(values: list[sympy.Basic], tests: list[sympy.Basic]) -> sympy.Expr:
    """The first value whose test holds.

    SymPy would split a condition that holds n choices into 2^n cases, so this goes round it.
    """
    pairs = [pair for pair in zip(values, tests, strict=True) if pair[1] is not sympy.false]
    if not pairs:
        return sympy.nan
    if pairs[0][1] is sympy.true:
        return pairs[0][0]
    if not any(part.has(sympy.Piecewise) for pair in pairs for part in pair):
        return sympy.Piecewise(*pairs)
    last = next((i for i, (_, test) in enumerate(pairs) if test is sympy.true), len(pairs))
    arms = (sympy.Basic.__new__(ExprCondPair, *pair) for pair in pairs[: last + 1])
    return sympy.Basic.__new__(sympy.Piecewise, *arms)
