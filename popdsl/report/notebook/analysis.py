"""An analysis as mathematics in a notebook."""

from collections.abc import Iterator

import numpy as np

from popdsl.analysis.results import Analysis, Equilibrium
from popdsl.report.notebook.markup import (
    aligned,
    formula_math,
    name_math,
    number_math,
    plain_markdown,
)
from popdsl.report.notebook.model import heading

_MOST_LISTED = 8
_MOST_SPECIES = 6


def latex(analysis: Analysis) -> str:
    """A line for each equilibrium."""
    lines = [
        f"&\\text{{{e.stability}:}} && {_state(e)}" for e in analysis.equilibria[:_MOST_LISTED]
    ]
    more = len(analysis.equilibria) - len(lines)
    return aligned(lines + [f"&\\text{{and {more} more}}"] * (more > 0))


def markdown(analysis: Analysis) -> str:
    if not analysis.equilibria:
        words = map(plain_markdown, (analysis.verdict, *analysis.notes))
        return "\n\n".join([heading(analysis.model), *words])
    first = analysis.equilibria[0]
    blocks = [heading(analysis.model), plain_markdown(analysis.verdict), latex(analysis)]
    if len(first.state) <= _MOST_SPECIES and (details := list(_details(first))):
        blocks += ["At the first equilibrium:", aligned(details)]
    return "\n\n".join([*blocks, *map(plain_markdown, (*first.notes, *analysis.notes))])


def _state(equilibrium: Equilibrium) -> str:
    if len(equilibrium.state) > _MOST_SPECIES:
        return f"\\text{{{len(equilibrium.present)} of {len(equilibrium.state)} species}}"
    sizes = (f"{name_math(s)} = {number_math(size)}" for s, size in equilibrium.state.items())
    return ",\\quad ".join(sizes) + r"\quad\text{(on a continuum)}" * bool(equilibrium.continuum)


def _details(equilibrium: Equilibrium) -> Iterator[str]:
    for name, size in (equilibrium.symbolic or {}).items():
        if size.free_symbols and (formula := formula_math(size, order=None)):
            yield f"{name_math(name)}^{{\\ast}} &= {formula}"
    if equilibrium.eigenvalues is not None and equilibrium.jacobian is not None:
        yield rf"\text{{Jacobian}} &= {_matrix(equilibrium.jacobian)}"
        values = (_complex(value) for value in equilibrium.eigenvalues if value.imag >= 0)
        yield r"\text{eigenvalues} &= " + r",\quad ".join(values)
    if equilibrium.present and equilibrium.covariance is not None:
        yield rf"\text{{covariance}} &= {_matrix(equilibrium.covariance)}"


def _complex(value: complex) -> str:
    return number_math(value.real) + rf" \pm {number_math(value.imag)}\,i" * bool(value.imag)


def _matrix(matrix: np.ndarray) -> str:
    rows = r" \\ ".join(" & ".join(map(number_math, row)) for row in matrix)
    return rf"\begin{{pmatrix}} {rows} \end{{pmatrix}}"
