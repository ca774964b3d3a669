"""A spec's text, the places in it, and the mistakes found there so far."""

from typing import Any, cast

from lark import Token, Tree

from popdsl.core.diagnostics import Diagnostic, InputError, Origin
from popdsl.language import size_limits

Node = Tree | Token
OPERATOR_WORDS = ("if", "then", "else", "and", "or", "not")


def name_of(tree: Tree) -> Token:
    """The name that an assignment or a call begins with."""
    return cast(Token, tree.children[0])


def children_of(tree: Tree, kind: str) -> list[Any]:
    """Those of its child of this kind, such as an assignment's `subscripts`, if it has one."""
    found = (part for part in tree.children if isinstance(part, Tree) and part.data == kind)
    return next(found, Tree(kind, [])).children


def unquoted(token: Token) -> str:
    return token.value[1:-1].strip() if token.type == "STRING" else token.value


class Source:
    def __init__(self, text: str, file: str) -> None:
        self.text = text
        self.file = file
        self.lines = text.split("\n")
        self.errors: list[Diagnostic] = []

    def origin(self, node: Node) -> Origin:
        """Where a token, or the first token of a tree, stands."""
        while isinstance(node, Tree):
            node = node.children[0]
        return self.place(node.line or 1, node.column or 1)

    def place(self, line: int = 1, column: int = 1) -> Origin:
        return Origin(self.file, line, column, self.lines[line - 1])

    def report(self, code: str, message: str, hint: str, where: Node | Origin) -> None:
        """Notes a mistake and carries on, so that one run shows them all."""
        origin = where if isinstance(where, Origin) else self.origin(where)
        self.errors.append(Diagnostic(code, message, hint, origin))
        if len(self.errors) == size_limits.ERRORS_SHOWN:
            message = f"stopped at the limit of {size_limits.ERRORS_SHOWN} errors"
            last = Diagnostic("E123", message, "mend these, and check again", origin)
            raise InputError(*self._in_order(), last)

    def raise_errors(self) -> None:
        if self.errors:
            raise InputError(*self._in_order())

    def _in_order(self) -> list[Diagnostic]:
        def position(error: Diagnostic) -> tuple[int, int]:
            return (error.origin.line, error.origin.column) if error.origin else (0, 0)

        return sorted(dict.fromkeys(self.errors), key=position)
