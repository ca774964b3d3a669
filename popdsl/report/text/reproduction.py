"""R0 and the figures of a life cycle, as rows for any format."""

from collections.abc import Iterator
from typing import NamedTuple

import sympy

from popdsl.analysis.linear.projection import Projection, stochastic_rate
from popdsl.analysis.results import Analysis, Equilibrium
from popdsl.report.text.layout import number, paragraph
from popdsl.report.text.notation import spec_text
from popdsl.report.words.growth import reproduction_notes
from popdsl.report.words.phrases import listed, with_error

_MOST_GROUPS = 12
STOCHASTIC_KEY = (
    "A stochastic elasticity is the percentage change in λs for a rise of 1% in the parameter. "
    "It is sampled; `--json` gives its standard error."
)


class Reproduction(NamedTuple):
    who: str
    number: float
    formula: sympy.Expr | None


def reproductions(equilibrium: Equilibrium) -> list[Reproduction]:
    """Of the groups that have births, the highest first."""
    groups = sorted((g for g in equilibrium.groups if g.number), key=lambda g: -(g.number or 0))
    formulas = equilibrium.reproduction_number_symbolic if groups else {}
    found = ((group, formulas[group.members[0]]) for group in groups[:_MOST_GROUPS])
    return [
        Reproduction(listed(g.members), g.number or 0, x if x and x.free_symbols else None)
        for g, x in found
    ]


def reproduction_lines(equilibrium: Equilibrium) -> Iterator[str]:
    for who, value, formula in reproductions(equilibrium):
        sides = [f"R0 of {who}", *([spec_text(formula)] if formula else []), number(value)]
        yield from paragraph(" = ".join(sides), 2)
    if (more := sum(bool(group.number) for group in equilibrium.groups) - _MOST_GROUPS) > 0:
        yield f"  and {more:,} more"


def missing_reproduction(analysis: Analysis) -> tuple[str, ...]:
    """Said once for all equilibria."""
    groups = {group.members: group for e in analysis.equilibria for group in e.groups}
    named = {name: group for group in groups.values() for name in group.members}
    return reproduction_notes([group._replace(members=(name,)) for name, group in named.items()])


def life_cycle_figures(projection: Projection) -> dict[str, float]:
    figures = {
        "Net reproductive rate R0": projection.reproduction_number,
        "Generation time": projection.generation_time,
        "Damping ratio": projection.damping_ratio,
    }
    return {title: figure for title, figure in figures.items() if figure is not None}


def stochastic_line(projection: Projection) -> list[str]:
    rate = stochastic_rate(projection)
    return [f"Stochastic growth rate: {with_error(rate)}"] if rate else []
