import numpy as np
import pytest
from numba import njit
from scipy import special, stats

from popdsl.runtime.random import skewed
from popdsl.runtime.random.samplers import SCRATCH_ROWS
from popdsl.runtime.random.streams import seed_stream
from popdsl.runtime.simd.block import LANES, STREAM_ROWS, allocate, as_block

pytestmark = pytest.mark.slow

GAMMA, GAMMA_BY_MOMENTS, BETA, BETA_BY_MOMENTS = KINDS = range(4)
A, B, OUT, SCRATCH = range(STREAM_ROWS, STREAM_ROWS + 4)


@njit
def run(memory, kind, pieces, results):
    block = as_block(memory)
    for lane in range(LANES):
        seed_stream(block, lane, 3, kind, lane)
    for turn in range(len(results)):
        for piece in range(len(pieces) - 1):
            first, last = pieces[piece], pieces[piece + 1]
            if kind == GAMMA:
                skewed.fill_gamma(block, OUT, A, B, SCRATCH, first, last)
            elif kind == GAMMA_BY_MOMENTS:
                skewed.fill_gamma_by_moments(block, OUT, A, B, SCRATCH, first, last)
            elif kind == BETA:
                skewed.fill_beta(block, OUT, A, B, SCRATCH, first, last)
            else:
                skewed.fill_beta_by_moments(block, OUT, A, B, SCRATCH, first, last)
        for lane in range(LANES):
            results[turn, lane] = block[OUT, lane]


def sample(kind, a, b, draws=100_000, pieces=(0, LANES)):
    memory, results = allocate(SCRATCH + SCRATCH_ROWS), np.empty((draws // LANES, LANES))
    memory[A, :LANES], memory[B, :LANES], memory[SCRATCH:] = a, b, np.nan
    run(memory, kind, np.array(pieces), results)
    return results


def assert_follows(draws, cuts, chances):
    observed = np.diff([0, *np.searchsorted(np.sort(draws, None), cuts, "right"), draws.size])
    assert np.isfinite(draws).all()
    assert stats.chisquare(observed, np.diff([0, *chances, 1]) * draws.size).pvalue > 1e-4


@pytest.mark.parametrize(
    ("kind", "a", "b", "law"),
    [
        *[(GAMMA, shape, 3, stats.gamma(shape, scale=3)) for shape in (0.02, 0.5, 1, 7.3, 1e5)],
        (GAMMA, 1e24, 1, stats.norm(1e24, 1e12)),
        (GAMMA_BY_MOMENTS, 6, 3, stats.gamma(4, scale=1.5)),
        *[(BETA, a, b, stats.beta(a, b)) for a, b in [(0.5, 0.5), (1, 1), (0.02, 9), (400, 2)]],
        (BETA, 1e-1, 1e200, stats.gamma(1e-1, scale=1e-200)),
        (BETA, 2e20, 2e20, stats.norm(0.5, 2.5e-11)),
        (BETA_BY_MOMENTS, 0.4, 0.2, stats.beta(2, 3)),
    ],
)
def test_draws_follow_their_law(kind, a, b, law):
    chances = [1e-3, *np.linspace(0.01, 0.99, 50), 1 - 1e-3]
    assert_follows(sample(kind, a, b), law.ppf(chances), chances)


def test_shapes_so_tiny_that_gammas_underflow():
    cuts = np.array([1e-300, 1e-100, 1e-10, 0.5])
    assert_follows(sample(GAMMA, 1e-3, 1), cuts, special.gammainc(1e-3, cuts))
    assert_follows(sample(BETA, 1e-3, 3e-3), cuts, special.betainc(1e-3, 3e-3, cuts))
    assert_follows(sample(BETA, 1e-200, 3e-200), [0.5], [0.75])


@pytest.mark.parametrize(
    ("kind", "a", "b", "expected"),
    [
        *[(kind, m, 0, m) for kind in (GAMMA_BY_MOMENTS, BETA_BY_MOMENTS) for m in (0, 0.3, 1)],
        (GAMMA_BY_MOMENTS, 0, 2, 0),
        (GAMMA, 0, 2, 0),
        (GAMMA, 2, 0, 0),
        (BETA, 0, 2, 0),
        (BETA, 2, 0, 1),
    ],
)
def test_certain_draws(kind, a, b, expected):
    assert (sample(kind, a, b, 2000) == expected).all()


@pytest.mark.parametrize("kind", KINDS)
def test_a_lane_depends_on_no_other(kind):
    mixed = np.where(np.arange(LANES) % 2, 0.3, np.resize([0.0, 1e-9, 0.9], LANES))
    alike, among_others = (
        sample(kind, 0.3, 0.2, 9000),
        sample(kind, mixed, 0.2, 9000, (0, 3, LANES)),
    )
    assert (alike[:, 1::2] == among_others[:, 1::2]).all()
