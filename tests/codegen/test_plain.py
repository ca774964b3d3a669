"""The plain module stands alone, means what the manual says, and agrees with the tuned one."""

import ast
import math
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from codegen.test_generated_module import AWKWARD_NAMES, EXPRESSIONS
from codegen.test_random_models import STEP_DRAWS, Writer
from scipy import stats

import popdsl
from popdsl.codegen.plain.module import plain_source
from popdsl.model.methods import METHODS, choose_method

ALONE = """
import runpy, sys
sys.modules.update(dict.fromkeys(["popdsl", "numba", "llvmlite", "sympy"]))  # importing one fails
import numpy as np
times, states = runpy.run_path(sys.argv[1])["simulate"](**eval(sys.argv[2]))
np.savez(sys.argv[3], times=times, states=states)
"""
CONTINUOUS = [("continuous", method) for method in METHODS]
ALL_METHODS = [*CONTINUOUS, *(("discrete", method) for method in METHODS[:3])]


def slow(*case):
    return pytest.param(*case, marks=pytest.mark.slow)


def shipped():
    for path in sorted((Path(__file__).parents[2] / "specs").glob("*.pop")):
        model = popdsl.load(path)
        for method in METHODS:
            try:
                yield path.stem, choose_method(model, method)
            except popdsl.InputError:
                continue


SHIPPED = list(shipped())
QUICK = {("logistic", "exact"), ("harvest", "deterministic"), ("allee", "leap")}


def plain(model, method=None, **options):
    namespace = {}
    exec(plain_source(popdsl.parse(model) if isinstance(model, str) else model, method), namespace)
    return namespace["simulate"](**options)


def alone(folder, model, method, **options):
    script, result = folder / "model.py", folder / "result.npz"
    script.write_text(plain_source(model, method), encoding="utf-8")
    command = [sys.executable, "-I", "-W", "error", "-c", ALONE, script, repr(options), result]
    subprocess.run(command, check=True)
    with np.load(result) as saved:
        return saved["times"], saved["states"]


def assert_agrees(times, states, model, method, rtol=1e-6, **options):
    """Paths agree to a tolerance. Samples agree in law and in mean, halfway and at the end."""
    if method == "deterministic":
        run = popdsl.simulate(model, method=method, **options)
        assert states == pytest.approx(run.states, rel=rtol, abs=1e-9)
    else:
        options |= {"dt": 0.01} if method == "normal" and not model.discrete else {}
        run = popdsl.simulate(model, method=method, **options | {"replicates": 5000, "seed": 1})
        for moment in (len(times) // 2, -1):
            for ours, theirs in zip(states[:, moment].T, run.states[:, moment].T, strict=True):
                ours, theirs = ours.round(7), theirs.round(7)
                assert stats.ks_2samp(ours, theirs).pvalue > 1e-5
                error = np.append(ours, theirs).std() * math.sqrt(1 / len(ours) + 1 / len(theirs))
                assert ours.mean() == pytest.approx(theirs.mean(), abs=4.5 * error + 1e-9)
    assert np.array_equal(times, run.times)


@pytest.mark.slow
@pytest.mark.slow
def test_both_modules_refuse_a_rate_that_noise_makes_negative():
    model, method = (
        popdsl.parse("time continuous\nspecies N = 1 { death = 1 }\nflow -> N = 1 - N"),
        "normal",
    )
    with pytest.raises(ArithmeticError, match="gives -"):
        plain(model, method, until=1, replicates=200)
    with pytest.raises(popdsl.RunError, match="E401"):
        popdsl.simulate(model, method=method, until=1, replicates=200, dt=0.01, seed=1)


@pytest.mark.parametrize(("name", "method"), [c if c in QUICK else slow(*c) for c in SHIPPED])
def test_a_shipped_spec_runs_alone_and_agrees(name, method, tmp_path):
    model = popdsl.load(name)
    for length in model.shapes.sizing:  # Python's loops are too slow for hundreds of elements
        model = popdsl.parse(re.sub(rf"\b{length} = \d+", f"{length} = 1", model.text))
    if method == "deterministic":
        until = model.until if model.inputs else 30  # chaos would part two maps in the end
        options = {"until": until, "every": 1} if model.discrete else {}
    else:
        until = 10 if model.discrete else 1
        options = {"until": model.first_time + until, "every": until / 2, "replicates": 200}
    assert_agrees(*alone(tmp_path, model, method, **options), model, method, **options)


def test_every_shipped_module_is_tidy_and_those_of_one_species_are_short():
    for name, method in SHIPPED:
        model = popdsl.load(name)
        lines = plain_source(model, method).splitlines()
        assert len(lines) < 100 or len(model.species) > 1, (name, method)
        assert max(map(len, lines)) <= 100, (name, method)
        tree = ast.parse("\n".join(lines))
        mentioned = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
        defined = {node.name for node in tree.body if isinstance(node, ast.FunctionDef)}
        assert defined - mentioned == {"simulate"}, (name, method)
        for number, text in enumerate(model.text.splitlines(), 1):
            if text.strip().startswith(("multiplier", "birth", "flow")):
                assert any(line.strip().startswith(f"# line {number}: ") for line in lines)


def with_events(spec, period):
    first, second = spec.species[:2]
    spec.add(f"at {period} {{ {spec.moving} = {spec.rate()}, {spec.species[-1]} = 7 }}")
    spec.add(f"every {2 * period} {{ {first} = 40*{spec.rate()} + 9 }}")
    spec.add(f"when {first} > 45 and t > {period / 2} {{ {second} = 50*{spec.rate()} + 9 }}")
    spec.add(f"when {second} < 40 {{ {spec.moving} = {spec.moving}/2 }}")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "method"),
    [(1, "exact"), *((seed, method) for seed in (2, 3) for method in METHODS[:3])],
)
def test_random_models_in_discrete_time(seed, method):
    spec = Writer(seed, 4)
    spec.populate(spec.split)
    spec.add(f"output weather = {spec.fill(STEP_DRAWS, 0)}")
    spec.add(f"species D = 0 {{ next = D/2 + weather + {spec.fill(STEP_DRAWS, 0)} }}")
    spec.add(f"when weather > 2 {{ D = D + weather + {spec.fill(STEP_DRAWS, 0)} }}")
    with_events(spec, 1)
    model, options = spec.model("discrete"), {"until": 4, "every": 1}
    options |= {} if method == "deterministic" else {"replicates": 1000}
    assert_agrees(*plain(model, method, **options), model, method, **options)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", [1, 2])
def test_random_models_in_continuous_time(seed, method):
    spec = Writer(seed, 4)
    spec.populate(spec.split, spread=300 if method == "leap" else 60)
    spec.flows(4)
    with_events(spec, 0.07)
    model, options = spec.model("continuous"), {"until": 0.2, "every": 0.1}
    options |= {} if method == "deterministic" else {"replicates": 200}
    assert_agrees(*plain(model, method, **options), model, method, rtol=1e-5, **options)


def test_awkward_expressions_have_their_mathematical_value():
    expected = EXPRESSIONS | {"min(9, 1/(a - 3))": 9, "(if a > b then 2 else 3)^(-b)": 0.25}
    head = ["time discrete", "param a = 3, b = 2, c = 5, K = 100002", "species N = 100000"]
    outputs = [f"output e{n} = {text}" for n, text in enumerate(expected)]
    _, states = plain("\n".join(head + outputs), until=1)
    assert dict(zip(expected, states[0, 0, 1:], strict=True)) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(("time", "method"), ALL_METHODS)
def test_any_name_and_any_title_are_harmless(time, method):
    names = ["sizes", "values", "end", "min", "max", "float", "line", "nonnegative", "finite", "µ"]
    text = AWKWARD_NAMES.format(time) + "".join(f"param {name} = 1\n" for name in names)
    text += f"species step = 9 {{ growth = 0, birth = {' + '.join(names)} - {len(names)} }}\n"
    model = popdsl.parse(text + f"at 1 {{ step = step + {' + '.join(names)}, lambda = 2 }}")
    namespace = {}
    exec(plain_source(model, method), namespace)
    assert namespace["TITLE"] == model.title
    _, states = namespace["simulate"](until=1, every=1)
    assert states[0, -1] == pytest.approx([1000] * 4 + [9 + len(names)], abs=4.5 * math.sqrt(200))
    assert states[0, -1, -1] == 9 + len(names)


@pytest.mark.parametrize(("time", "method"), ALL_METHODS)
def test_events_and_derived_values_on_a_clock_that_begins_late(time, method):
    text = f"""time {time}
        begin 1990
        param a = 1, twice = 2*a
        species N = 3*twice {{ death = 0 }}
        species M = 0
        output shown = twice, age = t - begin
        when M == 8 {{ N = 0 }}
        every 2 {{ a = a + 1, M = twice }}
        when N == 0 {{ N = 5 }}"""
    times, states = plain(text, method, until=1994, every=1, values={"a": 2})
    assert times.tolist() == [1990, 1991, 1992, 1993, 1994]
    assert states[0].T.tolist() == [
        [12, 12, 12, 12, 5],
        [4, 4, 6, 6, 8],
        [6, 6, 8, 8, 10],
        [0, 1, 2, 3, 4],
    ]


@pytest.mark.parametrize(("time", "method"), ALL_METHODS)
def test_what_is_wrong_is_refused(time, method):
    text = f"""time {time}
        param fall = 0, echo = 0
        species N = 50 {{ birth = 0.1 - fall*t, death = 0.1 }}
        when echo == 1 {{ echo = 2 }}
        when echo == 2 {{ echo = 1 }}"""
    with pytest.raises(ArithmeticError, match="line 3 of the spec gives -"):
        plain(text, method, until=3, every=1, values={"fall": 0.07})
    with pytest.raises(ArithmeticError, match="without end"):
        plain(text, method, values={"echo": 1})
    with pytest.raises(KeyError, match="typo"):
        plain(text, method, values={"typo": 1})


def test_a_draw_with_invalid_arguments_names_its_line():
    with pytest.raises(ArithmeticError, match="line 2 of the spec: binomial needs"):
        plain("time discrete\nspecies N = 5 { next = binomial(N, t/2 + 1) }")


def test_an_output_shows_the_next_steps_draw_and_an_event_sees_the_last():
    text = """time discrete
        output rain = uniform(0, 1)
        species N = 0 { next = rain }
        species M = 0
        every 1 { M = rain }"""
    stepped, seen, rain = plain(text, until=5)[1][0].T
    assert stepped[1:].tolist() == seen[1:].tolist() == rain[:-1].tolist()


@pytest.mark.parametrize("method", ["exact", "leap"])
def test_rates_that_follow_the_clock_give_a_poisson_count(method):
    text = """time continuous
        species N = 0
        flow -> N = 1 + sin(3*t) + (if 1.3 < t < 1.301 then 4000 else 0)"""
    counts = plain(text, method, until=2, every=2, replicates=200 if method == "exact" else 30)
    counts, mean = counts[1][:, -1, 0], 6 + (1 - math.cos(6)) / 3
    assert counts.mean() == pytest.approx(mean, abs=4 * math.sqrt(mean / len(counts)))


def test_a_condition_on_time_and_size_fires_between_jumps():
    text = """time continuous
        species N = 4 { death = 0.3 }
        species fired = 0
        param at_time = 0, at_size = 0
        output gap = at_time - at_size, lost = at_time
        when t > N and fired == 0 { fired = 1, at_time = t, at_size = N }"""
    gap = plain(text, until=5, every=5, replicates=60)[1][:, -1, 2]
    assert (gap > 0).all()
    assert (gap < 1).all()  # a death takes N past t
    assert 10 < (gap < 1e-12).sum() < 50  # or t passes N


def test_the_ode_stops_at_zero_and_flows_take_only_what_is_fed():
    text = "time continuous\nspecies A = 3\nspecies B = 0\nflow -> A = 1\nflow A -> B = 3"
    times, states = plain(text, "deterministic", until=4, every=1)
    assert states[0, :, 0] == pytest.approx([3, 1, 0, 0, 0], abs=1e-9)
    assert states[0].sum(axis=1) == pytest.approx(3 + times)


def test_the_ode_finds_brief_pulses_and_grazed_thresholds():
    text = """time continuous
        param short = 1e-8
        species N = 100 { growth = if t - floor(t) < 0.001 then -50 else 0 }
        species wave = 1 { growth = cos(t) }
        species peaks = 0
        when wave > exp(1 - short) { peaks = peaks + 1 }"""
    for short, peaks in ((1e-8, 2), (-1e-8, 0)):
        _, states = plain(text, until=10, every=10, values={"short": short})
        assert states[0, -1] == pytest.approx([100 * math.exp(-0.5), math.exp(math.sin(10)), peaks])


def test_the_ode_copes_with_stiffness_rarity_and_sliding():
    text = """time continuous
        param fast = 0, catch = 0
        species rare = 1e-200 { growth = 5 }
        species N = 30 { growth = 0.1 - (if N > 40 then catch else 0) }
        species follower = 1 { growth = fast*(N - follower) }"""
    _, states = plain(text, until=10, every=10, values={"fast": 1e7})
    expected = [1e-200 * math.exp(50), 30 * math.e, 30 * math.e]
    assert states[0, -1] == pytest.approx(expected, rel=1e-6, abs=0)
    _, states = plain(text, until=4, every=4, values={"catch": 1})
    assert states[0, -1, 1] == pytest.approx(40, rel=1e-3)


def test_the_diffusion_keeps_a_total_at_zero():
    text = "time continuous\nspecies A = 2\nspecies B = 0\nflow A -> B = 9*A\nflow B -> A = B"
    _, states = plain(text, "normal", until=1, every=0.1, replicates=10, dt=0.02)
    assert states.min() == 0
    assert states.sum(axis=2) == pytest.approx(2)


def test_the_command_and_the_function_print_it(cli):
    source = plain_source(popdsl.load("sir"), "leap")
    assert popdsl.generate(popdsl.load("sir"), "leap", plain=True) == source
    assert cli("generate", "sir", "--method", "leap", "--plain").stdout.strip() == source.strip()
