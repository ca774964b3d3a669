"""What a census must satisfy for each kind of fit."""

from collections.abc import Collection, Iterable

import numpy as np

from popdsl.core.diagnostics import Diagnostic, refusal
from popdsl.core.shell import shell_word
from popdsl.inference.census.census import Census
from popdsl.inference.spacing import whole_steps
from popdsl.inference.unknowns import Unknowns
from popdsl.model.expressions import TIME
from popdsl.model.model import Model


def require_counts(
    census: Census, needer: str, whole: bool, positive: bool, but_for: Collection[str] = ()
) -> None:
    for name, counts in (each for each in census.counts.items() if each[0] not in but_for):
        fractional = whole & ((abs(counts - np.round(counts)) > 1e-9) | (counts < 0))
        for row in np.flatnonzero(fractional | (positive & (counts <= 0)))[:1]:
            needs = "whole numbers" + " from 0 up" * bool(counts[row] < 0)
            needs = needs if whole else "counts above zero"
            message = (
                f"{place_of(census, name, row)}: `{needer}` needs {needs}, not {counts[row]:g}"
            )
            raise refusal("E732", message, "use --error normal, or write NA if it was not counted")


def require_countable(model: Model, census: Census) -> None:
    """A Poisson count is of individuals, which a variable does not hold."""
    for name in (name for name in model.variables if name in census.counts):
        message = f"`poisson` is for counts, and `{name}` is a variable"
        hint = (
            f"use --error normal, or leave it out with --column {shell_word(f'{name}=')}; "
            "if it is the mean of a count, match the column to an `output` that equals it"
        )
        raise refusal("E732", message, hint)


def require_enough(observations: int, unknowns: int) -> None:
    if observations < unknowns:
        message = f"{observations} usable counts cannot determine {unknowns} unknowns"
        raise refusal("E731", message, "name fewer in --free, or check --where and --column")


def require_same_intervals(census: Census, tallies: Iterable[str]) -> None:
    """One path gives a named flow's events for only one set of intervals."""
    moments = np.unique(census.times)
    for name in (name for name in tallies if name in census.counts):
        for series, called in enumerate(census.series_names):
            own = np.unique(census.times[census.series == series])
            if not np.array_equal(own, moments[: len(own)]):
                message = (
                    f"`{name}` counts events since the row before, but series {called} of "
                    f"{census.file} has no row at some of the other series' times"
                )
                hint = "give each series its own path with --each, or choose one with --where"
                raise refusal("E755", message, hint)


def sentence(warning: Diagnostic) -> str:
    return f"{warning.message[0].upper()}{warning.message[1:]}; {warning.hint}."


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
    formulas = [each.expression for s in model.populations for each in (*s.fields, *s.extras)]
    formulas += [flow.rate for flow in model.flows] + [let.expression for let in model.lets]
    formulas += [argument for draw in model.draws for argument in draw.arguments]
    return bool(model.events) or model.reads_begin or any(TIME in x.free_symbols for x in formulas)


def first_time(model: Model, census: Census) -> float:
    """The model's t at the census's beginning, which in discrete time is whole."""
    return float(np.floor(census.begin) if model.discrete else census.begin)
