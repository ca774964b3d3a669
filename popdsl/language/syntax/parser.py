"""Text to a syntax tree, whose tokens keep their places."""

from collections.abc import Iterator
from functools import cache
from typing import Any

from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedToken
from lark.lark import PostLex

from popdsl.core.diagnostics import InputError, refusal
from popdsl.language import catalog, size_limits
from popdsl.language.syntax.parse_errors import explain
from popdsl.language.syntax.source import Node, Source


class _TooManyBrackets(Exception):
    pass


class _LineJoiner(PostLex):
    """Drops the line ends inside parentheses and square brackets."""

    always_accept = ("_NL",)

    def process(self, stream: Iterator[Token]) -> Iterator[Token]:
        depth = 0
        for token in stream:
            if token.type in ("LPAR", "LSQB"):
                depth += 1
                if depth > size_limits.BRACKETS:
                    raise _TooManyBrackets(token)
            elif token.type in ("RPAR", "RSQB"):
                depth -= 1
            elif depth and token.type == "_NL":
                continue
            yield token


class _Flattener:
    @staticmethod
    def conditional(children: list[Node]) -> Tree:
        """One node for a whole `else if` ladder: `if`, then test, value, ..., the last value."""
        last = children[-1]
        if isinstance(last, Tree) and last.data == "conditional":
            last.children[:1] = children[:-1]
            return last
        return Tree("conditional", children)

    @staticmethod
    def assignment(children: list[Node]) -> Tree:
        """The name and the value, and then any subscripts."""
        return Tree("assignment", [children[0], children[-1], *children[1:-1]])

    @staticmethod
    def one_tabled(children: list[Tree]) -> Tree:
        return _Flattener.assignment([*children[0].children, children[1]])

    @staticmethod
    def tabled(children: list[Tree]) -> Tree:
        """An assignment for each name. One heading cannot serve several."""
        *targets, table = children
        table = (
            Tree("shared_column", table.children) if targets[1:] and table.children[1:] else table
        )
        return Tree("tabled", [_Flattener.one_tabled([target, table]) for target in targets])

    @staticmethod
    def input(children: list[Any]) -> Tree:
        """The keyword, which is `linear` if that is stated, and the assignments."""
        return Tree("input", [(children[2:] or children)[0], *children[1].children])

    @staticmethod
    def param(children: list[Any]) -> Tree:
        groups = (each.children if each.data == "tabled" else [each] for each in children[1:])
        return Tree("param", [children[0], *(each for group in groups for each in group)])


@cache
def _parser() -> Lark:
    return Lark(
        catalog.grammar(),
        parser="lalr",
        start=["spec", "value"],
        postlex=_LineJoiner(),
        transformer=_Flattener(),
        maybe_placeholders=False,
    )


def read_tree(source: Source, start: str = "spec") -> Tree:
    """Raises InputError at the first mistake of syntax."""
    try:
        return _parser().parse(source.text + "\n", start=start)
    except _TooManyBrackets as error:
        message = f"brackets are nested beyond the limit of {size_limits.BRACKETS}"
        hint = "remove those that are not needed"
        raise refusal("E121", message, hint, source.origin(error.args[0])) from None
    except UnexpectedCharacters as error:
        raise InputError(explain(source, error.pos_in_stream or 0, error.allowed)) from None
    except UnexpectedToken as error:
        position = len(source.text) if error.token.type == "$END" else error.token.start_pos
        raise InputError(explain(source, position, error.expected)) from None
