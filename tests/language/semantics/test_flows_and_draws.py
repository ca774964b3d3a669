import pytest
import sympy

import popdsl
from popdsl.model.expressions import symbol
from popdsl.report.text.equations import equations

SPECIES = "param k = 2\nspecies A = 10\nspecies E = 0\nspecies F = 0\n"
CONTINUOUS, DISCRETE = f"time continuous\n{SPECIES}", f"time discrete\n{SPECIES}"


@pytest.mark.parametrize(
    "sides",
    ["2 A -> E + 2 F", "2A->E+2F", "2*A → 1E+2F", "A + A --> E + F + F", "2.0 A −> E + 2×F"],
)
def test_the_spellings_of_a_flow_agree(sides):
    (flow,) = popdsl.parse(f"{CONTINUOUS}flow {sides} = k*A").flows
    assert (flow.reactants, flow.products) == ((("A", 2),), (("E", 1), ("F", 2)))
    assert flow.rate == symbol("k") * symbol("A")


def test_draws_are_distinct_and_follow_those_they_use():
    model = popdsl.parse(
        f"{DISCRETE}at 1 {{ A = binomial(A, 0.5) + poisson }}\n"
        "species next = 1 { next = poisson(flow) - poisson(flow) }\n"
        "let flow = poisson(poisson)\nlet poisson = lognormal(normal(0, 1), k)"
    )
    names = ["normal#1", "lognormal#2", "poisson#3", "poisson#4", "poisson#5", "binomial#6"]
    assert [draw.name for draw in model.draws] == names
    assert [draw.in_event for draw in model.draws] == [False] * 5 + [True]
    assert "next(t + 1) = poisson(flow) - poisson(flow)" in equations(model)
    assert "#" not in model._repr_latex_()


def test_a_draw_in_a_branch_not_taken_has_sound_arguments():
    text = "let x = if A < 2 then 0 else if A < 9 then poisson(A - 2) else 0"
    (mean,) = popdsl.parse(DISCRETE + text).draws[0].arguments
    assert [mean.subs(symbol("A"), sympy.Integer(size)) for size in (0, 7, 20)] == [1, 5, 1]


# The error is expected just after the @.
@pytest.mark.parametrize(
    ("head", "line", "code", "words"),
    [
        (DISCRETE, "@flow A + F -> E = k", "E230", "in the rate"),
        (CONTINUOUS, "flow A -> @k = 1", "E231", "is a parameter"),
        (CONTINUOUS, "flow A -> @dead = 1", "E201", "leave that side empty"),
        (CONTINUOUS, "flow A -> @0 E = 1", "E231", "whole number"),
        (CONTINUOUS, "flow A -> @0.5 E = 1", "E231", "whole number"),
        (CONTINUOUS, "@flow A + E -> E + A = 1", "E231", "changes nothing"),
        (CONTINUOUS, "@flow -> = 1", "E231", "changes nothing"),
        (CONTINUOUS, "flow A @<-> E = 1", "E117", "two flows"),
        (CONTINUOUS, "flow A @=> E = 1", "E117", "write `->`"),
        (CONTINUOUS, "flow A -> E@", "E117", "no rate"),
        (CONTINUOUS, "flow A -> E =@", "E117", "no rate"),
        (CONTINUOUS, "flow A -> E @-> F = 1", "E117", "one arrow"),
        (CONTINUOUS, "flow A -> 0 @= 1", "E117", "leave that side empty"),
        (CONTINUOUS, "flow A -> E = 2@A", "E110", "`2*A`"),
        (CONTINUOUS, "flow A -> = k @A", "E110", "`k*A`"),
        (CONTINUOUS, "@A -> E = k", "E114", "`flow`"),
        (CONTINUOUS, "species N = 1 { @next = N }", "E214", "flow"),
        (CONTINUOUS, "let x = @normal(0, 1)", "E232", "discrete time"),
        (DISCRETE, "species N = 1 { growth = 1, @next = N }", "E212", "whole next size"),
        (DISCRETE, "param x = @normal(0, 1)", "E233", "let x"),
        (DISCRETE, "species N = @poisson(5)", "E233", "at 0"),
        (DISCRETE, "at @poisson(5) { A = 1 }", "E233", "the time after"),
        (DISCRETE, "species N = 1 { growth = 1, variance = @poisson(mean) }", "E233", "variance"),
        (DISCRETE, "let x = @binomial(A)", "E207", "binomial(n, p)"),
        (DISCRETE, "let x = @binomial(A, 1.5)", "E234", "p = 1.5"),
        (DISCRETE, "let x = @normal(-1, -2)", "E234", "have sd = -2"),
        (DISCRETE, "let x = @uniform(2, 1)", "E234", "lo no greater"),
        (DISCRETE, "let x = @rpois(A)", "E206", "poisson(mean)"),
    ],
)
def test_a_mistake_is_located_with_its_cure(head, line, code, words):
    with pytest.raises(popdsl.InputError) as caught:
        popdsl.parse(head + line.replace("@", ""))
    (error,) = caught.value.diagnostics
    assert (error.code, error.origin.line, error.origin.column) == (code, 6, line.index("@") + 1)
    assert words in f"{error.message} {error.hint}"


@pytest.mark.parametrize(
    ("text", "codes"),
    [
        (CONTINUOUS + "flow A -> E = k", ["W202"]),
        (CONTINUOUS + "flow A -> E = k*E", ["W202"]),
        (CONTINUOUS + "flow A -> E = k*(A > 0)", []),
        (CONTINUOUS + "let total = k*A\nflow A -> E = total", []),
        (CONTINUOUS + "flow A -> = k\nflow -> A = k", []),
        (DISCRETE + "species N = 1 { next = k/(1 + N/100) }", ["W203"]),
        (DISCRETE + "species N = 1 { next = poisson(exp(k*(1 - N/100))) }", ["W203"]),
        (DISCRETE + "species N = 1 { next = k*N/(1 + N/100) }", []),
        (DISCRETE + "species N = 1 { next = k + N/2 }", []),
        (DISCRETE + "species N = 1 { next = exp(k + log(N)/2) }", []),
    ],
)
def test_totals_and_per_capita_rates_are_told_apart(text, codes):
    assert [warning.code for warning in popdsl.parse(text).warnings] == codes


def test_check_adds_flows_to_each_equation():
    shown = equations(popdsl.parse(f"{CONTINUOUS}flow 2 A -> E = k*A^2\nflow -> A = k"))
    assert "dA/dt = k - 2*k*A^2" in shown
    assert "dE/dt = k*A^2" in shown
