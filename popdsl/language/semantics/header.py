"""The statements that may stand once: `model`, `time`, `method`, `begin`, `until` and `sizes`."""

import math
import re
from collections.abc import Mapping
from datetime import datetime
from typing import Any, Literal

from lark import Token, Tree

from popdsl.core.diagnostics import InputError, suggest
from popdsl.language.semantics.assignments import Assignments
from popdsl.language.semantics.checks import check_time
from popdsl.language.semantics.scope import Scope
from popdsl.language.syntax.source import Node, Source
from popdsl.model.dates import as_beginning, days_between
from popdsl.model.methods import METHODS
from popdsl.model.numeric import evaluate


class HeaderReader:
    """`statements` has their parts, by keyword. A call reports that statement's mistakes."""

    def __init__(
        self, source: Source, statements: Mapping[str, list[Any]], values: Assignments
    ) -> None:
        self._source, self._statements, self._values = source, statements, values
        self._report = source.report

    def title(self) -> str:
        quoted = self._only("model") or ""
        return "\\".join(part.replace('\\"', '"') for part in quoted[1:-1].split("\\\\"))

    def time(self) -> Literal["discrete", "continuous"] | None:
        word = self._only("time")
        if word in ("discrete", "continuous"):
            return word.value
        if word is None:
            hint = "add the line `time discrete` or `time continuous`"
            self._report("E221", "the spec does not say how time runs", hint, self._source.place())
        else:
            hint = suggest(word.value, ("discrete", "continuous"))
            self._report("E221", f"time cannot be `{word}`", hint, word)
        return None

    def method(self) -> Token | None:
        word = self._only("method")
        if word and word not in METHODS:
            self._report("E310", f"there is no method `{word}`", suggest(word.value, METHODS), word)
        return word

    def begin(self, discrete: bool) -> float | datetime | None:
        if (node := self._only("begin")) is None:
            return None
        if getattr(node, "type", "") == "TITLE":
            return self._date(node)
        if _is_bare_date(node):
            message = "a date needs quotes, or it would be read as arithmetic"
            self._report("E326", message, 'write it as in `begin "2024-03-01"`', node)
        value = self._values.number(node, Scope("`begin`", ()))
        check_time("begin", value, discrete, -math.inf, node, self._source)
        return float(evaluate(value, {})) if value.is_number else None

    def until(self, begin: float | datetime | None, earliest: float) -> float | None:
        if (node := self._only("until")) is None:
            return None
        if getattr(node, "type", "") == "TITLE":
            end = self._date(node)
            if isinstance(end, datetime) and isinstance(begin, datetime) and end > begin:
                return days_between(begin, end)
            if end is not None:
                hint = 'state an earlier date, as in `begin "2024-03-01"`; or give a number'
                self._report("E326", f"the run cannot end on {node}", hint, node)
            return None
        value = self._values.number(node, Scope("`until`", ()))
        check_time("until", value, False, earliest, node, self._source)
        return float(evaluate(value, {})) if value.is_number else None

    def has_real_sizes(self) -> bool:
        word, known = self._only("sizes"), ("individuals", "real")
        if word and word not in known:
            self._report("E221", f"sizes cannot be `{word}`", suggest(word.value, known), word)
        return word == "real"

    def _only(self, keyword: str) -> Any:
        """What follows a keyword that may stand once, or None."""
        statements = self._statements.get(keyword, [])
        for repeated, _ in statements[1:]:
            hint = f"the first is on line {statements[0][0].line}; remove one of them"
            self._report("E222", f"`{keyword}` is stated twice", hint, repeated)
        return statements[0][1] if statements else None

    def _date(self, quoted: Token) -> float | datetime | None:
        try:
            return as_beginning(quoted[1:-1])
        except InputError as error:
            message = f"{quoted} is not a date"
            self._report("E326", message, error.diagnostics[0].hint, quoted)
            return None


def _is_bare_date(node: Node) -> bool:
    """Whether it is three whole numbers joined as in 2024-03-01 or 1/3/2024."""
    parts = node.children if isinstance(node, Tree) else []
    written = "".join(part if isinstance(part, Token) else "?" for part in parts)
    return bool(re.fullmatch(r"\d+([-/])\d+\1\d+", written))
