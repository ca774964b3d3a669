"""Text that suits where it goes: a terminal, a pipe, or a stream with few characters."""

import codecs
import io
import os
import sys
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from popdsl.core.diagnostics import PopdslWarning

_SIGNS = {"±": "+/-", "−": "-", "–": "-", "×": "*", "·": "*", "≈": "~", "≤": "<=", "≥": ">="}
_SIGNS |= {"→": "->", "∞": "inf", "²": "^2", "³": "^3", "…": "...", "√": "sqrt"}


def prepare_streams() -> None:
    """Pipes and files get UTF-8 on every system, unless the user asks for another encoding."""
    codecs.register_error("popdsl-spell", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            is_settled = stream.isatty() or os.environ.get("PYTHONIOENCODING")
            stream.reconfigure(encoding=None if is_settled else "utf-8", errors="popdsl-spell")


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Prints each of popdsl's own warnings once, without a line of its source."""
    usual, shown = warnings.showwarning, set()

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if category is not PopdslWarning:
            usual(message, category, *place, **more)
        elif str(message) not in shown:
            shown.add(str(message))
            click.echo(str(message), err=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", PopdslWarning)
        warnings.showwarning = show
        yield


def echo_source(text: str, language: str) -> None:
    """In colour on a terminal; elsewhere the exact bytes of a UTF-8 file."""
    if not sys.stdout.isatty():
        click.echo(text.encode(), nl=False)
        return
    if not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb":
        from pygments import highlight
        from pygments.formatters import TerminalFormatter
        from pygments.lexers import get_lexer_by_name

        from popdsl.language.highlighting import PopLexer

        lexer = PopLexer() if language == "pop" else get_lexer_by_name(language)
        text = highlight(text, lexer, TerminalFormatter())
    click.echo(text, nl=False)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


def _in_ascii(character: str) -> str:
    match unicodedata.name(character, "").replace("LAMDA", "LAMBDA").split():
        case ["GREEK", case, "LETTER", name]:
            return name.lower() if case == "SMALL" else name.title()
    return _SIGNS.get(character) or character.encode("ascii", "backslashreplace").decode()
