"""The distributions that a spec can draw from: their moments, samplers and densities."""

from popdsl.model.distributions.choices import CHOICES
from popdsl.model.distributions.continuous import CONTINUOUS
from popdsl.model.distributions.counts import COUNTS
from popdsl.model.distributions.row import SLACK, Distribution
from popdsl.model.distributions.skewed import SKEWED

__all__ = ["DISTRIBUTIONS", "SLACK", "Distribution", "word_for"]

DISTRIBUTIONS = COUNTS | CONTINUOUS | SKEWED | CHOICES


def word_for(distribution: str) -> str:
    """What a spec calls it. Rows that differ only in their arguments share a word."""
    return distribution.partition("_by_")[0]
