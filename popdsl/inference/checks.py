"""What a census must satisfy for each kind of fit."""

import numpy as np

from popdsl.core.diagnostics import refusal
from popdsl.inference.census.census import Census
from popdsl.inference.unknowns import Unknowns
from popdsl.model.expressions import TIME
from popdsl.model.model import Model


def require_counts(census: Census, needer: str, whole: bool, positive: bool) -> None:
    for name, counts in census.counts.items():
        fractional = whole & (abs(counts - np.round(counts)) > 1e-9)
        for row in np.flatnonzero(fractional | (positive & (counts <= 0)))[:1]:
            needs = "whole numbers" if whole else "counts above zero"
            message = (
                f"{place_of(census, name, row)}: `{needer}` needs {needs}, not {counts[row]:g}"
            )
            raise refusal("E732", message, "use --error normal, or write NA if it was not counted")


def require_enough(observations: int, unknowns: int) -> None:
    if observations < unknowns:
        message = f"{observations} usable counts cannot determine {unknowns} unknowns"
        raise refusal("E731", message, "name fewer in --free, or check --where and --column")


def place_of(census: Census, name: str, row: int) -> str:
    return f"{census.file}, line {census.count_lines[name][row]}, column `{census.columns[name]}`"


def beginnings(model: Model, census: Census, unknowns: Unknowns) -> np.ndarray:
    """[path]: the time of its initial values. Unless that was stated, each has its own."""
    paths = unknowns.paths_of(census)
    times = whole_steps(census) if model.discrete else census.times
    firsts = np.searchsorted(paths, np.arange(len(unknowns.places)))
    begins = np.minimum.reduceat(times, firsts)
    if census.clock.stated:
        begins[:] = first_time(model, census)
    for path in np.flatnonzero(np.maximum.reduceat(times, firsts) == begins)[:1]:
        which = "" if unknowns.is_shared else f"series {census.series_names[path]} of "
        raise refusal("E731", f"{which}{census.file} has only one time", "check --time and --where")
    return begins


def reads_clock(model: Model) -> bool:
    """Whether its path may depend on when it begins."""
    formulas = [field.expression for species in model.populations for field in species.fields]
    formulas += [flow.rate for flow in model.flows] + [let.expression for let in model.lets]
    formulas += [argument for draw in model.draws for argument in draw.arguments]
    return bool(model.events) or model.reads_begin or any(each.has(TIME) for each in formulas)


def first_time(model: Model, census: Census) -> float:
    """The model's t at the census's beginning, which in discrete time is whole."""
    return float(np.floor(census.begin) if model.discrete else census.begin)


def whole_steps(census: Census) -> np.ndarray:
    """The times, which in discrete time must be whole steps after the beginning."""
    elapsed, describe = census.times - census.begin, census.clock.describe
    for row in np.flatnonzero(abs(elapsed - np.round(elapsed)) > 1e-6)[:1]:
        message = (
            f"{census.file}, line {census.lines[row]}, column `{census.time_column}`: "
            f"{describe(census.times[row])} is not a whole number of steps after "
            f"{describe(census.begin)}"
        )
        spacing, hint = spacing_of(census)
        raise refusal("E732", f"{message}; {spacing}", f"{hint}, or use a continuous-time model")
    return np.floor(census.begin) + np.round(elapsed)


def spacing_of(census: Census) -> tuple[str, str]:
    """Says how far apart the rows are in the census's own time, and which --step would suit."""
    step, gaps = census.clock.step, np.diff(census.times)[np.diff(census.series) == 0]
    if not (gaps := gaps[gaps > 0] * (step.length if step else 1)).size:
        return "no series has two times", "check --time and --series"
    lengths, numbers = np.unique(np.round(gaps / gaps.min(), 4), return_counts=True)
    usual = lengths[numbers.argmax()] * gaps.min()
    unit, option = "", f"{usual:.10g}"
    if step and step.in_months:
        unit, option = " months", "year" if round(usual) == 12 else f"'{usual:g} months'"
    elif census.clock.dated:
        unit, named = " days", {"week": (7, 7), "month": (28, 31), "year": (365, 366)}
        option = next((word for word, (a, b) in named.items() if a <= usual <= b), option)
    mostly = "" if len(lengths) == 1 else "most often "
    return (
        f"the counts are {mostly}{usual:.6g}{unit} apart",
        f"if one step of the model takes that long, give `--step {option}`",
    )
