"""The analysis of flows in discrete time, against runs of the same models."""

import numpy as np
import pytest

import popdsl

PATCHES = """time discrete
index site = north, south
param K[site] = [20000, 5000], m[site] = [0.3, 0.1]
let weather = normal(0, 0.01)
species N[i in site] = 5000 { growth = 0.6*(1 - N[i]/K[i]) + weather, birth = 1 }
flow N[i] -> N[j] = m[i]*N[i] for i in site, j in site where i != j
flow N[i] -> = (0.15 + weather/2)*N[i] for i in site
flow -> N[south] = 500
"""


@pytest.mark.slow
def test_the_delta_method_gives_the_covariance_of_long_runs():
    model = popdsl.parse(PATCHES)
    best = popdsl.analyze(model).equilibria[0]
    count = 20_000
    sizes = popdsl.simulate(model, until=40, every=40, replicates=count, seed=1).states[:, -1]
    # The curve of the growth shifts the mean by a few individuals, whatever the sizes.
    np.testing.assert_allclose(sizes.mean(axis=0), list(best.state.values()), rtol=0.002)
    variances = np.diag(best.covariance)
    error = np.sqrt((np.outer(variances, variances) + best.covariance**2) / count)
    assert (abs(np.cov(sizes.T) - best.covariance) < 4 * error).all()
    path = popdsl.simulate(model, method="deterministic", until=200)
    np.testing.assert_allclose(path.states[0, -1], list(best.state.values()), rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["exact", "normal"])
def test_the_chain_gives_the_survival_of_runs(method):
    model = popdsl.parse(
        """time discrete
        index site = 1 to 2
        species N[i in site] = 5 { growth = 0.7*(1 - N[i]/8), birth = 0.8 }
        flow N[i] -> N[j] = 0.2*N[i] for i in site, j in site where i != j
        flow N[1] -> = 0.1*N[1]
        flow -> N[2] = 0.3"""
    )
    solved = popdsl.extinction(model, method=method, of="N[1]")
    count = 20_000
    run = popdsl.simulate(model, method=method, until=60, replicates=count, seed=2)
    lasting = np.minimum.accumulate(run.states[:, :, 0] > 0, axis=1).mean(axis=0)
    times, chances = solved.survival
    early = times <= 60
    assert early.sum() > 5
    np.testing.assert_allclose(
        lasting[times[early].astype(int)], chances[early], atol=2 / count**0.5
    )
