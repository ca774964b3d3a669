"""`prior` and `observe`: what is refused, and where they are shown or kept."""

import pickle

import pytest
from pygments.token import Keyword

import popdsl
from popdsl.exchange.sbml.differences import of_export
from popdsl.exchange.sbml.exporting import to_sbml
from popdsl.language.highlighting import PopLexer
from popdsl.language.rewrite import rewritten
from popdsl.report.text.equations import equations

SPEC = """time continuous
index site = north, south
param prior = 2, p[site] = 0.5
species N[i in site] = 10 { birth = prior, death = N[i] }
observe seen[i in site] = binomial(N[i], p[i])
output observe = sum(N)
prior prior = gamma(mean = 2, sd = 1), p[north] = beta(2, prior)
"""


def test_they_are_shown_and_kept():
    model = popdsl.parse(SPEC).with_values({"prior": 3})
    assert model.outputs == ("observe", "seen[north]", "seen[south]")
    for line in ("seen[i in site] = binomial(N[i], p[i])", "p[north] = beta(2, prior)"):
        assert line in equations(model)
    assert r"{{p}_{\text{north}}} &\sim \operatorname{beta}" in model._repr_latex_()
    assert r"\sim \operatorname{binomial}" in model._repr_markdown_()
    assert rewritten(model).decode() == SPEC.replace("prior = 2,", "prior = 3,")
    assert pickle.loads(pickle.dumps(model)) == model
    keywords = [text for kind, text in PopLexer().get_tokens(SPEC) if kind is Keyword]
    assert keywords.count("prior") == keywords.count("observe") == 1


def test_sbml_leaves_them_out_and_says_so():
    model = popdsl.parse(SPEC)
    assert "seen" not in to_sbml(model)
    said = " ".join(warning.message for warning in of_export(model))
    assert said.count("`observe` of `seen` is left out") == said.count("`prior` of `p` is") == 1


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("prior a = 2*beta(1, 1)", "E216", "one distribution"),
        ("prior a = rbeta(1, 1)", "E216", "write beta(a, b)"),
        ("prior a ~ beta(1, 1)", "E115", "write `=`"),
        ("prior z = beta(1, 1)", "E201", "not declared"),
        ("prior drawn = beta(1, 1)", "E208", "cannot set"),
        ("prior n = poisson(3)", "E208", "its length"),
        ("prior a = normal(N, 1)", "E205", "only numbers and parameters"),
        ("prior a = normal(0, -1)", "E234", "sd = -1"),
        ("prior a = normal(normal(0, 1), 1)", "E233", "cannot hold a random draw"),
        ("prior a = normal(b, 1)", "E204", "depends on itself"),
        ("prior K = beta(1, 1), K[2] = beta(2, 2)", "E209", "two priors"),
        ("prior K[7] = beta(1, 1)", "E242", "not in `site`"),
        ("observe y = N", "E216", "one distribution"),
        ("observe y = choice(site)", "E216", "bernoulli"),
        ("observe y = poisson(N, 2)", "E207", "one argument"),
        ("observe y = poisson(N*uniform(0, 1))", "E217", "no likelihood"),
        ("observe y = poisson(drawn)", "E217", "no likelihood"),
        ("observe y = poisson(delay(drawn, 1))", "E217", "no likelihood"),
        ("observe N = poisson(1)", "E202", "declared twice"),
        ("observe y = poisson(N)\noutput z = y", "E205", "is an observation"),
    ],
)
def test_refusals(line, code, words):
    head = "time discrete\nparam a = 1, b = 2*a, n = 2\nindex site = 1 to n\nparam K[site] = 1\n"
    with pytest.raises(popdsl.InputError) as caught:
        popdsl.parse(f"{head}let drawn = poisson(3)\nspecies N = 1 {{ next = drawn }}\n{line}")
    [found] = caught.value.diagnostics
    assert found.code == code and words in f"{found.message} {found.hint}"
