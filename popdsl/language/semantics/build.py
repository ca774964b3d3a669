"""A spec's syntax tree to a checked Model. One run reports every mistake of meaning."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import sympy
from lark import Token, Tree

from popdsl.language import size_limits
from popdsl.language.semantics import definitions
from popdsl.language.semantics.assignments import Assignments, declared_axes
from popdsl.language.semantics.checks import (
    check_counts,
    check_delays,
    check_histories,
    check_method,
    check_sizes,
    check_time,
    check_values,
)
from popdsl.language.semantics.distributed import (
    DistributedReader,
    check_observations,
    check_priors,
)
from popdsl.language.semantics.flows import FlowReader, flow_name, rate_as_let
from popdsl.language.semantics.header import HeaderReader
from popdsl.language.semantics.indices import IndexReader
from popdsl.language.semantics.lint import warnings
from popdsl.language.semantics.names import Names, folded, spelling
from popdsl.language.semantics.scope import ANYTHING, OUTPUT, Scope, of_parameters
from popdsl.language.semantics.states import StateReader
from popdsl.language.semantics.tables import Tables
from popdsl.language.semantics.translate import Translator
from popdsl.language.syntax.source import Node, Source, children_of, name_of
from popdsl.model.delays import pushed_down
from popdsl.model.expressions import exact
from popdsl.model.indices import Numbers, Shapes
from popdsl.model.inputs import retimed
from popdsl.model.model import Model
from popdsl.model.parts import BEGIN, Definition, Event, Scenario, Species

_KINDS = {"param": "parameter", "let": "let", "output": "output"}
_KINDS |= {"input": "input", "species": "species", "variable": "variable"}
_KINDS |= {"observe": "observation"}


def build(tree: Tree, source: Source, default_title: str, tables: Tables) -> Model:
    """Raises InputError, with all the mistakes found."""
    model = _Builder(tree, source, tables).model(default_title)
    return replace(model, warnings=(*tables.warnings, *warnings(model)))


class _Builder:
    def __init__(self, tree: Tree, source: Source, tables: Tables) -> None:
        self._source, self._tables = source, tables
        self._report = source.report
        self._names = Names(source)
        self._statements: dict[str, list[Any]] = defaultdict(list)
        # The assignment that declares each name; outputs are among the lets.
        self._declarations: dict[str, dict[str, Tree]] = defaultdict(dict)
        self._earliest = 0.0  # that a time may be
        self._flows = [statement for statement in tree.children if statement.data == "flow"]
        for statement in tree.children:
            self._statements[statement.data].append(statement.children)
            if kind := _KINDS.get(statement.data):
                self._declare(statement, kind)
            elif statement.data == "flow" and (token := flow_name(statement)):
                loops = (
                    p
                    for p in children_of(statement, "generator")
                    if getattr(p, "data", "") == "loop"
                )
                self._names.declare(token, "flow", tuple(spelling(p.children[1]) for p in loops))
        continuous = any(word == "continuous" for _, word in self._statements.get("time", [])[:1])
        self._translator = Translator(source, self._names, continuous)
        self._values = Assignments(source, self._names, self._translator, tables)
        self._header = HeaderReader(source, self._statements, self._values)
        self._sizing = self._read_indices(tree)
        if self._names.indices or "delay" in source.text:
            self._names.changing = self._changing()

    def _declare(self, statement: Tree, kind: str) -> None:
        group = self._declarations["let" if kind == "output" else kind]
        for assignment in statement.children[1 : 2 if kind in ("species", "variable") else None]:
            token = name_of(assignment)
            # A refused name still has its expression checked, under a key that nothing can use.
            is_new = self._names.declare(token, kind, declared_axes(assignment))
            group[folded(token.value) if is_new else f"#{token.start_pos}"] = assignment

    def _read_indices(self, tree: Tree) -> frozenset[str]:
        """Returns the parameters that give one its length."""
        if "index" not in self._statements:
            return frozenset()
        parameters = self._declarations["parameter"]
        reader = IndexReader(self._source, self._names, self._tables, parameters)
        errors = len(self._source.errors)
        for _, *parts in self._statements["index"]:
            reader.read(*parts)
        if len(self._source.errors) > errors:  # all that uses it would be refused too
            self._source.raise_errors()
        named = (index for index in self._names.indices.values() if not index.is_numeric)
        members = {folded(label) for index in named for label in index.labels}
        definitions.mark_locals(tree, set(), members)
        return frozenset(reader.sizing)

    def _changing(self) -> set[str]:
        """What events assign, and the parameters that are derived from that."""
        parameters = self._declarations["parameter"]
        blocks = (parts[-1] for parts in self._statements["event"])
        changing = {folded(name_of(entry)) for block in blocks for entry in block.children}
        for key in definitions.in_order(parameters, self._source) if changing else ():
            uses = definitions.names_in(parameters[key].children[1])
            changing |= set() if changing.isdisjoint(uses) else {key}
        return changing

    def model(self, default_title: str) -> Model:
        if not self._statements:
            hint = "the least is `time continuous` and `species N = 10 { growth = 0.1 }`"
            self._report("E220", "the spec is empty", hint, self._source.place())
            self._source.raise_errors()
        time = self._header.time()
        method = self._header.method()
        begin = self._header.begin(time == "discrete")
        self._earliest = min(begin, 0.0) if isinstance(begin, float) else 0.0
        # Parameters and lets come first: the size of what follows depends on theirs.
        read = [
            self._values.recorded(assignment, keyword == "linear")
            for keyword, *assignments in self._statements["input"]
            for assignment in assignments
        ]
        constants, lets = self._constants(), [*(let for let, _ in read), *self._lets()]
        populations = self._populations(time == "continuous")
        reader = FlowReader(self._source, self._names, self._translator.subscripts, self._values)
        stated = DistributedReader(self._source, self._names, self._values, self._translator.draws)
        observations = stated.observations(self._listed("observe"))
        priors = stated.priors(self._listed("prior"))
        users = [let.expression for let in lets] + [x for o in observations for x in o.arguments]
        counted = {used.name for user in users for used in user.free_symbols}
        lets += [Definition(o.name, o.mean, o.origin, o.loops) for o in observations]
        flows = tuple(reader.read(flow, time == "discrete", counted) for flow in self._flows)
        events = tuple(self._event(time == "discrete", *e) for e in self._statements["event"])
        model = Model(
            title=self._header.title() or default_title,
            time=time or "discrete",
            constants=constants,
            lets=definitions.ordered([*lets, *(rate_as_let(flow) for flow in flows if flow.name)]),
            populations=populations,
            shown=tuple(spelling(name_of(each)) for each in self._listed("output", "observe")),
            observations=observations,
            priors=priors,
            flows=flows,
            events=events,
            draws=tuple(self._translator.draws.made),
            presets=self._scenarios(),
            method=str(method) if method else None,
            until=self._header.until(begin, self._earliest),
            begin=begin,
            file=self._source.file,
            text=self._source.text,
            shapes=self._shapes(),
            bounds=tuple(self._translator.subscripts.bounds),
            inputs=tuple(recorded for _, recorded in read if recorded),
            lags=tuple(self._translator.lags),
            tables=tuple(self._tables.contents.items()),
        )
        model = replace(model, constants=(*self._listed_members(), *constants))
        if used := self._translator.reads_begin:
            named = Definition(BEGIN.name, exact(model.first_time), used)
            model = replace(model, constants=(*model.constants, named), reads_begin=True)
        check_counts(model, self._source)
        check_histories(model, self._source)
        check_observations(model, self._source)
        self._source.raise_errors()
        model = retimed(model)
        model = pushed_down(model) if model.has_delays else model
        check_delays(model, self._source)
        check_sizes(model, self._source)
        self._source.raise_errors()
        check_values(model, self._source)
        check_priors(model, self._source)
        if method:
            check_method(model, method, self._source)
        self._source.raise_errors()
        return model

    def _listed(self, *keywords: str) -> list[Tree]:
        """The assignments of all such statements."""
        return [each for word in keywords for _, *own in self._statements[word] for each in own]

    def _shapes(self) -> Shapes:
        axes = {declared.name: declared.axes for declared in self._names if declared.axes}
        axes |= {
            d.name: tuple(i.index for i in d.loops) for d in self._translator.draws.made if d.loops
        }
        axes |= {f"{name}.members": (name,) for name in sorted(self._translator.subscripts.listed)}
        drawn = {name: index.name for name, index in self._translator.subscripts.drawn.items()}
        drawn |= {draw.name: draw.index for draw in self._translator.draws.made if draw.index}
        return Shapes(self._names.indices, axes, self._sizing, drawn)

    def _listed_members(self) -> list[Definition]:
        """The numbers of each index with gaps, if some loop variable stands for them."""
        indices = map(self._names.indices.__getitem__, sorted(self._translator.subscripts.listed))
        names = {f"{index.name}.members": index for index in indices}
        return [
            Definition(name, Numbers(np.array(i.members)), i.origin, self._shapes().loops(name))
            for name, i in names.items()
        ]

    def _constants(self) -> tuple[Definition, ...]:
        declared, scope = self._declarations["parameter"], of_parameters("a parameter")
        built = self._definitions(declared, scope, self._values.parameter_extents)
        return tuple(built[key] for key in declared)

    def _lets(self) -> list[Definition]:
        built = self._definitions(self._declarations["let"], ANYTHING, self._values.let_extents)
        return list(built.values())

    def _definitions(
        self, declared: dict[str, Tree], scope: Scope, extents: dict[str, definitions.Extent]
    ) -> dict[str, Definition]:
        """Definitions that may use each other, each after those it uses."""
        built = {}
        for key in definitions.in_order(declared, self._source):
            own = OUTPUT if getattr(self._names.get(key), "kind", "") == "output" else scope
            extents[key] = self._values.measure(declared[key].children[1], own)
            built[key] = self._values.declaration(declared[key], own, extents[key])
        return built

    def _populations(self, continuous: bool) -> tuple[Species, ...]:
        """The species, and then the variables."""
        statements = self._statements["species"] + self._statements["variable"]
        if not statements:
            hint = "add one, as in `species N = 10 { growth = 0.1 }`"
            self._report("E220", "the spec has no species", hint, self._source.place())
        reader = StateReader(self._source, self._values, continuous, self._header.has_real_sizes())
        return tuple(reader.read(*parts) for parts in statements)

    def _event(self, discrete: bool, keyword: Token, node: Node, block: Tree) -> Event:
        if keyword != "when":
            trigger = self._values.number(node, of_parameters(f"the time after `{keyword}`"))
            check_time(keyword.value, trigger, discrete, self._earliest, node, self._source)
        elif self._values.measure(node, ANYTHING) is definitions.REFUSED:
            trigger = sympy.false
        else:
            trigger = self._translator.condition(node, ANYTHING)
        assignments = self._values.settings(block, replace(ANYTHING, in_event=True), "an event")
        return Event(keyword.value, trigger, assignments, self._source.origin(keyword))

    def _scenarios(self) -> tuple[Scenario, ...]:
        is_sound = not self._source.errors
        scenarios: dict[str, Scenario] = {}
        for _, token, block in self._statements["scenario"]:
            name = spelling(token)
            if name in scenarios:
                hint = f"the first is on line {scenarios[name].origin.line}; rename one of them"
                self._report("E202", f"scenario `{name}` is declared twice", hint, token)
            errors = len(self._source.errors)
            values = self._values.settings(block, of_parameters("a scenario's value"), "a scenario")
            if self._names.indices and len(self._source.errors) == errors:
                shapes = self._shapes()
                values = tuple(
                    v for each in values for v in self._values.as_overrides(each, shapes)
                )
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
