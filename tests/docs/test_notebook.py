"""Runs the example notebook in a real kernel."""

import json
from pathlib import Path

import pytest

NOTEBOOK = Path(__file__).parents[2] / "examples" / "census.ipynb"


def test_it_stores_no_outputs():
    assert not any(cell.get("outputs") for cell in json.loads(NOTEBOOK.read_bytes())["cells"])


@pytest.mark.slow
def test_each_cell_shows_one_display_or_one_picture(monkeypatch, tmp_path):
    nbclient, nbformat = map(pytest.importorskip, ("nbclient", "nbformat"))
    monkeypatch.delenv("MPLBACKEND", raising=False)  # so that the kernel chooses, as for a user
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    # Once pyplot is in use, the kernel has a way of its own to show figures.
    for source in ("import matplotlib.pyplot as plt\nplt.plot([1]);", "analysis.plot()"):
        notebook.cells.append(nbformat.v4.new_code_cell(source))
    nbclient.NotebookClient(notebook, timeout=300).execute(cwd=tmp_path)
    nbformat.write(notebook, tmp_path / NOTEBOOK.name)  # to look at, after a failure
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        [shown] = (output for output in cell.outputs if output.output_type != "stream")
        assert ("image/png" if "plot(" in cell.source else "text/markdown") in shown.data
        assert not any("Warning" in output.get("text", "") for output in cell.outputs)
