"""The formula of a known equilibrium, by elimination. The numbers pick each factor and root."""

from typing import NamedTuple

import sympy

from popdsl.analysis.algebra.totals import weighted
from popdsl.analysis.caveats import Caveat
from popdsl.analysis.closed_forms.site import Site
from popdsl.analysis.closed_forms.tidy import factors, length, tidy

_AGREEMENT = 1e-7  # a double root is known to only half the digits


class Solution(NamedTuple):
    sizes: dict[sympy.Symbol, sympy.Expr]  # by level; one without a formula stands for itself
    polynomial: sympy.Poly | None


def balance(growth: sympy.Expr) -> sympy.Expr:
    """A simpler expression that is zero wherever the growth is."""
    if growth.func is not sympy.log:
        return growth
    parts = sympy.Mul.make_args(growth.args[0])
    if not any(part.func is sympy.exp for part in parts):
        return growth.args[0] - 1
    rest = sympy.Mul(*(part for part in parts if part.func is not sympy.exp))
    return sympy.Add(sympy.log(rest), *(part.exp for part in parts if part.func is sympy.exp))


def solve_state(site: Site) -> Solution | None:
    """None if the result does not agree with the numerical state. Needs a Budget."""
    unknowns = [site.levels[place] for place in site.present]
    pending = [balance(site.without_absent(site.growth(place)[0])) for place in site.free]
    pending += [weighted(weights, site.levels) - total for weights, total in site.fixed.values()]
    solved: dict[sympy.Symbol, sympy.Expr] = {}
    polynomial = None
    while pending := sorted(filter(None, (_essence(site, e) for e in pending)), key=length):
        step = _linear_step(site, pending, unknowns) or _inverse_step(site, pending, unknowns)
        if step is None:
            if len(pending) == len(unknowns) == 1 and pending[0].is_polynomial(*unknowns):
                polynomial = sympy.Poly(pending[0], *unknowns)
                if polynomial.degree() == 2:
                    break
            site.note(_obstacle(polynomial))
            break
        equation, level, size = step
        pending = [other.xreplace({level: size}) for other in pending if other is not equation]
        solved = {other: known.xreplace({level: size}) for other, known in solved.items()}
        solved[level] = size
        unknowns.remove(level)
    if unknowns and not pending:
        site.note(Caveat("free_sizes", tuple(map(str, unknowns))))
    sizes = {level: site.setting.tidy(site.denested(size)) for level, size in solved.items()}
    sizes |= {level: level for level in unknowns}
    if polynomial is not None and polynomial.degree() == 2:
        root = {polynomial.gen: _quadratic_root(site, polynomial)}
        sizes = {level: size.xreplace(root) for level, size in sizes.items()}
    return Solution(sizes, polynomial) if fits(site, sizes) else None


def fits(site: Site, sizes: dict[sympy.Symbol, sympy.Expr]) -> bool:
    """Whether the formulas give the numerical state."""
    return all(
        abs(site.value(size) / site.values[at] - 1) < _AGREEMENT
        if site.values[at]
        else site.is_zero(size)
        for at, size in sizes.items()
    )


def isolate(site: Site, equation: sympy.Expr, target: sympy.Expr) -> sympy.Expr | None:
    """Undoes the operations around a `target` that occurs in one place."""
    node, other = equation, sympy.S.Zero
    while node != target:
        inside = [argument for argument in node.args if argument.has(target)]
        if len(inside) != 1:
            return None
        rest = [argument for argument in node.args if argument is not inside[0]]
        if node.is_Add:
            other = other - sympy.Add(*rest)
        elif node.is_Mul:
            other = other / sympy.Mul(*rest)
        elif node.is_Pow and inside[0] is node.base:
            other = tidy(other) ** (1 / node.exp)
        elif node.is_Pow or node.func is sympy.exp:
            other = sympy.log(tidy(other)) / sympy.log(node.base)
        elif node.func is sympy.log:
            other = sympy.exp(tidy(other))
        else:
            return None
        node = inside[0]
    return other if site.vanishes(other - target) else None


def _obstacle(polynomial: sympy.Poly | None) -> Caveat:
    if polynomial is None:
        return Caveat("state_not_found")
    return Caveat("high_degree", (str(polynomial.gen),), int(polynomial.degree()))


def _essence(site: Site, equation: sympy.Expr) -> sympy.Expr | None:
    """The factor that is zero here; None if the equation holds whatever the sizes."""
    vanishing = [factor for factor in factors(equation) if site.vanishes(factor)]
    if not vanishing:
        raise ArithmeticError("the state does not solve this equation")
    factor = min(vanishing, key=lambda factor: factor.has(*site.levels))
    if factor == 0:
        return None
    if factor.func is sympy.log and factor.has(*site.levels):
        return _essence(site, balance(factor))
    groups = _by_sizes(site, factor)
    live = [part for part in groups if not site.vanishes(groups[part])]
    if not live:
        site.note(Caveat("vanishing_terms"))
    return factor if live else None


def _by_sizes(site: Site, equation: sympy.Expr) -> dict[sympy.Expr, sympy.Expr]:
    """The coefficient of each function of the sizes."""
    groups: dict[sympy.Expr, sympy.Expr] = {}
    for term in sympy.Add.make_args(equation):
        coefficient, part = term.as_independent(*site.levels, as_Add=False)
        groups[part] = groups.get(part, 0) + coefficient
    return groups


Step = tuple[sympy.Expr, sympy.Symbol, sympy.Expr]


def _linear_step(
    site: Site, equations: list[sympy.Expr], unknowns: list[sympy.Symbol]
) -> Step | None:
    steps = []
    for equation in equations:
        for level in reversed(unknowns):  # so that the first species is solved for last
            rest, varying = equation.as_independent(level, as_Add=True)
            derivative = sympy.Add(*(term / level for term in sympy.Add.make_args(varying)))
            if not derivative.has(level) and not site.vanishes(derivative):
                cost = derivative.has(*unknowns), rest.has(*unknowns), length(equation)
                steps.append((cost, (equation, level, -rest / derivative)))
    return min(steps, key=lambda step: step[0])[1] if steps else None


def _inverse_step(
    site: Site, equations: list[sympy.Expr], unknowns: list[sympy.Symbol]
) -> Step | None:
    for equation in equations:
        groups = _by_sizes(site, equation)
        live = {part: factor for part, factor in groups.items() if not site.vanishes(factor)}
        gathered = sympy.Add(*(factor * part for part, factor in live.items()))
        for level in unknowns:
            if (size := isolate(site, gathered, level)) is not None:
                if len(live) < len(groups):
                    site.note(Caveat("vanishing_terms"))
                return equation, level, size
    return None


def _quadratic_root(site: Site, polynomial: sympy.Poly) -> sympy.Expr:
    sign = 1 if site.value(polynomial.LC()) > 0 else -1
    a, b, c = (tidy(sign * coefficient) for coefficient in polynomial.all_coeffs())
    minus_b = tidy(-b)
    if site.vanishes(b**2 - 4 * a * c):
        site.note(Caveat("double_root"))
        return tidy(minus_b / (2 * a))
    radical = sympy.sqrt(min(b, minus_b, key=length) ** 2 + tidy(-4 * a * c))
    roots = [(minus_b + way * radical) / (2 * a) for way in (1, -1)]
    return min(roots, key=lambda root: abs(site.value(root) - site.values[polynomial.gen]))
