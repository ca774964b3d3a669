"""Random small models: the solver and the simulator share nothing but the Model."""

import numpy as np
import pytest
from sampling import assert_share

import popdsl

PAIR = """time {}
param r1 = 1, r2 = 1, a = 1, c = 1, e = 1, f = 1, b = 1, d = 1
species A = 4 {{ growth = r1 - (a*A + c*B)/20, birth = b }}
species B = 3 {{ growth = r2 - (e*A + f*B)/20, death = d }}
"""
FLOWS = "flow A + B -> 2 B = 0.01*A*B\nflow 2 B -> A = 0.05*B*(B - 1)\n"
CASES = {
    "normal": (PAIR.format("discrete"), "normal"),
    "exact": (PAIR.format("discrete"), "exact"),
    "jumps": (PAIR.format("continuous"), "exact"),
    "flows": (PAIR.format("continuous") + FLOWS, "exact"),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("seed", range(3))
def test_the_solver_agrees_with_sampling(case, seed):
    text, method = CASES[case]
    rng = np.random.default_rng([seed, len(case)])
    model = popdsl.parse(text)
    values = dict(zip(model.parameters, rng.uniform(0.5, 1.5, 8).round(2), strict=True))
    values |= {"r1": values["r1"] / 3, "r2": values["r2"] / 3, "e": values["e"] - 0.7}
    model, of, count = model.with_values(values), ["any", "A", "B"][seed], 20_000

    solved = popdsl.extinction(model, method=method, of=of)
    sampled = popdsl.simulate(
        model,
        method=method,
        stop_on_extinction=of,
        until=1e7,
        every=1e7,
        replicates=count,
        seed=seed,
    ).extinction
    assert abs(solved.mean_time - sampled.mean_time) < 4 * sampled.standard_error
    for name in ("A", "B"):
        chance = sum(o.probability for o in solved.outcomes if name in o.extinct)
        assert_share(sampled.chance([name]), min(chance, 1 - 1e-12), count)
    time, surviving = (column[10] for column in solved.survival)
    times, shares = sampled.survival()
    assert_share(shares[times <= time][-1], surviving, count)


STAGES = """time discrete
index year = good, bad
index stage = young, old
param U[year, stage, stage] = 0, F[year] = 0
let y = choice(year)
species N[stage] = [3, 2]
flow N[j] -> N[i] = U[y, i, j]*N[j] for i in stage, j in stage where i != j
flow N[j] -> = (1 - sum(U[y, i, j] for i in stage))*N[j] for j in stage
flow -> N[young] = F[y]*N[old]/(1 + sum(N)/5)
"""


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "of"), [*enumerate(["all"] * 4), (4, "sum(N) < 3")])
def test_random_stage_models_with_yearly_matrices(seed, of):
    rng, count = np.random.default_rng(seed), 20_000
    values = {"U": rng.uniform(0.1, 0.5, (2, 2, 2)), "F": rng.uniform(0.3, 1.8, 2)}
    model = popdsl.parse(STAGES).with_values(values)
    solved = popdsl.extinction(model, of=of)
    sampled = popdsl.simulate(
        model, stop_on_extinction=of, until=1e5, every=1e5, replicates=count, seed=seed
    ).extinction
    assert abs(solved.mean_time - sampled.mean_time) < 4 * sampled.standard_error
    times, shares = sampled.survival()
    assert_share(1 - shares[times <= 5][-1], solved.risk.probabilities[5], count)
