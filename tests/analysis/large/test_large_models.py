"""Large indexed models, against closed forms and matrices that are built here with NumPy."""

import json
import pickle

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq, fsolve

import popdsl
from popdsl.analysis.large import jacobian, path, solvers
from popdsl.analysis.large.rates import Rates
from popdsl.core.diagnostics import InputError
from popdsl.report.json.analysis import analysis_object
from popdsl.report.json.strict import dumps
from popdsl.report.text.analysis import analysis_text


def ring(n, field, time="continuous", start=10, more=""):
    return popdsl.parse(f"""time {time}
index p = 1 to {n}
param m = 0.1, r = 0.5, K[i in p] = 50 + mod(i*i, 37)
species N[i in p] = {start} {{ {field} }}
flow N[i] -> N[mod(i, {n}) + 1] = m*N[i] for i in p
flow N[mod(i, {n}) + 1] -> N[i] = m*N[mod(i, {n}) + 1] for i in p
{more}
""")


def diffusion(n, m=0.1):
    return m * (np.roll(np.eye(n), 1, 0) + np.roll(np.eye(n), -1, 0) - 2 * np.eye(n))


def capacities(n):
    return 50 + np.arange(1, n + 1) ** 2 % 37


def sizes(equilibrium):
    return np.array(list(equilibrium.state.values()))


LOGISTIC = "growth = r*(1 - N[i]/K[i])"


@pytest.fixture
def sparse_only(monkeypatch):
    monkeypatch.setattr(jacobian, "MOST_DENSE", 10)


@pytest.fixture
def short_path(monkeypatch):
    monkeypatch.setattr(path, "_MOST_EVALUATIONS", 800)


@pytest.mark.parametrize("time", ["continuous", "discrete"])
@pytest.mark.parametrize("n", [40, pytest.param(800, marks=pytest.mark.slow)])
def test_patches_that_all_exchange_individuals(n, time):
    model = popdsl.parse(f"""time {time}
index p = 1 to {n}
param K[i in p] = 50 + mod(i*i, 37)
species N[i in p] = 10 {{ growth = 0.5*(1 - N[i]/K[i]) }}
flow N[i] -> N[j] = 0.02*N[i]/(1 + abs(i - j)) for i in p, j in p where i != j
""")
    moves = 0.02 / (1 + abs(np.subtract.outer(np.arange(n), np.arange(n))))
    moves -= np.diag(moves.sum(axis=0))
    reached, empty = popdsl.analyze(model).equilibria
    x, crowding = sizes(reached), sizes(reached) / capacities(n)
    if time == "discrete":
        moves, multiplier = moves + np.eye(n), np.exp(0.5 * (1 - crowding))
        assert moves @ (x * multiplier) == approx(x, rel=1e-11)
        assert abs(reached.jacobian - moves * multiplier * (1 - crowding / 2)).max() < 1e-12
    else:
        assert 0.5 * x * (1 - crowding) + moves @ x == approx(0, abs=1e-9)
        assert abs(reached.jacobian - moves - np.diag(0.5 - crowding)).max() < 1e-12
    assert reached.stability == "stable" and x.min() > 0
    assert list(empty.invasion.values()) == approx([0.5] * n)


@pytest.mark.parametrize("is_iterative", [False, True])
@pytest.mark.parametrize("shared", [0, 1e-5])
def test_a_ring_with_or_without_a_sum_that_links_all(
    shared, is_iterative, sparse_only, monkeypatch
):
    if is_iterative:
        monkeypatch.setattr(solvers, "_WIDEST_BAND", 0)
        monkeypatch.setattr(solvers, "_LINKS_IN_A_TREE", 0)
    n, capacity = 200, capacities(200)
    reached, _ = popdsl.analyze(ring(n, f"{LOGISTIC} - {shared}*sum(N)")).equilibria

    def growth(x):
        return 0.5 * (1 - x / capacity) - shared * x.sum()

    x = fsolve(lambda x: x * growth(x) + diffusion(n) @ x, capacity * 0.8, xtol=1e-12)
    matrix = diffusion(n) + np.diag(growth(x) - 0.5 * x / capacity) - shared * x[:, None]
    assert sizes(reached) == approx(x, rel=1e-9)
    assert reached.eigenvalues == approx([np.linalg.eigvals(matrix).real.max()], rel=1e-7)
    assert reached.jacobian is None and reached.kind is None


def test_a_sum_that_links_all_costs_entries_in_proportion_to_the_species():
    rates = Rates(ring(20_000, "growth = 1 - total/1e6", more="let total = sum(N)"))
    assert rates.jacobian(rates.starts).links.nnz == 5 * 20_000


@pytest.mark.parametrize("capacity", [2.5, 4])
@pytest.mark.parametrize(("most_dense", "error"), [(200, 1e-10), (10, 1e-3)])
def test_predators_on_a_ring_have_the_modes_of_its_waves(
    capacity, most_dense, error, short_path, monkeypatch
):
    monkeypatch.setattr(jacobian, "MOST_DENSE", most_dense)
    predator = "species P[i in p] = 1 { growth = N[i]/(1 + N[i]) - 0.5 }"
    moving = "flow P[i] -> P[mod(i, 120) + 1] = m*P[i] for i in p"
    prey = f"growth = 1 - N[i]/{capacity} - P[i]/(1 + N[i])"
    analysis = popdsl.analyze(ring(120, prey, start=1.2, more=f"{predator}\n{moving}"))
    inner, predators = analysis.equilibria[0], 2 * (1 - 1 / capacity)
    assert sizes(inner) == approx([1] * 120 + [predators] * 120)
    patch = np.array([[predators / 4 - 1 / capacity, -0.5], [predators / 4, 0]])
    waves = np.exp(2j * np.pi * np.arange(120) / 120)
    modes = np.linalg.eigvals([patch + 0.1 * np.diag([2 * w.real - 2, w - 1]) for w in waves])
    assert inner.eigenvalues[0].real == approx(modes.real.max(), abs=error)
    assert abs(modes - inner.eigenvalues[0]).min() < 1e-9
    assert inner.stability == ("stable" if capacity < 3 else "unstable")
    if error < 1e-6:  # once is enough, as a cycle needs a compile
        assert ("cycle of period" in analysis.verdict) == (capacity > 3)


def test_many_ages_obey_the_euler_lotka_equation():
    model = popdsl.parse("""time discrete
index age = 0 to 1499
param s = 0.99, f = 0.02
species N[a in age] = 1 { next = if a == 0 then f*sum(N) else s*N[a - 1] }
""")
    ages = np.arange(1500)
    rate = brentq(lambda x: (0.02 / x * (0.99 / x) ** ages).sum() - 1, 1, 1.1, xtol=1e-15)
    found, shares = popdsl.analyze(model).projection, (0.99 / rate) ** ages
    generation = ((ages + 1) * shares).sum() / shares.sum()
    assert found.growth_rate == approx(rate, rel=1e-12)
    assert list(found.stable_distribution.values()) == approx(shares / shares.sum(), rel=1e-7)
    assert found.parameter_elasticities == approx({"f": 1 / generation, "s": 1 - 1 / generation})
    assert found.matrix is None


def test_pure_dispersal_keeps_its_total_and_is_stable_within_it(sparse_only):
    analysis = popdsl.analyze(ring(200, "", start="i"))
    (only,), (total,) = analysis.equilibria, analysis.conserved
    assert total.value == 200 * 201 / 2 and len(total.weights) == 200
    assert sizes(only) == approx(100.5, rel=1e-8)
    assert only.eigenvalues == approx([-0.2 * (1 - np.cos(2 * np.pi / 200))])
    assert "The sum of 200 elements of N stays at 20100." in analysis.verdict
    assert "lead there" in analysis.verdict


def test_a_one_way_current_does_not_mislead_the_growth_rate():
    """Such a matrix has a small residual far from any eigenvalue."""
    model = popdsl.parse("""time continuous
index p = 1 to 3000
species N[i in p] = 1 { growth = 0 }
flow N[i] -> 2 N[i] = 0.1*N[i] for i in p
flow N[i] -> N[i + 1] = N[i] for i in p where i < 3000
flow N[i] -> N[i - 1] = 0.9*N[i] for i in p where i > 1
flow N[1] -> = 0.9*N[1]
flow N[3000] -> = N[3000]
""")
    rate = 0.1 - 1.9 + 2 * np.sqrt(0.9) * np.cos(np.pi / 3001)
    assert popdsl.analyze(model).projection.growth_rate == approx(rate, abs=1e-10)


def test_a_stiff_model_reaches_the_state_on_its_side_of_a_threshold():
    field = "growth = 0.01*(N[i]/20 - 1)*(1 - N[i]/100)"
    for start, end in ((20.001, 100), (19, 0)):
        analysis = popdsl.analyze(ring(150, field, start=start).with_values({"m": 1000}))
        assert sizes(analysis.attractor.equilibrium) == approx(end)


def test_a_rare_invader_is_not_taken_for_lost():
    rival = "species M[i in p] = 1e-9 { growth = 0.05*(1 - (M[i] + N[i])/100) }"
    model = ring(60, "growth = 1 - (M[i] + N[i])/50", start=50, more=rival)
    analysis = popdsl.analyze(model)
    reached = analysis.attractor.equilibrium
    assert sizes(reached) == approx([0] * 60 + [100] * 60)
    assert reached.invasion["N[7]"] == approx(-1)


def test_the_words_claim_no_more_than_was_sought():
    analysis = popdsl.analyze(ring(150, LOGISTIC + " + t/100", more="every 5 { N[1] = 0 }"))
    assert not analysis.complete
    for words in ("events left out", "frozen at t = 0", "is unknown"):
        assert words in analysis.verdict
    assert "analysed numerically" in analysis_text(analysis)
    written = json.loads(dumps(analysis_object(pickle.loads(pickle.dumps(analysis)))))
    assert written["equilibria"][0]["covariance"] is None
    assert written["equilibria"][1]["invasion"]["N[3]"] == approx(0.5)


def test_a_choice_that_is_not_averaged_is_reported():
    model = ring(300, "growth = if bernoulli(0.5) then -0.1 else -0.3", "discrete")
    assert any("not averaged" in note for note in popdsl.analyze(model).notes)


def test_growth_without_bound_is_seen():
    analysis = popdsl.analyze(ring(150, "growth = r + 1/(1 + N[i])"))
    assert "no bound in sight" in analysis.verdict


def test_a_sweep_finds_where_the_empty_state_can_be_invaded(short_path):
    model = ring(120, "birth = r, death = 0.3 + N[i]/100")
    sweep = popdsl.analyze(model, sweep={"r": [0.1, 0.5]}, threads=1)
    assert sweep.table()["N[5]"] == approx([0, 20])
    assert [(c.kind, c.value) for c in sweep.changes] == [("invasion", approx(0.3))]


def test_what_cannot_be_analysed_is_refused():
    def code(model, **options):
        with pytest.raises(InputError) as caught:
            popdsl.analyze(model, **options)
        return str(caught.value)

    assert "E560" in code(ring(150, "multiplier = 1", "discrete").with_values({"m": 0.6}))
    assert "E571" in code(ring(900, LOGISTIC), sweep={"r": np.linspace(0, 1, 500)})
    assert "E570" in code(
        popdsl.parse("time discrete\nindex p = 1 to 1001\nspecies N[p, p] = 1 { growth = 0 }")
    )
