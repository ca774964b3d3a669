"""Where the grammar and the shipped specs are. Imports nothing heavy."""

import re
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent.parent


def _folder(name: str) -> Path:
    """Inside the package once it is installed; beside it in a checkout."""
    return _PACKAGE / name if (_PACKAGE / name).is_dir() else _PACKAGE.parent / name


def grammar() -> str:
    return (_folder("grammar") / "pop.lark").read_text(encoding="utf-8")


def shipped() -> dict[str, Path]:
    """The file of each shipped spec, by name, in alphabetical order."""
    return dict(sorted((path.stem, path) for path in _folder("specs").glob("*.pop")))


def tables() -> dict[str, Path]:
    """Those that the shipped specs read."""
    return {path.name: path for path in _folder("specs").glob("*.csv")}


def description(path: Path) -> str:
    """A shipped spec's first line, which is a comment that says what it is."""
    return path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ").rstrip(".")


def scenarios(path: Path) -> list[str]:
    """The names of a shipped spec's scenarios, found without the cost of parsing it."""
    return re.findall(r"^scenario (\w+)", path.read_text(encoding="utf-8"), re.MULTILINE)
