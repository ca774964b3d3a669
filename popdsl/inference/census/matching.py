"""Which column is time, which is the series, and which counts what."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from popdsl.core.diagnostics import refusal, suggest
from popdsl.core.shell import shell_word
from popdsl.inference.census import counted, series
from popdsl.inference.census.long import Labels, count_column, find_labels, match_labels
from popdsl.inference.census.members import element_headings, find_members
from popdsl.inference.census.own_times import find_own_times
from popdsl.model.indices import Shapes
from popdsl.model.model import Model
from popdsl.tables.cells.dates import date_readings
from popdsl.tables.cells.spellings import COMPACT
from popdsl.tables.columns import varies
from popdsl.tables.headings import (
    LABEL_NAMES,
    hints_at_time,
    is_unnamed,
    names_time,
    without_copy_number,
)
from popdsl.tables.table import Row, Table, key, listed, plainly
from popdsl.tables.times.columns import Needs, TimeColumns, found_time, named_time
from popdsl.tables.times.date_parts import found_parts


@dataclass(frozen=True)
class ColumnOptions:
    """What the model and the options ask of the columns."""

    species: tuple[str, ...]  # without those that --column says were not counted
    outputs: tuple[str, ...]
    dropped: tuple[str, ...]  # those
    column: Mapping[str, str]
    chosen: Mapping[str, str | None]  # the column of --time, --series, --species and --count
    where: Collection[str]
    discrete: bool
    begins_on_a_date: bool
    begins_in_a_year: bool
    shapes: Shapes
    variables: tuple[str, ...]
    inputs: tuple[str, ...]  # whose columns may share the census's file
    kind: str  # what the `species` are

    @classmethod
    def of(
        cls,
        model: Model,
        column: Mapping[str, str | None],
        chosen: Mapping[str, str | None],
        where: Collection[str],
        begin: object,
        observed: bool = False,
    ) -> "ColumnOptions":
        """If the census is `observed`, the observations take the place of the species."""
        expected, optional, kind = model.states, model.outputs, "a species or an output"
        if observed:
            expected = model.shapes.elements(*(each.name for each in model.observations))
            optional, kind = (), "the name of an `observe`"
        known = (*expected, *optional)
        shapes, column = model.shapes, {model.spelt(str(n)): text for n, text in column.items()}
        for name in column:
            if shapes.elements(name)[0] not in known:
                message = f"--column names `{name}`, which is not {kind}"
                raise refusal("E705", message, suggest(str(name), known))
        named = {name: str(header) for name, header in column.items() if header not in (None, "")}
        dropped = tuple(name for name in column if name not in named)
        uncounted = set(shapes.elements(*dropped)) - named.keys()
        species = tuple(name for name in expected if name not in uncounted)
        outputs = tuple(name for name in optional if name not in uncounted)
        if not species and not outputs:
            raise refusal("E705", "--column leaves nothing to be counted", "keep one species")
        text = str(model.begin if begin is None else begin).removesuffix(".0")
        is_date = bool(date_readings(COMPACT.read(text) or text))
        is_year = text.isdecimal() and 1500 <= float(text) <= 2200
        return cls(
            species,
            outputs,
            dropped,
            named,
            chosen,
            where,
            model.discrete,
            is_date,
            is_year,
            shapes,
            model.variables,
            model.shapes.elements(*(each.name for each in model.inputs)),
            "an `observe`" if observed else "a species",
        )

    def with_headings(self, table: Table) -> "ColumnOptions":
        """As if --column had named the elements' columns that are spelt another way."""
        if not self.shapes.axes:
            return self
        taken = {key(str(name)) for name in (*self.known, *self.column.values(), *self.where)}
        taken |= {key(str(name)) for name in (*self.chosen.values(), *self.dropped) if name}
        found = element_headings(table, self.shapes, self.species)
        found = {name: heading for name, heading in found.items() if key(heading) not in taken}
        return replace(self, column={**found, **self.column})

    @property
    def known(self) -> tuple[str, ...]:
        return (*self.species, *self.outputs)

    @property
    def likeliest(self) -> tuple[str, ...]:
        """What a column of another name may count. Beside a species, a variable is often hidden."""
        variables = set(self.variables)
        return tuple(name for name in self.species if name not in variables) or self.species


@dataclass(frozen=True)
class Roles:
    time: TimeColumns
    series: int | None
    counts: dict[str, int]
    labels: Labels | None  # of a long table

    @property
    def keys(self) -> list[int]:
        """The columns that say when, where and what a row counts."""
        kinds = (self.series, *(self.labels.columns if self.labels else ()))
        return [*self.time.all, *(at for at in kinds if at is not None)]

    def counted_in(self, row: Row) -> tuple[str, ...]:
        if self.labels:
            return self.labels.of(row)
        if (own := self.time.own) and row.moved:
            return tuple(name for name in own if own[name] == row.moved[self.time.column])
        return tuple(self.counts)


def match_columns(table: Table, options: ColumnOptions) -> Roles:
    names, is_turned = table.names, table.source is not None
    series_at, label_at, count_at = (
        None if (name := options.chosen[option]) is None else table.require(name, f"--{option}")
        for option in ("series", "species", "count")
    )
    time = _given_time(table, options.chosen["time"])
    count_at = len(names) - 1 if is_turned else count_at
    given = [at for at in (*(time.all if time else ()), series_at, count_at) if at is not None]
    filters = [table.require(name, "--where") for name in options.where]
    dropped = {key(name) for name in options.inputs if not names_time(name)}
    dropped = dropped - {*map(key, options.known)} | {*map(key, options.dropped)}
    left = [at for at, name in enumerate(names) if at not in given and key(name) not in dropped]
    options = options.with_headings(table)
    labels, of_arrays = _members(table, options, left, label_at) or (None, {})
    if label_at is None and not labels:
        free = [at for at in left if at not in filters or plainly(names[at], LABEL_NAMES)]
        free = [at for at in free if not is_unnamed(names[at])]
        label_at = find_labels(
            table, options.species, options.known, options.column, free, count_at
        )
    counts = {}
    if label_at is not None and not labels:
        labels = match_labels(table, options.known, options.column, label_at)
    elif count_at is None and not labels:
        taken = {*given, *(at for at, name in enumerate(names) if name in options.dropped)}
        counts = counted.named_counts(table, options.known, options.column, taken)
    given += [*labels.columns, *of_arrays.values()] if labels else counts.values()
    if twice := [at for at in given if given.count(at) > 1]:
        message = f"the column `{names[twice[0]]}` is given two roles"
        raise table.refuse("E706", message, "check --time, --series, --species and --column")

    left = [at for at in left if at not in given and at not in filters]
    grouping = [at for at in left if series.names_series(table, at)]
    if series_at is None and not is_turned:
        series_at = series.series_column(table, grouping)
    kinds = [at for at in (series_at, *(labels.columns if labels else ())) if at is not None]
    left = [at for at in left if is_turned or at not in grouping]
    time = time or (find_own_times(table, left, counts) if counts else None)
    if not time:
        # The only numbers, in the last column, are the counts even if no time is left then.
        is_needed = (
            not (counts or of_arrays) and left and counted.possible_counts(table, left) == left[-1:]
        )
        is_needed = is_needed and not hints_at_time(names[left[-1]]) and count_at is None
        needs = Needs(kinds, options.discrete, options.begins_on_a_date, options.begins_in_a_year)
        time = found_time(table, left[:-1] if is_needed else left, needs)
    left = [at for at in left if at not in time.all]
    if not labels and not counts:
        series.require_one_species(table, left, [*time.all, *kinds])
    if series_at is None and is_turned:
        series_at = series.column_of_rows(table, left, [*time.all, *kinds])

    if labels:
        count_at = next(iter(of_arrays.values()), count_at)
        if count_at is None:
            count_at = count_column(table, counted.possible_counts(table, left))
        named = {name for names in labels.species.values() for name in names}
        counts = {
            name: of_arrays.get(name.partition("[")[0], count_at)
            for name in options.known
            if name in named
        }
    elif not counts:
        counts = _unnamed_count(table, options, left, count_at)
    elif len(counts) == 1:
        series.require_one_species(table, left, [*time.all, *kinds])
    roles = Roles(time, series_at, counts, labels)
    _tell_what_is_left(table, options, roles, [at for at in left if at not in counts.values()])
    return roles


def _members(
    table: Table, options: ColumnOptions, left: list[int], label_at: int | None
) -> tuple[Labels, dict[str, int]] | None:
    shapes, column = options.shapes, options.column
    if not shapes.axes:
        return None
    found = find_members(table, shapes, options.species, options.known, column, left, label_at)
    for name in () if found else (name for name in column if name in shapes.axes):
        indices = listed([f"`{index}`" for index in shapes.axes[name]])
        message = f"--column names the array `{name}`, but the rows are not labelled by {indices}"
        option = shell_word(f"{shapes.elements(name)[0]}=COLUMN")
        hint = f"head a column of members with each index's name, or give --column {option}"
        raise table.refuse("E705", message, hint)
    return found


def _given_time(table: Table, text: str | None) -> TimeColumns | None:
    names = table.names
    if table.source:
        parts = found_parts(table, [*range(len(names) - 1)], len(names) - 2)
        parts = parts if names[-2] == "month" else {}
        return TimeColumns(parts.get("year", len(names) - 2), parts)
    if text is None:
        return None
    # A heading that comes twice, even if R renamed the second, is that of each species' own times.
    copies = sum(without_copy_number(name) == text for name in names)
    return None if copies > 1 else named_time(table, str(text))


def _unnamed_count(
    table: Table, options: ColumnOptions, left: list[int], count_at: int | None
) -> dict[str, int]:
    if count_at is None:
        return counted.only_count(table, options.likeliest or options.outputs, left, options.kind)
    if len(options.likeliest) != 1 or options.column:
        message = f"no column names the species of each row ({listed(options.known)})"
        option = shell_word(f"{options.known[0]}=LABEL")
        hint = f"give --species COLUMN, and match its labels with --column {option}"
        if not table.source:
            message = "--count is for a table with a column of species, and none was found"
            hint = "name it with --species, or use --column"
        raise table.refuse("E705", message, hint)
    return {options.likeliest[0]: count_at}


def _tell_what_is_left(table: Table, options: ColumnOptions, roles: Roles, left: list[int]) -> None:
    species = [name for name in options.species if name not in roles.counts]
    outputs = [name for name in options.outputs if name not in roles.counts]
    if options.dropped:
        table.notes.append(f"--column leaves out any counts of {listed(options.dropped)}")
    if species:
        what = "row" if roles.labels else "column"
        table.notes.append(f"no {what} counts {listed(species)}; --column can name one")
    if labels := roles.labels:
        strangers = [*filter(None, labels.strangers(table.rows))]
        counted.warn_of_unmatched(table, species, outputs, strangers, "label")
    elif not table.source:
        spare = [at for at in counted.possible_counts(table, left) if varies(table, at)]
        headings = [table.names[at] for at in spare]
        counted.warn_of_unmatched(table, species, outputs, headings, "column")
        by_name = {name: at for name, at in roles.counts.items() if name not in options.column}
        counted.warn_of_rivals(table, by_name, spare)
