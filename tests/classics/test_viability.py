"""Risks of quasi-extinction for the cases in Morris and Doak (2002), and for the loggerhead."""

from pathlib import Path

import numpy as np
import pytest

import popdsl
from popdsl.report.text.run import run_report

MATRICES = Path(__file__).parents[3] / "shared" / "data" / "matrices"
needs_data = pytest.mark.skipif(not MATRICES.is_dir(), reason="the published matrices are not here")


def assert_within_error(run, times, expected, own_error=0.0):
    expected = np.array(expected)
    error = np.sqrt(expected * (1 - expected) / run.replicates)
    assert (abs(run.extinction.risk[times] - expected) <= 4 * error + own_error).all()


@needs_data
@pytest.mark.slow
@pytest.mark.parametrize(
    ("watch", "risks"),
    [
        ("sum(N) < 500", [0.0223, 0.1544, 0.4268, 0.9335]),
        ("sum(N[i] for i in stage where i != seed) < 10", [0.0209, 0.1617, 0.4549, 0.9483]),
    ],
)
def test_mountain_golden_heather(watch, risks):
    text = """time discrete
        index matrix from "hudsonia.csv"
        index stage from "hudsonia.csv" column "to"
        param A[matrix, stage, stage] from "hudsonia.csv"
        let y = choice(matrix)
        species N[i in stage] = [4264, 3, 30, 16, 25, 5] {
            next = sum(A[y, i, j]*N[j] for j in stage)
        }"""
    model = popdsl.parse(text, file=str(MATRICES / "heather.pop"))
    options = {"until": 75, "replicates": 100_000, "seed": 1, "keep_states": False}
    run = popdsl.simulate(model, stop_on_extinction=watch, **options)
    assert_within_error(run, [30, 40, 50, 75], risks, own_error=0.0008)


@pytest.mark.slow
def test_yellowstone_grizzlies():
    text = "time discrete\nspecies N = 99 { growth = normal(0.0213403, sqrt(0.0130509)) }"
    options = {"replicates": 1_000_000, "seed": 1, "keep_states": False}
    run = popdsl.simulate(popdsl.parse(text), stop_on_extinction="N <= 20", **options)
    assert_within_error(run, [50, 100], [0.001360, 0.003284])


@needs_data
@pytest.mark.slow
def test_the_loggerhead_dies_out_as_a_branching_process():
    text = """time discrete
        index matrix from "loggerhead.csv"
        index stage from "loggerhead.csv" column "to"
        param A[matrix, stage, stage] from "loggerhead.csv"
        param U[i in stage, j in stage] = if i == egg then 0 else sum(A[m, i, j] for m in matrix)
        species N[stage] = [2000, 3000, 500, 50, 4, 4, 10]
        flow N[j] -> N[i] = U[i, j]*N[j] for i in stage, j in stage
        flow N[j] -> = (1 - sum(U[i, j] for i in stage))*N[j] for j in stage
        flow -> N[egg] = sum(A[m, egg, j]*N[j] for j in stage, m in matrix)"""
    model = popdsl.parse(text, file=str(MATRICES / "turtle.pop"))
    values = model.values()
    fertility, moves = values["A"].reshape(7, 7)[0], values["U"].reshape(7, 7)
    gone, risks = np.zeros(7), [0.0]  # the chance that one turtle's line has ended, by its stage
    for _ in range(100):
        gone = (1 - (1 - gone) @ moves) * np.exp(fertility * (gone[0] - 1))
        risks.append(np.prod(gone ** values["N"]))
    run = popdsl.simulate(model, replicates=10_000, seed=1, keep_states=False)
    assert_within_error(run, [60, 80, 100], np.array(risks)[[60, 80, 100]])
    [population] = run.extinction.populations
    assert population.species == model.species
    assert run.extinction.mean_time < 15 < 60 < population.mean_time
    assert "first extinction" not in run_report(run)
