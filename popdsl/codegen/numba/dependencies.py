"""For a model with indices: which terms of the rates a change in each species makes stale."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from popdsl.codegen.ir.lowering import Lowering
from popdsl.codegen.ir.nodes import TERM, Const, Over, Unit, Var, results
from popdsl.codegen.numba.kernels import Compilation
from popdsl.codegen.numba.lanes import needs
from popdsl.codegen.numba.layout import value_of
from popdsl.codegen.numba.networks import is_tree_quicker
from popdsl.model.arrays import Arrays, Domain, Terms
from popdsl.model.indices import Shapes

_MOST_LINKS = 30_000_000
_TERM_COST = 4  # in terms of a sum


class Positions:
    """The terms of each unit's loops, and the element that each of them names."""

    def __init__(self, lowering: Lowering, arrays: Arrays) -> None:
        self.arrays, self._lowering = arrays, lowering
        self.terms = cache(self._terms)

    def _terms(self, over: Over) -> Terms:
        return self.arrays.terms(self._lowering.domains.get(over, Domain()))

    def of(self, element: Var, over: Over) -> np.ndarray:
        terms, shapes = self.terms(over), self.arrays.shapes
        if element.arguments == (TERM,):
            return np.arange(terms.length)
        ranks = np.zeros(terms.length, np.int64)
        for subscript, size in zip(element.arguments, element.shape, strict=True):
            length = _length(shapes, size)
            if isinstance(subscript, Const):
                at: Any = subscript.value
            elif subscript in over.counters:
                at = terms.positions[over.counters.index(subscript)]
            else:
                value = self.arrays.value(self._lowering.fixed_subscripts[subscript], terms)
                at = np.fmin(np.fmax(value, 0), length - 1).astype(np.int64)
            ranks = ranks * length + at
        return ranks


def _length(shapes: Shapes, size: Any) -> int:
    return len(shapes.indices[size.name.removesuffix(".size")])


class _TooDenseError(Exception):
    pass


def tree_tables(
    compilation: Compilation,
    positions: Positions,
    first_rows: Mapping[str, int],
    numbers: Mapping[str, int],
) -> dict[str, np.ndarray]:
    """Those of `tree_solver`, with a stretch for each species. None where the tree is slower."""
    units, species = compilation.updated, numbers["SPECIES"]
    counts = np.array([positions.terms(unit.over).length for unit in units])
    if not is_tree_quicker(0, _TERM_COST * counts.sum()):
        return {}
    links = _Links(compilation, positions, numbers, min(_MOST_LINKS, species * counts.sum() / 5))
    for size in compilation.lowering.sizes:
        count = links.length(size)
        links.sources[size.name] = sparse.eye_array(
            count, species, k=first_rows[size.name], format="csr"
        )
    try:
        for unit in units:
            links.follow(unit)
        # All the terms of a sum are taken again, if any is.
        stale = sparse.vstack([links.of(_targets(unit), unit.over) for unit in units], "csc")
        rates = [links.sources[channel.rate.name] for channel in compilation.channels]
    except _TooDenseError:
        return {}
    if not is_tree_quicker(2 * _TERM_COST * stale.nnz / species, _TERM_COST * counts.sum()):
        return {}
    first_update, items = _stretches(stale)
    first_moved, moved = _stretches(sparse.vstack(rates, "csc"))
    firsts = np.append(0, counts.cumsum())
    kinds = np.searchsorted(firsts, items, "right") - 1
    updates = np.column_stack([kinds, items - firsts[kinds]])
    return {
        "FIRST_UPDATE": first_update,
        "UPDATES": updates,
        "FIRST_MOVED": first_moved,
        "MOVED": moved,
    }


def _targets(unit: Unit) -> list[Var]:
    return list(dict.fromkeys(each for statement in unit.statements for each in results(statement)))


def _stretches(links: Any) -> tuple[np.ndarray, np.ndarray]:
    """The rows of each column, and then all the rows."""
    links.sort_indices()
    entries = np.append(links.indices, np.arange(links.shape[0]))
    return np.append(links.indptr, len(entries)), entries


class _Links:
    """`sources` has, for each name, the species on which each of its elements depends."""

    def __init__(
        self,
        compilation: Compilation,
        positions: Positions,
        numbers: Mapping[str, int],
        most: float,
    ) -> None:
        self.sources: dict[str, Any] = {}
        self._layout, self._positions, self._numbers = compilation.layout, positions, numbers
        self._most = most

    def length(self, value: Var) -> int:
        return value_of(self._layout.count([value]), self._numbers)

    def of(self, values: list[Var], over: Over) -> Any:
        """[term, species]"""
        found = sparse.csr_array((self._positions.terms(over).length, self._numbers["SPECIES"]))
        for value in values:
            if (sources := self.sources.get(value.name)) is not None:
                ranks = self._positions.of(value, over)
                if np.diff(sources.indptr)[ranks].sum() > self._most:
                    raise _TooDenseError
                found = found + sources[ranks]
        return found

    def follow(self, unit: Unit) -> None:
        read = self.of(needs(unit.statements), unit.over)
        for target in _targets(unit):
            # A plain value that a loop sets afresh in each term never leaves the unit.
            if target.arguments or not unit.over.counters or target in needs(unit.statements):
                ranks = self._positions.of(target, unit.over)
                entries = np.ones(len(ranks)), (ranks, np.arange(len(ranks)))
                setter = sparse.csr_array(entries, (self.length(target), len(ranks)))
                self.sources[target.name] = setter @ read + self.sources.get(target.name, 0)
