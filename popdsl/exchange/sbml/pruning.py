"""Cuts an SBML file down to its mathematics, so that a fault in the rest cannot stop an import."""

import re
from difflib import get_close_matches
from typing import NamedTuple

from popdsl.exchange.sbml.mathml import NAMESPACE as MATHML
from popdsl.exchange.sbml.naming import Namer
from popdsl.exchange.sbml.outline import Node

RUN_NAMESPACE = "urn:popdsl:run"
_CORE = re.compile(r"http://www\.sbml\.org/sbml/level(\d)(?:/version(\d))?(?:/core)?")
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_DRAWING_PACKAGES = ("layout", "render", "groups")
_MATHEMATICAL_PACKAGES = ("arrays", "comp", "dyn", "multi", "qual", "spatial")
_DESCRIPTIVE = {"notes": "notes", "annotation": "annotations", "listOfUnitDefinitions": "units"}
_IDLE = ("listOfModifiers", "listOfLayouts")

# The attributes that an import reads, in any level. Level 1 has `name` for `id`.
_SPECIES = "id name compartment initialAmount initialConcentration conversionFactor constant "
_RULE = "variable formula type name compartment species specie"
_READ = {
    element: attributes.split()
    for elements, attributes in {
        "sbml": "level version",
        "model": "id name conversionFactor",
        "functionDefinition": "id",
        "compartment": "id name size volume spatialDimensions constant",
        "species specie": _SPECIES + "hasOnlySubstanceUnits boundaryCondition",
        "parameter": "id name value constant",
        "localParameter": "id value",
        "initialAssignment": "symbol",
        "assignmentRule rateRule eventAssignment": "variable",
        "algebraicRule kineticLaw": "formula",
        "parameterRule compartmentVolumeRule": _RULE,
        "speciesConcentrationRule specieConcentrationRule": _RULE,
        "reaction": "id name reversible fast",
        "speciesReference specieReference": "id species specie stoichiometry denominator constant",
        "event": "id name useValuesFromTriggerTime",
        "trigger": "initialValue persistent",
    }.items()
    for element in elements.split()
}
_TELLING = {name for names in _READ.values() for name in names} - {"id", "name", "type"}
_FORMULA = ("math", "apply", "ci", "cn", "csymbol")
# Level 3 requires these. The values are those that level 2 takes when they are left out.
_DEFAULTS = {
    "compartment": {"constant": "true"},
    "species": dict.fromkeys(("hasOnlySubstanceUnits", "boundaryCondition", "constant"), "false"),
    "parameter": {"constant": "true"},
    "reaction": {"reversible": "true", "fast": "false"},
    "speciesReference": {"constant": "true"},
    "event": {"useValuesFromTriggerTime": "true"},
    "trigger": {"initialValue": "true", "persistent": "true"},
}
_FLAGS = {flag for flags in _DEFAULTS.values() for flag in flags}


class Assumption(NamedTuple):
    node: Node
    attribute: str


class Pruning:
    """Prunes the tree in place. What may not be harmless stays, for libsbml to judge."""

    def __init__(self, root: Node) -> None:
        self.descriptive: list[str] = []  # what the file holds that has no bearing on a run
        self.run: dict[str, str] = {}  # the defaults that an export by popdsl recorded
        self.flows: dict[str, dict[str, str]] = {}  # what it recorded of each reaction
        self.random_functions: set[str] = set()
        self.needed_packages: dict[str, Node] = {}
        self.misspelt: list[tuple[Node, str, str]] = []  # as written, and as probably meant
        self.assumed: list[Assumption] = []
        self._required = {
            root.namespace_of(key.partition(":")[0]): value.strip().lower() in ("true", "1")
            for key, value in root.attributes.items()
            if key.endswith(":required")
        }
        for namespace, is_required in self._required.items():
            self._package(root, namespace, is_required)
        core = self._core_namespace(root)
        self._level = tuple(root.attributes.get(key, "").strip() for key in ("level", "version"))
        self._prune(root)
        root.attributes["xmlns"] = core
        self._settle_ids(root)

    def _core_namespace(self, root: Node) -> str:
        """The namespace and the level say the same thing, so either can stand in for the other."""
        stated = root.attributes
        if found := _CORE.fullmatch(root.namespace):
            stated.setdefault("level", found[1])
            stated.setdefault("version", found[2] or ("2" if found[1] == "1" else "1"))
            return root.namespace
        level, version = stated.get("level"), stated.get("version")
        tail = f"/version{version}" * (level != "1" and (level, version) != ("2", "1"))
        return f"http://www.sbml.org/sbml/level{level}{tail}" + "/core" * (level == "3")

    def _note(self, what: str) -> None:
        if what not in self.descriptive:
            self.descriptive.append(what)

    def _package(self, node: Node, namespace: str, is_needed: bool) -> None:
        called = _package_name(node, namespace)
        if is_needed and called not in _DRAWING_PACKAGES:
            self.needed_packages.setdefault(called, node)
        else:
            self._note(f"the package `{called}`")

    def _prune(self, node: Node) -> None:
        self._prune_attributes(node)
        node.content = [child for child in node.children if self._keeps(child, node)]

    def _keeps(self, node: Node, parent: Node) -> bool:
        namespace = node.namespace
        if node.name == "math" and namespace not in self._required:
            _prune_maths(node)
            node.attributes = {"xmlns": MATHML}
            return True
        is_package = namespace in self._required or _PACKAGE.fullmatch(namespace)
        if is_package or (_is_foreign(namespace) and not _holds_mathematics(node)):
            self._package(node, namespace, self._changes_the_model(node))
            return False
        if node.name == "annotation":
            self._read_annotation(node, parent.attributes.get("id", ""))
        elif node.name in _DESCRIPTIVE:
            self._note(_DESCRIPTIVE[node.name])
        if node.name in (*_DESCRIPTIVE, *_IDLE) or not _may_matter(node):
            return False
        self._prune(node)
        return bool(node.content) or not node.name.startswith("listOf")

    def _changes_the_model(self, node: Node) -> bool:
        """Whether a package's element may, though the file does not call it required."""
        if _package_name(node, node.namespace) in _MATHEMATICAL_PACKAGES:
            return bool(node.children or node.attributes) and node.name != "listOfPorts"
        return node.namespace not in self._required and _holds_mathematics(node)

    def _read_annotation(self, annotation: Node, owner: str) -> None:
        for node in annotation.children:
            if node.namespace != RUN_NAMESPACE:
                self._note(_DESCRIPTIVE["annotation"])
            elif node.name == "flow":
                self.flows[owner] = node.attributes
            else:
                self.run = node.attributes
            if "sbml.org/annotations/distribution" in node.namespace:
                self.random_functions.add(owner)

    def _prune_attributes(self, node: Node) -> None:
        read, stated = _READ.get(node.name, []), {}
        for key, value in node.attributes.items():
            prefix, _, name = key.rpartition(":")
            if value.strip() and not (prefix and _is_foreign(node.namespace_of(prefix))):
                stated[name] = value.strip().lower() if name in _FLAGS else value.strip()
        lacking = {name.lower(): name for name in read if name not in (*stated, "id", "name")}
        for name in stated if lacking else ():
            if name not in read and (meant := get_close_matches(name.lower(), lacking, 1, 0.8)):
                self.misspelt.append((node, name, lacking[meant[0]]))
        node.attributes = kept = {name: stated[name] for name in read if name in stated}
        if not re.fullmatch(r"[+-]?[0.]+", kept.get("spatialDimensions", "")):
            kept.pop("spatialDimensions", None)  # only a point differs from a volume
        defaults = dict(_DEFAULTS.get(node.name, {}))
        if self._level[0] != "3":
            defaults.clear()
            if node.name != "species":
                kept.pop("constant", None)
        elif self._level[1] != "1" and defaults.pop("fast", None) == kept.get("fast"):
            kept.pop("fast", None)  # version 2 has no fast reactions
        for name, value in defaults.items():
            if name not in kept:
                kept[name] = value
                self.assumed.append(Assumption(node, name))

    def _settle_ids(self, root: Node) -> None:
        """A reaction, or a species' part in one, needs no id unless a formula uses it."""
        if self._level[0] == "1":
            return
        nodes = list(root.walk())
        used: set[str | None] = {node.text for node in nodes if node.name == "ci"}
        used |= {node.attributes.get(key) for node in nodes for key in ("variable", "symbol")}
        namer = Namer(node.attributes.get("id", "") for node in nodes)
        homes = [node.attributes.get("id", "") for node in nodes if node.name == "compartment"]
        seen = {""} | {
            node.attributes.get("id", "")
            for node in nodes
            if node.name in ("compartment", "species", "parameter")
        }
        for place, node in enumerate(nodes):
            if node.name == "reaction":
                if (called := node.attributes.get("id", "")) in seen - used:
                    node.attributes["id"] = namer.fresh(called or "reaction")
                    self.assumed.append(Assumption(node, "id"))
                seen.add(called)
            if node.name == "speciesReference" and node.attributes.get("id") not in used:
                node.attributes.pop("id", None)
            if node.name == "species" and "compartment" not in node.attributes and len(homes) == 1:
                node.attributes["compartment"] = homes[0]
                self.assumed.append(Assumption(node, "compartment"))
            if node.name in _DEFAULTS:
                node.attributes["metaid"] = f"_{place}"  # ties libsbml's element to this node


def _is_foreign(namespace: str) -> bool:
    return namespace not in ("", MATHML) and not _CORE.fullmatch(namespace)


def _holds_mathematics(node: Node) -> bool:
    return any(each.name in _READ or each.name in _FORMULA for each in node.walk())


def _may_matter(node: Node) -> bool:
    """An unknown element with a known attribute may be a misspelt one."""
    return _holds_mathematics(node) or any(_TELLING & set(n.attributes) for n in node.walk())


def _package_name(node: Node, namespace: str) -> str:
    if found := _PACKAGE.fullmatch(namespace):
        return found[1]
    prefixes = (prefix for prefix, meaning in node.namespaces.items() if meaning == namespace)
    return next(prefixes, "") or namespace


def _prune_maths(formula: Node) -> None:
    for node in formula.walk():
        node.attributes = {
            key: value
            for key, value in node.attributes.items()
            if key.rpartition(":")[2] not in ("units", "id", "class", "style")
        }
        node.content = [
            part
            for part in node.content
            if isinstance(part, str) or part.name not in ("annotation", "annotation-xml")
        ]
