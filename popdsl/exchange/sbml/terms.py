"""Formulas as small trees in popdsl's own operations, printed in the order their author chose."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from popdsl.model.functions import FUNCTIONS


class Term(NamedTuple):
    """`kind` is an operator, a function, `number` or `name`. `if` holds test, then and else."""

    kind: str
    parts: tuple["Term", ...] = ()
    text: str = ""


def term(kind: str, *parts: Term) -> Term:
    return Term(kind, parts)


def name(text: str) -> Term:
    return Term("name", text=text)


def number(value: float) -> Term:
    digits = Term("number", text=repr(abs(float(value))).removesuffix(".0"))
    return term("negative", digits) if value < 0 else digits


ZERO, ONE, TIME = number(0), number(1), Term("time", text="t")

RELATIONS = ("<", "<=", ">", ">=", "==", "!=")
_BINDING = {"if": 0, "or": 1, "and": 2, "not": 3, **dict.fromkeys(RELATIONS, 4)}
_BINDING |= {"+": 5, "-": 5, "*": 6, "/": 6, "negative": 7, "^": 8}
_TIGHTEST = 9


def product(*factors: Term) -> Term:
    kept = [factor for factor in factors if factor != ONE] or [ONE]
    return kept[0] if len(kept) == 1 else term("*", *kept)


def literal(node: Term) -> float | None:
    """The value of a number as written, with its sign."""
    if node.kind == "negative" and (value := literal(node.parts[0])) is not None:
        return -value
    return float(node.text) if node.kind == "number" else None


def walk(node: Term) -> Iterator[Term]:
    pending = [node]
    while pending:
        yield (node := pending.pop())
        pending.extend(node.parts)


def names_in(node: Term) -> set[str]:
    return {part.text for part in walk(node) if part.kind == "name"}


def replaced(node: Term, leaf: Callable[[Term], Term]) -> Term:
    return term(node.kind, *(replaced(p, leaf) for p in node.parts)) if node.parts else leaf(node)


def printed(node: Term, least: int = 0) -> str:
    """The text, in brackets if it binds less tightly than `least`."""
    kind, parts = node.kind, node.parts
    binding = _BINDING.get(kind, _TIGHTEST)
    if not parts:
        text = node.text
    elif kind == "if":
        text = f"if {printed(parts[0], 1)} then {printed(parts[1], 1)} else {printed(parts[2])}"
    elif kind in ("negative", "not"):
        text = ("not " if kind == "not" else "-") + printed(parts[0], _BINDING["^"])
    elif kind == "^" or kind in RELATIONS:
        text = (kind if kind == "^" else f" {kind} ").join(printed(p, binding + 1) for p in parts)
    elif kind in _BINDING:
        later = binding + (kind in "-/")
        pieces = [printed(parts[0], binding), *(printed(part, later) for part in parts[1:])]
        text = (kind if kind in "*/" else f" {kind} ").join(pieces)
    else:
        text = f"{kind}({', '.join(map(printed, parts))})"
    return f"({text})" if binding < least else text


def sign(
    node: Term, of_name: Callable[[str], int | None], of_past: Callable[[Term], int | None]
) -> int | None:
    """0 for zero, 1 for zero or more, -1 for zero or less, and None if the form does not tell."""
    kind = node.kind
    if not node.parts:
        return of_name(node.text) if kind == "name" else int(node != ZERO)
    if kind == "delay":
        return of_past(node.parts[0])
    signs = [sign(part, of_name, of_past) for part in node.parts]
    if (kind == ">" and signs == [0, 0]) or (kind == "and" and 0 in signs):
        return 0
    if kind == "if" and signs[0] == 0:
        return signs[2]
    if kind in ("-", "negative"):
        signs[-1] = signs[-1] and -signs[-1]
    if kind in ("*", "/"):
        if 0 in (signs if kind == "*" else signs[:1]):
            return 0
        return None if None in signs else (-1) ** signs.count(-1)
    if kind in ("min", "max") and 0 in signs and set(signs) <= {0, 1 if kind == "min" else -1}:
        return 0
    if kind == "max" and any(signs) and {0, 1} & set(signs):
        return 1
    if kind in ("+", "-", "negative", "if", "min", "max"):
        found = set(signs[1:] if kind == "if" else signs) - {0} or {0}
        return found.pop() if len(found) == 1 else None
    if kind == "^":
        if signs == [0, 1]:
            return 0
        return 1 if signs[0] in (0, 1) or (literal(node.parts[1]) or 1) % 2 == 0 else None
    if kind in FUNCTIONS:
        signed = {"argument": signs[0], "size": int(signs[0] != 0), "positive": 1, None: None}
        return signed[FUNCTIONS[kind].sign]
    return 1 if kind in ("and", "or", "not", *RELATIONS) else None
