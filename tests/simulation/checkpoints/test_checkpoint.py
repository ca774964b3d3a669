import json
import subprocess
import sys
import time

import numpy as np
import pytest

import popdsl
from popdsl.report.json.run import sweep_object
from popdsl.simulation.checkpoints import serialization
from popdsl.simulation.execution.chunks import Chunk

MODEL = popdsl.load("predator_prey")
SMALL = {"until": 30, "replicates": 200, "seed": 1}


@pytest.fixture
def computed(monkeypatch):
    """The (point, members) of each chunk that is run, but for the probe of the first steps."""
    seen, run = [], Chunk.run

    def counting(chunk):
        if len(chunk.plan.settings.times) > 2:
            seen.append((chunk.point, chunk.members))
        return run(chunk)

    monkeypatch.setattr(Chunk, "run", counting)
    return seen


def stored(folder):
    return [
        entry
        for file in folder.glob("*.piece")
        for entry in serialization.decode(file.read_bytes())
    ]


@pytest.mark.slow
def test_a_killed_run_resumes_with_its_seed_and_redoes_nothing(cli, tmp_path, computed):
    command = "simulate predator_prey --replicates 40000 --until 2000 --every 200 --burn-in 400"
    command = [*command.split(), "--json"]
    saving = [*command, "--checkpoint", str(tmp_path)]
    eager = "from popdsl.simulation.checkpoints import checkpoint as c; c._SHORTEST_PAUSE = 0.1"
    start = [sys.executable, "-c", f"{eager}; from popdsl.cli import main; main()"]
    with subprocess.Popen([*start, *saving, "--threads", "1"], stdout=subprocess.DEVNULL) as run:
        deadline = time.monotonic() + 120
        while not any(tmp_path.glob("*.piece")) and time.monotonic() < deadline:
            time.sleep(0.02)
        run.kill()
    finished = {n for entry in stored(tmp_path) for n in range(entry.start, entry.stop)}
    assert 0 < len(finished) < 40000
    resumed = cli(*saving, "--threads", 2)
    assert sorted([*finished, *(n for _, members in computed for n in members)]) == [*range(40000)]
    assert resumed.stdout == cli(*command, "--seed", json.loads(resumed.stdout)["seed"]).stdout
    assert len(list(tmp_path.glob("*.piece"))) == 1


@pytest.mark.parametrize(
    "options",
    [
        {"keep_states": False, "burn_in": 5, "replicates": 2000},
        {"keep_states": True, "burn_in": 5},
        {"method": "deterministic", "sweep": {"prey": range(100, 400)}, "replicates": 1},
    ],
)
def test_an_interrupted_sweep_gives_the_same_bits(tmp_path, monkeypatch, computed, options):
    options = SMALL | {"sweep": {"prey": [30, 500]}} | options
    expected = popdsl.simulate(MODEL, **options)
    chunks, run = len(computed), Chunk.run

    def failing(chunk):
        if len(computed) >= chunks // 2 + 1:
            raise KeyboardInterrupt
        return run(chunk)

    computed.clear()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Chunk, "run", failing)
        popdsl.simulate(MODEL, **options, threads=1, checkpoint=tmp_path)
    for _ in range(2):
        resumed = popdsl.simulate(MODEL, **options, checkpoint=tmp_path)
        assert len(computed) == chunks
        assert repr(sweep_object(resumed)) == repr(sweep_object(expected))
    assert np.array_equal(resumed.states, expected.states)


def test_paths_are_streamed_again_and_a_damaged_piece_is_redone(cli, tmp_path, computed):
    def paths(name, *options):
        command = ["simulate", "predator_prey", "--replicates", 50, "--seed", 1]
        result = cli(*command, "--out", tmp_path / name, *options)
        return (tmp_path / name).read_bytes(), result.stderr

    saving = ("--checkpoint", tmp_path / "saved")
    expected, _ = paths("a.csv")
    assert paths("b.csv", *saving)[0] == expected
    computed.clear()
    assert paths("c.csv", *saving)[0] == expected
    assert not computed
    piece = next((tmp_path / "saved").glob("*.piece"))
    piece.write_bytes(piece.read_bytes()[:-5])
    content, warning = paths("d.csv", *saving)
    assert content == expected
    assert "W430" in warning


@pytest.mark.parametrize(
    ("model", "options", "named"),
    [
        (MODEL, {"seed": 2}, "--seed was 1 and is now 2"),
        (MODEL, {"replicates": 300}, "--replicates was 200"),
        (MODEL, {"keep_states": False}, "kept its paths"),
        (MODEL, {"sweep": {"prey": [1, 2]}}, "--sweep was unset"),
        (MODEL.with_values({"prey": 7}), {}, "`prey` was"),
        (popdsl.parse(MODEL.text + "\nparam unused = 1"), {}, "the spec differs"),
    ],
)
def test_another_run_is_refused(tmp_path, model, options, named):
    popdsl.simulate(MODEL, **SMALL, checkpoint=tmp_path)
    with pytest.raises(popdsl.InputError, match=named):
        popdsl.simulate(model, **SMALL | options, checkpoint=tmp_path)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"format": 99}, "format 99"),
        ({"spec": 1}, "damaged"),
    ],
)
def test_a_manifest_that_cannot_be_read_is_refused(tmp_path, change, named):
    popdsl.simulate(MODEL, **SMALL, checkpoint=tmp_path)
    file = tmp_path / "checkpoint.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | change))
    with pytest.raises(popdsl.InputError, match=named):
        popdsl.simulate(MODEL, **SMALL, checkpoint=tmp_path)


def test_a_folder_of_other_things_is_left_alone(tmp_path):
    (tmp_path / "thesis.tex").write_text("years of work")
    with pytest.raises(popdsl.InputError, match="E361"):
        popdsl.simulate(MODEL, checkpoint=tmp_path)
    assert [file.name for file in tmp_path.iterdir()] == ["thesis.tex"]
