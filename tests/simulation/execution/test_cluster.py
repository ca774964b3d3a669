import json
import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest

import popdsl
from popdsl.report.json.run import sweep_object
from popdsl.simulation.execute import execute
from popdsl.simulation.execution import cluster
from popdsl.simulation.plan import make_plan

distributed = pytest.importorskip("distributed")

MODEL = popdsl.load("predator_prey")
LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@contextmanager
def dask(folder, *arguments, **environment):
    folder.mkdir(exist_ok=True)
    environment |= {"POPDSL_CACHE_DIR": str(folder), "DASK_TEMPORARY_DIRECTORY": str(folder)}
    command = [sys.executable, "-m", "dask", *map(str, arguments), *LOOPBACK]
    with subprocess.Popen(command, cwd=folder, env=os.environ | environment) as process:
        try:
            yield process
        finally:
            process.kill()


def worker(client, folder, **environment):
    options = ("--no-nanny", "--nthreads", 1, "--name", folder.name)
    return dask(folder, "worker", client.scheduler.address, *options, **environment)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    folder = tmp_path_factory.mktemp("scheduler")
    file = folder / "address.json"
    with dask(folder, "scheduler", "--port", 0, "--scheduler-file", file):
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        with distributed.Client(address, set_as_default=False) as client:
            yield client


def test_no_workers(client, monkeypatch):
    wait_until(lambda: not client.nthreads())
    monkeypatch.setattr(cluster, "_FIRST_WORKER_SECONDS", 0.2)
    with pytest.raises(popdsl.RunError, match="E431"):
        popdsl.simulate(MODEL, scheduler=client)


@pytest.mark.parametrize(
    ("package", "named"),
    [("raise ImportError", "cannot import popdsl"), ("__version__ = '0.0'", "has popdsl 0.0")],
)
def test_a_worker_without_this_popdsl(client, tmp_path, package, named):
    (tmp_path / "popdsl.py").write_text(package)
    with worker(client, tmp_path, PYTHONPATH=str(tmp_path)):
        client.wait_for_workers(1, timeout=60)
        with pytest.raises(popdsl.RunError, match=named):
            popdsl.simulate(MODEL, scheduler=client)
    wait_until(lambda: not client.nthreads())


def test_a_worker_of_another_dask_gets_no_task(client, tmp_path):
    (record := tmp_path / "dask-2025.1.0.dist-info").mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: dask\nVersion: 2025.1.0\n")
    with worker(client, tmp_path, PYTHONPATH=str(tmp_path)):
        client.wait_for_workers(1, timeout=60)
        with pytest.raises(popdsl.RunError, match=r"E432: the worker .* version of dask: 2025.1.0"):
            popdsl.simulate(MODEL, scheduler=client.scheduler.address)
        assert not any(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    wait_until(lambda: not client.nthreads())


def test_python_must_agree_but_for_its_last_number():
    def report(python):
        return {"packages": {"python": python, "dask": "1", "distributed": "1"}}

    versions = {"client": report("3.11.7.final.0"), "scheduler": report("3.11.2.final.0")}
    cluster._require_same_versions(versions | {"workers": {}})
    with pytest.raises(popdsl.RunError, match=r"version of Python: 3\.12, and this is 3\.11"):
        cluster._require_same_versions(versions | {"workers": {"a": report("3.12.1.final.0")}})


@pytest.fixture(scope="class")
def workers(client, tmp_path_factory):
    with ExitStack() as stack:
        folders = [tmp_path_factory.mktemp("worker") for _ in range(2)]
        processes = [stack.enter_context(worker(client, folder)) for folder in folders]
        client.wait_for_workers(2, timeout=60)
        yield processes
    wait_until(lambda: not client.nthreads())


class TestTwoWorkers:
    @pytest.mark.slow
    def test_workers_need_no_tables(self, client, workers):
        text = """time discrete
        index site from "absent.csv"
        param gain[site] from "absent.csv"
        species N[i in site] = 4 { next = poisson(gain[i]) }
        flow moves: N[i] -> N[j] = 0.2*N[i] for i in site, j in site where i != j
        output moved = sum(moves)"""
        model = popdsl.parse(text, tables={"absent.csv": b"site,gain\nA,20\nB,30\n"})
        model = model.with_values({"N": np.array([1, 2])})
        options = {"replicates": 300, "until": 5, "seed": 3, "sweep": {"gain[B]": [5, 50]}}
        runs = popdsl.simulate(model, scheduler=client, **options)
        assert np.array_equal(runs.states, popdsl.simulate(model, **options).states)

    @pytest.mark.slow
    def test_a_killed_worker_loses_nothing(self, client, workers):
        options = {"replicates": 3000, "until": 2000, "every": 50, "burn_in": 100, "seed": 3}
        plan = make_plan(MODEL, sweep={"prey": [20, 100, 300, 500]}, **options)
        killed_at = []

        def kill_one(share):
            if share > 0.2 and not killed_at:
                workers[0].kill()
                killed_at.append(share)

        runs = execute(plan, 1, True, progress=kill_one, scheduler=client.scheduler.address)
        expected = execute(plan, 2, True)
        assert killed_at[0] < 1
        assert repr(sweep_object(runs)) == repr(sweep_object(expected))
        assert np.array_equal(runs.states, expected.states)

    def test_a_deterministic_sweep_with_a_checkpoint(self, client, workers, tmp_path):
        options = {"method": "deterministic", "sweep": {"prey": range(1, 500)}}
        runs = popdsl.simulate(MODEL, **options, scheduler=client, checkpoint=tmp_path)
        assert np.array_equal(runs.states, popdsl.simulate(MODEL, **options).states)

    def test_the_beginning_reaches_the_workers(self, client, workers):
        options = {"method": "deterministic", "begin": 1960, "until": 1965}
        run = popdsl.simulate(MODEL, **options, scheduler=client)
        assert run.times[0] == 1960
        assert np.array_equal(
            run.mean, popdsl.simulate(MODEL, method="deterministic", until=5).mean
        )

    def test_a_run_error_keeps_its_message(self, client, workers):
        model, messages = MODEL.with_values({"alpha1": -1}), []
        for scheduler in (None, client):
            with pytest.raises(popdsl.RunError, match="E40") as error:
                popdsl.simulate(model, seed=1, scheduler=scheduler)
            messages.append(str(error.value))
        assert messages[0] == messages[1]

    def test_other_arithmetic_is_refused(self, client, workers, monkeypatch):
        other = {k: v + "0" * ("arithmetic" in k) for k, v in cluster.installation().items()}
        monkeypatch.setattr(cluster, "installation", lambda: other)
        with pytest.raises(popdsl.RunError, match="has another arithmetic"):
            popdsl.simulate(MODEL, scheduler=client)

    def test_an_interrupt_stops_the_workers(self, client, workers):
        def is_busy():
            return any(client.run(lambda dask_worker: dask_worker.state.executing_count).values())

        started = time.monotonic()

        def interrupt(share):
            if time.monotonic() > started + 1 and is_busy():
                raise KeyboardInterrupt

        endless = make_plan(MODEL, "deterministic", until=1e13, every=1e13)
        with pytest.raises(KeyboardInterrupt):
            execute(endless, 1, progress=interrupt, scheduler=client)
        wait_until(lambda: not is_busy())


def test_an_unreachable_scheduler(cli, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        result = cli("simulate", "mice", "--scheduler", f"127.0.0.1:{silent.getsockname()[1]}")
    assert result.returncode == 1
    assert "E430" in result.stderr


def test_a_local_cluster_stays_on_loopback_in_a_script_without_a_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text("""
import sys, popdsl
def only_loopback(event, arguments):
    if event in ("socket.bind", "socket.connect") and arguments[1][0] not in ("127.0.0.1", "::1"):
        print(event, arguments[1])
        raise PermissionError
sys.addaudithook(only_loopback)
model = popdsl.load("predator_prey")
runs = [popdsl.simulate(model, replicates=99, seed=1, scheduler=s) for s in ("local", None)]
print((runs[0].states == runs[1].states).all())
""")
    result = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert (result.stdout, result.stderr) == ("True\n", "")
