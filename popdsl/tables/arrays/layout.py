"""Finding a table of labels and values in a file. It may have no header, or no numbers."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, pairwise

from popdsl.core.diagnostics import InputError
from popdsl.tables.cells.numbers import is_missing, readings
from popdsl.tables.headings import LABEL_NAMES, SERIES_NAMES
from popdsl.tables.read import Limits, table_from_bytes
from popdsl.tables.rows import check_widths
from popdsl.tables.table import Cell, Row, Table, folded, key, make_row, refuse_file, shown

LIMITS = Limits(size=64_000_000, rows=2_000_000)
_SAMPLE = 40  # rows
_LABEL_HEADINGS = LABEL_NAMES | SERIES_NAMES | {"patch", "label", "id", "age", "year", "to", "from"}
_FOOTNOTE = re.compile(r"[*†`]|(sources?|notes?)[:.]|\w+: ")
_UNIT = re.compile(r"|units?|[(\[].*[)\]]|-")


def open_table(file: str, content: bytes) -> Table:
    """The table in a file's bytes. Its `header` is its first row, even if that holds values."""
    try:
        table = table_from_bytes(
            content, file, _first_row, find_delimiter=_delimiter, limits=LIMITS
        )
    except InputError as error:
        # The census's cures are options that a spec does not have.
        (found,) = error.diagnostics
        if found.code == "E703":
            raise refuse_file("E740", file, "the table is empty", "check the file") from None
        if found.code == "E714":
            raise InputError(replace(found, hint="save each sheet as a file of its own")) from None
        raise
    if _lacks_corner(table):
        table = replace(table, header=replace(table.header, cells=["", *table.header.cells]))
    table.rows = _without_notes(table)
    return table


def with_header_as_row(table: Table) -> Table:
    """For a table that has no header. Its columns are named by their numbers."""
    rows = table.rows if table.header.comment else [table.header, *table.rows]
    width = _usual_width(rows[:_SAMPLE])
    header = make_row(table.header.line, [*map(str, range(1, width + 1))], table.header.text)
    return replace(table, header=header, rows=rows)


def check_rows(table: Table) -> None:
    check_widths(replace(table, notes=[]), is_aside=lambda row: False)


def has_numbers(row: Row) -> bool:
    return any(map(readings, row.cells))


def only_numbers(row: Row) -> bool:
    """Gaps are allowed, but for a grid's empty corner."""
    return bool(readings(row[0])) and all(readings(c) or is_missing(c) for c in row.cells)


def holds_values(first: Row, second: Row) -> bool:
    """Whether the first row is like the second, and its numbers are not a grid's labels."""
    if first[0] == "" or not has_numbers(first) or key(shown(first[0])) in _LABEL_HEADINGS:
        return False
    if any(readings(second[at]) and not readings(cell) for at, cell in enumerate(first.cells)):
        return False
    numbers = [min(found.values()) for cell in first.cells if (found := readings(cell))]
    steps = [b - a for a, b in pairwise(numbers)]
    are_rising = min(steps, default=0) > 0 and all(number.is_integer() for number in numbers)
    return bool(readings(first[0])) or not (are_rising and (len(steps) > 1 or steps == [1]))


def _usual_width(rows: list[Row]) -> int:
    widths = Counter(len(row.cells) for row in [*filter(has_numbers, rows)] or rows)
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _first_row(rows: list[Row]) -> int | None:
    """The place of the header, or of the first values if there is none. Titles are passed over."""
    places = [*islice((at for at, row in enumerate(rows) if not row.comment), _SAMPLE)]
    if not places:
        return None
    width = _usual_width([rows[at] for at in places])
    while len(places) > 1 and _is_title(rows[places[0]], [rows[at] for at in places[1:]], width):
        places.pop(0)
    at = places[0]
    # NumPy writes its header as a comment.
    above, second = rows[at - 1], rows[places[:2][-1]]
    fits = at and above.comment and len(above.cells) == width > 1 and not has_numbers(above)
    return at - 1 if fits and holds_values(rows[at], second) else at


def _is_title(row: Row, below: list[Row], width: int) -> bool:
    filled, after = [cell for cell in row.cells if cell != ""], below[0]
    if all(map(readings, filled)):
        return False
    is_apart = after.line > row.line + 1 and all(
        b.line == a.line + 1 for a, b in pairwise(below[:3])
    )
    is_phrase = " " in shown(row[0]) and not row.text.startswith('"')
    if width == 1:
        return is_apart and " " in row.text
    if len(row.cells) < width - 1:
        return not readings(row[1]) or len(row.cells) == 2
    if len(row.cells) == 1:  # or the heading of R's named vector
        is_above_header = any(map(has_numbers, below)) and (
            after[0] == "" or not has_numbers(after)
        )
        return is_apart or is_phrase or is_above_header or row.text[-1] in ",;\t"
    is_start = after[0] == "" or (is_phrase and only_numbers(after))
    if is_apart and (is_start or len(row.cells) != width) and len(row.text.split()) > 3:
        return True
    # Above a header: a sentence that the delimiter happens to part, or headings over groups.
    is_header = len(after.cells) >= width and not has_numbers(after) and not _is_units(after)
    if not is_header or not any(map(has_numbers, below[1:3])):
        return False
    is_unlike = is_apart or "" in row.cells[1:] or len(row.cells) != len(after.cells)
    return is_unlike and not any(map(is_missing, after.cells[1:]))


def _delimiter(options: dict[str, Iterator[Row]]) -> str:
    """Of those that make a table, the one least likely to be part of a label or a number."""
    samples = {
        delimiter: [*islice((row for row in rows if not row.comment), _SAMPLE)]
        for delimiter, rows in options.items()
    }
    merits = {each: merit for each, rows in samples.items() if (merit := _merit(rows, each))}
    if merits.keys() == {",", " "}:
        widths = {len(row.cells) for row in samples[" "][1 - merits[" "][1] :]}
        return " " if len(widths) < 2 and merits[" "] > merits[","] else ","
    if merits:
        return next(iter(merits))
    # One column, perhaps with empty ones after it.
    trailing = (each for each, rows in samples.items() if rows and rows[-1].text.endswith(each))
    return next((each for each in trailing if each != " "), "\t")


def _merit(rows: list[Row], delimiter: str) -> tuple[bool, int] | None:
    """Whether all is numbers, and how high the header is. None unless there are several columns."""
    if (at := _first_row(rows)) is None:
        return None
    header, body = rows[at], rows[at + 1 :] or rows[at:]
    parted = [row for row in rows if len(row.cells) > 1 or delimiter in row.text.strip('" ')]
    if 2 * len(parted) < len(rows) - min(at, 3) or max(len(header.cells), len(body[0].cells)) < 2:
        return None
    numbers = [bool(readings(cell)) for row in body for cell in row.cells[:20]]
    is_quoted = body[0].text.startswith('"')
    if delimiter == " ":
        if '" "' not in body[0].text and _is_list(rows, at):
            return None
    elif len(header.cells) < 2 and not all(readings(r[1]) and not readings(r[0]) for r in body):
        return (False, -at) if is_quoted else None
    return all(numbers), -at


def _is_list(rows: list[Row], at: int) -> bool:
    """Whether rows parted at their spaces are one column of labels such as `plot 1`."""
    header, body = rows[at], rows[at + 1 :] or rows[at:]
    if 3 * sum(map(has_numbers, body)) < 2 * len(body):
        return True
    if body[0].text.startswith('"') or all(map(only_numbers, body)):
        return False
    above = rows[at - 1]
    has_heading = at > 0 and len(above.cells) == 1 and above.line + 1 == header.line
    is_one_word = len(body) > 1 and {(row[0], len(row.cells)) for row in body} == {(body[0][0], 2)}
    return len(header.cells) < 2 or has_heading or is_one_word


def _lacks_corner(table: Table) -> bool:
    """Whether the header is one cell short, as R writes it above row names."""
    names, rows = table.names, table.rows
    if not rows or not table.delimiter or any(len(row.cells) != len(names) + 1 for row in rows):
        return False
    labels = {shown(row[0]) for row in rows}
    if len(labels) < len(rows) or len(set(names)) < len(names) or names[0] == "":
        return False
    if table.delimiter != "," or labels == set(names) or readings(names[0]):
        return True
    # Between commas, the extra cell is as likely to be half of a decimal number.
    return any("." in shown(row[-1]) or not _could_hold_halves(row) for row in rows[:_SAMPLE])


def _could_hold_halves(row: Row) -> bool:
    return any(
        shown(a).lstrip("-").isdigit() and shown(b).isdigit() for a, b in pairwise(row.cells)
    )


def _is_units(row: Row) -> bool:
    def is_unit(cell: Cell) -> bool:
        return bool(_UNIT.fullmatch(folded(shown(cell))))

    in_brackets = len(row.cells) > 1 and all(
        shown(cell)[:1] in ("(", "[") for cell in row.cells[1:]
    )
    return not has_numbers(row) and (is_unit(row[0]) or in_brackets)


def _without_notes(table: Table) -> list[Row]:
    """The rows, but for one of units and for footnotes."""
    rows = table.rows
    start = int(len(rows) > 1 and _is_units(rows[0]) and has_numbers(rows[1]))
    end = len(rows)
    if not rows or _is_footnote(rows[0]):  # then the labels themselves look like footnotes
        return rows[start:]
    for at in range(len(rows) - 1, max(start, len(rows) - _SAMPLE), -1):
        row = rows[at]
        is_parted = table.delimiter == " " and len(row.cells) != len(table.names)
        if has_numbers(row) and not (_is_footnote(row) and is_parted):
            break
        is_apart = row.line > rows[at - 1].line + 1
        is_sentence = len(row.cells) == 1 < len(table.names) and len(row.text.split()) > 3
        if (_is_footnote(row) and (is_apart or end == at + 1)) or (is_sentence and is_apart):
            end = at
    return rows[start:end]


def _is_footnote(row: Row) -> bool:
    return bool(_FOOTNOTE.match(folded(shown(row[0]))))
