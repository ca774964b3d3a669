import gc
import os
import subprocess
import sys

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
gc.set_threshold(200_000)  # SymPy and Numba make many objects but little garbage


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keeps compiled models out of the user's cache, in one folder that all workers share."""
    folder = tmp_path_factory.getbasetemp()
    if "PYTEST_XDIST_WORKER" in os.environ:
        folder = folder.parent
    os.environ.setdefault("POPDSL_CACHE_DIR", str(folder / "cache"))


@pytest.fixture
def cli(capsys, monkeypatch):
    """Runs the command in this process, and returns its status and output."""
    from popdsl.cli import main

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["popdsl", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        printed = capsys.readouterr()
        return subprocess.CompletedProcess(arguments, stop.value.code or 0, *printed)

    return run
