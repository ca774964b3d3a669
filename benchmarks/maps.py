"""Discrete time: Leslie and Gower's predator and prey."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import popdsl
from benchmarks.answers import Moments
from benchmarks.harness import Comparison, Contender, Effort, compare, peer
from benchmarks.models import PredatorPrey

SYSTEM = PredatorPrey(popdsl.load("predator_prey").with_values({"prey": 150, "predator": 100}))
STEPS, REPLICATES = 1000, 10_000
PEERS = {"NumPy": "numpy", "JAX": "jax", "plain Numba": "numba"}
simulate = partial(popdsl.simulate, seed=1, threads=1)


def final_states(run: Callable[[], Any], units_each: float, threads: int = 1) -> Contender:
    """Of a `run` that returns `[replicate, species]`."""
    return Contender(run, lambda ends: (len(ends) * units_each, Moments.of(ends)), threads=threads)


def ours(
    model: popdsl.Model, method: str, until: float, replicates: int, threads: int = 1
) -> Callable[[], Any]:
    options = {"until": until, "every": until, "replicates": replicates, "threads": threads}
    return lambda: simulate(model, method=method, **options).states[:, -1]


def _against_peers(
    title: str, us: Contender, them: Callable[[Any], Contender], effort: Effort, lead: float = 5
) -> Comparison:
    peers = {name: lambda module=module: them(peer(module)) for name, module in PEERS.items()}
    comparison = compare(title, "step", {"popdsl": lambda: us, **peers}, effort)
    comparison.expect_lead(lead, "NumPy", "JAX")
    comparison.expect_lead(0.7 * lead, "plain Numba")
    return comparison


def final_state(effort: Effort) -> Iterator[Comparison]:
    count = effort.of(REPLICATES)
    yield _against_peers(
        "map",
        final_states(ours(SYSTEM.model, "normal", STEPS, count), STEPS),
        lambda module: final_states(module.final_state(SYSTEM, STEPS, count), STEPS),
        effort,
    )


def extinction(effort: Effort) -> Iterator[Comparison]:
    system = PredatorPrey(popdsl.load("refuge").with_values({"k": 1, "prey": 5, "predator": 5}))
    count, limit = effort.of(300_000), 10_000
    options = {"until": limit, "every": limit, "replicates": count, "keep_states": False}

    def read_ours(losses: Any) -> tuple[float, Moments]:
        lost = count - losses.censored
        steps = losses.mean_time * lost + limit * losses.censored
        return steps, Moments(losses.mean_time, losses.standard_error * lost**0.5, lost)

    yield _against_peers(
        "map, stopped at extinction",
        Contender(
            lambda: simulate(system.model, stop_on_extinction="any", **options).extinction,
            read_ours,
        ),
        lambda module: Contender(
            module.loss_times(system, count), lambda times: (times.sum(), Moments.of(times))
        ),
        effort,
        lead=4,
    )


def summaries(effort: Effort) -> Iterator[Comparison]:
    count = effort.of(REPLICATES)

    def run() -> tuple[Any, Any]:
        result = simulate(SYSTEM.model, until=STEPS, every=1, replicates=count, keep_states=False)
        return result.mean[1:], result.sd[1:]

    def read(mean_and_sd: tuple[Any, Any]) -> tuple[float, Moments]:
        return count * STEPS, Moments(*mean_and_sd, count)

    yield _against_peers(
        "map, with summaries",
        Contender(run, read),
        lambda module: Contender(module.summaries(SYSTEM, STEPS, count), read),
        effort,
    )


def exact(effort: Effort) -> Iterator[Comparison]:
    count, steps = effort.of(REPLICATES), STEPS // 4
    entrants = {
        "popdsl": lambda: final_states(ours(SYSTEM.model, "exact", steps, count), steps),
        "NumPy": lambda: final_states(peer("numpy").exact(SYSTEM, steps, count), steps),
    }
    comparison = compare("map, exact", "step", entrants, effort)
    comparison.expect_lead(3, "NumPy")
    yield comparison
