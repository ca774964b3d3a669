"""Maximum likelihood of a state-space model."""

import numpy as np

from popdsl.core.diagnostics import refusal
from popdsl.inference.optimisers.simplex import Simplex
from popdsl.inference.results import Estimate
from popdsl.inference.state_space.problem import Problem
from popdsl.inference.state_space.results import StateSpaceFit, state_space_fit


def maximum_likelihood(problem: Problem) -> StateSpaceFit:
    likelihood, unknowns = problem.likelihood, problem.unknowns
    if likelihood.is_random:
        raise refusal("E820", "particles cannot be fitted", "use --filter kalman")
    simplex = Simplex(unknowns, lambda point: np.array([likelihood(point)]))
    with np.errstate(all="ignore"):
        best = simplex.settled(simplex.search(problem.tries, lambda share: None)[0].x, False)
    estimates = {n: Estimate(x, None, None) for n, x in zip(unknowns.names, best.x, strict=True)}
    correlation = np.full((len(estimates),) * 2, np.nan)
    return state_space_fit(problem, likelihood, estimates, correlation, bool(best.success))
