"""What a column's heading, or a row of headings, is likely to mean."""

import re
from collections.abc import Sequence
from itertools import pairwise

from popdsl.tables.cells.dates import date_readings, month_of
from popdsl.tables.cells.numbers import readings
from popdsl.tables.cells.spellings import find_spelling, is_time, labelled
from popdsl.tables.cells.steps import unit_of
from popdsl.tables.table import Cell, folded, key, plainly, shown, words

TIME_NAMES = {"time", "t", "day", "date", "year", "yr", "week", "month", "hour", "minute"}
TIME_NAMES |= {"generation", "step", "timestep", "datetime", "timestamp", "doy", "datum", "jahr"}
SERIES_NAMES = {"replicate", "rep", "series", "plot", "site", "run", "trial", "tank", "flask"}
TAXON_NAMES = {"species", "sp", "spp", "taxon", "binomial", "commonname", "scientificname"}
LABEL_NAMES = TAXON_NAMES | {"stage", "class", "population", "variable", "name"}
COUNT_NAMES = {"count", "n", "number", "abundance", "individuals", "density", "value"}
_UNITS = re.compile(r"\s*[(\[].*[)\]]$|\.\.[^.\d].*\.$")  # R writes `time (h)` as `time..h.`
_YEAR_AND_WORD = re.compile(r"[xX]?(\d{4})[ ._-]*([^\W\d_]\D*)$")
_COPY = re.compile(r"\.\d+$|\.\.\.\d+$")


def without_units(name: str) -> str:
    return _UNITS.sub("", name)


def without_copy_number(name: str) -> str:
    """`day` for the `day.1` or `day...3` that R and pandas make of a repeated heading."""
    return _COPY.sub("", name)


def names_time(name: str) -> bool:
    """Whether the heading says no more than that these are times, as `Day length` does not."""
    bare = key(without_units(without_copy_number(name)))
    return bare in TIME_NAMES or bare.removesuffix("s") in TIME_NAMES


def hints_at_time(name: str) -> bool:
    """As `survey_year`, `SampleDate` and `winter` do."""
    pattern = r".*(date|year|month)|yyyymm(dd)?|winter|season|quarter|(epi|iso)week"
    return bool(re.fullmatch(pattern, key(without_units(name))))


def is_unnamed(name: str) -> bool:
    return bool(re.fullmatch(r"|unnamed: ?\d+(\.\d+)?|\.\.\.\d+|row[ ._]?names?", folded(name)))


def time_headings(cells: Sequence[Cell]) -> tuple[dict[int, str], str]:
    """The time of each heading that is one, as in `Species,1990,1991`, and a name for them."""
    names = [shown(cell) for cell in cells]
    months = {at: name for at, name in enumerate(names) if month_of(name)}
    if len(months) > 2:
        return months, "month"
    times = {at: time for at, name in enumerate(names) if (time := _time_in(name))}
    times = times or _years_with_a_word(names)
    if len(times) < 2:
        return {}, ""
    texts = [*times.values()]
    spelling = find_spelling("", texts)
    plain = [spelling.read(text) for text in texts] if spelling else texts
    if all(map(date_readings, plain)):
        return times, "date"
    if not all(map(readings, plain)):
        return {}, ""
    numbers = [min(readings(text).values()) for text in plain]
    rising = all(a < b for a, b in pairwise(numbers))
    if all(1500 <= n <= 2200 for n in numbers) and (rising or numbers == sorted(numbers)[::-1]):
        return times, "year"
    if len(times) < 3 or not rising:
        return {}, ""
    word = labelled(names[min(times)])[0]
    if word not in ("", "x", "y"):
        return times, unit_of(word) or "time"
    if names_time(names[0]):
        return times, names[0]
    # Without a time of 0, the numbers may as well be those of plots.
    is_labelled = any(plainly(name, LABEL_NAMES | SERIES_NAMES) for name in names)
    return (times, "time") if is_labelled and numbers[0] == 0 else ({}, "")


def _years_with_a_word(names: Sequence[str]) -> dict[int, str]:
    """As in `2019 count`. Where the words differ, only those that mean a count are taken."""
    found = {at: match for at, name in enumerate(names) if (match := _YEAR_AND_WORD.match(name))}
    if len({key(match[2]) for match in found.values()}) > 1:
        found = {at: m for at, m in found.items() if key(m[2]).removesuffix("s") in COUNT_NAMES}
    return {at: match[1] for at, match in found.items()}


def _time_in(name: str) -> str:
    text = re.sub(r"^(?:[xy]|yr|year)[ ._]?(?=\d)", "", without_units(name), flags=re.IGNORECASE)
    if number := labelled(text)[1]:
        return number
    is_season = re.fullmatch(r"\d{4}\D\d{1,4}", text) and len(words(text)) == 2
    if is_season and not date_readings(text) and not text.endswith(".0"):
        return text if "." not in text or int(text[5:]) < 13 else text.replace(".", "/")
    return text if is_time(text) and not month_of(text) else ""
