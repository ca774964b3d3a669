"""The program of a model with indices. Its sizes, kept terms and tables come from the values."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import sympy
from scipy import sparse

from popdsl.codegen.ir.lowering import length
from popdsl.codegen.ir.nodes import Over
from popdsl.codegen.numba.dependencies import Positions, tree_tables
from popdsl.codegen.numba.kernels import Compilation
from popdsl.codegen.numba.layout import value_of
from popdsl.model.delays import BEGIN_OF_LAGS
from popdsl.model.indices import Loops
from popdsl.model.model import Model
from popdsl.model.values import as_arrays
from popdsl.runtime.program import Fault, Filling, Program, Settings
from popdsl.runtime.rows import FAULT_TERM
from popdsl.runtime.simd.block import LANES, WIDTH

# Each width is compiled anew, so a block is narrow only where a wide one would leave the cache.
_FEW_ROWS, _MANY_ROWS, _MOST_ROWS_OF_EIGHT = 300, 30_000, 4_000_000
_FEW_REPLICATES = 16  # so few run one by one, with lanes across the elements


@dataclass(frozen=True, eq=False)
class ArrayProgram(Program):
    compilation: Compilation = field(kw_only=True, repr=False)
    model: Model = field(kw_only=True, repr=False)  # as it runs, with lag states long enough
    numbers: tuple[str, ...] = field(kw_only=True)  # that the module reads, cell by cell
    _memory: dict[Any, tuple[list[np.ndarray], Any]] = field(default_factory=dict, repr=False)

    def fill(self, values: Mapping[str, Any], replicates: int = 1) -> Filling:
        values, is_few = {BEGIN_OF_LAGS.name: 0.0, **values}, replicates <= _FEW_REPLICATES
        arrange = partial(self._arrangement, values, is_few)
        earlier = self._recalled(is_few, self._deciding, values, arrange)
        shared = self._shared(values)
        return earlier._replace(tail=np.concatenate([shared, earlier.tail[len(shared) :]]))

    def _recalled(
        self, key: Any, names: Iterable[str], values: Mapping[str, Any], work: Callable[[], Any]
    ) -> Any:
        """A fit or a sweep fills many blocks, and changes few of the values in them."""
        used, known = [values[name] for name in names], self._memory.get(key)
        if known is None or not all(map(np.array_equal, used, known[0])):
            known = self._memory[key] = list(map(np.array, used)), work()
        return known[1]

    @cached_property
    def _deciding(self) -> list[str]:
        """The parameters that decide which terms are kept, and which elements they name."""
        lowering = self.compilation.lowering
        tests = (domain.where for domain in lowering.domains.values())
        return _names(*tests, *lowering.fixed_subscripts.values())

    def _arrangement(self, values: Mapping[str, Any], is_few: bool) -> Filling:
        compilation, layout = self.compilation, self.compilation.layout
        positions = self._positions(values)
        known = {length(name).name: len(i) for name, i in positions.arrays.shapes.indices.items()}
        tables = {}
        for over in compilation.lowering.domains:
            if over.kept:
                tables[over.kept] = positions.terms(over).positions.T
                known[f"{over.kept}.count"] = len(tables[over.kept])
        # A solver needs a channel, if only one whose rate is zero.
        rates = layout.count(channel.rate for channel in compilation.channels)
        known["CHANNELS"] = max(value_of(rates, known), 1)
        lanes = _lanes(layout.arranged(known, WIDTH)["TRIAL"], is_few)
        width = WIDTH if lanes == LANES else lanes
        places: dict[str, Any] = layout.arranged(known, width) | {"LANES": lanes}
        first_rows = {
            n: value_of(p.offset, places)
            for n, p in layout.run_of("", compilation.lowering.sizes).items()
        }
        if compilation.channels:
            places |= self._changes(positions, first_rows, places)
        if compilation.updated:
            places |= tree_tables(compilation, positions, first_rows, places)
        own = [
            *self.inputs,
            *((tables | places)[name] for name in self.numbers[len(self.inputs) :]),
        ]
        return Filling.of(self._shared(values), places, own, width)

    def initial_rows(self, values: Mapping[str, Any], settings: Settings) -> np.ndarray:
        """A lag state starts with the history."""
        if self.lags:
            arrays = as_arrays(self.model, {**values, BEGIN_OF_LAGS.name: settings.times[0]})
            states = (each for each in self.model.populations if each.is_lag)
            values = {**values, **{s.name: arrays.whole(s.start, s.loops) for s in states}}
        return super().initial_rows(values, settings)

    def _positions(self, values: Mapping[str, Any]) -> Positions:
        shared = {name: values[name] for name in self.shared_parameters}
        return Positions(self.compilation.lowering, as_arrays(self.model, shared))

    def _shared(self, values: Mapping[str, Any]) -> np.ndarray:
        def computed(expression: sympy.Expr, loops: Loops) -> np.ndarray:
            return self._positions(values).arrays.whole(expression, loops)

        sums = {name: key for key, name in self.compilation.lowering.fixed_sums.items()}
        parts = [
            self._recalled(name, _names(sums[name][0]), values, partial(computed, *sums[name]))
            if name in sums
            else values[name]
            for name in self.compilation.layout.members["SHARED"]
        ]
        return np.concatenate([np.zeros(0), *map(np.ravel, parts)])

    def _changes(
        self, positions: Positions, first_rows: Mapping[str, int], places: Mapping[str, int]
    ) -> dict[str, np.ndarray]:
        """Where two subscripts name one element, their changes are added up."""
        entries, first = [np.zeros((3, 0), int)], 0
        for channel in self.compilation.channels:
            numbers = first + np.arange(positions.terms(channel.over).length)
            for size, amount in channel.changes.items():
                species = first_rows[size.name] + positions.of(size, channel.over)
                entries.append(np.array([numbers, species, np.full(len(numbers), amount)]))
            first += len(numbers)
        channels, species, amounts = np.hstack(entries)
        shape = places["CHANNELS"], places["SPECIES"]
        net = sparse.csr_array((amounts, (channels, species)), shape)
        net.eliminate_zeros()
        channels = np.repeat(np.arange(shape[0]), np.diff(net.indptr))
        return {
            "CHANGES": np.column_stack([channels, net.indices, net.data]),
            "FIRST_CHANGE": net.indptr,
        }

    def located(self, fault: float, values: Mapping[str, Any]) -> tuple[Fault, dict[str, str]]:
        over = self.compilation.fault_loops.get(int(fault), Over())
        terms, indices = self._positions(values).terms(over), self.model.shapes.indices
        term = terms.positions[:, round(fault % 1 / FAULT_TERM)]
        members = {
            loop.name: str(indices[loop.index].members[at])
            for loop, at in zip(terms.loops, term, strict=True)
        }
        return self.faults[int(fault) - 1], members


def _names(*expressions: sympy.Basic) -> list[str]:
    return sorted({each.name for expression in expressions for each in expression.free_symbols})


def _lanes(rows: int, is_few: bool) -> int:
    if rows <= (_FEW_ROWS if is_few else _MANY_ROWS):
        return LANES
    return 1 if is_few or rows > _MOST_ROWS_OF_EIGHT else 8
