"""Finished files are never lost, and unfinished ones do not pile up."""

import errno
import signal
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

import popdsl
from popdsl.core.files import replacing
from popdsl.report.plots import style
from popdsl.report.plots.request import PlotRequest

RUN = ("simulate", "predator_prey", "--replicates", 3, "--until", 5, "--seed", 1)


def refuse_renames(monkeypatch, method, ending=""):
    usual = getattr(Path, method)

    def refusing(draft, target):
        if draft.suffix == ".popdsl-draft" and str(target).endswith(ending):
            raise PermissionError(errno.EACCES, "Permission denied")
        return usual(draft, target)

    monkeypatch.setattr(Path, method, refusing)


@pytest.mark.parametrize("suffix", [".csv", ".npz", ".svg"])
def test_a_file_that_cannot_be_renamed_is_kept(cli, tmp_path, monkeypatch, suffix):
    (file := tmp_path / f"paths{suffix}").write_text("earlier")
    refuse_renames(monkeypatch, "replace")
    result = cli(*RUN, "--plot" if suffix == ".svg" else "--out", file)
    (kept,) = tmp_path.glob(f"paths.kept-*{suffix}")
    assert (result.returncode, file.read_text()) == (1, "earlier")
    assert "E451" in result.stderr
    assert str(kept) in result.stderr
    assert not list(tmp_path.glob(".*"))
    if suffix == ".svg":
        ElementTree.parse(kept)
    else:
        saved = popdsl.read(kept)
        assert (saved.columns["prey"] == saved.repeat().states[:, :, 0].ravel()).all()


def test_a_record_that_cannot_be_renamed_is_kept(cli, tmp_path, monkeypatch):
    refuse_renames(monkeypatch, "replace", ".json")
    result = cli(*RUN, "--out", tmp_path / "paths.csv")
    (kept,) = tmp_path.glob("paths.kept-*.csv.json")
    assert str(kept) in result.stderr
    kept.rename(tmp_path / "paths.csv.json")
    assert popdsl.read(tmp_path / "paths.csv").record["seed"] == 1


def test_a_finished_draft_that_takes_no_name_outlives_later_runs(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        refuse_renames(patch, "replace")
        refuse_renames(patch, "rename")
        with pytest.raises(popdsl.RunError) as error, replacing(tmp_path / "a.csv") as file:
            file.write(b"result")
    (draft,) = tmp_path.iterdir()
    assert str(draft) in str(error.value)
    monkeypatch.setattr("popdsl.core.drafts._ended", lambda process: True)
    with pytest.warns(UserWarning, match="W451"), replacing(tmp_path / "a.csv"):
        pass
    assert draft.read_bytes() == b"result"


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs POSIX")
def test_a_draft_is_mentioned_while_its_run_lives_and_removed_after(cli, tmp_path):
    script = (
        "import sys, pathlib; from popdsl.core.files import replacing\n"
        "with replacing(pathlib.Path(sys.argv[1])): print(flush=True); input()"
    )
    out, pipe = tmp_path / "paths.csv", subprocess.PIPE
    with subprocess.Popen([sys.executable, "-c", script, out], stdin=pipe, stdout=pipe) as other:
        other.stdout.readline()
        (draft,) = tmp_path.iterdir()
        assert f"may still be going, left {draft}" in cli(*RUN, "--out", out).stderr
        assert draft.exists()
        other.kill()
    (older := tmp_path / ".paths.csv.0123abcd").touch()
    printed = cli(*RUN, "--out", out).stderr
    assert f"a killed run left unfinished: {draft}" in printed
    assert str(older) in printed
    assert list(tmp_path.glob(".*")) == [older]


def test_control_characters_leave_a_picture_readable(tmp_path):
    def draw():
        figure, (axes,) = style.panels(1)
        axes.plot([0, 1], label="north\x01pond")
        axes.set(title="a\x1bb", xlabel="c\0d", ylabel="e\ufffff\udc80g")
        return style.finish(figure, popdsl.load("mice"))

    style.render(draw, PlotRequest(tmp_path / "a.svg"))
    texts = set(ElementTree.parse(tmp_path / "a.svg").getroot().itertext())
    assert {"north pond", "a b", "c d", "e f g"} <= texts
