"""A spec's text with new values in it, and every other byte as it was."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from itertools import count, groupby

import numpy as np
from lark import Tree

from popdsl.core.decoding import decode, tidy
from popdsl.core.diagnostics import Diagnostic, InputError, RunError
from popdsl.language.edits import Edited, kind_of
from popdsl.language.load import parse
from popdsl.language.semantics.names import spelling
from popdsl.language.syntax.source import children_of, name_of, unquoted
from popdsl.model.expressions import exact
from popdsl.model.inputs import all_series
from popdsl.model.model import Model

_MOST_CASES = 20  # elements that are set by a chain of `if`s
_LONG_LIST = 50


def rewritten(
    model: Model,
    original: bytes | None = None,
    moved: Mapping[str, str] | None = None,
    retimed: Mapping[str, tuple[str, bytes]] | None = None,
) -> bytes:
    """The spec, declaring the values that were set on the model, those of its scenario included.

    `original` is the file that the model came from, whose encoding and line ends are kept.
    `moved` has the new path of each table that needs one, and `retimed` the path and content of
    a table for each input, if the model is on a clock that a spec cannot state.
    """
    text, codec = _as_saved(model, original or model.text.encode())
    body, moved = text.lstrip("\ufeff"), moved or {}
    spec = Edited(model.text, body, model.file)
    for clause in (each for statement in spec.statements for each in statement.find_data("table")):
        if path := moved.get(unquoted(name_of(clause))):
            spec[spec.span(clause.children[0])] = _quoted(path)
    tables = {moved.get(file, file): content for file, content in model.tables}
    if retimed:
        _set_inputs(spec, {name: path for name, (path, _) in retimed.items()})
        tables |= dict(retimed.values())
    values = _Values(model, spec)
    for _, group in groupby(_declarations(spec), lambda each: spec.span(each.children[1])):
        values.write(*group)  # several names may share one `from`
    _set_clock(model, spec)
    data = (text.removesuffix(body) + "".join(spec.characters)).encode(codec, "surrogateescape")
    _verify(data, model, tables)
    return data


def read_from_tables(model: Model) -> set[str]:
    """The parameters and species whose values a table gives."""
    found = _declarations(Edited(model.text, "", model.file)) if model.tables else ()
    return {_name(each) for each in found if kind_of(each.children[1]) == "table"}


def _declarations(spec: Edited) -> Iterator[Tree]:
    for statement in spec.statements:
        if statement.data in ("param", "species", "variable"):
            trees = (child for child in statement.children if isinstance(child, Tree))
            yield from (tree for tree in trees if tree.data == "assignment")


def _name(declaration: Tree) -> str:
    return spelling(name_of(declaration))


class _Values:
    def __init__(self, model: Model, spec: Edited) -> None:
        self._model, self._shapes, self._spec = model, model.shapes, spec
        self._given, self._numbers = dict(model.overrides), model.parameters | model.starts
        self._changed = {name.partition("[")[0] for name in self._given}

    def write(self, declaration: Tree, *others: Tree) -> None:
        if kind_of(declaration.children[1]) == "table":
            return self._write_tabled([declaration, *others])
        if (name := _name(declaration)) not in self._changed:
            return None
        spec, elements = self._spec, self._shapes.elements(name)
        chosen = [each for each in elements if name in self._given or each in self._given]
        is_derived = not self._model.formulas[name].expression.is_number
        if kind_of(declaration.children[1]) == "list":
            for element, span in zip(elements, spec.entries(declaration), strict=True):
                if name in self._given or element in self._given:
                    spec.set_value(span, self._literal(element))
        elif len(chosen) < min(len(elements), _MOST_CASES + 1) and (
            is_derived or len(elements) > _LONG_LIST
        ):
            self._write_cases(declaration, chosen)
        else:
            spec.set_value(spec.right_side(declaration), self._whole(name))
        return None

    def _write_tabled(self, declarations: list[Tree]) -> None:
        """A name that was set leaves the table's statement, and takes its values with it."""
        spec, clause = self._spec, declarations[0].children[1]
        texts = {_name(each): spec[spec.left_side(each)] for each in declarations}
        parts = [f"{texts[name]} = {self._whole(name)}" for name in texts if name in self._changed]
        if not parts:
            return
        if kept := [text for name, text in texts.items() if name not in self._changed]:
            parts.insert(0, f"{', '.join(kept)} from {spec[spec.span(clause)]}")
        spec[spec.span(declarations[0])] = ", ".join(parts)

    def _write_cases(self, declaration: Tree, chosen: list[str]) -> None:
        """The other elements keep their formula."""
        spec, loops = self._spec, []
        words = set(re.findall(r"\w+", spec.text.casefold()))
        words |= {label.casefold() for i in self._shapes.indices.values() for label in i.labels}
        unused = (name for n in count() if (name := "ijk"[n % 3] + str(n // 3 or "")) not in words)
        for node in children_of(declaration, "subscripts"):
            loops.append(name_of(node) if isinstance(node, Tree) else next(unused))
            if not isinstance(node, Tree):
                spec[spec.span(node)] = f"{loops[-1]} in {spec[spec.span(node)]}"
        cases = ""
        for element in chosen:
            name, positions = self._shapes.find(element) or ("", ())
            members = (
                i.members[at] for i, at in zip(self._shapes.of(name), positions, strict=True)
            )
            tests = (f"{loop} == {_quoted(m)}" for loop, m in zip(loops, members, strict=True))
            cases += f"if {' and '.join(tests)} then {self._literal(element)} else "
        span = spec.right_side(declaration)
        spec[span] = cases + spec[span]

    def _whole(self, name: str) -> str:
        """One number, or a list. A line for each member of the first index shows their order."""
        literals = list(map(self._literal, self._shapes.elements(name)))
        if len(set(literals)) == 1:
            return literals[0]
        rows = np.reshape(literals, self._shapes.shape(name)).tolist()
        end, labels = self._spec.line_end, self._shapes.of(name)[0].labels
        lines = (
            f"    {_listed(row)},  # {' '.join(label.split())}{end}"
            for row, label in zip(rows, labels, strict=True)
        )
        return f"[{end}{''.join(lines)}]"

    def _literal(self, element: str) -> str:
        """The fewest digits that read back exactly, or a fraction such as 1/3."""
        value = self._numbers[element]
        given = self._given.get(element, self._given.get(element.partition("[")[0]))
        if given is not None and given.is_Rational and given != exact(value):
            return str(given)
        return _shortest(value)


def _listed(entry: str | list) -> str:
    return entry if isinstance(entry, str) else f"[{', '.join(map(_listed, entry))}]"


def _quoted(text: str | int) -> str:
    return str(text) if isinstance(text, int) else f"'{text}'" if '"' in text else f'"{text}"'


def _shortest(value: float) -> str:
    return repr(value).removesuffix(".0")


def _set_inputs(spec: Edited, paths: Mapping[str, str]) -> None:
    """Gives each input a statement of its own, which reads the table at its path."""
    for statement in (each for each in spec.statements if each.data == "input"):
        keyword, *declarations = statement.children
        parts = [f"{spec[spec.left_side(d)]} from {_quoted(paths[_name(d)])}" for d in declarations]
        between = " linear" * (keyword == "linear") + f"{spec.line_end}input "
        spec[spec.span(declarations[0])] = between.join(parts)


def _set_clock(model: Model, spec: Edited) -> None:
    """Rewrites `begin` and `until` where they have changed. A new `begin` follows `time`."""
    declared = parse(model.text, file=model.file, tables=dict(model.tables))
    begin = f'"{model.begin_date}"' if model.begin_date else _shortest(model.first_time)
    lines = {"begin": f"begin {begin}"} if model.begin != declared.begin else {}
    if model.until is not None and model.until != declared.until:
        lines["until"] = f"until {_shortest(model.until)}"
    statements = {str(statement.data): statement for statement in spec.statements}
    characters = spec.characters
    for keyword, line in lines.items():
        if keyword in statements:
            spec[spec.span(statements[keyword])] = line
            continue
        time = statements.get("time")
        end = model.text.find("\n", spec.span(time)[0]) if time else -1
        if end < 0:
            characters[-1] += "" if characters[-1].endswith("\n") else spec.line_end
        characters[end] += line + spec.line_end


def _as_saved(model: Model, original: bytes) -> tuple[str, str]:
    """The text, and the codec that gives back the same bytes."""
    for codec in ("utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"):
        with suppress(UnicodeDecodeError):
            if tidy(text := original.decode(codec)) == model.text:
                return text, codec
    return original.decode("utf-8", "surrogateescape"), "utf-8"


def _verify(data: bytes, model: Model, tables: Mapping[str, bytes]) -> None:
    with suppress(InputError):
        again = parse(decode(data, model.file), file=model.file, tables=tables)
        kept = ("parameters", "starts", "begin", "until")
        is_same = all(getattr(again, name) == getattr(model, name) for name in kept)
        if is_same and all_series(again) == all_series(model):
            return
    message = f"{model.file} would not read back with the new values, so nothing was written"
    raise RunError(Diagnostic("E753", message, "copy the estimates into the spec by hand"))
