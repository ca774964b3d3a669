"""`--step`: the census time that one discrete step takes."""

import re
from dataclasses import dataclass
from fractions import Fraction

from popdsl.core.diagnostics import refusal
from popdsl.tables.table import folded, words

DAYS = {"second": Fraction(1, 86400), "minute": Fraction(1, 1440), "hour": Fraction(1, 24)}
DAYS |= {"day": Fraction(1), "week": Fraction(7), "fortnight": Fraction(14)}
MONTHS = {"month": Fraction(1), "quarter": Fraction(3), "year": Fraction(12)}
_SHORT = {"sec": "second", "min": "minute", "h": "hour", "hr": "hour", "d": "day", "doy": "day"}
_SHORT |= {"daily": "day", "tag": "day", "wk": "week", "yr": "year", "jahr": "year"}
_SHORT |= {"winter": "year", "annual": "year"}
_NUMBER = r"(?:\d{1,20}\.?\d{0,20}|\.\d{1,20})(?:e[+-]?\d\d?)?"
_STEP = re.compile(rf"(?:({_NUMBER})(?: ?/ ?({_NUMBER}))?)? ?([a-z]*)")


@dataclass(frozen=True)
class Step:
    text: str  # as it was given
    length: float  # in the census's units, which for dates are days
    in_months: bool = False  # the length is in calendar months instead


def read_step(given: object, header: str, own: str, dated: bool) -> Step:
    """`own` is the unit of the times under `header`, if they are numbers and it is known."""
    text = folded(str(given))
    match = _STEP.fullmatch(text)
    above, below, word = match.groups() if match and text else ("0", "1", "")
    unit = _unit(word)
    if not float(above or 1) * float(below or 1) or (word and not unit):
        hint = "give --step a number above 0, a fraction such as 1/7, or day, week, month or year"
        raise refusal("E717", f"`{given}` is not the length of a step", hint)
    length = Fraction(above or 1) / Fraction(below or 1)
    if not unit:
        return Step(text, float(length))
    scale = MONTHS if unit in MONTHS else DAYS
    if dated:
        if scale is MONTHS and (length * scale[unit]).denominator > 1:
            message = f"`{given}` is not a whole number of calendar months"
            raise refusal("E717", message, "give --step in days or weeks")
        return Step(text, float(length * scale[unit]), in_months=scale is MONTHS)
    if own not in scale:
        why = f"counts {own}s" if own else "holds numbers and names no unit"
        message = f"the length of `--step {given}` is unknown, since `{header}` {why}"
        raise refusal("E717", message, f"give --step as a number, in the units of `{header}`")
    return Step(text, float(length * scale[unit] / scale[own]))


def unit_of(header: str) -> str:
    """The unit that a heading such as `Days` or `time (h)` names, or else ""."""
    return next(filter(None, map(_unit, words(header))), "")


def _unit(word: str) -> str:
    for stem in (word, word.removesuffix("s"), word.removesuffix("ly")):
        if (unit := _SHORT.get(stem, stem)) in DAYS or unit in MONTHS:
            return unit
    return ""
