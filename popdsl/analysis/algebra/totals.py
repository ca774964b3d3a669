"""Weighted sums of the sizes that the expected changes leave as they are."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod

import sympy
from sympy.polys.matrices import DomainMatrix

_MOST_TERMS = 500

Weights = dict[int, sympy.Rational]  # by the position of the species
Terms = dict[sympy.Expr, sympy.Rational]


@dataclass(frozen=True)
class Total:
    """A conserved sum: the weight of each species in it, and the value that the start fixes."""

    weights: dict[str, float]
    value: float

    @property
    def formula(self) -> str:
        """As in `A + 2*B`."""
        terms = (
            f"{'-' if weight < 0 else '+'} {f'{abs(weight):g}*' * (abs(weight) != 1)}{name}"
            for name, weight in sorted(self.weights.items(), key=lambda item: item[1] < 0)
        )
        return " ".join(terms).removeprefix("+ ")


def terms_of(node: sympy.Expr) -> Terms:
    """The rational coefficient of each product, with brackets multiplied out if that is short."""
    if node.is_Add:
        found: Terms = {}
        for part in node.args:
            for term, weight in terms_of(part).items():
                found[term] = found.get(term, 0) + weight
        return {term: weight for term, weight in found.items() if weight}
    if any(part.is_Add for part in node.args if node.is_Mul):
        parts = [terms_of(part) for part in node.args]
        if prod(map(len, parts)) <= _MOST_TERMS:
            products = [sympy.S.One]
            for terms in parts:
                products = [p * w * term for p in products for term, w in terms.items()]
            return terms_of(sympy.Add(*products))
    weight, term = node.as_coeff_Mul()
    if not weight.is_finite:
        return {node: sympy.S.One}
    return {term: sympy.Rational(weight)} if weight else {}


def conserved(changes: Mapping[int, sympy.Expr]) -> tuple[Weights, ...]:
    """A basis of the sums in which the changes cancel term by term."""
    places = list(changes)
    rows: dict[sympy.Expr, dict[int, object]] = {}
    for column, place in enumerate(places):
        for term, weight in terms_of(changes[place]).items():
            rows.setdefault(term, {})[column] = sympy.QQ(weight.p, weight.q)
    if not places:
        return ()
    matrix = DomainMatrix(dict(enumerate(rows.values())), (len(rows) + 1, len(places)), sympy.QQ)
    null = matrix.nullspace(divide_last=True).to_Matrix()
    basis = []
    for vector in _plainest([null.row(i) for i in range(null.rows)]):
        unit = min(abs(weight) for weight in vector if weight) * (1 if max(vector) > 0 else -1)
        basis.append({i: weight / unit for i, weight in zip(places, vector, strict=True) if weight})
    return tuple(sorted(basis, key=list))


def _plainest(basis: list[sympy.Matrix]) -> list[sympy.Matrix]:
    """Trades differences for sums where it can, as a sum counts something."""

    def minuses(vector: sympy.Matrix) -> int:
        return sum(weight.is_negative for weight in vector)

    for i in 2 * list(range(len(basis))):
        for other in basis if minuses(basis[i]) else ():
            mends = (-a / b for a, b in zip(basis[i], other, strict=True) if a < 0 < b)
            options = [basis[i] + step * other for step in mends]
            basis[i] = min([basis[i], *options], key=minuses)
    return basis


def weighted(weights: Weights, sizes: Sequence[sympy.Expr]) -> sympy.Expr:
    return sympy.Add(*(weight * sizes[place] for place, weight in weights.items()))


def eliminated(
    totals: Sequence[Weights], values: Sequence[sympy.Expr], order: Sequence[int]
) -> tuple[dict[int, tuple[Weights, sympy.Expr]], list[sympy.Expr]]:
    """Solves the totals for the earliest species in `order`, with all but those in it at zero.

    Gives each such species the weights and value of a total in which it alone of them appears,
    with weight 1; and the values that must be zero, as none of these species counts in them.
    """
    solved: dict[int, tuple[Weights, sympy.Expr]] = {}
    unmet = []

    def without(place: int, total: tuple[Weights, sympy.Expr]) -> tuple[Weights, sympy.Expr]:
        if not (share := total[0].get(place)):
            return total
        weights, value = solved[place]
        rest = {i: total[0].get(i, 0) - share * weights.get(i, 0) for i in order}
        return {i: weight for i, weight in rest.items() if weight}, total[1] - share * value

    for weights, value in zip(totals, values, strict=True):
        total = {place: weights[place] for place in order if place in weights}, value
        for place in solved:
            total = without(place, total)
        if not total[0]:
            unmet.append(total[1])
            continue
        first, unit = next(iter(total[0].items()))
        solved[first] = {i: weight / unit for i, weight in total[0].items()}, total[1] / unit
        solved |= {i: without(first, other) for i, other in solved.items() if i != first}
    return solved, unmet
