"""Fits the noise-free path to the counts, and says what may be wrong with the result."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NoReturn

import numpy as np

from popdsl.core.diagnostics import refusal
from popdsl.core.shell import shell_word
from popdsl.inference.census.census import Census
from popdsl.inference.checks import (
    beginnings,
    place_of,
    require_countable,
    require_counts,
    require_enough,
    require_same_intervals,
)
from popdsl.inference.input_clock import require_inputs
from popdsl.inference.likelihoods.comparison import Comparison
from popdsl.inference.likelihoods.observation import OBSERVATION_ERRORS
from popdsl.inference.likelihoods.paths import Accuracy, Paths
from popdsl.inference.optimisers.least_squares import Descent
from popdsl.inference.optimisers.multistart import Found, Search, finer
from popdsl.inference.optimisers.scales import moved, scattered, unit
from popdsl.inference.optimum import Agreement, Optimum, listed
from popdsl.inference.residual_checks import (
    is_aliased,
    is_exact,
    misfits,
    unequal_spreads,
    unexplained,
)
from popdsl.inference.spacing import whole_steps
from popdsl.inference.unknowns import Unknowns
from popdsl.model.model import Model

_EARLIER = "if the model starts before this row, say when with --begin"


def compare(model: Model, census: Census, unknowns: Unknowns, error: str) -> Comparison:
    if error == "poisson":
        require_countable(model, census)
    require_counts(census, error, whole=error == "poisson", positive=error == "lognormal")
    times = whole_steps(census) if model.discrete else census.times
    begins, rows = beginnings(model, census, unknowns), np.arange(len(times))
    _require_inputs(model, unknowns, unknowns.guess, begins, times)
    paths = Paths(model, unknowns.quantities)
    if unknowns.is_shared:
        require_same_intervals(census, paths.tallies)
    return Comparison(paths, census, unknowns, OBSERVATION_ERRORS[error], times, begins, rows)


def fit_trajectory(
    model: Model,
    census: Census,
    unknowns: Unknowns,
    error: str,
    tries: int,
    progress: Callable[[float], None],
) -> Optimum:
    comparison = compare(model, census, unknowns, error)
    begins, times = comparison.begins, comparison.times
    require_enough(len(comparison.counts), len(unknowns.names) + comparison.error.has_sd)
    with np.errstate(all="ignore"):
        search = Search(comparison, tries)
        best = search.run(progress)
        if best.cost == np.inf:
            _refuse(comparison, best, error)
        _require_inputs(model, unknowns, best.point, begins, times)  # a free lag may have grown
        return _describe(comparison, best, search, tries)


def _require_inputs(
    model: Model, unknowns: Unknowns, point: np.ndarray, begins: np.ndarray, times: np.ndarray
) -> None:
    for path, begin in enumerate(begins):
        require_inputs(model, unknowns.named(point[None], path), begin, times.max())


def _refuse(comparison: Comparison, best: Found, error: str) -> NoReturn:
    """Names the count that no path was found to give, or else what stops the model."""
    unknowns, census = comparison.unknowns, comparison.census
    near = scattered(unknowns, unknowns.guess, best.linear, 8, np.random.default_rng(0))
    expected = comparison.expected(
        np.vstack([best.point, unknowns.guess, near]), finer(best.accuracy)
    )
    expected = expected[np.isfinite(expected).all(axis=1)]
    if not len(expected):
        for times, group in comparison.runs:
            for path in group:
                comparison.paths.explain(unknowns.named(unknowns.guess[None], path), times)
        raise refusal("E733", "the model gives no finite path near the guess", "try another guess")
    impossible = ~np.isfinite(comparison.residuals(expected) ** 2)
    index = int(impossible.sum(axis=0).argmax())
    name, row = list(census.counts)[comparison.counted[index]], comparison.row[index]
    message = (
        f"{place_of(census, name, row)}: under {error} error, {comparison.counts[index]:g} cannot "
        f"be counted where the model gives {expected[impossible[:, index], index][:1].sum():g}"
    )
    hint = "check the row, or give a guess at which the model is above zero there"
    if _is_initial(comparison)[index]:
        is_fixed = name in comparison.paths.model.states and name not in unknowns.quantities
        hint = f"{_EARLIER}; or else " + (
            f"add {shell_word(name)} to --free" if is_fixed else "check the row"
        )
    raise refusal("E733", message, hint)


def _is_initial(comparison: Comparison) -> np.ndarray:
    """[count]: whether it is at the time of the initial values."""
    return comparison.times[comparison.row] == comparison.begins[comparison.path]


def path_agreement(
    comparison: Comparison, point: np.ndarray, cost: float, states: np.ndarray
) -> Agreement:
    """`states` are the path's, as [row, counted column], and `cost` is its sum of squares."""
    error, counts, census = comparison.error, comparison.counts, comparison.census
    sd = float(np.sqrt(comparison.variance(cost))) if error.has_sd else 1.0
    fitted = dict(zip(census.counts, states.T, strict=True))
    expected = states[comparison.row, comparison.counted]
    return Agreement(
        point=point,
        log_likelihood=float(error.log_likelihood(counts, expected)),
        rss=cost if error.has_sd else float(np.sum((counts - expected) ** 2)),
        residual_sd=sd if error.has_sd else None,
        observations=len(counts),
        fitted=fitted,
        residuals={
            name: np.where(np.isnan(column), np.nan, error.residuals(column, fitted[name])) / sd
            for name, column in census.counts.items()
        },
    )


def _describe(comparison: Comparison, best: Found, search: Search, tries: int) -> Optimum:
    error, counts = comparison.error, comparison.counts
    descent = Descent(comparison, comparison.residuals, finer(best.accuracy), central=True)
    variance = comparison.variance(best.cost) if error.has_sd else 1.0
    states = comparison.states(best.point[None], descent.accuracy)[0]
    expected = states[comparison.row, comparison.counted]

    wrong_start = [*_missed_beginning(comparison, expected)]
    wrong_start = wrong_start or [*_fixed_start(comparison, expected, descent.accuracy)]
    converged, warnings = True, [*wrong_start]
    if not is_exact(comparison, expected):
        converged, doubts = _convergence(descent, best, expected)
        warnings += [
            *doubts,
            *misfits(comparison, expected),
            *unequal_spreads(comparison, expected),
        ]
        is_alone = tries > 1 and not search.is_confirmed
        warnings += _search_doubts(comparison, expected, is_alone, bool(wrong_start))
    if is_aliased(comparison, best.point, descent.accuracy):
        warnings.append(
            "The fitted path rises and falls between one count and the next, so slower rates may "
            "fit as well. Try a guess with those, or --bounds."
        )
    steady = replace(descent, measure=error.steady)
    found = path_agreement(comparison, best.point, best.cost, states)
    return Optimum(
        **vars(replace(found, warnings=warnings)),
        units=unit(best.point, best.linear),
        converged=converged,
        information=_products(steady, _derivatives(steady, best, expected)) / variance,
        flatness=1e-9,
        freedom=len(counts) - len(best.point) if error.has_sd else np.inf,
        rivals=search.rivals(best, 2 * variance),
    )


def _derivatives(descent: Descent, best: Found, expected: np.ndarray) -> np.ndarray:
    return descent.derivatives(best.point[None], descent.measure(expected)[None], best.linear)


def _products(descent: Descent, derivatives: np.ndarray) -> np.ndarray:
    """[unknown, unknown]"""
    places = descent.comparison.unknowns.places
    products = np.zeros((places.max() + 1,) * 2)
    np.add.at(products, (places[:, :, None], places[:, None]), descent.products(derivatives)[0])
    return products


def _convergence(descent: Descent, best: Found, expected: np.ndarray) -> tuple[bool, list[str]]:
    """A fit has converged if its derivatives promise no gain, or no point near by brings one."""
    comparison, unknowns = descent.comparison, descent.comparison.unknowns
    variance, residuals = comparison.variance(best.cost), comparison.residuals(expected)
    derivatives, free = _derivatives(descent, best, expected), ~unknowns.on_bound(best.point)
    products = _products(descent, derivatives)
    sizes = np.sqrt(np.diag(products))
    free &= sizes > 1e-4 * np.sqrt(variance)
    pull = (unknowns.summed(comparison.by_path(derivatives[0] * residuals).T) / sizes)[free]
    products = (products / np.outer(sizes, sizes))[np.ix_(free, free)]
    if (
        not free.any()
        or pull @ np.linalg.pinv(products, 1e-8, hermitian=True) @ pull < 0.01 * variance
    ):
        return True, []

    rng = np.random.default_rng(0)
    count = int(np.clip(2**22 // len(residuals), 32, 1024))
    steps = 10 ** rng.uniform(-5, -1.5, (count, 1)) * rng.standard_normal((count, len(best.point)))
    costs = descent.costs(unknowns.within(moved(best.point, steps, best.linear)))
    if not np.isfinite(costs).all():
        return False, ["The model fails, or cannot give the counts, at values close to these."]
    if costs.min() < best.cost - 0.1 * variance:
        return False, []
    (_, up), (_, down) = descent.sides(best.point[None], residuals[None], best.linear)
    bend, rise = (unknowns.summed(comparison.by_path(x[0] ** 2).T) for x in (up + down, up - down))
    if (broken := free & (bend > 0.01 * rise)).any():
        names = listed(np.array(unknowns.names)[broken])
        return True, [
            f"The best fit lies at a corner or a step in the likelihood, along {names}. The "
            "standard errors are rough."
        ]
    return True, [
        "The derivatives promise a better fit than any that was found near by, for an unknown "
        "reason. This may not be the best fit, and the standard errors are rough."
    ]


def _search_doubts(
    comparison: Comparison, expected: np.ndarray, is_alone: bool, has_wrong_start: bool
) -> Iterator[str]:
    cure = "The search may have missed a better one: try another guess, --bounds or more --tries."
    if (share := unexplained(comparison, expected)) > 0.7:
        amount = f"only {1 - share:.0%}" if share < 0.995 else "none"
        poor = f"This fit explains {amount} of the variation in the counts."
        yield poor if has_wrong_start else f"{poor} {cure}"
    elif is_alone:
        yield f"Only one starting point led to this fit. {cure}"


def _missed_beginning(comparison: Comparison, expected: np.ndarray) -> Iterator[str]:
    census, free = comparison.census, comparison.unknowns.quantities
    missed = _is_initial(comparison) & (expected == 0) & (comparison.counts > 0)
    for index in np.flatnonzero(missed & (not census.clock.stated))[:1]:
        name = list(census.counts)[comparison.counted[index]]
        if name not in free and name not in comparison.paths.model.variables:
            yield (
                f"The first count of {name}, {comparison.counts[index]:g}, is compared with its "
                f"initial value, 0. {_EARLIER.capitalize()}."
            )


def _fixed_start(comparison: Comparison, expected: np.ndarray, accuracy: Accuracy) -> Iterator[str]:
    """An initial value that is not estimated, and that alone spoils the fit to its species."""
    counts, unknowns, steady = comparison.counts, comparison.unknowns, comparison.error.steady
    free, far = [*dict.fromkeys(unknowns.quantities)], {}
    is_far = 3 * abs(counts - expected) > np.maximum(abs(counts), abs(expected))
    for column, name in enumerate(comparison.census.counts):
        own = comparison.counted == column
        first = np.flatnonzero(own & _is_initial(comparison))
        if name in comparison.paths.model.states and name not in free and first.size:
            miss = np.sum((steady(counts[first]) - steady(expected[first])) ** 2)
            if is_far[first].all() and miss > max(0.1 * own.sum(), 2) * np.var(steady(counts[own])):
                far[name] = first[0]
    # An initial value that follows from the unknowns has moved with them.
    guessed = comparison.expected(unknowns.guess[None], accuracy)[0] if far else expected
    far = {name: index for name, index in far.items() if guessed[index] == expected[index]}
    for name, index in far.items():
        yield (
            f"The initial value of {name}, {expected[index]:g}, is not estimated, and its first "
            f"count is {counts[index]:g}. Give `--free {shell_word(','.join([*free, *far]))}`, or "
            "correct the initial value."
        )
