"""`fit`: what is free, and which kind of fit is made at each point of a sweep."""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any

from popdsl.core.diagnostics import InputError, refusal
from popdsl.core.sweeps import Grid, solve_points
from popdsl.inference.error_fit import fit_with_error
from popdsl.inference.free import Names, as_list, by_element, sets_lag
from popdsl.inference.posterior.request import sampled_names
from popdsl.inference.results import Fit, FitSweep
from popdsl.inference.state_space.run import state_space_fitter, usually_estimated
from popdsl.inference.unknowns import Bounds, Unknowns
from popdsl.model.model import Model

_FOR_FILTERS = ("filter", "particles", "replicates", "dt")
_FOR_CHAINS = ("posterior", "scheduler", "checkpoint", "seed", "threads")
_UNEQUAL_STEPS = (
    "A longer lag leaves out more steps, which alone changes the log-likelihood, so the points "
    "cannot be compared. To choose among lags, fit one model that has a term for each."
)


def fit(
    model: Model,
    data: Any,
    *,
    free: Names | None = None,
    each: Names = (),
    error: str | None = None,
    method: str | None = None,
    bounds: Bounds | None = None,
    tries: int = 8,
    begin: Any = None,
    step: Any = None,
    sweep: Mapping[str, Iterable[float]] | None = None,
    filter: str | None = None,
    particles: int | None = None,
    replicates: int | None = None,
    posterior: int | None = None,
    dt: float | None = None,
    seed: int | None = None,
    threads: int | None = None,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Callable[[float], None] = lambda share: None,
    **reading: Any,
) -> Any:
    """Estimates the `free` parameters and initial values, with the model's as the guess.

    `data` is a path or a table. The other keywords are the options of `popdsl fit`. Returns a Fit,
    or with `sweep` a sequence of them: the profile of the likelihood over the swept values.
    """
    options: dict[str, Any] = {"error": error, "method": method, "bounds": bounds, "tries": tries}
    options |= {"filter": filter, "particles": particles, "replicates": replicates, "seed": seed}
    options |= {"posterior": posterior, "threads": threads, "scheduler": scheduler}
    options |= {"checkpoint": checkpoint, "begin": begin, "step": step, "dt": dt}
    stated = {name: value for name, value in options.items() if value is not None}
    found = fit_grid(model, data, Grid.of(model, sweep), progress, free, each, **stated, **reading)
    return found if sweep else found[0]


def fit_grid(
    model: Model,
    data: Any,
    grid: Grid,
    progress: Callable[[float], None],
    free: Names | None = None,
    each: Names = (),
    **options: Any,
) -> FitSweep:
    """Fits the rest at each point. It is an error only if no point can produce the data."""
    each, indices, failures = by_element(model, each), iter(range(grid.size)), list[int]()
    free = free_names(model, grid, free, each, options)

    def solve(values: dict[str, float]) -> Fit | None:
        index = next(indices)
        try:
            found = fit_point(index, lambda share: progress((index + share) / grid.size))
            if found.error == "process" and any(sets_lag(model, name) for name in values):
                return replace(found, warnings=(*found.warnings, _UNEQUAL_STEPS))
            return found
        except InputError as error:
            failures.append(index)
            if error.diagnostics[0].code != "E733" or len(failures) == grid.size:
                raise
        return None

    with _fitter(model, data, grid, free, each, options) as fit_point:
        return FitSweep(model, grid, solve_points(grid, solve, progress).__getitem__)


def is_state_space(model: Model, options: Mapping[str, Any]) -> bool:
    return bool(model.observations) and options.get("error") is None


def _fitter(
    model: Model, data: Any, grid: Grid, free: Any, each: list[str], options: dict[str, Any]
) -> AbstractContextManager[Callable[[int, Callable[[float], None]], Fit]]:
    if is_state_space(model, options):
        return state_space_fitter(model, data, grid, free, each, **options)
    chains = {name: options[name] for name in _FOR_CHAINS if name in options}
    unusable = _FOR_FILTERS + ("scheduler", "checkpoint") * ("posterior" not in chains)
    for name in (name for name in unusable if name in options):
        message = f"--{name} applies only to a fit by the spec's `observe` statements"
        message += ", or with --posterior" * (name in chains)
        example = f"add a line such as `observe count = poisson({model.states[0]})`"
        raise refusal("E322", message, "leave out --error" if model.observations else example)
    options = {name: x for name, x in options.items() if name not in chains}
    return nullcontext(
        lambda index, progress: fit_with_error(
            model.with_values(grid.point(index)), data, free, each, progress, chains, **options
        )
    )


def free_names(
    model: Model, grid: Grid, free: Names | None, each: Names, options: Mapping[str, Any]
) -> list[str] | None:
    """What is estimated beside the swept values, which are held fixed."""
    swept = set(by_element(model, grid.axes))
    if options.get("posterior") is not None:
        return sampled_names(model, grid, free, each, options["posterior"])
    if free is None and is_state_space(model, options):
        usual = usually_estimated(model, options.get("method"))
        free = [name for name in usual if name not in swept]
    elif free is None and swept:
        free = [name for name in Unknowns.of(model, None, {}).names if name not in swept]
    names = None if free is None else as_list(free)
    # One element of a free array may be swept: that is its profile.
    arrays = {name for name in names or () if name in model.shapes.axes and name not in grid.axes}
    others = [name for name in names or () if name not in arrays]
    for name in swept & {*by_element(model, others), *by_element(model, each)}:
        message = f"`{name}` is both swept and free"
        raise refusal("E751", message, "a sweep holds it fixed, so leave it out of --free")
    if names and arrays and swept:
        return [name for name in by_element(model, names) if name not in swept]
    return names
