"""Whatever reads the table of functions must agree on each row."""

import random
from decimal import Decimal

import numpy as np
import pytest
import sympy

import popdsl
from popdsl.analysis.algebra.precise import Point, digits
from popdsl.model import portable
from popdsl.model.expressions import plain_product, plus, symbol
from popdsl.model.functions import FUNCTIONS
from popdsl.model.numeric import evaluate, evaluate_quickly
from popdsl.report.text.notation import spec_text

N = symbol("N")


def parsed(text):
    model = popdsl.parse(f"time discrete\nspecies N = 1 {{ next = {text} }}")
    return model.populations[0].fields[0].expression


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_has_one_value_and_reads_back(name):
    takes_two = FUNCTIONS[name].variadic or len(FUNCTIONS[name].arguments) == 2
    function = parsed(f"{name}(N, 2*N + 1)" if takes_two else f"{name}(N)")
    expected = float(function.subs(N, 0.7))
    assert parsed(spec_text(function)) == function
    assert evaluate(function, {N: 0.7}) == pytest.approx(expected, rel=1e-14)
    assert evaluate_quickly(function, {N: 0.7}) == pytest.approx(expected, rel=1e-14)
    with digits():
        value, slopes = Point([N], [Decimal("0.7")]).jet(function)
    below, above = evaluate(function, {N: np.array([0.7 - 1e-6, 0.7 + 1e-6])})
    assert float(value) == pytest.approx(expected, rel=1e-14)
    assert float(slopes[0]) == pytest.approx((above - below) / 2e-6, rel=1e-8)


@pytest.mark.parametrize("x", ["0", "-300", "1e25", "1e400", "-Infinity"])
def test_tanh_keeps_its_digits_far_out(x):
    with digits():
        value, slopes = Point([N], [Decimal(x)]).jet(sympy.tanh(N))
        decay = (-2 * abs(Decimal(x))).exp()
        assert abs(slopes[0] - 4 * decay / (1 + decay) ** 2) <= decay / 10**60
    assert value == np.tanh(float(x))


def test_sympy_stands_in_for_a_portable_function():
    x = np.array([-2.0, -0.3, 0.0, 1.0, np.nan])
    with np.errstate(invalid="ignore"):
        np.testing.assert_allclose(portable.by_sympy(sympy.asin)(x), np.arcsin(x), rtol=1e-15)


def test_a_quick_product_is_sympy_s_own():
    a, b, K = map(symbol, "abK")
    pool = [a, b, K, N, 1 / K, N**2, sympy.sqrt(N), a * b, -2 * a / N, 1 - N / K, a + b, -a - b]
    pool += [sympy.exp(x) for x in (a, -a, 1 + N, a * (1 - N / K), a / (b + N))]
    pool += [1 / (a + b), 2**a, *map(sympy.Rational, ("0", "1", "-1", "3/7"))]
    choose, quick = random.Random(0), 0
    for _ in range(1500):
        factors, negative = choose.choices(pool, k=choose.randint(1, 4)), choose.random() < 0.3
        if (product := plain_product(factors, negative)) is not None:
            assert product == sympy.Mul(-1 if negative else 1, *factors), factors
            quick += 1
    assert quick > 500


def test_a_quick_sum_is_sympy_s_own():
    a, b, K = map(symbol, "abK")
    pool = [a, -a, b, 2 * b, N / K, -N / K, N**2, a * b / 3, 0.5 * a, a + b, 1 - N / K, N * (a + b)]
    pool += [N * sympy.exp(1 - N), -2 * sympy.exp(a), sympy.sqrt(N), sympy.oo, sympy.Float(2)]
    pool += [sympy.Mul(sympy.S.Half, a + 1, evaluate=False), *map(sympy.Rational, (0, 1, "-3/7"))]
    choose = random.Random(1)
    for _ in range(2000):
        terms = choose.choices(pool, k=choose.randint(0, 4))
        assert plus(*terms) == sympy.Add(*terms), terms


def test_a_quick_product_multiplies_its_numbers_even_if_sympy_is_told_not_to():
    with sympy.evaluate(False):
        product = plain_product([sympy.Integer(2), N, sympy.Rational(1, 3)], negative=True)
    assert product == -2 * N / 3
