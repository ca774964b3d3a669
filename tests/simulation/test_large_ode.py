"""The ODE solvers on hundreds of patches, against SciPy and closed forms."""

from functools import cache

import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import solve_ivp

import popdsl
from popdsl.runtime.solvers.stiffness import implicit_rows

PATCHES = 400
RING = """time continuous
param D = 1e5, spread = 0, pace = 1, harvest = 0, drift = 0, cap = 1e9, arrivals = 0
index site = 1 to 400
param r[i in site] = pace*10^(spread*mod(37*i, 101)/100)
param K[i in site] = 100 + 50*sin(i/20)
species N[i in site] = 10 { growth = r[i]*(1 - N[i]/K[i]) }
species Invader = 0 { growth = 50*(1 - Invader) }
flow N[i] -> N[j] = D*N[i] for i in site, j in site where j == mod(i, 400) + 1
flow N[j] -> N[i] = D*N[j] + drift for i in site, j in site where j == mod(i, 400) + 1
flow N[1] -> = harvest
when sum(N) > cap { N[i in site] = N[i]/2 }
at 0.5 { Invader = arrivals }
"""
NUMBERS = np.arange(1, PATCHES + 1)
CAPACITY = 100 + 50 * np.sin(NUMBERS / 20)
FIRST_FEW = 10.0 * (NUMBERS <= 4)


@cache
def ring():
    return popdsl.parse(RING)


def simulated(until, **values):
    return popdsl.simulate(ring().with_values(values), until=until, every=until / 7)


def by_radau(times, start, dispersal, spread=0, **options):
    growth = 10 ** (spread * (37 * NUMBERS % 101) / 100)
    offsets = [0, 1, -1, PATCHES - 1, 1 - PATCHES]
    moves = dispersal * sparse.diags_array(
        [-2.0, 1, 1, 1, 1], offsets=offsets, shape=(PATCHES, PATCHES), format="csc"
    )
    return solve_ivp(
        lambda _, y: moves @ y + growth * y * (1 - y / CAPACITY),
        times[[0, -1]],
        start,
        "Radau",
        times,
        jac=lambda _, y: moves + sparse.diags_array(growth * (1 - 2 * y / CAPACITY)),
        rtol=1e-8,
        atol=1e-14,
        **options,
    )


def test_memory_is_in_proportion_to_the_species():
    assert implicit_rows(1_000_000, 1) <= 10 * implicit_rows(100_000, 1) < 5e7


@pytest.mark.parametrize(
    ("dispersal", "spread"), [(1e5, 0), pytest.param(1, 8, marks=pytest.mark.slow), (1e4, 5)]
)
def test_fast_dispersal_and_unequal_local_rates_agree_with_radau(dispersal, spread):
    run = simulated(3, D=dispersal, spread=spread)
    peer = by_radau(run.times, np.full(PATCHES, 10.0), dispersal, spread)
    assert run.mean[:, :PATCHES] == pytest.approx(peer.y.T, rel=1e-6)


@pytest.mark.parametrize("dispersal", [1, pytest.param(1e4, marks=pytest.mark.slow)])
def test_a_front_through_empty_patches_agrees_with_radau(dispersal):
    run = simulated(20, D=dispersal, N=FIRST_FEW)
    peer = by_radau(run.times, FIRST_FEW, dispersal)
    assert run.mean[:, :PATCHES] == pytest.approx(peer.y.T, rel=1e-6, abs=1e-12)


def test_a_when_fires_on_time():
    def reaches_cap(_, y):
        return y.sum() - 20_000

    reaches_cap.terminal = True
    run = simulated(2.8, cap=20_000)
    before = by_radau(run.times, np.full(PATCHES, 10.0), 1e5, events=reaches_cap)
    after = by_radau(np.array([before.t_events[0][0], 2.8]), before.y_events[0][0] / 2, 1e5)
    assert run.mean[-1, :PATCHES] == pytest.approx(after.y[:, -1], rel=1e-6)


def test_a_rare_invader_is_followed_in_relative_terms():
    run = simulated(2, arrivals=1e-200)
    assert run.mean[-1, PATCHES] == pytest.approx(1e-200 * np.exp(75), rel=1e-5, abs=0)


def test_a_stiff_patch_that_is_harvested_bare_stays_empty():
    run = simulated(3, D=0, spread=8, harvest=1e5)
    assert not run.mean[1:, 0].any()
    fast = 37 * NUMBERS % 101 > 40
    fast[0] = False
    assert run.mean[-1, :PATCHES][fast] == pytest.approx(CAPACITY[fast], rel=1e-8)


def test_a_constant_flow_passes_through_a_long_chain_of_empty_patches():
    start = np.where(NUMBERS == PATCHES, 50.0, 0.0)
    run = simulated(7, D=0, pace=0, drift=2, harvest=1e12, N=start)
    assert run.mean[:, PATCHES - 1] == pytest.approx(50 - 2 * run.times, rel=1e-8)
    assert not run.mean[:, : PATCHES - 1].any()
