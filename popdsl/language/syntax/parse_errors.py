"""Why the parser stopped where it did, and how to write what was meant."""

import re
import unicodedata
from collections.abc import Callable, Collection
from dataclasses import dataclass
from difflib import get_close_matches

from popdsl.core.diagnostics import Diagnostic, Origin
from popdsl.language.syntax.hints import BORROWED, EXAMPLES, SPELLINGS
from popdsl.language.syntax.source import OPERATOR_WORDS, Source
from popdsl.model.parts import EXTRA_FIELDS, FIELDS

_STATEMENT = re.compile(rf"\s*(?:{'|'.join(EXAMPLES)})\s+[^\s=]")
_WORD = re.compile(r"[\w.]{1,40}|\S")
_CONTINUATIONS = ("+", "-", "−", "*", "/", "then", "else", "and", "or")
_OPENING = {")": "(", "]": "[", "}": "{"}
_REACH = 80  # how much of a long line, on either side, is looked at


@dataclass(frozen=True)
class _Stop:
    """The place where the parser stopped, with the text around it."""

    origin: Origin
    expected: Collection[str]
    unclosed: dict[str, Origin]  # the innermost `(` and `{` that are open here
    never_closed: dict[str, Origin]  # and those that the rest of the spec leaves open

    @property
    def before(self) -> str:
        return self.origin.text[: self.origin.column - 1].rstrip()[-_REACH:]

    @property
    def after(self) -> str:
        return self.origin.text[self.origin.column - 1 :].partition("#")[0].strip()[:_REACH]

    @property
    def found(self) -> str:
        word = _WORD.match(self.after)
        return word[0] if word else ""

    @property
    def keyword(self) -> str:
        word = _WORD.search(self.origin.text)
        return word[0] if word else ""

    def error(self, code: str, message: str, hint: str) -> Diagnostic:
        return Diagnostic(code, message, hint, self.origin)


def explain(source: Source, position: int, expected: Collection[str]) -> Diagnostic:
    """The error for a parser that wanted one of the `expected` terminals at `position`."""
    here, at_end = _open_brackets(source, position), _open_brackets(source, len(source.text))
    stop = _Stop(_place(source, position), expected, here, at_end)
    return next(filter(None, (rule(stop) for rule in _RULES)), None) or _unexpected(stop)


def _place(source: Source, position: int) -> Origin:
    line = source.text.count("\n", 0, position) + 1
    return source.place(line, position - source.text.rfind("\n", 0, position))


def _open_brackets(source: Source, end: int) -> dict[str, Origin]:
    stacks: dict[str, list[int]] = {opening: [] for opening in _OPENING.values()}
    for match in re.finditer(r"""#.*|model\s["“'].*|"[^"\n]*"|[][(){}]""", source.text[:end]):
        if match[0] in stacks:
            stacks[match[0]].append(match.start())
        elif match[0] in _OPENING and (stack := stacks[_OPENING[match[0]]]):
            stack.pop()
    return {bracket: _place(source, stack[-1]) for bracket, stack in stacks.items() if stack}


def _equation(stop: _Stop) -> Diagnostic | None:
    if stop.origin.column > _REACH:
        return None
    left = r"(?:^|[{,])\s*(?:d\s*\(?(\w+)\)?\s*/\s*dt|(\w+)['′]|(\w+)[(\[_]\{?t\s*\+\s*1[)\]}])\s*="
    if not (match := re.search(left, stop.origin.text[: 2 * _REACH])):
        return None
    name = match[1] or match[2] or match[3]
    rate = f"`growth` is d{name}/dt divided by {name}"
    example = f"growth = r*(1 - {name}/K)"
    if match[3]:
        rate, example = f"`multiplier` is the next size over {name}", f"multiplier = R/(1 + {name})"
    hint = f"{rate}, as in `species {name} = 10 {{ {example} }}`"
    return stop.error("E113", "a species is given by its per-capita rate, not an equation", hint)


def _borrowed(stop: _Stop) -> Diagnostic | None:
    """A form that other languages have."""
    around = f"{stop.before}‸{stop.after}"
    for pattern, message, hint in BORROWED:
        if match := re.search(pattern, around):
            return stop.error("E116", message, match.expand(hint))
    return None


def _broken_flow(stop: _Stop) -> Diagnostic | None:
    """A mistake in a flow, before its rate."""
    if stop.keyword != "flow" or "PARAM" in stop.expected:
        return None
    line = stop.origin.text.partition("#")[0]
    head = re.split(r"(?<![<=])=(?![=>])", line, maxsplit=1)[0]
    if "[" in stop.unclosed:
        return None
    if stop.origin.column > len(head) + 2 and "=" in stop.before and line[len(head) + 1 :].strip():
        return None
    example = f"`{EXAMPLES['flow']}`"
    if both := re.search(r"<[-=]{1,2}>|[↔⇌⇄]", head):
        message = f"a flow runs one way, so it cannot have `{both[0]}`"
        hint = "write two flows, each with its own rate: `flow A -> B = ...`, `flow B -> A = ...`"
    elif other := re.search(r"=+>|<-|[⇒←]", head):
        message, hint = f"`{other[0]}` is not a flow's arrow", f"write `->`, as in {example}"
    elif len(arrows := re.findall(r"[-−–]>|[→⟶]", head)) != 1:
        message = "a flow needs one arrow" + (", and this has more" if arrows else "")
        hint = f"give each step a line of its own, like {example}"
    elif re.search(r"(?<![\w.])0\s*(?:[-−–]+>|[→⟶]|$)|∅", head):
        message = "a source or a sink has no symbol"
        hint = "leave that side empty, as in `flow -> N = m` or `flow N -> = d*N`"
    elif not line[len(head) + 1 :].strip():
        message, hint = "this flow has no rate", f"end it with `=` and the total rate: {example}"
    else:
        message = f"did not expect {_shown(stop.found)} in the sides of a flow"
        hint = (
            "join species with `+`, each after a whole number if need be: `flow 2 A -> B + C = r`"
        )
    return stop.error("E117", message, hint)


def _missing_bracket(stop: _Stop) -> Diagnostic | None:
    for closing, opening in (")(", "]["):
        if (opened := stop.unclosed.get(opening)) and opening in stop.never_closed:
            moved_on = opened.line < stop.origin.line or stop.found in ("", "{", "}", ",", "=", ")")
            if moved_on and not re.match(r",\d", stop.after):
                message = f"this `{opening}` is never closed"
                return Diagnostic("E112", message, f"add the missing `{closing}`", opened)
    opened = stop.unclosed.get("{")
    if opened and "{" in stop.never_closed:
        new_statement = opened.line < stop.origin.line and _STATEMENT.match(stop.origin.text)
        if new_statement or (not stop.found and "RBRACE" in stop.expected):
            hint = "add `}` after its last entry"
            return Diagnostic("E112", "this `{` is never closed", hint, opened)
    for closing, opening in _OPENING.items():
        if stop.found == closing and opening not in stop.unclosed:
            hint = f"remove it, or add the missing `{opening}`"
            return stop.error("E112", f"this `{closing}` closes nothing", hint)
    in_header = stop.keyword in ("species", "variable", "scenario", "at", "every", "when")
    starts_entry = re.match(r"\w+\s*=(?!=)", stop.after) and stop.before[-1:] not in ("", ",")
    if in_header and starts_entry and not stop.unclosed:
        hint = f"write it like `{EXAMPLES[stop.keyword]}`"
        return stop.error("E112", f"a `{{` is missing before `{stop.found}`", hint)
    return None


def _written_number(stop: _Stop) -> Diagnostic | None:
    column = stop.origin.column - 1
    start = max(0, column - _REACH)
    nearby = stop.origin.text[start : column + _REACH]
    for match in re.finditer(r"(?<![\w.])(\d+)([,·⋅_'’\s])(\d+)", nearby):
        if match.end(1) <= column - start <= match.start(3):
            whole, mark, rest = match.groups()
            readings = [f"{whole}.{rest}"] if mark in ",·⋅" else []
            if mark in "·⋅":
                readings.append(f"{whole}*{rest}")
            elif len(rest) == 3 and whole != "0":
                readings.append(whole + rest)
            if readings:
                message = "a number takes a decimal point, and nothing between its thousands"
                return stop.error("E111", message, "write " + " or ".join(readings))
    return None


def _not_a_statement(stop: _Stop) -> Diagnostic | None:
    if "PARAM" not in stop.expected:
        return None
    word = stop.found
    if re.match(r"[\w\s+*]*(->|→)", stop.after):
        hint = f"begin the line with `flow`, as in `{EXAMPLES['flow']}`"
    elif word in (*FIELDS, *EXTRA_FIELDS):
        hint = f"`{word}` belongs inside a species' braces: `{EXAMPLES['species']}`"
    elif re.match(r"\w+\s*(=|<-)", stop.after):
        hint = f"write `param {word} = ...` for a constant, or `let {word} = ...` for an expression"
    elif close := get_close_matches(word.lower(), EXAMPLES, n=1):
        hint = f"did you mean `{close[0]}`, as in `{EXAMPLES[close[0]]}`?"
    elif stop.after.startswith(("//", "/*", "%", ";")):
        hint = "a comment starts with `#`"
    elif word in _CONTINUATIONS:
        hint = SPELLINGS["\\"]
    else:
        hint = f"begin with one of {', '.join(EXAMPLES)}; or with `#` for a comment"
    return stop.error("E114", f"a statement cannot begin with {_shown(word)}", hint)


def _reserved_word(stop: _Stop) -> Diagnostic | None:
    if stop.found in OPERATOR_WORDS and re.match(r"\w+\s*=(?!=)", stop.after):
        message = f"`{stop.found}` is a reserved word"
        return stop.error("E203", message, f"choose another name, such as `{stop.found}_`")
    return None


def _foreign_sign(stop: _Stop) -> Diagnostic | None:
    around = stop.before[-1:] + stop.after
    if stop.found == "[":
        hint = "group with ( and ); square brackets hold subscripts, or all the values of an array"
        return stop.error("E115", "`[` cannot stand here", hint)
    for sign, hint in SPELLINGS.items():
        if stop.after.startswith(sign) or (len(sign) == 2 and around.startswith(sign)):
            return stop.error("E115", f"`{sign}` is not part of the language", hint)
    return None


def _broken_choice(stop: _Stop) -> Diagnostic | None:
    if stop.found == "=" and re.search(r"\b(if|when)\b[^{]*$", stop.before):
        return stop.error("E116", "`=` does not compare", "write `==`, `<=` or `>=`")
    words = re.findall(r"\b(?:if|then|else)\b", stop.origin.text.partition("#")[0])
    is_lopsided = not words.count("if") == words.count("then") == words.count("else")
    if (is_lopsided and "(" not in stop.unclosed) or stop.found == "if":
        hint = "write `if c then a else b`; to use several lines, put it in parentheses"
        return stop.error("E116", "a choice needs `if`, `then` and `else`, in that order", hint)
    return None


def _missing_operator(stop: _Stop) -> Diagnostic | None:
    left = re.search(r"[\w.]+$|[)\]]$", stop.before)
    if "SCALE" not in stop.expected or not left or stop.found in OPERATOR_WORDS:
        return None
    if not re.match(r"[\w(]", stop.found):
        return None
    if _STATEMENT.match(stop.after) and not stop.unclosed:
        return stop.error("E116", "two statements share a line", "give each its own line")
    if re.match(r"\w+\s*=(?!=)", stop.after):
        hint = f"write `{left[0]}, {stop.found} = ...`"
        return stop.error("E116", f"a comma is missing before `{stop.found}`", hint)
    message = f"an operator is missing between `{left[0]}` and `{stop.found}`"
    return stop.error("E110", message, f"to multiply, write `{left[0]}*{stop.found}`")


def _unexpected(stop: _Stop) -> Diagnostic:
    found = _shown(stop.found) if stop.found else "the end of the line"
    example = EXAMPLES.get(stop.keyword)
    hint = f"write it like `{example}`" if example else "write each entry as `name = expression`"
    continued = not stop.before and stop.found in _CONTINUATIONS
    if "NUMBER" in stop.expected:
        message = f"expected a number, a name or `(`, but found {found}"
        hint = "complete the expression" + ("" if stop.found else "; " + SPELLINGS["\\"])
    elif "SCALE" in stop.expected or continued:
        message = f"did not expect {found} here"
        if continued:
            hint = SPELLINGS["\\"]
        elif stop.found.startswith("."):
            hint = "a name holds only letters, digits and `_`, and a number only one point"
    else:
        wanted = {"TITLE": "a title in quotes", "NAME": "a name", "EQUAL": "`=`"}
        wanted |= {"_OPEN_BRACE": "`{`", "_NL": "the end of the line"}
        first = next((words for name, words in wanted.items() if name in stop.expected), "more")
        message = f"expected {first}, but found {found}"
        if not stop.found and stop.before.endswith(","):
            hint = f"remove the comma, and begin the next line with its own `{stop.keyword}`"
        elif stop.found == "," and stop.keyword == "species":
            hint = "give each species a line of its own"
    return stop.error("E116", message, hint)


def _shown(text: str) -> str:
    """Text in backticks, with the name of a character that may not be what it looks like."""
    if len(text) != 1 or (text.isascii() and text.isprintable()):
        return f"`{text}`"
    name = f"U+{ord(text):04X} {unicodedata.name(text, '').lower()}".strip()
    return f"`{text}` ({name})" if text.isprintable() else f"an invisible character ({name})"


_RULES: tuple[Callable[[_Stop], Diagnostic | None], ...] = (
    _broken_flow,
    _equation,
    _borrowed,
    _missing_bracket,
    _not_a_statement,
    _written_number,
    _reserved_word,
    _foreign_sign,
    _broken_choice,
    _missing_operator,
)
