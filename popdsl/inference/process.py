"""Fits a stochastic discrete-time model by the likelihood of each step, with exact counts."""

from collections.abc import Callable
from copy import copy
from typing import NoReturn

import numpy as np
from scipy.optimize import OptimizeResult

from popdsl.core.diagnostics import refusal
from popdsl.inference.census.census import Census
from popdsl.inference.checks import (
    reads_clock,
    require_counts,
    require_enough,
)
from popdsl.inference.input_clock import require_inputs
from popdsl.inference.lagged import earlier_counts, with_lagged_counts
from popdsl.inference.likelihoods.flow_transition import FlowTransition
from popdsl.inference.likelihoods.transition import Transition
from popdsl.inference.optimisers.scales import unit
from popdsl.inference.optimisers.simplex import IMPOSSIBLE, Simplex
from popdsl.inference.optimum import Agreement, Optimum
from popdsl.inference.spacing import spacing_of, whole_steps
from popdsl.inference.unknowns import Unknowns
from popdsl.model.methods import random_method, whole_species
from popdsl.model.model import Model

_SAMPLED_STEPS = 500  # until the last descent


class Steps:
    """Those of the census that begin and end with a count of every species."""

    def __init__(self, model: Model, census: Census, unknowns: Unknowns, method: str) -> None:
        moved = {size for flow in model.flows for size in (*flow.changes, *dict(flow.taken))}
        changing = [each for each in model.populations if each.fields or each.symbol in moved]
        self.names = [species.name for species in changing]
        _require_fit_for_steps(model, census, unknowns, self.names)
        is_whole = method == "exact" and bool(whole_species(model, method))
        require_counts(census, "exact", is_whole, False, but_for={*model.variables, *model.outputs})
        model, self.lagged = with_lagged_counts(model, self.names)
        changing = [each for each in model.populations if each.name in self.names]
        self.model, self.unknowns = model, unknowns
        self.transition = (
            FlowTransition(model, changing) if model.flows else Transition(model, method, changing)
        )

        times = whole_steps(census)
        same_series = np.diff(census.series) == 0
        for row in np.flatnonzero(same_series & (np.diff(times) == 0))[:1]:
            message = (
                f"{census.file}, line {census.lines[row + 1]}: the time "
                f"{census.clock.describe(census.times[row])} repeats"
            )
            raise refusal(
                "E732", message, "name the column of replicates with --series, or use --where"
            )
        observed = [name for name in model.states if name in census.counts]
        complete = np.isfinite(np.sum([census.counts[name] for name in observed], axis=0))
        usable = same_series & (np.diff(times) == 1) & complete[:-1] & complete[1:]
        earlier = {each.symbol.name: earlier_counts(census, times, each) for each in self.lagged}
        is_known = usable & np.isfinite(sum(earlier.values(), np.zeros(len(times))))[:-1]
        self.rows, self.skipped = np.flatnonzero(is_known) + 1, int((same_series & ~usable).sum())
        self.unlagged = int((usable & ~is_known).sum())
        self.gaps = int((same_series & (np.diff(times) > 1)).sum())
        self.time = times[self.rows - 1]
        self.before = {name: census.counts[name][self.rows - 1] for name in observed}
        self.before |= {name: counts[self.rows - 1] for name, counts in earlier.items()}
        self.after = {name: census.counts[name][self.rows] for name in self.names}
        self._batches: tuple[list[Steps], np.ndarray] | None = None

    def sample(self, most: int) -> "Steps":
        """The same problem, with at most so many of its steps."""
        if len(self.rows) <= most:
            return self
        return self._part(np.sort(np.random.default_rng(0).permutation(len(self.rows))[:most]))

    def _part(self, steps: np.ndarray) -> "Steps":
        part = copy(self)
        part.rows, part.time = self.rows[steps], self.time[steps]
        part.before = {name: counts[steps] for name, counts in self.before.items()}
        part.after = {name: counts[steps] for name, counts in self.after.items()}
        part._batches = None
        return part

    def _in_parts(self, point: np.ndarray, compute: Callable[..., np.ndarray]) -> np.ndarray:
        """A step may need a long sum, so equal steps share one, and few are held at once."""
        if self._batches is None:
            keys = [
                self.time * reads_clock(self.model),
                *self.before.values(),
                *self.after.values(),
            ]
            _, firsts, places = np.unique(keys, return_index=True, return_inverse=True, axis=1)
            size = self.transition.steps_at_once(self.after)
            cuts = np.split(firsts, range(size, len(firsts), size))
            self._batches = list(map(self._part, cuts)), places.ravel()
        parts, places = self._batches
        values = self.model.unchecked_values(self.unknowns.named(point))
        results = [compute(values | part.before, part.time, part.after) for part in parts]
        return np.concatenate(results, axis=-1)[..., places]

    def log_chances(self, point: np.ndarray) -> np.ndarray:
        return self._in_parts(point, self.transition.log_chances)

    def predictions(self, point: np.ndarray) -> np.ndarray:
        """[mean or residual, species, step]"""
        return self._in_parts(point, self.transition.predictions)

    def cost(self, point: np.ndarray) -> float:
        return min(-float(self.log_chances(point).sum()), IMPOSSIBLE)


def _require_fit_for_steps(
    model: Model, census: Census, unknowns: Unknowns, names: list[str]
) -> None:
    instead = "use --error normal, lognormal or poisson"
    if not model.discrete or model.events:
        raise refusal("E734", "--error process needs discrete time and no events", instead)
    for name in (name for name in names if name not in census.counts):
        message = f"--error process needs counts of every species, and `{name}` has none"
        hint = f"name its column with --column, or {instead}"
        if name in model.variables:
            message = f"--error process needs the values of every variable, and `{name}` has none"
            if census.counts.keys() & model.outputs:
                hint = f"an output does not stand for it: add a column `{name}`, or {instead}"
            else:
                hint += "; if it only holds an earlier size, write `delay(N, 1)` in its place"
        raise refusal("E734", message, hint)
    for name in (name for name in unknowns.names if name in names):
        message = f"under --error process each step starts from a count, so `{name}` is not free"
        raise refusal("E730", message, "leave it out of --free")


def process_method(model: Model, requested: str | None) -> str:
    """The method whose step gives the likelihood."""
    if not model.discrete:
        return "exact"
    if not model.flows:
        return random_method(model, requested)
    if requested not in (None, "normal"):
        message = f"--error process has no likelihood under `{requested}` for a step with flows"
        raise refusal("E756", message, "leave out --method, to use the normal approximation")
    return "normal"


def steps_of(model: Model, census: Census, unknowns: Unknowns, method: str) -> Steps:
    problem = Steps(model, census, unknowns, method)
    _require_steps(problem, census)
    require_inputs(problem.model, {}, problem.time.min(), problem.time.max() + 1)
    return problem


def fit_process(
    model: Model,
    census: Census,
    unknowns: Unknowns,
    method: str,
    tries: int,
    progress: Callable[[float], None],
) -> Optimum:
    problem = steps_of(model, census, unknowns, method)
    with np.errstate(all="ignore"):
        sample = problem.sample(_SAMPLED_STEPS)
        ends = Simplex(unknowns, sample.log_chances).search(tries, progress)
        simplex, point = Simplex(unknowns, problem.log_chances), ends[0].x if ends else None
        if point is None or problem.cost(point) >= IMPOSSIBLE:  # the sample lacks the hardest steps
            ends = [] if sample is problem else simplex.search(1, progress)
            if not ends:
                _refuse(problem, census, unknowns.guess if point is None else point)
            point = ends[0].x
        best = simplex.settled(point, is_costly=sample is not problem)
        return _describe(problem, census, simplex, best, ends[1:] if sample is problem else [])


def _require_steps(problem: Steps, census: Census) -> None:
    observations, unknowns = len(problem.rows) * len(problem.names), len(problem.unknowns.names)
    if observations < unknowns and problem.gaps > len(problem.rows):
        spacing, hint = spacing_of(census)
        message = f"--error process needs counts one step apart, and in {census.file} {spacing}"
        raise refusal("E731", message, hint)
    if observations < unknowns and problem.unlagged:
        message = (
            f"only {len(problem.rows)} steps have the earlier counts that `delay` reads, "
            f"and they cannot determine {unknowns} unknowns"
        )
        raise refusal("E731", message, "shorten the lag, or use an observation error")
    require_enough(observations, unknowns)


def _refuse(problem: Steps, census: Census, point: np.ndarray) -> NoReturn:
    step = problem.log_chances(point).argmin()
    sizes = ", ".join(
        f"{name} from {problem.before[name][step]:g} to {after[step]:g}"
        for name, after in problem.after.items()
    )
    line = census.lines[problem.rows[step]]
    message = f"{census.file}, line {line}: the model cannot make this step ({sizes})"
    raise refusal(
        "E733", message, "look for a rise from zero, or a rate that is negative at the guess"
    )


def _describe(
    problem: Steps,
    census: Census,
    simplex: Simplex,
    best: OptimizeResult,
    others: list[OptimizeResult],
) -> Optimum:
    found = step_agreement(problem, census, best.x, -float(best.fun))
    curvature = simplex.derivatives(best.x, best.linear)[1]
    cornered = np.isnan(np.diag(curvature)) & ~problem.unknowns.on_bound(best.x)
    found.warnings[:0] = (
        f"{name} sits on a bound of the model: beyond it the data are impossible."
        for name in np.array(problem.unknowns.names)[cornered]
    )
    return Optimum(
        **vars(found),
        units=unit(best.x, best.linear),
        converged=bool(best.success),
        information=curvature,
        flatness=2e-5,
        freedom=np.inf,
        rivals=[result.x for result in others if result.success and result.fun < best.fun + 1],
    )


def step_agreement(
    problem: Steps, census: Census, point: np.ndarray, log_likelihood: float
) -> Agreement:
    means, scores = problem.predictions(point)
    table = np.full((2, len(problem.names), len(census.times)), np.nan)
    table[..., problem.rows] = means, scores
    fitted, residuals = (dict(zip(problem.names, each, strict=True)) for each in table)
    rss = float(np.sum((np.array(list(problem.after.values())) - means) ** 2))
    warnings, notes = [], []
    observations = len(problem.rows) * len(problem.names)
    dispersion = np.nanmean(scores**2)
    if abs(np.log(dispersion)) > 0.2 + 4 * np.sqrt(2 / observations):
        warnings.append(
            f"The steps scatter {dispersion:.3g} times as much as the model's noise would have "
            "them, so the standard errors are off. Check the noise, and free what sets it."
        )
    if problem.model.flows:
        notes.append(
            "A step with flows is taken as normal, with the step's mean and covariance. "
            "That is rough where few individuals move, or where a written draw is skewed."
        )
    if problem.skipped:
        notes.append(f"{problem.skipped} gaps or steps with a missing count are left out.")
    if count := problem.unlagged:
        steps = "1 step is" if count == 1 else f"{count} steps are"
        notes.append(
            f"{steps} left out, as an earlier count that `delay` reads is missing. "
            "Compare AIC only among fits that use the same steps."
        )
    if problem.gaps > len(problem.rows):
        spacing, hint = spacing_of(census)
        warnings.append(f"Most counts are left out, as {spacing}; {hint}.")
    return Agreement(
        point=point,
        log_likelihood=log_likelihood,
        rss=rss,
        residual_sd=None,
        observations=observations,
        fitted=fitted,
        residuals=residuals,
        warnings=warnings,
        notes=notes,
    )
