"""Published state-space models, whose data are kept outside the repository."""

from pathlib import Path

import pytest

import popdsl

SHARED = Path(__file__).parents[4] / "shared" / "data"
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not SHARED.exists(), reason="the outside data are absent"),
]

GOMPERTZ = """time discrete
begin 0
param r = 0.1, sigma = 0.1, tau = 0.1
species X = 1 { next = X^exp(-r)*exp(normal(0, sigma)) }
output logX = log(X)
observe Y = lognormal(log(X), tau)
"""
RICKER = """time discrete
begin 0
species N = 7 { next = N*exp(3.8 - N + normal(0, 0.3)) }
observe y = poisson(10*N)
"""
TITS = """time continuous
param r = 2.750088, K = 211.7153, sigma = 0.5673722
species N = 150.4817 { growth = r*(1 - N/K), noise = sigma }
observe pop = poisson(N)
"""
CONSETT = """time discrete
param b = 3.629251, mu = 2, rho = 0.0556942, N = 38000
species S = 23277
species I = 1
flow infection: S -> I = S*(1 - exp(-b*I/(7*N)))
flow recovery: I -> = I*(1 - exp(-mu/7))
observe cases = negbinomial(rho*recovery, 10)
"""


def check(spec, data, wanted, slack=0.0, **options):
    found = popdsl.filter(popdsl.parse(spec), SHARED / data, replicates=10, seed=1, **options)
    assert found.standard_error < 0.1
    assert found.log_likelihood == pytest.approx(wanted, abs=4 * found.standard_error + slack)
    return found


def test_gompertz():
    """King, Nguyen and Ionides (2016). The values are the Kalman filter's."""
    found = check(GOMPERTZ, "series/gompertz.csv", 36.008548)
    assert (found.mean[-1, 1], found.sd[-1, 1]) == pytest.approx((-0.054342, 0.077355), abs=0.0015)
    alone = popdsl.filter(found.model, SHARED / "series/gompertz.csv", seed=1)
    assert alone.standard_error == pytest.approx(0.12, 0.3)


@pytest.mark.parametrize(("name", "wanted"), [("ricker", -139.050275), ("ricker100", -231.749172)])
def test_ricker_poisson(name, wanted):
    """Wood (2010). The values are by quadrature."""
    check(RICKER, f"series/{name}.csv", wanted)


def test_great_tits():
    check(TITS, "parus.csv", -141.83, slack=0.05, particles=5000)


def test_measles_in_consett():
    check(CONSETT, "series/consett.csv", -104.38, slack=0.04, begin=0, step="1/7")
