"""Variables, `noise` and inputs in an analysis, against closed forms and runs."""

import math

import numpy as np
import pytest

import popdsl
from popdsl.core.diagnostics import InputError
from popdsl.report.json.analysis import analysis_object
from popdsl.report.latex.analysis import analysis_latex
from popdsl.report.text.analysis import analysis_text
from popdsl.report.text.analysis_sweep import sweep_text


def analysed(text, time="continuous", **options):
    return popdsl.analyze(popdsl.parse(f"time {time}\n{text}"), **options)


def states(analysis):
    return np.array(sorted(list(e.state.values()) for e in analysis.equilibria))


def test_red_noise_has_the_variance_of_a_second_order_autoregression():
    analysis = popdsl.analyze(popdsl.load("red_noise"))
    first, empty = analysis.equilibria
    a, rho, s, size = 0.5, 0.7, 0.1, 200
    variance = (size * s) ** 2 * (1 + a * rho) / ((1 - a**2) * (1 - a * rho))
    assert np.diag(first.covariance) == pytest.approx([variance, s**2])
    assert first.autocorrelation([2])[0, 1] == pytest.approx(rho**2)
    assert first.present == ("N",)
    assert first.passage_time["weather"] is None
    assert empty.invasion == {"N": 0.5}
    report = analysis_object(analysis)
    assert (report["species"], report["variables"]) == (["N"], ("weather",))


def test_growth_when_rare_feels_the_whole_spread_of_red_noise():
    (empty,) = analysed(
        "species N = 1 { growth = 0.05 - x^2 }\nvariable x = 0 { next = 0.8*x + normal(0, 0.18) }",
        "discrete",
    ).equilibria
    expected = 0.05 - 0.18**2 / (1 - 0.8**2)
    assert abs(empty.stochastic_invasion["N"] - expected) < 4 * empty.stochastic_invasion_se["N"]


def test_noise_adds_its_square_and_lowers_growth_when_rare():
    model = popdsl.load("noisy_logistic")
    first, empty = popdsl.analyze(model).equilibria
    assert first.covariance[0, 0] == pytest.approx((0.4 * 10000) ** 2 / (2 * 0.9))
    assert empty.stochastic_invasion == {"N": pytest.approx(0.9 - 0.4**2 / 2)}
    assert "N cannot grow from rare" in popdsl.analyze(model.with_values({"s": 1.5})).verdict


def test_growth_when_rare_among_noisy_residents_is_not_claimed():
    analysis = analysed(
        "species A = 1 { growth = 1 - A, noise = 0.1 }\n"
        "species B = 1 { growth = 0.55 - 0.5*A - B, noise = 0.5 }"
    )
    (edge,) = (e for e in analysis.equilibria if e.present == ("A",))
    assert edge.stochastic_invasion == {"B": None}
    assert "to -0.075" in analysis.verdict


def test_variables_alone_have_equilibria_of_either_sign_and_at_zero():
    analysis = analysed("param a = 4\nvariable x = 0.5 { change = a*x - x^3, noise = 0.2 }")
    assert states(analysis).ravel().tolist() == [-2, 0, 2]
    assert analysis.complete
    assert analysis.equilibria[0].covariance[0, 0] == pytest.approx(0.2**2 / 16)
    assert str(analysis.equilibria[1].symbolic["x"]) == "-sqrt(a)"
    words = analysis_text(analysis) + analysis_latex(analysis) + analysis._repr_markdown_()
    assert not any(word in words.lower() for word in ("extinct", "persist", "invade", "θ"))


def test_a_log_abundance_is_found_below_zero():
    text = "variable x = 1 { next = x + 0.5*(1 - exp(x)/0.2) }"
    (only,) = analysed(text, "discrete").equilibria
    assert only.state["x"] == pytest.approx(math.log(0.2))
    assert only.eigenvalues == pytest.approx([0.5])


def test_a_variable_at_zero_can_fix_the_size_of_a_species():
    analysis = analysed("species N = 2 { growth = x }\nvariable x = 0 { change = 1 - N - N*x }")
    assert states(analysis).tolist() == [[1, 0]]
    assert analysis.equilibria[0].eigenvalues[0] == pytest.approx(-0.5 + 0.75**0.5 * 1j)


def test_a_trait_evolves_to_its_optimum_and_drifts_without_a_population():
    analysis = analysed(
        "species N = 1 { growth = 1 - (z + 2)^2 - N }\nvariable z = 1 { change = -0.1*N*(z + 2) }"
    )
    first, empty = analysis.equilibria
    assert (first.state, first.stability) == ({"N": 1, "z": -2}, "stable")
    assert (empty.continuum, empty.state["z"]) == (1, pytest.approx(1))


def test_variables_that_conserve_a_total_keep_their_initial_one():
    analysis = analysed(
        "species N = 1 { growth = -T - N }\nvariable T = -3\n"
        "variable x = -5 { change = y - x }\nvariable y = 1 { change = x - y }"
    )
    assert states(analysis).tolist() == [[0, -3, -2, -2], [3, -3, -2, -2]]
    assert analysis.equilibria[0].stability == "stable"


def test_a_random_walk_is_not_called_stable_in_the_verdict():
    analysis = analysed("variable x = 0 { next = x + normal(0, 1) }", "discrete")
    assert "stable" not in analysis.verdict
    assert analysis.equilibria[0].covariance is None


def test_a_corner_at_zero_leaves_no_stability():
    (only,) = analysed("variable x = 1 { change = -2*x + abs(x) }").equilibria
    assert (only.state, only.stability) == ({"x": 0}, "undefined")


def test_growth_when_rare_is_unknown_if_a_variable_feeds_the_species():
    text = "species N = 1 { next = 0.5*N + x }\nvariable x = 0 { next = N }"
    (only,) = analysed(text, "discrete").equilibria
    assert math.isnan(only.invasion["N"])
    assert only.stability == "undefined"


def test_a_sweep_finds_the_folds_of_a_variable():
    text = "param h = 0\nvariable x = 0 { change = h + 3*x - x^3 }"
    sweep = analysed(text, sweep={"h": [-3, 0, 3]})
    assert [(c.kind, round(c.value, 5)) for c in sweep.changes] == [("fold", -2), ("fold", 2)]
    assert "extinction" not in sweep_text(sweep)


def test_an_input_is_frozen_at_the_beginning():
    model = popdsl.load("recorded_harvest")
    effort = model.inputs[0].values.values.ravel()[5]
    analysis = popdsl.analyze(model.with_begin(2005))
    assert analysis.equilibria[0].state["stock"] == pytest.approx(5000 * (1 - effort / 600))
    assert any("the input effort" in note and "t = 2005" in note for note in analysis.notes)
    with pytest.raises(InputError, match="E581"):
        popdsl.analyze(model.with_begin(1990))


def test_what_is_too_large_is_refused_by_name():
    with pytest.raises(InputError, match="E580"):
        analysed("index i = 1 to 6\nvariable x[i] = 1 { change = 1 - x[i]^3 }")
    with pytest.raises(InputError, match="`variable`"):
        analysed("index i = 1 to 600\nvariable x[i] = 1 { change = -x[i] }")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "values"), [("red_noise", {"s": 0.01}), ("noisy_logistic", {"s": 0.03, "N": 10000})]
)
def test_variances_agree_with_long_runs_at_small_noise(name, values):
    model = popdsl.load(name).with_values(values)
    found = popdsl.simulate(model, until=2000, burn_in=50, replicates=32, seed=1).stationary
    gaps = abs(found.covariance - found.theory.covariance)
    assert (gaps < 4 * found.standard_errors.covariance).all()
    assert (found.standard_errors.covariance < 0.02 * found.theory.covariance).all()
