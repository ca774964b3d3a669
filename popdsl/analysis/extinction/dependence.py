"""Which draws of a discrete step are conditioned on, and which are summed as they stand.

Given the shared draws, the species' next sizes are independent. Given its own draws as well, a
species' `next` is a known number plus independent counts, whose distributions are convolved.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import sympy

from popdsl.analysis.extinction.conditioning import Splitting, splitting
from popdsl.model.draws import Draw
from popdsl.model.model import Model
from popdsl.model.singularities import with_limits


class Arm(NamedTuple):
    """A branch of a `next`. The first whose condition holds is taken."""

    condition: sympy.Basic
    rest: sympy.Expr
    counts: dict[Draw, list[sympy.Expr]]  # with their arguments


class Dependence(NamedTuple):
    shared: list[Splitting]  # by several species, or used in a flow
    own: dict[str, list[Splitting]]  # by species
    arms: dict[str, list[Arm]]  # of each species with a `next`
    flow_rates: list[sympy.Expr]

    @property
    def needs_quadrature(self) -> bool:
        every = (how for some in (self.shared, *self.own.values()) for how in some)
        return any(how.is_continuous and not how.is_only_tested for how in every)


@lru_cache(maxsize=4)
def dependence(model: Model) -> Dependence:
    def formula(expression: sympy.Expr) -> sympy.Expr:
        return model.inline(with_limits(model, expression))

    arguments = {draw: list(map(formula, draw.arguments)) for draw in model.draws}

    def behind(formulas: Iterable[sympy.Basic]) -> set[Draw]:
        symbols = set().union(*(each.free_symbols for each in formulas))
        for draw in reversed(model.draws):
            if draw.symbol in symbols:
                symbols |= sympy.Tuple(*arguments[draw]).free_symbols
        return {draw for draw in model.draws if draw.symbol in symbols}

    fields = {s.name: [model.inline(f.expression) for f in s.fields] for s in model.populations}
    flow_rates = [formula(flow.rate) for flow in model.flows]
    needs = {name: behind(formulas) for name, formulas in fields.items()}
    uses = Counter(draw for draws in needs.values() for draw in draws)
    shared = behind(flow_rates) | {draw for draw, count in uses.items() if count > 1}
    users = [*flow_rates, *(each for draw in {*uses, *shared} for each in arguments[draw])]
    arms, summed = {}, set()
    for species in model.populations:
        if not species.stated("next"):
            users += fields[species.name]
            continue
        branches = list(_branches(fields[species.name][0], sympy.true))
        counts = {d.symbol: d for d in needs[species.name] - shared if d.law.counts}
        others = [test for test, _ in branches]
        others += [term for _, terms in branches for term in terms if term not in counts]
        plain = {s: d for s, d in counts.items() if not sympy.Tuple(*others, *users).has(s)}
        arms[species.name] = [
            Arm(
                test,
                formula(sympy.Add(*(term for term in terms if term not in plain))),
                {plain[term]: arguments[plain[term]] for term in terms if term in plain},
            )
            for test, terms in branches
        ]
        users += others
        summed |= set(plain.values())

    def in_order(draws: set[Draw], known: set[Draw]) -> list[Splitting]:
        unknown, found = [draw for draw in model.draws if draw not in known], []
        for draw in (draw for draw in model.draws if draw in draws):
            unknown.remove(draw)
            is_exact = draw.law.counts or draw.law.weights
            holders = sympy.Tuple(*() if is_exact else users)
            found.append(splitting(draw, arguments[draw], holders, (d.symbol for d in unknown)))
        return found

    own = {name: in_order(draws - shared - summed, shared) for name, draws in needs.items()}
    return Dependence(in_order(shared, set()), own, arms, flow_rates)


def _branches(size: sympy.Expr, test: sympy.Basic) -> Iterator[tuple[sympy.Basic, tuple]]:
    if size.is_Piecewise:
        for value, condition in size.args:
            yield from _branches(value, sympy.And(test, condition))
    else:
        yield test, sympy.Add.make_args(size)
