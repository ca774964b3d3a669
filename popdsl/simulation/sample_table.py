"""A sample's table: which value each column gives, and its numbers."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from popdsl.core.diagnostics import Diagnostic, InputError, refusal, suggest
from popdsl.core.sweeps import Table
from popdsl.model.model import Model
from popdsl.tables.arrays.values import read_values
from popdsl.tables.headings import is_unnamed
from popdsl.tables.layout import above_numbers, first_row, is_summary, is_value
from popdsl.tables.read import read_table
from popdsl.tables.rows import check_widths, is_prose
from popdsl.tables.table import Row, key, listed, shown

# Of the keys of the headings that samplers add to their draws. Stan's end in `__`.
_BOOKKEEPING = re.compile(
    r"chain|draw|iter(ation)?|sample|replicate|row|index|id|x1?|deviance|lp"
    r"|log(lik(elihood)?|prior|post(erior)?)(se|\[.*)?"
)
# `simulate` has none of the options that the hints for a census name.
_CURES = {
    "E701": "save it as CSV, in UTF-8",
    "E703": "begin with a row of parameters' names, such as `r,K`, and put the values beneath",
    "E714": "save the sheet as a file of its own",
}
_MOST_GUESSED = 20_000  # names, among which a heading that is not exact is sought


def read_sample(model: Model, data: Any) -> tuple[Table, list[Diagnostic]]:
    """From a file, a data frame or a mapping: a column for each value, under the model's name."""
    headings = _Headings(model)
    if not isinstance(data, str | os.PathLike):
        return _from_columns(model, data, headings), headings.warnings
    if not Path(data).exists():
        hint = "give the path of a table; or the word `prior`, to draw from the spec's priors"
        raise refusal("E701", f"there is no file `{os.fspath(data)}` to sample from", hint)
    try:
        table = read_table(data, headings.find_header)
    except InputError as error:
        [fault] = error.diagnostics
        is_foreign = "--" in fault.hint or fault.code == "E703"
        raise InputError(replace(fault, hint=_CURES[fault.code]) if is_foreign else fault) from None
    try:
        places = headings.places(table.names)
    except InputError as error:
        [fault] = error.diagnostics
        raise table.refuse(fault.code, fault.message, fault.hint) from None

    def is_aside(row: Row) -> bool:
        has_values = all(is_value(row[at]) for at in places.values())
        return is_summary(row) or row.cells == table.header.cells or (is_prose(row) > has_values)

    check_widths(table, is_aside)
    table.leave_out([row for row in table.rows if is_aside(row)], "not a set of values")
    if not (rows := [row for row in table.rows if not is_aside(row)]):
        raise table.refuse("E703", "the sample has no rows", _CURES["E703"])
    columns = dict(zip(places, read_values(table, rows, [*places.values()]).T.copy(), strict=True))
    hint = "check that this is what was meant"
    notes = [Diagnostic("W370", f"in {table.file}, {note}", hint) for note in table.notes]
    return columns, headings.warnings + notes


def _from_columns(model: Model, data: Any, headings: "_Headings") -> Table:
    """Arrays need no reading cell by cell, and so may have millions of rows."""
    if not hasattr(data, "items"):
        hint = 'give "prior", a path, a DataFrame, or a mapping of names to arrays'
        raise refusal("E370", f"a sample cannot be a {type(data).__name__}", hint)
    given, columns = [(str(name), values) for name, values in data.items()], Table()
    for name, place in headings.places([name for name, _ in given]).items():
        try:
            values = np.array(given[place][1], float)
        except (TypeError, ValueError):
            values = np.array(np.nan)
        shape = model.shapes.shape(name)
        if not (values.size and values.ndim and values.shape[1:] in ((), shape)):
            hint = "give a number for each row" + f", or an array of shape {shape}" * bool(shape)
            raise refusal("E370", f"the sample's `{name}` is not a column of numbers", hint)
        if not np.isfinite(values).all():
            message = f"the sample's `{name}` is missing or infinite at position "
            message += str(np.argwhere(~np.isfinite(values))[0, 0])
            raise refusal("E370", message, "leave out that row, or give it a number")
        names = model.shapes.elements(name) if values.ndim > 1 else [name]
        columns |= zip(names, values.reshape(len(values), -1).T.copy(), strict=True)
    if len({len(column) for column in columns.values()}) > 1:
        sizes = listed([f"`{name}` has {len(column):,}" for name, column in columns.items()])
        message = f"the sample's columns are not of one length: {sizes}"
        raise refusal("E370", message, "give each a number for every row")
    return columns


class _Headings:
    def __init__(self, model: Model) -> None:
        self._model, self.warnings = model, list[Diagnostic]()
        self._declared = [name for name in (model.indexed or model).formulas if "." not in name]
        arrays = (name for name in self._declared if model.shapes.size(name) <= _MOST_GUESSED)
        self._by_key: dict[str, set[str]] = {}
        for name in {*self._declared, *model.shapes.elements(*arrays)}:
            self._by_key.setdefault(_key(name), set()).add(name)

    def find_header(self, rows: list[Row]) -> int | None:
        """The first row that names a value, and has numbers beneath it."""
        for at, (row, below) in enumerate(pairwise(rows)):
            names_one = any(_key(shown(cell)) in self._by_key for cell in row.cells)
            is_header = names_one and not any(map(is_value, row.cells))
            if is_header and not below.comment and any(map(is_value, below.cells)):
                return at
        found = above_numbers(set(self._by_key))(rows)
        return first_row(rows) if found is None else found

    def places(self, headings: list[str]) -> dict[str, int]:
        """The column of each value that has one."""
        found: dict[str, int] = {}
        for place, name in self._meanings(headings):
            rivals = (name, name.partition("[")[0], *self._model.shapes.elements(name))
            if not found.keys().isdisjoint(rivals):
                hint = "keep one column for a whole array, or one for each element"
                hint = "keep one of them" if name in found else hint
                raise refusal("E371", f"two columns of the sample give `{name}`", hint)
            found[name] = place
        if not found:
            message = f"no column of the sample names a parameter or a state of {self._model.file}"
            raise refusal("E371", message, f"head the columns with names: {listed(self._declared)}")
        return found

    def _meanings(self, headings: list[str]) -> Iterator[tuple[int, str]]:
        model, unused, exact = self._model, [], set(headings)
        for place, heading in enumerate(headings):
            alike = self._by_key.get(_key(heading), set()) - exact
            guesses = {name for name in alike if _has_same_case(heading, name)}
            if heading.partition("[")[0].strip() in self._declared:
                model.require_settable({heading: None})
                yield place, model.spelt(heading)
            elif (
                is_unnamed(heading)
                or heading.endswith("__")
                or _BOOKKEEPING.fullmatch(key(heading))
            ):
                continue
            elif len(guesses) == 1:
                model.require_settable({(name := min(guesses)): None})
                message = f"the sample's column `{heading}` is taken as `{name}`"
                self.warnings.append(Diagnostic("W370", message, "rename it if it is not that"))
                yield place, name
            else:
                unused.append(heading)
        if unused:
            names = listed([f"`{heading}`" for heading in unused], 6)
            message = f"left out of the sample, as {model.file} has no such parameter: {names}"
            self.warnings.append(Diagnostic("W370", message, suggest(unused[0], self._declared)))


def _has_same_case(heading: str, name: str) -> bool:
    """`r` and `R` are different things, though a member of an index may be spelt loosely."""
    given, wanted = (re.sub(r"[\W_]", "", each) for each in (heading, name.partition("[")[0]))
    return given.startswith(wanted)


def _key(name: str) -> str:
    """R writes `K[north]` as `K.north.`, and Stan as `K.north`."""
    return key(re.sub(r"[][,.]+", ",", name).rstrip(","))
