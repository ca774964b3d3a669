"""The names that a spec declares."""

import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

import sympy
from lark import Token

from popdsl.core.diagnostics import suggest
from popdsl.language.syntax.source import OPERATOR_WORDS, Source
from popdsl.model.expressions import symbol
from popdsl.model.indices import Index

RESERVED = ("t", *OPERATOR_WORDS)
_MOST_COMPARED = 2000


def folded(name: str) -> str:
    """One form for the spellings that look alike, and that Python takes for one identifier."""
    return unicodedata.normalize("NFKC", name)


def spelling(name: str) -> str:
    """The name as the Model holds it: as typed, unless that is only a styled `N1` or `np`."""
    plain = folded(name)
    return str(name if name.isidentifier() and not plain.isascii() else plain)


@dataclass(frozen=True)
class Declared:
    name: str
    kind: str  # "parameter", "species", "variable", "input", "let", "output", "observation", "flow"
    token: Token
    symbol: sympy.Symbol
    axes: tuple[str, ...] = ()  # its indices

    def __str__(self) -> str:
        word = f"`{self.kind}`" if self.kind in ("let", "output") else self.kind
        return f"`{self.name}` is {'an' if self.kind[0] in 'io' else 'a'} {word}"


class Names:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._declared: dict[str, Declared] = {}
        self.indices: dict[str, Index] = {}  # they have a namespace of their own
        self.changing: set[str] = set()  # the parameters that events change

    def __iter__(self) -> Iterator[Declared]:
        return iter(self._declared.values())

    def is_fixed(self, node: sympy.Basic) -> bool:
        """Whether its value is known before the run, and stays."""
        names = {used.name for used in node.free_symbols if not used.name.endswith(".members")}
        return self.are_parameters(node) and not any(folded(n) in self.changing for n in names)

    def are_parameters(self, node: sympy.Basic) -> bool:
        names = (used.name for used in node.free_symbols if not used.name.endswith(".members"))
        return all(getattr(self.get(n), "kind", n) in ("parameter", "begin") for n in names)

    def get(self, name: str) -> Declared | None:
        return self._declared.get(folded(name))

    def declare(self, token: Token, kind: str, axes: tuple[str, ...] = ()) -> bool:
        """Whether the name could be declared; if not, the reason has been reported."""
        key, report = folded(token), self._source.report
        if key in RESERVED:
            meaning = "the time" if key == "t" else "expressions"
            hint = f"choose another name, such as `{key}0`"
            report("E203", f"`{token}` is reserved for {meaning}", hint, token)
        elif not key.isidentifier():
            report("E203", f"`{token}` cannot be a name", "use letters, digits and `_`", token)
        elif first := self._declared.get(key):
            hint = f"{first} on line {first.token.line}; remove or rename one of them"
            if first.token.value != token.value:
                hint += " (these are two ways to type the same letters)"
            report("E202", f"`{token}` is declared twice", hint, token)
        else:
            name = spelling(token.value)
            self._declared[key] = Declared(name, kind, token, symbol(name), axes)
            return True
        return False

    def suggestion(self, name: str, kinds: tuple[str, ...]) -> str | None:
        """`did you mean ...?`, if a name of one of these kinds is close."""
        known = [other.name for other in self._declared.values() if other.kind in kinds]
        if len(known) > _MOST_COMPARED:
            letters = set(name)
            known = sorted(known, key=lambda other: len(letters ^ set(other)))[:_MOST_COMPARED]
        hint = suggest(name[:100], known)
        return hint if hint.endswith("?") else None
