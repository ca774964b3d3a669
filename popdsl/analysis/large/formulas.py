"""An indexed expression, prepared to be evaluated many times, with its exact slopes."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache, cached_property
from typing import Any

import numpy as np
import sympy

from popdsl.analysis.algebra.flows import Differentiator
from popdsl.analysis.large.tape import ALL, Quantity, Tape
from popdsl.model.arrays import Arrays, Domain, Terms
from popdsl.model.expressions import substitute, symbol
from popdsl.model.indices import Reduced, Total, free_loops, subscripts_of
from popdsl.model.numeric import evaluate_quickly

Known = Mapping[str, Quantity]
_BARELY_PRESENT = 1e-300


class Scope:
    """The names that vary between evaluations, and the values of all the others."""

    def __init__(self, fixed: Arrays, varying: set[str]) -> None:
        self.fixed, self.varying = fixed, varying
        self.terms: Callable[[Domain], Terms] = cache(fixed.terms)

    def varies(self, node: sympy.Basic) -> bool:
        return any(used.name in self.varying for used in node.free_symbols)


class Element:
    """Where in its array each term finds a name or a subscripted element."""

    def __init__(self, node: sympy.Symbol, terms: Terms, scope: Scope) -> None:
        self.name, self._node, self._terms, self._fixed = node.name, node, terms, scope.fixed
        used = sympy.Tuple(*subscripts_of(node)).free_symbols
        self.moved_by = {each.name for each in used} & scope.varying
        self._places = None if self.moved_by else scope.fixed.places(node, terms)
        self.is_linear = not self.moved_by

    def places(self, known: Known) -> np.ndarray:
        if self._places is not None:
            return self._places
        shapes, now = self._fixed.shapes, dict(self._fixed.known)
        for name in self.moved_by:
            now[symbol(name)] = known[name].values if name in shapes.axes else known[name].values[0]
        return Arrays(shapes, now).places(self._node, self._terms)

    def read(self, known: Known, _tape: Tape) -> tuple[Quantity, np.ndarray]:
        return known[self.name], self.places(known)


class _Reduction:
    """Each sum, least or greatest is taken once, however many terms use it."""

    def __init__(self, node: Reduced, terms: Terms, scope: Scope) -> None:
        inner, outer = scope.terms(Domain.of(node)), free_loops(node)
        self._node, self._body = node, Formula(node.body, inner, scope)
        self._count = scope.fixed.count(Domain(outer))
        self._owners, self._ranks = scope.fixed.ranks(outer, inner), scope.fixed.ranks(outer, terms)

    @property
    def is_linear(self) -> bool:
        return isinstance(self._node, Total) and self._body.is_linear

    def read(self, known: Known, tape: Tape) -> tuple[Quantity, np.ndarray]:
        body, owners = self._body(known, tape), self._owners
        result = tape.new(np.full(self._count, self._node.empty))
        self._node.ufunc.at(result.values, owners, body.values)
        if isinstance(self._node, Total):
            tape.link(result, owners, body, ALL, 1.0)
        elif tape.recording:
            best = np.flatnonzero(body.values == result.values[owners])
            rows, first = np.unique(owners[best], return_index=True)
            tape.link(result, rows, body, best[first], 1.0)
        return result, self._ranks


class Formula:
    """What does not vary is worked out once. Each element or sum that does is an input.

    `limit` gives the expression with its limits where sizes are zero. That takes algebra, so it
    is asked for only when a value is undefined.
    """

    def __init__(
        self,
        expression: sympy.Expr,
        terms: Terms,
        scope: Scope,
        limit: Callable[[], sympy.Expr] | None = None,
    ) -> None:
        self._terms, self._scope, self._limit = terms, scope, limit
        self._constants: dict[sympy.Symbol, Any] = {}
        self._inputs: dict[sympy.Symbol, Element | _Reduction] = {}
        letters = {part: sympy.Dummy(real=True) for part in self._parts(expression)}
        for part, letter in letters.items():
            if not scope.varies(part):
                self._constants[letter] = scope.fixed.value(part, terms)
            else:
                kind = _Reduction if isinstance(part, Reduced) else Element
                self._inputs[letter] = kind(part, terms, scope)
        self._expression = substitute(expression, letters)

    def _parts(self, node: sympy.Basic) -> Iterator[sympy.Basic]:
        is_fixed = isinstance(node, sympy.Expr) and not self._scope.varies(node)
        if node.is_Symbol or isinstance(node, Reduced) or (is_fixed and not node.is_number):
            yield node
        else:
            yield from (part for argument in node.args for part in self._parts(argument))

    @property
    def is_constant(self) -> bool:
        return not self._inputs

    @property
    def has_jumps(self) -> bool:
        switches = self._expression.atoms(sympy.Rel, sympy.floor)
        inner = (each._body for each in self._inputs.values() if isinstance(each, _Reduction))
        return any(s.has(*self._inputs) for s in switches) or any(f.has_jumps for f in inner)

    @property
    def is_linear(self) -> bool:
        """In its inputs, but for a constant."""
        is_curved = self.has_jumps or any(s.has(*self._inputs) for s in self._slopes.values())
        return not is_curved and all(each.is_linear for each in self._inputs.values())

    @cached_property
    def _slopes(self) -> dict[sympy.Symbol, sympy.Expr]:
        return {letter: Differentiator(letter).of(self._expression) for letter in self._inputs}

    def __call__(self, known: Known, tape: Tape) -> Quantity:
        plain = self._evaluated(known, tape)
        if self._limit is None or not (is_undefined := np.isnan(plain.values)).any():
            return plain
        limit = self._limited._evaluated(known, tape, is_limit=True)
        result = tape.new(np.where(is_undefined, limit.values, plain.values))
        tape.link(result, ALL, plain, ALL, 1.0 * ~is_undefined)
        tape.link(result, ALL, limit, ALL, 1.0 * is_undefined)
        return result

    @cached_property
    def _limited(self) -> "Formula":
        assert self._limit
        return Formula(self._limit(), self._terms, self._scope)

    def _evaluated(self, known: Known, tape: Tape, is_limit: bool = False) -> Quantity:
        sources = {letter: each.read(known, tape) for letter, each in self._inputs.items()}
        values = self._constants | {x: source.values[at] for x, (source, at) in sources.items()}
        result = tape.new(self._of(self._expression, values))
        for letter, (source, places) in sources.items() if tape.recording else ():
            slopes, is_zero = self._of(self._slopes[letter], values), values[letter] == 0
            if is_limit:  # which says nothing of the slope away from zero
                slopes = np.where(is_zero, np.nan, slopes)
            elif (is_lost := np.isnan(slopes) & is_zero).any():  # as that of N*N^θ is 0 times ∞
                nudged = values | {letter: np.where(is_zero, _BARELY_PRESENT, values[letter])}
                slopes = np.where(is_lost, self._of(self._slopes[letter], nudged), slopes)
            tape.link(result, ALL, source, places, slopes)
        return result

    def _of(self, expression: sympy.Expr, values: Mapping[sympy.Symbol, Any]) -> np.ndarray:
        return np.broadcast_to(evaluate_quickly(expression, values), self._terms.length)
