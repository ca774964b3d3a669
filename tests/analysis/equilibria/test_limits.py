import math
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest
import sympy

import popdsl
from popdsl.model.budget import Budget
from popdsl.model.expressions import symbol
from popdsl.model.numeric import evaluate
from popdsl.model.singularities import with_limits

VALUES = {"a": 0.3, "h": 2.0, "N": 5.0, "P": 7.0, "X": 1.0}


def rate(text, present="X"):
    model = popdsl.parse(
        "time continuous\nparam a = 0.3, h = 2\nlet eaten = 1 - exp(-a*P)\nlet hidden = eaten/P\n"
        f"species N = 1 {{ growth = 0 }}\nspecies P = 1 {{ growth = 0 }}\n"
        f"species X = 1 {{ growth = {text} }}"
    )
    written = model.populations[2].stated("growth").expression
    return model, written, with_limits(model, written, present and symbol(present))


def value(text, **changed):
    model, _, mended = rate(text)
    return evaluate(model.inline(mended), {symbol(k): v for k, v in (VALUES | changed).items()})


@pytest.mark.parametrize(
    ("text", "changed", "expected"),
    [
        ("(1 - exp(-a*P))/P", {"P": 0}, 0.3),
        ("(1 - exp(-a*P))/P", {"P": 0, "a": -2}, -2),
        ("(1 - exp(-a*P))/P", {}, (1 - math.exp(-2.1)) / 7),
        ("N*hidden", {"P": 0}, 1.5),
        ("a*(N/P)/(1 + h*N/P)", {"P": 0}, 0.15),
        ("P*log(P)", {"P": 0}, 0),
        ("(N^2 + P^2)/(N + P)", {"N": 0, "P": 0}, 0),
        ("(1 - (1 + a*P/h)^(-h))/P", {"P": 0}, 0.3),
        ("min(a*P, h)/P", {"P": 0}, 0.3),
        ("hidden*(1 - exp(-h*N))/N", {"N": 0, "P": 0}, 0.6),
        ("exp(-a/P)/P", {"P": 0}, 0),
        ("1/P - 1/P^2", {"P": 0}, -math.inf),
    ],
)
def test_limits(text, changed, expected):
    assert value(text, **changed) == pytest.approx(expected)


@pytest.mark.parametrize("text", ["N/(N + P)", "a*(N/P)/(1 + h*N/P)", "N^2*P/(N^4 + P^2)"])
def test_a_limit_that_depends_on_the_direction_is_not_taken(text):
    assert math.isnan(value(text, N=0, P=0))


@pytest.mark.slow
def test_a_limit_that_depends_on_an_exponent_is_not_guessed():
    for exponent, limit in [(0.5, math.inf), (1, 0.3), (2, 0)]:
        found = value("(1 - exp(-a*P^h))/P", P=0, h=exponent)
        assert math.isnan(found) or found == pytest.approx(limit)


@pytest.mark.parametrize("present", ["X", None])
@pytest.mark.parametrize("text", ["h/(1 + a*X/N)", "a - X/(N + P)", "1/(1 + a*N)", "P^(-a)"])
def test_what_infinities_get_right_needs_no_algebra(text, present, monkeypatch):
    attempts = []
    monkeypatch.setattr(Budget, "attempt", lambda *arguments: attempts.append(arguments))
    _, written, mended = rate(text, present)
    assert mended is written
    assert not attempts


def test_the_budget_stops_endless_work_in_any_thread():
    def endless():
        while True:
            sympy.expand((sympy.Dummy() + 1) ** 5)

    def run():
        before = sys.gettrace()
        return Budget(50_000).attempt(endless), sys.gettrace() is before

    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(run).result() == (None, True)
    assert Budget(1000).attempt(lambda: 3) == 3


@pytest.mark.parametrize("text", ["P*exp(a - h*log(P))", "P^h*exp(-a*log(P))"])
def test_a_limit_that_an_exponent_decides_is_not_sought(text, monkeypatch):
    attempts = []
    monkeypatch.setattr(Budget, "attempt", lambda *arguments: attempts.append(arguments))
    _, written, mended = rate(text)
    assert mended is written
    assert not attempts


def call():
    pass


def closing_a_generator():
    any(True for _ in range(2))


class Finalised:
    def __del__(self):
        call()


def deleting_an_object():
    Finalised()


def catching_everything():
    with suppress(BaseException):
        call()


@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("step", [closing_a_generator, deleting_an_object, catching_everything])
def test_the_budget_stops_work_that_could_swallow_its_signal(step):
    def work():
        for turn in range(1000):
            turns.append(turn)
            step()
        return "finished"

    for calls in range(20, 32):
        turns = []
        assert Budget(calls).attempt(work) is None
        assert len(turns) < 40
