import csv
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import sympy

import popdsl
from popdsl.report.saving import paths
from popdsl.report.saving.record import make_record
from popdsl.report.saving.tables import save_table

FORMAT_1 = Path(__file__).parent / "format1"
RUN = ["simulate", "predator_prey", "--until", 6, "--replicates", 7]


@pytest.fixture(params=["csv", "npz", "parquet"])
def out(request, tmp_path):
    if request.param == "parquet":
        pytest.importorskip("pyarrow")
    return tmp_path / f"paths.{request.param}"


@pytest.fixture
def old_csv(tmp_path):
    shutil.copytree(FORMAT_1, tmp_path, dirs_exist_ok=True)
    return tmp_path / "paths.csv"


def test_saved_paths_repeat_with_the_seed_that_was_chosen(cli, out, monkeypatch):
    monkeypatch.setattr(paths, "_VALUES_AT_ONCE", 45)  # several batches, and a short last one
    assert cli(*RUN, "--set", "b1=1/3", "--out", out).returncode == 0
    saved = popdsl.read(out)
    assert list(saved.columns) == ["replicate", "time", "prey", "predator"]
    assert saved.columns["replicate"].tolist() == [r for r in range(7) for _ in range(7)]
    assert dict(saved.model.overrides) == {"b1": sympy.Rational(1, 3)}
    assert np.array_equal(saved.repeat().states[:, :, 0].ravel(), saved.columns["prey"])


def test_a_sweep_is_saved_as_its_table(cli, out):
    assert cli(*RUN, "--sweep", "prey=5:50:3", "--out", out).returncode == 0
    saved = popdsl.read(out)
    assert saved.columns["prey"].tolist() == [5, 28, 50]
    np.testing.assert_equal(saved.columns, saved.repeat().table())


def test_any_table_reads_back_exactly(out):
    table = {
        "record": np.array([0.1 + 0.2, np.nan, -1e-300, np.inf]),
        "columns": np.array([0, 10, 2**40, 7]),
        "λ": np.array([True, False, True, True]),
        "note": np.array(["=1+1", 'a,"b"', "", "'é"]),
    }
    save_table(out, table, make_record("analyze", popdsl.load("logistic"), {}))
    columns = popdsl.read(out).columns
    np.testing.assert_equal(columns, table)
    assert [column.dtype.kind for column in columns.values()] == list("fibU")
    if out.suffix == ".csv":
        rows = list(csv.reader(out.read_text("utf-8").splitlines()))
        assert [row[3] for row in rows[1:3]] == ["'=1+1", 'a,"b"']


def test_species_may_be_called_time_and_replicate(cli, out):
    spec = out.with_name("names.pop")
    spec.write_text("time discrete\nspecies time = 1 { multiplier = 2 }\nspecies replicate = 5")
    assert cli("simulate", spec, "--until", 2, "--out", out).returncode == 0
    columns = {name: column.tolist() for name, column in popdsl.read(out).columns.items()}
    assert columns == {
        "replicate": [0, 0, 0],
        "time": [0, 1, 2],
        "time_": [1, 2, 4],
        "replicate_": [5, 5, 5],
    }


def test_files_of_format_1_keep_opening(out):
    saved = popdsl.read(FORMAT_1 / out.name)
    assert saved.columns["time"].tolist() == [0, 1, 2]
    assert saved.columns["N"].tolist() == [4, 6, 9]
    assert (saved.record["format"], saved.model.scenario) == (1, "few")
    assert saved.repeat().states.ravel().tolist() == [4, 6, 9]


def test_a_newer_format_asks_for_an_upgrade(old_csv):
    beside = old_csv.with_name("paths.csv.json")
    beside.write_text(json.dumps({"format": 99, "popdsl": "9.0"}))
    with pytest.raises(popdsl.InputError, match="upgrade"):
        popdsl.read(old_csv)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_csv_from_a_spreadsheet_keeps_its_record(old_csv, encoding):
    text = '"Replicate";"time";"N";\r\n0;0;4,0;\r\n0;1;6,0;\r\n0;2;9,0;\r\n;;;\r\n'
    old_csv.write_bytes(text.encode(encoding))
    saved = popdsl.read(old_csv)
    assert (saved.columns["N"].tolist(), saved.model.starts) == ([4, 6, 9], {"N": 4})


@pytest.mark.parametrize("row", ["1,234;-inf;TRUE", "1.234;-Inf;1", " 1,2340 ;−inf;true;;"])
def test_the_record_settles_a_number_with_two_readings(tmp_path, row):
    table = {"x": np.array([1.234]), "y": np.array([-np.inf]), "z": np.array([True])}
    save_table(tmp_path / "t.csv", table, make_record("analyze", popdsl.load("logistic"), {}))
    (tmp_path / "t.csv").write_text(f"sep=;\nx;y;z\n{row}\n", "utf-8")
    saved = popdsl.read(tmp_path / "t.csv")
    np.testing.assert_equal(saved.columns, table)
    assert saved.record["command"] == "analyze"


def test_a_row_that_was_cut_short_is_refused(old_csv):
    old_csv.write_text("replicate,time,N\n0,0,4\n0,1,\n0,2")
    with pytest.raises(popdsl.InputError, match="line 4 has 2 cells"):
        popdsl.read(old_csv)


def test_a_record_never_describes_other_contents(old_csv):
    old_csv.write_text(old_csv.read_text().replace("9", "8"))
    with pytest.warns(UserWarning, match="differs .* in N"):
        saved = popdsl.read(old_csv)
    assert saved.columns["N"].tolist() == [4, 6, 8]
    with pytest.raises(popdsl.InputError, match="no record"):
        saved.repeat()


def test_thousands_are_not_taken_for_decimals(old_csv):
    old_csv.write_text(old_csv.read_text().replace("9", '"1,234"'))
    with pytest.raises(popdsl.InputError, match="line 4, `1,234` may be thousands"):
        popdsl.read(old_csv)


@pytest.mark.parametrize("name", ["paths.csv", "paths.csv.json"])
def test_the_spec_is_never_overwritten(cli, tmp_path, name):
    text = popdsl.load("logistic").text
    (tmp_path / name).write_text(text, "utf-8")
    result = cli("simulate", tmp_path / name, "--out", tmp_path / "paths.csv")
    assert (result.returncode, (tmp_path / name).read_text("utf-8")) == (2, text)


def test_a_failed_write_keeps_the_old_file_and_the_printed_result(cli, out):
    resource = pytest.importorskip("resource")
    cli(*RUN)  # compiles, so that only the result meets the limit
    out.write_text("earlier")
    options = ["--replicates=3000", "--json", "--out", out]
    result = subprocess.run(
        [sys.executable, "-m", "popdsl", *RUN[:2], *options],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000)),
    )
    assert (result.returncode, json.loads(result.stdout)["replicates"]) == (1, 3000)
    assert "could not finish writing" in result.stderr
    assert "Traceback" not in result.stderr
    assert [file.read_text() for file in out.parent.iterdir()] == ["earlier"]


def test_an_analysis_is_saved_with_a_row_for_each_equilibrium(cli, out):
    assert cli("analyze", "logistic", "--out", out).returncode == 0
    saved = popdsl.read(out)
    name = saved.model.species[0]
    sizes = [equilibrium.state[name] for equilibrium in saved.repeat().equilibria]
    assert saved.columns[name].tolist() == sizes
    assert sorted(saved.columns["stability"]) == ["stable", "unstable"]
