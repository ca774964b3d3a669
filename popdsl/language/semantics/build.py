"""A spec's syntax tree to a checked Model. One run reports every mistake of meaning."""

import math
from collections import defaultdict
from dataclasses import replace
from datetime import datetime
from typing import Any, Literal

import sympy
from lark import Token, Tree

from popdsl.core.diagnostics import InputError, suggest
from popdsl.language import size_limits
from popdsl.language.semantics import definitions
from popdsl.language.semantics.checks import (
    check_fields,
    check_method,
    check_time,
    check_values,
    is_bare_date,
)
from popdsl.language.semantics.flows import read_flow
from popdsl.language.semantics.lint import warnings
from popdsl.language.semantics.names import Names, folded, spelling
from popdsl.language.semantics.translate import ANYTHING, OWN_WORDS, Scope, Translator, stand_in
from popdsl.language.syntax.source import Node, Source, name_of
from popdsl.model.expressions import exact
from popdsl.model.methods import METHODS
from popdsl.model.model import Model, as_beginning
from popdsl.model.numeric import evaluate
from popdsl.model.parts import BEGIN, Definition, Event, Flow, Scenario, Species

_KINDS = {"param": "parameter", "let": "let", "output": "output", "species": "species"}
_SETTABLE = ("parameter", "species")


def _of_parameters(subject: str) -> Scope:
    return Scope(subject, ("parameter",))


def build(tree: Tree, source: Source, default_title: str) -> Model:
    """Raises InputError, with all the mistakes found."""
    model = _Builder(tree, source).model(default_title)
    return replace(model, warnings=warnings(model))


class _Builder:
    def __init__(self, tree: Tree, source: Source) -> None:
        self._source = source
        self._report = source.report
        self._names = Names(source)
        self._statements: dict[str, list[Any]] = defaultdict(list)
        # The assignment that declares each name; outputs are among the lets.
        self._declarations: dict[str, dict[str, Tree]] = defaultdict(dict)
        self._parameter_extents: dict[str, definitions.Extent] = {}
        self._earliest = 0.0  # that a time may be
        self._let_extents: dict[str, definitions.Extent] = {}
        for statement in tree.children:
            self._statements[statement.data].append(statement.children)
            if kind := _KINDS.get(statement.data):
                self._declare(statement, kind)
        continuous = any(word == "continuous" for _, word in self._statements.get("time", [])[:1])
        self._translator = Translator(source, self._names, continuous)

    def _declare(self, statement: Tree, kind: str) -> None:
        group = self._declarations["let" if kind == "output" else kind]
        for assignment in statement.children[1 : 2 if kind == "species" else None]:
            token = name_of(assignment)
            # A refused name still has its expression checked, under a key that nothing can use.
            is_new = self._names.declare(token, kind)
            group[folded(token.value) if is_new else f"#{token.start_pos}"] = assignment

    def model(self, default_title: str) -> Model:
        if not self._statements:
            hint = "the least is `time continuous` and `species N = 10 { growth = 0.1 }`"
            self._report("E220", "the spec is empty", hint, self._source.place())
            self._source.raise_errors()
        time = self._time()
        method = self._method()
        begin = self._begin(time == "discrete")
        self._earliest = min(begin, 0.0) if isinstance(begin, float) else 0.0
        outputs = [a for _, *assignments in self._statements["output"] for a in assignments]
        model = Model(
            title=self._title() or default_title,
            time=time or "discrete",
            # Parameters and lets come first: the size of what follows depends on theirs.
            constants=self._constants(),
            lets=self._lets(),
            populations=self._populations(time == "continuous"),
            outputs=tuple(spelling(name_of(assignment)) for assignment in outputs),
            flows=tuple(self._flow(time == "discrete", *f) for f in self._statements["flow"]),
            events=tuple(self._event(time == "discrete", *e) for e in self._statements["event"]),
            draws=tuple(self._translator.draws),
            presets=self._scenarios(),
            method=str(method) if method else None,
            until=self._until(),
            begin=begin,
            file=self._source.file,
            text=self._source.text,
        )
        if used := self._translator.reads_begin:
            named = Definition(BEGIN.name, exact(model.first_time), used)
            model = replace(model, constants=(*model.constants, named), reads_begin=True)
        self._source.raise_errors()
        check_values(model, self._source)
        if method:
            check_method(model, method, self._source)
        self._source.raise_errors()
        return model

    def _only(self, keyword: str) -> Any:
        """What follows a keyword that may stand once, or None."""
        statements = self._statements[keyword]
        for repeated, _ in statements[1:]:
            hint = f"the first is on line {statements[0][0].line}; remove one of them"
            self._report("E222", f"`{keyword}` is stated twice", hint, repeated)
        return statements[0][1] if statements else None

    def _title(self) -> str:
        quoted = self._only("model") or ""
        return "\\".join(part.replace('\\"', '"') for part in quoted[1:-1].split("\\\\"))

    def _time(self) -> Literal["discrete", "continuous"] | None:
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

    def _method(self) -> Token | None:
        word = self._only("method")
        if word and word not in METHODS:
            self._report("E310", f"there is no method `{word}`", suggest(word.value, METHODS), word)
        return word

    def _begin(self, discrete: bool) -> float | datetime | None:
        if (node := self._only("begin")) is None:
            return None
        if getattr(node, "type", "") == "TITLE":
            try:
                return as_beginning(node[1:-1])
            except InputError as error:
                self._report("E326", error.diagnostics[0].message, error.diagnostics[0].hint, node)
                return None
        if is_bare_date(node):
            message = "a date needs quotes, or it would be read as arithmetic"
            self._report("E326", message, 'write it as in `begin "2024-03-01"`', node)
        value = self._number(node, Scope("`begin`", ()))
        check_time("begin", value, discrete, -math.inf, node, self._source)
        return None if value.free_symbols else float(evaluate(value, {}))

    def _until(self) -> float | None:
        if (node := self._only("until")) is None:
            return None
        value = self._number(node, Scope("`until`", ()))
        check_time("until", value, False, self._earliest, node, self._source)
        return None if value.free_symbols else float(evaluate(value, {}))

    def _measure(self, node: Node, scope: Scope) -> definitions.Extent:
        if scope.is_constant:
            known, most = self._parameter_extents, size_limits.PARAMETER_TERMS
        else:
            known, most = self._let_extents, size_limits.TERMS
        return definitions.measure(node, known, most, self._source)

    def _number(self, node: Node, scope: Scope) -> sympy.Expr:
        if self._measure(node, scope) is definitions.REFUSED:
            return stand_in(self._source)
        return self._translator.number(node, scope)

    def _definition(self, assignment: Tree, scope: Scope, name: str = "") -> Definition:
        token, node = name_of(assignment), assignment.children[1]
        origin = self._source.origin(token)
        return Definition(name or spelling(token), self._number(node, scope), origin)

    def _constants(self) -> tuple[Definition, ...]:
        declared, scope = self._declarations["parameter"], _of_parameters("a parameter")
        built = self._definitions(declared, scope, self._parameter_extents)
        return tuple(built[key] for key in declared)

    def _lets(self) -> tuple[Definition, ...]:
        built = self._definitions(self._declarations["let"], ANYTHING, self._let_extents)
        return tuple(built.values())

    def _definitions(
        self, declared: dict[str, Tree], scope: Scope, extents: dict[str, definitions.Extent]
    ) -> dict[str, Definition]:
        """Definitions that may use each other, each after those it uses."""
        built = {}
        for key in definitions.in_order(declared, self._source):
            token, node = name_of(declared[key]), declared[key].children[1]
            name = spelling(token)
            extents[key] = self._measure(node, scope)
            if extents[key] is definitions.REFUSED:
                value = stand_in(self._source)
            else:
                value = self._translator.definition(name, node, scope)
            built[key] = Definition(name, value, self._source.origin(token))
        return built

    def _populations(self, continuous: bool) -> tuple[Species, ...]:
        if not self._statements["species"]:
            hint = "add one, as in `species N = 10 { growth = 0.1 }`"
            self._report("E220", "the spec has no species", hint, self._source.place())
        return tuple(self._species(continuous, *parts[1:]) for parts in self._statements["species"])

    def _species(self, continuous: bool, header: Tree, block: Tree | None = None) -> Species:
        start = self._definition(header, _of_parameters("a start value"))
        species = Species(start.name, start.expression, start.origin)
        entries = block.children if block else []
        stated = [name_of(entry) for entry in entries]
        check_fields(stated, continuous, self._source)
        own = {word: species.own(word) for word in OWN_WORDS}
        if "birth" not in stated and "death" not in stated:
            own |= {"birth": None, "death": None}
        fields = [
            self._definition(entry, replace(ANYTHING, own=own) if name == "variance" else ANYTHING)
            for name, entry in zip(stated, entries, strict=True)
        ]
        return replace(species, fields=tuple(fields))

    def _flow(self, discrete: bool, keyword: Token, left: Tree, right: Tree, rate: Node) -> Flow:
        if discrete:
            hint = "write `time continuous`; or move individuals with `next` and a shared `let`"
            self._report("E230", "a flow needs continuous time", hint, keyword)
        total = self._number(rate, ANYTHING)
        return read_flow(keyword, (left, right), total, self._names, self._source)

    def _event(self, discrete: bool, keyword: Token, node: Node, block: Tree) -> Event:
        if keyword != "when":
            trigger = self._number(node, _of_parameters(f"the time after `{keyword}`"))
            check_time(keyword.value, trigger, discrete, self._earliest, node, self._source)
        elif self._measure(node, ANYTHING) is definitions.REFUSED:
            trigger = sympy.false
        else:
            trigger = self._translator.condition(node, ANYTHING)
        assignments = self._assignments(block, replace(ANYTHING, in_event=True), "an event")
        return Event(keyword.value, trigger, assignments, self._source.origin(keyword))

    def _assignments(self, block: Tree, scope: Scope, subject: str) -> tuple[Definition, ...]:
        assigned: dict[str, Definition] = {}
        for entry in block.children:
            token = name_of(entry)
            target = self._names.get(token)
            definition = self._definition(entry, scope, target.name if target else "")
            if not target and token != "t":
                hint = self._names.suggestion(token.value, _SETTABLE)
                hint = hint or f"{subject} sets species and parameters that are declared elsewhere"
                self._report("E201", f"`{token}` is not declared", hint, token)
            elif not target or target.kind not in _SETTABLE:
                message = f"{target or '`t` is the time'}, which {subject} cannot set"
                self._report("E208", message, "only species and parameters can be set", token)
            elif definition.name in assigned:
                self._report("E209", f"`{token}` is set twice", "keep one of the two", token)
            assigned[definition.name] = definition
        return tuple(assigned.values())

    def _scenarios(self) -> tuple[Scenario, ...]:
        is_sound = not self._source.errors
        scenarios: dict[str, Scenario] = {}
        for _, token, block in self._statements["scenario"]:
            name = spelling(token)
            if name in scenarios:
                hint = f"the first is on line {scenarios[name].origin.line}; rename one of them"
                self._report("E202", f"scenario `{name}` is declared twice", hint, token)
            values = self._assignments(block, _of_parameters("a scenario's value"), "a scenario")
            scenarios[name] = Scenario(name, values, self._source.origin(token))
            if any(value.expression.free_symbols for value in values):
                self._check_overridden(block, is_sound)
        return tuple(scenarios.values())

    def _check_overridden(self, block: Tree, should_measure: bool) -> None:
        """Checks the parameters for circles and size, with a scenario's formulas in place."""
        declared = self._declarations["parameter"]
        changed = {folded(name_of(entry)): entry for entry in block.children}
        formulas = {key: entry for key, entry in changed.items() if key in declared}
        # A parameter that is a plain number is in no circle, and a large model has thousands.
        formulas |= {
            key: entry
            for key, entry in declared.items()
            if key not in formulas and getattr(entry.children[1], "type", "") != "NUMBER"
        }
        order = definitions.in_order(formulas, self._source, blamed=changed)
        extents: dict[str, definitions.Extent] = {}
        for key in order if should_measure else ():
            node = formulas[key].children[1]
            extents[key] = definitions.measure(
                node, extents, size_limits.PARAMETER_TERMS, self._source
            )
