"""Nodes as Python. Each of the two printers supplies its own functions and checks."""

import keyword
import math
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate

from popdsl.codegen.ir.nodes import (
    Apply,
    Assign,
    Check,
    Const,
    Do,
    Element,
    Expr,
    Function,
    If,
    Loop,
    Name,
    Return,
    Statement,
    Var,
    Whole,
)
from popdsl.core.diagnostics import Origin

CHOICE, LOGIC, COMPARISON, BITWISE, SUM, PRODUCT, POWER, ATOM = range(8)
Code = tuple[str, int]  # the text, and how tightly it binds

INDENT = "    "
_WIDTH = 100
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


class Names:
    """A distinct Python name for each value: the user's own wherever Python allows it."""

    def __init__(self, declared: Iterable[str], reserved: Iterable[str]) -> None:
        self._taken = {*reserved, "t", "__debug__"}
        self._names: dict[str, str] = {"t": "t"}
        for name in sorted(declared, key=lambda name: not self._is_free(name)):
            self.of(name)

    def of(self, name: str) -> str:
        if name not in self._names:
            # Python folds identifiers, so that the micro sign and the letter mu are one name.
            python = unicodedata.normalize("NFKC", name.strip(".#"))
            if not python.isidentifier():
                python = "".join(c if f"x{c}".isidentifier() else "_" for c in python)
                python = python if python.isidentifier() else f"_{python}"
            while not self._is_free(python):
                python += "_"
            self._names[name] = python
            self._taken.add(python)
        return self._names[name]

    def _is_free(self, python: str) -> bool:
        return python not in self._taken and not keyword.iskeyword(python)


class Printer:
    """`used` gathers the functions and the constants that the printed code needs."""

    def __init__(self, names: Names) -> None:
        self.names = names
        self.used: set[str] = set()
        self.wholes: dict[str, None] = {}

    def text(self, node: Expr) -> str:
        return self.code(node)[0]

    def operand(self, node: Expr, binding: int) -> str:
        text, own = self.code(node)
        return text if own >= binding else f"({text})"

    def code(self, node: Expr) -> Code:
        if isinstance(node, Var):
            return self.variable(node), ATOM
        if isinstance(node, Whole):
            return self.whole(node.name), ATOM
        if isinstance(node, Const):
            return _constant(node.value)
        if isinstance(node, Name):
            self.used.add(node.text)
            return node.text, ATOM
        if isinstance(node, Element):
            array = self.whole(node.array) if "#" in node.array else node.array
            return f"{array}[{', '.join(map(self.text, node.arguments))}]", ATOM
        if isinstance(node, Check):
            return self.check(node)
        assert isinstance(node, Apply)
        return self._arithmetic(node) or self.apply(node)

    def variable(self, node: Var) -> str:
        return self.names.of(node.name)

    def whole(self, name: str) -> str:
        """A counter, a size or a table of kept terms."""
        self.wholes[name] = None
        return self.names.of(name)

    def check(self, node: Check) -> Code:
        raise NotImplementedError

    def apply(self, node: Apply) -> Code:
        """A function, or an operator of logic."""
        function, parts = node.function, node.arguments
        if function in ("&", "|"):
            return f" {function} ".join(self.operand(part, POWER) for part in parts), BITWISE
        if function == "not":
            return f"~{self.operand(parts[0], ATOM)}", POWER
        return self.call(function, parts)

    def call(self, function: str, arguments: Iterable[Expr]) -> Code:
        self.used.add(function)
        return f"{function}({', '.join(map(self.text, arguments))})", ATOM

    def _arithmetic(self, node: Apply) -> Code | None:
        function, (first, *rest) = node.function, node.arguments or [node]
        if function == "+":
            return self.operand(first, SUM) + "".join(map(self._term, rest)), SUM
        if function == "neg":
            return f"-{self.operand(first, PRODUCT)}", SUM
        if function in ("*", "/", "//", "%"):
            others = (self.operand(part, POWER) for part in rest)
            return function.join([self.operand(first, PRODUCT), *others]), PRODUCT
        if function == "**":
            return f"{self.operand(first, ATOM)}**{self.operand(rest[0], ATOM)}", POWER
        if function in _COMPARISONS:
            return f"{self.operand(first, SUM)} {function} {self.operand(rest[0], SUM)}", COMPARISON
        return None

    def _term(self, node: Expr) -> str:
        if isinstance(node, Apply) and node.function == "neg":
            return f" - {self.operand(node.arguments[0], PRODUCT)}"
        return f" + {self.operand(node, PRODUCT)}"

    def function(self, function: Function) -> str:
        head = [f"@{self.text(Name(function.decorator))}"] if function.decorator else []
        head += [f"def {function.name}({function.arguments}):", f'{INDENT}"""{function.purpose}"""']
        return "\n".join([*head, *self.block(function.body, INDENT)])

    def block(self, statements: Sequence[Statement], margin: str) -> Iterator[str]:
        cited = 0
        for statement in statements:
            source = getattr(statement, "source", "")
            if isinstance(source, Origin) and source.line != cited:
                cited = source.line
                yield from self.cite(source, margin)
            yield from self.statement(statement, margin)

    def cite(self, origin: Origin, margin: str) -> list[str]:
        return [margin + citation(origin)]

    def statement(self, statement: Statement, margin: str) -> Iterator[str]:
        if isinstance(statement, Assign):
            head = f"{self.text(statement.target)} {statement.operator} "
            remark = statement.source if isinstance(statement.source, str) else ""
            yield from line(margin, head, self.text(statement.value), remark)
        elif isinstance(statement, Loop | If):
            if isinstance(statement, If):
                head = f"if {self.text(statement.condition)}"
            else:
                bounds = ", ".join(map(self.text, statement.bounds))
                head = f"for {self.text(statement.counter)} in range({bounds})"
            yield f"{margin}{head}:{'  # ' * bool(statement.title)}{statement.title}"
            yield from list(self.block(statement.body, margin + INDENT)) or [
                f"{margin}{INDENT}pass"
            ]
        elif isinstance(statement, Do):
            yield from filled(self.text(statement.value), margin, margin + INDENT)
        else:
            assert isinstance(statement, Return)
            value = statement.value
            yield from line(margin, "return ", self.text(value)) if value else [f"{margin}return"]


def _constant(value: float | int | bool | str) -> Code:
    text = repr(value)
    if isinstance(value, float) and not math.isfinite(value):
        text = {"inf": "math.inf", "-inf": "-math.inf", "nan": "math.nan"}[text]
    return text, SUM if text[0] == "-" else ATOM


def citation(origin: Origin, width: int = 72) -> str:
    """A comment that quotes a line of the spec. Nothing in the line can end the comment."""
    stated = origin.text[:400].split("#")[0]
    text = "".join(letter if letter.isprintable() else " " for letter in stated)
    return f"# line {origin.line}: {textwrap.shorten(text, width, placeholder=' ...')}"


def line(margin: str, head: str, value: str, remark: str = "") -> list[str]:
    """A statement, with its value in brackets if that takes several lines."""
    if len(whole := margin + head + value + (remark and f"  # {remark}")) <= _WIDTH:
        return [whole]
    if remark:
        return [f"{margin}# {remark}", *line(margin, head, value)]
    return [f"{margin}{head}(", *filled(value, margin + INDENT, margin + INDENT), f"{margin})"]


def packed(entries: Iterable[str], margin: str = 2 * INDENT) -> list[str]:
    """As many to a line as fit, each followed by a comma."""
    lines: list[str] = []
    for entry in entries:
        if lines and len(lines[-1]) + len(entry) + 2 <= _WIDTH:
            lines[-1] += f" {entry},"
        else:
            lines.append(f"{margin}{entry},")
    return lines


def filled(code: str, first_margin: str, margin: str) -> list[str]:
    """Breaks each line at its last space among the least deeply bracketed, and before operators.

    The code must hold no quoted text with a space in it.
    """
    lines, start, indent = [], 0, first_margin
    while len(indent) + len(code) - start > _WIDTH:
        room = code[start : start + _WIDTH - len(indent) + 1]
        depths = list(accumulate((c in "([") - (c in ")]") for c in room))
        spaces = [i for i, c in enumerate(room) if c == " " and i and room[i - 1] not in "+-|&<>="]
        spaces = [i for i in spaces if i > len(room) // 3] or spaces
        cut = min(
            reversed(spaces), key=depths.__getitem__, default=code.find(" ", start + 1) - start
        )
        if cut <= 0:
            break
        lines.append(indent + code[start : start + cut])
        start, indent = start + cut + 1, margin
    return [*lines, indent + code[start:]]
