"""The tables that a model carries, as JSON in a stored file."""

from base64 import b64decode, b64encode
from collections.abc import Iterable
from typing import Any


def tables_as_json(tables: Iterable[tuple[str, bytes]]) -> dict[str, dict[str, str]]:
    return {name: _as_json(content) for name, content in tables}


def _as_json(content: bytes) -> dict[str, str]:
    try:
        return {"text": content.decode()}
    except UnicodeDecodeError:  # a workbook, or another encoding
        return {"base64": b64encode(content).decode()}


def tables_from_json(stored: Any) -> dict[str, bytes]:
    """Raises ValueError if they are damaged."""
    try:
        return {
            name: each["text"].encode() if "text" in each else b64decode(each["base64"], None, True)
            for name, each in stored.items()
        }
    except (AttributeError, KeyError, TypeError) as error:
        raise ValueError from error
