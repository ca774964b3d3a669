"""A small indexed model gets the analysis of the same model written by hand."""

import csv
import pickle
from pathlib import Path

import numpy as np
import pytest
import sympy

import popdsl
from popdsl.analysis.steady import is_steady

MATRICES = Path(__file__).parents[3] / "shared" / "data" / "matrices"
needs_data = pytest.mark.skipif(not MATRICES.exists(), reason="the outside data are absent")

CHAIN = """time continuous
index sp = grass, "Hare, d'été"
param r[sp] = [1, -0.5], a[sp, sp] = [[0.01, 0.1], [-0.02, 0]]
species N[i in sp] = 10 { growth = r[i] - sum(a[i, j]*N[j] for j in sp), birth = 2 }
"""
BY_HAND = """time continuous
param r1 = 1, r2 = -0.5, a11 = 0.01, a12 = 0.1, a21 = -0.02
species G = 10 { growth = r1 - a11*G - a12*H, birth = 2 }
species H = 10 { growth = r2 - a21*G, birth = 2 }
"""


def renamed(formula):
    def plain(name):
        return name.replace("Hare, d'été", "2").replace("grass", "1").translate(NO_BRACKETS)

    return formula.xreplace(
        {s: sympy.Symbol(plain(s.name), real=True) for s in formula.free_symbols}
    )


NO_BRACKETS = str.maketrans("", "", "[,]")


def test_the_zeros_of_a_matrix_leave_no_terms_in_closed_forms():
    indexed, by_hand = (popdsl.analyze(popdsl.parse(text)) for text in (CHAIN, BY_HAND))
    assert len(indexed.equilibria) == len(by_hand.equilibria) == 3
    for ours, theirs in zip(indexed.equilibria, by_hand.equilibria, strict=True):
        assert list(ours.state.values()) == list(theirs.state.values())
        for one, other in zip(ours.symbolic.values(), theirs.symbolic.values(), strict=True):
            assert sympy.cancel(renamed(one) - other) == 0
        gap = renamed(ours.closed_form.jacobian) - theirs.closed_form.jacobian
        assert gap.applyfunc(sympy.cancel).is_zero_matrix
    np.testing.assert_allclose(indexed.equilibria[0].covariance, by_hand.equilibria[0].covariance)


def test_a_sweep_of_an_element_that_is_zero_in_the_spec():
    hare = "Hare, d'été"
    sweep = popdsl.analyze(popdsl.parse(CHAIN), sweep={f'a["{hare}", "{hare}"]': [0, 0.3]})
    for analysis, crowding in zip(pickle.loads(pickle.dumps(sweep)), (0, 0.3), strict=True):
        expected = np.linalg.solve([[0.01, 0.1], [-0.02, crowding]], [1, -0.5])
        np.testing.assert_allclose(list(analysis.equilibria[0].state.values()), expected)


PATCHES = """time discrete
index site = 1 to 2
param R[site] = [0.5, 0.8], m = 0.25
species N[i in site] = 5 { multiplier = R[i]/(1 + N[i]/100) }
flow N[i] -> N[j] = m*N[i] for i in site, j in site where i != j
"""


@pytest.mark.parametrize(("name", "threshold"), [("R", 1), ("R[1]", 0.4 / 0.35)])
def test_stability_changes_along_a_sweep_of_an_array_or_an_element(name, threshold):
    """The empty state turns where det(I - M diag(R)) is zero."""
    sweep = popdsl.analyze(popdsl.parse(PATCHES), sweep={name: [0.9, 1.3]})
    assert sweep.changes
    assert all(change.value == pytest.approx(threshold, rel=1e-6) for change in sweep.changes)


def test_a_swept_parameter_moves_a_where():
    spec = PATCHES.replace("m = 0.25", "m = 0.25, reach = 0").replace("!= j", "!= j and reach > 1")
    apart, joined = popdsl.analyze(popdsl.parse(spec), sweep={"reach": [0, 2]})
    np.testing.assert_allclose(apart.equilibria[0].jacobian, [[0.5, 0], [0, 0.8]])
    np.testing.assert_allclose(joined.equilibria[0].jacobian, [[0.375, 0.2], [0.125, 0.6]])


@pytest.mark.parametrize("count", [2, 200_000])
def test_rates_are_steady_unless_they_use_the_time(count):
    spec = f"time continuous\nindex p = 1 to {count}\nlet g[i in p] = i*cos(t)\noutput x = g[1]\n"
    assert is_steady(popdsl.parse(spec + "species N[p] = 1 { growth = 1 }"))
    assert not is_steady(popdsl.parse(spec + "species N[i in p] = 1 { growth = g[i] }"))


def matrix(file, name):
    rows = csv.DictReader((MATRICES / f"{file}.csv").read_text().splitlines())
    values = [float(row["value"]) for row in rows if row["matrix"] == name]
    return np.reshape(values, (round(len(values) ** 0.5), -1))


@needs_data
@pytest.mark.parametrize(
    ("file", "name", "growth"),
    [
        ("loggerhead", "A", 0.9450309806),
        ("whale", "A", 1.0254413),
        ("tortoise", "low", 0.874088),
        ("tortoise", "med.low", 0.918503),
        ("tortoise", "med.high", 0.958059),
        ("tortoise", "high", 0.981896),
    ],
)
def test_published_matrices_with_drawn_fates(file, name, growth):
    projected = matrix(file, name)
    model = popdsl.parse(
        f"""time discrete
        index stage = 1 to {len(projected)}
        param U[stage, stage] = 0, F[stage] = 0
        species N[stage] = 1000
        flow N[j] -> N[i] = U[i, j]*N[j] for i in stage, j in stage
        flow N[j] -> = (1 - sum(U[i, j] for i in stage))*N[j] for j in stage
        flow -> N[1] = sum(F[j]*N[j] for j in stage)"""
    ).with_values({"F": projected[0], "U": np.vstack([0 * projected[0], projected[1:]])})
    projection = popdsl.analyze(model).projection
    assert projection.growth_rate == pytest.approx(growth, abs=5e-7)
    np.testing.assert_allclose(projection.matrix, projected, atol=1e-15)
    assert (file == "whale") == any("reducible" in note for note in projection.notes)
    nudged = projected.copy()
    nudged[1, 0] *= 1 + 1e-7
    ratio = abs(np.linalg.eigvals(nudged)).max() / abs(np.linalg.eigvals(projected)).max()
    assert projection.parameter_elasticities["U[2,1]"] == pytest.approx(
        (ratio - 1) / 1e-7, rel=1e-5
    )


@needs_data
def test_loggerheads_that_grow_and_then_move_between_two_patches():
    model = popdsl.parse(
        """time discrete
        index stage = 1 to 7
        index patch = a, b
        param A[stage, stage] = 0, fertile[patch] = [1, 0.5]
        param M[patch, patch] = [[0.9, 0.3], [0.1, 0.7]]
        species N[i in stage, p in patch] = 1000 {
          next = (if i == 1 then fertile[p] else 1)*sum(A[i, j]*N[j, p] for j in stage)
        }
        flow N[i, p] -> N[i, q] = M[q, p]*N[i, p] for i in stage, p in patch, q in patch"""
    ).with_values({"A": matrix("loggerhead", "A")})
    assert popdsl.analyze(model).projection.growth_rate == pytest.approx(0.93870843, abs=1e-8)
