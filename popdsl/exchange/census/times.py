"""The time of each row, as a number or a date."""

from dataclasses import dataclass

from popdsl.exchange.census.date_parts import joined_dates
from popdsl.exchange.census.dates import ORDERS, read_dates, spelled_out
from popdsl.exchange.census.matching import Roles
from popdsl.exchange.census.numbers import read_numbers, readings
from popdsl.exchange.census.table import Row, Table, key, listed, shown


@dataclass(frozen=True)
class Times:
    header: str
    column: int
    values: list  # [row]: all numbers, or all dates
    orders: frozenset[str] = ORDERS  # of day and month, that the dates allow
    spelling: str = ""  # how numbers stood for dates, if they did

    @property
    def dated(self) -> bool:
        return not isinstance(self.values[0], float)


def read_times(
    table: Table, rows: list[Row], roles: Roles, decimal: str | None, order: str | None
) -> Times:
    at, header = roles.time, table.heading(roles.time_columns)
    cells = [row[at] for row in rows]
    spelling = "compact" if all(spelled_out(shown(cell)) for cell in cells) else ""
    if key(header) in ("date", "datum") and all(spelled_out(shown(c), "serial") for c in cells):
        spelling = "serial"
    if roles.date_parts:
        times = Times(header, at, joined_dates(table, rows, roles.date_parts))
    elif all(map(readings, cells)) and not spelling:
        used = [at, *roles.counts.values()]
        times = Times(header, at, read_numbers(table, rows, at, used, decimal))
    else:
        cells = [spelled_out(shown(cell), spelling) for cell in cells] if spelling else cells
        times = Times(header, at, *read_dates(table, rows, at, cells, order), spelling)
    if len(set(times.values)) == 1:
        message = f"the time column `{table.names[at]}` is `{shown(rows[0][at])}` in every row"
        hint = f"name the right one with --time; the columns are {listed(table.names)}"
        raise table.refuse("E707", message, hint, column=at)
    return times
