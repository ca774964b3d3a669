"""Without noise, a condition that a draw decides is averaged over its cases."""

import math

import numpy as np
import pytest
from scipy import stats

import popdsl
from popdsl.model.expressions import symbol
from popdsl.model.noiseless import without_noise
from popdsl.model.numeric import evaluate

P, Q, C, S, M, N = 0.2, 0.45, 0.7, 1.5, 1.3, 4.0
NORMAL, POISSON = stats.norm(0, S), stats.poisson(M)
HEAD = f"""time discrete
param p = {P}, q = {Q}, c = {C}, s = {S}, m = {M}
species N = {N}
let b = bernoulli(p)
let u = uniform(0, 1)
let x = normal(0, s)
let k = poisson(m)
"""


def model_of(formula):
    return popdsl.parse(f"{HEAD}output y = {formula}")


def average(formula, **values):
    model = model_of(formula)
    assert not model.warnings
    known = {symbol(name): x for name, x in model.with_values(values).values().items()}
    for let in without_noise(model).lets:
        known[let.symbol] = evaluate(let.expression, known)
    return known[symbol("y")]


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        *(
            (f"if {test} then 0.5 else 1.1", P * 0.5 + (1 - P) * 1.1)
            for test in ("b", "b == 1", "b > 0.5", "binomial(1, p)", "u < p", "1 - u <= p")
        ),
        ("not b", 1 - P),
        ("b and bernoulli(q)", P * Q),
        ("b or u < q", 1 - (1 - P) * (1 - Q)),
        ("b*b", P),
        ("0.5^b", 1 - P / 2),
        ("exp(-c*b)", 1 - P + P * math.exp(-C)),
        ("1/(1 + b + bernoulli(p))", (1 - P) ** 2 + P * (1 - P) + P**2 / 3),
        ("max(b, 0.5)", 0.5 + P / 2),
        ("if b then 1/b else 7", P + 7 * (1 - P)),
        ("if b then (if bernoulli(q) then 1 else 2) else 3", P * (2 - Q) + 3 * (1 - P)),
        ("if bernoulli(N/(N + 1)) then N else 1", 0.8 * N + 0.2),
        ("if bernoulli(if b then 0.9 else 0.1) then 1 else 0", 0.9 * P + 0.1 * (1 - P)),
        ("if bernoulli(u) then 3 else 1", 2),
        ("poisson(if b then 2 else N)", 2 * P + N * (1 - P)),
        ("binomial(10, 0.5^b)", 10 * (1 - P / 2)),
        ("if u < p then 1 else if u < q then 10 else 100", P + 10 * (Q - P) + 100 * (1 - Q)),
        ("if u < q then 1 else if u < p then 10 else 100", Q + 100 * (1 - Q)),
        ("p < u < q", Q - P),
        ("(u < p) + (u < q) == 1", Q - P),
        ("u < N", 1),
        ("u > N", 0),
        ("N*u < 1", 1 / N),
        ("(p - q)*u < -0.1", 1 - 0.1 / (Q - P)),
        ("u < p and N > 3", P),
        ("u < p or N > 3", 1),
        ("u == p", 0),
        ("if u < q then u else 0", Q**2 / 2),
        ("uniform(-1, 3) > c", (3 - C) / 4),
        ("floor(3*u) == 1", 1 / 3),
        ("floor(N*c + u)", N * C),
        ("normal(0, 1) > c", stats.norm.sf(C)),
        ("normal(N, s) < 2", NORMAL.cdf(2 - N)),
        ("abs(x) > c", 2 * NORMAL.sf(C)),
        ("x^2 < c", 1 - 2 * NORMAL.sf(C**0.5)),
        ("exp(x) > N", NORMAL.sf(math.log(N))),
        ("exp(x) > -c", 1),
        ("max(x, 0) > c", NORMAL.sf(C)),
        ("x > normal(1, c)", stats.norm(0, math.hypot(S, C)).sf(1)),
        ("normal(x, 1) + normal(0, 2) < c", stats.norm(0, math.hypot(S, 1, 2)).cdf(C)),
        ("x > b", P * NORMAL.sf(1) + (1 - P) / 2),
        ("if x > c then 2 + x else 1", NORMAL.expect(lambda x: 2 + x, lb=C) + NORMAL.cdf(C)),
        ("if b then normal(N, s) > 5 else 0", P * NORMAL.sf(1)),
        ("N*lognormal(0, s) > 5", NORMAL.sf(math.log(5 / N))),
        ("k > 0", 1 - math.exp(-M)),
        ("if k then 2 else 1", 2 - math.exp(-M)),
        ("N*k > 0", 1 - math.exp(-M)),
        ("k == 2", POISSON.pmf(2)),
        ("k >= 2.5", POISSON.sf(2)),
        ("k > b", P * POISSON.sf(1) + (1 - P) * POISSON.sf(0)),
        ("if k > 1 then k else 0", M - POISSON.pmf(1)),
        ("if poisson(N) > 0 then 1/N else 0", -math.expm1(-N) / N),
        ("poisson(if b then 1 else 2) == 0", P * math.exp(-1) + (1 - P) * math.exp(-2)),
        ("binomial(N, q) < 3", stats.binom(N, Q).cdf(2)),
        ("binomial(N, q) > 6", 0),
        ("negbinomial(m, c) > 1", stats.nbinom(C, C / (C + M)).sf(1)),
        ("*".join(["(if bernoulli(p) then 0.5 else 1)"] * 30), (1 - P / 2) ** 30),
        (f"exp(-({' + '.join(['bernoulli(p)'] * 30)}))", (1 - P + P / math.e) ** 30),
    ],
)
def test_the_average_is_the_expectation(formula, expected):
    assert average(formula) == pytest.approx(expected, rel=1e-9, abs=1e-14)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("exp(x)", 1),
        ("0.5^k", 0.5**M),
        ("max(0, x)", 0),
        ("min(1, k)", 1),
        ("round(N*exp(x))", N),
        ("if b then exp(x) else 0", P),
        ("if u < q then u^2 else 0", Q * (Q / 2) ** 2),
    ],
)
def test_other_functions_take_the_draw_at_its_mean_within_the_case(formula, expected):
    assert average(formula) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("formula", "values", "expected"),
    [
        ("x > 0", {"s": 0}, 0),
        ("x >= 0", {"s": 0}, 1),
        ("uniform(p, q) < c", {"p": Q}, 1),
        ("N*u < 1", {"N": 0}, 1),
        ("if poisson(N) > 0 then 1/N else 5", {"N": 0}, 5),
        ("if u < q then log(u) else 5", {"q": 0}, 5),
        ("lognormal(0, s) > N", {"N": 0}, 1),
    ],
)
def test_a_case_that_cannot_happen_adds_nothing(formula, values, expected):
    assert average(formula, **values) == expected


def test_the_normal_chance_keeps_its_digits():
    (let,) = (let for let in without_noise(model_of("x < c")).lets if let.name == "y")
    scores = np.array([*np.linspace(-12, 12, 2401), -1e5, 1e5, 1e-12])
    chances = evaluate(let.expression, {symbol("c"): scores, symbol("s"): 1.0})
    np.testing.assert_allclose(chances, stats.norm.cdf(scores), rtol=1e-13)


@pytest.mark.parametrize(
    ("formula", "reason"),
    [
        ("sin(x) > c", "cannot be solved"),
        ("k > N", "written number"),
        ("poisson(100) > 90", "up to 30"),
        ("x > normal(0, 1) and x > normal(0, 1)", "another draw"),
        ("x > u", "another draw"),
        ("poisson(exp(x)) > 0", "another draw"),
        ("log(b)", "no finite value"),
        ("round(x)", "`floor` or `round`"),
        (f"1/(1 + {' + '.join(f'c^{i}*bernoulli(p)' for i in range(10))})", "too many cases"),
    ],
)
def test_what_cannot_be_averaged_is_named(formula, reason):
    model = model_of(formula)
    (warning,) = model.warnings
    assert warning.code == "W250"
    assert reason in warning.message
    drawn = warning.origin.text[warning.origin.column - 1 :].partition("(")[0]
    assert f"`{drawn}`" in warning.message


@pytest.mark.parametrize(
    ("statements", "codes"),
    [
        ("when b { N = N/2 }", ["W251"]),
        ("when N*exp(x) > 9 { N = N/2 }", ["W251"]),
        ("when N > 9 { N = if b then N/2 else N }", []),
        ("every 2 { c = b }\noutput y = if c then 1 else 2", ["W252"]),
        ("species wet = 1 { next = if wet then bernoulli(q) else b }", ["W252"]),
        ("species wet = 1\nevery 1 { wet = b }\noutput y = wet == 1", ["W252"]),
        ("species A = 9 { growth = A < 20 }\nat 0 { A = poisson(9) }", []),
        ("species wet = 1 { next = bernoulli(wet*q + p) }", []),
        ("species A = 9 { next = if A > 5 then poisson(A) else A*0.5^b }", []),
    ],
)
def test_events_and_states_that_hide_a_choice_are_named(statements, codes):
    assert [warning.code for warning in popdsl.parse(HEAD + statements).warnings] == codes
