"""Times that only their column makes plain: 202310, 2023.10, 1990/91, Oct-23, day 3 or 08:00."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise

from popdsl.tables.cells.dates import clock_time, date_readings, date_text, full_year, month_of
from popdsl.tables.cells.numbers import readings
from popdsl.tables.cells.steps import unit_of
from popdsl.tables.table import Cell, shown, words

_YEAR = r"((?:1[89]|20)\d\d)"
_MONTH, _DAY = r"(0[1-9]|1[0-2])", r"(0[1-9]|[12]\d|3[01])"
_COMPACT = re.compile(rf"{_YEAR}{_MONTH}(?:{_DAY}(?:[tT_ ]?([01]\d|2[0-4])(\d\d)?(\d\d)?)?)?")
_LABELLED = re.compile(r"([a-z]*)[ ._]?(-?\d+(?:\.\d+)?) ?([a-z]*)")
_LABELS = {"t", "x", "y", "w", "q", "time", "gen", "generation", "step", "census"}


@dataclass(frozen=True)
class Spelling:
    meaning: str
    read: Callable[[str], str]  # a plain number or date, or "" if the text is not spelled so
    unit: str = ""  # of the numbers that it gives


def _digits(text: str) -> str:
    """202310 for a whole number that was saved as 202310.0, 2.0231e5 or 202 310."""
    values = set(readings(text).values())
    value = values.pop() if len(values) == 1 else 0.0
    return f"{value:.0f}" if value >= 1e5 and value.is_integer() else text


def _rewriting(pattern: str, template: str) -> Callable[[str], str]:
    fits = re.compile(pattern, re.IGNORECASE).fullmatch
    return lambda text: match.expand(template) if (match := fits(_digits(text))) else ""


def _compact(text: str) -> str:
    if not (match := _COMPACT.fullmatch(_digits(text))):
        return ""
    year, month, day, *clock = match.groups()
    return f"{year}-{month}-{day or '01'} {':'.join(part or '00' for part in clock)}"


def _serial(text: str) -> str:
    days = min(readings(text).values(), default=0)
    if not 10_000 < days < 70_000:  # from 1927 to 2091
        return ""
    return date_text(datetime(1899, 12, 30) + timedelta(seconds=round(days * 86400)))


def _day_of_year(text: str) -> str:
    if match := re.fullmatch(rf"{_YEAR}[-.]?(\d\d\d)", _digits(text)):
        date = datetime(int(match[1]), 1, 1) + timedelta(days=int(match[2]) - 1)
        return date_text(date) if date.year == int(match[1]) else ""
    return ""


def _decimal_month(text: str) -> str:
    match = re.fullmatch(rf"{_YEAR}[.,](0[1-9]|1[0-2]?)", text)
    return f"{match[1]}-{match[2]:0<2}" if match else ""  # stored as a number, .10 is .1


def _short_month(text: str) -> str:
    match = re.fullmatch(r"([A-Za-z]+)[-/.' ]+(\d\d)", text)
    month = month_of(match[1]) if match else 0
    return f"{full_year(match[2])}-{month:02}" if match and month else ""


def _winter(text: str) -> str:
    match = re.fullmatch(r"(\d{4}) ?[-/._\u2013] ?(\d{4}|\d\d?)", text)
    return match[1] if match and str(int(match[1]) + 1).endswith(match[2]) else ""


def _hours(text: str) -> str:
    hours = clock_time(text)
    return "" if hours is None else repr(hours)


def _duration(text: str) -> str:
    match = re.fullmatch(r"(?:(\d{1,6}) days?,? ?)?(.*)", text, re.DOTALL)
    hours = clock_time(match[2] or "0:00") if match and text else None
    return repr(int(match[1] or 0) + hours / 24) if match and hours is not None else ""


def labelled(text: str) -> tuple[str, str]:
    """The word and the number of `day 3`, `48h` or `X1990`. Both are "" for any other text."""
    if (match := _LABELLED.fullmatch(text.lower())) and bool(match[1]) != bool(match[3]):
        word = match[1] or match[3]
        if unit := unit_of(word) or (match[1] in _LABELS and word):
            return unit, match[2]
    return "", ""


COMPACT = Spelling("the digits of a date, from the year down", _compact)
_YEAR_MONTH = Spelling("a year and month", _rewriting(_YEAR + _MONTH, r"\1-\2"))
_GROUPED_MONTH = Spelling("a year and month", lambda t: _YEAR_MONTH.read(re.sub("[.,]", "", t)))
_SERIAL = Spelling("a spreadsheet's date", _serial)
_YEAR_LAST = Spelling("a date", _rewriting(rf"(\d\d?)(\d\d){_YEAR}", r"\1/\2/\3"))
_SHORT_DATE = Spelling("a date", _rewriting(r"(\d\d)(\d\d)(\d\d)", r"\1/\2/\3"))
_WEEK = Spelling("a year and ISO week", _rewriting(rf"{_YEAR}[-./_ ]?(\d\d)", r"\1-W\2"))
_QUARTER = Spelling("a year and quarter", _rewriting(rf"{_YEAR}[-./_ ]?0?([1-4])", r"\1Q\2"))
_DAY_OF_YEAR = Spelling("a year and day of the year", _day_of_year)
_DECIMAL_MONTH = Spelling("a year and month", _decimal_month)
_BARE_MONTH = Spelling("a year and month", _rewriting(rf"{_YEAR}[.,]([1-9]|1[0-2])", r"\1-\2"))
_SHORT_MONTH = Spelling("a month and year", _short_month)
_WINTER = Spelling("a season, timed by the year in which it starts", _winter, "year")
_MONTH_NAME = Spelling("a month, from 1 to 12", lambda text: str(month_of(text) or ""), "month")
_HOURS = Spelling("hours and minutes, so time is in hours", _hours, "hour")
_DURATION = Spelling("a duration, so time is in days", _duration, "day")


def is_time(cell: Cell) -> bool:
    """Whether some column could have the cell as a time."""
    if readings(cell) or date_readings(cell):
        return True
    text = shown(cell)
    spellings = (COMPACT, _WINTER, _SHORT_MONTH, _MONTH_NAME, _DURATION, _DAY_OF_YEAR, _WEEK)
    return len(text) < 64 and any([*labelled(text), *(each.read(text) for each in spellings)])


def find_spelling(header: str, cells: Sequence[Cell]) -> Spelling | None:
    """How most of a column's times are spelled, unless they are plain numbers or dates."""
    texts = [shown(cell) for cell in dict.fromkeys(cells)]
    sample = texts[:: 1 + len(texts) // 400]
    for spelling in _candidates(header, sample):
        if 2 * sum(bool(spelling.read(text)) for text in sample) > len(sample):
            return spelling
    return None


def _candidates(header: str, texts: list[str]) -> list[Spelling]:
    heading, unit = "".join(words(header)), unit_of(header)
    of_dates = bool(re.search("date|datum|fecha|timestamp", heading))
    of_months = bool(re.search("month|monat|yyyymm|^ym$", heading))
    found = [_WEEK] * bool(re.search("week|wk|ww", heading)) + [_QUARTER] * ("quarter" in heading)
    if unit not in ("second", "minute", "hour") and len({len(_digits(t)) for t in texts}) == 1:
        found += [_YEAR_MONTH, COMPACT, *[_DAY_OF_YEAR] * (of_dates or "doy" in heading)]
    if of_dates:
        found += [_SERIAL, _YEAR_LAST, _SHORT_DATE]
    found += _months_after_a_point(texts, of_months)
    if of_months and all(re.fullmatch(r"\d{3}[.,]\d{3}", text) for text in texts):
        found.append(_GROUPED_MONTH)
    if not of_months and not any(map(readings, texts)):
        # 2010-11 may be a month, but a whole column like it holds winters.
        could_be_months = all(map(date_readings, texts))
        found += [_WINTER] * (not could_be_months or all(map(_winter, texts)))
    if of_months or _are_months_in_turn(texts):
        found.append(_SHORT_MONTH)
    found += [_MONTH_NAME, _DURATION if any("day" in text for text in texts) else _HOURS]
    marks = Counter([labelled(text)[0] for text in texts if text != "0"] or [""])
    if word := marks.most_common(1)[0][0]:

        def number(text: str) -> str:
            own, digits = labelled(text)
            return "0" if text == "0" else digits if own == word else ""

        found.append(Spelling(f"a number marked `{word}`", number, unit_of(word)))
    return found


def _months_after_a_point(texts: list[str], of_months: bool) -> list[Spelling]:
    """Decimal years would not keep to the fractions from .01 to .12."""
    ends = {text[5:] for text in texts}
    several_a_year = len({text[:4] for text in texts}) < len(texts)
    if all(map(_decimal_month, texts)) and not {"1", "10"} <= ends:
        return [_DECIMAL_MONTH] * (of_months or (several_a_year and ends != {"1"}))
    if all(map(_BARE_MONTH.read, texts)):
        return [_BARE_MONTH] * (of_months or {"9", "10"} <= ends or {"1", "10"} <= ends)
    return []


def _are_months_in_turn(texts: list[str]) -> bool:
    """Whether the 23 of Oct-23 is a year, as it is where it cannot be a day or acts like a year."""
    months = [*map(_short_month, texts)]
    if not all(months):
        return False
    years = [int(month[:4]) for month in months]
    if any(not 1 <= year % 100 <= 31 for year in years):
        return True
    in_turn = months == sorted(months) and all(b - a < 2 for a, b in pairwise(years))
    return in_turn and len({month[5:] for month in months}) > 2
