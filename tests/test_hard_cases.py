"""Faults known from similar tools that cut across the package. The rest lie beside their code."""

import json
import os
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest

import popdsl

HEAD = "time continuous\nparam a = 1\n"
MEMORY, SECONDS = 2 << 30, 60
CAPPED = f"""
import resource, runpy
resource.setrlimit(resource.RLIMIT_AS, ({MEMORY}, {MEMORY}))
resource.setrlimit(resource.RLIMIT_CPU, ({SECONDS}, {SECONDS}))
runpy.run_module("popdsl", run_name="__main__")
"""


def growth(rate):
    return f"{HEAD}species N = 10 {{ growth = {rate} }}\n"


@pytest.fixture
def capped(tmp_path):
    """Simulates a spec in a process whose memory and processor time are capped."""
    if sys.platform != "linux":
        pytest.skip("only Linux enforces a cap on address space")

    def run(text, *options):
        (spec := tmp_path / "spec.pop").write_text(text)
        command = [sys.executable, "-c", CAPPED, "simulate", spec, "--threads=1", *options]
        environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # each reserves address space
        done = subprocess.run(command, capture_output=True, text=True, env=environment, check=False)
        spec.unlink()
        assert "Traceback" not in done.stderr
        return done

    return run


def doubling_lets():
    lets = "".join(f"let x{i + 1} = x{i}*(1 + x{i})\n" for i in range(60))
    return f"{growth('x60')}let x0 = a*N\n{lets}"


@pytest.mark.parametrize(
    ("write", "options", "limit"),
    [
        (lambda: growth("a") + "let x = 1\n" * 10_000_000, [], "5 MB"),
        (lambda: growth("(" * 10_000 + "N" + ")" * 10_000), [], "200"),
        (lambda: growth("9^9^9^9"), [], "1e308"),
        (doubling_lets, [], "250,000"),
        (lambda: growth("-a"), ["--until=1e12", "--every=1"], "memory"),
        (lambda: growth("-a"), ["--until=5e7", "--every=1"], "memory"),
    ],
    ids=["100 MB", "brackets", "tower", "doubling", "beyond the machine", "beyond the cap"],
)
def test_a_refusal_names_the_limit_and_stays_within_the_caps(capped, write, options, limit):
    done = capped(write(), *options)
    assert done.returncode == 2
    assert limit in done.stderr
    assert len(done.stderr) < 2000


@pytest.mark.slow
def test_200_competitors_simulate_within_the_caps(capped):
    rng = np.random.default_rng(1)
    links = rng.uniform(0, 4e-4, (200, 200)) * (rng.random((200, 200)) < 0.03)
    effects = (links + 0.01 * np.eye(200)).round(8)
    crowding = [" - ".join(f"{x:.8f}*N{j}" for j, x in enumerate(row) if x) for row in effects]
    lines = [f"species N{i} = 10 {{ growth = a - {terms} }}" for i, terms in enumerate(crowding)]
    done = capped(HEAD + "\n".join(lines), "--until=50", "--every=50", "--json")
    ends = [path[-1] for path in json.loads(done.stdout)["mean"].values()]
    assert ends == pytest.approx(np.linalg.solve(effects, np.ones(200)), rel=1e-6)


@pytest.mark.parametrize("suffix", ["svg", "xml", "tex"])
def test_a_title_that_looks_like_code_stays_text(cli, tmp_path, suffix):
    title = r'''it's """ $x^{ \input{a} </model> &amp; import os'''
    escaped = title.replace("\\", "\\\\").replace('"', '\\"')
    spec, out = tmp_path / "spec.pop", tmp_path / f"out.{suffix}"
    spec.write_text(f'model "{escaped}"\n{growth("a - N").rstrip()}  # {title}\n')
    assert popdsl.load(spec).title == title
    if suffix == "svg":
        assert cli("analyze", spec, "--plot", out).returncode == 0
        assert any(title in text for text in ElementTree.parse(out).getroot().itertext())
    elif suffix == "xml":
        pytest.importorskip("libsbml")
        assert cli("convert", spec, out).returncode == 0
        assert ElementTree.parse(out).find("{*}model").get("name") == title
        assert cli("convert", out, back := tmp_path / "back.pop").returncode == 0
        assert popdsl.load(back).title == title
    else:
        latex = cli("analyze", spec, "--latex").stdout
        assert r"\$x" in latex
        assert r"\textbackslash{}input\{a\}" in latex
        assert r"\input" not in latex
