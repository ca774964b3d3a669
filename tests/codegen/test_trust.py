"""A cache holds pickles, so none is loaded from where another user could have put it."""

import os
import shutil
import warnings
from pathlib import Path

import pytest
from numba.core.caching import IndexDataCacheFile

import popdsl
from popdsl.codegen.caching import cache
from popdsl.codegen.caching.trust import Untrusted, private_folder

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs owners and modes")
as_root = pytest.mark.skipif(os.name != "posix" or os.geteuid(), reason="needs to give files away")

MODEL = popdsl.parse("time discrete\nspecies N = 1 { multiplier = 2 }\n")
STRANGER = 54321


@pytest.fixture
def folder(tmp_path):
    return private_folder(tmp_path / "parent" / "cache")


@pytest.mark.parametrize(
    ("place", "mode"), [(".", 0o777), (".", 0o1777), (".", 0o702), ("..", 0o777)]
)
def test_an_open_folder_or_parent_is_refused(folder, place, mode):
    (opened := (folder / place).resolve()).chmod(mode)
    with pytest.raises(Untrusted, match=f"other users can write to {opened}$"):
        private_folder(folder)


def test_a_sticky_parent_cannot_swap_the_folder(folder):
    folder.parent.chmod(0o1777)
    assert private_folder(folder) == folder


@as_root
@pytest.mark.parametrize("place", [".", ".."])
def test_another_owner_or_a_shared_group_is_refused(folder, place):
    os.chown(folder / place, STRANGER, -1)
    with pytest.raises(Untrusted, match="another user owns"):
        private_folder(folder)
    os.chown(folder / place, 0, STRANGER)
    (folder / place).chmod(0o770)
    with pytest.raises(Untrusted, match="other users can write"):
        private_folder(folder)


def test_both_ends_of_a_link_are_checked(folder, tmp_path):
    link = private_folder(tmp_path / "links") / "link"
    link.symlink_to("../parent/cache")
    assert private_folder(link) == folder
    for opened in (link.parent, folder.parent):
        opened.chmod(0o777)
        with pytest.raises(Untrusted, match=opened.name):
            private_folder(link / "new")
        opened.chmod(0o700)
    assert not any(folder.iterdir())


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    """A cache with one entry, written under a umask that would leave it open to all."""
    root = tmp_path_factory.mktemp("filled") / "cache"
    umask = os.umask(0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("POPDSL_CACHE_DIR", str(root))
        patch.delenv("NUMBA_CACHE_DIR", raising=False)
        try:
            popdsl.simulate(MODEL, until=3)
        finally:
            os.umask(umask)
    return root


@pytest.fixture
def copied(filled, tmp_path, monkeypatch):
    monkeypatch.setenv("POPDSL_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    return shutil.copytree(filled, tmp_path / "cache")


def machine_code_within_reach():
    """Loads the module without compiling it, and gives the pickles that Numba would then read."""
    program = cache.load_program(popdsl.generate(MODEL))
    entries = [cell.cell_contents for cell in getattr(program.run, "__closure__", None) or ()]
    (path,) = [each.stats.cache_path for each in (program.run, *entries) if hasattr(each, "stats")]
    return path and sorted(Path(path).glob("*.nb[ci]"))


def test_a_private_cache_is_used_in_silence(copied):
    with warnings.catch_warnings(action="error"):
        assert len(machine_code_within_reach()) == 2


@pytest.mark.parametrize("opened", ["cache", "cache/*", "cache/*/__pycache__", "cache/*/*/*.nb?"])
def test_an_open_entry_is_passed_over(copied, opened):
    for each in copied.parent.glob(opened):
        each.chmod(0o777)
    with pytest.warns(UserWarning, match="W450.*other users can write"):
        assert not machine_code_within_reach()


def test_the_command_warns_and_still_runs(copied, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(IndexDataCacheFile, "load", lambda *_: pytest.fail("a pickle was loaded"))
    copied.chmod(0o777)
    (tmp_path / "m.pop").write_text(MODEL.text)
    result = cli("simulate", tmp_path / "m.pop", "--until", 3, "--json")
    assert '"N": [1.0, 2.0, 4.0, 8.0]' in result.stdout
    assert result.stderr.startswith(f"warning W450: the cache in {copied} is passed over")
    assert "W450" in cli("cache").stderr


def test_an_open_numba_cache_is_passed_over(copied, tmp_path, monkeypatch):
    (shared := tmp_path / "numba").mkdir()
    shared.chmod(0o777)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(shared))
    with pytest.warns(UserWarning, match="set NUMBA_CACHE_DIR"):
        assert all(file.is_relative_to(copied) for file in machine_code_within_reach())
    assert not any(shared.iterdir())


def test_clearing_takes_only_our_entries_from_the_numba_cache(copied, cli, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(numba := tmp_path / "numba"))
    machine_code_within_reach()
    (ours,) = numba.iterdir()
    for file in copied.rglob("*.nb[ci]"):
        shutil.copy(file, ours)
    (theirs := numba / f"package_{'0' * 40}").mkdir()
    (theirs / "model.run-1.py311.nbi").touch()
    assert cli("cache", "--clear").stdout.count("removed 1 entry") == 2
    assert sorted(numba.rglob("*")) == [theirs, theirs / "model.run-1.py311.nbi"]
