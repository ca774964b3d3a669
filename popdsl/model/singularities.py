"""Limits of rates that are 0/0 or the like once species are lost, found within a budget."""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
import sympy

from popdsl.model.budget import Budget
from popdsl.model.expressions import choice, substitute, symbol
from popdsl.model.indices import LoopVariable, Reduced, Subscripted, rebound, subscripts_of
from popdsl.model.limit_at_zero import limit_at_zero
from popdsl.model.model import Model
from popdsl.model.numeric import evaluate

_CALLS_PER_EXPRESSION = 3_000_000
_MOST_SPECIES_COMBINED = 6

Symbols = tuple[sympy.Symbol, ...]


def with_limits(
    model: Model, expression: sympy.Expr, present: sympy.Symbol | None = None
) -> sympy.Expr:
    """The expression, with its limit wherever lost species would make it NaN.

    `present` is a species known to be positive. A limit may be infinite. It holds for any values
    of the parameters, or its condition says for which.
    """
    try:
        return _with_limits(model, expression, present)
    except Exception:  # what cannot be examined stays as it was written
        return expression


def _with_limits_in_loops(
    model: Model, expression: sympy.Expr, present: sympy.Symbol | None
) -> sympy.Expr:
    """Each element, sum and loop variable stands in as a plain symbol."""
    whole = _inline_elements(model, expression)
    names = {species.name for species in model.populations if not species.is_variable}
    parts = whole.atoms(Subscripted, LoopVariable, Reduced)
    plain = {part: symbol(f"#{n}") for n, part in enumerate(sorted(parts, key=str))}
    sizes = [plain.get(s, s) for s in sorted(whole.free_symbols, key=str) if s.name in names]
    whole = substitute(whole, plain)
    species = [size for size in sizes if size in whole.free_symbols]
    branches = _limits(whole, species, plain.get(present, present))
    if not branches:
        return expression
    back = {stand_in: part for part, stand_in in plain.items()}
    values, tests = (
        [substitute(part, back) for part in each] for each in zip(*branches, strict=True)
    )
    return choice([*values, expression], [*tests, sympy.true])


def _inline_elements(model: Model, expression: sympy.Expr) -> sympy.Expr:
    """With the lets written out that are one formula for all their elements, and hold no sum."""
    lets = {let.name: let for let in model.lets if isinstance(let.expression, sympy.Expr)}
    meanings = {}
    for used in expression.atoms(sympy.Symbol) - expression.atoms(LoopVariable):
        if (let := lets.get(used.name)) and not let.expression.has(Reduced):
            binding = dict(zip(let.loops, subscripts_of(used), strict=True))
            meanings[used] = _inline_elements(model, rebound(let.expression, binding))
    return substitute(expression, meanings)


def _with_limits(model: Model, expression: sympy.Expr, present: sympy.Symbol | None) -> sympy.Expr:
    if model.has_loops:
        return _with_limits_in_loops(model, expression, present)
    lets, places = model.let_formulas, model.places
    singular = _singular_arguments(expression, lets)
    if all(each.is_Symbol and each not in lets and each not in places for each in singular):
        return expression  # at most it divides by a parameter
    whole = model.inline(expression)
    species = sorted(places.keys() & whole.free_symbols, key=places.__getitem__)
    species = [size for size in species if not model.populations[places[size]].is_variable]
    branches = _limits(whole, species, present)
    return sympy.Piecewise(*branches, (expression, True)) if branches else expression


def _limits(
    whole: sympy.Expr, species: list[sympy.Symbol], present: sympy.Symbol | None
) -> list[tuple[sympy.Expr, sympy.Basic]]:
    """Each limit, with the condition under which it is the value."""
    suspects = _suspects(whole, species, present)
    undefined = _undefined_sets(whole, suspects)
    budget = Budget(_CALLS_PER_EXPRESSION)
    found: dict[Symbols, tuple[sympy.Expr, sympy.Basic]] = {}
    for lost in undefined:
        if _depends_on_direction(whole, lost) or _depends_on_exponent(whole, lost):
            continue
        if limit := _limit_for_any_parameters(whole, lost, species, budget):
            found[lost] = limit
    branches = []
    for lost, (value, proviso) in reversed(found.items()):
        # Where more species are lost and there is no limit, this one does not apply.
        beyond = [more for more in undefined if more not in found and set(lost) < set(more)]
        others = [sympy.Or(*(size > 0 for size in more if size not in lost)) for more in beyond]
        branches.append((value, sympy.And(*(sympy.Eq(size, 0) for size in lost), proviso, *others)))
    return branches


def _singular_arguments(expression: sympy.Expr, lets: dict[Any, Any]) -> Iterator[sympy.Expr]:
    """Each divisor or argument of a log that is not plainly safe, within `let`s too."""
    seen, pending = set(), [expression]
    while pending:
        node = pending.pop()
        if (node.is_Atom and node not in lets) or node in seen:
            continue
        seen.add(node)
        pending.extend([lets[node]] if node in lets else node.args)
        if node.func is sympy.log or (node.is_Pow and not (node.exp.is_Number and node.exp > 0)):
            argument = lets.get(node.args[0], node.args[0])
            if not (argument.is_Number or _is_one_plus_products(argument, lets)):
                yield argument


def _is_one_plus_products(node: sympy.Expr, lets: dict[Any, Any]) -> bool:
    return (
        node.is_Add
        and node.args[0].is_Number
        and all(
            factor.is_Atom and factor not in lets
            for term in node.args
            for factor in sympy.Mul.make_args(term)
        )
    )


def _generic(expression: sympy.Expr, seed: int = 0) -> dict[sympy.Symbol, Any]:
    """Positive values with no coincidence among them, the same in every run."""
    symbols = sorted(expression.free_symbols, key=lambda symbol: symbol.name)
    values = np.random.default_rng(seed).uniform(0.2, 0.9, len(symbols)) * (1 + 3 * seed)
    return dict(zip(symbols, values, strict=True))


def _suspects(
    whole: sympy.Expr, species: list[sympy.Symbol], present: sympy.Symbol | None
) -> Symbols:
    """The species in any divisor or log that is zero or not finite once all are lost."""
    losable = [size for size in species if size != present]
    involved: set[sympy.Symbol] = set()
    for argument in _singular_arguments(whole, {}):
        if inside := argument.free_symbols.intersection(losable):
            value = evaluate(argument, _generic(argument) | dict.fromkeys(inside, 0.0))
            if value == 0 or not np.isfinite(value):
                involved |= inside
    return tuple(size for size in losable if size in involved)


def _undefined_sets(whole: sympy.Expr, suspects: Symbols) -> list[Symbols]:
    """The sets of species whose loss makes the expression NaN, smallest first."""
    if not suspects:
        return []
    if len(suspects) <= _MOST_SPECIES_COMBINED:
        sets = [s for count in range(len(suspects)) for s in combinations(suspects, count + 1)]
    else:
        sets = [(size,) for size in suspects]
        for argument in _singular_arguments(whole, {}):
            inside = argument.free_symbols
            sets.append(tuple(size for size in suspects if size in inside))
        sets = sorted(dict.fromkeys(filter(None, sets)), key=len)
    undefined = np.zeros(len(sets), dtype=bool)
    for seed in (0, 1):  # exponents below and above 1
        values = _generic(whole, seed)
        for size in suspects:
            values[size] = values[size] * np.array([True, *(size not in lost for lost in sets)])
        nobody_lost, *others = np.isnan(evaluate(whole, values))
        undefined |= np.array(others) & ~nobody_lost
    return [lost for lost, is_undefined in zip(sets, undefined, strict=True) if is_undefined]


def _depends_on_direction(whole: sympy.Expr, lost: Symbols) -> bool:
    """A quick look that spares symbolic work: two rays that are no closer nearer to zero."""
    if len(lost) == 1:
        return False
    values = _generic(whole)
    for place, size in enumerate(lost):
        values[size] = np.outer([1e-5, 1e-7], [1.0, 2.0 + place**2])
    on_rays = evaluate(whole, values)
    if not np.isfinite(on_rays).all():
        return False
    far, near = abs(on_rays[:, 0] - on_rays[:, 1])
    return bool(near > 1e-4 and abs(near - far) < 0.01 * far)


def _depends_on_exponent(whole: sympy.Expr, lost: Symbols) -> bool:
    """Another quick look: `N*exp(-b*log(N))` vanishes for a small b, and explodes for a large."""
    if whole.has(sympy.Piecewise):
        return False  # its limit may have a branch for each
    values = _generic(whole) | dict.fromkeys(lost, np.array([1e-30, 1e-60]))
    exponents = set().union(
        *(power.exp.free_symbols for power in whole.atoms(sympy.Pow, sympy.exp))
    )
    for exponent in exponents - set(lost):
        trends = set()
        for trial in (0.01, 4.0):
            far, near = np.broadcast_to(abs(evaluate(whole, values | {exponent: trial})), 2)
            trends.add(int(0 < far < near / 1e3) - int(0 < near < far / 1e3))
        if {-1, 1} <= trends:
            return True
    return False


def _limit_for_any_parameters(
    whole: sympy.Expr, lost: Symbols, species: list[sympy.Symbol], budget: Budget
) -> tuple[sympy.Expr, sympy.Basic] | None:
    """The limit and its proviso: none if possible, else that the parameters are positive."""
    parameters = sorted(whole.free_symbols - set(species), key=lambda symbol: symbol.name)

    def assuming(positive: list[sympy.Symbol]) -> sympy.Expr | None:
        signed = {s: sympy.Dummy(s.name, positive=True) for s in positive if s not in lost}
        limit = limit_at_zero(whole.xreplace(signed), lost)
        if limit is None:
            return None
        limit = limit.xreplace({dummy: symbol for symbol, dummy in signed.items()})
        return limit if _holds_for_numbers(whole, lost, limit) else None

    most = _CALLS_PER_EXPRESSION // 3
    if (limit := budget.attempt(lambda: assuming(species), most)) is not None:
        return limit, sympy.true
    if (limit := budget.attempt(lambda: assuming(species + parameters), most)) is not None:
        return limit, sympy.And(*(parameter > 0 for parameter in parameters))
    return None


def _holds_for_numbers(whole: sympy.Expr, lost: Symbols, limit: sympy.Expr) -> bool:
    """SymPy may guess the size of a parameter in an exponent, so try it small and large."""
    exponents = set().union(*(power.exp.free_symbols for power in whole.atoms(sympy.Pow)))
    for exponent in (sympy.Rational(1, 2), sympy.Integer(3)) if exponents - set(lost) else ():
        numbers = {s: sympy.Rational(round(97 * v), 97) for s, v in _generic(whole).items()}
        numbers |= dict.fromkeys(exponents, exponent)
        numbers = {s: value for s, value in numbers.items() if s not in lost}
        direct = limit_at_zero(whole.xreplace(numbers), lost)
        if direct is None or not np.isclose(evaluate(direct, {}), evaluate(limit, numbers)):
            return False
    evaluate(limit, _generic(limit))  # raises on a function that the language does not have
    return True
