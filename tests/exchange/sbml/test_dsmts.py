"""The Discrete Stochastic Model Test Suite (Evans, Gillespie & Wilkinson 2008)."""

import numpy as np
import pytest

import popdsl

REPLICATES = 10_000
QUICK = (2, 11, 19, 24, 28, 33)
HEAVY_TAILED = 3


def misses(model, table, seed, scale_by_kurtosis):
    """The (statistic, column, time) of each point outside the suite's bounds."""
    run = popdsl.simulate(
        model, method="exact", until=table["time"][-1], every=1, replicates=REPLICATES, seed=seed
    )
    missed = set()
    for name in (column[:-5] for column in table.dtype.names if column.endswith("-mean")):
        mean, sd = table[f"{name}-mean"], table[f"{name}-sd"]
        noisy, place = sd > 0, (*model.species, *model.outputs).index(name)
        assert run.mean[~noisy, place] == pytest.approx(mean[~noisy])
        bias = (run.mean[:, place] - mean)[noisy] / sd[noisy]
        ratio = (run.sd[noisy, place] / sd[noisy]) ** 2 * (1 - 1 / REPLICATES) + bias**2
        spread = 2.0
        if scale_by_kurtosis:
            sizes = run.states[:, noisy, place]
            spread = (((sizes - mean[noisy]) / sd[noisy]) ** 2).var(axis=0)
        z, y = np.sqrt(REPLICATES) * bias, np.sqrt(REPLICATES / spread) * (ratio - 1)
        missed |= {("Z", name, int(t)) for t in table["time"][noisy][~(abs(z) < 3)]}
        missed |= {("Y", name, int(t)) for t in table["time"][noisy][~(abs(y) < 5)]}
    return missed


@pytest.mark.parametrize(
    "case", [c if c in QUICK else pytest.param(c, marks=pytest.mark.slow) for c in range(1, 40)]
)
def test_means_and_variances(case, data, convert):
    stem = data / "dsmts" / f"{case:05}" / f"{case:05}"
    model = popdsl.load(convert(f"{stem}-sbml-l3v1.xml", "case.pop"))
    table = np.genfromtxt(f"{stem}-results.csv", delimiter=",", names=True, deletechars="")
    # A correct sampler misses a few points by chance. A fault misses with other seeds too.
    if first := misses(model, table, 1, case == HEAVY_TAILED):
        others = [misses(model, table, seed, case == HEAVY_TAILED) for seed in (2, 3, 4)]
        print(f"case {case}: seed 1 misses {sorted(first)}; others {list(map(sorted, others))}")
        assert not any(first & other for other in others)
