import pytest

import popdsl
from popdsl.report.text.equations import equations

HEAD = """time discrete
index year = wet, dry
index site = 1 to 3
param beta = 2, w[year] = [3, 1], K[site] = 5
species N = 1
"""


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("let x = beta(1 - N)", "E207", "to multiply, write `beta*(...)`"),
        ("let x = gamma(1)", "E207", "gamma(shape, scale) or gamma(mean = m, sd = s)"),
        ("let x = gamma*N", "E201", "param gamma = 1"),
        ("let x = beta(0, 0)", "E234", "not both zero"),
        ("let x = beta(mean = 0.9, sd = 0.4)", "E234", "mean = 0.9 and sd = 0.4"),
        ("let x = gamma(mean = 1, sd = -1)", "E234", "`gamma` cannot have sd = -1"),
        ("let x = gamma(mean = 1, 2)", "E235", "both `mean` and `sd`"),
        ("let x = gamma(mean = 1, mean = 2)", "E235", "both `mean` and `sd`"),
        ("let x = normal(mu = 1, sd = 2)", "E235", "normal(mean, sd)"),
        ("let x = exp(x = 1)", "E235", "leave out `x =`"),
        ("let x = choice()", "E236", "takes an index"),
        ("let x = choice(1, 2, 3)", "E236", "takes an index"),
        ("let x = choice([1, 2])", "E236", "takes an index"),
        ("let x = choice(yaer)", "E240", "did you mean `year`"),
        ("let x = choice(year, K)", "E237", "an array over `year`"),
        ("let x = choice(year, 0.5)", "E237", "an array over `year`"),
        ("let x = choice(year, [1, 2, 3])", "E237", "3 weights for 2 members"),
        ("let x = choice(year, [1, -2])", "E238", "`choice` needs"),
        ("let x = choice(year, [0, 0])", "E238", "not all zero"),
        ("let x = choice(year, [1, 1 - beta])", "E238", "`choice` needs"),
        ("let x = 2*choice(year)", "E243", "`choice(year) == wet`"),
        ("let y = choice(year), x = y + 1", "E243", "`y == wet`"),
        ("let y[site] = choice(year), x = sum(y)", "E243", "not a number"),
        ("let y = choice(year), x = K[y]", "E243", "a member of `site` is needed"),
        ("let y = choice(year), x = y == damp", "E242", "`damp` is not in `year`"),
        ("param x = w[choice(year)]", "E233", "cannot hold a random draw"),
    ],
)
def test_mistakes(line, code, words):
    with pytest.raises(popdsl.InputError) as caught:
        popdsl.parse(HEAD + line)
    (error,) = caught.value.diagnostics
    assert (error.code, error.origin.line) == (code, 6)
    assert words in f"{error.message} {error.hint}"


def test_a_rate_called_beta_is_not_taken_for_a_draw_in_continuous_time():
    with pytest.raises(popdsl.InputError, match="to multiply"):
        popdsl.parse("time continuous\nparam beta = 1\nspecies N = 1 { growth = beta(1 - N) }")


def test_check_shows_draws_as_they_were_written():
    lines = [
        "year = choice(year, w)",
        "here = choice(site, [1, beta, N])",
        "later = if t > 3 then dry else year",
        "mean = beta(mean = 0.5, sd = 0.1) + w[later]",
        "each[i in site] = beta(w[choice(year)], K[here])",
        "dry = if dry == year then 1 else 2",
    ]
    shown = equations(popdsl.parse(HEAD + "".join(f"let {line}\n" for line in lines)))
    for line in lines:
        assert f"  {line}\n" in shown + "\n"


def test_a_notebook_shows_a_choice_and_not_one_member():
    shown = popdsl.parse(HEAD + "let y = choice(year), x = K[choice(site)]")._repr_latex_()
    assert shown.count("operatorname{choice}") == 2
    assert "#" not in shown
