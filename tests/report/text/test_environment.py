"""What reports say of variables, environmental noise, inputs and delays."""

import popdsl
from popdsl.report.text.equations import equations

DELAYED = """time continuous
    index site = a, b
    index stage = young, old
    param tau = 2, s = 0.1
    input rain[site, stage] from "rain.csv" linear
    species N[i in site] = 4 {
        growth = delay(rain[i, old] - N[i], tau + 1), noise = s, history = 3 + t
    }
    variable T = -1 { change = -delay(T, 1), noise = 2 }"""
RAIN = b'date,"rain[a,young]","rain[a,old]","rain[b,young]","rain[b,old]"\n'
RAIN += b"2024-03-01,1,2,3,4\n2024-03-03,5,6,7,8\n"


def test_check_shows_noise_delays_histories_and_inputs():
    text = " ".join(equations(popdsl.parse(DELAYED, tables={"rain.csv": RAIN})).split())
    for said in (
        "1 species and 1 variable with 3 elements",
        "dN[i] = N[i]*(rain[i, old](t - (1 + tau)) - N[i](t - (1 + tau))) dt + s*N[i] dW",
        "before t = 0, N[i](t) = 3 + t",
        "Variable T = -1 dT = (-T(t - 1)) dt + 2 dW",
        "before t = 0, T has its initial value",
        "2 rows of rain.csv, from 2024-03-01 to 2024-03-03, linear between rows",
        "It covers t = 0 to 2, with values from 1 to 8.",
    ):
        assert said in text


def test_a_notebook_shows_them_too():
    text = popdsl.parse(DELAYED, tables={"rain.csv": RAIN})._repr_markdown_()
    for said in (
        r"T(t - 1)\right] dt + \left[2\right] dW",
        r"\qquad t \lt 0",
        "2 rows of rain.csv",
    ):
        assert said in text
