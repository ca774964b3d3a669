"""The data of a plain module: its indices, its names and its values, and those derived."""

from collections.abc import Iterable
from itertools import groupby
from typing import Any

import numpy as np
import sympy

from popdsl.codegen.ir.expressions import lower
from popdsl.codegen.ir.nodes import Assign, Const, Do, Name, Return, Var, call, results
from popdsl.codegen.ir.writer import Writer
from popdsl.codegen.plain.array_printer import ArrayPrinter
from popdsl.codegen.plain.kernels import Kernels
from popdsl.codegen.plain.loops import Cited, names_read
from popdsl.codegen.plain.lowering import MEMBERS
from popdsl.codegen.plain.printer import quoted, stored_value
from popdsl.codegen.printing import INDENT, citation, packed
from popdsl.model.indices import Index, LoopVariable, Numbers, Reduced
from popdsl.model.inputs import clock_of, series_of
from popdsl.model.parts import Definition

_POSITIONS = "# The indices. A loop variable or a subscript is a position in one, counted from 0."
_SIGNED = "  # only a species is held at zero"


class Tables:
    def __init__(self, kernels: Kernels) -> None:
        self._kernels, self._printer, self._lowering = kernels, kernels.printer, kernels.lowering
        self._model = model = kernels.lowering.declared
        self._formulas = {n: f for n, f in model.formulas.items() if not n.endswith(MEMBERS)}
        self.derived = [name for name, each in self._formulas.items() if _is_derived(each)]

    def names(self) -> list[str]:
        """Call it after the functions are printed, since it defines the members that they name."""
        model, printer = self._model, self._printer
        if not isinstance(printer, ArrayPrinter):
            variables = self._lowering.shown_variables
            species = (each.name for each in model.populations if not each.is_variable)
            lines = [listed("SPECIES", map(quoted, species))]
            lines += [listed("VARIABLES", map(quoted, variables))] * bool(variables)
            if others := self._lowering.variables:
                bounds = ("-np.inf" if name in others else "0" for name in self._lowering.species)
                lines.append(listed("LOWEST", bounds, ("np.array([", "])")) + _SIGNED)
            lines += [listed("OUTPUTS", map(quoted, model.outputs))] * bool(model.outputs)
            lines += self._written_out_arrays()
            if model.discrete and model.flows:
                count = len(self._lowering.species)
                lines.append(f"PLACES = range({count})  # of each among the sizes")
            return lines
        shapes, lines = self._lowering.model.shapes, ["", _POSITIONS]
        for name, index in shapes.indices.items():
            lines.append(_index(printer.indices[name], index))
        for (name, position), member in sorted(printer.members.items()):
            label = quoted(shapes.indices[name].labels[position])
            lines.append(f"{member} = {printer.indices[name]}.index({label})")
        wanted = {*self._formulas, *self._lowering.species, *model.shown}
        axes = (
            f"{quoted(name)}: [{', '.join(printer.indices[index] for index in own)}]"
            for name, own in shapes.axes.items()
            if name in wanted
        )
        state = listed("STATE", map(quoted, self._lowering.species))
        return [
            *lines,
            listed("INDICES", axes, "{}"),
            "# What `sizes` holds, in order.",
            state,
            "",
        ]

    def _written_out_arrays(self) -> list[str]:
        if (indexed := self._model.indexed) is None:
            return []
        self._printer.used.add("by_element")
        lines = [
            "ARRAYS = {  # whose elements are written out, to average over the cases of a draw"
        ]
        for name in indexed.formulas:
            if name in indexed.shapes.axes and not name.endswith(MEMBERS):
                own = np.array([*map(quoted, indexed.shapes.elements(name))], object)
                lines.append(f"{INDENT}{quoted(name)}: {_nested(own, INDENT, len(name) + 5)},")
        return [*lines, "}"]

    def columns(self, functions: str) -> list[str]:
        """What a module with indices works out from its tables, once its functions are defined."""
        model, others = self._model, self._lowering.variables
        if not model.has_loops:
            return []
        species = f"*STATE[:-{len(others)}]" if others else "*STATE"
        lines = ["# The columns of the results.", f"SPECIES = elements({species})"]
        if variables := self._lowering.shown_variables:
            lines.append(listed("VARIABLES", map(quoted, variables), ("elements(", ")")))
        if model.shown:
            lines.append(listed("OUTPUTS", map(quoted, model.shown), ("elements(", ")")))
        if others or "unpack(PLACES)" in functions or "len(PLACES)" in functions:
            lines.append("PLACES = np.arange(len(elements(*STATE)))  # of each among the sizes")
        if others:
            lines.append(f"LOWEST = np.where(PLACES < len(SPECIES), 0, -np.inf){_SIGNED}")
        return ["\n".join(lines)]

    def values(self) -> str:
        """The table of the parameters and initial values that are plain numbers."""
        plain = [each for name, each in self._formulas.items() if name not in self.derived]
        plain.sort(key=lambda each: (each.origin.line, each.origin.column))
        entries = {each: f"{quoted(each.name)}: {self._value(each)}" for each in plain}
        whole = f"VALUES = {{{', '.join(entries.values())}}}"
        if len(whole) <= 100 and "\n" not in whole:
            return whole
        lines = []
        for number, group in groupby(plain, lambda each: each.origin.line):
            lines += packed((entries[each] for each in group), INDENT)
            lines[-1] += f"  # line {number}"
        return "\n".join(["VALUES = {", *lines, "}"])

    def inputs(self) -> list[str]:
        """The tables of those that the functions read."""
        if not self._printer.used & {"recorded", "span_recorded"}:
            return []
        lines = ["INPUTS = {  # whether each is linear, its end, and its times above its values"]
        for recorded in self._model.inputs:
            series = series_of(recorded, clock_of(self._model, recorded))
            rows = np.vstack([series.times, series.values]).tolist()
            texts = np.array([[self._printer.text(Const(x)) for x in row] for row in rows], object)
            table = f"np.array({_nested(texts, INDENT)}, float)"
            entry = f"({series.is_linear}, {series.end!r}, {table})"
            lines.append(
                f"{INDENT}{quoted(recorded.name)}: {entry},  # line {recorded.origin.line}"
            )
        return [*lines, "}"]

    def _value(self, formula: Definition) -> str:
        stated, text = formula.expression, self._printer.text
        if isinstance(stated, Numbers):
            entries = [text(Const(number)) for number in stated.values.tolist()]
        elif isinstance(stated, sympy.Tuple):
            entries = [text(lower(entry)) for entry in stated]
        else:
            return text(lower(stated))
        shaped = np.array(entries, object).reshape(self._model.shapes.shape(formula.name))
        return _nested(shaped, INDENT, len(formula.name) + 16)

    def derivation(self) -> list[str]:
        if self._model.has_loops:
            return [self._all_values()]
        if not self.derived:
            return []
        lines = ["def derive(values):", '    """Adds the derived values that were not given."""']
        cited = None
        for name in self.derived:
            if (origin := self._formulas[name].origin).line != cited:
                lines.append(INDENT + citation(origin))
                cited = origin.line
            value = lower(self._formulas[name].expression, lambda used: stored_value(used.name))
            default = call("values.setdefault", name, self._printer.as_float(value))
            lines += self._printer.statement(Do(default), INDENT)
        return ["\n".join(lines)]

    def _all_values(self) -> str:
        kernels, printer = self._kernels, self._printer
        body: list[Any] = []
        for name in self.derived:
            formula, writer = self._formulas[name], Writer(self._lowering)
            writer.define(formula)
            *_, last = writer.stage
            [target] = results(last.statements[0])
            body.append(Cited(formula.origin))
            body += [Assign(Var(name), call("zeros", *target.shape))] * bool(target.shape)
            body += kernels.statements(writer.stage)
            both = Name(f"{printer.names.of(name)} = {printer.text(stored_value(name))}")
            body.append(Assign(both, call("chosen", name, Var(name), Name("given"))))
        read = names_read(body)
        printer.used.add("chosen")
        lines = [
            "def all_values(given):",
            '    """The parameters and initial sizes. One number may stand for a whole array."""',
            "    values = {name: chosen(name, stated, given) for name, stated in VALUES.items()}",
            *kernels.named([name for name in self._formulas if name in read]),
            *printer.block([*body, Return(Name("values"))], INDENT),
        ]
        return "\n".join(lines)

    def initial_sizes(self) -> str:
        """With the count of each named flow, which starts at zero."""
        lowering, parts = self._lowering, []
        for size in lowering.sizes:
            if size.name in lowering.counters:
                parts.append(self._printer.text(call("zeros", *size.shape)) if size.shape else "0")
            else:
                rounded = ".round()" * (size.name in lowering.whole)
                parts.append(self._printer.text(stored_value(size.name)) + rounded)
        if not self._model.has_loops and len(whole := f"np.array([{', '.join(parts)}])") <= 74:
            return whole
        self._printer.used.add("pack")
        if len(whole := f"pack({', '.join(parts)})") <= 74:
            return whole
        return "\n".join(["pack(", *packed(parts), f"{INDENT})"])


def listed(name: str, entries: Iterable[str], brackets: Iterable[str] = "[]") -> str:
    (opening, closing), items = brackets, list(entries)
    if len(whole := f"{name} = {opening}{', '.join(items)}{closing}") <= (100):
        return whole
    return "\n".join([f"{name} = {opening}", *packed(items, INDENT), closing])


def _is_derived(formula: Definition) -> bool:
    return bool(formula.expression.free_symbols) or formula.expression.has(LoopVariable, Reduced)


def _index(name: str, index: Index) -> str:
    members = index.members
    if isinstance(members, range):
        return f"{name} = range({members[0]}, {members[-1]} + 1)"
    return listed(name, (quoted(each) if isinstance(each, str) else str(each) for each in members))


def _nested(entries: np.ndarray, margin: str, taken: int = 0) -> str:
    """A row to a line, so that a matrix looks like one."""
    if entries.ndim > 1:
        rows = [f"{margin}{INDENT}{_nested(row, margin + INDENT)}," for row in entries]
        return "\n".join(["[", *rows, f"{margin}]"])
    if len(whole := f"[{', '.join(entries)}]") + len(margin) + taken < 100:
        return whole
    return "\n".join(["[", *packed(entries, margin + INDENT), f"{margin}]"])
