"""An analysis as a LaTeX document, for pdflatex with only the standard packages."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import sympy

from popdsl.analysis.closed_forms import ClosedForm
from popdsl.analysis.results import Analysis, Equilibrium, not_absent
from popdsl.model.blocks import array_blocks
from popdsl.model.indices import Index, Reduced, Subscripted
from popdsl.model.model import Model
from popdsl.report.latex.expressions import expression_latex, name_latex, number_latex, text_latex
from popdsl.report.text.analysis import (
    listed_apart,
    projection_keys,
    stage_columns,
    stage_matrices,
)
from popdsl.report.text.analysis_arrays import (
    elasticity_tables,
    equilibrium_figures,
    equilibrium_totals,
    largest_elasticities,
)
from popdsl.report.text.arrays import MOST_ROWS, array_values, declared, origin_text, range_text
from popdsl.report.text.closed_forms import joined, ordered_terms, sections
from popdsl.report.text.reproduction import (
    life_cycle_figures,
    missing_reproduction,
    reproductions,
    stochastic_line,
)
from popdsl.report.text.summaries import is_summarised, vector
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
        *map(text_latex, missing_reproduction(analysis)),
        *_parameters(analysis),
        *_projection(analysis),
    ]
    for rank, equilibrium in enumerate(analysis.equilibria[:_MOST_DETAILED], 1):
        blocks += _equilibrium(rank, equilibrium, model)
    if count > _MOST_DETAILED:
        left = count - _MOST_DETAILED
        others = "equilibrium is" if left == 1 else f"{left} equilibria are"
        blocks.append(f"The other {others} in the JSON report.")
    return "\n\n".join([*blocks, r"\end{document}"]) + "\n"


def _parameters(analysis: Analysis) -> Iterator[str]:
    model, listed, values = analysis.model, [], analysis.model.values()
    constants = [c.name for c in (model.indexed or model).constants if "." not in c.name]
    names = [name for name in constants if name not in model.shapes.axes]
    for name in names[:_MOST_PARAMETERS]:
        formula, value = (model.indexed or model).formulas[name].expression, float(values[name])
        formula = sympy.S.Zero if formula.has(Reduced, Subscripted) else formula
        derived = f"{expression_latex(formula)} = " if formula.free_symbols else ""
        listed.append(f"${name_latex(name)} = {derived}{number_latex(value)}$")
    if (more := len(names) - len(listed)) > 0:
        listed.append(f"and {more} more")
    if constants:
        yield (
            "\\section*{Parameters}\n{\\relpenalty=9000\\lineskip=4pt\n"
            + ",\\quad\n".join(listed)
            + "\\par}"
        )
    for name in (name for name in constants if name in model.shapes.axes):
        indices, numbers = model.shapes.of(name), array_values(model, name)
        yield text_latex(f"{declared(name, indices)}: {origin_text(model, name)}.")
        yield from _array(name, indices, {"value": numbers})


def _array(name: str, indices: Sequence[Index], figures: dict[str, np.ndarray]) -> Iterator[str]:
    """A row for each member, a matrix, or else the ranges."""
    heading = declared(name, indices)
    if len(indices) == 1 and len(indices[0]) <= MOST_ROWS:
        cells = (map(number_latex, values) for values in figures.values())
        yield _table(
            [*map(text_latex, (heading, *figures))], zip(indices[0].labels, *cells, strict=True)
        )
        return
    for title, values in figures.items():
        if len(indices) == 2 and max(map(len, indices)) <= _MOST_SPECIES_IN_MATRICES:
            sides = (", ".join(index.labels) for index in indices)
            yield text_latex("{}, with rows {} and columns {}:".format(heading, *sides))
            yield _matrix(text_latex(title), values.reshape(len(indices[0]), -1))
        else:
            yield text_latex(f"{heading}, {title}: {range_text(name, indices, values)}.")


def _arrays(model: Model, figures: dict[str, np.ndarray]) -> Iterator[str]:
    for block in array_blocks(model).values():
        own = {
            t: x[block.places] for t, x in figures.items() if not np.isnan(x[block.places]).all()
        }
        yield from _array(block.name, block.indices, own)


def _projection(analysis: Analysis) -> Iterator[str]:
    if (projection := analysis.projection) is None:
        return
    yield r"\section*{Projection}"
    letter = r"\lambda" if analysis.model.discrete else "r"
    yield f"Growth rate: ${letter} = {number_latex(projection.growth_rate)}$."
    figures = life_cycle_figures(projection).items()
    yield " ".join(f"{title}: ${number_latex(figure)}$." for title, figure in figures)
    yield from map(text_latex, stochastic_line(projection))
    model, columns = analysis.model, stage_columns(projection)
    if columns and (names := listed_apart(model)):
        rows = ([s, *(number_latex(c[s]) for c in columns.values())] for s in names)
        yield _table(["stage", *columns], rows)
    if columns and is_summarised(model):
        yield from _arrays(model, {title: vector(model, each) for title, each in columns.items()})
    for title, ranked in elasticity_tables(projection).items():
        shown = ranked[: MOST_ROWS if is_summarised(model) else None]
        yield _table(["parameter", title], ((p, number_latex(x)) for p, x in shown))
    if len(analysis.states) <= _MOST_SPECIES_IN_MATRICES:
        yield from (_matrix(name.title(), m) for name, m in stage_matrices(projection).items())
    elif is_summarised(model) and (largest := list(largest_elasticities(model, projection))):
        yield _table(["entry", "elasticity"], ((entry, number_latex(x)) for entry, x in largest))
    unsaid = notes_beyond_verdict(analysis)
    yield from map(text_latex, (*unsaid, *projection_keys(projection)))


def _equilibrium(rank: int, equilibrium: Equilibrium, model: Model) -> Iterator[str]:
    yield f"\\section*{{Equilibrium {rank}: {equilibrium.stability}}}"
    if equilibrium.continuum:
        yield "This is one point on a continuum of equilibria; the figures differ along it."
    yield from _array_tables(equilibrium, model) if is_summarised(model) else _tables(equilibrium)
    for who, value, formula in reproductions(equilibrium):
        sides = ["R_0", *([expression_latex(formula)] if formula else []), number_latex(value)]
        yield _formula(" = ".join(sides), who)
    if equilibrium.eigenvalues is not None:
        values = [f"${_complex(value)}$" for value in equilibrium.eigenvalues if value.imag >= 0]
        more = r", \dots" * (len(values) > _MOST_EIGENVALUES)
        yield f"Eigenvalues: {', '.join(values[:_MOST_EIGENVALUES])}{more}"
    times = {"Return time": equilibrium.return_time, "Period of oscillation": equilibrium.period}
    yield " ".join(f"{name}: ${number_latex(time)}$." for name, time in times.items() if time)
    yield from map(text_latex, equilibrium.notes)
    if len(equilibrium.state) <= _MOST_SPECIES_IN_MATRICES and not_absent(equilibrium):
        if equilibrium.jacobian is not None:
            yield _matrix("Jacobian", equilibrium.jacobian)
        if equilibrium.covariance is not None:
            yield _matrix("Covariance", equilibrium.covariance)
    if form := equilibrium.closed_form:
        yield from _closed_form(form)


def _array_tables(equilibrium: Equilibrium, model: Model) -> Iterator[str]:
    columns = equilibrium_totals(model, equilibrium)
    rows = ([name, *(number_latex(c[name]) for c in columns.values())] for name in columns["size"])
    yield _table(["species", *columns], rows)
    yield from _arrays(model, equilibrium_figures(model, equilibrium))
    if absent := [name for name in listed_apart(model) if name in equilibrium.invasion]:
        rates = ((name, number_latex(equilibrium.invasion[name])) for name in absent)
        yield _table(["absent", "growth when rare"], rates)


def _tables(equilibrium: Equilibrium) -> Iterator[str]:
    names = not_absent(equilibrium)
    title, measure = ("state", "value") if equilibrium.variables else ("present", "size")
    columns = {measure: [number_latex(equilibrium.state[name]) for name in names]}
    if equilibrium.covariance is not None:
        variances = dict(zip(equilibrium.state, np.diag(equilibrium.covariance), strict=True))
        columns["sd"] = [number_latex(math.sqrt(max(variances[name], 0))) for name in names]
    if equilibrium.present and (logs := equilibrium.log10_passage_time):
        columns[r"rough passage time $\Theta$"] = [_power_of_ten(logs[name]) for name in names]
    if (peaks := equilibrium.peak_period) and any(peaks.values()):
        columns["peak period"] = [number_latex(peaks[name]) for name in names]
    if names:
        yield _table([title, *columns], zip(names, *columns.values(), strict=True))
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
            yield _formula(f"{left} {row.relation} {right}", row.remark)
    yield from map(text_latex, form.notes)


def _formula(equation: str, remark: str) -> str:
    aside = f"\\quad ({text_latex(remark)})" if remark else ""
    return f"\\begin{{formula}}\n$\\displaystyle {equation}${aside}\n\\end{{formula}}"


def _side(expression: sympy.Basic, form: ClosedForm) -> str:
    return joined([expression_latex(term) for term in ordered_terms(expression, form)])
