"""From the bytes of a file to a libsbml document, with a place for all that is found in it."""

import codecs
import re
from collections import defaultdict
from typing import Any

from popdsl.core.diagnostics import Diagnostic, InputError, Origin, refusal
from popdsl.core.extras import require
from popdsl.exchange.sbml.naming import one_line
from popdsl.exchange.sbml.outline import Node, outline, written
from popdsl.exchange.sbml.pruning import Pruning

libsbml = require("libsbml", "sbml", "converting SBML")

LARGEST_BYTES = 50_000_000
_DECLARATION = re.compile(r"\A\s*<\?xml\s[^>]*\?>")
_UTF8 = '<?xml version="1.0" encoding="UTF-8"?>'
_CORRECT = "correct it in the tool that wrote the file"
# Faults that outlast the pruning, and after which libsbml has still read everything.
_HARMLESS = {
    libsbml.InvalidIdSyntax,
    libsbml.IncorrectOrderInModel,
    libsbml.IncorrectOrderInReaction,
    libsbml.IncorrectOrderInKineticLaw,
    libsbml.IncorrectOrderInEvent,
    libsbml.NoReactantsOrProducts,
    libsbml.MissingEventAssignment,
}


class Document:
    """An SBML file. Faults are gathered, so that one run reports them all."""

    def __init__(self, data: bytes, file: str) -> None:
        self.file = file
        self.errors: list[Diagnostic] = []
        self.warnings: list[Diagnostic] = []
        text, is_clean = _decoded(data, file)
        self._lines = text.split("\n")
        if not is_clean:
            message = "some bytes are not UTF-8, so a name or a note may be garbled"
            origin = self._place(text.partition("\ufffd")[0].count("\n") + 1)
            self.warnings.append(Diagnostic("W620", message, "save the file as UTF-8", origin))
        # libsbml insists on a declaration of UTF-8. The numbers of the lines must not change.
        text = _UTF8 + _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), text)
        root = outline(text, self._place)
        pruning = Pruning(root)
        self.descriptive, self.run, self.flows = pruning.descriptive, pruning.run, pruning.flows
        self.random_functions = pruning.random_functions
        self._assumed = {
            (node.attributes["metaid"], attribute): node for node, attribute in pruning.assumed
        }
        self._owner = libsbml.readSBMLFromString(_UTF8 + written(root))
        self._refuse_faults(pruning)
        self._warn_of_faults(text)
        if self._owner.getModel() is None:
            self.invalid("the file holds no model", self._owner)
            self.require_no_errors()
        self.level = f"level {self._owner.getLevel()} version {self._owner.getVersion()}"
        if self._owner.getLevel() == 1 and not self._owner.setLevelAndVersion(2, 4, False):
            self.invalid("this level 1 model cannot be read as level 2", self._owner)
        self.model = self._owner.getModel()

    def is_stated(self, element: Any, attribute: str) -> bool:
        return (element.getMetaId(), attribute) not in self._assumed

    def require_stated(self, element: Any, attribute: str, stake: str) -> None:
        """Refuses a missing attribute, now that the result is known to depend on it."""
        if node := self._assumed.get((element.getMetaId(), attribute)):
            message = f"{node} does not state `{attribute}`, which decides {stake}"
            hint = f'add {attribute}="true" or {attribute}="false"'
            self.errors.append(Diagnostic("E620", message, hint, self._place(node.line)))

    def origin(self, element: Any) -> Origin:
        return self._place(element.getLine())

    def refuse(self, what: str, hint: str, element: Any) -> None:
        message = f"cannot carry over {what}"
        self.errors.append(Diagnostic("E603", message, hint, self.origin(element)))

    def invalid(self, why: str, element: Any) -> None:
        message = f"invalid SBML: {why}"
        self.errors.append(Diagnostic("E602", message, _CORRECT, self.origin(element)))

    def warn(self, message: str, hint: str, element: Any) -> None:
        self.warnings.append(Diagnostic("W601", message, hint, self.origin(element)))

    def require_no_errors(self) -> None:
        if self.errors:
            distinct = dict.fromkeys(self.errors)
            raise InputError(*sorted(distinct, key=lambda e: e.origin.line if e.origin else 0))

    def _place(self, line: int) -> Origin:
        line = min(max(line, 1), len(self._lines))
        return Origin(self.file, line, 1, self._lines[line - 1].strip())

    def _refuse_faults(self, pruning: Pruning) -> None:
        for error in serious(self._owner):
            if error.getErrorId() not in _HARMLESS:
                self.invalid(summary(error), error)
        for package, node in pruning.needed_packages.items():
            message = f"cannot carry over the package `{package}`, which the model requires"
            hint = "flatten the model to core SBML in the tool that wrote it"
            self.errors.append(Diagnostic("E603", message, hint, self._place(node.line)))
        for node, typed, meant in pruning.misspelt:
            message = f"invalid SBML: {node} has the unknown attribute `{typed}`"
            hint = f"did you mean `{meant}`?"
            self.errors.append(Diagnostic("E602", message, hint, self._place(node.line)))

    def _warn_of_faults(self, text: str) -> None:
        """One warning for each kind. They are shown only if nothing is refused."""
        lacking: dict[tuple[str, str], list[Node]] = defaultdict(list)
        for (_, attribute), node in self._assumed.items():
            lacking[node.name, attribute].append(node)
        for (_, attribute), (node, *others) in lacking.items():
            value = node.attributes[attribute]
            message = f"{node} states no `{attribute}` of its own, so it is read as `{value}`"
            hint = "state it, if something else is meant"
            origin = self._place(node.line)
            self.warnings.append(Diagnostic("W621", message + _more(others), hint, origin))
        whole, faults = libsbml.readSBMLFromString(text), defaultdict(list)
        for error in serious(whole):
            why = summary(error)
            is_told = "missing" in why.lower() and any(f"'{name}'" in why for _, name in lacking)
            if not is_told and error.getErrorId() != libsbml.RequiredPackagePresent:
                faults[error.getErrorId()].append((why, error.getLine()))
        for (why, line), *rest in faults.values():
            message = f"invalid SBML, with no effect on a run: {one_line(why)}{_more(rest)}"
            hint = f"other tools may refuse it; {_CORRECT}"
            self.warnings.append(Diagnostic("W620", message, hint, self._place(line)))


def _more(others: list[Any]) -> str:
    return f" (and {len(others)} more of this kind)" if others else ""


def serious(document: Any) -> list[Any]:
    found = map(document.getError, range(document.getNumErrors()))
    return [error for error in found if error.isError() or error.isFatal()]


def summary(error: Any) -> str:
    """libsbml's headline, and its last line, which names the element."""
    detail = error.getMessage().strip().split("\n")[-1].strip()
    headline = error.getShortMessage()
    return headline if detail.startswith("Reference") else f"{headline}: {detail}"


def _decoded(data: bytes, file: str) -> tuple[str, bool]:
    """The text, and whether every byte was understood. Ids and numbers are ASCII in any case."""
    if len(data) > LARGEST_BYTES:
        message = f"{file} is larger than the limit of {LARGEST_BYTES // 10**6} MB"
        raise refusal("E601", message, "check that this is the model")
    if data.startswith((b"PK\x03\x04", b"\x1f\x8b")):
        raise refusal("E601", f"{file} is an archive", "unpack it, and give the SBML file in it")
    named = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)", data)
    encoding = "utf-8-sig"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    elif named and not named[1].lower().startswith(b"utf"):
        encoding = named[1].decode()
    try:
        text = data.decode(encoding, "replace" if encoding == "utf-8-sig" else "strict")
    except (UnicodeError, LookupError):
        message = f"{file} is not text in {encoding.upper()}"
        raise refusal("E601", message, "save the SBML file as UTF-8") from None
    is_clean = text.count("\ufffd") <= data.count("\ufffd".encode()) or encoding != "utf-8-sig"
    return re.sub(r"\r\n?", "\n", text).rstrip("\x1a"), is_clean
