"""The covariance that one step's draws give to the next sizes.

By the law of total covariance it is a sum over the draws: each adds its own, given the draws that
remain, to formulas already averaged over those that went before. A choice adds the spread between
its cases. Within a case, and for a draw that decides nothing, the chain rule carries the variance.
"""

from collections.abc import Iterator, Mapping
from itertools import combinations, combinations_with_replacement, product
from typing import NamedTuple

import sympy

from popdsl.analysis.algebra.flows import Differentiator
from popdsl.analysis.algebra.substitution import bind
from popdsl.model.averaging import Averager, if_possible
from popdsl.model.cases import Case, cases, with_spread
from popdsl.model.conditions import NoAverage
from popdsl.model.draws import Draw
from popdsl.model.model import Model

_ZERO = sympy.S.Zero
_MOST_PAIRED = 3  # members of a `choice`: differences of pairs read well, but grow as a square


class _Term(NamedTuple):
    """The next size of each species moves by its effect times the move of `formula`."""

    effects: Mapping[int, sympy.Expr]
    formula: sympy.Expr
    has_cases: bool


class Deviations:
    def __init__(self, model: Model) -> None:
        self._averager = Averager(model)
        self._terms: dict[Draw, list[_Term]] = {}
        self.missed: set[sympy.Symbol] = set()

    def add(self, effects: Mapping[int, sympy.Expr], rate: sympy.Expr) -> None:
        """Takes in a field or a flow's rate, whose moves shift the next sizes by these factors."""
        formula = self._averager.written_out(rate)
        effects = {place: effect for place, effect in effects.items() if effect != 0}
        while effects and (draws := self._averager.draws_in(formula)):
            mean, split, failures = self._averager.over(formula, draws[0])
            # The spread of a chance that one draw sets for another is known only to first order.
            if failures or any(chance.has(draws[0].symbol) for chance in formula.atoms(sympy.erfc)):
                self.missed.add(draws[0].symbol)
            self._terms.setdefault(draws[0], []).append(_Term(effects, formula, bool(split)))
            formula = mean

    def covariances(self) -> Iterator[tuple[tuple[int, int], sympy.Expr]]:
        """Terms of the entries on and above the diagonal."""
        for draw, terms in self._terms.items():
            by_draw = Differentiator(draw.symbol)
            for one, other in combinations_with_replacement(terms, 2):
                given_others = self._covariance(draw, one, other, by_draw)
                covariance = self._averager.average(given_others, is_covariance=True).value
                for (i, ours), (j, theirs) in product(one.effects.items(), other.effects.items()):
                    times = (i <= j) if one is other else 1 + (i == j)
                    if times:
                        yield (min(i, j), max(i, j)), int(times) * ours * theirs * covariance
            if by_draw.missed:
                self.missed.add(draw.symbol)

    def _covariance(
        self, draw: Draw, one: _Term, other: _Term, by_draw: Differentiator
    ) -> sympy.Expr:
        if one.has_cases or other.has_cases:
            factors, cores = zip(*(_factored(t.formula, draw) for t in (one, other)), strict=True)
            try:
                found = cases(sympy.Tuple(*cores), draw)
                return sympy.Mul(*factors) * with_spread(
                    draw, _of_cases(found, draw, by_draw), _ZERO
                )
            except NoAverage:
                self.missed.add(draw.symbol)
        first, second = (
            bind(by_draw.of(t.formula), {draw.symbol: draw.mean}) for t in (one, other)
        )
        return first * second * draw.variance


def _factored(node: sympy.Expr, draw: Draw) -> tuple[sympy.Expr, sympy.Expr]:
    """A factor free of the draw, and the smallest part whose moves it multiplies."""
    factor = sympy.S.One
    while node.is_Add or node.is_Mul:
        free, rest = node.as_independent(draw.symbol, as_Add=node.is_Add)
        if rest == node:
            break
        factor, node = factor * (free if node.is_Mul else 1), rest
    return factor, node


def _of_cases(found: list[Case], draw: Draw, by_draw: Differentiator) -> sympy.Expr:
    """The covariance of the two formulas that each case holds: between cases, then within them."""
    name, terms = draw.symbol, []
    if draw.index and len(found) > _MOST_PAIRED:
        first, second = (sympy.Add(*(c.chance * c.node[k] for c in found)) for k in (0, 1))
        return sympy.Add(*(c.chance * c.node[0] * c.node[1] for c in found)) - first * second
    means = [[bind(f, {name: case.first / case.chance}) for f in case.node] for case in found]
    for (one, ours), (other, theirs) in combinations(zip(found, means, strict=True), 2):
        term = one.chance * other.chance * (ours[0] - theirs[0]) * (ours[1] - theirs[1])
        for case in (one, other):
            term = if_possible(case.chance, term) if case.node.has(name) else term
        terms.append(term)
    for case in found:
        if all(formula.has(name) for formula in case.node):
            mean = case.first / case.chance
            first, second = (bind(by_draw.of(formula), {name: mean}) for formula in case.node)
            spread = case.second - case.first * mean
            terms.append(if_possible(case.chance, first * second * spread))
    return sympy.Add(*terms)
