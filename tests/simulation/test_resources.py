"""Limits on memory and on algebra, and counts as people type them."""

import json
import subprocess
import sys

import numpy as np
import pytest
import sympy

import popdsl
from popdsl.model.budget import Budget
from popdsl.simulation.memory_guard import cgroup_limits


@pytest.mark.parametrize(
    ("group", "root", "system", "files"),
    [
        ("0::/slurm/job/step", "/", "cgroup2 none rw", {"slurm/job/memory.max": 4000}),
        ("0::/", "/", "cgroup2 none rw", {"memory.max": 4000}),
        (
            "4:cpu,memory:/slurm/job\n3:pids:/other\n0::/",
            "/",
            "cgroup none rw,memory",
            {"slurm/job/memory.limit_in_bytes": 4000, "memory.limit_in_bytes": 2**63 - 4096},
        ),
        ("4:memory:/box/job", "/box", "cgroup none rw,memory", {"job/memory.limit_in_bytes": 4000}),
    ],
)
def test_the_limit_of_a_job_is_found(tmp_path, group, root, system, files):
    top = tmp_path / "groups"
    others = {"slurm/job/step/memory.max": "max", "other/memory.max": 5}
    for name, limit in (files | others).items():
        (top / name).parent.mkdir(parents=True, exist_ok=True)
        (top / name).write_text(f"{limit}\n")
    (tmp_path / "cgroup").write_text(group + "\n")
    (tmp_path / "mountinfo").write_text(f"30 25 0:26 {root} {top} rw shared:4 - {system}\n")
    assert min(cgroup_limits(tmp_path)) == 4000


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_only_the_address_space_that_is_left_counts():
    script = """
import mmap, resource
from popdsl.simulation.memory_guard import available_memory
resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
taken = mmap.mmap(-1, 3 * 2**28)
print(available_memory())
"""
    assert 0 < int(subprocess.check_output([sys.executable, "-c", script])) < 2**28


@pytest.mark.parametrize(
    "error", [MemoryError(), ImportError("libLLVM.so: failed to map segment from shared object")]
)
def test_a_lack_of_memory_is_no_traceback(cli, monkeypatch, error):
    def exhaust(*arguments):
        raise error

    monkeypatch.setattr("popdsl.language.load.load", exhaust)
    result = cli("check", "mice")
    assert result.returncode == 1
    assert result.stderr.startswith("error E450")


def test_a_picture_without_memory_costs_no_result(cli, monkeypatch, tmp_path):
    monkeypatch.setattr("popdsl.report.plots.runs.plot_runs", lambda *_: np.empty(2**55))
    result = cli("simulate", "predator_prey", "--json", "--plot", tmp_path / "a.png")
    assert "mean" in json.loads(result.stdout)
    assert "E450" in result.stderr


def squares(number):
    while True:
        number = (lambda x: x * x + 1)(number)


@pytest.mark.parametrize(
    "work",
    [
        lambda: squares(3),
        lambda: squares(sympy.Rational(3, 7)),
        lambda: squares(sympy.QQ(3, 7)),
        lambda: squares(sympy.Poly(sympy.Symbol("x") + 3)),
        lambda: sympy.Integer(9) ** 9**12,
        lambda: sympy.Rational(10001, 10000) ** 10**10,
    ],
)
def test_enormous_integers_spend_the_budget(work):
    budget = Budget(300_000)
    assert budget.attempt(work, 100_000) is None
    assert budget.left == 199_999
    assert budget.attempt(lambda: sympy.Integer(-1) ** 10**30 * sympy.Integer(2) ** 5000) == 2**5000


def test_counts_may_have_an_exponent(cli):
    counts = ("--replicates", "1e2", "--threads", "1.0", "--seed", "9.007199254740993e15")
    run = json.loads(cli("simulate", "predator_prey", "--json", *counts).stdout)
    assert (run["replicates"], run["seed"]) == (100, 2**53 + 1)
    model = popdsl.load("predator_prey")
    assert popdsl.simulate(model, replicates=1e2, threads=1.0, seed=1e3).replicates == 100


@pytest.mark.parametrize("count", ["1.5", "1e-3", "nan", "inf", "1e999999999", "many", ""])
def test_other_counts_are_refused(cli, count):
    result = cli("fit", "mice", "census.csv", "--tries", count)
    assert result.returncode == 2
    assert "not a whole number" in result.stderr
