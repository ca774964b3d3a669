"""A continuous model as SBML level 3 version 2."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element, indent, tostring

import sympy

from popdsl.core.diagnostics import Diagnostic, InputError, refusal
from popdsl.exchange.sbml import kinetics
from popdsl.exchange.sbml.differences import moment
from popdsl.exchange.sbml.environment import exportable, start_of
from popdsl.exchange.sbml.mathml import decimal, element, mathml
from popdsl.exchange.sbml.naming import Namer, legal, one_line
from popdsl.exchange.sbml.proofs import Prover
from popdsl.exchange.sbml.pruning import RUN_NAMESPACE
from popdsl.exchange.sbml.reading import libsbml, serious, summary
from popdsl.model.expressions import TIME, exact, substitute, symbol
from popdsl.model.model import Model
from popdsl.model.parts import Event, Side

_CORE = "http://www.sbml.org/sbml/level3/version2/core"
_SLACK = sympy.Rational(1, 10**13)  # an event that rounding puts just before the beginning is at it
_Changes = dict[sympy.Symbol, sympy.Expr]


def to_sbml(model: Model) -> str:
    """The model with its current values, as text that libsbml has checked."""
    if model.discrete:
        message = f"{model.file} is in discrete time, and SBML describes continuous time only"
        raise refusal("E604", message, "share the .pop file, or restate it in `time continuous`")
    try:
        root = element(
            "sbml", _Export(exportable(model)).whole(), xmlns=_CORE, level="3", version="2"
        )
    except (TypeError, ValueError, OverflowError) as error:
        if isinstance(error, InputError):
            raise
        message = f"a formula of {model.file} has no finite real value in one of its cases"
        hint = "look for a division by a condition, or a log or root of a negative number"
        raise refusal("E604", message, hint) from error
    indent(root)
    text = f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'
    document = libsbml.readSBMLFromString(text)
    document.setConsistencyChecks(libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, False)
    document.checkConsistency()
    if faults := [f"the SBML would be invalid: {summary(error)}" for error in serious(document)]:
        raise InputError(*(Diagnostic("E604", why, "please report this") for why in faults))
    return text


class _Export:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._sizes = [each.name for each in model.populations if not each.is_variable]
        names = [*model.formulas, *(let.name for let in model.lets)]
        self._namer = Namer(name for name in names if name == _as_id(name))
        self._ids = {n: n if n == _as_id(n) else self._namer.fresh(_as_id(n)) for n in names}
        self._habitat = self._namer.fresh("habitat")
        self._parameters: list[Element] = []
        self._rules: list[Element] = []
        self._starts: list[Element] = []  # of the parameters that the export adds
        self._begin = exact(model.first_time)
        self._varying: set[sympy.Symbol] = set()
        self._lets = {let.symbol: kinetics.defined(model, let.expression) for let in model.lets}
        self._written_out: _Changes = {}
        for let, value in self._lets.items():
            self._written_out[let] = substitute(value, self._written_out)

    def whole(self) -> Element:
        model = self._model
        events = list(self._events())
        for let, value in self._lets.items():
            self._add_rule(let.name, value)
        parameters = model.parameters
        constants = [
            self._named("parameter", name, value=decimal(value))
            for name, value in parameters.items()
        ]
        for constant, name in zip(constants, parameters, strict=True):
            constant.set("constant", _flag(symbol(name) not in self._varying))
        self._add_variables()
        starts = {name: given.expression for name, given in model.formulas.items()}
        starts |= {each.name: start_of(model, each) for each in model.populations}
        sizes = model.starts
        lists = {
            "Compartments": [element("compartment", id=self._habitat, size="1", constant="true")],
            "Species": [self._species(name, sizes[name]) for name in self._sizes],
            "Parameters": constants + self._parameters,
            "InitialAssignments": [
                element("initialAssignment", self._math(start), symbol=self._ids[name])
                for name, start in starts.items()
                if start.free_symbols
            ]
            + self._starts,
            "Rules": self._rules,
            "Reactions": list(map(self._reaction, kinetics.reactions(model))),
            "Events": events,
        }
        parts = [element(f"listOf{kind}", *items) for kind, items in lists.items() if items]
        duration = 0 if model.until is None else max(exact(model.until) - self._begin, 0)
        run = {"method": model.method, "until": duration and decimal(duration)}
        run["sizes"] = "real" * model.has_real_sizes
        run["variables"] = " ".join(self._ids[name] for name in model.variables)
        if stated := {key: str(value) for key, value in run.items() if value}:
            parts.insert(0, _annotation("run", **stated))
        title = one_line(model.title)
        return element("model", *parts, id=self._namer.fresh("model"), name=title)

    def _math(self, expression: sympy.Basic) -> Element:
        # libRoadRunner fails to compile a rule that is first used within a choice, then again.
        if expression.has(sympy.Piecewise):
            expression = substitute(expression, self._written_out)
        return mathml(expression, self._ids, self._model.first_time)

    def _named(self, tag: str, name: str, **attributes: str) -> Element:
        shown = {} if name.isascii() and "[" not in name else {"name": one_line(name)}
        return Element(tag, {"id": self._ids[name], **shown, **attributes})

    def _add_rule(self, name: str, value: sympy.Expr) -> None:
        self._parameters.append(self._named("parameter", name, constant="false"))
        self._rules.append(element("assignmentRule", self._math(value), variable=self._ids[name]))

    def _add_variables(self) -> None:
        starts = self._model.starts
        for each in (each for each in self._model.populations if each.is_variable):
            start, called = decimal(starts[each.name]), self._ids[each.name]
            self._parameters.append(
                self._named("parameter", each.name, value=start, constant="false")
            )
            if change := each.stated("change"):
                rate = self._math(kinetics.defined(self._model, change.expression))
                self._rules.append(element("rateRule", rate, variable=called))

    def _species(self, name: str, start: float) -> Element:
        return self._named(
            "species",
            name,
            compartment=self._habitat,
            initialAmount=decimal(start),
            hasOnlySubstanceUnits="true",
            boundaryCondition="false",
            constant="false",
        )

    def _reaction(self, reaction: kinetics.Reaction) -> Element:
        def references(side: Side) -> list[Element]:
            return [
                element(
                    "speciesReference", species=self._ids[s], stoichiometry=str(n), constant="true"
                )
                for s, n in side
            ]

        taking_part = {name for name, _ in (*reaction.reactants, *reaction.products)}
        used = {used.name for used in self._model.inline(reaction.rate).free_symbols} - taking_part
        lists = {
            "Reactants": references(reaction.reactants),
            "Products": references(reaction.products),
            "Modifiers": [
                element("modifierSpeciesReference", species=self._ids[name])
                for name in self._sizes
                if name in used
            ],
        }
        # The mark lets an import give back the flow, with the rules that no law can state.
        marks = (
            [] if reaction.guards is None else [_annotation("flow", guards=str(reaction.guards))]
        )
        return element(
            "reaction",
            *marks,
            *(element(f"listOf{kind}", *items) for kind, items in lists.items() if items),
            element("kineticLaw", self._math(reaction.rate)),
            id=self._namer.fresh(_as_id(reaction.label)),
            reversible=_flag(reaction.is_reversible),
        )

    def _events(self) -> Iterator[Element]:
        """Priorities keep popdsl's order: timed events, then `when`s, each in the spec's order."""
        model, prover = self._model, Prover(self._model)
        ordered = sorted(model.events, key=lambda event: event.kind == "when")
        changes = [self._changes(event) for event in ordered]
        self._varying = {changed for each in changes for changed in each}
        for place, (event, changed) in enumerate(zip(ordered, changes, strict=True)):
            label, trigger = self._namer.fresh(f"{event.kind}{place + 1}"), event.trigger
            if event.kind != "when" and event.trigger.free_symbols & self._varying:
                message = f"cannot export an `{event.kind}` whose time another event changes"
                raise refusal("E604", message, "write it as `when t >= ...`", event.origin)
            if event.kind == "every":
                count = self._counter(f"{label}_count", event.trigger)
                trigger = sympy.Ge(TIME, (count + 1) * event.trigger, evaluate=False)
                changed = changed | {count: count + 1}
            elif event.kind == "at":
                trigger = self._arrival(event.trigger)
            elif (time := moment(event, prover)) is not None:
                trigger = self._arrival(time)
            trigger = kinetics.allowing_overshoot(model, trigger)
            yield self._event(label, trigger, changed, len(ordered) - place, event.kind != "when")
        for place, species in enumerate(model.populations):
            if (fatal := kinetics.collapse(model, species)) is not None:
                own, called = species.own("decline").name, self._ids[species.name]
                self._ids[own] = self._namer.fresh(f"{called}_decline")
                self._add_rule(own, kinetics.decline(model, species))
                label, lost = self._namer.fresh(f"{called}_lost"), {species.symbol: sympy.S.Zero}
                yield self._event(label, fatal & (species.symbol > 0), lost, -place, False)

    def _arrival(self, time: sympy.Expr) -> sympy.Basic:
        """Turns true at that time, unless it is before the beginning."""
        reached = sympy.Ge(TIME, time, evaluate=False)
        if not self._begin:
            return reached
        return sympy.And(reached, time >= self._begin - abs(self._begin) * _SLACK)

    def _counter(self, wanted: str, period: sympy.Expr) -> sympy.Symbol:
        """A parameter for the multiples of the period that are past."""
        count = self._namer.fresh(wanted)
        self._ids[count] = count
        self._parameters.append(element("parameter", id=count, value="0", constant="false"))
        if self._begin > 0:
            past = sympy.ceiling(self._begin * (1 - _SLACK) / period) - 1
            self._starts.append(element("initialAssignment", self._math(past), symbol=count))
        return symbol(count)

    def _changes(self, event: Event) -> _Changes:
        """What the event assigns, and the derived parameters that follow."""
        model, changes = self._model, {}
        for change in event.assignments:
            value = kinetics.defined(model, change.expression)
            is_size = change.name in self._sizes
            changes[change.symbol] = kinetics.at_least_zero(value) if is_size else value
        for formula in model.followers(changes):
            changes[formula.symbol] = substitute(formula.expression, changes)
        return changes

    def _event(
        self, label: str, trigger: sympy.Basic, changes: _Changes, priority: int, persists: bool
    ) -> Element:
        assignments = (
            element("eventAssignment", self._math(value), variable=self._ids[changed.name])
            for changed, value in changes.items()
        )
        return element(
            "event",
            element(
                "trigger", self._math(trigger), initialValue="false", persistent=_flag(persists)
            ),
            element("priority", self._math(sympy.Integer(priority))),
            element("listOfEventAssignments", *assignments),
            id=label,
            useValuesFromTriggerTime="false",
        )


def _as_id(name: str) -> str:
    """`N[adult,north]` as `N_adult_north`."""
    return legal(name.replace("]", ""))


def _annotation(tag: str, **attributes: str) -> Element:
    return element("annotation", Element(tag, attributes, xmlns=RUN_NAMESPACE))


def _flag(value: bool) -> str:
    return "true" if value else "false"
