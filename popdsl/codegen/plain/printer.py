"""Nodes as everyday Python on NumPy's floats, which give inf or nan where Python's would raise."""

import json
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

from popdsl.codegen.ir.lowering import Lowering
from popdsl.codegen.ir.nodes import (
    ONE,
    TRUE,
    ZERO,
    Apply,
    Assign,
    Check,
    Const,
    Do,
    Draw,
    Element,
    Expr,
    Name,
    Statement,
    Var,
    call,
    walk,
    where,
)
from popdsl.codegen.plain.helpers import HELPERS, IMPORTS
from popdsl.codegen.plain.loops import Cited
from popdsl.codegen.printing import (
    ATOM,
    CHOICE,
    COMPARISON,
    INDENT,
    LOGIC,
    SUM,
    Code,
    Names,
    Printer,
    filled,
    line,
)
from popdsl.model.distributions import DISTRIBUTIONS, word_for
from popdsl.model.functions import BY_SYMPY

STORED = ".stored"  # ends the name of a Var that is read straight from the values

_NUMPY = {row.name: f"np.{row.numpy}" for row in BY_SYMPY.values()} | {"sqrt": "np.sqrt"}
_NAMES = _NUMPY | {"math.pi": "np.pi"}
_KEEP_TYPE = ("+", "neg", "*", "/", "**", "min", "max", "abs", "floor")
_DRAW_CHECKS = {f"check_{name}": name for name in DISTRIBUTIONS}
_RESERVED = ["sizes", "values", "rng", "earlier", "end", "min", "max", "abs", "float", "bool"]
_RESERVED += ["CHANGES", "PLACES", "spare_empty_species", "INPUTS", "LOWEST", "VARIABLES"]
_RESERVED += ["past", "within_run"]


class PlainPrinter(Printer):
    def __init__(self, lowering: Lowering, reserved: Iterable[str] = ()) -> None:
        model = lowering.model
        declared = [*lowering.species, *(each.name for each in (*model.constants, *model.lets))]
        reserved = [*reserved, *_RESERVED, *HELPERS, *IMPORTS, *_DRAW_CHECKS]
        super().__init__(Names(declared, reserved))
        self._lowering = lowering
        self.is_bounding = False  # it prints spans, which cover both arms of a choice
        self.begins_step = False  # the inputs that it reads must last for a discrete step
        self._python_numbers: set[Expr] = set()  # the variables that may not hold NumPy's floats

    def code(self, node: Expr) -> Code:
        if isinstance(node, Const) and isinstance(node.value, float | str):
            return _constant(node.value)
        if isinstance(node, Name) and node.text in _NAMES:
            return _NAMES[node.text], ATOM
        if isinstance(node, Apply) and node.function in ("/", "power"):
            return self._quotient_or_power(node)
        return super().code(node)

    def variable(self, node: Var) -> str:
        name = node.name.removesuffix(STORED)
        return self.names.of(name) if name == node.name else self.text(stored_value(name))

    def _quotient_or_power(self, node: Apply) -> Code:
        may_raise = all(map(self._is_python_number, node.arguments))
        if node.function == "power":
            if may_raise:
                return self.call("np.float_power", node.arguments)
            return super().code(Apply("**", node.arguments))
        if may_raise and not isinstance(node.arguments[1], Const):
            return self.call("np.divide", node.arguments)
        return super().code(node)

    def _is_python_number(self, node: Expr) -> bool:
        if not isinstance(node, Apply):
            return isinstance(node, Const | Name | Check) or node in self._python_numbers
        if node.function in ("where", "greater", "lesser"):
            return any(map(self._is_python_number, node.arguments[-2:]))
        return node.function in _KEEP_TYPE and all(map(self._is_python_number, node.arguments))

    def _note_python_number(self, target: Expr) -> None:
        if not getattr(target, "arguments", ()):  # an array turns it into one of NumPy's
            self._python_numbers.add(target)

    def as_float(self, node: Expr) -> Expr:
        return call("np.float64", node) if self._is_python_number(node) else node

    def apply(self, node: Apply) -> Code:
        match node.function, node.arguments:
            case "where", (test, then, otherwise):
                first = f"{self.operand(then, LOGIC)} if {self.operand(test, LOGIC)}"
                return f"{first} else {self.text(otherwise)}", CHOICE
            case "&" | "|", parts:
                word = " and " if node.function == "&" else " or "
                return word.join(self.operand(part, COMPARISON) for part in parts), LOGIC
            case "not", (test,):
                return f"not {self.operand(test, ATOM)}", LOGIC
            case "greater" | "lesser", (first_value, second_value):
                name = "max" if node.function == "greater" else "min"
                return self.call(name, (second_value, first_value))
            case "total_rate", (Apply("where", (present, _, _)), rate):
                return self.code(where(present, rate, 0.0))
            case "total_rate", (size, rate):
                return self.code(rate if size == ONE else size * rate)
            case "exprel", (growth, _):
                return self.call("exprel", [growth])
            case "logmean", (multiplier,):
                return self.call("exprel", [call("log", multiplier)])
            case "recorded" | "span_recorded" | "next_row", (which, *others):
                [number] = (part.value for part in walk(which) if isinstance(part, Const))
                series = Const(self._lowering.inputs[int(number)])
                return self.call(
                    node.function, [series, *others, *[Name("onward=True")] * self.begins_step]
                )
            case "past", (Var() as element, time, lag):
                return self._past(element, time, lag), ATOM
            case "within_run", parts:
                return self.call("within_run", [*parts, Name("values")])
            case "list", parts:
                return f"[{', '.join(map(self.text, parts))}]", ATOM
            case "span", (Var(name) as low, Var()) if name.endswith(".low"):
                return self.code(replace(low, name=f"{name.removesuffix('.low')}.span"))
            case "span", (start, end):
                return f"({self.text(start)}, {self.text(end)})", ATOM
            case "lowest" | "highest", (span,):
                return f"{self.operand(span, ATOM)}[{int(node.function == 'highest')}]", ATOM
        return self.call(_NUMPY.get(node.function, node.function), node.arguments)

    def _past(self, element: Var, time: Expr, lag: Expr) -> str:
        subscripts = self.text(element).removeprefix(self.text(Var(element.name)))
        if element.name not in self._lowering.species:  # a parameter, in a history
            return f'values["initial values"][{quoted(element.name)}]{subscripts}'
        text, _ = self.call("past", [time, lag, Name("values")])
        if self._lowering.model.has_loops:
            self.used.add("unpack")
            text = f"[*unpack({text})]"
        return f"{text}[{self._lowering.species[element.name]}]{subscripts}"

    def check(self, node: Check) -> Code:
        fault, matters, value = node.arguments
        if isinstance(value, Const) and 0 <= float(value.value) < math.inf:
            return self.code(value)
        rule = "defined" if node.rule == "signed_flow" else node.rule
        checked = call(rule, value, self._line(fault))
        if matters == TRUE:
            return self.code(checked)
        if node.rule != "signed_flow" and isinstance(matters, Apply) and matters.function == ">":
            return self.code(where(matters, checked, 0.0))  # a per-capita rate
        return self.call(rule, [*checked.arguments, Name(f"matters={self.text(matters)}")])

    def _line(self, fault: Expr) -> Name:
        assert isinstance(fault, Const) and isinstance(fault.value, int)
        return Name(f"line={list(self._lowering.faults)[fault.value - 1].line}")

    def statement(self, statement: Statement, margin: str) -> Iterator[str]:
        if isinstance(statement, Cited):
            return
        match statement:
            case Do(Apply("yield", parts)):
                yield from line(margin, "yield ", ", ".join(map(self.text, parts)))
            case Draw():
                yield from self._draw(statement, margin)
            case Assign(Var() as rate, Check("counted_flow", (fault, possible, stated))):
                checked: Expr = call("nonnegative", stated, self._line(fault))
                if possible != TRUE:  # a negative rate is refused even without the reactants
                    yield from self.statement(Assign(rate, stated), margin)
                    checked = call("nonnegative", rate, self._line(fault))
                    checked = where(possible | (rate < ZERO), checked, 0.0)
                yield from self.statement(Assign(rate, checked), margin)
            case _:
                yield from super().statement(statement, margin)
                if isinstance(statement, Assign) and self._is_python_number(statement.value):
                    self._note_python_number(statement.target)

    def _draw(self, draw: Draw, margin: str) -> Iterator[str]:
        row, arguments = DISTRIBUTIONS[draw.distribution], {}
        if row.weights:  # a `choice` checks its own arguments
            listed, place = ", ".join(map(self.text, draw.arguments)), self._line(draw.fault)  # type: ignore[arg-type]
            sampled = row.numpy.format(members=listed, weights=f"[{listed}]", line=self.text(place))
            yield from self._drawn(draw, sampled, margin)
            return
        for name, value in zip(row.arguments, draw.arguments, strict=False):
            if not isinstance(value, Var | Const):
                named = Var(f"{draw.target.name}.{name}")
                yield from self.statement(Assign(named, value), margin)
                value = named
            arguments[name] = value
        if draw.fault:
            check = call(f"check_{draw.distribution}", *arguments.values(), self._line(draw.fault))
            yield from self.statement(Do(check), margin)
        texts = {name: self.text(value) for name, value in arguments.items()}
        sampled = row.numpy.format(**texts) if texts else "rng.normal()"
        yield from self._drawn(draw, sampled, margin)

    def _drawn(self, draw: Draw, sampled: str, margin: str) -> Iterator[str]:
        self.used.add(draw.distribution)
        self._note_python_number(draw.target)
        yield from line(margin, f"{self.text(draw.target)} = ", sampled)

    def draw_checks(self) -> Iterator[str]:
        """For each distribution in use, the function that refuses invalid arguments."""
        for function, name in _DRAW_CHECKS.items():
            if function in self.used:
                row = DISTRIBUTIONS[name]
                valid = _flattened(row.valid(*map(Name, row.arguments)))
                yield "\n".join(
                    [
                        f"def {function}({', '.join(row.arguments)}, line):",
                        *filled(f"if {self.text(call('not', valid))}:", INDENT, 3 * INDENT),
                        f'{2 * INDENT}needs = "{row.needs}"',
                        f'{2 * INDENT}raise ArithmeticError(f"line {{line}} of the spec: '
                        f'{word_for(name)} needs {{needs}}")',
                    ]
                )


def stored_value(name: str) -> Element:
    """A parameter, or a draw of the present step."""
    return Element("values", (Const(name),))


def quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False) if text.isprintable() else repr(text)


def _flattened(test: Expr) -> Expr:
    """`a and b and c`, where the nodes say `(a and b) and c`."""
    if not (isinstance(test, Apply) and test.function == "&"):
        return test
    parts: list[Expr] = []
    for part in map(_flattened, test.arguments):
        parts += part.arguments if isinstance(part, Apply) and part.function == "&" else [part]
    return Apply("&", tuple(parts))


def _constant(value: float | str) -> Code:
    if isinstance(value, str):
        return quoted(value), ATOM
    if math.isfinite(value):
        text = repr(value).removesuffix(".0") if abs(value) <= 1e6 else repr(value)
    else:
        text = f"{'-' * (value < 0)}np.{abs(value)}"
    return text, SUM if text[0] == "-" else ATOM
