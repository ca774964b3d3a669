"""Indexed expressions evaluated with NumPy, for all their terms at once.

An array's value has its elements along the first axis, the last index varying fastest. Any further
axes, which are the only ones of a scalar, are the points of a sweep or the like.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import sympy

from popdsl.core.diagnostics import InputError, Origin, refusal
from popdsl.model.expressions import symbol
from popdsl.model.indices import (
    Loops,
    LoopVariable,
    Numbers,
    Reduced,
    Shapes,
    Subscripted,
    free_loops,
    subscripts_of,
)
from popdsl.model.numeric import evaluate
from popdsl.model.search import Span, TooManyError, candidates

MOST_TERMS = 20_000_000  # of one array, sum or flow
MOST_TRIED = 200_000_000  # combinations that a `where` must be tried on


class Domain(NamedTuple):
    """The values of some loop variables for which a condition holds."""

    loops: Loops = ()
    where: sympy.Basic = sympy.true

    @classmethod
    def of(cls, reduced: Reduced) -> "Domain":
        """All the terms of a sum, for every value of the variables that it does not bind."""
        return cls((*free_loops(reduced), *reduced.loops), reduced.where)

    def split(self, is_fixed: Callable[[sympy.Basic], bool]) -> tuple["Domain", sympy.Basic]:
        """The domain of what stays fixed in the condition, and the rest of the condition."""
        parts = sympy.And.make_args(self.where)
        rest = [part for part in parts if not is_fixed(part)]
        fixed = sympy.And(*(part for part in parts if part not in rest))
        return Domain(self.loops, fixed), sympy.And(*rest)


class Terms(NamedTuple):
    """The members of a domain, in order."""

    loops: Loops
    positions: np.ndarray  # [loop, term]

    @property
    def length(self) -> int:
        return self.positions.shape[1]


class Arrays:
    """`known` has the value of each name, and may grow. They have `ndim` further axes, or fewer."""

    def __init__(
        self,
        shapes: Shapes,
        known: Mapping[sympy.Symbol, Any],
        ndim: int = 0,
        evaluator: Callable[..., Any] = evaluate,
    ) -> None:
        self.shapes, self.known, self.ndim, self._evaluate = shapes, known, ndim, evaluator

    def count(self, domain: Domain, origin: Origin | None = None) -> int:
        """How many terms there are. Refuses more than the limit."""
        if domain.where is not sympy.true:
            return sum(batch.shape[1] for batch in self._kept(domain, origin))
        if (count := math.prod(self.shapes.extents(domain.loops))) > MOST_TERMS:
            raise _too_many(f"has {count:,} terms", MOST_TERMS, domain, origin)
        return count

    def terms(self, domain: Domain, origin: Origin | None = None) -> Terms:
        """Those that are kept at any point of a sweep."""
        loops, extents = domain.loops, self.shapes.extents(domain.loops)
        if domain.where is sympy.true:
            return Terms(loops, np.indices(extents).reshape(len(loops), self.count(domain, origin)))
        positions = np.hstack(self._kept(domain, origin))
        return Terms(loops, positions[:, np.lexsort(positions[::-1])] if loops else positions)

    def _kept(self, domain: Domain, origin: Origin | None) -> list[np.ndarray]:
        """Batches of positions at which the `where` holds, in any order."""
        loops, extents = domain.loops, self.shapes.extents(domain.loops)
        batches: Iterable[np.ndarray]
        if math.prod(extents) <= 10_000:
            batches = [self.terms(Domain(loops)).positions]
        else:
            try:
                sizes = dict(zip(loops, extents, strict=True))
                batches = candidates(domain.where, sizes, self._span, MOST_TRIED)
            except TooManyError as error:
                tried = f"must try its `where` on up to {error.args[0]:.3g} terms"
                raise _too_many(tried, MOST_TRIED, domain, origin) from None
        kept, count = [np.zeros((len(loops), 0), int)], 0
        for batch in batches:
            holds = self.value(domain.where, Terms(loops, batch))
            kept.append(batch[:, holds.reshape(len(holds), -1).any(axis=1)])
            if (count := count + kept[-1].shape[1]) > MOST_TERMS:
                raise _too_many(f"keeps {count:,} terms or more", MOST_TERMS, domain, origin)
        return kept

    def value(
        self, expression: sympy.Basic, terms: Terms, own: Mapping[Any, Any] | None = None
    ) -> np.ndarray:
        """[term, ...]. `own` holds symbols that have a value for each of these terms."""
        return self._padded(self._evaluate(expression, _Lookup(self, terms, own or {})), terms)

    def whole(self, expression: sympy.Basic, loops: Loops) -> Any:
        """The value of a declaration, without the further axes if it does not vary along them."""
        if isinstance(expression, Numbers):
            return expression.values
        if isinstance(expression, sympy.Tuple):
            return np.stack(np.broadcast_arrays(*(self.whole(each, ()) for each in expression)))
        value = self.value(expression, self.terms(Domain(loops)))
        value = value.reshape(len(value)) if value.size == len(value) else value
        return value if loops else value[0]

    def places(self, element: sympy.Symbol, terms: Terms) -> np.ndarray:
        """Where in its array each term's element lies. A subscript is held within its index."""
        place = self._padded(np.int64(0), terms)
        for subscript, length in zip(
            subscripts_of(element), self.shapes.shape(element.name), strict=True
        ):
            position = self.value(subscript, terms)
            place = place * length + np.fmin(np.fmax(position, 0), length - 1).astype(np.int64)
        return place

    def gathered(self, array: np.ndarray, places: np.ndarray) -> np.ndarray:
        array = array.reshape(len(array), *[1] * (self.ndim + 1 - array.ndim), *array.shape[1:])
        if places.size == len(places):
            return array[places.ravel()]
        return np.take_along_axis(array, places, axis=0)

    def reduced(self, node: Reduced, terms: Terms) -> np.ndarray:
        """Each sum is taken once, however many terms use it."""
        inner, outer = self.terms(Domain.of(node)), free_loops(node)
        values = self.value(node.body, inner)
        if self.ndim and node.where.free_symbols:
            values = np.where(self.value(node.where, inner), values, node.empty)
        results = np.full((self.count(Domain(outer)), *values.shape[1:]), node.empty)
        with np.errstate(all="ignore"):
            node.ufunc.at(results, self.ranks(outer, inner), values)
        return results[self.ranks(outer, terms)]

    def ranks(self, loops: Loops, terms: Terms) -> np.ndarray:
        """Of each term, among all the combinations of these of its variables."""
        ranks = np.zeros(terms.length, np.int64)
        for loop, length in zip(loops, self.shapes.extents(loops), strict=True):
            ranks = ranks * length + terms.positions[terms.loops.index(loop)]
        return ranks

    def _padded(self, value: Any, terms: Terms) -> np.ndarray:
        value = np.reshape(value, (*[1] * (self.ndim + 1 - np.ndim(value)), *np.shape(value)))
        return np.broadcast_to(value, (terms.length, *value.shape[1:]))

    def _span(self, node: sympy.Symbol) -> Span:
        value = self.known[symbol(node.name)]
        return np.min(value), np.max(value)


class _Lookup:
    def __init__(self, arrays: Arrays, terms: Terms, own: Mapping[Any, Any]) -> None:
        self._arrays, self._terms, self._found = arrays, terms, dict(own)

    def __getitem__(self, node: sympy.Basic) -> Any:
        if node not in self._found:
            self._found[node] = self._value(node)
        return self._found[node]

    def _value(self, node: sympy.Basic) -> Any:
        arrays, terms = self._arrays, self._terms
        if isinstance(node, LoopVariable):
            return terms.positions[terms.loops.index(node)].reshape(-1, *[1] * arrays.ndim)
        if isinstance(node, Subscripted):
            return arrays.gathered(arrays.known[symbol(node.name)], arrays.places(node, terms))
        return arrays.reduced(node, terms) if isinstance(node, Reduced) else arrays.known[node]


def _too_many(excess: str, limit: int, domain: Domain, origin: Origin | None) -> InputError:
    over = ", ".join(f"`{loop.index}`" for loop in domain.loops)
    hint = (
        "use smaller indices; or keep fewer terms with a `where` on the loop variables themselves"
    )
    return refusal("E246", f"over {over}, this {excess}; the limit is {limit:,}", hint, origin)
