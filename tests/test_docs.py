import re
from pathlib import Path

import click
import pytest

import popdsl
from popdsl.cli import popdsl as group
from popdsl.language import catalog

ROOT = Path(__file__).parents[1]


def prose(page):
    return re.sub(r"^```.*?^```$", "", page.read_text("utf-8"), flags=re.MULTILINE | re.DOTALL)


def test_every_error_code_is_documented_and_used():
    source = "".join(file.read_text("utf-8") for file in (ROOT / "popdsl").rglob("*.py"))
    table = (ROOT / "docs" / "errors.md").read_text("utf-8")
    assert set(re.findall(r'"([EW]\d{3})"', source)) == set(re.findall(r"\| ([EW]\d{3}) \|", table))


def test_the_gallery_has_every_shipped_spec():
    shown = re.findall(r"\(gallery/(\w+)\.png\)", prose(ROOT / "docs" / "gallery.md"))
    assert sorted(shown) == list(catalog.shipped()), "run `python docs/site/gallery.py`"


def test_the_citation_is_of_this_version():
    assert f"\nversion: {popdsl.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


@pytest.mark.parametrize("name", sorted(group.commands))
def test_every_command_and_option_is_documented(name):
    page = (ROOT / "docs" / "commands.md").read_text("utf-8")
    options = [each for each in group.commands[name].params if isinstance(each, click.Option)]
    assert re.search(rf"`(popdsl )?{name}\b", page)
    assert {max(each.opts, key=len) for each in options} <= set(re.findall(r"--[\w-]+", page))


def test_every_public_name_is_documented():
    assert set(popdsl.__all__) <= set(re.findall(r"`(\w+)", prose(ROOT / "docs" / "api.md")))


def test_the_architecture_guide_names_real_files():
    paths = re.findall(r"`(\w+/[\w/]+\.py)`", prose(ROOT / "docs" / "architecture.md"))
    assert paths
    assert [p for p in paths if not ((ROOT / "popdsl" / p).exists() or (ROOT / p).exists())] == []
