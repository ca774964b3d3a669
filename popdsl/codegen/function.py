"""Builds a generated function from expressions, adding the loads and lets that they need."""

import textwrap
from collections.abc import Iterable
from itertools import accumulate

import sympy

from popdsl.codegen.layout import Layout
from popdsl.codegen.printer import Printer
from popdsl.core.diagnostics import Origin
from popdsl.model.expressions import TIME, symbol
from popdsl.model.parts import Definition
from popdsl.model.vital import Step

_WIDTH = 100
_INDENT = "    "


class Scope:
    """Straight-line code for one lane: the body of a loop over lanes, or of an `if`."""

    def __init__(self, function: "Function", header: str, depth: int) -> None:
        self.function, self.header, self.depth = function, header, depth
        self.layout = function.layout
        self.loads: list[str] = []
        self.lines: list[str] = []
        self.saves: list[str] = []
        self.known: set[str] = set()
        self.assigned: set[str] = set()
        self._cited: Origin | None = None
        self._print = Printer(lambda name: self.use(name.name), self._logarithm)

    def code(self, expression: sympy.Basic) -> str:
        """The expression as Python. The lets that it needs are written first."""
        if self.function.is_unit:
            return self._print(self.layout.sums.shorten(expression))
        for let in self._missing_lets(expression):
            self.assign(Step(let.symbol, let.expression, let.origin))
        return self._print(expression)

    def use(self, name: str) -> str:
        """The Python name of a value, which is loaded if this scope does not have it yet."""
        python = self.layout.names.of(name)
        if name not in self.known:
            self.known.add(name)
            if source := self.function.source_of(name):
                self.loads.append(f"{python} = {source}")
        return python

    def define(self, name: str, code: str, source: Origin | str = "") -> str:
        """Writes `name = code`. Names that begin with a dot are the generator's own."""
        python = self.layout.names.of(name)
        self.known.add(name)
        self.assigned.add(name)
        self.add(f"{python} = {code}", source)
        return python

    def assign(self, step: Step) -> str:
        return self.define(step.symbol.name, self.code(step.expression), step.source)

    def add(self, line: str, source: Origin | str = "") -> None:
        if isinstance(source, Origin):
            if not self._cited or self._cited.line != source.line:
                self.lines.append(citation(source))
            self._cited = source
        elif source:
            line += f"  # {source}"
        self.lines.append(line)

    def render(self) -> list[str]:
        body = self.loads + self.lines + self.saves
        if not self.header:
            return [_INDENT * self.depth + line for line in body]
        margin = _INDENT * self.depth
        return [margin + self.header] + [margin + _INDENT + line for line in body or ["pass"]]

    def _logarithm(self, base: sympy.Expr) -> str | None:
        if base not in self.layout.species:
            return None
        known = f"{base}.log"
        return self.use(known) if self.function.has(known, self) else f"log({self.use(base.name)})"

    def _missing_lets(self, expression: sympy.Basic) -> list[Definition]:
        lets, missing = self.layout.lets, set()
        waiting = list(expression.free_symbols)
        while waiting:
            name = waiting.pop()
            if name in lets and name not in missing and not self.function.has(name.name, self):
                missing.add(name)
                waiting += lets[name].expression.free_symbols
        return [let for name, let in lets.items() if name in missing] if missing else []


class Function:
    """A sequence of lines and scopes. The state is read from the rows at `sizes`."""

    def __init__(
        self,
        layout: Layout,
        signature: str,
        purpose: str,
        sizes: str = "SIZE",
        lanes: str = "lanes",
        is_unit: bool = False,
    ) -> None:
        self.layout, self.sizes, self._lanes = layout, sizes, lanes
        self._head = [f"def {signature}:", f'{_INDENT}"""{purpose}"""']
        self.is_unit = is_unit  # of a large model: it reads lets and sums from their rows
        self.inputs: set[sympy.Symbol] = set()
        self._shared: dict[str, str] = {}
        self.start = Scope(self, "", 0)  # for what is the same in all lanes
        self._parts: list[Scope | str] = [self.start]
        self._loops: list[Scope] = []
        self._saved: dict[tuple[int, str], str] = {}
        self._spares = 0
        self.places: dict[str, str] = {}  # where values that are computed elsewhere can be read

    def add(self, *lines: str) -> None:
        self._parts += lines

    def loop(self, title: str = "") -> Scope:
        """A loop over the lanes. It may use what earlier loops have computed."""
        header = f"for lane in range({self._lanes}):" + (f"  # {title}" if title else "")
        self._loops.append(self.scope(header))
        return self._loops[-1]

    def scope(self, header: str = "", depth: int = 0) -> Scope:
        """Code for the one lane in hand. It reads the state afresh."""
        self._parts.append(scope := Scope(self, header, depth))
        return scope

    def setting(self, name: str) -> str:
        """One of the run's settings, read once."""
        python = self.layout.names.of(f".{name.lower()}")
        self._shared[python] = f"block[{name}]"
        return python

    def has(self, name: str, scope: Scope) -> bool:
        return name in scope.known or any(name in loop.assigned for loop in self._loops)

    def saved_row(self, name: str) -> str:
        """The row in which the last loop that computed this value leaves it."""
        number = max(n for n, loop in enumerate(self._loops) if name in loop.assigned)
        if (number, name) not in self._saved:
            row = self._saved[number, name] = self.spare_row()
            self._loops[number].saves.append(f"block[{row}, lane] = {self.layout.names.of(name)}")
        return self._saved[number, name]

    def spare_row(self) -> str:
        self._spares += 1
        self.layout.reserve("SAVED", self._spares)
        return f"SAVED + {self._spares - 1}"

    def source_of(self, name: str) -> str | None:
        """The code that loads a value, or None if it is at hand throughout the function."""
        layout, key = self.layout, symbol(name)
        if any(name in loop.assigned for loop in self._loops):
            return f"block[{self.saved_row(name)}, lane]"
        if name in self.start.assigned:
            return None
        if name in self.places:  # an empty place: the function has it by name
            return self.places[name] and f"block[{self.places[name]}, lane]"
        if key == TIME:
            return "block[TIME, lane]" if self.sizes == "SIZE" else f"block[{self.sizes} - 1, lane]"
        if key not in layout.own and key not in layout.shared:
            self.inputs.add(key)
            return "block[{} + {}, lane]".format(*layout.row_of(key, self.sizes))
        if key in layout.own:
            return f"block[OWN + {layout.own[key]}, lane]"
        self._shared[layout.names.of(name)] = f"block[SHARED, {layout.shared[key]}]"
        return None

    def body(self) -> list[str]:
        body = [f"{name} = {place}" for name, place in self._shared.items()]
        for part in self._parts:
            body += part.render() if isinstance(part, Scope) else [part]
        return body

    def render(self, decorator: str = "compiled") -> str:
        lines = [wrapped for line in self.body() for wrapped in wrap(_INDENT + line)]
        return "\n".join([f"@{decorator}", *self._head, *lines])


def citation(origin: Origin) -> str:
    """A comment that quotes a line of the spec. Nothing in the line can end the comment."""
    text = "".join(letter if letter.isprintable() else " " for letter in origin.text.split("#")[0])
    return f"# line {origin.line}: {textwrap.shorten(text[:400], 72, placeholder=' ...')}"


def wrap(line: str) -> Iterable[str]:
    """Breaks a long statement at spaces, inside brackets."""
    code, mark, comment = line.partition("  # ")
    if len(line) <= _WIDTH or not code.strip() or code.rstrip().endswith(":"):
        return [line]
    margin = code[: len(code) - len(code.lstrip())]
    if mark:
        return [f"{margin}# {comment}", *wrap(code)]
    target, equals, value = code.partition("= ")
    if not equals or target.count("(") != target.count(")"):
        return _fill(code.strip(), margin, margin + _INDENT)
    return [f"{target}= (", *_fill(value, margin + _INDENT, margin + _INDENT), f"{margin})"]


def packed(entries: Iterable[str]) -> list[str]:
    """As many to a line as fit."""
    lines: list[str] = []
    for entry in entries:
        if not lines or len(lines[-1]) + len(entry) >= 100:
            lines.append(" " * 7)
        lines[-1] += f" {entry}"
    return lines


def _fill(code: str, first_margin: str, margin: str) -> list[str]:
    """Breaks each line at its last space among the least deeply bracketed, and before operators."""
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
