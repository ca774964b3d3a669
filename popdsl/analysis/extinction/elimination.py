"""Gaussian elimination for a chain that leaks, with no subtraction anywhere.

Each diagonal entry is rebuilt as the sum of the rates out of its state (Grassmann, Taksar and
Heyman, Oper. Res. 33:1107, 1985). Every entry of the answer then has a small relative error, even
where the leak is 1e-200 of the other rates.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

_SMALLEST_BLOCK = 64
_MOST_JUMPS = 1e6  # before the leak, if an ordinary factorisation is to keep ten digits


def occupation_times(rates: np.ndarray, leak: np.ndarray) -> np.ndarray:
    """[from, in]: the expected time spent in each state. The diagonal of `rates` is ignored."""
    if len(leak) == 1:
        return 1 / leak[None]
    if len(leak) == 2:
        there, home, first, second = rates.item(0, 1), rates.item(1, 0), leak.item(0), leak.item(1)
        stay = second + home
        time = 1 / (first + there * (second / stay))
        onward, returning = there / stay * time, home / stay
        return np.array([[time, onward], [returning * time, 1 / stay + returning * onward]])
    half = len(leak) // 2
    out, back = rates[:half, half:], rates[half:, :half]
    within = occupation_times(rates[:half, :half], leak[:half] + out.sum(axis=1))
    arrival, excursion = within @ out, back @ within
    beyond = occupation_times(
        rates[half:, half:] + back @ arrival, leak[half:] + back @ (within @ leak[:half])
    )
    times = np.empty((len(leak), len(leak)))
    times[half:, half:], times[half:, :half] = beyond, beyond @ excursion
    times[:half, half:] = arrival @ beyond
    times[:half, :half] = within + arrival @ times[half:, :half]
    return times


def block_size(rates: sparse.csr_array) -> int:
    """So large that rates join only neighbouring blocks."""
    rows, columns = rates.nonzero()
    return max(int(abs(rows - columns).max(initial=0)), _SMALLEST_BLOCK)


class BandedChain:
    """The same elimination, a block of states at a time."""

    def __init__(self, rates: sparse.csr_array, leak: np.ndarray) -> None:
        size = block_size(rates)
        self._blocks = [slice(first, first + size) for first in range(0, len(leak), size)]
        pairs = list(zip(self._blocks, self._blocks[1:], strict=False))
        self._up = [rates[this][:, following] for this, following in pairs]
        self._down = [rates[following][:, this] for this, following in pairs]
        self._times: list[np.ndarray] = []
        lost = np.zeros(0)
        for number, block in enumerate(self._blocks):
            own = rates[block][:, block].toarray()
            if number:
                times, down = self._times[-1], self._down[number - 1]
                own += down @ (times @ self._up[number - 1])
                lost = leak[block] + down @ (times @ lost)
            else:
                lost = leak[block]
            onward = self._up[number].sum(axis=1) if number < len(pairs) else 0
            self._times.append(occupation_times(own, lost + onward))

    def occupation(self, start: np.ndarray) -> np.ndarray:
        """The expected time in each state, from this distribution."""
        times = [each.T for each in self._times]
        return self._sweep(start, times, [up.T for up in self._up], [d.T for d in self._down])

    def expectation(self, reward: np.ndarray) -> np.ndarray:
        """From each state, the expected total of a reward that is earned per unit of time."""
        return self._sweep(reward, self._times, self._down, self._up)

    def _sweep(self, vector: np.ndarray, times: list, forward: list, backward: list) -> np.ndarray:
        parts = [times[0] @ vector[self._blocks[0]]]
        for block, time, link in zip(self._blocks[1:], times[1:], forward, strict=True):
            parts.append(time @ (vector[block] + link @ parts[-1]))
        for number in reversed(range(len(backward))):
            parts[number] = parts[number] + times[number] @ (backward[number] @ parts[number + 1])
        return np.concatenate(parts)


class SparseChain:
    """An ordinary sparse factorisation. It is far quicker, but its pivots are differences."""

    def __init__(self, rates: sparse.csr_array, out: np.ndarray) -> None:
        matrix = (sparse.diags_array(out) - rates).tocsc()
        options = {"SymmetricMode": True}
        self._factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)

    @classmethod
    def if_accurate(cls, rates: sparse.csr_array, leak: np.ndarray) -> "SparseChain | None":
        """Each jump that the chain is expected to make costs one rounding error."""
        out = rates.sum(axis=1) + leak
        try:
            chain = cls(rates, out)
        except RuntimeError:  # a pivot has cancelled to zero
            return None
        jumps = chain.expectation(out)
        return chain if jumps.min() > 0.5 and jumps.max() < _MOST_JUMPS else None

    def occupation(self, start: np.ndarray) -> np.ndarray:
        return self._factors.solve(start, "T")

    def expectation(self, reward: np.ndarray) -> np.ndarray:
        return self._factors.solve(reward)
