"""Which species make one population, in models whose biology gives the answer."""

import math

import numpy as np
import pytest

import popdsl
from popdsl.model.populations import populations

SEIR = """time continuous
param beta = 2, w = 0, mu = 0
species S = 99
species E = 0
species I = 1
species R = 0
let N = S + E + I + R
flow S -> E = beta*S*I/N
flow E -> I = E
flow I -> R = I
flow R -> S = w*R
flow -> S = mu*N
"""
STAGES = """time discrete
index stage = calf, adult, old
index site = a, b
param m = 0, arrivals[site] = 0
param U[stage, stage] = [[0, 0, 0], [0.5, 0.8, 0], [0, 0.1, 0.9]]
species N[stage, site] = 5
flow N[j, s] -> N[i, s] = U[i, j]*N[j, s] for i in stage, j in stage, s in site
flow -> N[calf, s] = N[adult, s]*exp(-sum(N)/100) + arrivals[s] for s in site
flow N[adult, a] -> N[adult, b] = m*N[adult, a]
"""
SITES = "N[calf,a] N[adult,a] N[old,a]", "N[calf,b] N[adult,b] N[old,b]"


def grouped(text, until=100, **values):
    """With a star for one that may always be refilled."""
    model = popdsl.parse(text).with_values(values)
    found = populations(model, until)
    names = found.named(model.species)
    return [" ".join(each) + "*" * bool(o) for each, o in zip(names, found.open, strict=True)]


def discrete(*lines):
    return "\n".join(["time discrete", *lines])


def test_an_infection_is_apart_from_its_hosts():
    assert grouped(SEIR) == grouped(SEIR, mu=1) == ["S", "E I", "R"]
    assert grouped(SEIR, w=1) == ["S R", "E I"]


def test_patches_are_one_only_if_something_moves():
    assert grouped(STAGES) == list(SITES)
    assert len(grouped(STAGES, m=0.1)) == 1
    assert grouped(STAGES, arrivals=np.array([0, 1])) == [SITES[0], SITES[1] + "*"]


def test_writing_out_changes_nothing():
    model = popdsl.parse(STAGES)
    assert populations(model.written_out()).of.tolist() == populations(model).of.tolist()


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (
            [
                "species H = 9 { next = 2*H*exp(-0.1*P) }",
                "species P = 9 { next = H*(1 - exp(-0.1*P)) }",
            ],
            ["H", "P"],
        ),
        (
            [
                "species V = 9 { multiplier = exp(1 - 0.1*A) }",
                "species J = 9 { next = poisson(V*A/(1 + V)) }",
                "species A = 9 { next = binomial(J, 0.5) }",
                "species old = 9 { next = binomial(A + old, 0.5) }",
            ],
            ["V", "J A old"],
        ),
        (
            [
                "let new = binomial(S, 1 - 0.9^I)",
                "species S = 9 { next = S - new }",
                "species I = 1 { next = new }",
                "species R = 0 { next = R + I }",
            ],
            ["S", "I", "R"],
        ),
        (
            [
                "index age = 0 to 3",
                "param f[age] = [0, 2, 0, 0]",
                "let births = sum(f[a]*N[a] for a in age)",
                "species N[a in age] = 5 { next = if a == 0 then births else 0.5*N[a - 1] }",
            ],
            ["N[0] N[1] N[2] N[3]"],
        ),
        (
            [
                "index site = 1 to 3",
                "param M[site, site] = [[1, 0, 0], [0, 1, 0], [1, 1, 0]]",
                "species N[i in site] = 5 { next = sum(M[i, j]*N[j] for j in site) }",
            ],
            ["N[1] N[2] N[3]"],
        ),
        (
            [
                "species A = 9 { multiplier = exp(1 - A - B) }",
                "species B = 9 { multiplier = exp(1 - A - B) }",
                "species litter = 0 { next = 0.5*litter + A + B }",
            ],
            ["A", "B", "litter"],
        ),
        (["species N = 9 { next = max(0, N*lognormal(0, 1) - 2) }"], ["N"]),
        (["species N = 9 { next = poisson(N + 2) }"], ["N*"]),
        (["species N = 9 { next = N + (if t < 50 then 2 else 0) }"], ["N"]),
        (["species N = 9 { next = N + (if t < 500 then 2 else 0) }"], ["N*"]),
        (["species N = 9 { death = 1 }", "at 50 { N = 9 }", "every 2 { N = N/2 }"], ["N"]),
        (["species N = 9 { death = 1 }", "every 50 { N = N + 9 }"], ["N*"]),
    ],
)
def test_life_cycles(lines, expected):
    assert grouped(discrete(*lines)) == expected


def test_a_total_that_feeds_many_elements_costs_no_square():
    text = discrete("index site = 1 to 100000", "species N[site] = 1 { next = sum(N)/100000 }")
    assert len(populations(popdsl.parse(text))) == 1


def test_hosts_are_not_gone_while_the_infected_may_recover():
    found = populations(popdsl.parse(SEIR).with_values({"w": 1}))
    never, there = -math.inf, math.inf
    emptied = np.array([[3, 4, there, never], [3, 4, 6, never], [never] * 4]).T
    assert found.gone_since(emptied).tolist() == [[there, 6, there], [there, 6, there]]


def test_offspring_on_their_way_keep_a_population():
    found = populations(popdsl.parse(discrete("species N = 9 { next = poisson(delay(N, 3)) }")))
    assert found.gone_since(np.array([[5.0]])) == 8


def test_a_long_chain_of_lets():
    lets = ["let x0 = A", *(f"let x{n + 1} = x{n}" for n in range(600))]
    text = discrete(*lets, "species A = 1 { next = B }", "species B = 1 { next = x600 }")
    assert grouped(text) == ["A B"]
