"""Conditioning on a draw: each state is split into cases, one for each value that it may take.

A count or a `choice` has exact cases. A continuous draw has the nodes of the trapezoid rule in its
normal score, which converges geometrically on a smooth integrand (Trefethen and Weideman, SIAM
Rev. 56:385, 2014). Its range is first cut wherever a formula jumps or bends.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import sympy
from scipy import special

from popdsl.analysis.extinction.chain import TooLarge
from popdsl.model.draws import Draw
from popdsl.model.expressions import symbol
from popdsl.model.numeric import evaluate_quickly

_MOST_CASES = 1e7
_LEAST_TAIL = 1e-40  # of a count that has no largest value


class Accuracy(NamedTuple):
    cutoff: float  # smaller chances in one step are left out
    spacing: float = 0.6  # between the nodes of a continuous draw, in its normal score
    reach: float = 6.6  # the score of the last node


@dataclass(frozen=True)
class Cases:
    owner: np.ndarray  # the state that each belongs to, in rising order
    weight: np.ndarray  # its chance, given that state
    values: dict[str, Any]  # of the parameters, the sizes and the draws made so far

    def __len__(self) -> int:
        return len(self.owner)

    def __getitem__(self, chosen: Any) -> "Cases":
        values = {name: x[chosen] if np.ndim(x) else x for name, x in self.values.items()}
        return Cases(self.owner[chosen], self.weight[chosen], values)

    def apart(self) -> "Cases":
        """Each as a state of its own."""
        return Cases(np.arange(len(self)), np.ones(len(self)), self.values)

    def of(self, formula: sympy.Basic) -> np.ndarray:
        """The value in each case of a formula without lets."""
        known = {symbol(name): value for name, value in self.values.items()}
        return np.broadcast_to(evaluate_quickly(formula, known), len(self))

    def chance(self, holds: np.ndarray) -> np.ndarray:
        """From each state."""
        return np.bincount(self.owner, self.weight * holds)


class Splitting(NamedTuple):
    """How a draw is conditioned on."""

    draw: Draw
    arguments: list[sympy.Expr]
    cuts: list[sympy.Expr]  # its values at which a formula jumps or bends
    is_only_tested: bool  # so that one node serves for all that lies between two cuts

    @property
    def is_continuous(self) -> bool:
        return not (self.draw.law.counts or self.draw.law.weights)


def splitting(
    draw: Draw, arguments: list[sympy.Expr], users: sympy.Basic, later: Iterable[sympy.Symbol]
) -> Splitting:
    """`users` are the formulas that may hold it, and `later` the draws that are not yet known."""
    x, unknown, cuts = draw.symbol, {draw.symbol, *later}, {}
    for node in users.atoms(sympy.core.relational.Relational, sympy.Min, sympy.Max, sympy.Abs):
        if node.has(x) and len(node.args) <= 2:
            gap = node.args[0] - sum(node.args[1:])
            slope = sympy.S.Zero if gap.has(sympy.Piecewise, sympy.floor) else gap.diff(x)
            cut = -gap.xreplace({x: sympy.S.Zero}) / slope
            if slope != 0 and not cut.free_symbols & unknown:
                cuts[node] = cut
    untested = users.xreplace({node: sympy.Dummy() for node in cuts if node.is_Relational})
    return Splitting(draw, arguments, sorted(set(cuts.values()), key=str), not untested.has(x))


@np.errstate(all="ignore")
def split(cases: Cases, how: Splitting, accuracy: Accuracy) -> tuple[Cases, np.ndarray]:
    """The finer cases, and the chance from each state that the draw's arguments are not valid."""
    law, arguments = how.draw.law, [cases.of(each)[:, None] for each in how.arguments]
    valid = np.broadcast_to(law.valid(*arguments), (len(cases), 1))
    if law.weights:
        weights = np.column_stack(
            [cases.of(sympy.S(each)).clip(0) for each in law.weights(*how.arguments)]
        )
        chances = weights / weights.sum(axis=1, keepdims=True)
        values = np.arange(chances.shape[1], dtype=float)
    elif law.counts:
        values = _counts(len(cases), how.draw, law.clipped(arguments), accuracy)
        chances = count_chances(how.draw, arguments, values)
    else:
        values, chances = _nodes(cases, how, arguments, accuracy)
    chances = np.where(valid, chances, np.arange(chances.shape[1]) == 0)
    weights = cases.weight[:, None] * chances
    rows, columns = np.nonzero((weights > accuracy.cutoff) | (chances == chances.max(1)[:, None]))
    drawn = np.where(valid, values, 0.0)[rows, columns]
    known = cases[rows].values | {how.draw.name: drawn}
    return Cases(cases.owner[rows], weights[rows, columns], known), cases.chance(~valid[:, 0])


def count_chances(draw: Draw, arguments: list[np.ndarray], counts: np.ndarray) -> np.ndarray:
    arguments = draw.law.clipped(arguments)
    if draw.distribution == "poisson":  # SciPy's takes ten times as long
        mean = np.minimum(arguments[0], 1e300)
        terms = np.hstack([np.log(mean).clip(-1e4), -mean, np.ones_like(mean)])
        logs = terms @ np.array([counts, np.ones_like(counts), -special.gammaln(counts + 1)])
        is_kept = logs > -690  # `exp` is slow where it underflows
        np.exp(np.maximum(logs, -690, out=logs), out=logs)
        return np.multiply(logs, is_kept, out=logs)
    return draw.law.at(*arguments).pmf(counts)


def _counts(rows: int, draw: Draw, arguments: list[np.ndarray], accuracy: Accuracy) -> np.ndarray:
    """From zero to where the upper tail is negligible."""
    law, most = draw.law.at(*arguments), 1
    while (law.sf(most) > max(accuracy.cutoff, _LEAST_TAIL)).any():
        most = math.ceil(1.5 * most)
        _require_room(rows * most)
    return np.arange(most + 1.0)


def _nodes(
    cases: Cases, how: Splitting, arguments: list[np.ndarray], accuracy: Accuracy
) -> tuple[np.ndarray, np.ndarray]:
    """[case, node]: the values and their weights."""
    law = how.draw.law
    half = 0 if how.is_only_tested else math.ceil(accuracy.reach / accuracy.spacing)
    _require_room(len(cases) * (2 * half + 1) * (len(how.cuts) + 1))
    scores = np.arange(-half, half + 1) * accuracy.spacing
    weights = np.exp(-(scores**2) / 2)
    edges = np.full((len(cases), 1), np.inf)
    cuts = np.array([cases.of(cut) for cut in how.cuts]).reshape(-1, len(cases)).T
    if how.cuts:
        below, above = law.at(*arguments).cdf(cuts), law.at(*arguments).sf(cuts)
        cuts = np.where(below < 0.5, special.ndtri(below), -special.ndtri(above))
    ends = np.hstack([-edges, np.sort(np.where(np.isnan(cuts), np.inf, cuts)), edges])[..., None]
    below, above = special.ndtr(ends), special.ndtr(-ends)
    # Each chance is taken from the nearer tail, in which it keeps its digits.
    mass = np.where(ends[:, :-1] < 0, np.diff(below, axis=1), -np.diff(above, axis=1))
    below = below[:, :-1] + mass * special.ndtr(scores)
    above = above[:, 1:] + mass * special.ndtr(-scores)
    within = np.where(below < 0.5, special.ndtri(below), -special.ndtri(above))
    within = within.reshape(len(cases), -1).clip(-37, 37)
    if law.has_scores:
        values = law.at_score(within, *arguments)
    else:
        values = law.value_at(special.ndtr(within), *arguments)
    return values, (mass * weights / weights.sum()).reshape(len(cases), -1)


def _require_room(count: float) -> None:
    if count > _MOST_CASES:
        raise TooLarge
