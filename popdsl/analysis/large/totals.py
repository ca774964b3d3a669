"""Plain sums of species that a large model conserves. No species is in two of them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from popdsl.analysis.large.jacobian import Jacobian
from popdsl.analysis.large.rates import Rates

_ROUNDING = 1e-12
_SCALES = (1e-3, 1.0, 1e3)  # of the trial states, beside the initial values


class Totals(NamedTuple):
    members: sparse.csr_array  # [total, species]
    amounts: np.ndarray

    def restored(self, state: np.ndarray) -> np.ndarray:
        """The state with each total scaled back to its amount, from which rounding moves it."""
        now = self.members @ state
        excess = np.divide(self.amounts - now, now, out=np.zeros(len(now)), where=now > 0)
        return state * (1 + self.members.T @ excess)

    def reduced(self, jacobian: Jacobian, present: np.ndarray) -> Jacobian:
        """The Jacobian of those present, less one species of each total: the rest fix its size."""
        members = self.members[:, present]
        members = members[np.flatnonzero(np.diff(members.indptr))]
        if not members.shape[0]:
            return jacobian
        fixed = members.indices[members.indptr[:-1]]
        free = np.delete(np.arange(jacobian.size), fixed)
        order = np.concatenate([free, jacobian.hubs, fixed])
        rest = sparse.hstack(
            [-members[:, free], sparse.csr_array((len(fixed), len(order) - len(free)))]
        )
        links = sparse.vstack([jacobian.links[order[: -len(fixed)]][:, order], rest], "csr")
        return Jacobian.condensed(links, len(free), jacobian.discrete)


def conserved(rates: Rates) -> Totals:
    """Those groups of linked species whose changes cancel at several unrelated states."""
    size, random = len(rates.starts), np.random.default_rng(0)
    typical = rates.starts.mean() or 1
    states = [scale * typical * random.uniform(0.5, 1.5, size) for scale in _SCALES]
    can_hold = np.ones(size, bool)
    for species in rates.model.populations:
        if species.fields and not species.stated("next") and not rates.model.flows:
            can_hold[rates.spans[species.name]] = False
    found = [sparse.csr_array((0, size))]
    if can_hold.any():
        jacobian = rates.jacobian(states[1])
        changes = np.array([rates.change(state) for state in states]).T
        rounding = _ROUNDING * (abs(changes) + rates.discrete * np.transpose(states))
        for labels in _groupings(rates, jacobian):
            groups = sparse.csr_array((np.ones(size), (labels, np.arange(size))))
            cancels = (abs(groups @ changes) <= groups @ rounding).all(axis=1)
            is_new = (groups @ ~can_hold == 0) & (np.diff(groups.indptr) > 0)
            found.append(groups[np.flatnonzero(cancels & is_new)])
            can_hold[found[-1].indices] = False
    members = sparse.vstack(found, "csr")
    return Totals(members, members @ rates.starts)


def _groupings(rates: Rates, jacobian: Jacobian) -> Iterator[np.ndarray]:
    """Species that flows join; that act on one another within an array; and that do so at all."""
    size = jacobian.size
    if pairs := list(rates.transfers()):
        ends = tuple(map(np.concatenate, zip(*pairs, strict=True)))
        yield _components(sparse.csr_array((np.ones(len(ends[0])), ends), shape=(size, size)))
    linked = _components(jacobian.links)[:size]
    lengths = [span.stop - span.start for span in rates.spans.values()]
    arrays = np.repeat(np.arange(len(lengths)), lengths)
    yield np.unique(arrays * (linked.max() + 1) + linked, return_inverse=True)[1]
    yield linked


def _components(links: sparse.csr_array) -> np.ndarray:
    return csgraph.connected_components(links != 0, connection="weak")[1]
