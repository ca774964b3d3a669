"""Whether a census's times fall on a discrete model's steps, and what to do if they do not."""

import numpy as np

from popdsl.core.diagnostics import refusal
from popdsl.inference.census.census import Census

_CALENDAR = {"week": (7, 7), "month": (28, 31), "year": (365, 366)}  # in days
_OR_CONTINUOUS = "or use a continuous-time model"


def whole_steps(census: Census) -> np.ndarray:
    """The times, which in discrete time must be whole steps after the beginning."""
    elapsed = census.times - census.begin
    if not _is_whole(elapsed).all():
        row, fault, hint = _fault(census)
        message = (
            f"{census.file}, line {census.lines[row]}, column `{census.time_column}`: "
            f"{census.clock.describe(census.times[row])} {fault}"
        )
        raise refusal("E732", message, hint)
    return np.floor(census.begin) + np.round(elapsed)


def spacing_of(census: Census) -> tuple[str, str]:
    """Says how far apart the rows are in the census's own time, and which --step would suit."""
    if not (gaps := _gaps(census)).size:
        return "no series has two times", "check --time and --series"
    usual, unit = _usual(gaps), _unit(census)
    if (share := np.isclose(gaps, usual, 1e-4, 0).mean()) > 0.5:
        apart = "most often " * bool(share < 1) + f"{usual:.6g}"
    else:
        apart = f"from {gaps.min():.6g} to {gaps.max():.6g}"
    return (
        f"the counts are {apart}{unit} apart",
        f"if one step of the model takes that long, give `--step {_option(census, usual)}`",
    )


def _fault(census: Census) -> tuple[int, str, str]:
    """The row to name, what is wrong with it, and the cure: the beginning, the step or the row."""
    times, begin, describe = census.times, census.begin, census.clock.describe
    row = int(np.argmin(_is_whole(times - begin)))
    fault = f"is not a whole number of steps after {describe(begin)}"
    if _is_whole(times - times[0]).all():
        earlier = times.min() - np.ceil(times.min() - begin)
        hint = f"give `--begin {describe(earlier)}` or `--begin {describe(earlier + 1)}`"
        return row, f"{fault}, the beginning, though the counts are whole steps apart", hint
    spacing, hint = spacing_of(census)
    if _has_better_step(census):
        return row, f"{fault}; {spacing}", f"{hint}, {_OR_CONTINUOUS}"
    phases, numbers = np.unique(np.round(times % 1, 7) % 1, return_counts=True)
    offsets = times - phases[numbers.argmax()]
    on_steps = _is_whole(offsets)
    if on_steps.mean() <= 0.5:
        return row, f"{fault}; {spacing}", f"round the times to whole steps, {_OR_CONTINUOUS}"
    row = int(np.argmin(on_steps))
    off = offsets[row] - np.round(offsets[row])
    distance = f"{abs(off) * _step_length(census):.6g}"
    unit = _unit(census).removesuffix("s" * (distance == "1"))
    fault = f"is {distance}{unit} off the steps that {on_steps.sum()} of {len(times)} rows fall on"
    hint = f"write {describe(times[row] - off)} if the count can stand for that time"
    return row, fault, f"{hint}, start the row with # to leave it out, {_OR_CONTINUOUS}"


def _has_better_step(census: Census) -> bool:
    """Whether the step that `spacing_of` offers would put every row on a step."""
    if not (gaps := _gaps(census)).size:
        return False
    usual = _usual(gaps)
    if (option := _option(census, usual)) in ("month", "year") and _unit(census) == " days":
        return bool(gaps.min() >= _CALENDAR[option][0] / 2)  # such a step takes any date within it
    return bool(_is_whole((census.times - census.times[0]) * _step_length(census) / usual).all())


def _is_whole(steps: np.ndarray) -> np.ndarray:
    return abs(steps - np.round(steps)) <= 1e-6


def _step_length(census: Census) -> float:
    return census.clock.step.length if census.clock.step else 1.0


def _gaps(census: Census) -> np.ndarray:
    gaps = np.diff(census.times)[np.diff(census.series) == 0]
    return gaps[gaps > 0] * _step_length(census)


def _usual(gaps: np.ndarray) -> float:
    """The commonest gap, or the middle one of those that are equally common."""
    _, firsts, numbers = np.unique(
        np.round(gaps / gaps.min(), 4), return_index=True, return_counts=True
    )
    commonest = gaps[firsts[numbers == numbers.max()]]
    return float(commonest[(len(commonest) - 1) // 2])


def _unit(census: Census) -> str:
    step = census.clock.step
    return " months" if step and step.in_months else " days" * census.clock.dated


def _option(census: Census, gap: float) -> str:
    if (unit := _unit(census)) == " months":
        return "year" if round(gap) == 12 else f"'{gap:g} months'"
    named = (word for word, (least, most) in _CALENDAR.items() if least <= round(gap, 6) <= most)
    return (next(named, "") if unit else "") or f"{gap:.10g}"
