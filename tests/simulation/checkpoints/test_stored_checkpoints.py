"""Checkpoints that popdsl 0.1.0 wrote, with the results that it gave for them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import popdsl
from popdsl.simulation.checkpoints import checkpoint, manifest, serialization
from popdsl.simulation.execution import fingerprints
from popdsl.simulation.execution.chunks import Chunk

HERE = Path(__file__).parent
RESULTS = json.loads((HERE / "checkpoints_0.1.0" / "results.json").read_text())


def opened(name, tmp_path):
    source = HERE / "checkpoints_0.1.0" / name if name in RESULTS else HERE / name
    folder = shutil.copytree(source, tmp_path / name)
    return popdsl.parse(json.loads((folder / "checkpoint.json").read_text())["spec"]), folder


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@pytest.fixture
def later_release(monkeypatch):
    """One that cuts runs elsewhere and rounds otherwise. It may simulate nothing."""
    values = manifest._values

    def rounded_otherwise(plan):
        return {n: np.nextafter(x, 9) if n in "cd" else x for n, x in values(plan).items()}

    monkeypatch.setattr(popdsl, "__version__", "9.0.0")
    monkeypatch.setattr(checkpoint, "chunk_size", lambda *_: 7)
    monkeypatch.setattr(manifest, "_values", rounded_otherwise)
    monkeypatch.setattr("popdsl.simulation.plan.default_dt", lambda *_: 0.00123)
    monkeypatch.setattr("popdsl.simulation.plan.DEFAULT_TOLERANCE", 1e-7)
    monkeypatch.setattr(Chunk, "run", lambda chunk: pytest.fail("a chunk was run"))


@pytest.mark.parametrize("name", RESULTS)
def test_a_finished_run_is_given_back(name, tmp_path, later_release):
    (model, folder), expected = opened(name, tmp_path), RESULTS[name]
    before = contents(folder)
    result = popdsl.simulate(model, **expected["options"], checkpoint=folder)
    runs = result if "sweep" in expected["options"] else [result]
    assert [run.mean[-1, 0] for run in runs] == expected["mean"]
    assert [run.sd[-1, 0] for run in runs] == expected["sd"]
    assert runs[0].dt == expected["dt"]
    if "stationary_mean" in expected:
        assert result.stationary.mean[0] == expected["stationary_mean"]
    if "last_states" in expected:
        assert result.states[:, -1, 0].tolist() == expected["last_states"]
    assert contents(folder) == before


def test_paths_that_were_not_stored_come_with_a_warning(tmp_path):
    model, folder = opened("checkpoint_v1", tmp_path)
    options = {"until": 6, "replicates": 20, "burn_in": 2, "keep_states": False}
    run = popdsl.simulate(model, **options, checkpoint=folder)
    assert (run.seed, run.extinction.censored) == (5, 11)
    assert run.mean[-1, 0] == pytest.approx(2.95)
    with pytest.warns(UserWarning, match="W453"):
        assert len(run.states) == 20


def test_the_command_saves_the_stored_paths_under_their_release(cli, tmp_path):
    model, folder = opened("diffusion", tmp_path)
    (spec := tmp_path / "m.pop").write_text(model.text)
    options = ["--method", "normal", "--until", 2, "--every", 1, "--replicates", 20]
    result = cli("simulate", spec, *options, "--checkpoint", folder, "--out", tmp_path / "a.npz")
    assert "100% done, by popdsl 0.1.0" in result.stderr
    saved = popdsl.read(tmp_path / "a.npz")
    assert saved.columns["N"][2::3].tolist() == RESULTS["diffusion"]["last_states"]
    assert (saved.record["popdsl"], saved.record["seed"]) == ("0.1.0", 7)


@pytest.mark.parametrize(
    ("values", "options", "named"),
    [
        ({}, {"dt": 0.00123}, "--dt was"),
        ({}, {"begin": 1}, "--begin was unset"),
        ({}, {"seed": 8}, "--seed was 7"),
        ({"b": 1 + 2**-52}, {}, "`b` was"),
        ({"c": 0.904837}, {}, "`c` was"),
        ({"d": 0.5}, {}, "`d` was"),
    ],
)
def test_another_question_is_still_refused(tmp_path, later_release, values, options, named):
    model, folder = opened("diffusion", tmp_path)
    options = RESULTS["diffusion"]["options"] | options
    with pytest.raises(popdsl.InputError, match=named):
        popdsl.simulate(model.with_values(values), **options, checkpoint=folder)


def test_an_unfinished_run_is_refused_and_untouched(tmp_path, later_release):
    model, folder = opened("diffusion", tmp_path)
    (whole,) = folder.glob("*.piece")
    store = checkpoint._Store(folder, json.loads((folder / "checkpoint.json").read_text()))
    store.write(serialization.decode(whole.read_bytes())[:1], [], (0, 0))
    whole.write_bytes(b"damaged")
    before = contents(folder)
    with pytest.raises(popdsl.InputError, match=r"unfinished.*popdsl 0\.1\.0 began it"):
        popdsl.simulate(model, **RESULTS["diffusion"]["options"], checkpoint=folder)
    assert contents(folder) == before


def test_another_machine_may_read_a_run_but_not_continue_it(tmp_path, monkeypatch):
    model, options = popdsl.load("predator_prey"), {"until": 9, "replicates": 20}
    expected = popdsl.simulate(model, **options, checkpoint=tmp_path).mean
    monkeypatch.setattr(fingerprints, "arithmetic", lambda: "other")
    assert (popdsl.simulate(model, **options, checkpoint=tmp_path).mean == expected).all()
    next(tmp_path.glob("*.piece")).unlink()
    with pytest.raises(popdsl.InputError, match="other random numbers or rounding"):
        popdsl.simulate(model, **options, checkpoint=tmp_path)


@pytest.mark.parametrize("begin", [1960, "2024-03-01"])
def test_records_and_checkpoints_carry_the_beginning(cli, tmp_path, begin):
    command = ["simulate", "predator_prey", "--out", tmp_path / "a.csv"]
    command += ["--checkpoint", tmp_path / "saved", "--until", 1970]
    assert cli(*command, "--begin", begin).returncode == 0
    saved = popdsl.read(tmp_path / "a.csv")
    assert saved.model.begin == popdsl.load("predator_prey").with_begin(begin).begin
    assert (saved.repeat().times == saved.columns["time"]).all()
    assert (saved.repeat().states[0, :, 0] == saved.columns["prey"]).all()
    assert "100% done" in cli(*command, "--begin", begin).stderr
    assert "--begin was" in cli(*command).stderr
