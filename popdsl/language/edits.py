"""Replacing parts of a spec's text by their places in its tree."""

import re
from collections.abc import Iterator
from typing import Any

from lark import Token, Tree

from popdsl.language.syntax.parser import read_tree
from popdsl.language.syntax.source import Node, Source

_BETWEEN = re.compile(r"(?:[][,\s\u200b\u2060\ufeff]|#.*)*")
_EQUALS = re.compile(r"=[\s\u200b\u2060\ufeff]*")
_MARK = re.compile(r"""[][()]|#.*|"[^"\n]*"|[“„][^"”“\n]*["”“]|['‘][^'’\n]*['’]""")
_COMMENT = re.compile(r"[^\S\n]*#.*\n")
# What `tidy` turns into one character.
_CHARACTER = re.compile(r"\r{0,2}\n|.", re.DOTALL)

Span = tuple[int, int]


class Edited:
    """`text` is the tidy form of `saved`. Places in it stay valid through every replacement."""

    def __init__(self, text: str, saved: str, file: str) -> None:
        self.text, self.characters = text, _CHARACTER.findall(saved)
        self.line_end = next((each for each in self.characters if each.endswith("\n")), "\n")
        children = read_tree(Source(text, file)).children
        self.statements = [child for child in children if isinstance(child, Tree)]

    def __getitem__(self, span: Span) -> str:
        return "".join(self.characters[slice(*span)])

    def __setitem__(self, span: Span, new: str) -> None:
        start, end = span
        self.characters[start:end] = [new, *[""] * (end - start - 1)]

    def set_value(self, span: Span, new: str) -> None:
        """Only brackets can hold a comment, so a number stays in brackets to keep it."""
        comments = _COMMENT.finditer(self.text, *span)
        kept = "" if new.startswith("[") else "".join(self[found.span()] for found in comments)
        self[span] = f"({new}{kept})" if kept else new

    def span(self, node: Node, start: int | None = None) -> Span:
        """Where it stands, with the closing brackets that the tree leaves out."""
        tokens: list[Any] = [*Tree("", [node]).scan_values(lambda value: isinstance(value, Token))]
        start = tokens[0].start_pos if start is None else start
        end, depth = max(token.end_pos for token in tokens), 0
        for mark in _MARK.finditer(self.text, start):
            if mark.start() >= end and not depth:
                break
            depth += (mark[0] in "([") - (mark[0] in ")]")
            end = max(end, mark.end())
        return start, end

    def left_side(self, assignment: Tree) -> Span:
        name, _, *subscripts = assignment.children
        return self.span(Tree("", [name, *subscripts]))

    def right_side(self, assignment: Tree) -> Span:
        equals = _EQUALS.search(self.text, self.left_side(assignment)[1])
        assert equals
        return self.span(assignment.children[1], equals.end())

    def entries(self, assignment: Tree) -> Iterator[Span]:
        """Of the list on its right side, the last index varying fastest."""
        end = self.right_side(assignment)[0]
        for entry in _entries(assignment.children[1]):
            between = _BETWEEN.match(self.text, end)
            assert between
            start, end = self.span(entry, between.end())
            yield start, end


def kind_of(node: Node) -> str:
    return getattr(node, "data", "")


def _entries(node: Node) -> Iterator[Node]:
    if not (isinstance(node, Tree) and node.data == "list"):
        yield node
        return
    for child in node.children:
        yield from _entries(child)
