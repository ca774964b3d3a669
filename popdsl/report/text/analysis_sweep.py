"""A sweep of analyses, for the terminal."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from popdsl.analysis.attractors.attractor import Attractor
from popdsl.analysis.attractors.fate import is_forced
from popdsl.analysis.attractors.rates import Rate
from popdsl.analysis.attractors.stochastic_growth import environmental
from popdsl.analysis.continuation.changes import Change
from popdsl.analysis.linear.projection import stochastic_rate
from popdsl.analysis.reproduction.epidemic import largest_reproduction_number
from popdsl.analysis.results import Analysis, not_absent
from popdsl.analysis.sweeps import MOST_SAMPLED, AnalysisSweep, persisting
from popdsl.model.blocks import Block, blocks
from popdsl.report.text.analysis import analysis_text, power_of_ten
from popdsl.report.text.layout import axis_name, headline, number, page, paragraph, table
from popdsl.report.text.summaries import is_summarised, label, variance_of, vector
from popdsl.report.words.changes import limits
from popdsl.report.words.phrases import counted, with_error
from popdsl.report.words.verdict import left_out

_MOST_ROWS = 50
_MOST_CHANGES = 40
_MOST_SPECIES = 6
_MOST_NOTES = 6
_LONGEST_CELL = 40

Columns = Iterable[tuple[str, Callable[[Analysis], str]]]


def sweep_text(sweep: AnalysisSweep) -> str:
    if not sweep.axes:
        return analysis_text(sweep[0])
    points = f"{len(sweep)} point{'s' * (len(sweep) > 1)} of {', '.join(sweep.axes)}"
    blocks = [
        paragraph(f"{headline(sweep.model)}: {points}"),
        list(_changes(sweep)),
        _points(sweep),
        _attractors(sweep),
        list(_notes(sweep)),
    ]
    return page(blocks)


def _changes(sweep: AnalysisSweep) -> Iterator[str]:
    if sweep.along is None:
        return
    if not (changes := sweep.changes):
        what = "equilibria or cycles" if sweep.attractors else "equilibria"
        yield f"No change in stability or in the number of {what} was seen along {sweep.along}."
        if any(diagram.gaps for diagram in sweep.diagrams(sweep.along)):
            yield "Some branches were not followed all the way, so there may be one."
        return
    yield f"Changes as {sweep.along} rises"
    shown = changes if len(changes) <= _MOST_CHANGES else [c for c in changes if c.stable]
    has_stable, shown = any(change.stable for change in changes), shown[:_MOST_CHANGES]
    lines = Counter(
        f"{_where(change)}: {change.kind}: {change.description}"
        + " (no stable state is involved)" * (has_stable and not change.stable)
        for change in shown
    )
    for line, count in lines.items():
        first, *rest = paragraph(line + f" (on {count} branches)" * (count > 1), 4)
        yield from (first[2:], *rest)
    if len(shown) < len(changes):
        yield f"  and {len(changes) - len(shown)} more, which `--json` gives"


def _where(change: Change) -> str:
    low, high = (number(end, 7) for end in change.interval)
    place = f"= {number(change.value)}" if change.refined else f"between {low} and {high}"
    others = (f"{name} = {number(value)}" for name, value in change.at.items())
    return ", ".join([*others, f"{change.name} {place}"])


def _table(sweep: AnalysisSweep, columns: Columns) -> tuple[list[str], list[str]]:
    """Its lines, and the titles of the columns that have any figure."""
    chosen = np.linspace(0, len(sweep) - 1, min(len(sweep), _MOST_ROWS)).round().astype(int)
    kept = [
        (title, cells)
        for title, cell in columns
        if set(cells := [cell(sweep[index]) for index in chosen.tolist()]) != {"-"}
    ]
    points, titles = sweep.points, [title for title, _ in kept]
    rows = [
        [*map(number, points[index].values()), *(cells[row] for _, cells in kept)]
        for row, index in enumerate(chosen)
    ]
    keys = [axis_name(sweep.model, name) for name in sweep.axes]
    return table([*keys, *titles], rows, keys=len(keys)), titles


def _attractors(sweep: AnalysisSweep) -> list[str]:
    if not sweep.attractors:
        return []
    names = sweep.model.states if len(sweep.model.states) <= _MOST_SPECIES else ()
    columns: Columns = [
        ("attractor", lambda analysis: analysis.attractor.kind),
        ("period", lambda analysis: number(analysis.attractor.period)),
        *((name, _of(name, _extent)) for name in names),
        ("Lyapunov exponent", lambda analysis: _exponent(analysis.attractor)),
    ]
    return ["Where the initial values lead, without noise", *_table(sweep, columns)[0]]


def _extent(analysis: Analysis, name: str) -> str:
    ends = analysis.attractor.min, analysis.attractor.max
    return " to ".join(dict.fromkeys(number(end[name], 4) for end in ends if end)) or "-"


def _exponent(attractor: Attractor) -> str:
    rates, errors = attractor.lyapunov_exponents, attractor.lyapunov_se
    if rates is None or errors is None or not len(rates):
        return "-"
    return with_error(Rate(rates[0], errors[0])) if errors[0] else number(rates[0], 4)


def _points(sweep: AnalysisSweep) -> list[str]:
    lines, titles = _table(sweep, _columns(sweep))
    key = (
        "The figures are those of the first equilibrium: a stable one if there is any, with the "
        "most species."
    )
    if all(title != "equilibria" for title in titles):
        key = "The figures are the long-run growth rate"
        has_shares = any(title.startswith("share") for title in titles)
        key += " and the stable distribution." if has_shares else "."
    elif any(title == "R0" for title in titles):
        key += " R0 is that of the group that spreads best when all such are rare."
    if sweep.attractors and "equilibria" in titles:
        frozen = f", with {left_out(sweep[0])}" * is_forced(sweep[0])
        key += f" This table has only equilibria{frozen}; the next has cycles and chaos too."
    if any(title.startswith("Θ") for title in titles):
        key += " The sd is the δ-method's, and Θ is a rough time for chance to reach zero."
    if len(sweep) > _MOST_ROWS:
        key += f" {_MOST_ROWS} of the {len(sweep)} points are shown; `--out` saves them all."
    return [*lines, "", *paragraph(key)]


def _columns(sweep: AnalysisSweep) -> Columns:
    if all(analysis.projection for analysis in sweep):
        yield "λ" if sweep.model.discrete else "r", partial(_of_projection, "growth_rate")
        if sweep.has_stochastic_rates:
            yield "stochastic growth rate", _stochastic_rate
        yield "R0", partial(_of_projection, "reproduction_number")
        for name in () if is_summarised(sweep.model) else sweep.model.states[:_MOST_SPECIES]:
            yield f"share of {name}", _of(name, _share)
        if not any(e.present for analysis in sweep for e in analysis.equilibria):
            return
    else:
        yield "R0", lambda analysis: number(largest_reproduction_number(analysis))
    yield "equilibria", lambda analysis: str(len(analysis.equilibria))
    yield "stable with", _outcome
    names = sweep.model.states if len(sweep.model.states) <= _MOST_SPECIES else ()
    for name in names:
        yield name, _first(_of(name, lambda analysis, s: number(analysis.equilibria[0].state[s])))
    found = blocks(sweep.model)[:_MOST_SPECIES]
    totals = [block for block in found if block.indices or is_summarised(sweep.model)]
    yield from ((label(block), _first(partial(_total, block))) for block in totals)
    yield "period", _first(lambda analysis: number(analysis.equilibria[0].period, 4))
    yield "return time", _first(lambda analysis: number(analysis.equilibria[0].return_time, 4))
    yield from ((f"sd {name}", _first(_of(name, _sd))) for name in names)
    yield from ((f"sd {label(block)}", _first(partial(_total_sd, block))) for block in totals)
    yield from ((f"Θ {name}", _first(_of(name, _passage))) for name in names)


def _total(block: Block, analysis: Analysis) -> str:
    return number(block.total(vector(analysis.model, analysis.equilibria[0].state)))


def _total_sd(block: Block, analysis: Analysis) -> str:
    first = analysis.equilibria[0]
    if first.covariance is None or not not_absent(first):
        return "-"
    return number(max(variance_of(block, first.covariance), 0) ** 0.5, 4)


def _of_projection(figure: str, analysis: Analysis) -> str:
    return number(getattr(analysis.projection, figure))


def _stochastic_rate(analysis: Analysis) -> str:
    rate = analysis.projection and stochastic_rate(analysis.projection)
    return with_error(rate) if rate else "-"


def _share(analysis: Analysis, name: str) -> str:
    shares = analysis.projection.stable_distribution if analysis.projection else None
    return number(shares[name] if shares else None, 4)


def _first(cell: Callable[[Analysis], str]) -> Callable[[Analysis], str]:
    """A figure of the first equilibrium, where there is one."""
    return lambda analysis: cell(analysis) if analysis.equilibria else "-"


def _of(name: str, cell: Callable[[Analysis, str], str]) -> Callable[[Analysis], str]:
    return lambda analysis: cell(analysis, name)


def _outcome(analysis: Analysis) -> str:
    has_species = bool(analysis.species)
    nobody = "extinction" if has_species else "variables"
    text = persisting(analysis, lambda e: "+".join(counted(e.present)) or nobody) or "none stable"
    if len(text) <= _LONGEST_CELL:
        return text
    return f"{len(analysis.equilibria[0].present)} species" + ", or others" * (" or " in text)


def _sd(analysis: Analysis, name: str) -> str:
    first, place = analysis.equilibria[0], analysis.states.index(name)
    if first.covariance is None or name in first.invasion:
        return "-"
    return number(max(first.covariance[place, place], 0) ** 0.5, 4)


def _passage(analysis: Analysis, name: str) -> str:
    return power_of_ten((analysis.equilibria[0].log10_passage_time or {}).get(name))


def _notes(sweep: AnalysisSweep) -> Iterator[str]:
    counts: dict[str, int] = {}
    for analysis in sweep:
        for note in (*analysis.notes, *(n for e in analysis.equilibria[:1] for n in e.notes)):
            counts[note] = counts.get(note, 0) + 1
    for note, count in list(counts.items())[:_MOST_NOTES]:
        yield from paragraph(f"At {count} of the points: " * (count < len(sweep)) + note)
    if len(counts) > _MOST_NOTES:
        yield "`--json` gives the other notes."
    if (sweep.model.has_noise or environmental(sweep.model)) and not sweep.has_stochastic_rates:
        limit = f" over {MOST_SAMPLED} points" * bool(
            len(sweep) > MOST_SAMPLED and sweep[0].projection
        )
        yield from paragraph(
            f"Growth in the varying environment is left out of this table{limit}, and can differ "
            "in sign. `--json` gives it wherever it can be computed."
        )
    if sweep.along:
        for note in limits(sweep.along, sweep.diagrams(sweep.along)):
            yield from paragraph(note)
