"""An SBML file as the text of a spec."""

import re
from dataclasses import replace
from pathlib import PurePath
from typing import NamedTuple

import sympy

from popdsl.core.diagnostics import Diagnostic, InputError, refusal
from popdsl.exchange.sbml.delays import read_delays
from popdsl.exchange.sbml.differences import rounded, too_few
from popdsl.exchange.sbml.events import Event, check_sizes, event_statements, read_events
from popdsl.exchange.sbml.naming import one_line
from popdsl.exchange.sbml.proofs import Prover
from popdsl.exchange.sbml.quantities import Quantities, Quantity
from popdsl.exchange.sbml.reactions import SIGNED, Flows
from popdsl.exchange.sbml.reading import Document
from popdsl.exchange.sbml.statements import Statement
from popdsl.exchange.sbml.terms import ONE, ZERO, Term, literal, name, printed
from popdsl.language.load import parse
from popdsl.model.delays import before_run
from popdsl.model.expressions import TIME, symbol
from popdsl.model.methods import METHODS, has_randomness, whole_starts
from popdsl.model.model import Model
from popdsl.model.numeric import evaluate
from popdsl.model.series import Past


class Imported(NamedTuple):
    text: str
    model: Model
    warnings: list[Diagnostic]
    left_out: list[str]  # what only describes the model


def from_sbml(data: bytes, file: str) -> Imported:
    """Raises InputError, which names everything that cannot be carried over."""
    document = Document(data, file)
    try:
        return _Import(document).finish()
    except RecursionError:
        hint = "name parts of the longest ones with assignment rules"
        raise refusal("E603", f"the formulas of {file} nest too deeply", hint) from None


class _Import:
    def __init__(self, document: Document) -> None:
        self._document = document
        self._quantities = quantities = Quantities(document)
        self._events = read_events(quantities)
        has_delays = read_delays(quantities, self._events)
        self._mark_signed()
        for event in self._events:
            check_sizes(quantities, event)
        self._flows = Flows(quantities)
        for quantity in filter(lambda each: each.rate, quantities.by_name.values()):
            self._flows.add_rate_rule(quantity)
        if has_delays and not document.run:
            self._flows.why_deterministic.append("it has a delay")
        for constraint in document.model.getListOfConstraints():
            hint = "popdsl cannot stop a run on it; remove it if you can do without the check"
            called = f" `{constraint.getId()}`" if constraint.getId() else ""
            document.refuse(f"the constraint{called}", hint, constraint)
        for quantity in quantities.by_name.values():
            self._check_start(quantity)
        for quantity in quantities.by_name.values():
            self._check_measure(quantity)
        if not any(quantity.is_state for quantity in quantities.by_name.values()):
            hint = "a spec needs a species that no assignment rule fixes"
            document.refuse("a model with no species", hint, document.model)
        document.require_no_errors()

    def finish(self) -> Imported:
        """The method and the events depend on the start, so a draft is parsed to find it."""
        anything = next(q.name for q in self._quantities.by_name.values() if q.is_state)
        probes = [
            Statement(f"when {printed(event.trigger)} {{ {anything} = 0 }}", event.element)
            for event in self._events
        ]
        _, draft = self._parsed(probes)
        try:
            counting = "normal" if self._document.run.get("method") == "normal" else "exact"
            whole_starts(draft, counting, draft.values())
        except InputError:
            self._flows.why_deterministic.append("not every initial value is a whole number")
        already = _true_at_start(draft, self._events)
        events = event_statements(self._quantities, self._events, already)
        self._document.require_no_errors()
        lines, model = self._parsed(events)
        self._warn_of_counting(lines, model)
        return Imported(_text(lines), model, self._document.warnings, self._document.descriptive)

    def _warn_of_counting(self, lines: list[Statement], model: Model) -> None:
        if model.method in ("deterministic", "normal") or not has_randomness(model):
            return
        document, prover = self._document, Prover(model)
        for found in (*too_few(model, prover), *rounded(model, prover)):
            source = self._source(lines, found)
            if source.element.getId() not in document.flows:
                hint = f"{found.hint}; or use --method deterministic"
                origin = document.origin(source.element)
                document.warnings.append(replace(found, hint=hint, origin=origin))

    def _source(self, lines: list[Statement], found: Diagnostic) -> Statement:
        line = lines[min(found.origin.line, len(lines)) - 1 if found.origin else 0]
        return line._replace(element=self._document.model) if line.element is None else line

    def _mark_signed(self) -> None:
        """What no reaction changes is a variable, unless it is shown to stay at zero or more."""
        quantities, model = self._quantities, self._document.model
        reactions = model.getListOfReactions()
        sides = (r for x in reactions for r in (*x.getListOfReactants(), *x.getListOfProducts()))
        reacting = {reference.getSpecies() for reference in sides}
        exported, free = self._document.run.get("variables", "").split(), []
        for identifier, quantity in quantities.by_id.items():
            element = quantity.element
            is_moved = quantity.kind == "species" and identifier in reacting
            if (
                quantity.rate
                or not is_moved
                or element.getBoundaryCondition()
                or element.getConstant()
            ):
                is_marked = identifier in exported and quantity.kind == "parameter"
                quantity.is_signed = not quantity.rule and (is_marked or bool(quantity.history))
                free += [quantity] * (quantity.is_state and quantity.kind != "compartment")

        def stays(quantity: Quantity) -> bool:
            start = quantities.sign(quantity.start or ONE)
            signs = [*map(quantities.sign, quantities.assigned.get(quantity.name, ()))]
            signs.append(quantities.sign(quantity.rate or ZERO, quantity.name))
            # A species' start is checked against zero when the spec is read.
            return {*signs, 1 if start is None and quantity.kind == "species" else start} <= {0, 1}

        while found := [each for each in free if not each.is_signed and not stays(each)]:
            for quantity in found:
                quantity.is_signed = True

    def _check_start(self, quantity: Quantity) -> None:
        document, called, element = self._document, quantity.name, quantity.element
        if quantity.rule or quantity.kind == "reaction":
            return
        if quantity.start is None and quantity.kind == "compartment" and quantity.is_used:
            quantity.start, quantity.remark = ONE, "a compartment; the SBML gives it no size"
            document.warn(f"compartment `{called}` has no size, so it is 1", "check it", element)
        elif quantity.start is None and (quantity.is_used or quantity.varies):
            document.refuse(f"`{called}`, which has no finite value", "give it one", element)
        elif quantity.start is None and quantity.kind != "stoichiometry":
            document.descriptive.append(f"the unused {quantity.kind} `{called}`")
        elif quantity.kind == "species" and quantity.start and not quantity.is_signed:
            first = quantity.start.parts[0] if quantity.start.kind == "*" else quantity.start
            if (literal(first) or 0) < 0 and self._quantities.sign(quantity.start) == -1:
                document.refuse(f"the negative initial value of `{called}`", SIGNED, element)

    def _check_measure(self, quantity: Quantity) -> None:
        if quantity.is_concentration:
            home = self._quantities.by_name[quantity.volume.text]
            if home.varies or home.start != ONE:
                stake = "whether formulas mean its amount or its concentration"
                self._document.require_stated(quantity.element, "hasOnlySubstanceUnits", stake)

    def _declarations(self) -> list[list[Statement]]:
        quantities = self._quantities
        declared = [q for q in quantities.by_name.values() if q.kind != "reaction"]
        starts = {q.name: quantities.at_start(q.start) for q in declared if q.start and not q.rule}
        starts |= {called: name(held.name) for called, held in quantities.starts.items()}
        parameters, species, outputs = [], [], []

        def line(keyword: str, called: str, value: Term | None, source: Quantity) -> Statement:
            text = f"{keyword} {called} = {printed(value or ONE)}"
            return Statement(text, source.element, source.remark)

        for quantity in declared:
            called = quantity.name
            if quantity.rule:
                outputs.append(line("output", called, quantity.rule, quantity))
            elif quantity.is_state:
                stated = line(
                    "variable" if quantity.is_signed else "species",
                    called,
                    starts[called],
                    quantity,
                )
                fields = {"change": self._flows.changes.get(called), "history": quantity.history}
                block = ", ".join(f"{word} = {printed(x)}" for word, x in fields.items() if x)
                species.append(stated._replace(text=stated.text + f" {{ {block} }}" * bool(block)))
            elif called in starts and (quantity.kind != "stoichiometry" or quantity.is_used):
                parameters.append(line("param", called, starts[called], quantity))
        parameters += [line("param", q.name, q.start, q) for q in quantities.starts.values()]
        return [parameters, species, outputs]

    def _heading(self) -> list[list[Statement]]:
        document, model = self._document, self._document.model
        source = PurePath(document.file)
        notes = [f"Converted from {one_line(source.name)}, SBML {document.level}."]
        notes.append("Species are amounts, not concentrations.")
        if document.descriptive:
            notes.append(f"Left out, with no effect on a run: {', '.join(document.descriptive)}.")
        title = one_line(model.getName()) or one_line(model.getId()) or one_line(source.stem)
        title = title.replace("\\", "\\\\").replace('"', '\\"')
        settings = [Statement(f'model "{title}"'), Statement("time continuous")]
        if reasons := self._flows.why_deterministic:
            settings.append(Statement("method deterministic", remark=reasons[0]))
        elif document.run.get("method") in METHODS:
            settings.append(Statement(f"method {document.run['method']}"))
        if document.run.get("sizes") == "real":
            settings.append(Statement("sizes real"))
        if re.fullmatch(r"[0-9.e+-]+", until := document.run.get("until", "")):
            settings.append(Statement(f"until {until}"))
        return [[Statement("", remark=note) for note in notes], settings]

    def _parsed(self, events: list[Statement]) -> tuple[list[Statement], Model]:
        sections = [*self._heading(), *self._declarations(), self._flows.statements, events]
        lines = [line for section in sections if section for line in (*section, Statement(""))]
        try:
            model = parse(_text(lines))
            model.values()
        except InputError as error:
            for fault in error.diagnostics:
                line = self._source(lines, fault)
                what = f"`{line.text[:80]}`" if line.text else "the model"
                self._document.refuse(f"{what}: {fault.message}", fault.hint, line.element)
            self._document.require_no_errors()
        return lines, model


def _text(lines: list[Statement]) -> str:
    return "\n".join(map(str, lines))


def _true_at_start(draft: Model, events: list[Event]) -> set[str]:
    """The events that SBML would not fire at the start, though their conditions hold."""
    values = {symbol(called): value for called, value in draft.values().items()} | {TIME: 0.0}

    def holds(trigger: sympy.Basic) -> bool:
        now = draft.inline(trigger).replace(Past, lambda atom, lag: before_run(draft, atom, -lag))
        return bool(evaluate(now, values))

    return {
        event.label
        for event, probe in zip(events, draft.events, strict=True)
        if event.skips_start and holds(probe.trigger)
    }
