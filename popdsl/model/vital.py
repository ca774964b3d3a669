"""The birth/death algebra: from the fields that a species states to all of its rates.

Each function returns steps to be read in order, like lines of a program: a later step may use
or replace the symbol of an earlier one. Code generation prints them; `resolve` folds them.
"""

from collections.abc import Iterable
from typing import NamedTuple

import sympy

from popdsl.core.diagnostics import Origin
from popdsl.model.expressions import exprel, substitute
from popdsl.model.parts import Species


class Step(NamedTuple):
    symbol: sympy.Symbol
    expression: sympy.Basic
    source: Origin | str = ""  # where the spec states it, or why it follows

    @property
    def is_stated(self) -> bool:
        return isinstance(self.source, Origin)


def stated_rates(species: Species) -> list[Step]:
    """The per-capita rates as the spec gives them."""
    return [
        Step(species.own(field.name), field.expression, field.origin)
        for field in species.fields
        if field.name in ("growth", "multiplier", "birth", "death")
    ]


def derived_rates(species: Species) -> list[Step]:
    """After `stated_rates`: growth, multiplier, and birth and death where there is a split."""
    growth, multiplier, birth, death = map(species.own, ("growth", "multiplier", "birth", "death"))
    zero = sympy.S.Zero
    if species.stated("multiplier"):
        net, scale, other = multiplier, sympy.exp, Step(growth, sympy.log(multiplier))
    else:
        net, scale, other = growth, sympy.Id, Step(multiplier, sympy.exp(growth))

    if not species.stated("multiplier") and not species.stated("growth"):
        absent = [name for name in ("birth", "death") if not species.stated(name)]
        steps = [Step(species.own(name), zero, "not stated") for name in absent]
        return [*steps, Step(growth, birth - death), other]
    if species.stated("birth"):
        held = Step(net, _min(net, scale(birth)), "death is held at zero or more")
        return [held, other, Step(death, _max(zero, birth - growth))]
    if species.stated("death"):
        held = Step(net, _max(net, scale(-death)), "birth is held at zero or more")
        return [held, other, Step(birth, _max(zero, death + growth))]
    return [other]


def vital_rate(species: Species, field: str) -> sympy.Expr:
    """The birth or the death rate alone, for which it is needless to hold growth first."""
    if stated := species.stated(field):
        return stated.expression
    steps = [step for step in derived_rates(species) if step.symbol == species.own(field)]
    return resolve(stated_rates(species) + steps)[species.own(field)]


def step_distribution(species: Species) -> list[Step]:
    """After `derived_rates`, in discrete time: the distribution of the next size.

    In Kendall's process each individual's lineage survives the step with chance `survival`, and
    a surviving one has a geometric number of further members, with mean `brood`. `variance` is
    the one that `normal` uses: the spec's own if it states one, else Kendall's, else zero.
    """
    growth, multiplier, birth = map(species.own, ("growth", "multiplier", "birth"))
    mean, variance, brood, survival = map(species.own, ("mean", "variance", "brood", "survival"))
    steps = []
    if species.has_split:
        steps += [
            Step(brood, birth * exprel(growth, multiplier), "further members of a lineage"),
            Step(survival, multiplier / (1 + brood), "the chance that a lineage survives"),
        ]
    steps.append(Step(mean, multiplier * species.symbol))
    if stated := species.stated("variance"):
        return [*steps, Step(variance, stated.expression, stated.origin)]
    if species.has_split:
        return [*steps, Step(variance, mean * (1 + 2 * brood - multiplier), "Kendall's variance")]
    return [*steps, Step(variance, sympy.S.Zero)]


def all_steps(species: Species, discrete: bool) -> list[Step]:
    """A state with `next` or `change` has that one step, and no per-capita rates."""
    if whole := species.stated("next") or species.stated("change"):
        return [Step(species.own(whole.name), whole.expression, whole.origin)]
    steps = stated_rates(species) + derived_rates(species)
    return steps + step_distribution(species) if discrete else steps


def resolve(steps: Iterable[Step]) -> dict[sympy.Symbol, sympy.Expr]:
    """The last value of each symbol, with the earlier steps written out."""
    known: dict[sympy.Symbol, sympy.Expr] = {}
    for step in steps:
        known[step.symbol] = substitute(step.expression, known)
    return known


# SymPy's attempts to order the arguments of Min and Max are slow, and cannot succeed on symbols.
def _min(*arguments: sympy.Expr) -> sympy.Expr:
    return sympy.Min(*arguments, evaluate=False)


def _max(*arguments: sympy.Expr) -> sympy.Expr:
    return sympy.Max(*arguments, evaluate=False)
