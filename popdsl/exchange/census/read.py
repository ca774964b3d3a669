"""Reading a census: find the table, match its columns, then read its cells."""

from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np

from popdsl.exchange.census.beginning import (
    place_rows,
    require_begun,
    require_one_date_a_step,
    set_clock,
)
from popdsl.exchange.census.census import Census
from popdsl.exchange.census.long import gather, modelled_rows
from popdsl.exchange.census.matching import TIME_NAMES, Roles, match_columns
from popdsl.exchange.census.numbers import is_missing, read_numbers, readings
from popdsl.exchange.census.rows import check_widths, counted_rows, select
from popdsl.exchange.census.sources import load_table
from popdsl.exchange.census.table import Cell, Row, Table, folded, key, listed, shown
from popdsl.exchange.census.times import read_times
from popdsl.model.errors import refusal
from popdsl.model.model import Model


def read_census(
    data: Any,
    model: Model,
    *,
    time: str | None = None,
    column: Mapping[str, str] | None = None,
    where: Mapping[str, Any] | None = None,
    series: str | None = None,
    species: str | None = None,
    count: str | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    encoding: str | None = None,
    begin: str | float | date | None = None,
    step: str | float | None = None,
) -> Census:
    """Read a path, a DataFrame or a mapping of columns, and match it to the model."""
    if decimal not in (None, ".", ","):
        raise refusal("E714", f"`{decimal}` is not a decimal mark", "give --decimal `.` or `,`")
    if dates not in (None, "dmy", "mdy"):
        raise refusal("E714", f"`{dates}` is not an order of dates", "give --dates dmy or mdy")
    column, where = column or {}, where or {}
    chosen = {"time": time, "series": series, "species": species, "count": count}
    likely = (*model.species, *model.outputs, *column.values(), *where, *TIME_NAMES)
    wanted = {key(str(name)) for name in (*likely, *chosen.values()) if name}
    table = load_table(data, wanted, sheet, encoding)
    check_widths(table)
    filters = {table.require(name, "--where"): value for name, value in where.items()}
    roles = match_columns(table, model, chosen, column, set(filters))
    rows = counted_rows(table, select(table, filters), roles)
    if roles.labels:
        rows = modelled_rows(table, rows, roles.labels, *{*roles.counts.values()})

    own = read_times(table, rows, roles, decimal, dates)
    clock, start = set_clock(table, own, model, begin, step)
    times = place_rows(own, clock)
    require_begun(table, [rows[at] for at in np.flatnonzero(times < start)], own, clock, start)
    groups, series_names = _series(table, rows, roles.series)
    moments = list(zip(groups, times.tolist(), strict=True))
    if clock.step and clock.step.in_months:
        counted = [roles.labels and roles.labels.of(row) for row in rows]
        require_one_date_a_step(table, rows, own, clock, [*zip(moments, counted, strict=True)])
    places = gather(table, rows, roles.labels, moments) if roles.labels else np.arange(len(rows))
    firsts = np.unique(places, return_index=True)[1]
    counts, count_lines = _counts(table, rows, places, roles, decimal)
    _note_repeats(table, rows, roles, [moments[first] for first in firsts])
    order = np.lexsort((times[firsts], np.array(groups)[firsts]))
    return Census(
        file=table.file,
        time_column=table.heading(roles.time_columns),
        columns={name: table.names[roles.counts[name]] for name in counts},
        times=times[firsts[order]],
        counts={name: values[order] for name, values in counts.items()},
        series=np.array(groups)[firsts[order]],
        series_names=series_names,
        lines=np.array([row.line for row in rows])[firsts[order]],
        count_lines={name: lines[order] for name, lines in count_lines.items()},
        begin=start,
        clock=clock,
        notes=tuple(table.notes),
    )


def _counts(
    table: Table, rows: list[Row], places: np.ndarray, roles: Roles, decimal: str | None
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Each count and its line, by the census's rows. `places` says which each of `rows` joins."""
    counts, lines, used = {}, {}, [roles.time, *roles.counts.values()]
    for name, at in roles.counts.items():
        own = [i for i, row in enumerate(rows) if not roles.labels or roles.labels.of(row) == name]
        values = np.array(read_numbers(table, [rows[i] for i in own], at, used, decimal))
        if name in roles.species and (values < 0).any():
            row = rows[own[int(np.argmax(values < 0))]]
            hint = "correct it; if it is a code for no count, write NA"
            raise table.refuse("E715", f"the count {shown(row[at])} is negative", hint, row, at)
        if np.isnan(values).all():
            table.notes.append(f"`{table.names[at]}` holds no counts of {name}")
            continue
        counts[name], lines[name] = (
            np.full(places.max() + 1, np.nan),
            np.zeros_like(np.unique(places)),
        )
        counts[name][places[own]], lines[name][places[own]] = values, [rows[i].line for i in own]
    if not counts:
        raise table.refuse("E703", "every count is missing", "check --column and --where")
    return counts, lines


def _series(table: Table, rows: list[Row], at: int | None) -> tuple[list[int], tuple[str, ...]]:
    if at is None:
        return [0] * len(rows), ("",)
    names: dict[str, str] = {}
    for row in rows:
        if row[at] == "" or (not isinstance(row[at], str) and is_missing(row[at])):
            raise table.refuse("E709", "the series is not named", "fill it in on each row", row, at)
        names.setdefault(_series_key(row[at]), shown(row[at]))
    positions = {name: position for position, name in enumerate(names)}
    groups = [positions[_series_key(row[at])] for row in rows]
    if len(names) == 1:
        return groups, ("",)
    table.notes.append(f"the series are {listed([*names.values()])}")
    return groups, tuple(names.values())


def _series_key(cell: Cell) -> str:
    return folded(shown(cell)).rstrip(".")


def _note_repeats(
    table: Table, rows: list[Row], roles: Roles, moments: list[tuple[int, float]]
) -> None:
    repeats = len(moments) - len(set(moments))
    if not repeats:
        return
    used = {*roles.time_columns, roles.series, *roles.counts.values()}
    used.add(roles.labels.column if roles.labels else None)
    varying = []
    for at, name in enumerate(table.names):
        cells = {row[at] for row in rows if not is_missing(row[at])}
        if at not in used and name and len(cells) > 1 and not all(map(readings, cells)):
            varying.append(f"`{name}` varies ({listed(sorted(map(shown, cells)), 4)}); ")
    table.notes.append(
        f"a time repeats in {repeats} of the rows, and all are kept as counts of one population; "
        f"{''.join(varying)}to part them, give --where or --series"
    )
