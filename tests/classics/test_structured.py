"""The shipped specs with indices, and published matrices, against their known results."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize

import popdsl

MATRICES = Path(__file__).parents[3] / "shared" / "data" / "matrices"
needs_data = pytest.mark.skipif(not MATRICES.is_dir(), reason="the published matrices are not here")


def path(model, until, **values):
    model = popdsl.load(model) if isinstance(model, str) else model
    return popdsl.simulate(
        model.with_values(values), method="deterministic", until=until, every=1
    ).mean


@pytest.mark.slow
def test_life_stages_grow_at_the_root_of_their_cubic_and_vary_as_a_branching_process():
    root = optimize.brentq(lambda x: x * (x - 0.5) * (x - 0.8) - 0.05 * 2.4, 1, 2)
    fates = np.array([[0, 0, 0], [0.25, 0.5, 0], [0, 0.2, 0.8]])
    matrix = fates + np.outer([1, 0, 0], [0, 0, 2.4])
    mean, covariance = np.array([40.0, 20, 20]), np.zeros((3, 3))
    for _ in range(30):
        added = np.diag(matrix @ mean) - (fates * mean) @ fates.T
        mean, covariance = matrix @ mean, matrix @ covariance @ matrix.T + added
    assert (matrix @ mean).sum() / mean.sum() == pytest.approx(root)
    run, sd = (
        popdsl.simulate(popdsl.load("life_stages"), until=30, replicates=4000, seed=1),
        math.sqrt(covariance.sum()),
    )
    assert run.mean[-1, -1] == pytest.approx(mean.sum(), abs=4 * sd / math.sqrt(4000))
    assert run.sd[-1, -1] == pytest.approx(sd, rel=4 / math.sqrt(6000))


def test_stages_in_patches_follow_the_product_of_their_two_matrices():
    apart = path(popdsl.load("stages_in_patches", "apart"), 60)
    assert apart[-1, -2:] / apart[-2, -2:] == pytest.approx([1.2, 0.8])
    growth = np.array([[0, 0, 1.8, 0], [0, 0, 0, 0.4], [0.4, 0, 0.6, 0], [0, 0.4, 0, 0.6]])
    moves = np.array([[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0.8, 0.1], [0, 0, 0.2, 0.9]])
    expected = np.linalg.matrix_power(moves @ growth, 20) @ np.full(4, 50)
    assert path("stages_in_patches", 20)[-1, :4] == pytest.approx(expected)


@pytest.mark.slow
def test_a_rare_invader_spreads_over_the_lattice_as_a_random_walk():
    *cells, total = path("lattice", 2, K=1e15)[-1]
    assert total == pytest.approx(20 * math.exp(2))
    shares = np.reshape(cells, (21, 21)) / total
    for axis in (0, 1):
        assert shares.sum(axis) @ np.arange(-10, 11) ** 2 == pytest.approx(2 * 0.3 * 2)


def test_the_metapopulation_persists_only_above_its_capacity():
    table = Path(popdsl.__file__).parents[1] / "specs" / "meadows.csv"
    x, y, area = np.loadtxt(table, delimiter=",", skiprows=2, usecols=(1, 2, 3)).T
    links = np.exp(-np.hypot(x[:, None] - x, y[:, None] - y)) - np.eye(len(x))
    capacity = np.linalg.eigvalsh(np.outer(area, area) * links)[-1]
    below, above = (
        path("metapopulation", 5000, e=0.1 * capacity * k)[-1, -1] for k in (1.03, 0.97)
    )
    assert below < 1e-8 and above > 0.05


def test_the_epidemic_in_age_groups_reaches_its_final_size():
    people, contacts = np.array([2000, 6000, 2000]), np.array([[9, 6, 1], [2, 8, 1], [1, 3, 3]])
    spared = 1 - np.array([0, 10, 0]) / people
    infected = optimize.fixed_point(
        lambda z: 1 - spared * np.exp(-0.16 * contacts @ z), np.ones(3), method="iteration"
    )
    states = path("age_groups", 400)
    assert states[-1, 6:9] == pytest.approx(people * infected, rel=1e-6)
    assert states[:, -1].sum() == pytest.approx(people @ infected - 10, rel=1e-6)


@pytest.mark.slow
def test_the_food_web_settles_where_its_linear_equations_hold():
    assert path("food_web", 1000)[-1] == pytest.approx([4, 3, 2, 1, 0.5])


@needs_data
def test_the_loggerhead_turtle_in_one_patch_and_in_two():
    text = """time discrete
        index matrix from "loggerhead.csv"
        index stage from "loggerhead.csv" column "to"
        index patch = good, poor
        param A[matrix, stage, stage] from "loggerhead.csv"
        param M[patch, patch] = [[0.9, 0.3], [0.1, 0.7]], quality[patch] = [1, 0.5]
        param is_birth[stage] = [1, 0, 0, 0, 0, 0, 0]
        species N[i in stage, p in patch] = 1000 {
            next = sum(A[m, i, j]*quality[p]^is_birth[i]*N[j, p] for m in matrix, j in stage)
        }
        flow N[i, p] -> N[i, q] = M[q, p]*N[i, p] for i in stage, p in patch, q in patch
        output total[p in patch] = sum(N[i, p] for i in stage)"""
    model = popdsl.parse(text, file=str(MATRICES / "turtle.pop"))
    assert path(model, 50, M=np.eye(2))[-1, -2] == pytest.approx(26143.0704, abs=1e-4)
    assert path(model, 20)[-1, -2:] == pytest.approx([167614.2025, 48925.5348], abs=1e-4)
    totals = path(model, 1500)[-2:, -2]
    assert totals[1] / totals[0] == pytest.approx(0.93870843, abs=1e-8)
    # The transpose has columns that add up to more than one, so it is no flow.
    text = text.replace("next = sum(A", "next = sum(M[q, p]*A").replace(
        "N[j, p] for", "N[j, q] for q in patch,"
    )
    text = text.replace("quality[p]", "quality[q]").replace("flow ", "# ")
    model = popdsl.parse(text, file=str(MATRICES / "turtle.pop"))
    assert path(model, 20)[-1, -2:] == pytest.approx([115895.59, 101446.86], abs=0.01)
