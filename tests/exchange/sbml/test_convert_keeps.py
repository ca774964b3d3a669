"""`convert` loses nothing that was in its way."""

from pathlib import Path

import pytest

pytest.importorskip("libsbml")

SOURCE = Path(__file__).parent / "synthetic" / "event-volume.xml"


def contents(folder):
    return {file.name: file.read_text() for file in folder.iterdir()}


def test_each_edited_spec_is_kept_once(cli, convert, tmp_path):
    fresh = (spec := convert(SOURCE, "out.pop")).read_text()
    assert "kept as" not in cli("convert", SOURCE, spec).stderr
    for edit, name in [("one", "out.pop.bak"), ("two", "out.pop.bak2"), ("one", "out.pop.bak")]:
        spec.write_text(edit)
        done = cli("convert", SOURCE, spec)
        assert (done.returncode, f"kept as {tmp_path / name}\n" in done.stderr) == (0, True)
    assert contents(tmp_path) == {"out.pop": fresh, "out.pop.bak": "one", "out.pop.bak2": "two"}


def test_an_export_keeps_the_old_file_as_private_as_it_was(convert, tmp_path):
    (old := tmp_path / "out.xml").write_text("published")
    old.chmod(0o600)
    convert("mice", "out.xml")
    kept = tmp_path / "out.xml.bak"
    assert (kept.read_text(), kept.stat().st_mode) == ("published", old.stat().st_mode)
