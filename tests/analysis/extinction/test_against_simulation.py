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
