"""An analysis as mathematics in a notebook."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from popdsl.analysis.attractors.fate import is_forced
from popdsl.analysis.results import Analysis, Equilibrium, not_absent
from popdsl.model.blocks import blocks
from popdsl.model.model import Model
from popdsl.report.notebook.markup import (
    aligned,
    formula_math,
    name_math,
    number_math,
    plain_markdown,
    text_math,
)
from popdsl.report.notebook.model import heading
from popdsl.report.text.attractor import (
    attractor_figures,
    attractor_ranges,
    attractor_title,
    has_own_figures,
)
from popdsl.report.text.reproduction import life_cycle_figures, reproductions
from popdsl.report.text.summaries import is_summarised, label, vector

_MOST_LISTED = 8
_MOST_SPECIES = 6


def latex(analysis: Analysis) -> str:
    """A line for each equilibrium."""
    lines = [
        f"&\\text{{{e.stability}:}} && {_state(analysis.model, e)}"
        for e in analysis.equilibria[:_MOST_LISTED]
    ]
    more = len(analysis.equilibria) - len(lines)
    return aligned(lines + [f"&\\text{{and {more} more}}"] * (more > 0))


def markdown(analysis: Analysis) -> str:
    parts = [heading(analysis.model), plain_markdown(analysis.verdict)]
    if has_own_figures(analysis):
        parts += [plain_markdown(attractor_title(analysis)), aligned(list(_attractor(analysis)))]
    if not analysis.equilibria:
        return "\n\n".join([*parts, *map(plain_markdown, analysis.notes)])
    first = analysis.equilibria[0]
    parts.append(latex(analysis))
    if not is_forced(analysis) and (figures := list(_reproduction(analysis))):
        parts.append(aligned(figures))
    if len(first.state) <= _MOST_SPECIES and (details := list(_details(first))):
        parts += ["At the first equilibrium:", aligned(details)]
    return "\n\n".join([*parts, *map(plain_markdown, (*first.notes, *analysis.notes))])


def _attractor(analysis: Analysis) -> Iterator[str]:
    for title, text in attractor_figures(analysis):
        yield f"{text_math(title)} &= {text_math(text)}"
    header, rows = attractor_ranges(analysis)
    titles = text_math(", ".join(header[1:]))
    for name, *cells in rows[:_MOST_SPECIES]:
        yield f"{name_math(name)}\\ {titles} &= {text_math(', '.join(cells))}"
    for name, rate in islice(analysis.attractor.invasion.items(), _MOST_SPECIES):
        yield f"{name_math(name)}\\ {text_math('growth when rare')} &= {number_math(rate)}"


def _reproduction(analysis: Analysis) -> Iterator[str]:
    if analysis.projection:
        for title, figure in life_cycle_figures(analysis.projection).items():
            yield f"{text_math(title)} &= {number_math(figure)}"
    elif (place := analysis.outlook.disease_free) is not None:
        for who, value, formula in reproductions(analysis.equilibria[place]):
            sides = [formula and formula_math(formula, order=None), number_math(value)]
            yield f"R_0\\ {text_math(f'of {who}')} &= {' = '.join(filter(None, sides))}"


def _state(model: Model, equilibrium: Equilibrium) -> str:
    if is_summarised(model):
        state = vector(model, equilibrium.state)
        totals = (f"{text_math(label(b))} = {number_math(b.total(state))}" for b in blocks(model))
        return ",\\quad ".join(islice(totals, _MOST_SPECIES)) + r",\ \dots" * (
            len(blocks(model)) > _MOST_SPECIES
        )
    if len(equilibrium.state) > _MOST_SPECIES:
        count = len(equilibrium.present) + len(equilibrium.invasion)
        who = f"{len(equilibrium.present)} of {count} species" if count else "variables alone"
        return f"\\text{{{who}}}"
    sizes = (f"{name_math(s)} = {number_math(size)}" for s, size in equilibrium.state.items())
    return ",\\quad ".join(sizes) + r"\quad\text{(on a continuum)}" * bool(equilibrium.continuum)


def _details(equilibrium: Equilibrium) -> Iterator[str]:
    for name, size in (equilibrium.symbolic or {}).items():
        if size.free_symbols and (formula := formula_math(size, order=None)):
            yield f"{name_math(name)}^{{\\ast}} &= {formula}"
    if equilibrium.eigenvalues is not None and equilibrium.jacobian is not None:
        yield rf"\text{{Jacobian}} &= {_matrix(equilibrium.jacobian)}"
    if equilibrium.eigenvalues is not None:
        values = (_complex(value) for value in equilibrium.eigenvalues if value.imag >= 0)
        yield r"\text{eigenvalues} &= " + r",\quad ".join(islice(values, _MOST_SPECIES))
    if not_absent(equilibrium) and equilibrium.covariance is not None:
        yield rf"\text{{covariance}} &= {_matrix(equilibrium.covariance)}"


def _complex(value: complex) -> str:
    return number_math(value.real) + rf" \pm {number_math(value.imag)}\,i" * bool(value.imag)


def _matrix(matrix: np.ndarray) -> str:
    rows = r" \\ ".join(" & ".join(map(number_math, row)) for row in matrix)
    return rf"\begin{{pmatrix}} {rows} \end{{pmatrix}}"
