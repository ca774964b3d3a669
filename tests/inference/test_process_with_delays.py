"""`--error process` with delays, inputs and variables, against least squares."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import popdsl

LYNX = Path(__file__).parents[3] / "shared" / "data" / "series" / "lynx.csv"
HEAD = "time discrete\nparam a = 1, b1 = 1, b2 = -0.2, s = 0.4\n"
LOGS = HEAD + "variable x = 0 { next = a + b1*x + b2*delay(x, 1) + normal(0, s) }"
LYNX_FIELDS = [
    "multiplier = exp(a + (b1 - 1)*log(N) + b2*log(delay(N, 1)) + normal(0, s))",
    "growth = a + (b1 - 1)*log(N) + b2*delay(log(N), 1) + normal(0, s)",
    "next = lognormal(a + b1*log(N) + b2*log(delay(N, 1)), s)",
    "next = exp(a) * N^b1 * delay(N, 1)^b2 * exp(normal(0, s))",
]


def regression(response, *predictors):
    """The coefficients and the residuals' sd, the log-likelihood, and the number of rows."""
    design = np.column_stack([np.ones(len(response)), *predictors])
    rows = np.isfinite(design.sum(axis=1) + response)
    coefficients = np.linalg.lstsq(design[rows], response[rows], rcond=None)[0]
    residuals = response[rows] - design[rows] @ coefficients
    sd = residuals.std()
    return [*coefficients, sd], stats.norm.logpdf(residuals, 0, sd).sum(), rows.sum()


def estimates(fit):
    return [estimate.value for estimate in fit.estimates.values()]


def synthetic(length, seed):
    """An autoregression of order 2 about zero."""
    noise, x = np.random.default_rng(seed).normal(0, 0.3, length), [0.0, 0.0]
    for each in noise:
        x.append(0.9 * x[-1] - 0.5 * x[-2] + each)
    return np.array(x[2:])


@pytest.mark.slow
@pytest.mark.skipif(not LYNX.exists(), reason="the outside data are absent")
@pytest.mark.parametrize("field", LYNX_FIELDS)
def test_the_lynx_from_one_column_of_counts(field):
    model = popdsl.parse(f"{HEAD}species N = 269 {{ {field} }}")
    fit = popdsl.fit(model, LYNX, error="process", tries=1)
    assert fit.observations == 112
    assert estimates(fit)[:3] == pytest.approx([2.43522, 1.38424, -0.74778], abs=2e-5)


def test_a_signed_variable_with_gaps_and_two_series():
    x = np.array([synthetic(30, 1), synthetic(30, 2)])
    x[0, 10] = x[1, 20] = np.nan
    data = {"plot": np.repeat(["A", "B"], 30), "t": np.tile(np.arange(30), 2), "x": x.ravel()}
    data = {name: np.delete(column, 10) for name, column in data.items()}  # a gap, and an NA
    model = popdsl.parse(LOGS + "\noutput long_ago = delay(x, 9)")
    fit = popdsl.fit(model, data, error="process", tries=1)
    wanted, height, steps = regression(x[:, 2:].ravel(), x[:, 1:-1].ravel(), x[:, :-2].ravel())
    assert (x < 0).any()
    assert fit.observations == steps == 50
    assert estimates(fit) == pytest.approx(wanted, abs=1e-4)
    assert fit.log_likelihood == pytest.approx(height, abs=1e-4)
    assert any(note.startswith("4 steps are left out") for note in fit.notes)


@pytest.mark.slow
def test_a_delayed_input_in_the_file_of_the_census(tmp_path):
    rain, logs = np.random.default_rng(3).normal(0, 1, 30), synthetic(30, 4)
    cells = zip(range(1990, 2020), np.exp(logs), rain, strict=True)
    text = "year,voles,rain\n" + "".join(f"{t},{n:.12f},{r:.12f}\n" for t, n, r in cells)
    (census := tmp_path / "c.csv").write_text(text)
    spec = 'input rain from "c.csv"\nspecies N = 1 { next = lognormal(a + b1*log(N) + b2*%s, s) }'
    model = popdsl.parse(HEAD + spec % "delay(rain, 1)", file=str(tmp_path / "m.pop"))
    with pytest.raises(popdsl.InputError, match=r"(?s)E328.*`rain`.*needs it at 1989.*NA"):
        popdsl.fit(model, census, error="process")
    census.write_text(text.replace(f"{np.exp(logs[0]):.12f}", "NA"))
    fit = popdsl.fit(model, census, error="process", tries=1)
    assert estimates(fit) == pytest.approx(regression(logs[2:], logs[1:-1], rain[:-2])[0], abs=1e-4)


@pytest.mark.slow
def test_a_variable_beside_flows_has_its_own_density():
    """Its sd is far below that of any count."""
    x = 0.01 * synthetic(40, 5)
    spec = """time discrete
param a = 0.001, b = 0.5, s = 0.01
species N = 100
variable x = 0 { next = a + b*x + normal(0, s) }
flow -> N = 50
flow N -> = N/2
"""
    data = {"t": np.arange(40), "x": x, "N": np.random.default_rng(6).poisson(100, 40)}
    fit = popdsl.fit(popdsl.parse(spec), data, error="process", tries=1)
    assert estimates(fit) == pytest.approx(regression(x[1:], x[:-1])[0], rel=1e-3, abs=1e-7)


@pytest.mark.parametrize(
    ("spec", "options", "pattern"),
    [
        (LOGS + "\nvariable y = 0 { next = x }", {}, r"E734.*every variable.*`y`"),
        (LOGS.replace(" + normal(0, s)", ""), {"method": "normal"}, "E311|E312|E734"),
        (LOGS.replace("delay(x, 1)", "delay(e, 1)") + "\nlet e = normal(0, s)", {}, "earlier draw"),
        (LOGS.replace("x, 1)", "x, k)") + "\nparam k = 1", {"free": "a,k"}, "E730.*sets a lag"),
        (LOGS.replace("x, 1)", "x, 9)"), {}, "E731.*only 2 steps"),
        (LOGS, {"error": "poisson"}, "E732.*`x` is a variable"),
        (LOGS, {"error": "lognormal"}, "E732.*above zero"),
    ],
)
def test_refusals(spec, options, pattern):
    data = {"t": np.arange(12), "x": synthetic(12, 7)}
    with pytest.raises(popdsl.InputError, match=pattern):
        popdsl.fit(popdsl.parse(spec), data, **{"error": "process", **options})


def test_an_output_may_read_the_past_and_be_negative():
    spec = """time discrete
param b = 0.5
species N = 9 { next = poisson(b*delay(N, 1)) }
output change = N - delay(N, 1)
"""
    counts = np.random.default_rng(8).poisson(20, 15)
    data = {"t": np.arange(15), "N": counts, "change": np.diff(counts, prepend=counts[0])}
    fit = popdsl.fit(popdsl.parse(spec), data, error="process", tries=1)
    assert estimates(fit) == pytest.approx([counts[2:].sum() / counts[:-2].sum()], rel=1e-4)
