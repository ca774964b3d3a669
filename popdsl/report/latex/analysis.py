"""An analysis as a LaTeX document, for pdflatex with only the standard packages."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import sympy

from popdsl.analysis.closed_forms import ClosedForm
from popdsl.analysis.results import Analysis, Equilibrium
from popdsl.report.latex.expressions import expression_latex, name_latex, number_latex, text_latex
from popdsl.report.text.analysis import (
    PROJECTION_KEY,
    ranked_parameters,
    stage_columns,
    stage_matrices,
)
from popdsl.report.text.closed_forms import joined, ordered_terms, sections
from popdsl.report.words.verdict import notes_beyond_verdict

_MOST_DETAILED = 8
_MOST_SPECIES_IN_MATRICES = 6
_MOST_EIGENVALUES = 10
_MOST_PARAMETERS = 120
_LARGEST_EXPONENT = 300

# A formula is a ragged paragraph, not a display, so that a long one breaks across lines.
_PREAMBLE = r"""\documentclass[a4paper]{article}
\usepackage[margin=25mm]{geometry}
\usepackage{amsmath,array,longtable}
\setlength{\parindent}{0pt}
\setlength{\parskip}{1ex}
\setlength{\LTleft}{0pt}
\renewcommand{\arraystretch}{1.2}
\newenvironment{formula}{\par\leftskip=4em\parindent=-2em\lineskiplimit=3pt\lineskip=5pt}{\par}
\begin{document}
\raggedright"""


def analysis_latex(analysis: Analysis) -> str:
    model = analysis.model
    scenario = f", scenario {model.scenario}" if model.scenario else ""
    count = len(analysis.equilibria)
    stable = sum(equilibrium.stability == "stable" for equilibrium in analysis.equilibria)
    summary = (
        f"A model in {model.time} time{scenario}, with {count} "
        f"{'equilibrium' if count == 1 else 'equilibria'}, {stable or 'none'} stable."
    )
    blocks = [
        _PREAMBLE,
        f"{{\\LARGE\\bfseries {text_latex(model.title)}\\par}}",
        *map(text_latex, (analysis.verdict, summary, *analysis.notes)),
        *_parameters(analysis),
        *_projection(analysis),
    ]
    for rank, equilibrium in enumerate(analysis.equilibria[:_MOST_DETAILED], 1):
        blocks += _equilibrium(rank, equilibrium)
    if count > _MOST_DETAILED:
        left = count - _MOST_DETAILED
        others = "equilibrium is" if left == 1 else f"{left} equilibria are"
        blocks.append(f"The other {others} in the JSON report.")
    return "\n\n".join([*blocks, r"\end{document}"]) + "\n"


def _parameters(analysis: Analysis) -> Iterator[str]:
    listed = []
    for name, value in list(analysis.parameters.items())[:_MOST_PARAMETERS]:
        formula = analysis.model.formulas[name].expression
        derived = f"{expression_latex(formula)} = " if formula.free_symbols else ""
        listed.append(f"${name_latex(name)} = {derived}{number_latex(value)}$")
    if (more := len(analysis.parameters) - len(listed)) > 0:
        listed.append(f"and {more} more")
    if listed:
        yield (
            "\\section*{Parameters}\n{\\relpenalty=9000\\lineskip=4pt\n"
            + ",\\quad\n".join(listed)
            + "\\par}"
        )


def _projection(analysis: Analysis) -> Iterator[str]:
    if (projection := analysis.projection) is None:
        return
    yield r"\section*{Projection}"
    letter = r"\lambda" if analysis.model.discrete else "r"
    yield f"Growth rate: ${letter} = {number_latex(projection.growth_rate)}$."
    if columns := stage_columns(projection):
        rows = ([s, *(number_latex(c[s]) for c in columns.values())] for s in analysis.species)
        yield _table(["stage", *columns], rows)
    if ranked := ranked_parameters(projection):
        yield _table(["parameter", "elasticity"], ((p, number_latex(x)) for p, x in ranked))
    if len(analysis.species) <= _MOST_SPECIES_IN_MATRICES:
        yield from (_matrix(name.title(), m) for name, m in stage_matrices(projection).items())
    unsaid = notes_beyond_verdict(analysis)
    yield from map(text_latex, (*unsaid, PROJECTION_KEY))


def _equilibrium(rank: int, equilibrium: Equilibrium) -> Iterator[str]:
    yield f"\\section*{{Equilibrium {rank}: {equilibrium.stability}}}"
    if equilibrium.continuum:
        yield "This is one point on a continuum of equilibria; the figures differ along it."
    yield from _tables(equilibrium)
    if equilibrium.eigenvalues is not None:
        values = [f"${_complex(value)}$" for value in equilibrium.eigenvalues if value.imag >= 0]
        more = r", \dots" * (len(values) > _MOST_EIGENVALUES)
        yield f"Eigenvalues: {', '.join(values[:_MOST_EIGENVALUES])}{more}"
    times = {"Return time": equilibrium.return_time, "Period of oscillation": equilibrium.period}
    yield " ".join(f"{name}: ${number_latex(time)}$." for name, time in times.items() if time)
    yield from map(text_latex, equilibrium.notes)
    if len(equilibrium.state) <= _MOST_SPECIES_IN_MATRICES and equilibrium.present:
        assert equilibrium.jacobian is not None
        yield _matrix("Jacobian", equilibrium.jacobian)
        if equilibrium.covariance is not None:
            yield _matrix("Covariance", equilibrium.covariance)
    if form := equilibrium.closed_form:
        yield from _closed_form(form)


def _tables(equilibrium: Equilibrium) -> Iterator[str]:
    names = equilibrium.present
    columns = {"size": [number_latex(equilibrium.state[name]) for name in names]}
    if equilibrium.covariance is not None:
        variances = dict(zip(equilibrium.state, np.diag(equilibrium.covariance), strict=True))
        columns["sd"] = [number_latex(math.sqrt(max(variances[name], 0))) for name in names]
    if logs := equilibrium.log10_passage_time:
        columns[r"rough passage time $\Theta$"] = [_power_of_ten(logs[name]) for name in names]
    if (peaks := equilibrium.peak_period) and any(peaks.values()):
        columns["peak period"] = [number_latex(peaks[name]) for name in names]
    if names:
        yield _table(["present", *columns], zip(names, *columns.values(), strict=True))
    if rates := equilibrium.invasion:
        rows = ((name, number_latex(rate)) for name, rate in rates.items())
        yield _table(["absent", "growth when rare"], rows)


def _power_of_ten(log: float | None) -> str:
    if log is None or log < _LARGEST_EXPONENT:
        return number_latex(None if log is None else 10**log)
    return f"10^{{{number_latex(round(log, 0))}}}"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    # With fixed widths, a long table lines up in one pass of pdflatex.
    figures = r">{\raggedleft\arraybackslash}p{26mm}" * (len(header) - 1)
    layout = r">{\raggedright\arraybackslash}p{32mm}" + figures
    lines = [f"\\begin{{longtable}}{{{layout}}}", " & ".join(header) + r" \\ \hline \endhead"]
    for name, *cells in rows:
        lines.append(" & ".join([text_latex(name), *(f"${cell}$" for cell in cells)]) + r" \\")
    return "\n".join([*lines, r"\end{longtable}"])


def _complex(value: complex) -> str:
    return number_latex(value.real) + (
        f" \\pm {number_latex(value.imag)}\\,i" if value.imag else ""
    )


def _matrix(title: str, matrix: np.ndarray) -> str:
    rows = " \\\\\n".join(" & ".join(map(number_latex, row)) for row in matrix)
    size = r"\scriptsize" if len(matrix) > 4 else ""
    return f"{title}: {{{size}$\\begin{{pmatrix}}\n{rows}\n\\end{{pmatrix}}$}}"


def _closed_form(form: ClosedForm) -> Iterator[str]:
    for heading, rows in sections(form, full=True):
        yield text_latex(heading) + r"\par\nopagebreak"
        for row in rows:
            left, right = (_side(side, form) for side in (row.left, row.right))
            remark = f"\\quad ({text_latex(row.remark)})" if row.remark else ""
            equation = f"$\\displaystyle {left} {row.relation} {right}$"
            yield f"\\begin{{formula}}\n{equation}{remark}\n\\end{{formula}}"
    yield from map(text_latex, form.notes)


def _side(expression: sympy.Basic, form: ClosedForm) -> str:
    return joined([expression_latex(term) for term in ordered_terms(expression, form)])
