"""Reactions and rate rules as flows."""

import math
from typing import Any

from popdsl.exchange.sbml.naming import one_line
from popdsl.exchange.sbml.quantities import Quantities, Quantity
from popdsl.exchange.sbml.statements import Statement
from popdsl.exchange.sbml.terms import (
    ONE,
    ZERO,
    Term,
    literal,
    name,
    number,
    printed,
    product,
    term,
)

FLOOR = "popdsl holds a size at zero; results differ only if the SBML model goes below it"
SIGNED = "what reactions change is a size, which is zero or more; restate them as a rate rule"


class Flows:
    def __init__(self, quantities: Quantities) -> None:
        self._quantities, self._document = quantities, quantities.document
        self.statements: list[Statement] = []
        self.changes: dict[str, Term] = {}
        self.why_deterministic: list[str] = []
        for reaction in self._document.model.getListOfReactions():
            self._reaction(reaction)

    def add_rate_rule(self, quantity: Quantity) -> None:
        """That of a variable is kept in `changes`."""
        assert quantity.rate is not None
        rate, element = quantity.rate, quantity.element
        self.why_deterministic.append(f"`{quantity.name}` has a rate rule")
        remark = f"the rate rule for {quantity.name}"
        if self._quantities.drifts(volume := quantity.volume):
            if swelling := self._quantities.by_name[volume.text].rate:  # the product rule
                rate = term("+", rate, product(term("/", name(quantity.name), volume), swelling))
            else:
                what = (
                    f"the rate rule for the concentration `{quantity.name}`, "
                    "in a compartment that an assignment rule keeps changing"
                )
                hint = "state the rule for its amount, or give the compartment a rate rule"
                self._document.refuse(what, hint, element)
        if quantity.is_signed:
            self.changes[quantity.name] = rate
            return
        self.statements.append(
            Statement(f"flow -> {quantity.name} = {printed(rate)}", element, remark)
        )

    def _reaction(self, reaction: Any) -> None:
        own = self._quantities.by_id[reaction.getId()]
        law = self._quantities.laws[own.name]
        if reaction.isSetFast() and reaction.getFast():
            hint = "set fast to false, and give it a large rate constant"
            self._document.refuse(f"the fast reaction `{reaction.getId()}`", hint, reaction)
        if reaction.getReversible():
            self.why_deterministic.append(f"`{own.name}` is reversible")
        taken = self._side(reaction.getListOfReactants())
        given = self._side(reaction.getListOfProducts())
        for species in {**taken, **given}:
            if taken.get(species) != given.get(species):
                element = self._quantities.by_name[species].element
                stake = "whether reactions change it"
                self._document.require_stated(element, "boundaryCondition", stake)
        counts = [literal(count) for count in (*taken.values(), *given.values())]
        is_whole = all(c is not None and c >= 0 and c == int(c) for c in counts)
        label = one_line(reaction.getName()) or reaction.getId()
        mark = self._document.flows.get(reaction.getId()) if is_whole else None
        rate = law = _unguarded(law, mark.get("guards", "")) if mark else law
        if own.is_used or not is_whole or not counts:
            self.statements.append(Statement(f"let {own.name} = {printed(law)}", reaction, label))
            rate, label = name(own.name), ""
        if not mark and (reaction.getReversible() or not taken):
            for species in given:
                self._warn_if_overdrawn(reaction, species, term("negative", rate))
        if is_whole:
            left, right = (
                {s: int(float(c.text)) for s, c in side.items()} for side in (taken, given)
            )
            self._whole_flow(reaction, left, right, rate, label)
            return
        self.why_deterministic.append(f"`{own.name}` changes sizes by other than whole numbers")
        for species in {**taken, **given}:
            arrow, count = f"{species} ->", taken.get(species, ONE)
            if species in given:
                arrow, count = f"-> {species}", given[species]
                count = term("-", count, taken[species]) if species in taken else count
            else:
                self._warn_if_overdrawn(reaction, species, rate)
            self.statements.append(
                Statement(f"flow {arrow} = {printed(product(count, rate))}", reaction)
            )

    def _whole_flow(
        self, reaction: Any, taken: dict[str, int], given: dict[str, int], rate: Term, label: str
    ) -> None:
        if _side_text(dict(sorted(taken.items()))) == _side_text(dict(sorted(given.items()))):
            self.statements.append(Statement("", reaction, f"{reaction.getId()} changes nothing"))
            return
        is_exported_flow = reaction.getId() in self._document.flows
        for species, count in () if is_exported_flow else taken.items():
            # A flow waits for its reactants, whereas a reaction follows its law alone.
            if count > 1 or self._quantities.sign(rate, species) != 0:
                shared = min(count, given.get(species, 0))
                taken[species] -= shared
                given[species] = given.get(species, 0) - shared
                if taken[species]:
                    self._warn_if_overdrawn(reaction, species, rate)
        arrow = f"{_side_text(taken)} -> {_side_text(given)}".strip()
        self.statements.append(Statement(f"flow {arrow} = {printed(rate)}", reaction, label))

    def _warn_if_overdrawn(self, reaction: Any, species: str, rate: Term) -> None:
        if self._quantities.sign(rate, species) not in (0, -1):
            message = (
                f"reaction `{reaction.getId()}` may go on taking `{species}` when none is left"
            )
            self._document.warn(message, FLOOR, reaction)

    def _side(self, references: Any) -> dict[str, Term]:
        side: dict[str, Term] = {}
        for reference in references:
            species = self._quantities.target(reference.getSpecies(), reference)
            if species is None:
                continue
            if species.kind != "species":
                self._document.invalid(f"`{species.name}` is not a species", reference)
            elif not (species.element.getBoundaryCondition() or species.element.getConstant()):
                if species.rule or species.rate:
                    if not self._document.is_stated(species.element, "boundaryCondition"):
                        continue  # only a boundary species may have both
                    why = f"both a rule and a reaction change `{species.name}`"
                    self._document.invalid(why, reference)
                count = product(self._factor(species), self._stoichiometry(reference))
                if earlier := side.get(species.name):
                    one, other = literal(earlier), literal(count)
                    is_plain = one is not None and other is not None
                    count = (
                        number((one or 0) + (other or 0)) if is_plain else term("+", earlier, count)
                    )
                side[species.name] = count
        return side

    def _factor(self, species: Quantity) -> Term:
        factor = species.element.getConversionFactor() or self._document.model.getConversionFactor()
        if factor and self._quantities.target(factor, species.element):
            return self._quantities.meaning(factor) or ONE
        return ONE

    def _stoichiometry(self, reference: Any) -> Term:
        owner = f"the stoichiometry of `{reference.getSpecies()}`"
        if reference.isSetStoichiometryMath():
            return self._quantities.maths(reference.getStoichiometryMath(), owner)
        if named := self._quantities.by_id.get(reference.getId()):
            if named.varies or named.start is None or literal(named.start) is None:
                return self._quantities.meaning(reference.getId()) or ONE
            return named.start
        if not math.isfinite(reference.getStoichiometry()):
            self._document.refuse(f"{owner}, which has no value", "give it one", reference)
            return ONE
        return number(reference.getStoichiometry() / reference.getDenominator())


def _unguarded(law: Term, guards: str) -> Term:
    """Without the tests for empty species that an export put around a flow's rate."""
    for _ in range(int(guards) if guards in ("1", "2", "3") else 0):
        if law.kind == "if" and law.parts[2].kind in ("number", "min", "max"):
            test = law.parts[0]
            tests = test.parts if test.kind == "and" else (test,)
            if all(each.kind == ">" and each.parts[1] == ZERO for each in tests):
                law = law.parts[1]
    return law


def _side_text(side: dict[str, int]) -> str:
    return " + ".join(s if count == 1 else f"{count} {s}" for s, count in side.items() if count)
