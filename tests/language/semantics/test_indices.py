"""Indices, tables and their mistakes."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import popdsl
from popdsl.model.arrays import Domain

HEAD = """time discrete
index age = 0 to 3
index site = north, south, "far east"
param s[age] = 0.5, K[site] = [1, 2, 3]
species N[age] = 1
"""


def values(*lines, **tables):
    files = {f"{name}.csv": text.encode() for name, text in tables.items()}
    return popdsl.parse(HEAD + "\n".join(lines), tables=files).parameters


def array(name, *lines, **tables):
    return [x for key, x in values(*lines, **tables).items() if key.startswith(f"{name}[")]


@pytest.mark.parametrize(
    ("declared", "expected"),
    [
        ("x[a in age] = a^2", [0, 1, 4, 9]),
        ("x[age] = age + s[age]", [0.5, 1.5, 2.5, 3.5]),
        ("x[a in age] = if a == 0 then 9 else s[a - 1]", [9, 0.5, 0.5, 0.5]),
        ("x[a in age] = mod(a - 2, 3) + mod(a, -2)", [1, 1, 0, 0]),
        ('x[i in site] = if i == "far east" then 0 else K[i + 1]', [2, 3, 0]),
        ("x[i in site] = (i > north) + (i == south)", [0, 2, 1]),
        ("x[i in site] = sum(K[j] for j in site where j != i)", [5, 4, 3]),
        ("x[i in site] = max(K)*min(K[j] for j in site where j >= i)", [3, 6, 9]),
        ("x[i in site] = K[if K[i] > 1 then north else south]", [2, 1, 1]),
        (
            "x[a in age] = sum(K[i]*b for i in site, b in age where b < a and K[i] > 1)",
            [0, 0, 5, 15],
        ),
        (
            "x[site, site] = [[1, 2, 3],\n [4, K[north], 6], # so on\n [7, 8, 9]]",
            [1, 2, 3, 4, 1, 6, 7, 8, 9],
        ),
    ],
)
def test_an_array_has_its_values_with_loops_and_written_out(declared, expected):
    assert array("x", f"param {declared}") == expected
    model = popdsl.parse(f"{HEAD}param {declared}")
    assert model.written_out().parameters == model.parameters


def test_numbers_are_members_and_not_positions():
    lines = ["index year = 1990 to 1992", "index plot = 7, 3, 12", "param w[p in plot] = 10*p"]
    assert array("x", *lines, "param x[y in year] = y + w[3] + w[12 - 5]") == [2090, 2091, 2092]
    assert array("x", *lines, "param x[a in age] = if a == 3 then w[a] else 0") == [0, 0, 0, 30]


def test_members_may_differ_by_case_alone():
    lines = "index g = AA, Aa, aa", "param w[g] = [1, 2, 3]"
    assert array("x", *lines, "param x[i in g] = if i == Aa then w[aa] else w[AA]") == [1, 3, 1]


def test_survival_without_a_flow_of_deaths_draws_a_warning():
    text = HEAD + "flow N[a] -> N[min(a + 1, 3)] = s[a]*N[a] for a in age\nflow -> N[0] = sum(N)\n"
    assert [warning.code for warning in popdsl.parse(text).warnings] == ["W204"]
    assert not popdsl.parse(text + "flow N[a] -> = (1 - s[a])*N[a] for a in age").warnings


def test_the_new_words_and_the_members_are_free_as_names():
    words = "index for in where to from column sum sizes north".split()  # noqa: SIM905
    lines = [f"param {word} = 1" for word in words]
    lines += [f"param x[i in site] = sum({' + '.join(words)} for j in site where where == to)"]
    lines += ["output south = K[south] + sum(K[i] for i in site where i == south)"]
    assert array("x", *lines) == [30] * 3


def test_values_are_set_whole_or_by_element():
    model = popdsl.parse(
        HEAD
        + "param twice[i in site] = 2*K[i]\nscenario big { K[i in site] = 10*sum(s), N[2] = 7 }"
    )

    def twice(changed):
        assert pickle.loads(pickle.dumps(changed)) == changed
        return [changed.parameters[f"twice[{site}]"] for site in ("north", "south", "far east")]

    assert twice(model.with_values({"K": 5, "K[ South ]": 1})) == [10, 2, 10]
    assert twice(model.with_values({"K[south]": 1}).with_values({"K": np.array([4, 5, 6])})) == [
        8,
        10,
        12,
    ]
    assert twice(model.with_values({'twice["far east"]': 0, "K": 1})) == [2, 2, 0]
    assert twice(big := model.with_scenario("big")) == [40] * 3
    assert list(big.starts.items())[1:3] == [("N[1]", 1), ("N[2]", 7)]
    for wrong, said in (
        ({"K[west]": 1}, "`west` is not in `site`"),
        ({"K": [1, 2]}, r"shape \(3,\)"),
    ):
        with pytest.raises(popdsl.InputError, match=said):
            model.with_values(wrong)


def test_a_table_is_matched_by_label_and_travels_with_the_model(tmp_path):
    (tmp_path / "a.csv").write_text("site;area\nSouth ;2,5\nfar east;3\nnorth;1\n")
    (tmp_path / "m.pop").write_text(HEAD + 'param area[site] from "a.csv"')
    model = popdsl.load(tmp_path / "m.pop")
    (tmp_path / "a.csv").unlink()
    assert pickle.loads(pickle.dumps(model)).values()["area"].tolist() == [1, 2.5, 3]
    with pytest.raises(popdsl.InputError, match=r"E248.*`a\.csv`"):
        popdsl.load(tmp_path / "m.pop")
    with pytest.raises(popdsl.InputError, match="no column `y`"):
        values('param x[site], y[site] from "a.csv"', a="site,x\nnorth,1\nsouth,2\nfar east,3")


@pytest.mark.parametrize(
    ("line", "code", "said"),
    [
        ("let x[a in age] = N[@a - 1]", "E242", "is -1, which is not in `age`, where a = 0"),
        ("let x[a in age] = if N[a] > 0 then N[@a + 1] else 0", "E242", "where a = 3"),
        ("let x[i in site] = K[@i + 1]", "E242", "past the last of `site`, where i = far east"),
        ("let x[a in age] = N[@a/2]", "E242", "is 0.5"),
        ("let x = N[@4]", "E242", "runs from 0 to 3"),
        ("let x = K[@0]", "E242", "names, not numbers"),
        ("let x = K[@nort]", "E242", "did you mean `north`"),
        ("let x[a in age] = K[@a]", "E243", "runs over `age`"),
        ("let x[i in site] = 2*@i", "E243", "not a number"),
        ("let x = 2*@N", "E241", "sum(N)"),
        ("let x = @N[0, 1]", "E241", "`N[age]`"),
        ("let x = @N(0)", "E206", "square brackets"),
        ("let x = @north", "E201", "member of `site`"),
        ("let x[@place] = 1", "E240", "no index `place`"),
        ("let x[@north] = 1", "E240", "whole array"),
        ("param x[site] = [@1, 2]", "E245", "2 entries, but `site` has 3"),
        ("let x = sum(N[a] for a in age where @N[a] > 0)", "E205", "with `if`"),
        ("let x = sum(N[a] for a in age @for b in age)", "E116", "one `for`"),
        ("let x[a in age] = N@[a", "E112", "never closed"),
        ("let x = N[0]@[1]", "E116", "A[i, j]"),
        ("let x = K[far @east]", "E116", '"far east"'),
        ("let x = N[1@:2]", "E116", "`sum(N[i] for"),
        ("let x = max(@age)", "E207", "max(i for i in age)"),
        ("flow N[@a] -> = s[a]*N[a]", "E242", "after `for`"),
        ("index k = 1@:10", "E116", "1 to 10"),
        ("index k = @0-4, 5-9", "E240", "quotes"),
        ("index k = a, @a", "E240", "twice"),
        ("index k = @1 to 1e9", "E246", "1,000,000"),
        (
            "index k = 1 to 10000\nlet @x = sum(sum(sum(a*b*c for a in k) for b in k) for c in k)",
            "E246",
            "20,000,000",
        ),
        (
            "index k = 1 to 1e5\nlet @x = sum(1 for a in k, b in k where sin(a*b) > 2)",
            "E246",
            "200,000,000",
        ),
        ("flow f: -> N[0] = 1\nlet x = @f", "E247", "`output`"),
        ("flow f: -> N[0] = 1\noutput y = f\n@when y > 1 { N = 0 }", "E247", "only an output"),
        ("flow @N[floor(t)] -> = 1", "E231", "cannot change"),
        ("at 1 { N[a in age] = 0, @N[1] = 2 }", "E209", "twice"),
        ("at 1 { N[@i in site] = 0 }", "E242", "`age`"),
        ("param n = 2\nindex k = 1 to n\nat 1 { @n = 3 }", "E208", "length"),
    ],
)
def test_a_mistake_is_located_in_the_user_s_names(line, code, said):
    before = (HEAD + line).partition("@")[0].split("\n")
    with pytest.raises(popdsl.InputError) as caught:
        popdsl.parse(HEAD + line.replace("@", ""))
    found = caught.value.diagnostics[0]
    assert (found.code, found.origin.line, found.origin.column) == (
        code,
        len(before),
        len(before[-1]) + 1,
    )
    assert said in f"{found.message} {found.hint}"


TERMS = [
    "i",
    "j",
    "w[i]",
    "abs(i - j)",
    "mod(i + 1, 49)",
    "(i - j)^2",
    "floor(j/7)",
    "i*j/50",
    "1/(i - 9)",
    "3",
    "150",
]
TESTS = st.builds(
    "{} {} {}".format,
    st.sampled_from(TERMS),
    st.sampled_from(["<", "<=", "==", "!=", ">"]),
    st.sampled_from(TERMS),
)


@settings(max_examples=40)
@given(
    st.recursive(
        TESTS,
        lambda t: st.builds("({} {} {})".format, t, st.sampled_from(["and", "or", "and not"]), t),
        max_leaves=3,
    )
)
def test_the_search_for_kept_terms_finds_what_trying_all_does(condition):
    text = f"""time discrete
        index k = 1 to 160
        param w[i in k] = 80 + 70*sin(i), tried[i in k, j in k] = {condition}
        species N[k] = 1
        flow -> N[i] = 1 for i in k, j in k where {condition}"""
    model = popdsl.parse(text)
    kept = model.arrays.terms(Domain(model.flows[0].loops, model.flows[0].where)).positions
    assert np.array_equal(160 * kept[0] + kept[1], np.flatnonzero(model.values()["tried"]))
