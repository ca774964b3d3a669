import random
import re
from pathlib import Path

import pytest

import popdsl
from popdsl.language import catalog

HEAD = "time continuous\nparam a = 1, alpha = 2, r = 1, K = 100, h = 5\n"
N = "species N = 10\n"


def errors(text):
    with pytest.raises(popdsl.InputError) as caught:
        popdsl.parse(text)
    return caught.value.diagnostics


def growth(expression):
    return f"species N = 10 {{ growth = {expression} }}"


# The error is expected just after the @.
MISTAKES = [
    (growth("2@N"), "E110", "`2*N`"),
    (growth("a @N"), "E110", "`a*N`"),
    (growth("2@(1 - N)"), "E110", "`2*(`"),
    (growth("0,@5"), "E111", "write 0.5"),
    ("param b = 1,@000", "E111", "1.000 or 1000"),
    ("param b = 1@·25", "E111", "1.25"),
    ("param b = 10 @000", "E111", "10000"),
    ("species N = 10 @{\n growth = 1\nspecies P = 1 { growth = 1 }", "E112", "add `}`"),
    ("species N = 10 @{ growth = 1", "E112", "add `}`"),
    ("species N = 10 @growth = 1 }", "E112", "`{` is missing"),
    ("let q = @(1 + a\n" + N, "E112", "missing `)`"),
    (growth("1 - N@)"), "E112", "closes nothing"),
    ("@dN/dt = r*N", "E113", "dN/dt divided by N"),
    ("species N = 1 { dN@/dt = r }", "E113", "`growth`"),
    ("@N(t+1) = r*N", "E113", "`multiplier`"),
    ("@b = 2", "E114", "`param b = ...`"),
    ("@Param b = 2", "E114", "did you mean `param`"),
    ("@paramb = 2", "E114", "cannot begin"),
    ("param b @<- 2", "E115", "write `=`"),
    (growth("a @&& N"), "E115", "`and`"),
    (growth("if N > 1 then 2 @"), "E116", "if c then a else b"),
    ("when N @= 0 { N = 1 }", "E116", "`==`"),
    (growth("(@if N > 1 then 1e308 else a)^9^9"), "E124", "limits"),
    ("let f@(x) = x/(1 + x)", "E116", "no arguments"),
    ("at t @= 5 { N = 1 }", "E116", "`at 5 { ... }`"),
    ("at 5 { N @+= 1 }", "E116", "`N = N + ...`"),
    ("param K@.max = 2", "E116", "`K_max`"),
    (growth("1 - @N(t - 1)/K"), "E206", "delay(N, lag)"),
    ("species N = 1 { @immigration = 2 }", "E211", "flow -> N"),
    ("let q = 1 +@\n 2", "E116", "inside parentheses"),
    ("species N = 1 { birth = 1 @death = 2 }", "E116", "comma"),
    (growth("a@\x07"), "E116", "U+0007"),
    (growth("@aplha"), "E201", "did you mean `alpha`"),
    (growth("@aN"), "E201", "`a*N`"),
    (growth("@e^N"), "E201", "exp(x)"),
    (N + "at 5 { @n = 1 }", "E201", "did you mean `N`"),
    (N + "let @a = 2", "E202", "parameter on line 2"),
    (N + "param \u00b5 = 1, @\u03bc = 2", "E202", "same letters"),
    (N + "scenario s {}\nscenario @s {}", "E202", "scenario `s`"),
    (N + "param @t = 1", "E203", "reserved"),
    ("param @if = 1", "E203", "reserved"),
    (N + "let @x = y\nlet y = z\nlet z = x", "E204", "x -> y -> z -> x"),
    (N + "param b = 2*a\nscenario s { @a = b }", "E204", "a -> b -> a"),
    (N + "param b = 2*@N", "E205", "`N` is a species"),
    ("species N = @t", "E205", "initial value"),
    (N + "every @N { N = 1 }", "E205", "`every`"),
    (N + "until @K", "E205", "only numbers"),
    (growth("@r(1 - N/K)"), "E206", "`r*(...)`"),
    (growth("@ln(N)"), "E206", "log(x)"),
    (growth("@exp(0,5)"), "E207", "0.5"),
    (growth("@max(N)"), "E207", "two or more"),
    (N + "let q = N\nat 1 { @q = 1 }", "E208", "`q` is a `let`"),
    ("species N = 1 { birth = 1, @birth = 2 }", "E209", "twice"),
    (N + "at 1 { N = 1, @N = 2 }", "E209", "twice"),
    (growth("N@/(a - a)"), "E210", "zero"),
    (growth("@log(-1)"), "E210", "real value"),
    (growth("@log(0)"), "E210", "real value"),
    (growth("@sqrt(-1)^2"), "E210", "real value"),
    (growth("@sqrt(-N^2)"), "E210", "real value"),
    (N + "let zero = 0\nlet @q = 1/zero", "E210", "`q`"),
    ("species N = 1 { @brith = 1 }", "E211", "did you mean `birth`"),
    ("species N = 1 { growth = 1, birth = 2, @death = 1 }", "E212", "any two"),
    ("species N = 1 { @multiplier = 1 }", "E214", "discrete"),
    (N + "every @0 { N = 1 }", "E215", "above zero"),
    (N + "@time discrete", "E222", "line 1"),
    (N + "param @b = 1/(a - 1)", "E304", "finite"),
    ("species @N = -a", "E305", "zero or more"),
    (N + "method @exat", "E310", "did you mean `exact`"),
    (growth("r") + "\nmethod @exact", "E311", "`birth` or `death`"),
]


@pytest.mark.parametrize(("marked", "code", "words"), MISTAKES)
def test_a_mistake_gets_its_code_place_and_cure(marked, code, words):
    before = (HEAD + marked).partition("@")[0].split("\n")
    (error,) = errors(HEAD + marked.replace("@", ""))
    assert error.code == code
    assert error.origin.line == len(before)
    assert error.origin.text[: error.origin.column - 1].rstrip() == before[-1].rstrip()
    assert words in str(error)


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("", "E220"),
        ("\n# nothing\n", "E220"),
        ("time discrete", "E220"),
        (N, "E221"),
        ("time discreet\n" + N, "E221"),
        ("time discrete\nspecies N = 1 { growth = 0, multiplier = 1 }", "E212"),
        ("time discrete\nspecies N = 1 { growth = 0, variance = birth }", "E213"),
        ("time discrete\nat 2.5 { N = 1 }\n" + N, "E215"),
    ],
)
def test_mistakes_of_the_whole_spec(text, code):
    assert [error.code for error in errors(text)] == [code]


def test_one_run_reports_every_mistake_of_meaning_in_order():
    found = errors(HEAD + growth("1/(aplha - kk)") + "\nlet x = x\nparam a = log(0)\nmethod fast")
    assert [error.code for error in found] == ["E201", "E201", "E204", "E202", "E210", "E310"]
    assert str(found[0]).splitlines() == [
        "<spec>:3:30: error E201: `aplha` is not declared",
        "    species N = 10 { growth = 1/(aplha - kk) }",
        "                                 ^",
        "  hint: did you mean `alpha`?",
    ]


@pytest.mark.parametrize(
    ("fields", "warns"),
    [
        ("growth = r*N*(1 - N/K)", True),
        ("growth = r*N - r*N^2/K, birth = 1", True),
        ("growth = total", True),
        ("growth = r*N*(1 - N/K) - a*N/(h + N)", True),
        ("birth = r*N, death = a*N", True),
        ("growth = r*(1 - N/K)", False),
        ("growth = r*(N/h - 1)*(1 - N/K)", False),
        ("birth = r*N/(N + h), death = a", False),
        ("birth = r*N/(N + h), death = a*N", False),
        ("growth = r*mating - a*N", False),
        ("birth = r, death = a*N", False),
        ("growth = 0", False),
    ],
)
def test_a_total_rate_is_warned_of(fields, warns):
    lets = "let total = r*N*(1 - N/K)\nlet mating = N/(N + h)\n"
    model = popdsl.parse(f"{HEAD}{lets}species N = 10 {{ {fields} }}")
    assert [warning.code for warning in model.warnings] == ["W201"] * warns


def chain(keyword, step, length):
    links = (f"{keyword} x{i + 1} = {step.replace('x', f'x{i}')}\n" for i in range(length))
    return f"{N}{keyword} x0 = 2*a\n{''.join(links)}"


BEYOND_THE_LIMITS = {
    "size": ("#" * 5_000_000, "5 MB"),
    "brackets": (growth("(" * 10_000 + "N" + ")" * 10_000), "200"),
    "signs": (growth("-" * 10_000 + "N"), "64 levels"),
    "tower": (growth("N^" * 10_000 + "N"), "64 levels"),
    "power": (growth("9^9^9^9"), "1e308"),
    "power of a product": (growth("a*(3*N)^1e15"), "1e308"),
    "literal": (growth("1e999999999"), "1e308"),
    "tiny literal": (growth("1e-999999999"), "1e-308"),
    "digits": (growth("0." + "3" * 5000), "400"),
    "product": (growth("*".join(["1e300"] * 2000)), "1e308"),
    "doubling lets": (chain("let", "x + x", 60), "250,000"),
    "squaring parameters": (chain("param", "x*x", 60), "10,000"),
    "long chain": (chain("let", "x + 1", 2000), "1,000"),
    "deep chain": (chain("let", "sin(x)", 500), "64 levels"),
    "choices": (growth(" + ".join(f"(N > {i})" for i in range(40)) + " > 2"), "64 short cases"),
    "errors": (growth(" + ".join(f"u{i}" for i in range(500))), "100 errors"),
}


@pytest.mark.parametrize("case", BEYOND_THE_LIMITS)
def test_a_refusal_names_the_limit(case):
    text, limit = BEYOND_THE_LIMITS[case]
    assert limit in errors(HEAD + text)[-1].message


def test_long_sums_ladders_and_running_totals_are_within_the_limits():
    ladder = "".join(f"if t < {year} then {year} else " for year in range(300)) + "0"
    total = " + ".join(f"{i}*N^{i}" for i in range(1, 1500))
    model = popdsl.parse(f"{HEAD}{chain('let', 'x + N', 300)}let p = {ladder}\nlet q = {total}")
    assert [len(let.expression.args) for let in model.lets[-2:]] == [301, 1499]


def test_a_mutated_spec_gives_a_model_or_a_located_error():
    generator = random.Random(1)
    pieces = re.compile(r"\w+|\s+|.")
    texts = [re.sub("#.*", "", path.read_text("utf-8")) for path in catalog.shipped().values()]
    extras = [*"(){},=^-*/<\"'\n\t0t²−½\\#", " if ", " not ", " else ", "1e308", "log(", "min("]
    extras += ["->", "<->", "→", "+", "2", "\nflow ", " next ", "poisson(", "normal", "uniform(1,"]
    outcomes = set()
    for _ in range(800):
        tokens = pieces.findall(generator.choice(texts))
        for _ in range(generator.randint(1, 3)):
            start = generator.randrange(len(tokens))
            new = generator.choice([generator.choice(tokens), generator.choice(extras), ""])
            tokens[start : start + generator.randint(0, 2)] = [new]
        try:
            outcomes.add(type(popdsl.parse("".join(tokens))))
        except popdsl.InputError as refusal:
            outcomes.add(popdsl.InputError)
            for error in refusal.diagnostics:
                assert error.hint
                assert 1 <= error.origin.column <= len(error.origin.text) + 1
    assert outcomes == {popdsl.Model, popdsl.InputError}


def test_every_code_of_the_language_is_documented():
    root = Path(__file__).parents[2]
    source = "".join(path.read_text("utf-8") for path in root.glob("popdsl/language/**/*.py"))
    documented = re.findall(r"^\| (\w+) ", (root / "docs/errors.md").read_text("utf-8"), re.M)
    assert set(re.findall(r'"([EW]\d{3})"', source)) <= set(documented)
