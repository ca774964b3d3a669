"""What either kind of fit finds, and the uncertainty that follows from its curvature."""

from dataclasses import dataclass, field

import numpy as np
from scipy import stats

from popdsl.inference.results import Estimate
from popdsl.inference.unknowns import Unknowns

NOT_CONVERGED = "The fit did not converge. Try a better guess, bounds, or fewer unknowns."
_ENTANGLED = 0.999
_SLIGHT = 1e-2  # information


@dataclass
class Peak:
    point: np.ndarray
    units: np.ndarray  # the size of each unknown, or near zero the least change that matters
    information: np.ndarray  # minus the log-likelihood's second derivatives, in those units
    flatness: float  # a direction with less of the scaled information than this is undetermined
    freedom: float  # of Student's t; infinite if no variance is estimated
    rivals: list[np.ndarray]  # other optima that fit as well


@dataclass
class Agreement:
    """How the model at one point compares with the counts."""

    point: np.ndarray
    log_likelihood: float
    rss: float
    residual_sd: float | None
    observations: int
    fitted: dict[str, np.ndarray]
    residuals: dict[str, np.ndarray]
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass(kw_only=True)
class Optimum(Agreement, Peak):
    converged: bool


def uncertainty(
    unknowns: Unknowns, optimum: Peak
) -> tuple[dict[str, Estimate], np.ndarray, list[str]]:
    """The estimates, their correlations, and what the user must be told about them."""
    names, point = np.array(unknowns.names), optimum.point
    information, on_bound = optimum.information, unknowns.on_bound(point)
    weights = np.diag(information)
    is_rough = ~on_bound & ~(np.isfinite(weights) & (weights > -_SLIGHT))
    is_smooth = ~on_bound & ~is_rough
    is_rough |= is_smooth & ~np.isfinite(information[:, is_smooth]).all(axis=1)
    # Changing it by a unit must move the log-likelihood by more than rounding does. An estimated
    # variance scales all the weights alike; otherwise one sharp unknown says nothing of the rest.
    rounding = 1e-12 * weights[np.isfinite(weights)].max(initial=0)
    rounding = min(rounding, _SLIGHT) if optimum.freedom == np.inf else rounding
    idle = ~on_bound & ~is_rough & (weights <= max(rounding, 1e-8))
    used = np.flatnonzero(~on_bound & ~is_rough & ~idle)

    sizes = np.sqrt(np.diag(information)[used])
    strengths, directions = np.linalg.eigh(information[np.ix_(used, used)] / np.outer(sizes, sizes))
    flat = strengths < optimum.flatness
    tangled = used[(directions[:, flat] ** 2).sum(axis=1) > 1e-3]
    covariance = np.full(information.shape, np.nan)
    firm = directions[:, ~flat] / sizes[:, None]
    covariance[np.ix_(used, used)] = firm / strengths[~flat] @ firm.T
    covariance[tangled], covariance[:, tangled] = np.nan, np.nan
    errors = np.sqrt(np.diag(covariance))
    correlation = covariance / np.outer(errors, errors)
    errors = errors * optimum.units

    warnings = [
        f"{names[i]} sits on a bound, at {point[i]:.6g}. It has no standard error, and the others' "
        "take it as known."
        for i in np.flatnonzero(on_bound)
    ]
    if is_rough.any():
        warnings.append(
            f"The likelihood has no smooth peak in {listed(names[is_rough])} at these values, so "
            "no standard error is known there, and any others are rough."
        )
    if idle.any():
        # One that had no effect at all would have been put back at its guess.
        far = idle & (abs(point) > 1e3 * np.where(unknowns.guess, abs(unknowns.guess), np.inf))
        advice = (
            f"The search raised {listed(names[far])} until that was so, and found no upper limit. "
            "Try a simpler model, or --bounds."
            if far.any()
            else "If it should, try another guess, or --bounds."
        )
        warnings.append(
            f"The fit does not depend on {listed(names[idle])} near these values. {advice}"
        )
    if tangled.size:
        warnings.append(
            f"The data cannot tell {listed(names[tangled])} apart: other values fit as well. Fix "
            "one of them."
        )
    for i, j in np.argwhere(np.triu(abs(correlation) > _ENTANGLED, 1)):
        warnings.append(
            f"The data can barely tell {names[i]} and {names[j]} apart (correlation "
            f"{correlation[i, j]:.5f})."
        )
    for rival in optimum.rivals:
        if (differs := abs(rival - point) > np.maximum(errors, 1e-3 * abs(point))).any():
            values = (f"{n} = {x:.4g}" for n, x in zip(names[differs], rival[differs], strict=True))
            warnings.append(f"Another optimum fits about as well, with {', '.join(values)}.")
            break

    reach = stats.t.ppf(0.975, min(optimum.freedom, 1e9)) * errors
    lows, highs = (
        np.maximum(point - reach, unknowns.lower),
        np.minimum(point + reach, unknowns.upper),
    )
    rows = zip(unknowns.names, *(x.tolist() for x in (point, errors, lows, highs)), strict=True)
    estimates = {
        name: Estimate(value, None, None) if np.isnan(se) else Estimate(value, se, (low, high))
        for name, value, se, low, high in rows
    }
    return estimates, correlation, warnings


def listed(names: np.ndarray) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
