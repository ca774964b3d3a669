"""The long run of a linear stage model: its growth rate, its structure, and what they depend on."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Protocol

import numpy as np
import sympy

from popdsl.analysis.algebra.dynamics import Dynamics
from popdsl.analysis.algebra.pasts import with_inputs_held
from popdsl.analysis.algebra.precise import Point
from popdsl.analysis.algebra.totals import terms_of
from popdsl.analysis.attractors.rates import Rate, Rates
from popdsl.analysis.caveats import Caveat, WithCaveats
from popdsl.analysis.linear.blocks import block_of, classes, reach
from popdsl.analysis.reproduction.next_generation import Group
from popdsl.model.expressions import TIME, symbol
from popdsl.model.model import Model

TIE = 1e-10
ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Projection(WithCaveats):
    """n' = A n, or dn/dt = A n, in the mean. What a repeated dominant eigenvalue blurs is None."""

    matrix: np.ndarray | None  # [to, from]. Like the other matrices, None if it is too large
    growth_rate: float  # λ in discrete time, r in continuous time
    stable_distribution: dict[str, float] | None = None  # sums to 1
    reproductive_values: dict[str, float] | None = None  # the first that is not 0 is 1
    sensitivities: np.ndarray | None = None
    elasticities: np.ndarray | None = None  # None too if the growth rate is 0
    parameter_elasticities: dict[str, float] | None = None
    reproduction_number: float | None = None
    generation_time: float | None = None
    damping_ratio: float | None = None
    caveats: tuple[Caveat, ...] = ()
    _stochastic: Callable[[], Rates | None] | None = field(default=None, repr=False)
    _elasticities: Callable[[], Rates | None] | None = field(default=None, repr=False)

    @property
    def stochastic_growth_rate(self) -> float | None:
        """log λs, if the environment varies. The first use samples it."""
        return rate.value if (rate := stochastic_rate(self)) else None

    @property
    def stochastic_growth_rate_se(self) -> float | None:
        return rate.error if (rate := stochastic_rate(self)) else None

    @property
    def stochastic_elasticities(self) -> dict[str, float | None] | None:
        """The slope of log λs by the logarithm of each parameter. The first use samples them."""
        found = self._sampled()
        return None if found is None else {p: x and x.value for p, x in found.items()}

    @property
    def stochastic_elasticities_se(self) -> dict[str, float | None] | None:
        found = self._sampled()
        return None if found is None else {p: x and x.error for p, x in found.items()}

    def _sampled(self) -> Rates | None:
        rate = stochastic_rate(self)
        is_finite = rate is not None and math.isfinite(rate.value)
        return self._elasticities() if is_finite and self._elasticities else None


def stochastic_rate(projection: Projection) -> Rate | None:
    """That of the fastest group of stages, if all are known."""
    rates = projection._stochastic() if projection._stochastic else None
    return max(filter(None, rates.values())) if rates and all(rates.values()) else None


class _Empty(Protocol):
    """The equilibrium at which every stage is absent."""

    @property
    def groups(self) -> tuple[Group, ...]: ...

    @property
    def eigenvalues(self) -> np.ndarray | None: ...


def with_generations(projection: Projection, discrete: bool, empty: _Empty) -> Projection:
    """Adds R0, the generation time and the damping ratio (Caswell 2001, chapters 4 and 5)."""
    matrix, rate, groups = projection.matrix, projection.growth_rate, empty.groups
    number = time = damping = None
    with np.errstate(all="ignore"):
        if groups and all(group.number is not None for group in groups):
            best = max(groups, key=lambda group: group.number or 0)
            number = best.number
            ratio = np.log(number or 0) / (np.log(rate) if discrete else rate)
            time = best.generation_time or (float(ratio) if 0 < ratio < np.inf else None)
        if matrix is not None and len(matrix) > 1 and (rate or not discrete):
            values = empty.eigenvalues
            if values is None or len(values) < len(matrix):
                values = np.linalg.eigvals(matrix)
            second = np.sort(abs(values) if discrete else values.real)[-2]
            second = 0 * second if discrete and second < ROUNDING * rate else second
            damping = max(1.0, float(rate / second if discrete else np.exp(rate - second)))
    return replace(
        projection, reproduction_number=number, generation_time=time, damping_ratio=damping
    )


def project(model: Model, algebra: Dynamics, dynamics: Dynamics) -> Projection | None:
    """None unless the model has flows or `next`, and is linear. Use it inside `digits`."""
    staged = model.flows or any(species.stated("next") for species in model.populations)
    if not staged or dynamics.signed or dynamics.delayed:
        return None
    if (matrix := _matrix(dynamics)) is None:
        return None
    names, discrete = np.array(model.states), model.discrete
    blocks = [block_of(matrix, members, discrete) for members in classes(matrix)]
    rates = np.array([np.exp(block.rate) if discrete else block.rate for block in blocks])
    rate, linked = float(rates.max()), reach(matrix)
    leading = [blocks[i] for i in np.flatnonzero(rates >= rate - TIE * abs(rate))]
    started = linked @ (np.array(list(model.starts.values())) > 0)
    caveats = []
    if started.any() and not any(started[block.members[0]] for block in leading):
        slower = rates[[started[block.members[0]] for block in blocks]].max()
        unreached = tuple(names[leading[0].members].tolist())
        caveats.append(Caveat("unreached_stages", unreached, float(slower)))
    if len(leading) > 1:
        caveats.append(Caveat("repeated_eigenvalue"))
        return Projection(matrix, rate, caveats=tuple(caveats))
    members, modes, _ = leading[0]
    fed, feeding = linked[:, members[0]], linked[members[0]]
    if discrete and (period := (abs(modes.eigenvalues) >= rate * (1 - TIE)).sum()) > 1:
        caveats.append(Caveat("imprimitive", value=int(period)))
    if not feeding.all():
        caveats.append(Caveat("reducible", tuple(names[~feeding].tolist())))
    shares, worth = _vector(matrix, rate, fed), _vector(matrix.T, rate, feeding)
    worth /= worth[feeding.argmax()]
    weights = worth / (worth @ shares)
    sensitivities = np.outer(weights, shares)
    rounding = ROUNDING * abs(sensitivities * matrix).sum()
    scaled = _scaled_sensitivities(model, algebra, shares, weights)
    scaled = {name: each if abs(each) > rounding else 0.0 for name, each in scaled.items()}
    return Projection(
        matrix=matrix,
        growth_rate=rate,
        stable_distribution=dict(zip(model.states, shares.tolist(), strict=True)),
        reproductive_values=dict(zip(model.states, worth.tolist(), strict=True)),
        sensitivities=sensitivities,
        elasticities=sensitivities * matrix / rate + 0.0 if rate else None,
        parameter_elasticities={p: x / rate + 0.0 for p, x in scaled.items()} if rate else None,
        caveats=tuple(caveats),
    )


def _matrix(dynamics: Dynamics) -> np.ndarray | None:
    """None unless it is linear, and takes no size below zero."""
    places = {size: place for place, size in enumerate(dynamics.sizes)}
    matrix = np.zeros((len(places), len(places)))
    for row, expected in enumerate(dynamics.expected):
        for term, weight in terms_of(expected).items():
            factor, size = term.as_independent(*term.free_symbols, as_Add=False)
            if size not in places or not factor.is_real:
                return None
            matrix[row, places[size]] += float(weight * factor)
    bounded = matrix if dynamics.discrete else matrix - np.diag(np.diag(matrix))
    return matrix if np.isfinite(matrix).all() and (bounded >= 0).all() else None


def _vector(matrix: np.ndarray, rate: float, support: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eig(matrix[np.ix_(support, support)])
    vector = np.zeros(len(matrix))
    vector[support] = abs(vectors[:, abs(values - rate).argmin()])
    return vector / vector.sum()


def _scaled_sensitivities(
    model: Model, algebra: Dynamics, shares: np.ndarray, weights: np.ndarray
) -> dict[str, float]:
    """p times the growth rate's derivative by each parameter p, with derived ones following."""
    names, values = {p: i for i, p in enumerate(model.parameters)}, [*model.parameters.values()]
    letters: list[sympy.Symbol] = [*map(symbol, names), *algebra.sizes, TIME]
    point = Point(letters, [*map(Decimal, values), *map(Decimal, shares), Decimal(algebra.time)])
    gradient = np.zeros(len(letters))
    for weight, expected in zip(weights, algebra.expected, strict=True):
        for place, derivative in point.jet(with_inputs_held(expected, model)).gradient.items():
            gradient[place] += weight * float(derivative)
    for name, formula in reversed(model.formulas.items()):
        for place, derivative in (
            point.jet(formula.expression).gradient.items() if name in names else ()
        ):
            gradient[place] += gradient[names[name]] * float(derivative)
    return {name: float(values[i] * gradient[i]) for i, name in enumerate(names)}
