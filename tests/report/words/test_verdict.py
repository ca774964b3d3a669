"""Textbook models, whose outcomes are known."""

import pytest

import popdsl


def analyze(*growths, time="continuous", extra=""):
    lines = [f"species {n} = 10 {{ growth = {g} }}" for n, g in zip("NP", growths, strict=False)]
    return popdsl.analyze(popdsl.parse("\n".join([f"time {time}", extra, *lines])))


@pytest.mark.parametrize(
    ("growths", "said", "unsaid"),
    [
        (["(N/20 - 1)*(1 - N/100)"], "Allee threshold at 20", "coexist"),
        (["0.5*(1 - N/1000) - 100*N/(10000 + N^2)"], "depends on the initial values", "Allee"),
        (["1 - N/100 + P/50", "1 - P/100 + N/50"], "no bound", "coexist"),
        (["1 - N/100 - P/1e4", "1 - P/100 + N/1e4"], "coexist", "oscillations"),
        (["-0.1"], "N dies out", "persists"),
        (["1 - (N + P)/100", "2 - (N + P)/50"], "line of equilibria", "border"),
        (["1 - (N + P)/100", "1 - (N + P)/50"], "N excludes P", "coexist"),
        (["1 - N/100", "N/1000 - 0.5"], "P dies out", "exclude"),
        (["exp(-N) - N/100"], "not listed", "depends"),
    ],
)
def test_verdict(growths, said, unsaid):
    verdict = analyze(*growths).verdict
    assert said in verdict
    assert unsaid not in verdict


@pytest.mark.slow
def test_ricker_chaos():
    assert "fluctuates chaotically" in analyze("3*(1 - N/100)", time="discrete").verdict


def test_events_are_owned_up_to():
    verdict = analyze("1 - N/100", extra="every 1 { N = 0 }").verdict
    assert "N dies out." in verdict
    assert "events left out" in verdict


def test_a_condition_on_many_choices():
    extra = "let q = " + " + ".join(f"(N > {i})" for i in range(12))
    analysis = analyze("if q > 3 then 1 - N/100 else 0.5", extra=extra)
    assert [e.state["N"] for e in analysis.equilibria] == [100, 0]
    model = analysis.model
    assert len(str(model.inline(model.populations[0].stated("growth").expression))) < 1000


@pytest.mark.slow
def test_deeply_nested_waves():
    analysis = analyze("sin(" * 62 + "N" + ")" * 62 + " - N/100")
    assert analysis.equilibria[0].state["N"] == pytest.approx(21.09, abs=0.005)


def test_a_varying_environment_is_owned_up_to():
    """In the lottery model it lets a species persist that the means exclude."""
    varying = analyze("normal(1, 0.5) - N/100", time="discrete").verdict
    assert "each normal draw at its mean" in varying
    counted = "time discrete\nspecies N = 5 { next = poisson(2*N/(1 + N/50)) }"
    assert "environment" not in popdsl.analyze(popdsl.parse(counted)).verdict


def test_choices_within_choices():
    """Written out, the last `let` holds the first 3^8 times."""
    lets = [f"let a{i + 1} = if a{i} > 0.1{i} then 0.99*a{i} else a{i} + 0.001" for i in range(8)]
    analysis = analyze("1 - a8", extra="\n".join(["let a0 = N/100", *lets]))
    assert analysis.equilibria[0].state["N"] == pytest.approx(100 / 0.99**8)
