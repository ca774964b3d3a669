"""The solved Markov chain, for the terminal."""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from popdsl.analysis.extinction.results import Extinction, ExtinctionSweep
from popdsl.model.blocks import array_blocks
from popdsl.report.text.analysis import power_of_ten
from popdsl.report.text.layout import axis_name, headline, number, page, paragraph, table
from popdsl.report.text.summaries import label, variance_of, vector
from popdsl.report.words.phrases import any_of

_MOST_ROWS = 50
_SURVIVAL_LEVELS = (0.95, 0.75, 0.5, 0.25, 0.05)


def sweep_text(sweep: ExtinctionSweep) -> str:
    first = sweep[0]
    title = f"{headline(sweep.model)}: Markov chain, method {first.method}"
    if sweep.axes:
        blocks = [_points(sweep), list(_sweep_notes(sweep))]
    else:
        blocks = [list(part(first)) for part in (_time, _outcomes, _survival, _settled, _notes)]
    return page([paragraph(title), *blocks])


def log10_theta(result: Extinction) -> float | None:
    """Of the least Θ among the watched species."""
    return min((result.log10_passage_time or {}).values(), default=None)


def loss_of(result: Extinction) -> str:
    return f"the {'first ' * (len(result.watched) > 1)}loss of {any_of(result.watched)}"


def _duration(time: float) -> str:
    return "beyond 1e260" if math.isinf(time) else number(time)


def _time(result: Extinction) -> Iterator[str]:
    yield from paragraph(f"Mean time to {loss_of(result)}: {_duration(result.mean_time)}")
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
    rows = [[", ".join(o.extinct), number(o.probability)] for o in result.outcomes]
    if not rows or len(result.species) == 1:
        return []
    return ["Outcomes", *table(["lost by then", "chance"], rows)]


def _survival(result: Extinction) -> list[str]:
    if (curve := result.survival) is None:
        return []
    last = len(curve.times) - 1
    places = {min(last, int((curve.probabilities > level).sum())) for level in _SURVIVAL_LEVELS}
    rows = [[number(curve.times[i]), number(curve.probabilities[i], 4)] for i in sorted(places)]
    return ["Survival", *table(["time", "chance of no loss yet"], rows)]


def _settled(result: Extinction) -> Iterator[str]:
    if settled := result.quasi_stationary:
        yield "Quasi-stationary distribution: the sizes in the long run, given no loss yet"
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


def _notes(result: Extinction) -> Iterator[str]:
    sizes = ", ".join(f"{name} = {size:,}" for name, size in result.largest_sizes.items())
    yield from paragraph(
        f"Solved over {result.state_count:,} states, up to {sizes}. "
        f"Truncation error: {number(result.truncation_error, 2)}."
    )
    for note in result.notes:
        yield from paragraph(note)


def _points(sweep: ExtinctionSweep) -> list[str]:
    columns, species = sweep.table(), sweep.model.states
    cells = {
        "mean time": [_duration(result.mean_time) for result in sweep],
        "Θ (rough)": [power_of_ten(log10_theta(result)) for result in sweep],
    }
    titles = {f"extinct_{name}": f"{name} lost" for name in species if len(species) > 1}
    titles |= {f"quasi_mean_{name}": f"mean of {name}" for name in species}
    cells |= {t: [number(x, 4) for x in columns[c]] for c, t in titles.items() if c in columns}
    chosen = np.linspace(0, len(sweep) - 1, min(len(sweep), _MOST_ROWS)).round().astype(int)
    points = sweep.points
    rows = [[*map(number, points[i].values()), *(c[i] for c in cells.values())] for i in chosen]
    keys = [axis_name(sweep.model, name) for name in sweep.axes]
    key = (
        f"Times are to {loss_of(sweep[0])}, and mean sizes are quasi-stationary. The largest "
        f"truncation error is {number(max(result.truncation_error for result in sweep), 2)}."
    )
    if len(chosen) < len(sweep):
        key += f" {len(chosen)} of the {len(sweep)} points are shown; `--out` saves them all."
    return [*table([*keys, *cells], rows, keys=len(keys)), "", *paragraph(key)]


def _sweep_notes(sweep: ExtinctionSweep) -> Iterator[str]:
    for note, count in Counter(note for result in sweep for note in result.notes).items():
        yield from paragraph(f"At {count} of the points: " * (count < len(sweep)) + note)
