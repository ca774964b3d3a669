"""Sets up the fit of a state-space model, for a search or a sampler, at each point of a sweep."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from popdsl.core.options import count
from popdsl.core.sweeps import Grid
from popdsl.inference.checks import require_enough
from popdsl.inference.filters.checkpoints import seed_and_journal
from popdsl.inference.filters.observed import read_observed
from popdsl.inference.free import Names, usually_free
from popdsl.inference.posterior.run import sample_posterior
from popdsl.inference.results import Fit
from popdsl.inference.state_space.likelihood import Likelihood
from popdsl.inference.state_space.maximum import maximum_likelihood
from popdsl.inference.state_space.problem import Problem
from popdsl.inference.state_space.uses import within_ranges
from popdsl.inference.unknowns import Bounds, Unknowns
from popdsl.model.methods import choose_method
from popdsl.model.model import Model
from popdsl.simulation.execution.chunks import Progress
from popdsl.simulation.execution.tasks import workers


def usually_estimated(model: Model, method: str | None) -> list[str]:
    return usually_free(model, with_noise=choose_method(model, method) != "deterministic")


@contextmanager
def state_space_fitter(
    model: Model,
    data: Any,
    grid: Grid,
    free: Names,
    each: list[str],
    *,
    filter: str = "particle",
    particles: int | None = None,
    replicates: int | None = None,
    posterior: int | None = None,
    method: str | None = None,
    dt: float | None = None,
    bounds: Bounds | None = None,
    tries: int = 8,
    seed: int | None = None,
    threads: int | None = None,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    **reading: Any,
) -> Iterator[Callable[[int, Progress], Fit]]:
    """Gives the function that fits one point of the grid. The points share a seed and a cluster."""
    sizes = {"particles": particles, "replicates": replicates, "posterior": posterior}
    sizes = {name: None if x is None else count(name, x) for name, x in sizes.items()}
    tries, observed = count("tries", tries), read_observed(model, data, **reading)
    options: dict[str, Any] = sizes | {"filter": filter, "method": method, "dt": dt, "tries": tries}
    options |= {"free": [*free], "each": each, "bounds": bounds or {}, "sweep": grid.option}
    Unknowns.of(observed.model, free, bounds or {}, each)  # refused before a checkpoint is begun
    chosen, journal = seed_and_journal(seed, checkpoint, "fit", observed, options)

    def fit_point(index: int, progress: Progress) -> Fit:
        here = replace(observed, model=observed.model.with_values(grid.point(index)))
        unknowns = Unknowns.of(here.model, free, bounds or {}, each)
        if posterior is None:  # else the priors say what is possible
            unknowns = within_ranges(unknowns, here.model)
        unknowns = unknowns.apart(each, here.census) if each else unknowns
        problem = Problem(
            given=model.with_values(grid.point(index)),
            likelihood=Likelihood.of(here, unknowns, filter, method, dt),
            particles=sizes["particles"],
            replicates=sizes["replicates"],
            tries=tries,
            seed=chosen,
            team=team,
            progress=progress,
            point=index if grid.axes else None,
            dt=dt,
        )
        if posterior is not None:
            return sample_posterior(problem, int(posterior))
        require_enough(len(here.counts), len(unknowns.names))
        return maximum_likelihood(problem)

    with workers(threads, scheduler, journal) as team:
        yield fit_point
