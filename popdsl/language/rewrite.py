"""A spec's text with new values in it, and every other byte as it was."""

import re
from collections.abc import Iterator
from contextlib import suppress

from lark import Token, Tree

from popdsl.core.decoding import decode, tidy
from popdsl.core.diagnostics import Diagnostic, InputError, RunError
from popdsl.language.load import parse
from popdsl.language.semantics.names import spelling
from popdsl.language.syntax.parser import read_tree
from popdsl.language.syntax.source import Source, name_of
from popdsl.model.expressions import exact
from popdsl.model.model import Model

_EQUALS = re.compile(r"=[\s\u200b\u2060\ufeff]*")
_BRACKET_OR_COMMENT = re.compile(r"[()]|#.*")
# What `tidy` turns into one character.
_CHARACTER = re.compile(r"\r{0,2}\n|.", re.DOTALL)


def rewritten(model: Model, original: bytes | None = None) -> bytes:
    """The spec, declaring the values that were set on the model, those of its scenario included.

    `original` is the file that the model came from, whose encoding and line ends are kept.
    """
    text, codec = _as_saved(model, original or model.text.encode())
    body = text.lstrip("\ufeff")
    characters = _CHARACTER.findall(body)
    literals = {name: _literal(model, name) for name, _ in model.overrides}
    for assignment in _declarations(model):
        if literal := literals.get(spelling(name_of(assignment))):
            start, end = _span(assignment, model.text)
            # Only brackets can hold a comment, so the value stays in brackets to keep it.
            comments = re.compile(r"[^\S\n]*#.*\n").finditer(model.text, start, end)
            kept = "".join("".join(characters[slice(*found.span())]) for found in comments)
            new = f"({literal}{kept})" if kept else literal
            characters[start:end] = [new, *[""] * (end - start - 1)]
    _set_clock(model, characters)
    data = (text.removesuffix(body) + "".join(characters)).encode(codec, "surrogateescape")
    _verify(data, model)
    return data


def _set_clock(model: Model, characters: list[str]) -> None:
    """Rewrites `begin` and `until` where they have changed. A new `begin` follows `time`."""
    declared = parse(model.text, file=model.file)
    begin = f'"{model.begin_date}"' if model.begin_date else _shortest(model.first_time)
    lines = {"begin": f"begin {begin}"} if model.begin != declared.begin else {}
    if model.until is not None and model.until != declared.until:
        lines["until"] = f"until {_shortest(model.until)}"
    statements = {str(statement.data): statement for statement in _statements(model)}
    for keyword, line in lines.items():
        statement = statements.get(keyword) or statements.get("time")
        tokens = list(statement.scan_values(lambda v: isinstance(v, Token))) if statement else []
        start = tokens[0].start_pos if tokens else 0
        if keyword in statements:
            end = _closed(model.text, start, tokens[-1].end_pos)
            characters[start:end] = [line, *[""] * (end - start - 1)]
            continue
        ending = next((each for each in characters if each.endswith("\n")), "\n")
        end = model.text.find("\n", start) if tokens else -1
        if end < 0:
            characters[-1] += "" if characters[-1].endswith("\n") else ending
        characters[end] += line + ending


def _as_saved(model: Model, original: bytes) -> tuple[str, str]:
    """The text, and the codec that gives back the same bytes."""
    for codec in ("utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"):
        with suppress(UnicodeDecodeError):
            if tidy(text := original.decode(codec)) == model.text:
                return text, codec
    return original.decode("utf-8", "surrogateescape"), "utf-8"


def _literal(model: Model, name: str) -> str:
    """The fewest digits that read back exactly, or a fraction such as 1/3."""
    value, given = (model.parameters | model.starts)[name], model.formulas[name].expression
    if given.is_Rational and given != exact(value):
        return str(given)
    return _shortest(value)


def _shortest(value: float) -> str:
    return repr(value).removesuffix(".0")


def _statements(model: Model) -> Iterator[Tree]:
    children = read_tree(Source(model.text, model.file)).children
    return (child for child in children if isinstance(child, Tree))


def _declarations(model: Model) -> Iterator[Tree]:
    for statement in _statements(model):
        if statement.data in ("param", "species"):
            trees = (child for child in statement.children if isinstance(child, Tree))
            yield from (tree for tree in trees if tree.data == "assignment")


def _span(assignment: Tree, text: str) -> tuple[int, int]:
    """Where the right side stands, with the brackets that the tree leaves out."""
    equals = _EQUALS.search(text, name_of(assignment).end_pos or 0)
    assert equals
    end = max(token.end_pos for token in assignment.scan_values(lambda v: isinstance(v, Token)))
    return equals.end(), _closed(text, equals.end(), end)


def _closed(text: str, start: int, end: int) -> int:
    """The end, moved past the brackets that are still open there."""
    depth = 0
    for mark in _BRACKET_OR_COMMENT.finditer(text, start):
        if mark.start() >= end and not depth:
            break
        depth += {"(": 1, ")": -1}.get(mark[0], 0)
        end = max(end, mark.end())
    return end


def _verify(data: bytes, model: Model) -> None:
    with suppress(InputError):
        again = parse(decode(data, model.file), file=model.file)
        kept = ("parameters", "starts", "begin", "until")
        if all(getattr(again, name) == getattr(model, name) for name in kept):
            return
    message = f"{model.file} would not read back with the new values, so nothing was written"
    raise RunError(Diagnostic("E753", message, "copy the estimates into the spec by hand"))
