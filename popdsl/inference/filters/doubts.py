"""Reasons to distrust a filter's result."""

from collections.abc import Iterator, Sequence

import numpy as np
import sympy

from popdsl.core.shell import shell_word
from popdsl.inference.filters.observed import Observed
from popdsl.tables.table import listed

_FEW_PARTICLES = 10
_SMALL_COUNT = 3
_FAR_OFF = -10.0  # a log density for each count
_NOISY = 1.0  # a standard error from which the logarithm's bias, half its square, matters too


def impossible_count(
    observed: Observed, count: int, particles: int | None, empty: Sequence[str] = ()
) -> str:
    """`particles` is None where the model is not sampled. The `empty` species are at 0 there."""
    entry, first = observed.counts[count], observed.model.first_time
    who = "No particle can" if particles else "The model cannot"
    text = (
        f"{who} explain {observed.names[entry['observation']]} = {entry['value']:.15g} at "
        f"{observed.when(entry['visit'])} ({observed.place(count)}), so the log-likelihood is "
        "minus infinity."
    )
    if observed.times[entry["visit"]] == first:
        earlier = shell_word(observed.time_text(first - 1))
        return (
            f"{text} That row is compared with the initial values. If they hold earlier, say when, "
            f"as with `--begin {earlier}`."
        )
    if empty:
        text += f" By then {listed([*empty], 6)} {'are' if empty[1:] else 'is'} at 0."
    more = ", or try more --particles in case it is only rare" * bool(particles)
    return f"{text} Check that row and the spec's values{more}."


def sampling_doubts(
    observed: Observed, sizes: np.ndarray, particles: int, error: float
) -> Iterator[str]:
    """`sizes` are the effective ones, by visit."""
    if (collapsed := np.flatnonzero(sizes < min(_FEW_PARTICLES, particles / 2))).size:
        worst, others = collapsed[sizes[collapsed].argmin()], len(collapsed) - 1
        also = f", and below {_FEW_PARTICLES} at {others} other time{'s' * (others > 1)}"
        yield (
            f"The filter collapses at {observed.when(worst)}: the effective sample size is "
            f"{sizes[worst]:.1f} of {particles:,} particles{also * bool(others)}. The standard "
            "error may then be too small, and the log-likelihood too low. Check that row and the "
            "spec's values, or raise --particles."
        )
    elif error > _NOISY:
        yield (
            "With a standard error above 1, the log-likelihood tends to be too low. "
            "Raise --particles."
        )


def small_counts(observed: Observed) -> Iterator[str]:
    """For the Kalman filter."""
    whole = [x for name, x in observed.census.counts.items() if observed.law(name).counts]
    counts = np.concatenate([[], *whole])
    small, total = np.sum(counts <= _SMALL_COUNT), np.isfinite(counts).sum()
    if small > total / 4:
        yield (
            f"{small:,} of the {total:,} whole counts are {_SMALL_COUNT} or less. The Kalman "
            "filter takes them as normal, so its results may be far off. Use --filter particle."
        )


def forgotten_logarithms(observed: Observed, log_likelihood: float) -> Iterator[str]:
    model = observed.model
    sizes = {name.partition("[")[0] for name in model.species}
    for each in model.observations if log_likelihood < _FAR_OFF * len(observed.counts) else ():
        first = model.inline(each.arguments[0])
        has_size = any(used.name.partition("[")[0] in sizes for used in first.free_symbols)
        if each.distribution == "lognormal" and has_size and not first.has(sympy.log):
            yield (
                f"The counts are far from the model, and the `lognormal` of {each.name} is given "
                "a size with no `log`. Its first argument is the mean of the logarithm, as in "
                "`lognormal(log(N), sd)`."
            )
            return
