"""popdsl on a Numba whose private parts have gone or changed, and on one that is switched off."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import popdsl
from popdsl import runtime

SPEC = """time discrete
species N = 20 { birth = 0.4*exp(-N/50), death = 0.2 }
every 3 { N = N + poisson(2) }
"""
OPTIONS = {"until": 12, "replicates": 21, "seed": 5}
RUN = f"""
import json, popdsl
from popdsl.runtime.simd import jit
states = popdsl.simulate(popdsl.parse({SPEC!r}), **{OPTIONS}).states
print(json.dumps([jit.uses_drafts(), states.tolist()]))
"""
# Numba needs these names itself, so they are hidden from popdsl alone.
WITHOUT_PRIVATE_MODULES = """
import builtins
usual = builtins.__import__
def hiding(name, globals=None, *others, **named):
    if name.startswith("numba.core.") and (globals or {}).get("__name__", "").startswith("popdsl"):
        raise ImportError(name)
    return usual(name, globals, *others, **named)
builtins.__import__ = hiding
"""
AS_A_LATER_VERSION = """
from popdsl.runtime.simd import drafts, toolchain
toolchain.NEWEST_TESTED = (0, 0)
"""


def python(script, **environment):
    command = [sys.executable, "-c", script]
    return subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)


@pytest.fixture(scope="module")
def usual_states():
    return popdsl.simulate(popdsl.parse(SPEC), **OPTIONS).states.tolist()


@pytest.mark.slow
def test_the_public_api_gives_the_same_paths_and_is_cached(usual_states, tmp_path):
    settings = {"POPDSL_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_DEBUG_CACHE": "1"}
    settings["NUMBA_CACHE_DIR"] = str(tmp_path / "numba")
    for event in ("data saved", "data loaded"):
        done = python(WITHOUT_PRIVATE_MODULES + RUN, **settings)
        assert event in done.stdout, done.stderr
        assert json.loads(done.stdout.splitlines()[-1]) == [False, usual_states]


@pytest.mark.parametrize(
    ("change", "uses_drafts"),
    [
        ("", True),
        ("drafts.compile_extra = lambda function: None", False),
        ("drafts._Draft._get_module_for_linking = lambda self: None", False),
    ],
    ids=["unchanged", "other arguments", "cannot be linked"],
)
@pytest.mark.slow
def test_a_later_numba_keeps_the_drafts_only_if_they_work(change, uses_drafts):
    script = """
from numba import njit
from popdsl.runtime.simd import jit
half = jit.inlined(lambda x: x / 2)
print(njit(lambda x: half(x) + 1)(5.0), jit.uses_drafts())
"""
    done = python(AS_A_LATER_VERSION + change + script)
    assert done.stdout == f"3.5 {uses_drafts}\n", done.stderr


@pytest.mark.slow
def test_compiling_spares_scipy_s_linear_algebra_but_leaves_it_to_numba(tmp_path):
    script = """
import sys, numba, numpy
print("scipy.linalg" in sys.modules, numba.np.arraymath.ensure_blas is numba.np.linalg.ensure_blas)
print(numba.njit(lambda x: x @ x)(numpy.arange(3.0)))
"""
    done = python(RUN + script, POPDSL_CACHE_DIR=str(tmp_path / "cache"))
    assert done.stdout.splitlines()[1:] == ["False True", "5.0"], done.stderr


def test_only_simd_reaches_into_numba_or_llvm():
    """The import contract cannot see attributes, nor tell `numba.core` from `numba`."""
    folder = Path(runtime.__file__).parent
    for file in {*folder.parent.rglob("*.py")} - {*folder.glob("simd/*.py")}:
        signs = r"numba\.core|llvmlite" + (r"|\.builder\b" if folder in file.parents else "")
        assert not re.search(signs, file.read_text("utf-8")), file


@pytest.fixture
def switched_off(monkeypatch):
    monkeypatch.setattr("numba.config.DISABLE_JIT", 1)


def test_simulate_and_fit_point_to_the_plain_module(switched_off, cli, tmp_path):
    (spec := tmp_path / "m.pop").write_text(
        "time discrete\nparam r = 2\nspecies N = 1 { multiplier = r }"
    )
    (census := tmp_path / "census.csv").write_text("t,N\n0,1\n1,2\n2,5\n3,8\n4,17\n5,30\n")
    for arguments in (["simulate", spec, "--until", 3], ["fit", spec, census]):
        done = cli(*arguments)
        assert done.returncode == 2
        assert "error E470" in done.stderr
        assert "popdsl generate SPEC --plain" in done.stderr


def test_what_needs_no_compiled_code_works_with_numba_switched_off():
    script = """
import popdsl
from popdsl.cli import main
import sys
for command in ("check", "generate", "analyze", "extinction"):
    sys.argv = ["popdsl", command, "logistic"]
    try:
        main()
    except SystemExit as stop:
        assert not stop.code, command
exec(popdsl.generate(popdsl.load("logistic")), module := {})
module["PROGRAM"].run()
"""
    last_line = python(script, NUMBA_DISABLE_JIT="1").stderr.splitlines()[-1]
    assert re.match(r"RuntimeError: .*NUMBA_DISABLE_JIT.*--plain", last_line)
