import math

import pytest

from popdsl import parse
from popdsl.analysis.attractors.forcing import forcing_of


def forcing(rate, more="", time="continuous"):
    return forcing_of(parse(f"time {time}\nspecies N = 1 {{ growth = {rate} - N }}\n{more}"))


@pytest.mark.parametrize(
    ("rate", "more", "periods"),
    [
        ("sin(2*pi*t/P + 1)", "param P = 365", (365,)),
        ("a*sin(t)", "param a = 0", ()),
        ("sin(pi*t)^2", "", (1,)),
        ("(if mod(t, 12) < 5 then 1 else 0)", "", (12,)),
        ("cos(pi*t)", "every 3 { N = N/2 }", (6,)),
        ("1", "every 0.1 { N = N/2 }", (0.1,)),
        ("sin(t) + sin(2*pi*t)", "", (1, 2 * math.pi)),
    ],
)
def test_periods(rate, more, periods):
    found = forcing(rate, more)
    assert (found.periods, found.reason) == (pytest.approx(periods), None)


def test_a_map_repeats_after_whole_steps():
    assert forcing("sin(2*pi*t/2.5)", time="discrete").period == 5
    assert forcing("sin(t)", time="discrete").period is None


@pytest.mark.parametrize("rate", ["t/100", "sin(t^2)", "t*sin(t)", "floor(t/10)", "1/(1 + t)"])
def test_what_never_repeats(rate):
    assert forcing(rate).reason == "aperiodic"


@pytest.mark.parametrize(
    ("rate", "more", "after"),
    [
        ("(if t < 5e6 then 1 else 2)", "", 5e6),
        ("exp(-(t - 500)^2/10)", "", 520),
        ("sin(t)", "at 100 { N = 5 }", 100),
    ],
)
def test_what_happens_once_is_over_when_it_begins(rate, more, after):
    assert after < forcing(rate, more).begin < 4 * after
