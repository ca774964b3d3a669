"""What a sampled run gives for each replicate, and says of itself."""

import numpy as np
import pytest

import popdsl
from popdsl.report.json.run import run_object
from popdsl.report.text.run import run_report
from tests.sampling import assert_mean
from tests.simulation.test_sample import LIFE, WATCHED


def test_each_replicate_has_its_values_and_its_time():
    run = popdsl.simulate(LIFE, sample="prior", replicates=20_000, **WATCHED)
    scaled = run.sample["rate"] * run.extinction.times  # a standard exponential
    assert_mean(scaled, 1)
    assert_mean(scaled**2, 2)
    unwatched = popdsl.simulate(LIFE, sample="prior", replicates=20_000, until=1, seed=1)
    assert np.array_equal(unwatched.extinction.times <= 1, unwatched.states[:, -1, 0] == 0)
    assert "drew its own rate from the prior" in run_report(run)
    assert run_object(run)["sample"]["mean"] == {"rate": pytest.approx(1.2, abs=0.02)}


def test_the_interval_covers_the_risk_when_rows_are_used_again():
    random, covered, widths = np.random.default_rng(5), 0, []
    for seed in range(120):
        rows = {"rate": random.gamma(6, 0.2, 25)}
        options = WATCHED | {"seed": seed, "until": 1, "threads": 1}
        run = popdsl.simulate(LIFE, sample=rows, replicates=2010, **options)
        low, high = run.extinction.risk_interval[1]
        covered += low < 1 - 1.2**-6 < high
        widths.append(high - low)
    assert covered >= 107  # 95%, less three standard errors
    between = 1.4**-6 - 1.2**-12
    error = np.sqrt(between / 25 + (0.335 * 0.665 - between) / 2010)
    assert np.mean(widths) == pytest.approx(2 * 2.064 * error, rel=0.08)
    assert "Rows were used again" in run_report(run)


@pytest.mark.slow
def test_copies_of_a_deterministic_row_add_nothing():
    options = {"method": "deterministic", "stop_on_extinction": "N < 0.5", "until": 1}
    rows = {"rate": np.linspace(0.1, 1, 10)}
    once, often = (popdsl.simulate(LIFE, sample=rows, replicates=n, **options) for n in (10, 500))
    assert once.extinction.times[6:] == pytest.approx(np.log(2) / rows["rate"][6:])
    assert np.allclose(once.extinction.risk_interval, often.extinction.risk_interval)


def test_no_prediction_for_one_set_of_values_stands_beside_a_sample():
    model = LIFE.with_values({"N": 1000})
    run = popdsl.simulate(model, sample={"rate": [0.1, 0.2]}, replicates=40, until=2, burn_in=1)
    assert run.stationary.theory is None and "These pool the sample" in run_report(run)


@pytest.mark.slow
def test_sobol_indices_of_ishigami_s_function():
    pytest.importorskip("SALib")
    from SALib.analyze.sobol import analyze
    from SALib.sample.sobol import sample

    model = popdsl.parse(
        "time discrete\nparam a = 0, b = 0, c = 0\n"
        "variable y = 0 { next = sin(a)*(1 + c^4/10) + 7*sin(b)^2 }"
    )
    problem = {"num_vars": 3, "names": ["a", "b", "c"], "bounds": [[-np.pi, np.pi]] * 3}
    design = sample(problem, 4096, calc_second_order=False, seed=1)
    run = popdsl.simulate(model, sample=dict(zip("abc", design.T, strict=True)), until=1)
    found = analyze(problem, run.states[:, -1, 0], calc_second_order=False, seed=1)
    first, second, joint = (1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, np.pi**8 * 8 / 22_500
    total = first + second + joint
    assert found["S1"] == pytest.approx(np.array([first, second, 0]) / total, abs=0.02)
    assert found["ST"] == pytest.approx(np.array([first + joint, second, joint]) / total, abs=0.02)
