"""MkDocs hooks that make a site of pages which are written to be read in the repository."""

import re
from pathlib import Path

from mkdocs.structure.files import File, InclusionLevel

ROOT = Path(__file__).parents[2]
README = ROOT / "README.md"
_OUTSIDE = re.compile(r"\]\(\.\./([^)#]+)")  # a link that leaves docs/
_SHOWN = {".pop": "pop", ".lark": "text", ".cff": "yaml", "": "text"}  # others are downloads


def on_config(config):
    """The navigation is the README's list of pages, with a section for each of its headings."""
    _, *parts = re.split(r"^### (.*)", _home().split("## The manual")[1], flags=re.MULTILINE)
    config.nav = [{"Home": "index.md"}]
    for heading, table in zip(parts[::2], parts[1::2], strict=True):
        rows = re.findall(r"^\| \[(.*?)\]\((.*?)\)", table, re.MULTILINE)
        config.nav.append({heading: [{title: page} for title, page in rows]})


def on_files(files, config):
    """Adds the README, and the files beyond docs/ that pages link to."""
    files.append(File.generated(config, "index.md", content=_home()))
    linked = {
        name for f in files.documentation_pages() for name in _OUTSIDE.findall(f.content_string)
    }
    for path in sorted(ROOT / name for name in linked - {README.name}):
        if not path.is_file():
            continue  # MkDocs then reports the link
        name, content = path.relative_to(ROOT).as_posix(), path.read_text("utf-8")
        if path.suffix in _SHOWN:
            content = f"# {path.name}\n\n```{_SHOWN[path.suffix]}\n{content}```\n"
        unlisted = InclusionLevel.NOT_IN_NAV
        files.append(File.generated(config, _place(name), content=content, inclusion=unlisted))


def on_page_markdown(markdown, **_):
    markdown = _OUTSIDE.sub(lambda link: f"]({_place(link[1])}", markdown)
    return re.sub(r"^```(\w+)(.*)", _fence, markdown, flags=re.MULTILINE)


def _home():
    """The README, with its links as they would be from within docs/."""
    text = re.sub(r"\]\((?!docs/|#|\w+:)", "](../", README.read_text("utf-8"))
    return re.sub(r"(\]\(|src=\")docs/", r"\1", text)


def _place(name):
    if name == README.name:
        return "index.md"
    return name + ".md" * (Path(name).suffix in _SHOWN)


def _fence(opening):
    """The words after the language are for the tests, but a file's name is shown."""
    if opening[1] == "output":
        return '```text title="Output"'
    name = re.search(r"file=(\S+)", opening[2])
    return f"```{opening[1]}" + (f' title="{name[1]}"' if name else "")
