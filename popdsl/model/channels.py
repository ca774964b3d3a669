"""The kinds of event in continuous time, and their rates as numbers, with or without indices."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy
from scipy import sparse

from popdsl.model.arrays import Arrays, Domain, Terms
from popdsl.model.delays import without_delays
from popdsl.model.expressions import TIME, symbol
from popdsl.model.model import Model
from popdsl.model.numeric import evaluate_quickly
from popdsl.model.vital import all_steps


class Channels:
    """The births and the deaths of each species that has them, and then each term of each flow.

    `values` has the parameters. Any that vary do so along one more axis, as the states will.
    """

    def __init__(self, model: Model, values: Mapping[str, Any]) -> None:
        self._model = model = without_delays(model)
        self._known = {symbol(name): value for name, value in values.items()}
        axes = model.shapes if model.has_loops else type(model.shapes)()
        self._arrays = arrays = Arrays(axes, self._known, 1, evaluate_quickly)
        self._split = [(s, arrays.terms(Domain(s.loops))) for s in model.populations if s.has_split]
        self._flows = [(f, arrays.terms(Domain(f.loops, f.where))) for f in model.flows]
        kinds = [({s.symbol: sign}, terms) for s, terms in self._split for sign in (1, -1)]
        self.vital = sum(terms.length for _, terms in kinds)
        kinds += [(flow.changes, terms) for flow, terms in self._flows]
        self.changes = self._changes(kinds)  # [species, channel]

    def _changes(self, kinds: list[tuple[dict[sympy.Symbol, int], Terms]]) -> Any:
        rows = self._model.as_values(np.arange(len(self._model.states)))
        entries, first = [np.zeros((3, 0), int)], 0
        for changes, terms in kinds:
            for element, amount in changes.items():
                species = np.ravel(rows[element.name])[self._arrays.places(element, terms)[:, 0]]
                numbers = first + np.arange(terms.length)
                entries.append(np.array([species, numbers, np.full(terms.length, amount)]))
            first += terms.length
        species, numbers, amounts = np.hstack(entries)
        return sparse.csr_array((amounts, (species, numbers)), (len(self._model.states), first))

    def rates(self, sizes: np.ndarray, times: Any) -> np.ndarray:
        """[channel, state] for sizes that are [species, state]. Zero where one is undefined."""
        model, arrays, known = self._model, self._arrays, self._known
        known |= {symbol(name): size for name, size in model.as_values(sizes).items()}
        known[TIME] = times
        for let in model.lets:
            known[let.symbol] = arrays.whole(let.expression, let.loops)
        rates = [np.zeros((0, 1))]
        with np.errstate(all="ignore"):
            for species, terms in self._split:
                own: dict[sympy.Symbol, Any] = {}
                for step in all_steps(species, False):
                    own[step.symbol] = arrays.value(step.expression, terms, own)
                size = arrays.value(species.symbol, terms)
                rates += [size * own[species.own(field)] for field in ("birth", "death")]
            for flow, terms in self._flows:
                rates.append(arrays.value(flow.rate, terms) * arrays.value(flow.where, terms))
        stacked = np.vstack([np.broadcast_to(r, (len(r), sizes.shape[1])) for r in rates])
        return np.where(np.isfinite(stacked), stacked, 0.0)

    def unsplit(self, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """After `rates`: the drift that no channel gives, and the variance of environmental noise.

        Both are [species, state]. The variance is per capita, and zero for a variable.
        """
        drift, variance = np.zeros((2, *sizes.shape))
        rows, arrays = self._model.as_values(np.arange(len(sizes))), self._arrays
        for species in (s for s in self._model.populations if s.noise or not s.has_split):
            terms, at = arrays.terms(Domain(species.loops)), np.ravel(rows[species.name])
            if species.fields and not species.has_split:
                rate = arrays.value(species.fields[0].expression, terms)
                drift[at] = (
                    rate if species.is_variable else np.where(sizes[at] > 0, sizes[at] * rate, 0)
                )
            if species.noise and not species.is_variable:
                variance[at] = arrays.value(species.noise.expression, terms) ** 2
        return drift, variance
