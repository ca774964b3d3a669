"""Finding a table of labels and values in a file. It may have no header, or no numbers."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, pairwise

from popdsl.core.diagnostics import InputError
from popdsl.tables.cells.numbers import is_missing, readings
from popdsl.tables.read import Limits, table_from_bytes
from popdsl.tables.rows import check_widths
from popdsl.tables.table import Cell, Row, Table, folded, make_row, refuse_file, shown

LIMITS = Limits(size=64_000_000, rows=2_000_000)
_SAMPLE = 40  # rows
_FOOTNOTE = re.compile(r"[*†]|(sources?|notes?)\b|\w+: ")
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
        table.header.cells.insert(0, "")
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
    if first[0] == "" or not has_numbers(first):
        return False
    if any(readings(b) and not readings(a) for a, b in zip(first.cells, second.cells)):  # noqa: B905
        return False
    numbers = [min(found.values()) for cell in first.cells if (found := readings(cell))]
    steps = {b - a for a, b in pairwise(numbers)}
    is_run = len(steps) == 1 and 0 not in steps and all(n.is_integer() for n in numbers)
    return bool(readings(first[0])) or not is_run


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
    if width == 1:
        return after.line > row.line + 1 and all(b.line == a.line + 1 for a, b in pairwise(below))
    if len(row.cells) < width - 1:
        return not readings(row[1]) or len(row.cells) == 2
    if len(filled) == 1 and row[0] != "":
        return width > 2 or not holds_values(after, below[:2][-1]) or after.line > row.line + 1
    # A sentence that the delimiter happens to part, above a header.
    is_header = len(after.cells) >= width - 1 and not has_numbers(after)
    if not is_header or not any(map(has_numbers, below[1:3])) or _is_units(after):
        return False
    is_unlike = len(row.cells) != len(after.cells) or after.line > row.line + 1
    return not any(map(is_missing, after.cells[1:])) and is_unlike and len(after.cells) >= width


def _delimiter(options: dict[str, Iterator[Row]]) -> str:
    samples = {
        delimiter: [*islice((row for row in rows if not row.comment), _SAMPLE)]
        for delimiter, rows in options.items()
    }
    shares = {each: _share_of_numbers(rows, each) for each, rows in samples.items()}
    fitting = {each: share for each, share in shares.items() if share is not None}
    # Labels often hold spaces, so spaces part the cells only if nothing else will do.
    if (
        len(fitting) > 1
        and fitting.get(" ", 1) < 1
        and any(fitting[d] for d in fitting if d != " ")
    ):
        del fitting[" "]
    if fitting:
        return max(fitting, key=fitting.__getitem__)
    # One column, perhaps with empty ones after it.
    trailing = (each for each, rows in samples.items() if rows and rows[-1].text.endswith(each))
    return next((each for each in trailing if each != " "), "\t")


def _share_of_numbers(rows: list[Row], delimiter: str) -> float | None:
    """None unless the delimiter makes a table of several columns."""
    if (at := _first_row(rows)) is None:
        return None
    header, body = rows[at], rows[at + 1 :] or rows[at:]
    width = _usual_width(body)
    if max(width, len(header.cells)) < 2 or (at and not rows[at + 1 :] and not has_numbers(header)):
        return None
    cells = [cell for row in body for cell in row.cells[:20]]
    share = sum(bool(readings(cell)) for cell in cells) / len(cells)
    is_quoted = body[0].text.startswith('"')
    if delimiter == " " and not is_quoted:
        is_one_label = width == 2 and len(body) > 1 and len({row[0] for row in body}) == 1
        if not share or width < 2 or len(header.cells) < 2 or is_one_label:
            return None
    if len(header.cells) < 2 and not is_quoted:
        is_labelled = all(readings(row[1]) and not readings(row[0]) for row in body)
        return share if is_labelled else None
    return share


def _lacks_corner(table: Table) -> bool:
    """Whether the header is one cell short, as R writes it above row names."""
    names, rows = table.names, table.rows
    if not rows or not table.delimiter or any(len(row.cells) != len(names) + 1 for row in rows):
        return False
    labels = {shown(row[0]) for row in rows}
    if len(labels) < len(rows) or names[0] == "":
        return False
    # Between commas, the extra cell is as likely to be half of a decimal number.
    is_square = labels == set(names)
    could_be_halves = any(
        shown(a).isdigit() and shown(b).isdigit() for a, b in pairwise(rows[0].cells)
    )
    return table.delimiter != "," or is_square or not could_be_halves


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
    for at in range(len(rows) - 1, max(start, len(rows) - _SAMPLE), -1):
        row = rows[at]
        is_marked = bool(_FOOTNOTE.match(folded(shown(row[0]))))
        is_sentence = len(row.cells) == 1 < len(table.names) and len(row.text.split()) > 3
        is_parted = table.delimiter == " " and len(row.cells) != len(table.names)
        if has_numbers(row) and not (is_marked and is_parted):
            break
        if is_marked or (is_sentence and row.line > rows[at - 1].line + 1):
            end = at
    return rows[start:end]
