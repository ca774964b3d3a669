"""A census, matched to a model."""

from dataclasses import dataclass

import numpy as np

from popdsl.tables.times.clock import Clock


@dataclass(frozen=True, eq=False)
class Census:
    """The rows that were kept, sorted by series and then by time. A time may repeat."""

    file: str
    time_column: str
    columns: dict[str, str]  # the column of each species or output that was counted
    times: np.ndarray  # [row], on the model's clock
    counts: dict[str, np.ndarray]  # [row] for each of `columns`; NaN where it is missing
    series: np.ndarray  # [row]: a position in `series_names`
    series_names: tuple[str, ...]  # ("",) if there is only one
    lines: np.ndarray  # [row]: where it stands in the file, counting from 1
    count_lines: dict[str, np.ndarray]  # the same for each count, as a long table has many
    begin: float  # the time of the initial values, on the model's clock
    clock: Clock  # how the census's own times became the model's
    warnings: tuple[str, ...] = ()  # sentences on what may have been misread
    notes: tuple[str, ...] = ()  # what was assumed, converted or left out
    series_column: str = ""
