"""A spec's text, the places in it, and the mistakes found there so far."""

from typing import cast

from lark import Token, Tree

from popdsl.core.diagnostics import Diagnostic, InputError, Origin
from popdsl.language import size_limits

Node = Tree | Token
OPERATOR_WORDS = ("if", "then", "else", "and", "or", "not")


def name_of(tree: Tree) -> Token:
    """The name that an assignment or a call begins with."""
    return cast(Token, tree.children[0])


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
