"""Finding the table in a file: its delimiter, its header and its rows."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice

from popdsl.tables.cells.dates import date_readings
from popdsl.tables.cells.numbers import is_missing, readings
from popdsl.tables.headings import names_time, time_headings
from popdsl.tables.table import Cell, Row, Table, folded, key, make_row, refuse_file, shown

_SAMPLE = 500  # rows in which the header is sought
_COMMENT = re.compile(r"\s*(?:#(?!N/A|NV|[A-Z]+[!?]|DIV)|//|%)[#\s]*?(?=[^# ]|$)")
_WORD = re.compile(r'"([^"]*)"|([^ \t]+)')
_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average|median|min|max|sd|se)\b.*"
)

HeaderRule = Callable[[list[Row]], int | None]  # the place of the header among the first rows
DelimiterRule = Callable[[dict[str, Iterator[Row]]], str]  # chooses, given the rows under each


def first_row(rows: list[Row]) -> int | None:
    """For tables whose header need not look like one, as a grid's row of years does not."""
    return next((at for at, row in enumerate(rows) if not row.comment), None)


def above_numbers(likely: set[str]) -> HeaderRule:
    """Passes over titles and notes. `likely` has the keys of names that the header may hold."""
    return partial(_header_position, likely=likely)


def is_summary(row: Row) -> bool:
    first = next((cell for cell in row.cells if not is_missing(cell)), "")
    return bool(_SUMMARY.fullmatch(folded(shown(first))))


def is_value(cell: Cell) -> bool:
    return bool(readings(cell) or date_readings(cell))


def table_from_text(
    text: str, file: str, find_header: HeaderRule, find_delimiter: DelimiterRule | None = None
) -> Table:
    """By default, the delimiter is whichever puts the most numbers beneath a header."""
    lines, delimiters = text.split("\n"), "\t;|, "
    if declared := re.fullmatch(r'"?sep=([^"\w])"?[,;\s]*', lines[0], re.IGNORECASE):
        lines[0], delimiters = "", declared[1]

    def merit(delimiter: str) -> tuple[bool, int]:
        rows = list(islice(_split(lines, delimiter), _SAMPLE))
        at = find_header(rows)
        if at is None:
            return False, 0
        width = len(rows[at].cells) + 1
        body = [row for row in rows[at + 1 :] if not row.comment and len(row.cells) <= width]
        return bool(body), sum(is_value(cell) for row in body for cell in row.cells)

    present = [each for each in delimiters if each in text]
    if find_delimiter and not declared:
        delimiter = find_delimiter({each: _split(lines, each) for each in present})
    else:
        delimiter = max(present, key=merit, default=",")
    return table_from_rows(list(_split(lines, delimiter)), file, find_header, delimiter)


def _split(lines: list[str], delimiter: str) -> Iterator[Row]:
    cell = rf'(?:"[^"{re.escape(delimiter)}]*"|[^"{re.escape(delimiter)}]*)'
    simply_quoted = re.compile(rf"{cell}(?:{re.escape(delimiter)}{cell})*")  # quicker to split
    at = 0
    while at < len(lines):
        line, span = lines[at], 1
        comment = _COMMENT.match(line)
        content = line[comment.end() :] if comment else line
        if delimiter == " ":
            cells = [quoted or bare for quoted, bare in _WORD.findall(content)]
        elif '"' in content and not simply_quoted.fullmatch(content):
            following = [] if comment else lines[at + 1 : at + 20]
            cells, span = _quoted([content, *following], delimiter)
        else:
            cells = content.replace('"', "").split(delimiter)
        row = make_row(at + 1, cells, line)
        row.comment = bool(comment)
        if row.cells:
            yield row
        at += span


def _quoted(lines: list[str], delimiter: str) -> tuple[list[str], int]:
    """The cells of the first record, and how many lines it takes."""
    padded = re.compile(rf'(?<=") +(?={re.escape(delimiter)}|$)')
    source = (padded.sub("", line) + "\n" for line in lines)
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True, strict=True)
    plain = [cell.strip(' "') for cell in lines[0].split(delimiter)]
    try:
        cells = next(reader)
    except csv.Error:
        return plain, 1
    # Stray quotes, such as ditto marks, must not swallow the rows between them.
    for line in lines[1 : reader.line_num]:
        parts = line.split(delimiter)
        whole = min(len(parts), len(plain)) >= len(cells)
        if whole and any(is_value(part.strip()) for part in parts):
            return plain, 1
    return cells, reader.line_num


def _header_position(rows: list[Row], likely: set[str]) -> int | None:
    data = [not row.comment and any(map(is_value, row.cells)) for row in rows]
    widths = Counter(len(row.cells) for row, is_data in zip(rows, data, strict=True) if is_data)
    if not widths:
        return None
    width = widths.most_common(1)[0][0]
    ranks = {}
    for at, row in enumerate(rows):
        filled = [cell for cell in row.cells if cell != ""]
        words = [cell for cell in filled if not is_value(cell) and not is_missing(cell)]
        named = any(key(shown(cell)) in likely for cell in filled)
        if len(filled) < 2 or not words or (any(map(is_value, filled)) and not named):
            continue
        if row.comment and (len(row.cells) != width or not any(data[at + 1 : at + 2])):
            continue
        below = (data[i] for i in range(at + 1, len(rows)) if not rows[i].comment)
        following = list(islice(below, 3))
        if any(following):
            fits = len(row.cells) >= width - 1
            ranks[at] = (fits, not data[at], named, not row.comment, following[0], -at)
    best = max(ranks, key=ranks.__getitem__, default=None)
    if best is not None and not data[best] and _heads_times(rows[best], rows[best + 1]):
        return best
    # Times across the headings make the header look like the first row of numbers.
    for at in [at for at, row in enumerate(rows) if data[at] and len(row.cells) > 2][:3]:
        if best is not None and best < at and len(rows[best].cells) >= len(rows[at].cells) - 1:
            break
        if not is_value(rows[at][0]) and any(data[at + 1 :]) and time_headings(rows[at].cells)[0]:
            return at
    # A pandas Series is saved with no heading over its times.
    is_series = len(rows[0].cells) == 2 and rows[0][0] == "" and not data[0]
    return 0 if best is None and is_series else best


def _heads_times(header: Row, first: Row) -> bool:
    return (
        any(names_time(shown(cell)) and is_value(first[at]) for at, cell in enumerate(header.cells))
        and not time_headings(first.cells)[0]
    )


def table_from_rows(
    rows: list[Row], file: str, find_header: HeaderRule, delimiter: str = ""
) -> Table:
    at = find_header(rows[:_SAMPLE])
    if at is None:
        hint = "begin with a row of column names, such as `time,N`, and put the counts beneath"
        raise refuse_file("E703", file, "there is no header with numbers beneath it", hint)
    above, below = rows[:at], rows[at + 1 :]
    table = Table(file, rows[at], [row for row in below if not row.comment], delimiter)
    titles = [row for row in above if not row.comment]
    for row in titles:
        if sum(map(is_value, row.cells)) > max(1, len(row.cells) / 2):
            message = f"row {row.line} holds numbers, but the header is row {table.header.line}"
            hint = "keep one table to a file, header first; start other lines with #"
            raise table.refuse("E704", message, hint, row)
    table.leave_out(titles, "above the header")
    table.leave_out([row for row in below if row.comment], "commented out")
    if _has_row_names(table):
        table.header.cells.insert(0, "")
        table.notes.append("the first column has no header, and is taken as row names")
    return table


def _has_row_names(table: Table) -> bool:
    """R's `write.table` gives its row names no header."""
    rows, width = table.rows, len(table.header.cells)
    if not table.delimiter or not rows or any(len(row.cells) != width + 1 for row in rows):
        return False
    if all(row.text.startswith('"') and not row.text.endswith('"') for row in rows):
        return True
    numbered = all(row[0] == str(number) for number, row in enumerate(rows, 1))
    quoted = all(row.text.startswith('"') for row in rows)
    # Between commas, the extra cell is as likely to be half of a decimal number.
    return numbered and (quoted or table.delimiter != ",")
