"""A sparse Jacobian, in which a sum that links many species to many stays a number of its own.

Such a number is a hub. With the species first and the hubs after them, the links are
[[D, C], [B, H]], and the Jacobian is D + C (I - H)^-1 B. So `sum(N)` costs 2n entries, not n².
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import LinearOperator

MOST_DENSE = 1000  # species, for whole matrices and all eigenvalues
_MOST_FILL = 8  # entries that may replace each link of a number that is eliminated
_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class Jacobian:
    links: sparse.csr_array
    size: int
    discrete: bool

    @classmethod
    def condensed(cls, links: sparse.csr_array, size: int, discrete: bool) -> "Jacobian":
        """By the chain rule, without those of the numbers after the species that are no hubs."""
        pending = np.arange(links.shape[0]) >= size
        while pending.any():
            ready = pending & (_pattern(links) @ pending == 0)
            sources = np.diff(links.indptr).astype(np.int64)
            uses = np.bincount(links.indices, minlength=len(pending))
            is_gone = ready & (sources * uses <= _MOST_FILL * (sources + uses))
            gone, kept = np.flatnonzero(is_gone), np.flatnonzero(~is_gone)
            rows = links[kept]
            links = rows[:, kept] + rows[:, gone] @ links[gone][:, kept]
            pending = (pending & ~ready)[kept]
        if discrete:  # what is left when all of a stage move on
            stay = links.diagonal()
            links = links - sparse.diags_array(np.where(abs(stay) < _ROUNDING, stay, 0))
        links.eliminate_zeros()
        return cls(sparse.csr_array(links), size, discrete)

    @property
    def hubs(self) -> np.ndarray:
        return np.arange(self.size, self.links.shape[0])

    def among(self, species: np.ndarray) -> "Jacobian":
        """Of these species, which are in order, with the others held still."""
        if len(species) == self.size:
            return self
        kept = np.append(species, self.hubs)
        return Jacobian.condensed(self.links[kept][:, kept], len(species), self.discrete)

    def transposed(self) -> "Jacobian":
        return Jacobian(self.links.T.tocsr(), self.size, self.discrete)

    def less_diagonal(self, entries: np.ndarray) -> "Jacobian":
        diagonal = sparse.diags_array(np.append(entries, np.zeros(len(self.hubs))))
        return Jacobian(sparse.csr_array(self.links - diagonal), self.size, self.discrete)

    def magnitudes(self) -> "Jacobian":
        return Jacobian(abs(self.links), self.size, self.discrete)

    @cached_property
    def _blocks(self) -> tuple[sparse.csr_array, ...]:
        top, bottom, n = self.links[: self.size], self.links[self.size :], self.size
        return top[:, :n], top[:, n:], bottom[:, :n], bottom[:, n:]

    def __matmul__(self, vectors: np.ndarray) -> np.ndarray:
        if not self.hubs.size:
            return self.links @ vectors
        direct, from_hubs, to_hubs, between = self._blocks
        hubs = passed = to_hubs @ vectors
        for _ in range(self._depth):
            hubs = hubs + (passed := between @ passed)
        return direct @ vectors + from_hubs @ hubs

    @cached_property
    def _depth(self) -> int:
        """Of the longest chain of hubs."""
        between, depth = _pattern(self._blocks[3]), 0
        reached = np.ones(len(self.hubs), bool)
        while (reached := between @ reached > 0).any():
            depth += 1
        return depth

    def operator(self, shift: float = 0) -> LinearOperator:
        return LinearOperator((self.size,) * 2, lambda x: self @ x + shift * x, dtype=float)

    def dense(self) -> np.ndarray:
        if not self.hubs.size:
            return self.links.toarray()
        direct, from_hubs, passed, between = self._blocks
        matrix = direct.toarray()
        for _ in range(self._depth + 1):
            matrix += from_hubs @ passed.toarray()
            passed = between @ passed
        return matrix

    @cached_property
    def norm(self) -> float:
        """No eigenvalue is larger."""
        return float((self.magnitudes() @ np.ones(self.size)).max(initial=0))

    @cached_property
    def rough(self) -> np.ndarray:
        """The species with a slope that is not finite."""
        with np.errstate(invalid="ignore"):
            return np.flatnonzero(~np.isfinite(self @ np.ones(self.size)))

    @cached_property
    def is_positive(self) -> bool:
        """Whether it is shown that more of one species never means less of any, later."""
        if self.hubs.size and self.size <= MOST_DENSE:
            return Jacobian(sparse.csr_array(self.dense()), self.size, self.discrete).is_positive
        entries = self.links.tocoo()
        if (entries.data[entries.row != entries.col] < 0).any():
            return False
        if not self.discrete:
            return True
        direct, from_hubs, to_hubs, _ = self._blocks
        return bool((direct.diagonal() + (from_hubs * to_hubs.T).sum(axis=1) >= -_ROUNDING).all())

    @cached_property
    def classes(self) -> np.ndarray:
        """A label for each species and hub, which those that feed one another share."""
        return csgraph.connected_components(_pattern(self.links), connection="strong")[1]

    def fed_by(self, sources: np.ndarray) -> np.ndarray:
        """[species]: whether it is one of these, or they feed it, directly or through others."""
        if not sources.size:
            return np.zeros(self.size, bool)
        steps = csgraph.dijkstra(_pattern(self.links).T, indices=sources, min_only=True)
        return np.isfinite(steps[: self.size])


def _pattern(links: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array((np.ones(links.nnz), links.indices, links.indptr), shape=links.shape)
