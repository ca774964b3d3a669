"""The joint prior of a model's parameters and initial values: draws, density and support."""

import zlib
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import sympy

from popdsl.core.diagnostics import refusal
from popdsl.model.arrays import Arrays, Domain
from popdsl.model.distributed import Distributed
from popdsl.model.values import as_arrays

if TYPE_CHECKING:
    from popdsl.model.model import Model

_BATCH = 1024  # draws are made in whole batches, so the first do not depend on how many follow


class _Factor(NamedTuple):
    """One statement, without its elements that are held."""

    prior: Distributed
    names: list[str]
    terms: list[int]  # their places among the statement's


class JointPrior:
    """The product of the `prior` statements, each given the values that its arguments use.

    `names` has a name for each element, such as `K[north]`, but for those that are `held` at their
    values. A mapping of values may hold numbers, or arrays of one length; what it lacks is as in
    the model, and derived parameters follow.
    """

    def __init__(self, model: "Model", held: Collection[str] = ()) -> None:
        if model.indexed:
            model = replace(model.indexed, overrides=model.overrides)
        self._model, self._factors, self.held = model, list[_Factor](), list[str]()
        held = {*model.shapes.elements(*held)}
        for prior in in_order(model):
            names = self._elements(prior)
            self.held += (name for name in names if name in held)
            if kept := [term for term, name in enumerate(names) if name not in held]:
                self._factors.append(_Factor(prior, [names[term] for term in kept], kept))
        self.names = tuple(name for factor in self._factors for name in factor.names)
        self.counts = tuple(name for f in self._factors if f.prior.law.counts for name in f.names)

    def uses(self, names: Collection[str]) -> bool:
        """Whether the distributions change with any of these values."""
        changed = {name.partition("[")[0] for name in names}
        for name, used in _uses(self._model, self._model.formulas).items():
            changed |= {name} if used & changed else set()
        return any(_names_in(*factor.prior.arguments) & changed for factor in self._factors)

    def draw(
        self, count: int, seed: int, given: Mapping[str, float] | None = None
    ) -> dict[str, np.ndarray]:
        """Each statement has its own random numbers, so changing one leaves the others' draws."""
        total, drawn = -(-count // _BATCH) * _BATCH, dict[str, np.ndarray]()
        for prior, names, terms in self._factors:
            known = {**(given or {}), **drawn}
            arguments = self._arguments(prior, known, slice(None))
            if not np.all(prior.law.valid(*arguments)):
                message = f"in the prior of `{prior.name}`, `{prior.word}` needs {prior.law.needs}"
                hint = "mend its arguments, or narrow the priors of the parameters that they use"
                raise refusal("E234", message, hint, prior.origin)
            first = self._elements(prior)[0]
            random = np.random.default_rng([seed, zlib.crc32(first.encode())])
            shape = (total // _BATCH, _BATCH, len(arguments[0]))
            by_batch = (np.broadcast_to(x.T, (total, shape[2])).reshape(shape) for x in arguments)
            batches = [prior.law.draw(random, *each) for each in zip(*by_batch, strict=True)]
            drawn |= zip(names, np.concatenate(batches, dtype=float).T[terms], strict=True)
        return {name: column[:count] for name, column in drawn.items()}

    def log_density(self, values: Mapping[str, Any]) -> Any:
        """With all its constants. It is -inf outside the support, and where an argument is bad."""
        shape, total = np.broadcast_shapes(*map(np.shape, values.values())), 0.0
        for factor, arguments in self._with_arguments(values):
            at = np.array([np.broadcast_to(values[name], shape).ravel() for name in factor.names])
            total += factor.prior.law.log_density(at, *arguments).sum(axis=0)
        return np.broadcast_to(total, (int(np.prod(shape)),)).reshape(shape)[()]

    def support(self, values: Mapping[str, Any] | None = None) -> dict[str, tuple[float, float]]:
        """The least and the greatest value of each, given the others'."""
        found: dict[str, tuple[float, float]] = {}
        for factor, arguments in self._with_arguments(values or {}):
            ends = factor.prior.law.at(*(each[:, 0] for each in arguments)).support()
            pairs = zip(*(end.astype(float).tolist() for end in ends), strict=True)
            found |= zip(factor.names, pairs, strict=True)
        return found

    def _with_arguments(self, values: Mapping[str, Any]) -> Iterator[tuple[_Factor, list[Any]]]:
        return ((f, self._arguments(f.prior, values, f.terms)) for f in self._factors)

    def _arguments(
        self, prior: Distributed, values: Mapping[str, Any], terms: Any
    ) -> list[np.ndarray]:
        """Each as [term, draw or 1]."""
        arrays = self._model.arrays
        if _names_in(*prior.arguments):
            arrays = as_arrays(self._model, self._model.unchecked_values(values))
        every = arrays.terms(Domain(prior.loops))
        return [arrays.value(x, every).reshape(every.length, -1)[terms] for x in prior.arguments]

    def _elements(self, prior: Distributed) -> list[str]:
        arrays = Arrays(self._model.shapes, {})
        terms = arrays.terms(Domain(prior.loops))
        positions = np.reshape(
            [arrays.value(x, terms) for x in prior.subscripts], (-1, terms.length)
        )
        return [arrays.shapes.element(prior.name, at) for at in positions.T.astype(int).tolist()]


def in_order(model: "Model") -> list[Distributed]:
    """The priors, each after those whose values its arguments use."""
    if not model.priors:
        return []
    whole = {each.name for each in model.priors if len(each.loops) == len(each.subscripts)}
    uses = _uses(model, model.formulas.keys() - whole)
    for prior in model.priors:
        uses[prior.name] = uses.get(prior.name, set()) | _names_in(*prior.arguments)
    try:
        order = TopologicalSorter({name: sorted(used) for name, used in uses.items()})
        turns = {name: turn for turn, name in enumerate(order.static_order())}
    except CycleError as error:
        circle = error.args[1][::-1]
        prior = next(each for each in model.priors if each.name in circle)
        message = f"the prior of `{prior.name}` depends on itself: {' -> '.join(circle)}"
        hint = "give its arguments as numbers, or as parameters of their own"
        raise refusal("E204", message, hint, prior.origin) from None
    return sorted(model.priors, key=lambda prior: turns[prior.name])


def _uses(model: "Model", names: Collection[str]) -> dict[str, set[str]]:
    return {n: _names_in(f.expression) for n, f in model.formulas.items() if n in names}


def _names_in(*expressions: sympy.Expr) -> set[str]:
    return {used.name for used in sympy.Tuple(*expressions).free_symbols}
