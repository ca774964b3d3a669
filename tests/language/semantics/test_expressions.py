import math

import pytest
import sympy
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import popdsl
from popdsl.model.expressions import exprel, symbol
from popdsl.model.numeric import evaluate
from popdsl.report.text.notation import spec_text

VALUES = {"a": 2.0, "b": 3.0, "c": 5.0, "K": 99_999.0, "N": 100_000.0, "t": 0.7}


def read(text):
    spec = f"time discrete\nparam a = 1, b = 1, c = 1, K = 1\nspecies N = 1 {{ growth = {text} }}"
    return popdsl.parse(spec).populations[0].fields[0].expression


def value(expression):
    return float(evaluate(expression, {symbol(name): x for name, x in VALUES.items()}))


AWKWARD = {
    "exp(-(N-K)^2)": math.exp(-1),
    "2^3^2": 512,
    "2**3**2": 512,
    "-a^2": -4,
    "a^-b*c": 0.625,
    "a/-b*c": -10 / 3,
    "a/b/c": 2 / 15,
    "a - b - c": -6,
    "a - -b": 5,
    "a - 0*b - 1*c - 2*a*a": -11,
    "1/2": 0.5,
    "N^-1": 1e-5,
    "N^5": 1e25,
    "(N/K)^200": (100_000 / 99_999) ** 200,
    "12^0.987654321 + (12*a)^0.987654321": 12**0.987654321 + 24**0.987654321,
    "1.0001^1e6": math.exp(1e6 * math.log1p(1e-4)),
    "(-a)^3": -8,
    "1. + .5 + 1E1": 11.5,
    "5×10⁻⁴·a² − b÷c": -0.598,
    "log10(N) + floor(log10(1000))": 8,
    "round(2.5) + round(-2.5) + round(t)": 2,
    "floor(-t) + abs(a - b) + sqrt(8*a)": 4,
    "min(c, a, b) + max(1, 2, pi)": 2 + math.pi,
    "sin(π*t) + cos(t)*tanh(a)": math.sin(math.pi * 0.7) + math.cos(0.7) * math.tanh(2),
    "a < b < c": 1,
    "c > b > a > 1": 1,
    "a < c < b": 0,
    "(a < b) + (b ≥ c) + (a != b) + (1 == 1)": 3,
    "not a < b or b < c and c < a": 0,
    "not 0 and a": 1,
    "if a - 2 then 1 else 2": 2,
    "if a > b then 1 else if b > c then 2 else if c > a then 3 else 4": 3,
    "if a < b then if b > c then 1 else 2 else 3": 2,
    "10 + if a > b then 1 else 2 + 3": 15,
    "(if a < b then 1 else 2) + 3": 4,
    "if (if (if a > 1 then b else c) > 4 then b else c) > 4 then 1 else 2": 1,
    "if 1 > 2 then a else if 2 > 1 then b else c": 3,
    "if " + " + ".join(f"(a > {i})" for i in range(6)) + " == 2 then 7 else 8": 7,
}


@pytest.mark.parametrize(("text", "expected"), AWKWARD.items())
def test_awkward_expressions_read_and_print_as_mathematics(text, expected):
    expression = read(text)
    assert value(expression) == pytest.approx(expected, rel=1e-10)
    assert value(read(spec_text(expression))) == pytest.approx(expected, rel=1e-10)


def test_decimals_are_exact():
    assert read("0.07*N") == read("7/100*N") == sympy.Rational(7, 100) * symbol("N")


def test_quickly_built_products_are_the_ones_that_sympy_builds():
    a, b, K, N = map(symbol, "abKN")
    assert read("1 - N*b*0.5*K*a - 1*N + a*b") == 1 - a * b * K * N / 2 - N + a * b


@pytest.mark.parametrize(
    "text",
    [
        "a*(1 - N/K)",
        "b/(1 + 0.0005148*a*N)",
        "a/N^b",
        "exp(-(N - K)^2)",
        "6.2e-7*a/sqrt(N)",
        "2*a/(3*b)",
        "if a < N and not N > K then 1 else 0",
    ],
)
def test_notation_reads_as_a_person_would_write_it(text):
    assert spec_text(read(text), variables={"N"}) == text


def test_notation_spells_out_what_the_language_has_no_word_for():
    a, b = symbol("a"), symbol("b")
    for expression in (
        sympy.sign(a - b),
        sympy.Heaviside(a - 2) * b,
        sympy.ceiling(a / b) ** 2,
        exprel(a, sympy.exp(a)),
        sympy.E * sympy.Float(1e-30),
        sympy.Piecewise((a, sympy.ITE(a > b, a > 0, b < 0)), (b, True)),
    ):
        assert value(read(spec_text(expression))) == pytest.approx(value(expression), rel=1e-12)


def combined(parts):
    forms = [f"({{}}) {sign} ({{}})" for sign in ["+", "-", "*", "/", "^", "<", ">=", "and", "or"]]
    forms += ["-({})", "not ({})", "min({}, {})", "max({}, {})", "if {} then {} else {}"]
    forms += [f"{name}({{}})" for name in ["exp", "log", "sqrt", "abs", "tanh", "log10"]]
    return st.builds(str.format, st.sampled_from(forms), parts, parts, parts)


LEAVES = st.sampled_from(["a", "b", "c", "t", "1", "2", "0.25", "(1/3)", "1e-7", "pi"])


@settings(max_examples=300)
@given(st.recursive(LEAVES, combined, max_leaves=25))
def test_notation_parses_back(text):
    try:
        expression = read(text)
    except popdsl.InputError:
        assume(False)
    assume(math.isfinite(value(expression)))
    assert value(read(spec_text(expression))) == pytest.approx(value(expression), rel=1e-6)
