"""Reasons to distrust a filter's result."""

from collections.abc import Iterator

import numpy as np

from popdsl.core.shell import shell_word
from popdsl.inference.filters.observed import Observed

_FEW_PARTICLES = 10
_NOISY = 1.0  # a standard error from which the logarithm's bias, half its square, matters too


def impossible_count(observed: Observed, count: int, particles: int | None) -> str:
    """`particles` is None where the model is not sampled."""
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
