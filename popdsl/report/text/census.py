"""What the reports of fits and filters share: how the census was read, and the warnings."""

from collections.abc import Iterable
from itertools import groupby

import numpy as np

from popdsl.core.sweeps import Grid
from popdsl.inference.census.census import Census
from popdsl.model.model import Model
from popdsl.report.text.layout import paragraph

MOST_ELEMENTS = 6  # of an array, that are listed one by one


def indented(texts: Iterable[str]) -> list[str]:
    return [line for text in texts for line in paragraph(text, 2)]


def warning_lines(grid: Grid, warnings: Iterable[Iterable[str]]) -> list[str]:
    """`warnings` has those of each point."""
    points: dict[str, list[str]] = {}
    for index, texts in enumerate(warnings):
        for text in texts:
            points.setdefault(text, []).append(grid.describe(index))
    lines = []
    for text, places in points.items():
        where = "every point" if len(places) == grid.size else "; ".join(places)
        lines += paragraph(f"Warning, at {where}: {text}" if grid.axes else f"Warning: {text}")
    return lines


def census_lines(census: Census, model: Model) -> list[str]:
    series = f" in {count} series" if (count := len(census.series_names)) > 1 else ""
    first, last = map(census.clock.describe, (census.times.min(), census.times.max()))
    matches = [f"time is column `{census.time_column}`, from {first} to {last}"]
    for array, group in groupby(census.columns, lambda name: name.partition("[")[0]):
        sizes = {name: np.isfinite(census.counts[name]).sum() for name in group}
        what = "values" if next(iter(sizes)) in model.variables else "counts"
        if len(sizes) > MOST_ELEMENTS:
            total = sum(sizes.values())
            matches.append(f"{len(sizes):,} elements of {array} have {total:,} {what} in all")
        else:
            matches += [
                f"{name} is column `{census.columns[name]}`, with {size} {what}"
                for name, size in sizes.items()
            ]
    heading = paragraph(f"Census {census.file}: {len(census.times)} rows{series}")
    return [*heading, *indented([*matches, *census.notes])]
