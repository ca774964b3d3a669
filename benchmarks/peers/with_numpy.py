"""NumPy, vectorised over replicates, with its fastest generator."""

from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.models import Community, PredatorPrey, Ring, Stages, clan_excess, normal_step


def generator() -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(1))


def _normal(rng: np.random.Generator, size: Any, multiplier: Any, birth: float) -> np.ndarray:
    return normal_step(size, multiplier, birth, rng.standard_normal(size.shape))


def _exact(rng: np.random.Generator, size: Any, multiplier: Any, birth: float) -> np.ndarray:
    share = 1 / (1 + clan_excess(multiplier, birth))
    lineages = rng.binomial(size.astype(int, copy=False), multiplier * share)
    return lineages + rng.negative_binomial(lineages, share)


def _begin(system: PredatorPrey, count: int, draw: Callable = _normal) -> tuple[Any, Callable]:
    rng, multipliers, births = generator(), system.multipliers(), system.births

    @np.errstate(invalid="ignore")  # 0/0 at a multiplier of 1, where the limit replaces it
    def step(sizes: list[np.ndarray]) -> list[np.ndarray]:
        return [draw(rng, *each) for each in zip(sizes, multipliers(*sizes), births, strict=True)]

    return [np.full(count, size) for size in system.start], step


def final_state(system: PredatorPrey, steps: int, count: int, draw: Callable = _normal) -> Callable:
    def run() -> np.ndarray:
        sizes, step = _begin(system, count, draw)
        for _ in range(steps):
            sizes = step(sizes)
        return np.transpose(sizes)

    return run


def exact(system: PredatorPrey, steps: int, count: int) -> Callable:
    return final_state(system, steps, count, _exact)


def summaries(system: PredatorPrey, steps: int, count: int) -> Callable:
    def run() -> tuple[np.ndarray, np.ndarray]:
        sizes, step = _begin(system, count)
        sums = np.empty((steps, 2, 2))
        for time in range(steps):
            sizes = step(sizes)
            sums[time] = [(size.sum(), size @ size) for size in sizes]
        mean, square = sums.transpose(2, 0, 1) / count
        return mean, np.sqrt(square - mean**2)

    return run


def loss_times(system: PredatorPrey, count: int) -> Callable:
    def losses_at_each_step(count: int) -> list[int]:
        sizes, step = _begin(system, count)
        losses = [0]
        while living := len(sizes[0]):
            prey, predator = step(sizes)
            kept = np.flatnonzero(prey * predator > 0)
            sizes = [prey[kept], predator[kept]]
            losses.append(living - len(kept))
        return losses

    def run() -> np.ndarray:
        losses = losses_at_each_step(count)
        return np.repeat(np.arange(len(losses)), losses)

    return run


def community(model: Community, steps: int, count: int) -> Callable:
    crowding, ceiling = model.operator(), 1 + model.growth[:, None]
    blocks = np.array_split(np.arange(count), -(-count * model.size // 16_000))  # to fit the cache

    @np.errstate(invalid="ignore")
    def run_block(rng: np.random.Generator, count: int) -> np.ndarray:
        sizes = np.full((model.size, count), float(model.START))
        for _ in range(steps):
            sizes = _normal(rng, sizes, ceiling / (1 + crowding @ sizes), model.BIRTH)
        return sizes.T

    def run() -> np.ndarray:
        rng = generator()
        return np.concatenate([run_block(rng, len(block)) for block in blocks])

    return run


def ring(model: Ring, steps: int, count: int) -> Callable:
    def run() -> np.ndarray:
        rng, sizes = generator(), np.full((count, model.patches), model.START)
        for _ in range(steps):
            sizes = rng.poisson(sizes * np.exp(model.GROWTH * (1 - sizes / model.CAPACITY)))
            moved = rng.binomial(sizes, model.MOVING)
            sizes += np.roll(moved, 1, axis=1) - moved
        return sizes

    return run


def stages(model: Stages, steps: int, count: int) -> Callable:
    staying, moving = np.array(model.staying)[:, None], np.array(model.moving)[:, None]

    def run() -> np.ndarray:
        rng, sizes = generator(), np.full((len(staying), count), model.START)
        for _ in range(steps):
            born, moved = rng.poisson(model.fertility @ sizes), rng.binomial(sizes, moving)
            sizes = rng.binomial(sizes - moved, staying / (1 - moving))
            sizes[0] += born
            sizes[1:] += moved[:-1]
        return sizes.T

    return run
