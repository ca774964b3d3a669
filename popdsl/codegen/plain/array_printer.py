"""Nodes with indices as Python: NumPy's arrays, loops over positions, and members by name."""

import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import replace

from popdsl.codegen.ir.lowering import Lowering, length
from popdsl.codegen.ir.nodes import (
    TRUE,
    Apply,
    Check,
    Const,
    Expr,
    Loop,
    Name,
    Statement,
    Var,
    Whole,
    call,
    walk,
)
from popdsl.codegen.plain.loops import REDUCTIONS, is_computed
from popdsl.codegen.plain.lowering import MEMBERS
from popdsl.codegen.plain.printer import PlainPrinter
from popdsl.codegen.printing import ATOM, LOGIC, Code, citation
from popdsl.core.diagnostics import Origin
from popdsl.model.indices import Index

_RESERVED = ["range", "len", "sum", "given", "all_changes", "DOP853", "RK23", "TITLE", "INDICES"]
_RESERVED += ["STATE", "SPECIES", "OUTPUTS", "VALUES", "CEILING", "WHENS"]
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_WORDS = {function: word for word, function in REDUCTIONS.items()}


class ArrayPrinter(PlainPrinter):
    """An index and its members are constants of the module, so they are in capitals."""

    def __init__(self, lowering: Lowering) -> None:
        super().__init__(lowering, _RESERVED)
        indices = lowering.model.shapes.indices
        self._by_length: dict[Expr, Index] = {length(name): indices[name] for name in indices}
        self._constants = 0
        self.indices = {name: self._constant_name(name) for name in indices}
        self.members: dict[tuple[str, int], str] = {}  # those that the code names
        self._scope: dict[Expr, Index] = {}  # what each counter runs over

    def _constant_name(self, label: str) -> str:
        self._constants += 1  # the dots tell equal labels apart, and are not printed
        return self.names.of(re.sub(r"\W", "_", label.upper()) + "." * (self._constants + 1))

    def code(self, node: Expr) -> Code:
        if isinstance(node, Whole) and node in self._by_length:
            return f"len({self._index(node)})", ATOM
        if isinstance(node, Apply) and (named := self._with_member(node)):
            return super().code(named)
        return super().code(node)

    def _index(self, size: Expr) -> str:
        return self.indices[self._by_length[size].name]

    def _with_member(self, node: Apply) -> Expr | None:
        """`i == ADULT`, where the nodes compare a position with a number."""
        if node.function not in _COMPARISONS:
            return None
        for order in (1, -1):
            counter, number = node.arguments[::order]
            if counter in self._scope and isinstance(number, Const):
                index, at = self._scope[counter], float(number.value)
                if not index.is_numeric and at.is_integer() and 0 <= at < len(index):
                    return call(
                        node.function, *[counter, Name(self._member(index, int(at)))][::order]
                    )
        return None

    def _member(self, index: Index, position: int) -> str:
        if index.is_numeric:
            number = index.members[position]
            return (
                f"{self.indices[index.name]}.index({number})" if number != position else f"{number}"
            )
        if (index.name, position) not in self.members:
            self.members[index.name, position] = self._constant_name(index.labels[position])
        return self.members[index.name, position]

    def variable(self, node: Var) -> str:
        is_members = node.name.endswith(MEMBERS)
        name = (
            self.indices[node.name.removesuffix(MEMBERS)] if is_members else super().variable(node)
        )
        subscripts = ", ".join(map(self._subscript, node.arguments, node.shape))
        return f"{name}[{subscripts}]" if subscripts else name

    def _subscript(self, position: Expr, size: Expr) -> str:
        if isinstance(position, Const):
            return self._member(self._by_length[size], int(position.value))
        if not isinstance(position, Apply):
            return self.text(position)
        value, index = position.arguments[0], Name(self._index(size))
        if isinstance(value, Apply) and value.function == "+":  # `i + 1`, not `1 + i`
            first, second, *others = value.arguments
            if isinstance(first, Const) and isinstance(second, Whole):
                value = call("+", second, *others, first)
        if self.is_bounding:
            unchecked = value.arguments[2] if isinstance(value, Check) else value
            return self.text(call("nearest", unchecked, index))
        if isinstance(value, Check):
            fault, _, value = value.arguments
            return self.text(call("position", value, index, self._line(fault)))
        lowering = self._lowering
        stated = lowering.fixed_subscripts.get(position)
        bounds = [bound for bound in lowering.model.bounds if bound.position == stated]
        if all(map(_is_whole, walk(value))) and not any(b.where.free_symbols for b in bounds):
            return self.text(value)  # no value can take it outside the index
        line = bounds[0].origin.line if bounds else self._by_length[size].origin.line
        return self.text(call("position", value, index, Name(f"line={line}")))

    def _is_python_number(self, node: Expr) -> bool:
        if isinstance(node, Apply) and node.function in _WORDS:  # it may have no terms
            return node.arguments[1] != TRUE or self._is_python_number(node.arguments[0])
        is_member = isinstance(node, Var) and node.name.endswith(MEMBERS)
        return is_member or isinstance(node, Whole) or super()._is_python_number(node)

    def apply(self, node: Apply) -> Code:
        function, parts = node.function, node.arguments
        if function in _WORDS:
            return self._reduction(_WORDS[function], parts), ATOM
        if function.removeprefix("span_") in _WORDS:
            self.used.add(function)
            return f"{function}({self._terms(parts)})", ATOM
        if function == "zeros":
            shape = ", ".join(map(self.text, parts))
            return f"np.zeros(({shape}))" if len(parts) > 1 else f"np.zeros({shape})", ATOM
        if function in ("&", "|"):  # the tests that may rule out a subscript come first
            node = replace(node, arguments=tuple(sorted(parts, key=is_computed)))
        return super().apply(node)

    def _reduction(self, word: str, parts: Sequence[Expr]) -> str:
        term, holds, *loops = parts
        is_whole = isinstance(term, Var) and term.arguments == tuple(loops[::2])
        if isinstance(term, Var) and is_whole and holds == TRUE:
            return f"np.{word}({self.variable(Var(term.name))})"
        if word == "sum":
            return f"sum({self._terms(parts)})"
        empty = f", initial={'-' * (word == 'max')}np.inf" * (holds != TRUE)
        terms = self._terms(parts)
        return f"np.{word}(np.array([{terms}], float){empty})" if empty else f"np.{word}([{terms}])"

    def _terms(self, parts: Sequence[Expr]) -> str:
        term, holds, *loops = parts
        outer, pairs = self._scope, [*zip(loops[::2], loops[1::2], strict=True)]
        self._scope = outer | {counter: self._by_length[size] for counter, size in pairs}
        clauses = [f"for {self.text(i)} in range({self.text(size)})" for i, size in pairs]
        clauses += [f"if {self.operand(holds, LOGIC)}"] if holds != TRUE else []
        text, self._scope = " ".join([self.text(term), *clauses]), outer
        return text

    def cite(self, origin: Origin, margin: str) -> list[str]:
        """A statement with indices ends in its `for` and its `where`, so it is quoted whole."""
        whole, further = citation(origin, width=240), f"{margin}#     "
        width = 100 if len(margin + whole) <= 100 else 80  # so that no word is left on its own
        return textwrap.wrap(whole, width, initial_indent=margin, subsequent_indent=further)

    def statement(self, statement: Statement, margin: str) -> Iterator[str]:
        outer = self._scope
        if isinstance(statement, Loop):
            self._scope = outer | {statement.counter: self._by_length[statement.bounds[0]]}
        yield from super().statement(statement, margin)
        self._scope = outer


def _is_whole(node: Expr) -> bool:
    """Whether it prints as arithmetic on Python's integers, if its parts do."""
    if isinstance(node, Const):
        return float(node.value).is_integer() and abs(float(node.value)) <= 1e6
    return isinstance(node, Whole) or getattr(node, "function", "") in ("+", "*", "neg")
