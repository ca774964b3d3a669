"""`filter`: the likelihood and the hidden states, at the spec's values."""

import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice, product
from typing import Any

import numpy as np

from popdsl.core.diagnostics import RunError, refusal, suggest
from popdsl.core.options import count
from popdsl.core.sweeps import Grid
from popdsl.inference.filters.checkpoints import seed_and_journal
from popdsl.inference.filters.doubts import forgotten_logarithms, impossible_count, sampling_doubts
from popdsl.inference.filters.interface import Filter, Pass
from popdsl.inference.filters.kalman import KalmanFilter
from popdsl.inference.filters.observed import Observed, read_observed
from popdsl.inference.filters.particle import ParticleFilter
from popdsl.inference.filters.pooling import Pool, pooled
from popdsl.inference.filters.results import Filtered, FilteredSweep
from popdsl.model.model import Model
from popdsl.simulation.execution.tasks import Record, workers

FILTERS = ("particle", "kalman")
PARTICLES = 10_000


def filter(
    model: Model,
    data: Any,
    *,
    filter: str = "particle",
    particles: int | None = None,
    replicates: int = 1,
    seed: int | None = None,
    threads: int | None = None,
    method: str | None = None,
    dt: float | None = None,
    sweep: Mapping[str, Iterable[float]] | None = None,
    scheduler: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Callable[[float], None] = lambda share: None,
    **reading: Any,
) -> Any:
    """Filters a census of the model's `observe` statements. The keywords are the command's options.

    `data` is a path or a table. Returns a Filtered, or with `sweep` a sequence of them.
    """
    grid, replicates = Grid.of(model, sweep), count("replicates", replicates)
    observed = read_observed(model, data, **reading)
    chosen = make_filter(observed, filter, method, dt, grid.axes, particles)
    drawn = particles_of(chosen)
    replicates = replicates if drawn else 1
    options: dict[str, Any] = {
        "filter": filter,
        "particles": drawn,
        "method": chosen.method,
        "dt": chosen.dt,
        "replicates": replicates,
        "sweep": grid.option,
    }
    unstated = [name for name, x in (("particles", particles), ("dt", dt)) if x is None]
    seed, journal = seed_and_journal(seed, checkpoint, "filter", observed, options, unstated)
    if journal:  # another release may have had other defaults
        dt, particles = journal.stored["--dt"], journal.stored["--particles"]
        chosen = make_filter(observed, filter, method, dt, grid.axes, particles)
    points = [grid.point(index) for index in range(grid.size)]
    with workers(threads, scheduler, journal) as team:
        items = [*product(points, range(replicates))]
        passes = team.map("filter", Passing(chosen, seed), items, progress)
        found = [
            filtered(chosen, filter, seed, each, islice(passes, replicates)) for each in points
        ]
        passes.close()
    return FilteredSweep(observed.model, grid, found.__getitem__) if grid.axes else found[0]


def make_filter(
    observed: Observed,
    kind: str = "particle",
    method: str | None = None,
    dt: float | None = None,
    free: Iterable[str] = (),
    particles: int | None = None,
) -> Filter:
    if kind not in FILTERS:
        raise refusal("E803", f"there is no filter `{kind}`", suggest(kind, FILTERS))
    if kind == "kalman":
        return KalmanFilter(observed, method, dt, free)
    return ParticleFilter(observed, method, dt, free, PARTICLES if particles is None else particles)


def particles_of(chosen: Filter) -> int | None:
    """None if it draws nothing."""
    is_random = isinstance(chosen, ParticleFilter) and chosen.method != "deterministic"
    return chosen.particles if is_random else None  # type: ignore[attr-defined]


@dataclass(frozen=True)
class Passing:
    """The work of one filter, for `Workers.map`. Its item is the values and the replicate."""

    chosen: Filter
    seed: int

    def __call__(self, item: Any, threads: int, progress: Callable[[float], None]) -> Record:
        """The points of a sweep share their random numbers."""
        (values, replicate), chosen = item, self.chosen
        if isinstance(chosen, ParticleFilter):
            found = chosen.run(values, self.seed, replicate, threads, progress, False)
        else:
            found = chosen.run(values, self.seed)
        return as_record(found)


def as_record(found: Pass) -> Record:
    """Raises the failure of a model, unless only some particles ran away."""
    warnings = [*found.warnings]
    if failure := found.failure:
        is_lost = found.log_likelihood == -math.inf and found.impossible is None
        if failure.code != "E403" or is_lost:
            raise RunError(failure)
        warnings += [f"Some particles were given no weight. In one, {failure.message}."]
    return {
        "conditional": found.conditional,
        "mean": found.mean,
        "variance": found.variance,
        "effective_size": 0.0 if found.effective_size is None else found.effective_size,
        "standard_error": found.standard_error,
        "impossible": -1 if found.impossible is None else found.impossible,
        "warnings": np.array(warnings, str),
    }


def filtered(
    chosen: Filter, kind: str, seed: int, values: Mapping[str, float], passes: Iterator[Record]
) -> Filtered:
    observed, particles = chosen.observed, particles_of(chosen)
    pool, impossible, remarks = Pool(observed.stretches), [], list[str]()
    for found in passes:
        pool.add(found)
        impossible.append(found["impossible"])
        remarks = remarks or found["warnings"].tolist()
    log_likelihood, error = pooled(pool.totals, pool.own_errors)
    warnings = [*observed.warnings, *remarks]
    if log_likelihood == -math.inf and max(impossible) >= 0:
        empty = _empty_at(chosen, kind, seed, values, observed.counts[max(impossible)]["visit"])
        warnings.insert(0, impossible_count(observed, max(impossible), particles, empty))
    elif lost := [each for each in impossible if each >= 0]:
        warnings.append(
            f"In {len(lost)} of the {len(impossible)} filters no particle could explain a count, "
            f"the first at {observed.when(observed.counts[min(lost)]['visit'])}. Raise --particles."
        )
    warnings += forgotten_logarithms(observed, log_likelihood)
    if particles:
        warnings += sampling_doubts(observed, pool.effective_size, particles, error)
    return Filtered(
        model=observed.model.with_values(values),
        observed=observed,
        filter=kind,
        method=chosen.method,
        dt=chosen.dt,
        particles=particles,
        replicates=len(pool.totals),
        seed=seed if particles else None,
        log_likelihood=log_likelihood,
        standard_error=error,
        log_likelihoods=np.sum(pool.totals, axis=1),
        mean=pool.mean,
        sd=pool.sd,
        effective_sample_size=pool.effective_size if kind == "particle" else None,
        conditional_log_likelihood=pool.conditional,
        warnings=tuple(warnings),
        is_approximate=isinstance(chosen, KalmanFilter) and not chosen.is_exact,
    )


def _empty_at(
    chosen: Filter, kind: str, seed: int, values: Mapping[str, float], visit: int
) -> list[str]:
    """The species that are sure to be at 0 by a visit, given the counts before it."""
    observed, census = chosen.observed, chosen.observed.census
    before = {
        name: np.where(observed.visits < visit, x, np.nan) for name, x in census.counts.items()
    }
    blanked = replace(observed, census=replace(census, counts=before))
    again = make_filter(blanked, kind, chosen.method, chosen.dt, values, particles_of(chosen))
    means = again.run(values, seed).mean[visit]
    states = zip(observed.model.states, means, strict=False)
    return [name for name, mean in states if mean == 0 and name in observed.model.species]
