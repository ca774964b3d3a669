"""Synthetic SBML models."""

import pytest

libsbml = pytest.importorskip("libsbml")


class Sbml:
    """Builds a synthetic model."""

    def __init__(self, level=3, version=1):
        self.document = libsbml.SBMLDocument(level, version)
        self.model = self.document.createModel()
        self.add("Compartment", Id="pond", Size=2, Constant=True)

    def add(self, kind, formula=None, to=None, **attributes):
        made = getattr(to or self.model, f"create{kind}")()
        for key, value in attributes.items():
            getattr(made, f"set{key}")(value)
        if formula:
            made.setMath(libsbml.parseL3Formula(formula))
        return made

    def species(self, name, start, **attributes):
        usual = {"HasOnlySubstanceUnits": False, "BoundaryCondition": False, "Constant": False}
        usual["Compartment"] = "pond"
        self.add("Species", Id=name, InitialConcentration=start, **usual | attributes)

    def parameter(self, name, value, constant=True):
        self.add("Parameter", Id=name, Value=value, Constant=constant)

    def reaction(self, name, taken, given, law, **attributes):
        made = self.add("Reaction", Id=name, **{"Reversible": False, "Fast": False} | attributes)
        for kind, side in (("Reactant", taken), ("Product", given)):
            for species, count in side.items():
                self.add(kind, to=made, Species=species, Stoichiometry=count, Constant=True)
        return self.add("KineticLaw", law, to=made)

    def event(self, name, test, changes, priority, held=False, persists=True, early=True):
        made = self.add("Event", Id=name, UseValuesFromTriggerTime=early)
        self.add("Trigger", test, to=made, InitialValue=held, Persistent=persists)
        self.add("Priority", str(priority), to=made)
        for variable, value in changes.items():
            self.add("EventAssignment", value, to=made, Variable=variable)
        return made

    def save(self, folder):
        (path := folder / "in.xml").write_text(libsbml.writeSBMLToString(self.document), "utf-8")
        return path


def decay(*level):
    sbml = Sbml(*level)
    sbml.species("A", 10)
    sbml.parameter("k", 0.5)
    sbml.reaction("loss", {"A": 1}, {}, "k*A*pond")
    return sbml
