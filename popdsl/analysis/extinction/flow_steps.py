"""The chain of a discrete-time model with flows, whose whole kernel is held and solved directly.

A flow ties the next sizes of two species together, so the kernel is no product over the species.
It is built by giving one individual after another its fate, which needs no subtraction.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from popdsl.analysis.extinction import offspring
from popdsl.analysis.extinction.chain import Chain, Flaw, Lost, Question, TooLarge
from popdsl.analysis.extinction.elimination import occupation_times
from popdsl.analysis.extinction.jumps import candidates
from popdsl.model.distributions import DISTRIBUTIONS
from popdsl.model.flow_step import cannot_be_drawn, flows_by_source
from popdsl.model.numeric import evaluate_quickly
from popdsl.model.singularities import with_limits

_MOST_STATES = 8000  # the kernel takes 0.5 GB
_MOST_OPERATIONS = 4e10
_ENTRIES_AT_ONCE = 200_000
_NEGLIGIBLE = 1e-12  # a chance of meeting a flaw in one step

Moves = list[tuple[np.ndarray, np.ndarray]]  # what each adds to the sizes; its chance by state


class FlowChain(Chain):
    """Chances below `cutoff` are left out of the kernel."""

    def __init__(self, question: Question, largest: np.ndarray, cutoff: float) -> None:
        space = _Space(question, largest)
        kernel, overflow, flaws = space.flows(cutoff)
        is_open = np.asarray((space.sizes >= question.lowest).all(axis=1))
        if question.has_fields:
            kernel, overflow, flaws = space.after_fields(is_open, kernel, overflow, flaws, cutoff)
        else:
            kernel, overflow = kernel[is_open], overflow[:, is_open]
            flaws = [replace(flaw, states=flaw.states[is_open]) for flaw in flaws]
        sizes = space.sizes[is_open]
        exits = _take_exits(question, sizes, space.sizes, kernel)
        kernel = kernel[:, is_open]
        is_start = (sizes == question.start).all(axis=1)
        kept = _spread(is_start, kernel.T)
        self.sizes, self.start = sizes[kept], int(is_start[kept].argmax())
        self._kernel = kernel if kept.all() else kernel[np.ix_(kept, kept)]
        self.exits = {lost: chance[kept] for lost, chance in exits.items() if chance[kept].any()}
        self.overflow = overflow[:, kept]
        self.flaws = [replace(flaw, states=flaw.states[kept]) for flaw in flaws]

    @cached_property
    def _times(self) -> np.ndarray:
        return occupation_times(self._kernel, self.leak)

    def is_certain(self) -> bool:
        """A state at the cut-off may have a way on that is held back, so it counts as an exit."""
        leaves = sum(self.exits.values(), self.overflow.sum(axis=0)) > 0
        return bool(self.exits) and bool(_spread(leaves, self._kernel).all())

    def occupation(self, sizes: np.ndarray, times: np.ndarray) -> np.ndarray:
        return self._times[self.start].copy()

    def quasi_stationary(self, guess: np.ndarray) -> np.ndarray | None:
        return self._inverse_iteration(lambda weights: weights @ self._times, guess)

    def expectation(self, reward: np.ndarray, settled: np.ndarray | None) -> np.ndarray:
        return self._times @ reward

    def survival(self, times: np.ndarray, settled: np.ndarray | None) -> np.ndarray | None:
        return self._step_by_step(lambda w: w @ self._kernel, self._kernel.size, times, settled)


class _Space:
    """The states within the cut-off, lost ones too, on the lattice of the free species.

    Each axis of a distribution has one more place, for all sizes beyond the largest.
    """

    def __init__(self, question: Question, largest: np.ndarray) -> None:
        self._question, self._largest, model = question, largest, question.model
        self._units = units = np.eye(len(model.states), dtype=int)
        changes = [
            [flow.changes.get(s.symbol, 0) for s in model.populations] for flow in model.flows
        ]
        changes += units[[bool(species.fields) for species in model.populations]].tolist()
        self.sizes, self._free = candidates(
            replace(question, watched=()), np.array(changes), largest
        )
        self._shape = largest[self._free].astype(int) + 2
        self._cells = tuple(self.sizes[:, self._free].astype(int).T)
        self._rates = question.rates(self.sizes)
        self._sources = flows_by_source(model)
        fates = [1 + len(self._sources.get(place, ())) for place in range(len(units))]
        work = (self.sizes[:, question.varies] @ np.array(fates)[question.varies]).sum()
        if (
            len(self.sizes) > _MOST_STATES
            or work * self._shape.prod(dtype=float) > _MOST_OPERATIONS
        ):
            raise TooLarge

    def flows(self, cutoff: float) -> tuple[np.ndarray, np.ndarray, list[Flaw]]:
        """From each state that the fields reach: the kernel, the overflow and the flaws."""
        model, count = self._question.model, len(self.sizes)
        formulas = (with_limits(model, flow.rate) for flow in model.flows)
        rates = np.array(
            [np.broadcast_to(evaluate_quickly(f, self._rates), count) for f in formulas]
        )
        usable = np.where(np.isfinite(rates) & (rates > 0), rates, 0.0)
        kernel, overflow = np.zeros((count, count)), np.zeros((len(self._largest), count))
        is_state = np.zeros(self._shape - 1, bool)
        is_state[self._cells] = True
        fixed = self._question.varies.copy()
        fixed[self._free] = False
        for part in np.array_split(np.arange(count), 1 + count * is_state.size // _ENTRIES_AT_ONCE):
            if not part.size:
                continue
            chances = np.ones((len(part),) + (1,) * len(self._free))
            for moves in self._draws(self.sizes[part], usable[:, part]):
                chances = _folded(_added(chances, moves), self._shape)
            chances = np.pad(chances, [(0, 0), *((0, n) for n in self._shape - chances.shape[1:])])
            for axis, place in enumerate(self._free, 1):
                overflow[place, part] = chances.take(-1, axis).reshape(len(part), -1).sum(axis=1)
            chances = _folded(chances, self._shape - 1)
            rows = chances[:, *self._cells]
            kernel[part] = np.where(rows > cutoff, rows, 0.0)
            # A move that takes one of the other species past its largest size is not made.
            kernel[part, part] += (held := chances[:, ~is_state].sum(axis=1))
            overflow[np.ix_(fixed, part)] += held
        return kernel, overflow, list(self._flaws(rates))

    def _draws(self, sizes: np.ndarray, rates: np.ndarray) -> Iterator[Moves]:
        """Independent draws, whose sum is the next state."""
        model, nothing = self._question.model, np.zeros(len(self._free), int)
        given = [
            sum((n * self._units[model.places[s], self._free] for s, n in flow.given), nothing)
            for flow in model.flows
        ]
        for place in np.flatnonzero(self._question.varies).tolist():
            size, flows = sizes[:, place], self._sources.get(place, [])
            whole = np.maximum(np.maximum(size, rates[flows].sum(axis=0)), 1)
            fates = [(given[flow], rates[flow] / whole) for flow in flows]
            staying = 1 - rates[flows].sum(axis=0) / whole
            fates.append((self._units[place, self._free], np.where(staying > 1e-14, staying, 0)))
            for rank in range(int(size.max()) if any(step.any() for step, _ in fates) else 0):
                yield [*((step, p * (size > rank)) for step, p in fates), (nothing, size <= rank)]
        for flow in self._sources.get(None, ()):
            if given[flow].any():
                most = int(self._shape[given[flow] > 0].max())
                counts = DISTRIBUTIONS["poisson"].at(rates[flow]).pmf(np.arange(most)[:, None])
                chances = [*counts, special.pdtrc(most - 1, rates[flow])]
                yield [(n * given[flow], chance) for n, chance in enumerate(chances)]

    def _flaws(self, rates: np.ndarray) -> Iterator[Flaw]:
        model = self._question.model
        hint = "each rate is a chance times the size, and the chances add up to 1 at most"
        for place, flows in self._sources.items():
            if place is None:
                for rank in flows:
                    flow, invalid = model.flows[rank], ~np.isfinite(rates[rank])
                    invalid |= cannot_be_drawn(rates[[rank]])
                    yield Flaw(f"the rate of the flow `{flow.label}`", flow.origin, invalid, "E560")
                continue
            size = self.sizes[:, place]
            invalid = cannot_be_drawn(rates[flows], size)
            invalid |= (size > 0) & np.isnan(rates[flows]).any(axis=0)
            subject = f"the share of `{model.states[place]}` that its flows take"
            yield Flaw(subject, model.flows[flows[0]].origin, invalid, "E560", hint)

    def after_fields(
        self,
        is_open: np.ndarray,
        kernel: np.ndarray,
        overflow: np.ndarray,
        flaws: list[Flaw],
        cutoff: float,
    ) -> tuple[np.ndarray, np.ndarray, list[Flaw]]:
        """The results of `flows`, from each open state at the start of the step."""
        question, sizes = self._question, self.sizes[is_open]
        rates, own = question.rates(sizes), list[Flaw]()
        fields, beyond = np.ones((len(sizes), len(self.sizes))), np.zeros(sizes.T.shape)
        for place in self._free:
            species, reached = question.model.populations[place], self.sizes[:, place].astype(int)
            if species.fields:
                largest = int(self._largest[place])
                chances, beyond[place] = offspring.cut_off(question, species, rates, largest)
                fields *= chances[:, reached]
                own += offspring.flaws(question, species, rates)
            else:
                fields *= sizes[:, place, None] == reached
        fields[fields < cutoff] = 0
        met = [replace(flaw, states=fields @ flaw.states > _NEGLIGIBLE) for flaw in flaws]
        return fields @ kernel, beyond + overflow @ fields.T, own + met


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


def _take_exits(
    question: Question, sources: np.ndarray, targets: np.ndarray, kernel: np.ndarray
) -> dict[Lost, np.ndarray]:
    """The chance of each outcome from each source. Those moves leave the kernel."""
    exits: dict[Lost, np.ndarray] = {}
    for present in np.unique(sources > 0, axis=0):
        rows = np.flatnonzero(((sources > 0) == present).all(axis=1))
        lost = (targets == 0) & (present | (question.start > 0))
        ends = (lost & present & question.is_watched).any(axis=1)
        for kind in np.unique(lost[ends], axis=0):
            block = np.ix_(rows, np.flatnonzero(ends & (lost == kind).all(axis=1)))
            chance = exits.setdefault(tuple(np.flatnonzero(kind).tolist()), np.zeros(len(sources)))
            chance[rows] += kernel[block].sum(axis=1)
            kernel[block] = 0
    return exits


def _spread(marked: np.ndarray, kernel: np.ndarray) -> np.ndarray:
    """The states from which the kernel can lead to a marked one."""
    while ((more := marked | (kernel @ marked.astype(float) > 0)) != marked).any():
        marked = more
    return marked
