"""The geometry of a phase plane: where growth is zero, and where the δ-method expects the sizes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from popdsl.analysis.algebra.dynamics import Dynamics
from popdsl.analysis.attractors.trajectory import follow
from popdsl.analysis.results import Equilibrium, not_absent
from popdsl.model.expressions import TIME, symbol
from popdsl.model.model import Model
from popdsl.model.numeric import evaluate_quickly

_RADIUS_95 = math.sqrt(-2 * math.log(0.05))  # of a standard normal in two dimensions


def growth_fields(model: Model, xs: np.ndarray, ys: np.ndarray) -> list[np.ndarray]:
    """[y, x] for each of two species: its growth at the first time, zero on its nullcline."""
    dynamics = Dynamics.of(model)
    values = _values(model, np.meshgrid(xs, ys))
    fields = []
    for place, growth in enumerate(dynamics.growths):
        field = evaluate_quickly(growth, values)
        if model.discrete and place in dynamics.wholes and place not in dynamics.signed:
            # A negative `next` becomes 0.
            field = np.where(evaluate_quickly(dynamics.wholes[place], values) < 0, -np.inf, field)
        fields.append(np.broadcast_to(field, (len(ys), len(xs))))
    return fields


def _values(model: Model, sizes: Sequence[np.ndarray]) -> dict[sympy.Symbol, Any]:
    named = model.values() | dict(zip(model.states, sizes, strict=True))
    return {symbol(name): value for name, value in named.items()} | {TIME: model.first_time}


def path_from_start(model: Model, pair: tuple[str, ...]) -> np.ndarray | None:
    """[2, point]: two species along the path without noise, unless it grows without bound."""
    dynamics = Dynamics.of(model).at(model.exact_values)
    path = follow(dynamics, list(model.starts.values()), 0, lambda _: False)
    if path is None or abs(path.states[-1]).max() > path.ceiling:
        return None
    return path.states[:, [model.states.index(name) for name in pair]].T


def ellipse(equilibrium: Equilibrium, pair: tuple[str, ...]) -> np.ndarray | None:
    """[2, point]: the curve that holds 95% of two species' sizes, if both of them vary."""
    if equilibrium.covariance is None or not set(pair) <= set(not_absent(equilibrium)):
        return None
    places = [list(equilibrium.state).index(name) for name in pair]
    variances, directions = np.linalg.eigh(equilibrium.covariance[np.ix_(places, places)])
    angles = np.linspace(0, 2 * np.pi, 181)
    circle = _RADIUS_95 * np.array([np.cos(angles), np.sin(angles)])
    centre = np.array([[equilibrium.state[name]] for name in pair])
    return centre + directions * np.sqrt(variances.clip(0)) @ circle


def marginal(equilibrium: Equilibrium, name: str) -> np.ndarray | None:
    """[2, point]: sizes of one species and their normal density, if it varies."""
    place = list(equilibrium.state).index(name)
    if equilibrium.covariance is None or not equilibrium.covariance[place, place] > 0:
        return None
    sd, scores = math.sqrt(equilibrium.covariance[place, place]), np.linspace(-4, 4, 201)
    sizes = equilibrium.state[name] + sd * scores
    density = np.exp(-(scores**2) / 2) / (sd * math.sqrt(2 * math.pi))
    return np.array([sizes, density])[:, (sizes >= 0) | (name in equilibrium.variables)]


def growth_line(model: Model, sizes: np.ndarray) -> np.ndarray:
    """The expected change of a lone species at the first time: in a step, or per unit time."""
    dynamics, values = Dynamics.of(model), _values(model, [sizes])
    if dynamics.wholes and not dynamics.signed:
        whole = np.broadcast_to(evaluate_quickly(dynamics.wholes[0], values), np.shape(sizes))
        return np.maximum(whole, 0) - sizes if model.discrete else whole
    with np.errstate(all="ignore"):
        growth = np.broadcast_to(evaluate_quickly(dynamics.growths[0], values), np.shape(sizes))
        return expected_change(model, sizes[None], growth[None])[0]


def iterates(model: Model, steps: int) -> np.ndarray:
    """The first sizes of a lone species in discrete time, for as long as they are finite."""
    dynamics, sizes = Dynamics.of(model).at(model.exact_values), [*model.starts.values()]
    with np.errstate(all="ignore"):
        for _ in range(steps):
            following = evaluate_quickly(dynamics.expected[0], {dynamics.sizes[0]: sizes[-1]})
            sizes += dynamics.floored(np.array([following], float)).tolist()
    return np.array(sizes)[np.logical_and.accumulate(np.isfinite(sizes))]


def expected_change(model: Model, sizes: np.ndarray, growth: np.ndarray) -> np.ndarray:
    """[state, ...]. A variable's growth is its whole change."""
    change = sizes * (np.expm1(growth) if model.discrete else growth)
    count = len(model.species)
    return np.concatenate([change[:count], growth[count:]])
