"""R0 as a formula in the parameters, where that is short."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial
from math import isclose

import numpy as np
import sympy

from popdsl.analysis.algebra.dynamics import Dynamics
from popdsl.analysis.algebra.flows import Differentiator
from popdsl.analysis.algebra.substitution import bind
from popdsl.analysis.algebra.totals import weighted
from popdsl.analysis.closed_forms.criteria import characteristic_terms, minor
from popdsl.analysis.closed_forms.derive import solution_at
from popdsl.analysis.closed_forms.site import Setting, Site
from popdsl.analysis.closed_forms.tidy import length, tidy
from popdsl.analysis.reproduction.next_generation import Changes, Group
from popdsl.model.budget import Budget
from popdsl.model.model import Model

_CALLS = 1_500_000
_CALLS_PER_GROUP = 600_000
_MOST_MEMBERS = 7
_LONGEST = 45

Formulas = dict[str, sympy.Expr | None]


def reproduction_formulas(
    model: Model, algebra: Dynamics, state: Mapping[str, float], groups: Sequence[Group]
) -> Formulas:
    """For each absent species. Each formula is checked against the number."""
    site, budget = Site(Setting(model, algebra), state), Budget(_CALLS)
    sizes = cache(partial(_sizes, site))
    formulas: Formulas = {}
    for group in groups:
        formula = sympy.S.Zero if group.number == 0 else None
        if group.number and np.isfinite(group.number) and len(group.members) <= _MOST_MEMBERS:
            formula = budget.attempt(partial(_formula, site, group, sizes), _CALLS_PER_GROUP)
        formulas |= dict.fromkeys(group.members, formula)
    return formulas


def _formula(site: Site, group: Group, sizes: Callable[[], Mapping]) -> sympy.Expr | None:
    places = [site.names.index(name) for name in group.members]
    radius = _radius(*_new_and_lost(site, places))
    if radius is None:
        return None
    formula, degree = tidy(radius[0]), radius[1]
    if formula.has(*site.levels):
        formula = bind(formula, sizes())
    formula = sympy.root(site.setting.tidy(formula), degree)
    formula = formula.replace(sympy.Abs, lambda x: x if site.value(x) > 0 else -x)
    if length(formula) > _LONGEST or not formula.free_symbols <= site.setting.parameters.keys():
        return None
    formula = formula.replace(lambda node: node.is_Mul, partial(_with_positive_factors, site))
    return formula if isclose(site.value(formula), group.number or 0, rel_tol=1e-7) else None


def _with_positive_factors(site: Site, product: sympy.Expr) -> sympy.Expr:
    """`1 - s` for a chance s, and not `s - 1` with a minus sign in front."""
    sign, factors = 1, []
    for base, power in (factor.as_base_exp() for factor in product.args):
        if base.is_Add and power.is_odd and site.value(base) < 0:
            base, sign = -base, -sign
        factors.append(base**power)
    return sympy.Mul(sign, *factors)


def _sizes(site: Site) -> dict[sympy.Symbol, sympy.Expr]:
    """Of those present. The initial values give the totals, and the place on a continuum."""
    model = site.setting.model
    starts = [model.formulas[name].expression for name in site.names]
    known = {name: weighted(total, starts) for name, total in site.setting.totals.items()}
    pairs = zip(site.levels, starts, strict=True)
    known |= {at: start for at, start in pairs if isclose(site.value(start), site.values[at])}
    solution = solution_at(site, Budget(_CALLS_PER_GROUP))
    sizes = solution.sizes if solution else {}
    return known | {at: bind(size, known) for at, size in sizes.items()}


def _new_and_lost(site: Site, places: list[int]) -> tuple[sympy.Matrix, sympy.Matrix]:
    """F and V, for R0 = ρ(F V⁻¹)."""
    dynamics = site.setting.dynamics

    def slopes(rate: sympy.Expr) -> sympy.Matrix:
        by_size = (Differentiator(site.levels[place]).of(rate) for place in places)
        return sympy.Matrix([list(map(site.without_absent, by_size))])

    births = [site.without_absent(site.local(dynamics.births[place])) for place in places]
    new = sympy.diag(*births)
    if places[0] not in dynamics.wholes:
        return new, new - sympy.Matrix([site.without_absent(site.growth(places[0])[0])])
    changes = Changes.of(dynamics.changes)
    is_member = np.isin(range(len(site.names)), places)
    gains = changes.newcomers(is_member.astype(int))
    for flow, place, gain in zip(changes.flows, changes.species, gains, strict=True):
        if gain and is_member[place]:
            rate = site.local(dynamics.flows[flow][1])
            new[places.index(place), :] += sympy.Rational(gain).limit_denominator() * slopes(rate)
    jacobian = sympy.Matrix([slopes(site.whole(place)) for place in places])
    lost = new - jacobian + int(dynamics.discrete) * sympy.eye(len(places))
    return new.applyfunc(tidy), lost.applyfunc(tidy)


def _radius(new: sympy.Matrix, lost: sympy.Matrix) -> tuple[sympy.Expr, int] | None:
    """(x, n) for the nth root of x."""
    everyone = tuple(range(new.rows))
    born = [row for row in everyone if any(new[row, :])]
    if len(born) > 3:
        return None

    def cofactor(row: int, column: int) -> sympy.Expr:
        rows, columns = (everyone[:k] + everyone[k + 1 :] for k in (row, column))
        return (-1) ** (row + column) * minor(lost, rows, columns)

    def offspring(i: int, j: int) -> sympy.Expr:
        terms = (each * cofactor(born[j], k) for k, each in enumerate(new[born[i], :]) if each)
        return tidy(sympy.Add(*terms) / minor(lost, everyone, everyone))

    matrix = sympy.Matrix(len(born), len(born), lambda i, j: offspring(int(i), int(j)))
    terms = map(tidy, characteristic_terms(matrix))
    powers = {power: -term for power, term in enumerate(terms) if power and term != 0}
    if len(powers) == 1:
        ((degree, power),) = powers.items()
        return power, degree
    if len(born) == 2:
        a, b, c, d = matrix
        return (a + d + sympy.sqrt(tidy(a - d) ** 2 + tidy(4 * b * c))) / 2, 1
    return None
