"""The flows of a discrete step, from each of many states.

A flow ties the next sizes of two species together, so the kernel is no product over the species.
It is built by giving one individual after another its fate, which needs no subtraction.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from popdsl.analysis.extinction.chain import Flaw, TooLarge
from popdsl.analysis.extinction.jumps import candidates
from popdsl.analysis.extinction.question import Question
from popdsl.model.distributions import DISTRIBUTIONS
from popdsl.model.flow_step import cannot_be_drawn, flows_by_source

_MOST_OPERATIONS = 4e10
_ENTRIES_AT_ONCE = 200_000

Moves = list[tuple[np.ndarray, np.ndarray]]  # what each adds to the sizes; its chance by state


class Space:
    """The states within the cut-off, lost ones too, on the lattice of the free species.

    Each axis of a distribution has one more place, for all sizes beyond the largest.
    """

    def __init__(self, question: Question, largest: np.ndarray) -> None:
        self._question, model = question, question.model
        self._units = units = np.eye(len(model.states), dtype=int)
        changes = [
            [flow.changes.get(s.symbol, 0) for s in model.populations] for flow in model.flows
        ]
        changes += units[[bool(species.fields) for species in model.populations]].tolist()
        lowest = np.where(question.varies, 0, question.start)
        self.sizes, self.free = candidates(question, np.array(changes), lowest, largest)
        self._shape = largest[self.free].astype(int) + 2
        self.cells = tuple(self.sizes[:, self.free].astype(int).T)
        self._sources = flows_by_source(model)

    def require_time_for(self, repeats: int) -> None:
        """To follow the flows so many times from every state."""
        varies = self._question.varies
        fates = np.array([1 + len(self._sources.get(place, ())) for place in range(len(varies))])
        work = (self.sizes[:, varies] @ fates[varies]).sum()
        if repeats * work * self._shape.prod(dtype=float) > _MOST_OPERATIONS:
            raise TooLarge

    def flows(
        self, sizes: np.ndarray, rates: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, list[Flaw]]:
        """The kernel's rows, the overflow and the flaws. `rates` is [flow, row of `sizes`]."""
        count, usable = len(sizes), np.where(np.isfinite(rates) & (rates > 0), rates, 0.0)
        kernel, overflow = np.zeros((count, len(self.sizes))), np.zeros(sizes.T.shape)
        places = np.full(self._shape - 1, -1)
        places[self.cells] = np.arange(len(self.sizes))
        fixed = self._question.varies.copy()
        fixed[self.free] = False
        for part in np.array_split(np.arange(count), 1 + count * places.size // _ENTRIES_AT_ONCE):
            if not part.size:
                continue
            chances = np.ones((len(part),) + (1,) * len(self.free))
            for moves in self._draws(sizes[part], usable[:, part]):
                chances = _folded(_added(chances, moves), self._shape)
            chances = np.pad(chances, [(0, 0), *((0, n) for n in self._shape - chances.shape[1:])])
            for axis, place in enumerate(self.free, 1):
                overflow[place, part] = chances.take(-1, axis).reshape(len(part), -1).sum(axis=1)
            chances = _folded(chances, self._shape - 1)
            kernel[part] = chances[:, *self.cells]
            # A move that takes one of the other species past its largest size is not made.
            held = chances[:, places < 0].sum(axis=1)
            kernel[part, places[*sizes[part][:, self.free].astype(int).T]] += held
            overflow[np.ix_(fixed, part)] += held
        return kernel, overflow, list(self._flaws(sizes, rates))

    def _draws(self, sizes: np.ndarray, rates: np.ndarray) -> Iterator[Moves]:
        """Independent draws, whose sum is the next state."""
        model, nothing = self._question.model, np.zeros(len(self.free), int)
        given = [
            sum((n * self._units[model.places[s], self.free] for s, n in flow.given), nothing)
            for flow in model.flows
        ]
        for place in np.flatnonzero(self._question.varies).tolist():
            size, flows = sizes[:, place], self._sources.get(place, [])
            whole = np.maximum(np.maximum(size, rates[flows].sum(axis=0)), 1)
            fates = [(given[flow], rates[flow] / whole) for flow in flows]
            staying = 1 - rates[flows].sum(axis=0) / whole
            fates.append((self._units[place, self.free], np.where(staying > 1e-14, staying, 0)))
            for rank in range(int(size.max()) if any(step.any() for step, _ in fates) else 0):
                yield [*((step, p * (size > rank)) for step, p in fates), (nothing, size <= rank)]
        for flow in self._sources.get(None, ()):
            if given[flow].any():
                most = int(self._shape[given[flow] > 0].max())
                counts = DISTRIBUTIONS["poisson"].at(rates[flow]).pmf(np.arange(most)[:, None])
                chances = [*counts, special.pdtrc(most - 1, rates[flow])]
                yield [(n * given[flow], chance) for n, chance in enumerate(chances)]

    def _flaws(self, sizes: np.ndarray, rates: np.ndarray) -> Iterator[Flaw]:
        model = self._question.model
        hint = "each rate is a chance times the size, and the chances add up to 1 at most"
        for place, flows in self._sources.items():
            if place is None:
                for rank in flows:
                    flow, invalid = model.flows[rank], ~np.isfinite(rates[rank])
                    invalid |= cannot_be_drawn(rates[[rank]])
                    yield Flaw(f"the rate of the flow `{flow.label}`", flow.origin, invalid, "E560")
                continue
            size = sizes[:, place]
            invalid = cannot_be_drawn(rates[flows], size)
            invalid |= (size > 0) & np.isnan(rates[flows]).any(axis=0)
            subject = f"the share of `{model.states[place]}` that its flows take"
            yield Flaw(subject, model.flows[flows[0]].origin, invalid, "E560", hint)


def _added(chances: np.ndarray, moves: Moves) -> np.ndarray:
    """[state, size, ...]: the distribution once one more draw is added."""
    moves = [(step, chance) for step, chance in moves if chance.any()]
    shape = np.array(chances.shape[1:])
    result = np.zeros((len(chances), *(shape + np.max([step for step, _ in moves], axis=0))))
    for step, chance in moves:
        window = map(slice, step, step + shape)
        result[:, *window] += chances * chance.reshape(-1, *(1,) * len(shape))
    return result


def _folded(chances: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """With all that lies beyond the shape in its last places."""
    for axis, length in enumerate(shape, 1):
        if chances.shape[axis] > length:
            along = np.moveaxis(chances, axis, 0)
            along[length - 1] += along[length:].sum(axis=0)
            chances = np.moveaxis(along[:length], 0, axis)
    return chances
