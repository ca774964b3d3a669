"""The cache, as separate processes meet it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import popdsl
from popdsl.codegen.caching import cache

SPEC = "time discrete\nparam a = 2, b = 1\nspecies N = 1 { multiplier = max(a, b, 0.1*N) }\n"


@pytest.fixture(scope="module")
def warm(tmp_path_factory):
    """A cache that two runs filled at once, after a third was killed while compiling."""
    folder = tmp_path_factory.mktemp("warm")
    (folder / "doubling.pop").write_text(SPEC)
    victim = start(folder)
    while not list(folder.glob("cache/*/model.py")):
        assert victim.poll() is None
    victim.kill()
    victim.communicate()
    for process in [start(folder), start(folder)]:
        assert '"N": [1.0, 2.0, 4.0, 8.0]' in process.communicate()[0]
    finish(folder)
    return folder


def start(folder, *options, **environment):
    command = [sys.executable, "-m", "popdsl", "simulate", "doubling.pop", "--until=3", "--json"]
    environment |= {"POPDSL_CACHE_DIR": str(folder / "cache"), "NUMBA_DEBUG_CACHE": "1"}
    return subprocess.Popen(
        [*command, *options],
        cwd=folder,
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        text=True,
    )


def finish(folder, *options, **environment):
    return start(folder, *options, **environment).communicate()[0]


def test_another_hash_seed_and_other_values_do_not_recompile(warm):
    printed = finish(warm, "--set", "a=3", PYTHONHASHSEED="12345")
    assert '"N": [1.0, 3.0, 9.0, 27.0]' in printed
    assert "data loaded" in printed
    assert "data saved" not in printed
    (module,) = warm.glob("cache/*/model.py")
    assert module.read_text() == popdsl.generate(popdsl.load(warm / "doubling.pop"))


def test_a_corrupt_cache_is_rebuilt(warm, tmp_path):
    shutil.copytree(warm, tmp_path, dirs_exist_ok=True)
    for file in [*tmp_path.glob("cache/*/model.py"), *tmp_path.rglob("*.nbc")]:
        content = file.read_bytes()
        file.write_bytes(content[:900] + bytes(200) + content[1100:])
    assert '"N": [1.0, 2.0, 4.0, 8.0]' in finish(tmp_path)


def test_a_cache_that_cannot_be_written_is_done_without(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("POPDSL_CACHE_DIR", str(tmp_path / "file" / "cache"))
    assert popdsl.simulate(popdsl.parse(SPEC), until=3).mean[-1, 0] == 8


def test_an_upgrade_of_the_runtime_changes_the_key(tmp_path, monkeypatch):
    before = cache._toolchain.__wrapped__()
    shutil.copytree(Path(cache.runtime.__file__).parent, tmp_path / "runtime")
    monkeypatch.setattr(cache.runtime, "__file__", str(tmp_path / "runtime" / "__init__.py"))
    assert cache._toolchain.__wrapped__() == before
    with (tmp_path / "runtime" / "maths.py").open("a") as file:
        file.write("# changed\n")
    assert cache._toolchain.__wrapped__() != before


@pytest.mark.parametrize(
    ("setting", "value"),
    [("CPU_NAME", "generic"), ("CPU_FEATURES", "-fma"), ("OPT", 1), ("BOUNDSCHECK", 1)],
)
def test_a_setting_that_shapes_machine_code_changes_the_key(setting, value, monkeypatch):
    before = cache._toolchain.__wrapped__()
    monkeypatch.setattr(f"numba.config.{setting}", value)
    assert cache._toolchain.__wrapped__() != before
