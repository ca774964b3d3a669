"""What a particle filter compiles, and the census as its compiled code reads it."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from popdsl.codegen.generate import as_compiled, filter_source
from popdsl.inference.filters.observed import Observed
from popdsl.inference.input_clock import require_inputs
from popdsl.model.observations import argument_names, with_arguments_shown
from popdsl.runtime.filtering.swarm import Schedule
from popdsl.runtime.program import Program
from popdsl.simulation.plan import Plan, make_plan

# Gillespie's algorithm takes a step per individual, so it would never reach the usual ceiling.
_MOST_JUMPING = 1e7


@dataclass(frozen=True)
class ParticlePlan(Plan):
    """Its model draws no observation, and has their arguments as its last outputs."""

    distributions: tuple[str, ...] = ()  # of the observations, each once
    arguments: tuple[tuple[str, ...], ...] = ()  # the outputs of each of `Observed.names`
    perturbed: frozenset[str] = frozenset()  # the parameters of which each particle has its own

    @cached_property
    def sampled_parameters(self) -> frozenset[str]:
        return self.perturbed

    @cached_property
    def source(self) -> str:
        return filter_source(self.model, self.method, self.perturbed, self.distributions)


def particle_plan(
    observed: Observed, method: str | None, dt: float | None, free: Iterable[str], perturbs: bool
) -> ParticlePlan:
    model, free = observed.model, [*map(observed.model.spelt, free)]
    last = float(observed.times.max())
    require_inputs(model, {}, model.first_time, last)
    until = last if last > model.first_time else last + 1
    every = until - model.first_time
    plan = make_plan(model, method, until=until, every=every, dt=dt, seed=0, checks_inputs=False)
    starts = plan.values()  # refuses initial values that the method cannot count
    settings = replace(plan.settings, halts=False)
    if plan.method == "exact" and not model.discrete:
        largest = max(np.max(starts[each.name]) for each in plan.model.populations)
        settings = replace(settings, ceiling=max(_MOST_JUMPING, 100 * float(largest)))
    model = as_compiled(plan.model, plan.method, free).with_detached(free)
    shown = with_arguments_shown(model)
    arguments = (map(shown.shapes.elements, argument_names(each)) for each in model.observations)
    declared = (
        [n.partition("[")[0] for n in free] if model.has_loops else model.shapes.elements(*free)
    )
    parts = {each.name: getattr(plan, each.name) for each in fields(plan)}
    parts.update(model=shown, settings=settings)
    return ParticlePlan(
        **parts,
        distributions=tuple(dict.fromkeys(each.distribution for each in model.observations)),
        arguments=tuple(each for arrays in arguments for each in zip(*arrays, strict=True)),
        perturbed=model.changing_parameters(declared) if perturbs else frozenset(),
    )


def schedules(observed: Observed, plan: ParticlePlan, program: Program) -> list[Schedule]:
    """One for each series."""
    laws = np.zeros((len(observed.names), 1 + max(map(len, plan.arguments))), np.int64)
    for law, name, outputs in zip(laws, observed.names, plan.arguments, strict=True):
        law[0] = plan.distributions.index(observed.distribution(name))
        law[1 : 1 + len(outputs)] = [program.named_rows[each] for each in outputs]
    counts, found = observed.counts, []
    for stretch in observed.stretches:
        firsts = np.searchsorted(counts["visit"], np.arange(stretch.start, stretch.stop + 1))
        own = counts[firsts[0] : firsts[-1]]
        times = np.append(observed.model.first_time, observed.times[stretch])
        values = np.array(own["value"], float)
        found.append(Schedule(times, firsts - firsts[0], values, laws[own["observation"]]))
    return found
