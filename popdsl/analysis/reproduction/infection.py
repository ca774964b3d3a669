"""Which species are infected, and the initial values as they would be without them."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from popdsl.analysis.reproduction.next_generation import Changes

_TRACE = 1e-3


class Uninfected(NamedTuple):
    state: np.ndarray
    infected: np.ndarray  # [species]


def with_traces(starts: np.ndarray) -> np.ndarray:
    """A state at which every flow can fire."""
    return np.where(starts > 0, starts, _TRACE * min(starts[starts > 0], default=1.0))


def uninfected(
    starts: np.ndarray, changes: Changes, slopes: Any, totals: Iterable[np.ndarray]
) -> Uninfected | None:
    """None if no flow is an infection: one that turns a species into another, faster as a third
    or that other grows. The infected are those on the way from its products to such a cause.

    `slopes` is [flow, species], at the state `with_traces`. Each total is a row of weights.
    """
    flows, species, amounts = changes
    rising = sparse.csr_array(slopes > 0, dtype=float)
    taken, given = (
        sparse.csr_array((1.0 * side, (flows, species)), rising.shape)
        for side in (amounts < 0, amounts > 0)
    )
    causes = rising - rising * taken
    is_infection = causes.sum(axis=1) * taken.sum(axis=1) * given.sum(axis=1) > 0
    products, sources, spreaders = (is_infection @ each > 0 for each in (given, taken, causes))
    sources &= ~products
    if not sources.any():
        return None
    feeds = (given.T @ rising).toarray() * ~sources[:, None]
    infected = _reached(feeds.T, products) & _reached(feeds, spreaders) & ~sources
    state = np.where(infected, 0.0, starts)
    for weights in totals:  # the first cases were susceptible
        own = sources & (weights > 0)
        if (susceptible := weights[own] @ starts[own]) > 0:
            state[own] *= 1 + weights[infected] @ starts[infected] / susceptible
    return Uninfected(state, infected) if infected.any() and state.any() else None


def _reached(links: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """`links` is [from, to]."""
    graph = sparse.csr_array(links)
    return np.isfinite(csgraph.dijkstra(graph, indices=np.flatnonzero(starts), min_only=True))
