"""Names and sizes as they stand in a sentence."""

import math
from collections.abc import Sequence

from popdsl.analysis.algebra.totals import Total
from popdsl.analysis.attractors.rates import NEGLIGIBLE, Rate

_MOST_NAMES = 6


def counted(names: Sequence[str]) -> Sequence[str]:
    """In a long list, the elements of one array are counted: `40 elements of N`."""
    if len(names) <= _MOST_NAMES:
        return names
    arrays: dict[str, list[str]] = {}
    for name in names:
        arrays.setdefault(name.partition("[")[0], []).append(name)
    return [
        own[0] if len(own) == 1 else f"{len(own):,} elements of {array}"
        for array, own in arrays.items()
    ]


def any_of(names: Sequence[str]) -> str:
    """`A or B`, or `any of 40 elements of N`."""
    short = counted(names)
    return "any of " * (len(short) < len(names)) + " or ".join(short)


def listed(names: Sequence[str], last: str = "and") -> str:
    if len(names := counted(names)) > _MOST_NAMES:
        names = [*names[:3], f"{len(names) - 3} others"]
    return f"{', '.join(names[:-1])} {last} {names[-1]}" if len(names) > 1 else "".join(names)


def agreeing(names: Sequence[str], verb: str) -> str:
    """`N persists`, or `N and P persist`."""
    return f"{listed(names)} {verb}{'s' * (len(names) == 1)}"


def listed_totals(totals: Sequence[Total], verb: str) -> str:
    """Each with its value. A long sum of elements is counted, and so is a long list of totals."""
    parts = []
    for total in totals if len(totals) <= _MOST_NAMES else totals[:3]:
        names, formula = list(total.weights), total.formula
        if len(counted(names)) < len(names) and set(total.weights.values()) == {1}:
            formula = f"the sum of {listed(names)}"
        parts.append(f"{formula} {verb} {rounded(total.value)}")
    if more := len(totals) - len(parts):
        return f"{', '.join(parts)}, and {more:,} other totals are conserved"
    return listed(parts)


def rounded(value: float) -> str:
    return f"{value:.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"


def continuum(dimension: int) -> str:
    return {1: "line", 2: "surface"}.get(dimension, "continuum")


def with_error(rate: Rate) -> str:
    """To the second figure of the error."""
    if not rate.error:
        return f"{rate.value:.6g}"
    places = 1 - math.floor(math.log10(max(rate.error, NEGLIGIBLE)))
    return f"{rate.value:.{places}f} ± {rate.error:.{places}f}"
