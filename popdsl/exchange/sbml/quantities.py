"""What each SBML id stands for: its .pop name, its start, and the rule that governs it."""

import math
from dataclasses import dataclass
from typing import Any

from popdsl.exchange.sbml import terms
from popdsl.exchange.sbml.maths import read_maths
from popdsl.exchange.sbml.naming import Namer, legal, one_line
from popdsl.exchange.sbml.reading import Document
from popdsl.exchange.sbml.terms import ONE, TIME, ZERO, Term, name, number, product, term
from popdsl.language.semantics.names import RESERVED


@dataclass
class Quantity:
    """Its Terms use .pop names, and count a species as an amount."""

    name: str
    kind: str  # "species", "compartment", "parameter", "stoichiometry" or "reaction"
    element: Any
    volume: Term = ONE  # what divides a species' amount where a formula names it
    start: Term | None = None
    rule: Term | None = None
    rate: Term | None = None
    history: Term | None = None  # before the start, if that depends on the time
    is_signed: bool = False  # it becomes a variable
    is_assigned: bool = False  # by an event
    is_used: bool = False
    is_concentration: bool = False  # in some formula, or as the target of one
    remark: str = ""

    @property
    def varies(self) -> bool:
        return self.is_state or self.is_assigned or bool(self.rule)

    @property
    def is_state(self) -> bool:
        """Whether it becomes a species or a variable."""
        moves = self.kind == "species" or self.is_signed or self.rate or self.history
        return bool(moves) and not self.rule


class Quantities:
    def __init__(self, document: Document) -> None:
        self.document, model = document, document.model
        self.by_id: dict[str, Quantity] = {}
        self.by_name: dict[str, Quantity] = {}
        self.starts: dict[str, Quantity] = {}  # parameters that hold the start of what varies
        self.laws: dict[str, Term] = {}
        self.assigned: dict[str, list[Term]] = {}
        reactions = list(model.getListOfReactions())
        sides = [r for x in reactions for r in (*x.getListOfReactants(), *x.getListOfProducts())]
        declared = {
            "compartment": list(model.getListOfCompartments()),
            "parameter": list(model.getListOfParameters()),
            "species": list(model.getListOfSpecies()),
            "stoichiometry": [reference for reference in sides if reference.isSetId()],
            "reaction": reactions,
        }
        self.namer = Namer([*RESERVED, *(e.getId() for each in declared.values() for e in each)])
        for kind, elements in declared.items():
            for element in elements:
                self._declare(kind, element)
        for quantity in self.by_id.values():
            self._read_start(quantity)
        self._read_rules()
        for reaction in reactions:
            self._read_law(reaction)

    def meaning(self, identifier: str) -> Term | None:
        if (found := self.by_id.get(identifier)) is None:
            return None
        self._use(name(found.name))
        if found.volume == ONE:
            return name(found.name)
        found.is_concentration = True
        return term("/", name(found.name), self._use(found.volume))

    def maths(self, element: Any, owner: str) -> Term:
        return read_maths(self.document, element, owner, self.meaning)

    def has_maths(self, element: Any) -> bool:
        """Only level 3 version 2 allows an assignment with no formula."""
        if not element.isSetMath() and (element.getLevel(), element.getVersion()) < (3, 2):
            message = f"this <{element.getElementName()}> has no formula, so it does nothing"
            self.document.warn(message, "check that none was lost", element)
        return bool(element.isSetMath())

    def target(self, identifier: str, element: Any) -> Quantity | None:
        if identifier not in self.by_id:
            self.document.invalid(f"`{identifier}` is not declared", element)
        return self.by_id.get(identifier)

    def amount(self, quantity: Quantity, value: Term) -> Term:
        quantity.is_concentration = quantity.volume != ONE
        return product(value, self._use(quantity.volume))

    def add_parameter(self, wanted: str, start: Term | None, element: Any, remark: str) -> Term:
        called = self.namer.fresh(legal(wanted))
        added = Quantity(called, "parameter", element, start=start, remark=remark)
        self.by_name[added.name] = added
        return name(added.name)

    def formula(self, called: str) -> Term | None:
        """What an assignment rule or a kinetic law makes this name."""
        return self.by_name[called].rule or self.laws.get(called)

    def reads(self, node: Term) -> set[str]:
        """The names that a formula uses, directly or through rules."""
        found: set[str] = set()
        pending = terms.names_in(node)
        while pending:
            found.add(called := pending.pop())
            pending |= terms.names_in(self.formula(called) or ZERO) - found
        return found

    def drifts(self, node: Term) -> bool:
        """Whether a formula may change between events."""
        used = [self.by_name[called] for called in self.reads(node)]
        formulas = [node, *(self.formula(quantity.name) or ZERO for quantity in used)]
        return any(quantity.kind == "species" or quantity.rate for quantity in used) or any(
            TIME in terms.walk(formula) for formula in formulas
        )

    def is_timed(self, node: Term) -> bool:
        """Whether a formula depends on the time before the start."""
        pending, seen = [node], set[str]()
        for formula in pending:
            seen |= (new := terms.names_in(formula) - seen)
            pending += [self.formula(n) or self.by_name[n].start or ZERO for n in new]
        return any(TIME in terms.walk(formula) for formula in pending)

    def at_start(self, node: Term) -> Term:
        """The formula at time zero, in parameters that no event changes."""

        def leaf(part: Term) -> Term:
            if part.kind != "name":
                return ZERO if part == TIME else part
            quantity = self.by_name[part.text]
            if not quantity.varies and quantity.kind != "reaction":
                return part
            if part.text not in self.starts:
                held = Quantity(
                    self.namer.fresh(f"{part.text}_start"), "parameter", quantity.element
                )
                self.starts[part.text] = held
                held.start = self.at_start(self.formula(part.text) or quantity.start or ONE)
            return name(self.starts[part.text].name)

        return terms.replaced(node, leaf)

    def sign(self, node: Term, zero: str = "") -> int | None:
        """The formula's sign while `zero` is 0, given that only variables are negative."""
        known: dict[str, int | None] = {zero: 0}

        def of_past(part: Term) -> int | None:
            histories = (self.by_name[called].history for called in self.reads(part))
            if self.is_timed(part) or any(histories):
                return None
            return self.sign(part) if zero else terms.sign(part, of_name, of_past)

        def of_name(called: str) -> int | None:
            if called not in known:
                known[called] = None  # ends a circle
                quantity = self.by_name[called]
                if formula := self.formula(called):
                    known[called] = terms.sign(formula, of_name, of_past)
                elif quantity.is_state or quantity.kind == "compartment":
                    known[called] = None if quantity.is_signed else 1
                else:
                    values = [quantity.start or ONE, *self.assigned.get(called, ())]
                    found = terms.sign(term("+", *values), of_name, of_past)
                    known[called] = 1 if found == 0 else found  # --set may change a zero
            return known[called]

        return terms.sign(node, of_name, of_past)

    def _use(self, node: Term) -> Term:
        if node.kind == "name":
            self.by_name[node.text].is_used = True
        return node

    def _declare(self, kind: str, element: Any) -> None:
        identifier = element.getId()
        if identifier in self.by_id:
            self.document.invalid(f"`{identifier}` is declared twice", element)
        quantity = Quantity(identifier, kind, element)
        remarks = [one_line(element.getName()), "a compartment" if kind == "compartment" else ""]
        if identifier in RESERVED:
            quantity.name = self.namer.fresh(f"{identifier}_")
            remarks.append(f"`{identifier}` in the SBML, a word that popdsl reserves")
        elif legal(identifier) != identifier:
            quantity.name = self.namer.fresh(legal(identifier))
            remarks.append(f"`{one_line(identifier)}` in the SBML")
        if kind == "species" and (element.getBoundaryCondition() or element.getConstant()):
            remarks.append("no reaction changes it")
        telling = [r for r in remarks if r and r.replace(" ", "_") != identifier]
        quantity.remark = "; ".join(telling)
        self.by_id[identifier] = self.by_name[quantity.name] = quantity

    def _read_start(self, quantity: Quantity) -> None:
        element = quantity.element
        if quantity.kind == "parameter" and element.isSetValue():
            quantity.start = self._value(element.getValue())
        elif quantity.kind == "compartment" and element.isSetSize():
            quantity.start = self._value(element.getSize())
        elif quantity.kind == "stoichiometry" and math.isfinite(element.getStoichiometry()):
            quantity.start = number(element.getStoichiometry())
        elif quantity.kind == "species" and (
            home := self.target(element.getCompartment(), element)
        ):
            if home.kind != "compartment":
                self.document.invalid(f"`{home.name}` is not a compartment", element)
                return
            is_point = home.element.getSpatialDimensionsAsDouble() == 0
            size = ONE if is_point else name(home.name)
            quantity.volume = ONE if element.getHasOnlySubstanceUnits() else size
            if element.isSetInitialAmount() and element.isSetInitialConcentration():
                self._check_starts_agree(quantity, home)
            if element.isSetInitialAmount():
                quantity.start = self._value(element.getInitialAmount())
            elif element.isSetInitialConcentration():
                start = self._value(element.getInitialConcentration())
                quantity.start = start and (
                    ZERO if start == ZERO else product(start, self._use(size))
                )

    def _check_starts_agree(self, species: Quantity, home: Quantity) -> None:
        element = species.element
        amount = element.getInitialConcentration() * home.element.getSize()
        is_replaced = self.document.model.getInitialAssignment(element.getId()) is not None
        if not is_replaced and not math.isclose(amount, element.getInitialAmount()):
            why = f"the initial amount and concentration of `{species.name}` disagree"
            self.document.invalid(why, element)

    @staticmethod
    def _value(value: float) -> Term | None:
        return number(value) if math.isfinite(value) else None

    def _read_rules(self) -> None:
        document = self.document
        started: dict[str, Term] = {}
        for given in document.model.getListOfInitialAssignments():
            if (quantity := self.target(given.getSymbol(), given)) and self.has_maths(given):
                value = self.maths(given, f"the initial assignment to `{given.getSymbol()}`")
                if started.setdefault(quantity.name, value) != value:
                    document.invalid(f"`{given.getSymbol()}` has two initial assignments", given)
                quantity.start = self.amount(quantity, value)
        for rule in document.model.getListOfRules():
            if rule.isAlgebraic():
                hint = "solve it for one quantity, as an assignment rule"
                document.refuse(f"the algebraic rule `0 = {rule.getFormula()}`", hint, rule)
            elif (quantity := self.target(rule.getVariable(), rule)) and self.has_maths(rule):
                owner = f"the rule for `{rule.getVariable()}`"
                if quantity.rule or quantity.rate:
                    document.invalid(f"`{rule.getVariable()}` has two rules", rule)
                value = self.amount(quantity, self.maths(rule, owner))
                quantity.rule, quantity.rate = (None, value) if rule.isRate() else (value, None)

    def _read_law(self, reaction: Any) -> None:
        identifier, law = reaction.getId(), reaction.getKineticLaw()
        called = self.by_id[identifier].name
        if law is None:
            what = f"reaction `{identifier}`, which has no kinetic law"
            self.document.refuse(what, "give it a rate", reaction)
            self.laws[called] = ONE
            return
        own: dict[str, Term] = {}
        is_level_3 = law.getLevel() > 2
        for local in law.getListOfLocalParameters() if is_level_3 else law.getListOfParameters():
            start = self._value(local.getValue()) if local.isSetValue() else None
            if local.getId() in own and self.by_name[own[local.getId()].text].start != start:
                self.document.invalid(f"`{local.getId()}` has two values in its reaction", local)
            remark = f"`{one_line(local.getId())}`, local to its reaction"
            wanted = f"{identifier}_{local.getId()}"
            own[local.getId()] = self.add_parameter(wanted, start, local, remark)
        self.laws[called] = read_maths(
            self.document,
            law,
            f"reaction `{identifier}`",
            lambda used: self._use(own[used]) if used in own else self.meaning(used),
        )
