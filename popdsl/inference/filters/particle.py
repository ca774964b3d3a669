"""The bootstrap particle filter (Gordon, Salmond and Smith 1993), resampling at every visit."""

import math
from collections.abc import Callable, Iterable, Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from popdsl.codegen.generate import compiled
from popdsl.core.diagnostics import Diagnostic, InputError, refusal
from popdsl.core.options import count
from popdsl.inference.checks import sentence
from popdsl.inference.filters.interface import Pass
from popdsl.inference.filters.observed import Observed
from popdsl.inference.filters.particle_plan import particle_plan, schedules
from popdsl.inference.filters.particles import Particles, PerturbedSwarm
from popdsl.inference.filters.pooling import lineage_variance
from popdsl.inference.input_clock import require_inputs
from popdsl.model.distributions import word_for
from popdsl.model.methods import whole_species
from popdsl.runtime import rows
from popdsl.runtime.filtering import memory
from popdsl.runtime.filtering.swarm import Design, Schedule, Swarm
from popdsl.runtime.program import Program
from popdsl.simulation.event_times import check_event_times
from popdsl.simulation.execution.failures import failure
from popdsl.simulation.memory_guard import require_memory

Values = Mapping[str, Any]
Layout = tuple[Design, list[Schedule]]


class ParticleFilter:
    """A `Filter`. Its random numbers depend on the seed and the replicate alone.

    `free` names what will be set from call to call. If they are `perturbed`, each particle has its
    own values of them. An initial value that the method counts is rounded if it has been changed.
    A particle in which the model fails has no weight.
    """

    def __init__(
        self,
        observed: Observed,
        method: str | None = None,
        dt: float | None = None,
        free: Iterable[str] = (),
        particles: int = 1000,
        perturbed: bool = False,
    ) -> None:
        self.observed, self._perturbed = observed, perturbed
        self.plan = particle_plan(observed, method, dt, free, perturbed)
        self.method, self.dt = self.plan.method, self.plan.settings.dt or None
        self._whole = whole_species(self.plan.model, self.method)
        lags = (lag.expression for lag in self.plan.model.lags)
        self._lag_parameters = {used.name for lag in lags for used in lag.free_symbols}
        self._resize(particles)

    def __getstate__(self) -> dict[str, Any]:
        return {name: x for name, x in vars(self).items() if name != "_layout"}

    def with_particles(self, particles: int) -> "ParticleFilter":
        (resized := copy(self))._resize(particles)
        resized._layout = self._layout
        return resized

    def log_likelihood(
        self, values: Values | None = None, seed: int = 0, replicate: int = 0, threads: int = 1
    ) -> float:
        try:
            swarms = self._swarms(self._values(values), seed, replicate)
        except InputError:
            return -math.inf
        total = 0.0
        for swarm in swarms:
            if not swarm.run_to(len(swarm.shared.visits), threads):
                return -math.inf
            total += swarm.shared.visits[:, memory.CONDITIONAL].sum()
        return float(total)

    def run(
        self,
        values: Values | None = None,
        seed: int = 0,
        replicate: int = 0,
        threads: int = 1,
        progress: Callable[[float], None] | None = None,
        keeps_particles: bool = True,
    ) -> Pass:
        observed, tables, moments, final = self.observed, [], [], []
        variance, impossible, fault = 0.0, None, None
        swarms = self._swarms(self._values(values), seed, replicate, summarises=True)
        for stretch, swarm in zip(observed.stretches, swarms, strict=True):
            first = int(np.searchsorted(observed.counts["visit"], stretch.start))

            def tell(done: int, before: int = stretch.start) -> None:
                progress((before + done) / len(observed.times))  # type: ignore[misc]

            is_possible = swarm.run_to(len(stretch), threads, progress and tell)
            tables.append(table := swarm.shared.visits)
            moments.append(swarm.shared.moments)
            variance += lineage_variance(table[:, memory.SPREAD :], self.particles)
            fault = fault or self._failure(swarm, first)
            blamed, failures = table[swarm.visit - 1, [memory.BLAMED, memory.FAILURES]]
            if not is_possible and impossible is None and failures < self.particles:
                impossible = first + int(blamed)
            if keeps_particles:
                final.append(Particles.of(swarm, self.plan.model) if is_possible else None)
        table, moment = np.concatenate(tables), np.concatenate(moments)
        return Pass(
            conditional=table[:, memory.CONDITIONAL],
            mean=moment[:, :, memory.MEAN],
            variance=moment[:, :, memory.SCATTER],
            effective_size=table[:, memory.EFFECTIVE],
            standard_error=0.0 if self.method == "deterministic" else math.sqrt(variance),
            impossible=impossible,
            failure=fault,
            failures=int(np.nansum(table[:, memory.FAILURES])),
            final=tuple(final),
            warnings=tuple(map(sentence, self.plan.warnings)),
        )

    def swarm(
        self, values: Values, seed: int, replicate: int = 0, series: int = 0
    ) -> PerturbedSwarm:
        """For iterated filtering. `values` has an array over the particles for each free name."""
        model = self.plan.model
        for name in self.plan.perturbed & self._lag_parameters:
            message = f"`{name}` sets the length of a delay, so particles cannot differ in it"
            raise refusal("E802", message, f"leave it out of --free, and use --sweep {name}=...")
        starts = self._rounded(model.unchecked_values(values))
        for species in (each for each in model.populations if not each.is_variable):
            starts[species.name] = np.where(starts[species.name] >= 0, starts[species.name], np.nan)
        (swarm,) = self._swarms(starts, seed, replicate, only=series)
        return PerturbedSwarm(swarm, model, self.plan.perturbed)

    def _resize(self, particles: int) -> None:
        particles, model = count("particles", particles), self.plan.model
        is_fixed = self.method == "deterministic" and not self._perturbed
        self.particles = 1 if is_fixed else particles
        cells = 2 * (rows.SIZE + 3 * len(model.states) + len(model.outputs))
        require_memory(
            8.0 * cells * self.particles, f"{particles:,} particles", "lower --particles"
        )

    def _values(self, varied: Values | None) -> dict[str, Any]:
        model, last = self.plan.model, float(self.observed.times.max())
        values = model.values(varied)
        if varied and model.events:
            check_event_times(model, values, last)
        if varied and model.has_delays:
            require_inputs(model, varied, model.first_time, last)
        return self._rounded(values)

    def _rounded(self, values: dict[str, Any]) -> dict[str, Any]:
        """Flows in discrete time let a fraction be."""
        model = self.plan.model
        counted = (s.name for s in model.populations if s.fields or not model.discrete)
        return values | {name: np.round(values[name]) for name in counted if name in self._whole}

    @cached_property
    def _layout(self) -> Layout:
        return self._laid_out(self.plan.program)

    def _laid_out(self, program: Program) -> Layout:
        model, plan = self.observed.model, self.plan
        columns = len(model.states) + len(model.outputs)
        design = Design.of(program, plan.settings, columns, bool(model.events))
        return design, schedules(self.observed, plan, program)

    def _swarms(
        self,
        values: Values,
        seed: int,
        replicate: int,
        summarises: bool = False,
        only: int | None = None,
    ) -> Iterable[Swarm]:
        """Each is made when it is asked for."""
        (design, series), plan = self._layout, self.plan
        usual, program = plan.fixed_and_varying[0], design.program
        if program.lags and any(np.any(values[n] != usual[n]) for n in self._lag_parameters):
            program = compiled(plan.model, plan.method, plan.perturbed, plan.source, values)
            design, series = self._laid_out(program)
        filling = program.fill(values, self.particles)
        return (
            # Streams below zero are none of `simulate`'s, which may have made the census.
            Swarm(design, schedule, values, filling, self.particles, seed, stream, summarises)
            for place, schedule in enumerate(series)
            if only in (None, place)
            for stream in [-1 - replicate * len(series) - place]
        )

    def _failure(self, swarm: Swarm, first_count: int) -> Diagnostic | None:
        if (ending := swarm.failure) is None:
            return None
        observed = self.observed
        if (code := ending.faults[0]) > memory.INVALID:
            (found,) = failure(self.plan, ending, 0, 0).diagnostics
            if code != rows.UNBOUNDED:
                return found
            jumps = self.plan.settings.ceiling < math.inf
            leap = "; if such numbers are meant, use --method leap" * jumps
            return replace(found, hint=f"check the values, or add density dependence{leap}")
        entry = observed.counts[first_count + memory.INVALID - int(code)]
        name = observed.names[entry["observation"]]
        statement = observed.statement(name)
        message = (
            f"the `{word_for(statement.distribution)}` of `{name}` needs {statement.law.needs}, "
            f"which fails at {observed.when(entry['visit'])}"
        )
        return Diagnostic("E406", message, "use min or max inside it", statement.origin)
