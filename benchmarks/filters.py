"""The bootstrap particle filter on Wood's (2010) Ricker-Poisson model, with a synthetic census."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from typing import Any

import numpy as np

import popdsl
from benchmarks.answers import Moments
from benchmarks.harness import Comparison, Contender, Effort, compare, peer
from popdsl.inference.filters.observed import read_observed
from popdsl.inference.filters.particle import ParticleFilter

VALUES = {"r": 3.8, "sigma": 0.3, "phi": 10.0, "N": 7.0}
MODEL = popdsl.parse("""time discrete
begin 0
param r = 1, sigma = 1, phi = 1
species N = 1 { next = N*exp(r - N + normal(0, sigma)) }
observe y = poisson(phi*N)
""").with_values(VALUES)
STEPS, PARTICLES, FEW_PARTICLES, FILTERS = 100, 10_000, 500, 10
PEERS = {"NumPy": "filter_numpy", "plain Numba": "filter_numba", "JAX": "filter_jax"}


def _counts() -> np.ndarray:
    random, size, sizes = np.random.default_rng(1), VALUES["N"], []
    for _ in range(STEPS):
        sizes.append(size := size * np.exp(VALUES["r"] - size + random.normal(0, VALUES["sigma"])))
    return random.poisson(VALUES["phi"] * np.array(sizes)).astype(float)


COUNTS = _counts()
CENSUS = {"t": np.arange(1, STEPS + 1), "y": COUNTS}


def _contender(of_seed: Callable[[int], Any], particles: int, threads: int = 1) -> Contender:
    """Its answer is the log-likelihoods of all its filters so far."""
    seeds, found = count(1), []

    def read(values: list[float]) -> tuple[float, Moments]:
        found.extend(values)
        return FILTERS * STEPS * particles, Moments.of(np.array(found))

    return Contender(
        lambda: [float(of_seed(next(seeds))) for _ in range(FILTERS)], read, threads=threads
    )


def _likelihood(particles: int, threads: int = 1) -> Contender:
    """As a fit calls it."""
    chosen = ParticleFilter(read_observed(MODEL, CENSUS), free=VALUES, particles=particles)
    return _contender(partial(chosen.log_likelihood, VALUES, threads=threads), particles, threads)


def _whole_call(particles: int) -> Contender:
    """With reading the census, the hidden states and the standard error."""
    run = partial(popdsl.filter, MODEL, CENSUS, particles=particles, threads=1)
    return _contender(lambda seed: run(seed=seed).log_likelihood, particles)


def _peer(module: str, particles: int) -> Contender:
    return _contender(peer(module).ricker_filter(COUNTS, particles, *VALUES.values()), particles)


def ricker(effort: Effort) -> Iterator[Comparison]:
    many = effort.of(PARTICLES)
    for title, particles in (("particle filter", many), ("particle filter, small", FEW_PARTICLES)):
        entrants = {
            "popdsl": partial(_likelihood, particles),
            "popdsl.filter, whole call": partial(_whole_call, particles),
            **{name: partial(_peer, module, particles) for name, module in PEERS.items()},
        }
        comparison = compare(title, "step", entrants, effort)
        comparison.expect_lead(2.2, "NumPy")
        if particles == many:
            comparison.expect_lead(2, "plain Numba", "JAX")
        yield comparison
    entrants = {
        "two threads": partial(_likelihood, many, 2),
        "one thread": partial(_likelihood, many),
    }
    comparison = compare("particle filter, two threads", "step", entrants, effort)
    comparison.expect_lead(1.6, "one thread")
    yield comparison
