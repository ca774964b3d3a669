"""What a model's recorded inputs hold, in words."""

from datetime import datetime

from popdsl.model.inputs import clock_of, series_of
from popdsl.model.model import Model
from popdsl.model.parts import Input
from popdsl.report.text.arrays import declared
from popdsl.report.text.layout import number, printable
from popdsl.tables.cells.dates import date_text


def input_text(model: Model, recorded: Input) -> str:
    """Its file, its rows, what it is between them, and the times of a run that it covers."""
    series, name = series_of(recorded, clock_of(model, recorded)), recorded.name
    first, last = (
        date_text(time) if isinstance(time, datetime) else f"{time:.10g}"
        for time in (recorded.times[0], recorded.times[-1])
    )
    between = "linear between rows" if recorded.is_linear else "held until the next row"
    return (
        f"{declared(name, indices) if (indices := model.shapes.of(name)) else name}: "
        f"{len(recorded.times):,} rows of {printable(recorded.values.file)}, from {first} to "
        f"{last}, {between}. It covers t = {series.times[0]:.10g} to {series.end:.10g}, with "
        f"values from {number(series.values.min())} to {number(series.values.max())}."
    )
