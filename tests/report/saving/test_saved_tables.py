"""Results and checkpoints of a model with indices and tables, which are in format 2."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import popdsl
from popdsl.report.saving.record import make_record, record_model
from popdsl.simulation.execution.chunks import Chunk

FORMAT_2 = Path(__file__).parent / "format2"
SPEC = """time discrete
index site from "sites.csv"
index stage = young, adult
param gain[site] from "sites.csv"
param s[stage] = [0.5, 1]
species N[a in stage, i in site] = 4 { next = s[a]*N[a, i] + gain[i] }
scenario poor { s[adult] = 0.75 }
"""
SITES = 'site,gain\n"north, wet",2\nÖd,3\n'
NAMES = ["N[young,north, wet]", "N[young,Öd]", "N[adult,north, wet]", "N[adult,Öd]"]
OPTIONS = ("--until", 1, "--set", "N[adult,Öd]=7")
STATES = [[4, 4, 4, 7], [4, 5, 6, 10]]


@pytest.fixture
def spec(tmp_path):
    (tmp_path / "sites.csv").write_text(SITES, "utf-8")
    (file := tmp_path / "model.pop").write_text(SPEC, "utf-8")
    return file


@pytest.mark.parametrize("suffix", ["csv", "npz", "parquet"])
@pytest.mark.filterwarnings("ignore:popdsl .* wrote")
def test_a_result_repeats_without_its_tables(cli, spec, suffix):
    if suffix == "parquet":
        pytest.importorskip("pyarrow")
    out = spec.with_name(f"paths.{suffix}")
    assert cli("simulate", spec, *OPTIONS, "--out", out).returncode == 0
    spec.with_name("sites.csv").unlink()
    for saved in map(popdsl.read, (out, FORMAT_2 / out.name)):
        assert saved.record["format"] == 2 and [*saved.columns][2:] == NAMES
        assert np.transpose([saved.columns[name] for name in NAMES]).tolist() == STATES
        assert saved.repeat().states[0].tolist() == STATES


@pytest.mark.parametrize(
    "values",
    [{"s": 0.25}, {"s": 1, "s[adult]": 0.75}, {"N": np.eye(2), "N[young,Öd]": 3, "s[young]": 2}],
)
def test_a_record_keeps_what_was_set(values):
    tables = {"sites.csv": SITES.encode("utf-16")}
    model = popdsl.parse(SPEC, "poor", tables=tables).with_values(values)
    again = record_model(json.loads(json.dumps(make_record("simulate", model, {}))))
    assert (again.parameters, again.starts) == (model.parameters, model.starts)


def test_a_model_without_indices_stays_in_format_1():
    assert make_record("simulate", popdsl.load("logistic"), {})["format"] == 1


@pytest.mark.parametrize("tables", [{}, {"sites.csv": {"base64": "?"}}, [1]])
def test_a_record_without_its_table_does_not_take_one_from_the_disk(spec, tables, monkeypatch):
    monkeypatch.chdir(spec.parent)
    shutil.copy(FORMAT_2 / "paths.csv", ".")
    record = json.loads((FORMAT_2 / "paths.csv.json").read_text("utf-8"))
    Path("paths.csv.json").write_text(json.dumps(record | {"tables": tables}))
    with pytest.raises(popdsl.InputError, match="E332"):
        popdsl.read("paths.csv").repeat()


def test_a_pickled_model_needs_no_files(spec):
    model = popdsl.load(spec).with_values({"gain": np.array([5, 6]), "gain[Öd]": 7})
    packed = pickle.dumps(model)
    spec.with_name("sites.csv").unlink()
    assert pickle.loads(packed).parameters == model.parameters


def test_a_stored_checkpoint_is_given_back(spec, monkeypatch):
    folder = shutil.copytree(FORMAT_2 / "checkpoint", spec.with_name("checkpoint"))
    monkeypatch.setattr(Chunk, "run", lambda chunk: pytest.fail("a chunk was run"))
    spec.with_name("sites.csv").write_bytes(SITES.encode())
    model = popdsl.load(spec).with_values({"N[adult,Öd]": 7})
    assert popdsl.simulate(model, until=1, checkpoint=folder).mean.tolist() == STATES


@pytest.mark.parametrize(
    ("sites", "values", "words"),
    [
        (SITES.replace("3", "4"), {}, "the table `sites.csv` has changed"),
        ('site,gain\nÖd,2\n"north, wet",3\n', {}, "the table `sites.csv` has changed"),
        (SITES, {"s[young]": 0.1}, "`s[young]` was unset and is now 1/10"),
        (SITES, {"gain": np.array([1, 3])}, "`gain` was"),
    ],
)
def test_a_checkpoint_notices_other_values(tmp_path, sites, values, words):
    def run(text, changes):
        model = popdsl.parse(SPEC, tables={"sites.csv": text.encode()})
        model = model.with_values({"gain": np.array([1, 2])} | changes)
        return popdsl.simulate(model, until=1, checkpoint=tmp_path).mean.tolist()

    assert run(SITES, {}) == run(SITES, {})
    with pytest.raises(popdsl.InputError, match="E362") as refused:
        run(sites, values)
    assert words in str(refused.value)
