"""`fit --posterior` for a model with `observe` statements."""

from typing import NoReturn

from popdsl.inference.filters.doubts import impossible_count
from popdsl.inference.posterior.priors import Prior
from popdsl.inference.posterior.results import StateSpacePosterior
from popdsl.inference.posterior.sampler import FIRST_PARTICLES, Sampler, no_start
from popdsl.inference.posterior.summary import Summary
from popdsl.inference.posterior.target import Target
from popdsl.inference.results import Estimate
from popdsl.inference.state_space.problem import Problem
from popdsl.inference.state_space.results import state_space_fit


def sample_posterior(problem: Problem, draws: int) -> StateSpacePosterior:
    likelihood = problem.likelihood.with_particles(problem.particles or FIRST_PARTICLES)
    prior = Prior(likelihood.observed.model, problem.unknowns)
    rough = likelihood.by_kalman() if likelihood.is_random else None
    guide = Target(prior, rough) if rough else None
    sampler = Sampler(
        Target(prior, likelihood),
        problem.team,
        problem.seed,
        tunes_particles=problem.particles is None,
        progress=lambda share: problem.progress(0.95 * share),
    )
    if not (chains := sampler.run(draws, problem.tries, guide)):
        _refuse(problem)
    summary = Summary(chains, draws, problem.seed)
    likelihood = likelihood.with_particles(chains.target.likelihood.particles or 1)
    values = zip(problem.unknowns.names, summary.centre[0].tolist(), strict=True)
    centre = {name: Estimate(value, None, None) for name, value in values}
    fit = state_space_fit(problem, likelihood, centre, summary.points[:0], True)
    return StateSpacePosterior(**summary.fields(fit, problem.given))


def _refuse(problem: Problem) -> NoReturn:
    """Says what goes wrong at the spec's values, if anything does."""
    likelihood, unknowns = problem.likelihood, problem.unknowns
    hint = None
    for path, each in enumerate(likelihood.filters):
        found = each.run(unknowns.named(unknowns.guess, path))
        if found.impossible is not None:
            cause = impossible_count(each.observed, found.impossible, likelihood.particles)
            hint = f"at the spec's values, {cause[0].lower()}{cause[1:-1]}"
        elif found.failure:
            hint = f"at the spec's values, {found.failure.message}; {found.failure.hint}"
    raise no_start(hint)
