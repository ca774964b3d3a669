"""The attractor's figures, as rows for any format and as a section of the report."""

import math
from collections.abc import Iterator

import numpy as np

from popdsl.analysis.attractors import fate
from popdsl.analysis.attractors.rates import Rate
from popdsl.analysis.results import Analysis
from popdsl.report.text.layout import complex_number, number, paragraph, short_table
from popdsl.report.words.attractor import cycle_name, sign_when_rare
from popdsl.report.words.phrases import with_error
from popdsl.report.words.verdict import is_projected

_MOST_FIGURES = 6


def has_own_figures(analysis: Analysis) -> bool:
    """Whether the attractor has any that the equilibria or the projection do not give."""
    if is_projected(analysis):
        return False
    return analysis.attractor.mean is not None and not fate.reached(analysis)


def attractor_title(analysis: Analysis) -> str:
    attractor = analysis.attractor
    kind = cycle_name(attractor) if attractor.kind == "cycle" else attractor.kind
    return f"Long run from the initial values, without noise: {kind}"


def attractor_figures(analysis: Analysis) -> Iterator[tuple[str, str]]:
    attractor = analysis.attractor
    if attractor.period:
        yield "Period", number(attractor.period)
    if attractor.multipliers is not None and attractor.multipliers.size:
        values = [complex_number(x) for x in attractor.multipliers if x.imag >= 0]
        yield "Floquet multipliers", _first(values)
    exponents, errors = attractor.lyapunov_exponents, attractor.lyapunov_se
    if exponents is not None and errors is not None and exponents.size:
        yield "Lyapunov exponents", _first(list(map(_rate, exponents, errors)))


def attractor_ranges(analysis: Analysis) -> tuple[list[str], list[list[str]]]:
    """The header and the rows of a table of the states that do not die out."""
    attractor = analysis.attractor
    columns = {"min": attractor.min, "mean": attractor.mean, "max": attractor.max}
    if attractor.kind == "equilibrium":
        columns = {"size": attractor.mean}
    names = [*fate.persisting(analysis), *analysis.variables]
    rows = [[name, *(number(c[name]) for c in columns.values() if c)] for name in names]
    return ["present", *columns], rows


def attractor_blocks(analysis: Analysis) -> Iterator[list[str]]:
    if not has_own_figures(analysis):
        return
    attractor, figures = analysis.attractor, attractor_figures(analysis)
    lines = [line for title, text in figures for line in paragraph(f"{title}: {text}", 2)]
    yield [attractor_title(analysis), *lines]
    header, rows = attractor_ranges(analysis)
    yield short_table(header, rows) if rows else []
    end = attractor.equilibrium
    fed = fate.dependants(end, analysis.model.discrete) if end else set()
    rows = [
        [
            name,
            _rate(rate, attractor.invasion_se.get(name, 0)),
            prospect(rate if math.isnan(rate) else sign_when_rare(attractor, name), name in fed),
        ]
        for name, rate in attractor.invasion.items()
    ]
    yield short_table(["absent", "growth when rare", ""], rows) if rows else []


def prospect(growth: float, is_dependant: bool) -> str:
    if math.isnan(growth):
        return "undefined"
    if growth > 0:
        return "fed by others" if is_dependant else "can invade"
    return "cannot invade" if growth < 0 else "neutral"


def _rate(rate: float, error: float) -> str:
    return with_error(Rate(rate, error)) if error and np.isfinite(error) else number(rate)


def _first(values: list[str]) -> str:
    return ", ".join(values[:_MOST_FIGURES]) + ", ..." * (len(values) > _MOST_FIGURES)
