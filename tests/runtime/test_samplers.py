import itertools

import mpmath
import numpy as np
import pytest
from numba import njit
from scipy import stats

from popdsl.runtime.random import rejection, scratch
from popdsl.runtime.random.samplers import (
    SCRATCH_ROWS,
    fill_binomial,
    fill_negbinomial,
    fill_poisson,
)
from popdsl.runtime.random.streams import seed_stream
from popdsl.runtime.simd.block import LANES, STREAM_ROWS, Block, allocate, as_block
from popdsl.runtime.simd.formulas import Word, formula

BINOMIAL, POISSON, NEGBINOMIAL = KINDS = range(3)
A, B, OUT, SCRATCH = range(STREAM_ROWS, STREAM_ROWS + 4)
INF, NAN = np.inf, np.nan


@njit
def run(memory, kind, seed, pieces, results):
    block = as_block(memory)
    for lane in range(LANES):
        seed_stream(block, lane, seed, kind, lane)
    for turn in range(len(results)):
        for piece in range(len(pieces) - 1):
            first, last = pieces[piece], pieces[piece + 1]
            if kind == BINOMIAL:
                fill_binomial(block, OUT, A, B, SCRATCH, first, last)
            elif kind == POISSON:
                fill_poisson(block, OUT, A, SCRATCH, first, last)
            else:
                fill_negbinomial(block, OUT, A, B, SCRATCH, first, last)
        for lane in range(LANES):
            results[turn, lane] = block[OUT, lane]


def sample(kind, a, b=0.0, turns=8000, pieces=(0, LANES), seed=2):
    memory, results = allocate(SCRATCH + SCRATCH_ROWS), np.empty((turns, LANES))
    memory[A, :LANES], memory[B, :LANES], memory[SCRATCH:] = a, b, NAN
    run(memory, kind, seed, np.array(pieces), results)
    return results


def chi_square(draws, law):
    """The p-value over bins of about equal chance, with narrower ones in the tails."""
    draws = np.sort(draws, axis=None)
    assert (draws == np.floor(draws)).all()
    chances = [1e-4, 1e-3, *np.linspace(0.01, 0.99, 60), 1 - 1e-3, 1 - 1e-4]
    edges = np.unique(np.floor([*law.ppf(chances), law.ppf(1 - 1e-4) - 1]))
    edges = edges[(law.cdf(edges) > 0) & (law.sf(edges) > 1e-5)]
    observed = np.diff([0, *np.searchsorted(draws, edges, side="right"), draws.size])
    return stats.chisquare(observed, np.diff([0, *law.cdf(edges), 1]) * draws.size).pvalue


@pytest.mark.parametrize(
    ("n", "p"),
    [
        *itertools.product([1, 7, 125, 160, 161, 301, 700, 10**9], [0.03, 0.5, 0.8]),
        *[(10**15, 3e-15), (10**15, 1e-13), (10**9, 1 - 2e-8), (163, 0.497)],
    ],
)
def test_binomial(n, p):
    assert chi_square(sample(BINOMIAL, n, p), stats.binom(n, p)) > 1e-4


@pytest.mark.parametrize("mean", [1e-3, 0.7, 8, 25, 80, 80.01, 97.9, 1234.5, 1e6, 1e9])
def test_poisson(mean):
    assert chi_square(sample(POISSON, mean), stats.poisson(mean)) > 1e-4


@pytest.mark.parametrize(
    ("mean", "size"),
    [(0.01, 0.002), *itertools.product([0.3, 25, 75, 400, 1e6], [0.05, 1, 3.7, 100, 1e7])],
)
def test_negbinomial(mean, size):
    law = stats.nbinom(size, size / (size + mean))
    assert chi_square(sample(NEGBINOMIAL, mean, size), law) > 1e-4


@pytest.mark.parametrize(
    ("kind", "a", "b", "mean", "variance"),
    [
        (BINOMIAL, 1e15, 0.3, 3e14, 2.1e14),
        (BINOMIAL, 2.0**53, 0.5, 2.0**52, 2.0**51),
        (POISSON, 1e15, 0, 1e15, 1e15),
        (NEGBINOMIAL, 1e15, 1e15, 1e15, 2e15),
        (NEGBINOMIAL, 1e15, 1e300, 1e15, 1e15),
    ],
)
def test_huge_counts_are_normal_down_to_their_last_digits(kind, a, b, mean, variance):
    draws = sample(kind, a, b)
    assert chi_square(draws, stats.norm(mean, np.sqrt(variance))) > 1e-4
    assert stats.chisquare(np.bincount(draws.ravel().astype(np.int64) % 16)).pvalue > 1e-4


@njit(error_model="numpy")
def is_rejected(memory):
    return rejection.is_rejected(as_block(memory), 0, 0)


@formula
def store_rough_rarity(block: Block, lane: Word) -> None:
    rarity, error = rejection.rough_rarity(block, lane * 0, lane)
    block[scratch.TOTAL, lane], block[scratch.TARGET, lane] = rarity, error


@njit(error_model="numpy")
def rough_rarities(memory):
    for lane in range(memory.shape[1]):
        store_rough_rarity(as_block(memory), lane)


@pytest.mark.parametrize("mean", [80.01, 80.99, 137.5, 1000.3, 1e5])
@pytest.mark.parametrize("p", [0, 0.03, 0.31, 0.5])
def test_the_quick_test_of_rejection_errs_by_no_more_than_it_says(mean, p):
    law = stats.binom(n := round(mean / p), p) if p else stats.poisson(mean)
    memory, mean = allocate(SCRATCH_ROWS), n * p if p else mean
    counts = np.round(mean + np.linspace(-6, 6, memory.shape[1]) * law.std())
    memory[scratch.MEAN], memory[scratch.EXCESS], memory[scratch.COUNT] = mean, -p, counts
    rough_rarities(memory)
    errors = abs(memory[scratch.TOTAL] - law.logpmf(int(mean + p)) + law.logpmf(counts))
    assert (errors <= memory[scratch.TARGET]).all()
    assert memory[scratch.TARGET, abs(counts - mean) < law.std()].max() < 0.01


@pytest.mark.parametrize(("n", "p"), [(170, 0.5), (700, 0.2), (2**50, 0.25), (2**100, 2.0**-50)])
def test_rejection_draws_its_line_at_the_true_probability(n, p):
    def log_chance(k):
        return mpmath.log(mpmath.binomial(n, k)) + k * mpmath.log(p / (1 - mpmath.mpf(p)))

    memory, mean = allocate(SCRATCH_ROWS), n * p
    memory[scratch.MEAN], memory[scratch.EXCESS] = mean, -p
    for z, error in itertools.product([-4, -1, 0, 0.5, 4], [-1e-7, 1e-7]):
        count = int(mean + z * np.sqrt(mean))
        with mpmath.workprec(300):
            share = float(mpmath.exp(log_chance(count) - log_chance(int(mean + p))))
        memory[scratch.COUNT], memory[scratch.HEIGHT] = count, share * (1 + error)
        assert is_rejected(memory) == (error > 0)


@pytest.mark.parametrize(
    ("kind", "a", "b", "expected"),
    [
        (BINOMIAL, 0, 0.3, 0),
        (BINOMIAL, 1e15, 0, 0),
        (BINOMIAL, 1e15, 1, 1e15),
        (BINOMIAL, 24.999999, 1, 25),
        (POISSON, 0, 0, 0),
        (POISSON, 1e-9, 0, 0),
        (NEGBINOMIAL, 0, 5, 0),
        (NEGBINOMIAL, 500, 0, 0),
        (NEGBINOMIAL, 0, 0, 0),
        (NEGBINOMIAL, 5, 1e-310, 0),
        *[(kind, bad, 0.5, NAN) for kind in KINDS for bad in (-1, INF, NAN)],
        *[(kind, 500, bad, NAN) for kind in (BINOMIAL, NEGBINOMIAL) for bad in (-1, INF, NAN)],
        (BINOMIAL, 0, 1.5, NAN),
    ],
)
def test_certain_and_impossible_draws(kind, a, b, expected):
    np.testing.assert_array_equal(sample(kind, a, b, turns=20), expected)


@pytest.mark.parametrize("kind", KINDS)
def test_no_lane_depends_on_another(kind):
    a = [0, 1e-300, 3, 60, 125, 700, 1e9, 1e15, 1e100, 1.7e308, NAN, -1]
    b = [0, 1e-300, 1e-9, 0.2, 0.5, 0.8, 1, 40, 1e9, 1.7e308]
    a, b = np.resize(list(itertools.product(a, b)), (LANES, 2)).T
    together = sample(kind, a, b, turns=200)
    assert not (together < 0).any()
    for pieces in (range(LANES + 1), (0, 3, 70, 70, LANES)):
        np.testing.assert_array_equal(sample(kind, a, b, turns=200, pieces=pieces), together)
