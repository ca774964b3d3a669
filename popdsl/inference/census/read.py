"""Reading a census: find the table, match its columns, then read its cells."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from popdsl.core.diagnostics import refusal
from popdsl.inference.census.beginning import (
    require_begun,
    require_one_date_a_step,
    set_clock,
)
from popdsl.inference.census.census import Census
from popdsl.inference.census.long import gather, modelled_rows
from popdsl.inference.census.matching import ColumnOptions, Roles, match_columns
from popdsl.inference.census.own_times import stacked
from popdsl.inference.census.series import note_repeats, read_series, warn_of_finer_times
from popdsl.model.model import Model
from popdsl.tables.across import turned
from popdsl.tables.cells.numbers import is_missing, read_numbers
from popdsl.tables.headings import TIME_NAMES, names_time
from popdsl.tables.layout import above_numbers
from popdsl.tables.read import read_table
from popdsl.tables.rows import check_widths, select
from popdsl.tables.table import Row, Table, key, shown
from popdsl.tables.times.read import read_times
from popdsl.tables.times.rows import timed_rows


def read_census(
    data: Any,
    model: Model,
    *,
    time: str | None = None,
    column: Mapping[str, str | None] | None = None,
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
    observed: bool = False,
) -> Census:
    """Read a path, a DataFrame or a mapping of columns, and match it to the model.

    Its columns count species and outputs, or if it is `observed` the `observe` statements.
    """
    if decimal not in (None, ".", ","):
        raise refusal("E714", f"`{decimal}` is not a decimal mark", "give --decimal `.` or `,`")
    if dates not in (None, "dmy", "mdy"):
        raise refusal("E714", f"`{dates}` is not an order of dates", "give --dates dmy or mdy")
    chosen = {"time": time, "series": series, "species": species, "count": count}
    options = ColumnOptions.of(model, column or {}, chosen, [*(where or {})], begin, observed)
    table = _table(data, options, where or {}, sheet, encoding)
    roles = match_columns(table, options)
    rows = stacked(table, roles.time, roles.counts) if roles.time.own else table.rows
    rows = timed_rows(table, rows, roles.time, partial(_columns_of_counts, roles))
    if roles.labels:
        what = "observations" if observed else "species"
        rows = modelled_rows(table, rows, roles.labels, {*roles.counts.values()}, what)

    # Counts at one time have a likelihood, but a column of one value may also be the wrong one.
    is_sure = observed and (time is not None or names_time(table.names[roles.time.column]))
    beside = [*dict.fromkeys(roles.counts.values())]
    own = read_times(table, rows, roles.time, beside, decimal, dates, may_be_one=is_sure)
    clock, start = set_clock(table, own, model, begin, step)
    times = clock.placed(own.values)
    if not (begun := times >= start).all():
        early = [*compress(rows, ~begun)]
        require_begun(table, [row for row in early if _has_count(row, roles)], own, clock, start)
        table.leave_out(early, "before the beginning, and with no counts")
        rows, times = [*compress(rows, begun)], times[begun]
        own = replace(own, values=[*compress(own.values, begun)])

    groups, series_names = read_series(table, rows, roles.series)
    moments = list(zip(groups, times.tolist(), strict=True))
    kinds = [roles.counted_in(row) for row in rows]
    if clock.step and clock.step.in_months:
        require_one_date_a_step(table, rows, own, clock, [*zip(moments, kinds, strict=True)])
    places = _places(table, roles, moments, kinds)
    firsts = np.unique(places, return_index=True)[1]
    counts, count_lines = _counts(table, rows, kinds, places, roles, model, decimal)
    if repeats := len(firsts) - len(set(moments)):
        note_repeats(table, rows, {*roles.keys, *roles.counts.values()}, repeats)
        if time is None:
            warn_of_finer_times(table, roles.keys)
    order = np.lexsort((times[firsts], np.array(groups)[firsts]))
    return Census(
        file=table.file,
        time_column=own.header,
        columns={name: table.names[roles.counts[name]] for name in counts},
        times=times[firsts[order]],
        counts={name: values[order] for name, values in counts.items()},
        series=np.array(groups)[firsts[order]],
        series_names=series_names,
        lines=np.array([row.line for row in rows])[firsts[order]],
        count_lines={name: lines[order] for name, lines in count_lines.items()},
        begin=start,
        clock=clock,
        warnings=tuple(table.warnings),
        notes=tuple(dict.fromkeys(table.notes)),
        series_column="" if roles.series is None else table.names[roles.series],
    )


def _table(
    data: Any,
    options: ColumnOptions,
    where: Mapping[str, Any],
    sheet: str | int | None,
    encoding: str | None,
) -> Table:
    """The rows that --where keeps, with the times running down."""
    counting = [*options.known, *options.dropped, *options.column.values(), options.chosen["count"]]
    likely = (*counting, *where, *TIME_NAMES, *options.chosen.values())
    find_header = above_numbers({key(str(name)) for name in likely if name})
    table = read_table(data, find_header, sheet, encoding)
    check_widths(table)
    table = select(table, where)
    return (
        turned(table, {key(str(name)) for name in counting if name}, options.chosen["time"])
        or table
    )


def _columns_of_counts(roles: Roles, row: Row) -> list[int]:
    return [roles.counts[name] for name in roles.counted_in(row) or roles.counts]


def _has_count(row: Row, roles: Roles) -> bool:
    return not all(is_missing(row[roles.counts[name]]) for name in roles.counted_in(row))


def _places(
    table: Table, roles: Roles, moments: list[tuple[int, float]], kinds: list[tuple[str, ...]]
) -> np.ndarray:
    """The row of the census that each of the table's rows joins."""
    if not roles.labels and not roles.time.own:
        return np.arange(len(moments))
    places, absent = gather(moments, kinds)
    if absent and roles.labels and not table.source:
        table.notes.append(
            f"a species has no row at {absent} of the times, and is taken as not counted there; "
            "where none were found, add a row with 0"
        )
    return places


def _counts(
    table: Table,
    rows: list[Row],
    kinds: list[tuple[str, ...]],
    places: np.ndarray,
    roles: Roles,
    model: Model,
    decimal: str | None,
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Each count and its line, by the census's rows. `kinds` says what each of `rows` counts."""
    counts, lines, used = {}, {}, [roles.time.column, *dict.fromkeys(roles.counts.values())]
    size, rows_of = places.max(initial=0) + 1, defaultdict(list)
    for position, kind in enumerate(kinds):
        for name in kind:
            rows_of[name].append(position)
    for name, at in roles.counts.items():
        own = rows_of[name]
        values = np.array(read_numbers(table, [rows[i] for i in own], at, used, decimal))
        if (values < 0).any() and name in model.states and name not in model.variables:
            row = rows[own[int(np.argmax(values < 0))]]
            hint = "correct it; if it is a code for no count, write NA"
            raise table.refuse("E715", f"the count {shown(row[at])} is negative", hint, row, at)
        if np.isnan(values).all():
            table.notes.append(f"`{table.names[at]}` holds no counts of {name}")
            continue
        counts[name], lines[name] = np.full(size, np.nan), np.zeros(size, int)
        counts[name][places[own]], lines[name][places[own]] = values, [rows[i].line for i in own]
    if not counts:
        raise table.refuse("E703", "every count is missing", "check --column and --where")
    return counts, lines
