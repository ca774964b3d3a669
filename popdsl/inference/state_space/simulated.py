"""Censuses simulated from a fit, to set beside the real one."""

from dataclasses import replace

import numpy as np

from popdsl.inference.state_space.results import StateSpaceFit
from popdsl.model.methods import whole_species
from popdsl.runtime.system import System
from popdsl.simulation.plan import make_plan


def simulated_censuses(fit: StateSpaceFit, count: int) -> np.ndarray:
    """[census, visit, column], from the initial values on. NaN in a series whose run failed.

    The censuses of a posterior have the values of evenly spaced draws.
    """
    observed, unknowns = fit.likelihood.observed, fit.likelihood.unknowns
    model, first = observed.model, observed.model.first_time
    span = max(observed.times.max() - first, 0) or 1.0
    counted = model.shapes.elements(*whole_species(model, fit.method))
    draws = np.arange(count) * len(fit.points) // count
    found = np.full((count, len(observed.times), len(fit.filtered.columns)), np.nan)
    for draw in np.unique(draws):
        own = np.flatnonzero(draws == draw)
        for series, stretch in enumerate(observed.stretches):
            if not series or not unknowns.is_shared:
                drawn = model.with_values(unknowns.named(fit.points[draw], series))
                starts = drawn.starts
                drawn = drawn.with_values({n: round(starts[n]) for n in counted if starts[n] % 1})
                options = {"dt": fit.filtered.dt, "seed": fit.seed, "checks_inputs": False}
                plan = make_plan(drawn, fit.method, until=first + span, every=span, **options)  # type: ignore[arg-type]
            times = np.union1d([first, first + span], observed.times[stretch])
            settings = replace(plan.settings, times=times, halts=False)
            members = range(own[0], own[-1] + 1)
            states, _, endings = System(
                plan.program, plan.values(), settings, members, series
            ).run()
            states = np.where(endings.faults, np.nan, states)[
                times.searchsorted(observed.times[stretch])
            ]
            found[own, stretch.start : stretch.stop] = states.transpose(2, 0, 1)
    return found
