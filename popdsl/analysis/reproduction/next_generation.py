"""R0 by the next-generation matrix (Diekmann, Heesterbeek & Metz 1990; Cushing & Zhou 1994).

A group is a set of absent species that feed one another. Its Jacobian is T + F, where F counts new
individuals: `birth` fields, and what a flow adds to the group beyond what it takes from it.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

_ROUNDING = 1e-13
_NUDGE = 1e-5

Obstacle = Literal["hidden_births", "no_next_generation", "too_many_for_r0"]


class Group(NamedTuple):
    members: tuple[str, ...]
    number: float | None  # R0: inf if individuals are never lost
    obstacle: Obstacle | None = None  # why there is none
    by_flows: bool = False  # whether flows bring new individuals
    converts: bool = False  # and turn others into them, as infection does
    generation_time: float | None = None  # where R0 is 1, and so the usual formula fails


class Changes(NamedTuple):
    """What one event of each flow adds to each species, as a list of the entries that are not 0."""

    flows: np.ndarray
    species: np.ndarray
    amounts: np.ndarray

    @classmethod
    def of(cls, changes: Sequence[Mapping[int, int]]) -> "Changes":
        entries = [(flow, *item) for flow, each in enumerate(changes) for item in each.items()]
        return cls(*np.array(entries, int).reshape(-1, 3).T)

    def newcomers(self, labels: np.ndarray) -> np.ndarray:
        """[entry]: how many are new to the group with that label.

        A flow's net gain is shared among the members that gain, in proportion.
        """
        keys = self.flows * (labels.max() + 1) + labels[self.species]
        pairs, gains = np.unique(keys, return_inverse=True)[1], self.amounts.clip(0)
        net, gross = np.bincount(pairs, self.amounts), np.bincount(pairs, gains)
        return gains * (net.clip(0) / gross.clip(1))[pairs]

    def losing(self, among: np.ndarray) -> np.ndarray:
        """[entry]: whether its flow removes one of these species."""
        return np.isin(self.flows, self.flows[(self.amounts < 0) & among[self.species]])

    def total(self, weights: np.ndarray, slopes: Any) -> np.ndarray:
        """[species, species]: the slopes of what the flows add, with these weights by entry."""
        kept = weights != 0
        if sparse.issparse(slopes):
            places = self.species[kept], self.flows[kept]
            return (sparse.csr_array((weights[kept], places), slopes.T.shape) @ slopes).toarray()
        total = np.zeros((slopes.shape[1],) * 2)
        np.add.at(total, self.species[kept], weights[kept, None] * slopes[self.flows[kept]])
        return total


class Surroundings(NamedTuple):
    """The linearisation about an equilibrium."""

    names: Sequence[str]
    absent: np.ndarray
    jacobian: np.ndarray  # of the absent species
    births: np.ndarray  # [species], per head, from its fields
    is_hidden: np.ndarray  # [species]: its fields do not tell births from deaths
    changes: Changes
    slopes: Any  # [flow, species], of the rates. It may be sparse
    discrete: bool


def groups_of(around: Surroundings) -> tuple[Group, ...]:
    absent, changes = around.absent, around.changes
    if not absent.size:
        return ()
    labels = np.zeros(len(around.names), int)  # 0 for those present
    labels[absent] = 1 + group_labels(around.jacobian)
    new = changes.newcomers(labels) * (labels[changes.species] > 0)
    born = changes.total(new, around.slopes)[np.ix_(absent, absent)]
    converted = changes.total(new * changes.losing(labels == 0), around.slopes)
    groups = []
    for ranks in _members(labels[absent]):
        places, block = absent[ranks], np.ix_(ranks, ranks)
        names = tuple(around.names[place] for place in places)
        cycle = _LifeCycle(
            around.jacobian[block], born[block], around.births[places], around.discrete
        )
        if around.is_hidden[places].any():
            groups.append(Group(names, None, "hidden_births"))
        elif not cycle.is_positive:
            groups.append(Group(names, None, "no_next_generation"))
        else:
            number, converts = cycle.number(), converted[np.ix_(places, places)].any()
            by_flows, time = born[block].any(), cycle.generation_time(number)
            groups.append(Group(names, number, None, bool(by_flows), bool(converts), time))
    return tuple(groups)


def group_labels(jacobian: np.ndarray) -> np.ndarray:
    links = np.nan_to_num(jacobian) != 0
    if np.count_nonzero(links) == np.count_nonzero(links.diagonal()):
        return np.arange(len(links))
    return csgraph.connected_components(sparse.csr_array(links), connection="strong")[1]


def _members(labels: np.ndarray) -> Iterator[np.ndarray]:
    return (np.flatnonzero(labels == label) for label in dict.fromkeys(labels.tolist()))


class _LifeCycle(NamedTuple):
    """Of one group."""

    jacobian: np.ndarray
    by_flows: np.ndarray
    births: np.ndarray
    discrete: bool

    def with_births(self, share: float) -> np.ndarray:
        """The Jacobian if only this share of the new individuals came."""
        moved, fewer = self.jacobian - (1 - share) * self.by_flows, (1 - share) * self.births
        return moved * np.exp(-fewer) if self.discrete else moved - np.diag(fewer)

    @property
    def is_positive(self) -> bool:
        if not all(np.isfinite(part).all() for part in self):
            return False
        moves, slack = self.with_births(0), _ROUNDING * abs(self.jacobian).max()
        moves = moves if self.discrete else moves - np.diag(moves.diagonal())
        return bool(min(moves.min(), self.by_flows.min(), self.births.min()) >= -slack)

    def _lifetimes(self, share: float) -> np.ndarray | None:
        """[where, born as]: the time that is spent there. None unless the group dies out."""
        losses = self.discrete * np.eye(len(self.births)) - self.with_births(share)
        try:
            times = np.linalg.inv(losses)
        except np.linalg.LinAlgError:
            return None
        lives = times.sum(axis=0)
        scale = max(abs(self.jacobian).max(), self.births.max())
        return times if lives.min() > 0 and lives.max() * scale * _ROUNDING < 1 else None

    def number(self) -> float:
        if not (self.births.any() or self.by_flows.any()):
            return 0.0
        if (times := self._lifetimes(0)) is None:
            return math.inf
        if self.discrete and self.births.any():
            return self._threshold()
        new = self.by_flows + np.diag(self.births)
        born = np.flatnonzero(new.any(axis=1))
        return float(abs(np.linalg.eigvals(new[born] @ times[:, born])).max())

    def _threshold(self) -> float:
        """What all births must be divided by for the group just to replace itself.

        That is R0 in every case. It is needed where `birth` acts all through a discrete step.
        """
        if len(self.births) == 1 and not self.by_flows.any():
            with np.errstate(divide="ignore"):
                return float(self.births[0] / (self.births[0] - np.log(self.jacobian.item())))
        low, high = -40.0, 40.0  # its logarithm
        with np.errstate(all="ignore"):
            while high - low > 1e-12:
                middle = (low + high) / 2
                declines = self._lifetimes(math.exp(-middle)) is not None
                low, high = (low, middle) if declines else (middle, high)
        return math.exp(high)

    def generation_time(self, number: float) -> float | None:
        """Only where R0 is 1, and log R0 over the growth rate has to be taken as a limit."""
        if not abs(number - 1) < _NUDGE / 10:
            return None
        more, fewer = (
            np.linalg.eigvals(self.with_births(1 + way * _NUDGE)).real.max() for way in (1, -1)
        )
        return float(2 * _NUDGE / (more - fewer))
