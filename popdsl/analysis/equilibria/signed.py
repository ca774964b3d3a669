"""Equilibria with variables, which have either sign, from surveys of positive unknowns.

A variable is solved for if some variable's equation is linear in it. Any other is an origin plus
or minus a positive distance, and each choice of sides is surveyed.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from decimal import Decimal
from functools import cache, partial
from itertools import product

import sympy

from popdsl.analysis.algebra.dynamics import Dynamics, Face
from popdsl.analysis.algebra.flows import Differentiator
from popdsl.analysis.algebra.neighbourhood import Neighbourhood
from popdsl.analysis.algebra.precise import ZERO
from popdsl.analysis.algebra.substitution import bind
from popdsl.analysis.algebra.totals import eliminated, weighted
from popdsl.analysis.equilibria.survey import Found, Survey, survey
from popdsl.analysis.reproduction.algebraic import uninfected_start
from popdsl.core.diagnostics import refusal

MOST_NONLINEAR = 5
# A root right at the origin is on neither side. Zero is often one; a ratio of large primes is not.
_ORIGIN = sympy.Rational(-10007, 999983)
_ROUNDING = Decimal("1e-16")

Formulas = dict[sympy.Symbol, sympy.Expr]


def signed_survey(dynamics: Dynamics, starts: Sequence[float]) -> Survey:
    """As `survey`. Its sets are of species alone. Use it inside `digits`."""
    if not dynamics.signed:
        return survey(dynamics, starts, free=uninfected_start(dynamics, starts))
    count = dynamics.signed[0]
    order = [*dynamics.signed, *range(count)]
    totals = eliminated(dynamics.totals, dynamics.amounts, order)[0]
    equations = [
        weighted(totals[i][0], dynamics.sizes) - totals[i][1]
        if i in totals
        else dynamics.growths[i]
        for i in dynamics.signed
    ]
    solved, equations = _solve_linear(equations, dynamics.sizes[count:])
    left = {x: start for x, start in zip(dynamics.sizes, starts, strict=True) if x not in solved}
    left = dict(list(left.items())[count:])
    if len(left) > MOST_NONLINEAR:
        message = (
            f"{len(left)} variables have equations that are not linear; "
            f"an analysis takes {MOST_NONLINEAR} at most"
        )
        raise refusal("E580", message, "declare those that stay positive as species, or simulate")
    distances = tuple(map(_distance, range(len(left))))
    offsets = [start - float(_ORIGIN) for start in left.values()]
    of_species = [total for place, total in totals.items() if place < count]
    parts = []
    # The side of the initial values comes first, so that they may stand for a continuum.
    for sides in product(*((1, -1) if offset > 0 else (-1, 1) for offset in offsets)):
        known = {x: _ORIGIN + s * u for x, s, u in zip(left, sides, distances, strict=True)}
        known |= {x: bind(formula, known) for x, formula in solved.items()}
        put_in = partial(bind, values=known)
        positive = replace(
            dynamics,
            sizes=(*dynamics.sizes[:count], *distances),
            growths=tuple(map(put_in, (*dynamics.growths[:count], *equations))),
            wholes={i: put_in(whole) for i, whole in dynamics.wholes.items() if i < count},
            totals=tuple(weights for weights, _ in of_species),
            amounts=tuple(amount for _, amount in of_species),
            signed=(),
        )
        part = survey(positive, [*starts[:count], *map(abs, offsets)], count)
        parts.append(replace(part, found=list(_restored(dynamics, positive, known, part.found))))
    return _merged(parts, count)


@cache
def _distance(rank: int) -> sympy.Symbol:
    """The same at every point of a sweep, whose cache holds it."""
    return sympy.Dummy(f"u{rank}", nonnegative=True)


def _solve_linear(
    equations: list[sympy.Expr], variables: Sequence[sympy.Symbol]
) -> tuple[Formulas, list[sympy.Expr]]:
    """The variables that have a constant slope in some equation, and the equations that remain."""
    solved: Formulas = {}
    for variable in variables:
        for rank, equation in enumerate(equations):
            by_variable = Differentiator(variable)
            slope = by_variable.of(equation)
            if slope.is_number and slope.is_finite and slope != 0 and not by_variable.missed:
                value = {variable: -bind(equation, {variable: sympy.S.Zero}) / slope}
                equations = [bind(other, value) for i, other in enumerate(equations) if i != rank]
                solved = {x: bind(formula, value) for x, formula in solved.items()} | value
                break
    return solved, equations


def _restored(
    dynamics: Dynamics, positive: Dynamics, known: Formulas, roots: list[Found]
) -> Iterator[Found]:
    count = dynamics.signed[0]
    for root, freedom in roots:
        around = Neighbourhood(positive.sizes, root)
        values = [around.value(known[x]) for x in dynamics.sizes[count:]]
        if not all(value.is_finite() for value in values):  # such as the log of an absent species
            continue
        if root[count:]:
            values = [value if abs(value) > _ROUNDING else ZERO for value in values]
        state = (*root[:count], *(value or ZERO for value in values))
        if dynamics.totals:  # one stood in for an equation, which the floor at zero may break
            around = Neighbourhood(dynamics.sizes, state)
            if any(around.value(dynamics.growths[i]) for i in dynamics.signed) and not freedom:
                continue
        yield Found(state, freedom)


def _merged(parts: list[Survey], count: int) -> Survey:
    def faces(kind: str) -> list[Face]:
        return list(dict.fromkeys(face for part in parts for face in getattr(part, kind)))

    found, continua = [], set()
    for each in (each for part in parts for each in part.found):
        key = tuple(map(bool, each.state[:count])), each.freedom
        if not each.freedom or key not in continua:
            found.append(each)
            continua.add(key)
    # A set that one side rules out may be possible on another.
    is_whole = all(len(p.proven) + len(p.searched) + p.ruled_out == 2**count for p in parts)
    searched = faces("searched")
    proven = [face for face in faces("proven") if face not in searched]
    if not is_whole:
        proven = [face for face in proven if all(face in part.proven for part in parts)]
    ruled_out = 2**count - len(proven) - len(searched) if is_whole else 0
    effort = sum(part.effort for part in parts)
    return Survey(
        found, proven, searched, faces("over_budget"), faces("cut_short"), ruled_out, effort
    )
