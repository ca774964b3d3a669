import itertools

import numpy as np
import pytest
from numba import njit
from scipy import stats

from popdsl.runtime.random.streams import exponential, fill_normals, seed_stream, uniform
from popdsl.runtime.simd.block import LANES, STREAM_ROWS, allocate, as_block

MASK = 2**64 - 1


@njit
def start(memory, seed, point):
    for lane in range(LANES):
        seed_stream(as_block(memory), lane, seed, point, lane)


@njit(error_model="numpy")
def fill(memory, kind, first, last):
    block, end = as_block(memory), len(memory) - 2
    if kind == 2:
        fill_normals(block, STREAM_ROWS, end - STREAM_ROWS, first, last)
        return
    for row in range(STREAM_ROWS, end):
        for lane in range(first, last):
            block[row, lane] = exponential(block, lane) if kind else uniform(block, lane)


def draws(kind, rows, seed=1, point=0, pieces=(0, LANES)):
    memory = allocate(STREAM_ROWS + rows + 2)
    start(memory, seed, point)
    for first, last in itertools.pairwise(pieces):
        fill(memory, ["uniform", "expon", "norm"].index(kind), first, last)
    return memory[STREAM_ROWS:-2, :LANES]


def states(seed, point):
    memory = allocate(STREAM_ROWS)
    start(memory, seed, point)
    return memory.view(np.uint64)[:, :LANES].T.copy()


def xoshiro(s):
    def rotated(x, k):
        return (x << k | x >> 64 - k) & MASK

    while True:
        yield (rotated((s[0] + s[3]) & MASK, 23) + s[0]) & MASK
        t = s[1] << 17 & MASK
        s[2] ^= s[0]
        s[3] ^= s[1]
        s[1] ^= s[2]
        s[0] ^= s[3]
        s[2] ^= t
        s[3] = rotated(s[3], 45)


def test_uniforms_follow_xoshiro():
    assert next(xoshiro([1, 2, 3, 4])) == 41943041
    for state, got in zip(states(1, 0).tolist(), draws("uniform", 50).T.tolist(), strict=True):
        words = itertools.islice(xoshiro(state), 50)
        assert got == [((word >> 12) + 0.5) / 2**52 for word in words]


def test_neighbouring_triples_get_unrelated_states():
    words = np.array([[states(s, p) for p in range(8)] for s in [*range(7), 2**63 - 1]])
    assert np.unique(words).size == words.size
    for axis in range(3):
        changed = np.bitwise_count(words ^ np.roll(words, 1, axis)).mean(axis=(0, 1, 2))
        assert np.abs(changed - 32).max() < 5 * 4 / np.sqrt(words.size / 4)


def test_exponentials_are_logs_of_the_uniforms():
    np.testing.assert_allclose(draws("expon", 500), -np.log(draws("uniform", 500)), rtol=7e-16)


@pytest.mark.parametrize("kind", ["uniform", "expon", "norm"])
def test_distribution(kind):
    assert stats.kstest(draws(kind, 4000).ravel(), kind).pvalue > 1e-3


def test_the_normals_of_a_pair_are_independent():
    cells = stats.norm.cdf(draws("norm", 8000))
    counts, *_ = np.histogram2d(cells[::2].ravel(), cells[1::2].ravel(), 24, [(0, 1), (0, 1)])
    assert stats.chisquare(counts.ravel()).pvalue > 1e-3


@pytest.mark.parametrize("kind", ["uniform", "expon", "norm"])
def test_lanes_agree_alone_and_together(kind):
    np.testing.assert_array_equal(draws(kind, 40), draws(kind, 40, pieces=range(LANES + 1)))
