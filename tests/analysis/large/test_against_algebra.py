"""The numerical analysis of a small model agrees with the algebra on its written-out form."""

import numpy as np
import pytest
from pytest import approx

import popdsl
from popdsl.analysis.large import jacobian, size, spectrum

STAGES = """time discrete
index stage = egg, juvenile, adult
param f = 4.5, F[stage] = [0, 0, f]
param U[stage, stage] = [[0, 0, 0], [0.3, 0.5, 0], [0, 0.2, 0.8]]
species N[stage] = [100, 40, 10]
flow N[j] -> N[i] = U[i, j]*N[j] for i in stage, j in stage
flow N[j] -> = (1 - sum(U[i, j] for i in stage))*N[j] for j in stage
flow -> N[egg] = sum(F[j]*N[j] for j in stage)
"""
LINEAR = {
    "drawn fates": STAGES,
    "a life cycle with a period and a last age that gives nothing back": """time discrete
index age = 0 to 4
param b = 30, s[a in age] = 0.3 + a/20
species N[a in age] = 5 { next = if a == 0 then poisson(b*N[2]) else s[a - 1]*N[a - 1] }
""",
    "patches at derived distances": """time continuous
index p = 1 to 4
param x[i in p] = i^2, m = 0.3, r[i in p] = 0.1*i - 0.5
param d[i in p, j in p] = sqrt((x[i] - x[j])^2)
species N[i in p] = 1 { growth = r[i] }
flow N[i] -> N[j] = m*exp(-d[i, j]/5)*N[i] for i in p, j in p where i != j
""",
    "a shared pool": """time discrete
index p = 1 to 20
param s[i in p] = 0.4 + i/100, f = 0.03
let pool = f*sum(N)
species N[i in p] = 1 { next = s[i]*N[i] + pool }
""",
}
NONLINEAR = {
    "growth and then dispersal, with a draw made at the start": """time discrete
index p = 1 to 3
param K[i in p] = 50*i
let share = lognormal(-2 - sum(N)/1000, 0.1)
let crowd[i in p] = N[i]/(N[i] + 100)
species N[i in p] = 10 { multiplier = 2/(1 + N[i]/K[i]) + crowd[i]/10 }
flow N[i] -> N[i + 1] = share*crowd[i]*N[i] for i in p where i < 3
flow N[3] -> N[1] = 0.1*N[3]
""",
    "competitors, one of which is lost": """time continuous
index s = 1 to 3
param r[s] = [1, 0.9, 0.2]
species N[i in s] = 5 { birth = r[i], death = (N[i] + sum(N))/100 }
""",
    "an epidemic with conserved totals": """time continuous
sizes real
index g = 1 to 2
param c[g, g] = [[2, 0.5], [0.3, 1]]
let force[i in g] = sum(c[i, j]*I[j] for j in g)
species S[g] = [0.9, 0.7]
species I[g] = 0.1
flow S[i] -> I[i] = force[i]*S[i] for i in g
flow I[i] -> S[i] = 0.7*I[i] for i in g
""",
    "a rate that is 0/0 without the enemy": """time discrete
index p = 1 to 2
species H[i in p] = 20 { multiplier = 3*(1 - exp(-P[i]/10))/(P[i]/10)/(1 + H[i]/(20*i)) }
species P[i in p] = 0 { multiplier = H[i]/60 }
""",
}


def both(text, monkeypatch, most_dense, values=None):
    model = popdsl.parse(text).with_values(values or {})
    algebra = popdsl.analyze(model.written_out())
    monkeypatch.setattr(size, "MOST_SPECIES_WRITTEN", 0)
    monkeypatch.setattr(jacobian, "MOST_DENSE", most_dense)
    monkeypatch.setattr(spectrum, "_MOST_BATCHED", 60 if most_dense else 2)
    return algebra, popdsl.analyze(model)


@pytest.mark.parametrize("most_dense", [1000, 0])
@pytest.mark.parametrize("name", LINEAR)
def test_the_projection_agrees(name, most_dense, monkeypatch):
    algebra, numerical = both(LINEAR[name], monkeypatch, most_dense)
    expected, found = algebra.projection, numerical.projection
    for key in ("growth_rate", "stable_distribution", "reproductive_values"):
        assert getattr(found, key) == approx(getattr(expected, key), rel=1e-9, abs=1e-13), key
    assert found.parameter_elasticities == approx(expected.parameter_elasticities, abs=1e-9)
    assert set(expected.caveats) == set(found.caveats)
    for key in ("matrix", "sensitivities", "elasticities"):
        assert getattr(found, key) == (approx(getattr(expected, key)) if most_dense else None)
    assert numerical.equilibria[0].invasion == approx(algebra.equilibria[0].invasion)


def test_an_element_that_is_set_no_longer_follows_its_formula(monkeypatch):
    text = LINEAR["patches at derived distances"]
    algebra, numerical = both(text, monkeypatch, 1000, {"d[1,2]": 7, "x[3]": 2})
    expected = algebra.projection.parameter_elasticities
    assert numerical.projection.parameter_elasticities == approx(expected, abs=1e-9)


@pytest.mark.parametrize("name", NONLINEAR)
def test_each_equilibrium_is_one_that_the_algebra_finds(name, monkeypatch):
    algebra, numerical = both(NONLINEAR[name], monkeypatch, 1000)
    assert any(found.present for found in numerical.equilibria)
    assert not numerical.complete
    assert [t.weights for t in numerical.conserved] == [t.weights for t in algebra.conserved]
    for found in numerical.equilibria:
        (expected,) = (e for e in algebra.equilibria if e.state == approx(found.state, rel=1e-9))
        assert found.invasion == approx(expected.invasion)
        assert (found.stability, found.kind) == (expected.stability, expected.kind)
        assert found.eigenvalues == approx(expected.eigenvalues)
        known = np.isfinite(found.jacobian)
        assert found.jacobian[known] == approx(expected.jacobian[known])
        assert known.all() or "0/0" in name
