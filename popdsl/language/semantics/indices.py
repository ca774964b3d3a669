"""`index` statements to indices."""

import re
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import sympy
from lark import Token, Tree

from popdsl.language import size_limits
from popdsl.language.semantics import definitions
from popdsl.language.semantics.names import Names, folded, spelling
from popdsl.language.semantics.scope import of_parameters
from popdsl.language.semantics.tables import Tables
from popdsl.language.semantics.translate import Translator
from popdsl.language.syntax.source import Node, Source, unquoted
from popdsl.model.expressions import substitute
from popdsl.model.indices import Index

_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,14}")
_DEEPEST = 20  # parameters by way of which an end of a range may be given


class IndexReader:
    """`parameters` has the assignment that declares each, for the ends of a range."""

    def __init__(
        self, source: Source, names: Names, tables: Tables, parameters: Mapping[str, Tree]
    ) -> None:
        self.sizing: set[str] = set()  # the parameters that the ends use
        self._source, self._names, self._tables = source, names, tables
        self._parameters = parameters

    def read(self, token: Token, *parts: Any) -> None:
        name, report = spelling(token.value), self._source.report
        if first := self._names.indices.get(name):
            hint = f"the first is on line {first.origin.line}; remove or rename one of them"
            report("E202", f"the index `{name}` is declared twice", hint, token)
        elif members := self._members(name, parts):
            self._names.indices[name] = Index(name, members, self._source.origin(token))

    def _members(self, name: str, parts: tuple[Any, ...]) -> Any:
        kind = getattr(parts[0], "data", "")
        if kind == "span" and len(parts) == 1:
            return self._range(parts[0])
        labels = self._tables.members(parts[0], name) if kind == "table" else self._listed(parts)
        if not labels or not all(map(_WHOLE.fullmatch, labels)):
            return labels and tuple(labels)
        numbers = tuple(map(int, labels))
        has_no_gap = all(b == a + 1 for a, b in pairwise(numbers))
        return range(numbers[0], numbers[-1] + 1) if has_no_gap else numbers

    def _listed(self, parts: tuple[Any, ...]) -> list[str] | None:
        labels: dict[str, None] = {}
        errors = len(self._source.errors)
        for part in parts:
            for label in self._labels(part):
                if label in labels:
                    hint = "keep one of the two"
                    self._source.report("E240", f"`{label}` is listed twice", hint, part)
                    break
                labels[label] = None
        return list(labels) if len(self._source.errors) == errors else None

    def _labels(self, part: Node) -> list[str]:
        if isinstance(part, Tree) and part.data == "span":
            return list(map(str, self._range(part) or ()))
        tokens = list(part.scan_values(bool)) if isinstance(part, Tree) else [part]
        label = "".join(map(unquoted, tokens))
        if tokens[0].type == "NAME" and isinstance(part, Token):
            return [spelling(label)]
        if _WHOLE.fullmatch(label) or (
            tokens[0].type == "STRING" and re.fullmatch(r"[^][]+", label)
        ):
            return [label]
        message = "a member is a name, a whole number, or text in quotes without square brackets"
        hint = 'write "0-4" or "0.5" in quotes, and a range of whole numbers as `0 to 4`'
        self._source.report("E240", message, hint, part)
        return []

    def _range(self, span: Tree) -> range | None:
        first, last = ends = [self._value(node, _DEEPEST) for node in span.children]
        if None in ends:
            return None
        if not (first.is_Integer and last.is_Integer and first <= last and abs(first) < 1e15):
            message = "an index runs from one whole number up to another"
            hint = "write it like `1 to 20`, or `1 to n` with a plain parameter"
            self._source.report("E240", message, hint, span)
        elif (count := int(last - first) + 1) > size_limits.MEMBERS:
            message = f"this index has {count:,} members; the limit is {size_limits.MEMBERS:,}"
            self._source.report("E246", message, "use fewer, or group them", span)
        else:
            return range(int(first), int(last) + 1)
        return None

    def _value(self, node: Node, depth: int) -> Any:
        source, errors = self._source, len(self._source.errors)
        if not depth or getattr(node, "data", "") in ("table", "shared_column", "list"):
            return sympy.nan
        if (
            definitions.measure(node, {}, size_limits.PARAMETER_TERMS, source)
            is definitions.REFUSED
        ):
            return None
        value = Translator(source, self._names).number(node, of_parameters("an end of an index"))
        if len(source.errors) > errors:
            return None
        known = {}
        for used in value.free_symbols:
            self.sizing.add(used.name)
            declared = self._parameters.get(folded(used.name))
            known[used] = self._value(declared.children[1], depth - 1) if declared else sympy.nan
            if known[used] is None or known[used] is sympy.nan:
                return known[used]
        return substitute(value, known)
