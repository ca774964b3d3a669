"""An analysis as a report for the terminal."""

from collections.abc import Iterator, Sequence

import numpy as np

from popdsl.analysis.attractors.fate import dependants, is_forced
from popdsl.analysis.linear.projection import Projection
from popdsl.analysis.results import Analysis, Equilibrium, not_absent, stochastic_growth
from popdsl.model.blocks import array_blocks
from popdsl.model.blocks import blocks as species_blocks
from popdsl.model.model import Model
from popdsl.report.text.analysis_arrays import (
    ARRAY_KEY,
    elasticity_tables,
    equilibrium_figures,
    equilibrium_totals,
    largest_elasticities,
)
from popdsl.report.text.attractor import attractor_blocks, prospect
from popdsl.report.text.closed_forms import forms_lines
from popdsl.report.text.layout import (
    complex_number,
    headline,
    number,
    page,
    paragraph,
    short_table,
    table,
)
from popdsl.report.text.reproduction import (
    STOCHASTIC_KEY,
    life_cycle_figures,
    missing_reproduction,
    reproduction_lines,
    stochastic_line,
)
from popdsl.report.text.summaries import by_array, is_summarised, label, vector
from popdsl.report.words.phrases import continuum, counted, with_error
from popdsl.report.words.verdict import left_out, notes_beyond_verdict

_MOST_LISTED = 12
_MOST_DETAILED = 8
_MOST_SPECIES_IN_TABLES = 6
_MOST_EIGENVALUES = 10
_LONGEST_EXPONENT = 1e6
PROJECTION_KEY = (
    "In a matrix, each column gives to the rows. A sensitivity is the growth rate's derivative "
    "with respect to an entry; an elasticity is its percentage change for a rise of 1%. These are "
    "of the mean matrix."
)
_KEY = (
    "The sd and covariance are those of the δ-method (linear noise approximation). Θ is a rough "
    "time for chance to carry a species to zero, and can be out by orders of magnitude. The peak "
    "period is where a species' spectrum is highest."
)
_VARIABLES_KEY = (
    "The sd and covariance are those of the δ-method (linear noise approximation). The peak period "
    "is where a spectrum is highest."
)
_ITO_KEY = (
    "Stochastic growth when rare is the mean log growth under `noise`, without demographic noise. "
    "By Itô's rule it is lower by half the square of the species' own `noise`."
)
_STOCHASTIC_KEY = (
    "Stochastic growth when rare is the mean log growth as the environment varies and the "
    "residents fluctuate with it, without demographic noise. It is sampled; ± is its "
    "standard error."
)


def analysis_text(analysis: Analysis) -> str:
    model = analysis.model
    blocks = [
        paragraph(headline(model)),
        paragraph(analysis.verdict),
        _disease_free(analysis),
        *attractor_blocks(analysis),
        *_projection(analysis),
        _overview(analysis),
        [line for note in analysis.notes for line in paragraph(note)],
    ]
    small = len(analysis.states) <= _MOST_SPECIES_IN_TABLES
    detailed = analysis.equilibria[: _MOST_DETAILED if small else 2]
    if not small or len(analysis.equilibria) > _MOST_DETAILED:
        detailed = tuple(e for e in detailed if e.stability == "stable") or detailed[:1]
    for rank, equilibrium in enumerate(detailed, 1):
        blocks += _details(rank, equilibrium, analysis)
        if small and not_absent(equilibrium) and (form := equilibrium.closed_form):
            blocks.append(forms_lines(form, rank == 1))
    if varying := [e for e in detailed if not_absent(e) and e.covariance is not None]:
        blocks.append(paragraph(_KEY if any(e.present for e in varying) else _VARIABLES_KEY))
    if any(rate for e in detailed for rate in (stochastic_growth(e) or {}).values()):
        blocks.append(paragraph(_ITO_KEY if model.has_noise else _STOCHASTIC_KEY))
    blocks.append([line for note in missing_reproduction(analysis) for line in paragraph(note)])
    if not small or len(detailed) < len(analysis.equilibria):
        blocks.append(["`--json` gives every equilibrium in full."])
    return page(blocks)


def stage_columns(projection: Projection) -> dict[str, dict[str, float]]:
    columns = {
        "stable share": projection.stable_distribution,
        "reproductive value": projection.reproductive_values,
    }
    return {title: column for title, column in columns.items() if column}


def stage_matrices(projection: Projection) -> dict[str, np.ndarray]:
    matrices = {
        "matrix": projection.matrix,
        "sensitivities": projection.sensitivities,
        "elasticities": projection.elasticities,
    }
    return {title: matrix for title, matrix in matrices.items() if matrix is not None}


def projection_keys(projection: Projection) -> list[str]:
    has_arrays = any(r[0][0].startswith("all of ") for r in elasticity_tables(projection).values())
    is_sampled = bool(projection.stochastic_elasticities)
    return [PROJECTION_KEY, *[STOCHASTIC_KEY] * is_sampled, *[ARRAY_KEY] * has_arrays]


def listed_apart(model: Model) -> list[str]:
    """The species that have a row of their own: all, unless arrays stand for their elements."""
    if not is_summarised(model):
        return list(model.states)
    return [block.name for block in species_blocks(model) if not block.indices]


def _proviso(analysis: Analysis) -> str:
    return f", with {left_out(analysis)}" * is_forced(analysis)


def _disease_free(analysis: Analysis) -> list[str]:
    if (
        (place := analysis.outlook.disease_free) is None
        or analysis.projection
        or is_forced(analysis)
    ):
        return []
    return [f"At equilibrium {place + 1}:", *reproduction_lines(analysis.equilibria[place])]


def _projection(analysis: Analysis) -> Iterator[list[str]]:
    if (projection := analysis.projection) is None:
        return
    model, names = analysis.model, list(analysis.states)
    yield [
        f"Projection{_proviso(analysis)}: {'λ' if model.discrete else 'r'} = "
        + number(projection.growth_rate),
        *(f"  {title}: {number(x)}" for title, x in life_cycle_figures(projection).items()),
        *(f"  {line}" for line in stochastic_line(projection)),
    ]
    if columns := stage_columns(projection):
        rows = [
            [name, *(number(column[name]) for column in columns.values())]
            for name in listed_apart(model)
        ]
        yield short_table(["stage", *columns], rows) if rows else []
        if is_summarised(model):
            figures = {title: vector(model, column) for title, column in columns.items()}
            yield from by_array(species_blocks(model), figures)
    for title, ranked in elasticity_tables(projection).items():
        digits = 4 if title == "elasticity" else 2
        rows = [[name, number(x, digits)] for name, x in ranked]
        yield short_table(["parameter", title], rows)
    if len(names) <= _MOST_SPECIES_IN_TABLES:
        for title, matrix in stage_matrices(projection).items():
            yield _matrix(title, names, matrix, range(len(names)))
    elif is_summarised(model) and (largest := list(largest_elasticities(model, projection))):
        rows = [[entry, number(elasticity, 4)] for entry, elasticity in largest]
        yield table(["entries that matter most", "elasticity"], rows)
    unsaid = notes_beyond_verdict(analysis)
    yield [line for text in (*unsaid, *projection_keys(projection)) for line in paragraph(text, 2)]


def _overview(analysis: Analysis) -> list[str]:
    if not analysis.equilibria:
        return []
    count = len(analysis.equilibria)
    stable = sum(equilibrium.stability == "stable" for equilibrium in analysis.equilibria)
    small = len(analysis.states) <= _MOST_SPECIES_IN_TABLES
    model, rows = analysis.model, []
    totals = list(array_blocks(model).values())[:_MOST_SPECIES_IN_TABLES] * (not small)
    for rank, equilibrium in enumerate(analysis.equilibria[:_MOST_LISTED], 1):
        sizes = list(map(number, equilibrium.state.values())) if small else [_who(equilibrium)]
        sizes += (number(block.total(vector(model, equilibrium.state))) for block in totals)
        rows.append([str(rank), *sizes, _standing(equilibrium)])
    lines = [
        f"{count} {'equilibrium' if count == 1 else 'equilibria'}, {stable or 'none'} stable"
        + _proviso(analysis),
        *table(
            ["", *(analysis.states if small else ["present"]), *map(label, totals), "stability"],
            rows,
        ),
    ]
    return lines + [f"  and {count - len(rows)} more"] * (count > len(rows))


def _who(equilibrium: Equilibrium) -> str:
    present = equilibrium.present
    if not (present or equilibrium.invasion):
        return "variables alone"
    if not present or (len(present) > 1 and not equilibrium.invasion):
        return "all species" if present else "no species"
    names = ", ".join(counted(present))
    return (
        names
        if len(names) <= 50
        else f"{len(present)} of {len(present) + len(equilibrium.invasion)} species"
    )


def _standing(equilibrium: Equilibrium) -> str:
    if not equilibrium.continuum:
        plain = equilibrium.kind in (None, "degenerate")
        return equilibrium.stability if plain else f"{equilibrium.stability} {equilibrium.kind}"
    return f"{equilibrium.stability}, on a {continuum(equilibrium.continuum)}"


def _details(rank: int, equilibrium: Equilibrium, analysis: Analysis) -> Iterator[list[str]]:
    model, standing = analysis.model, _standing(equilibrium) + _proviso(analysis)
    remarks = [
        line for text in _remarks(equilibrium, model.discrete) for line in paragraph(text, 2)
    ]
    yield [f"Equilibrium {rank}: {_who(equilibrium)}; {standing}", *remarks]
    if is_summarised(model):
        yield from _array_details(equilibrium, model)
        yield list(reproduction_lines(equilibrium))
        return
    names = list(equilibrium.state)
    places = [place for place, name in enumerate(names) if name not in equilibrium.invasion]
    spread = equilibrium.covariance
    if places:
        columns = _columns(equilibrium)
        rows = [[names[i], *(column[i] for column in columns.values())] for i in places]
        count = len(equilibrium.present)
        if count:
            yield short_table(["present", *columns], rows[:count])
        if equilibrium.variables:
            own = {title: cells for title, cells in columns.items() if title[0] != "Θ"}
            rows = [[names[i], *(column[i] for column in own.values())] for i in places[count:]]
            yield short_table(["variable", "value", *list(own)[1:]], rows)
    if equilibrium.invasion:
        yield _invaders(equilibrium, equilibrium.invasion, model.discrete)
        yield list(reproduction_lines(equilibrium))
    if places and len(names) <= _MOST_SPECIES_IN_TABLES and equilibrium.jacobian is not None:
        yield _matrix("Jacobian", names, equilibrium.jacobian, range(len(names)))
    if spread is not None and 0 < len(places) <= _MOST_SPECIES_IN_TABLES:
        yield _matrix("covariance", names, spread, places)
        if len(places) > 2 and (correlation := equilibrium.correlation) is not None:
            yield _matrix("correlation", names, correlation, places)


def _array_details(equilibrium: Equilibrium, model: Model) -> Iterator[list[str]]:
    figures = equilibrium_figures(model, equilibrium)
    if not_absent(equilibrium):
        columns = equilibrium_totals(model, equilibrium)
        rows = [[name, *(number(c[name]) for c in columns.values())] for name in columns["size"]]
        yield short_table(["", *columns], rows)
    else:
        del figures["size"]
    yield from by_array(species_blocks(model), figures)
    rates = stochastic_growth(equilibrium) or {}
    apart = {*listed_apart(model), *(name for name, rate in rates.items() if rate)}
    if absent := {name: r for name, r in equilibrium.invasion.items() if name in apart}:
        yield _invaders(equilibrium, absent, model.discrete)


def _invaders(equilibrium: Equilibrium, absent: dict[str, float], discrete: bool) -> list[str]:
    invaders_first = sorted(absent.items(), key=lambda item: not item[1] > 0)
    fed = dependants(equilibrium, discrete)
    if not any((rates := stochastic_growth(equilibrium) or {}).values()):
        rows = [[name, number(r), prospect(r, name in fed)] for name, r in invaders_first]
        return short_table(["absent", "growth when rare", ""], rows)
    rows = []
    for name, at_means in invaders_first:
        rate, sampled = rates[name], ["-", ""]
        if rate:
            call = prospect(rate.sign, name in fed) if rate.sign else "too close to call"
            sampled = [with_error(rate), call]
        rows.append([name, number(at_means), *sampled])
    return short_table(["absent", "growth when rare: at the means", "stochastic", ""], rows)


def _columns(equilibrium: Equilibrium) -> dict[str, list[str]]:
    columns = {"size": [number(size) for size in equilibrium.state.values()]}
    if equilibrium.covariance is None or (logs := equilibrium.log10_passage_time) is None:
        return columns
    columns["sd"] = [number(sd) for sd in np.sqrt(np.maximum(np.diag(equilibrium.covariance), 0))]
    columns["Θ (rough)"] = [power_of_ten(log) for log in logs.values()]
    if any((peaks := equilibrium.peak_period or {}).values()):
        columns["peak period"] = [number(peak, 4) for peak in peaks.values()]
    return columns


def power_of_ten(log: float | None) -> str:
    if log is None or log < 5:
        return number(None if log is None else float(f"{10**log:.3g}"))
    if log > _LONGEST_EXPONENT:
        return f"10^({number(log, 3)})"
    mantissa, carry = f"{10 ** (log % 1):.1e}".split("e")
    return f"{mantissa}e{int(log) + int(carry)}"


def _remarks(equilibrium: Equilibrium, discrete: bool) -> Iterator[str]:
    if equilibrium.continuum:
        shape = continuum(equilibrium.continuum)
        yield f"This is one point on a {shape} of equilibria; the figures differ along it."
    if equilibrium.eigenvalues is not None and equilibrium.eigenvalues.size:
        values = [complex_number(value) for value in equilibrium.eigenvalues if value.imag >= 0]
        more = ", ..." * (len(values) > _MOST_EIGENVALUES)
        modulus = f" (largest modulus {number(abs(equilibrium.eigenvalues[0]))})" * discrete
        yield f"Eigenvalues: {', '.join(values[:_MOST_EIGENVALUES])}{more}{modulus}"
    if equilibrium.period:
        yield f"Period of oscillation: {number(equilibrium.period)}"
    if equilibrium.return_time is not None:
        yield f"Return time: {number(equilibrium.return_time)} (for a disturbance to shrink to 1/e)"
    if len(not_absent(equilibrium)) == 2 and (correlation := equilibrium.correlation) is not None:
        one, other = map(list(equilibrium.state).index, not_absent(equilibrium))
        yield f"Correlation between the two: {number(correlation[one, other], 3)}"
    invadable = equilibrium.stability != "stable"
    if invadable and equilibrium.present and equilibrium.covariance is not None:
        yield "The fluctuations are those while the absent species stay away."
    yield from equilibrium.notes


def _matrix(title: str, names: list[str], matrix: np.ndarray, places: Sequence[int]) -> list[str]:
    rows = [[names[row], *(number(matrix[row, column]) for column in places)] for row in places]
    return table([title, *(names[place] for place in places)], rows)
