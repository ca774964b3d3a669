"""The solved Markov chain, for the terminal."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from popdsl.analysis.extinction.results import Escape, Extinction, ExtinctionSweep, Risk
from popdsl.core.diagnostics import Diagnostic
from popdsl.model.blocks import array_blocks
from popdsl.report.text.analysis import power_of_ten
from popdsl.report.text.layout import axis_name, headline, number, page, paragraph, printable, table
from popdsl.report.text.summaries import label, variance_of, vector
from popdsl.report.words.phrases import any_of, listed

_MOST_ROWS = 50
_SURVIVAL_LEVELS = (0.95, 0.75, 0.5, 0.25, 0.05)
_HORIZONS = (0.1, 0.2, 0.5, 1.0)  # as shares of the time to `until`
_ESCAPES: dict[Escape, str] = {
    "growth": "The event can be avoided, since the sizes can grow without bound.",
    "closed": "The event can be avoided, in states from which there is no way to it.",
    "closed_within_cut_off": "The event can be avoided, in states from which there is no way to it "
    "within the cut-off. It is assumed that there is none beyond the cut-off either.",
}


def sweep_text(sweep: ExtinctionSweep) -> str:
    first = sweep[0]
    title = f"{headline(sweep.model)}: Markov chain, method {first.method}"
    if sweep.axes:
        blocks = [_risks(sweep), _points(sweep), list(_sweep_notes(sweep))]
    else:
        parts = (_risk, _time, _outcomes, _survival, _settled, _notes)
        blocks = [list(part(first.leading)) for part in parts]
        blocks.insert(2 if first.leading is not first else 0, list(_stages(first)))
    return page([paragraph(title), *blocks])


def log10_theta(result: Extinction) -> float | None:
    """Of the least Θ among the watched species."""
    return min((result.log10_passage_time or {}).values(), default=None)


def event_of(result: Extinction) -> str:
    if result.condition is not None:
        return f"the first time that {printable(result.condition)}"
    if len(result.groups) == len(result.watched):
        return f"the {'first ' * (len(result.watched) > 1)}extinction of {any_of(result.watched)}"
    if len(result.groups) == 1:
        whole = "both" if len(result.watched) == 2 else "all of"
        return f"the extinction of {whole} {listed(result.watched)}"
    return f"the first extinction of a population: {'; '.join(map(listed, result.groups))}"


def not_yet(result: Extinction) -> str:
    return "chance of no extinction yet" if result.condition is None else "chance of not yet"


def mean_time_of(result: Extinction, digits: int = 6) -> str:
    return "never" if result.probability == 0 else _duration(result.mean_time, digits)


def remarks(result: Extinction) -> tuple[str, ...]:
    """Its notes, after the reason that the event is not certain."""
    if not result.escape:
        return result.notes
    reason = _ESCAPES[result.escape]
    if result.probability == 0 and result.escape != "growth":
        reason = "No way from the initial values to the event was found."
        reason += " None was sought beyond the cut-off." * (result.escape != "closed")
    return (reason, *result.notes)


def _duration(time: float, digits: int = 6) -> str:
    if math.isnan(time):
        return "not converged"
    return "beyond 1e260" if math.isinf(time) else number(time, digits)


def _horizons(risk: Risk) -> list[int]:
    """Their places on the curve."""
    elapsed = risk.times - risk.times[0]
    return sorted({int(abs(elapsed - share * elapsed[-1]).argmin()) for share in _HORIZONS} - {0})


def _chance(risk: float) -> str:
    """A curve is good to a millionth, so no digit beyond that is shown."""
    return "< 1e-6" if risk < 1e-6 else number(round(risk, 6), 4)


def _risk_title(result: Extinction) -> str:
    if result.condition is None:
        return f"Risk of {event_of(result)}"
    return f"Risk that {printable(result.condition)} has held"


def _risk(result: Extinction) -> Iterator[str]:
    if result.probability == 0:
        return
    if (risk := result.risk) is None:
        yield from paragraph("The risk by each time could not be computed for this chain.")
        return
    yield from paragraph(_risk_title(result))
    rows = [[number(risk.times[i]), _chance(risk.probabilities[i])] for i in _horizons(risk)]
    yield from table(["by time", "risk"], rows)


def _stages(result: Extinction) -> Iterator[str]:
    """How the first empty stage differs from the extinction of a population."""
    if (whole := result.of_populations) is None:
        return
    if isinstance(whole, Diagnostic):
        yield from paragraph(
            "These figures are for the first empty stage or patch, which is not an extinction. "
            f"The extinction of a whole population was not solved: {whole.message}."
        )
        yield f"  hint: {whole.hint}"
    elif math.isfinite(result.mean_time):
        chance = f", with chance {number(result.probability)}," * bool(result.escape)
        yield from paragraph(
            "An empty stage or patch is not an extinction. The first fall to zero of "
            f"{any_of(result.watched)} comes{chance} after a mean time of "
            f"{number(result.mean_time)}; `--of any` reports it."
        )


def _time(result: Extinction) -> Iterator[str]:
    event, time = event_of(result), _duration(result.mean_time)
    time += ", and may be infinite" * math.isnan(result.mean_time)
    if result.escape is None or math.isnan(result.probability):
        end = f"until {printable(result.condition)}" if result.condition else f"to {event}"
        lines = [f"Mean time {end}: {time}"]
    else:
        event = (
            f"that {printable(result.condition)} ever holds"
            if result.condition
            else f"of {event}, ever"
        )
        lines = [f"Chance {event}: {number(result.probability)}"]
        lines += [f"Mean time, given that it happens: {time}"] * (result.probability > 0)
    for line in lines:
        yield from paragraph(line)
    starts = result.model.starts.items()
    yield from paragraph("from " + ", ".join(f"{s} = {number(n)}" for s, n in starts), 2)
    if (rough := log10_theta(result)) is not None:
        line = f"Θ, a rough time from the stable equilibrium: {power_of_ten(rough)}"
        if math.isfinite(result.mean_time):
            gap = rough - math.log10(result.mean_time)
            factor = number(10 ** abs(gap), 3) if abs(gap) < 3 else power_of_ten(abs(gap))
            line += f", too {'long' if gap > 0 else 'short'} by a factor of {factor}"
        yield from paragraph(line, 2)


def _outcomes(result: Extinction) -> list[str]:
    rows = [[", ".join(o.extinct) or "none", number(o.probability)] for o in result.outcomes]
    if not rows or (len(rows) == 1 and {*result.outcomes[0].extinct} <= {*result.watched}):
        return []
    return ["Outcomes", *table(["extinct by then", "chance"], rows)]


def _survival(result: Extinction) -> list[str]:
    if result.probability < 0.01 or (curve := result.survival) is None:
        return []
    last = len(curve.times) - 1
    levels = 1 - result.probability * (1 - np.array(_SURVIVAL_LEVELS))
    places = {min(last, int((curve.probabilities > level).sum())) for level in levels}
    rows = [[number(curve.times[i]), number(curve.probabilities[i], 4)] for i in sorted(places)]
    heading = f"time since {result.model.first_time:g}" if result.model.first_time else "time"
    return ["Survival", *table([heading, not_yet(result)], rows)]


def _settled(result: Extinction) -> Iterator[str]:
    if settled := result.quasi_stationary:
        given = "no extinction yet" if result.condition is None else "that it has not held yet"
        yield f"Quasi-stationary distribution: the sizes in the long run, given {given}"
        rows = [[s, number(settled.mean[s]), number(settled.variance[s])] for s in result.species]
        means = vector(result.model, settled.mean)
        rows += (
            [
                label(block),
                number(block.total(means)),
                number(max(variance_of(block, settled.covariance), 0.0)),
            ]
            for block in array_blocks(result.model).values()
        )
        yield from table(["species", "mean", "variance"], rows)
        yield f"  Mean time from this distribution: {_duration(settled.mean_time)}"
        if settled.truncation_error > 1e-6:
            yield f"  Truncation error of these sizes: {number(settled.truncation_error, 2)}"


def _notes(result: Extinction) -> Iterator[str]:
    if not result.state_count:
        yield "The condition holds at the initial values, so there is nothing to solve."
        return
    sizes = ", ".join(f"{name} = {size:,}" for name, size in result.largest_sizes.items())
    quadrature = f" Quadrature error: {number(result.quadrature_error, 2)}."
    yield from paragraph(
        f"Solved over {result.state_count:,} states, up to {sizes}. "
        f"Truncation error: {number(result.truncation_error, 2)}."
        + quadrature
        * bool(result.quadrature_error)
    )
    for note in remarks(result):
        yield from paragraph(note)


def _by_point(sweep: ExtinctionSweep, cells: dict[str, list[str]]) -> list[str]:
    chosen = np.linspace(0, len(sweep) - 1, min(len(sweep), _MOST_ROWS)).round().astype(int)
    points = sweep.points
    rows = [[*map(number, points[i].values()), *(c[i] for c in cells.values())] for i in chosen]
    keys = [axis_name(sweep.model, name) for name in sweep.axes]
    return table([*keys, *cells], rows, keys=len(keys))


def _risks(sweep: ExtinctionSweep) -> list[str]:
    curves = [result.risk for result in sweep.leading]
    if (known := next(filter(None, curves), None)) is None:
        return []
    cells = {
        f"by {number(known.times[i])}": [_chance(c.probabilities[i]) if c else "-" for c in curves]
        for i in _horizons(known)
    }
    return [*paragraph(_risk_title(sweep.leading[0])), *_by_point(sweep, cells)]


def _points(sweep: ExtinctionSweep) -> list[str]:
    leading = sweep.leading
    columns, species = leading.table(), sweep.model.states
    may_escape = any(result.escape for result in leading)
    cells = (
        {"chance ever": [number(result.probability) for result in leading]} if may_escape else {}
    )
    cells["mean time"] = list(map(mean_time_of, leading))
    if any(result.log10_passage_time for result in leading):
        cells["Θ (rough)"] = [power_of_ten(log10_theta(result)) for result in leading]
    in_doubt = () if leading[0].groups == (species,) else species
    titles = {f"extinct_{name}": f"{name} extinct" for name in in_doubt}
    titles |= {f"quasi_mean_{name}": f"mean of {name}" for name in species}
    cells |= {t: [number(x, 4) for x in columns[c]] for c, t in titles.items() if c in columns}
    given = ", given that it happens" * may_escape
    key = (
        f"Times are to {event_of(leading[0])}{given}, and mean sizes are quasi-stationary. The "
        f"largest truncation error is {number(columns['truncation_error'].max(), 2)}."
    )
    if quadrature := max(result.quadrature_error for result in leading):
        key += f" The largest quadrature error is {number(quadrature, 2)}."
    if len(sweep) > _MOST_ROWS:
        key += f" {_MOST_ROWS} of the {len(sweep)} points are shown; `--out` saves them all."
    return [*_by_point(sweep, cells), "", *paragraph(key)]


def _sweep_notes(sweep: ExtinctionSweep) -> Iterator[str]:
    for note, count in Counter(note for each in sweep.leading for note in remarks(each)).items():
        yield from paragraph(f"At {count} of the points: " * (count < len(sweep)) + note)
    if unsolved := [each for each in sweep if isinstance(each.of_populations, Diagnostic)]:
        yield from _stages(unsolved[0])
