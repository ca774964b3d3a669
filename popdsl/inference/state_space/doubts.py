"""What the user must be told about the maximum of a state-space model's likelihood."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np

from popdsl.core.shell import shell_word
from popdsl.inference.results import Estimate
from popdsl.inference.state_space.likelihood import Likelihood
from popdsl.inference.state_space.results import StateSpaceFit
from popdsl.inference.state_space.surface import DROP, Limits
from popdsl.inference.state_space.uses import noise_kinds

_RIDGE = 0.85  # a correlation
_APART = "Repeated counts at one time would tell the two apart, or you can fix one of them."


def of_noise(
    likelihood: Likelihood,
    estimates: Mapping[str, Estimate],
    correlation: np.ndarray,
) -> Iterator[str]:
    """A noise that may be absent, and a ridge between the process's and the observations'."""
    names, kinds = [*estimates], noise_kinds(likelihood.unknowns, likelihood.observed.model)
    absent = set()
    for place, (name, noise) in enumerate(zip(names, kinds, strict=True)):
        value, interval = estimates[name].value, estimates[name].interval
        if noise is None:
            continue
        if value == noise.none:
            yield (
                f"The {noise.kind} noise goes to 0: the fit is best with {name} = 0. That is "
                "common in a short census, and does not show that there is no such noise."
            )
        elif noise.none in (interval or ()):
            how = "has no upper end" if noise.none else "reaches 0"
            yield f"The {noise.kind} noise may be 0: the interval of {name} {how}."
        else:
            continue
        absent.add(place)
    process, observation = (
        [place for place, noise in enumerate(kinds) if noise and noise.kind == kind]
        for kind in ("process", "observation")
    )
    for one, other in product(process, observation):
        link = correlation[one, other]
        if abs(link) > _RIDGE or {one, other} <= absent:
            why = f"correlation {link:.2f}" if abs(link) > _RIDGE else "either may be 0"
            yield (
                f"The process noise {names[one]} and the observation noise {names[other]} trade "
                f"off along a ridge ({why}): more of one and less of the other fits about as well. "
                f"{_APART}"
            )
            return


def of_rounding(likelihood: Likelihood) -> Iterator[str]:
    model = likelihood.observed.model
    states = {species.name for species in model.populations}
    for each in model.observations if likelihood.kind == "path" else ():
        named = zip(each.law.arguments, each.arguments, strict=False)
        rounded = (model.inline(x).free_symbols for name, x in named if name in each.law.rounded)
        if any(used.name in states for symbols in rounded for used in symbols):
            yield (
                f"`{each.word}` rounds the path to whole numbers, so the likelihood has steps, "
                "and the estimates and intervals are rough. `poisson` and `normal` do not round."
            )
            return


def of_spike(likelihood: Likelihood, name: str, is_drawn: bool) -> str:
    """`is_drawn` if the fit has the least value of that noise that the search allowed."""
    observed = likelihood.observed
    first = observed.model.first_time
    gap = 1 if observed.model.discrete else observed.times[observed.times > first].min() - first
    outcome = (
        "The search found no peak away from that, so do not rely on this fit or its AIC."
        if is_drawn
        else f"This fit is the best peak away from that. The interval of {name} is left open "
        "below, and the others are rough."
    )
    return (
        f"The likelihood rises without limit as {name} goes to 0, since the model can match a "
        f"count at the initial time exactly. {outcome} Fix {name}, or put the initial values "
        f"earlier, as with `--begin {shell_word(observed.time_text(first - gap))}`."
    )


def of_limits(likelihood: Likelihood, limits: Limits) -> Iterator[str]:
    unknowns = likelihood.unknowns
    for place, side in np.argwhere(~limits.is_reached | limits.is_blind):
        name, value, end = (
            unknowns.names[place],
            limits.values[place, side],
            ("lower", "upper")[side],
        )
        if limits.steps is not None and (dt := limits.steps[place, side]):
            yield (
                f"The profile of {name} reaches {value:.3g}, where the model is too fast for the "
                f"step of this fit. So the {end} end of its interval is unknown, and is left open. "
                f"To follow it further, give --dt {dt:g}."
            )
        elif limits.is_blind[place, side] and not likelihood.is_random:
            yield (
                f"The profile of {name} reaches {value:.3g}, beside values at which the Kalman "
                f"filter fails or jumps. So the {end} end of its interval is unknown, and is left "
                "open. Try --filter particle."
            )
        elif limits.is_blind[place, side]:
            yield (
                f"At {name} = {value:.3g} the particle filter is too noisy to show whether the "
                f"likelihood falls, so the {end} end of its interval is unknown, and is left open. "
                "Raise --particles, or try --filter kalman."
            )
        elif value != (unknowns.lower, unknowns.upper)[side][place]:
            yield (
                f"No {end} limit was found for {name}. At {name} = {value:.3g}, the farthest "
                f"tried, the other values can still bring the log-likelihood within {DROP:.2f} "
                "of its maximum."
            )


def of_search(search: Mapping[str, Any]) -> Iterator[str]:
    if search["starts"] > 1 and search.get("agreeing", 2) < 2:
        yield (
            "No two starting points led to this fit, so the search may have missed a better one. "
            "Try another guess, --bounds or more --tries."
        )


def of_sampling(fit: StateSpaceFit, expected: float) -> Iterator[str]:
    """The search `expected` this log-likelihood."""
    if (sd := fit.search["filter_sd"]) > 1:
        yield (
            f"One filter's log-likelihood has an sd of {sd:.2g} near the estimate, so the search "
            "may have favoured values that are easy to filter. Raise --particles."
        )
    elif abs(fit.log_likelihood - expected) > 1 + 3 * fit.log_likelihood_se:
        yield (
            f"The filters about the estimate suggested a log-likelihood of {expected:.6g}, which "
            "fresh ones at it do not bear out. The estimates and intervals are rough."
        )
