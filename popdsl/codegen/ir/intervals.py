"""A pass that turns values into their bounds over a window of time, while the sizes stand still."""

from dataclasses import replace
from functools import reduce

from popdsl.codegen.ir.nodes import (
    ONE,
    ZERO,
    Apply,
    Assign,
    Check,
    Const,
    Expr,
    Name,
    Stage,
    Statement,
    Type,
    Var,
    call,
    joined,
    variables,
    where,
)
from popdsl.model.functions import BY_SYMPY

_INCREASING = {function.name for function in BY_SYMPY.values() if function.increasing}
_CONDITIONS = ("<", "<=", ">", ">=", "==", "!=", "&", "|", "not")
_FOLDED = {"+": "add", "*": "multiply", "&": "min", "|": "max"}
_RENAMED = {"/": "divide", "**": "power", "<": "less", "greater": "max", "lesser": "min"}


class Window:
    """While `time` runs from `start` to `end`. A condition's bounds are each 0 or 1."""

    def __init__(self, time: Var, start: Expr, end: Expr) -> None:
        self._time, self._window = time, call("span", start, end)
        self._varying = {time.name}

    def bounded(self, stage: Stage) -> Stage:
        """The stage, with bounds in place of each value that changes over the window."""
        for statement in (statement for unit in stage for statement in unit.statements):
            assert isinstance(statement, Assign) and isinstance(statement.target, Var)
            self._varying |= {statement.target.name} if self._varies(statement.value) else set()
        return [
            replace(unit, statements=[new for old in unit.statements for new in self._bounds(old)])
            for unit in stage
        ]

    def _bounds(self, statement: Statement) -> list[Statement]:
        assert isinstance(statement, Assign) and isinstance(statement.target, Var)
        target = statement.target
        if target.name not in self._varying:
            return [statement]
        span = Var(f"{target.name}.span", Type.SPAN)  # a row can hold one end only
        return [
            Assign(span, self.span(statement.value), statement.source),
            Assign(target.own("low"), call("lowest", span), operator=statement.operator),
            Assign(target.own("high"), call("highest", span), operator=statement.operator),
        ]

    def highest(self, value: Var) -> Var:
        return value.own("high") if value.name in self._varying else value

    def _varies(self, node: Expr) -> bool:
        return any(used.name in self._varying for used in variables(node))

    def _element(self, node: Var) -> Expr:
        """Nothing bounds an element while its subscript may change."""
        positions, changes = list(node.arguments), []
        for axis, position in enumerate(node.arguments):
            if self._varies(position):
                assert isinstance(position, Apply)
                subscript, length = position.arguments
                span = self.span(
                    subscript.arguments[2] if isinstance(subscript, Check) else subscript
                )
                positions[axis] = call("position", call("lowest", span), length)
                changes.append(call("varies", span))
        node = replace(node, arguments=tuple(positions))
        is_bounded = node.name in self._varying
        span = (
            call("span", node.own("low"), node.own("high")) if is_bounded else call("point", node)
        )
        return call("span_unless", joined("|", changes, ZERO), span) if changes else span

    def span(self, node: Expr) -> Expr:
        if isinstance(node, Var) and self._varies(node):
            return self._window if node == self._time else self._element(node)
        if isinstance(node, Name) and node.text.isdigit():
            return call("point", float(node.text))
        if not self._varies(node):
            is_flag = isinstance(node, Apply) and node.function in _CONDITIONS
            is_flag |= isinstance(node, Const) and isinstance(node.value, bool)
            return call("point", where(node, ONE, ZERO) if is_flag else node)
        if isinstance(node, Check):
            _, matters, value = node.arguments
            if node.rule == "defined":
                return self.span(value)
            return self.span(call("total_rate", where(matters, 1.0, 0.0), call("max", value, 0.0)))
        assert isinstance(node, Apply)
        function = node.function
        if function in _FOLDED:
            steady = [part for part in node.arguments if not self._varies(part)]
            parts = [part for part in node.arguments if self._varies(part)]
            parts += [joined(function, steady, ZERO)] if steady else []
            if function == "+" and 1 < len(steady) <= 3:  # as in `t - lag + 1`: it must round alike
                parts = list(node.arguments)
            return reduce(
                lambda a, b: call(f"span_{_FOLDED[function]}", a, b), map(self.span, parts)
            )
        spans = [self.span(part) for part in node.arguments]
        if function in _CONDITIONS[1:6]:
            return _comparison(function, *spans)
        if function == "sqrt":
            return call("span_power", *spans, call("point", 0.5))
        if function in _INCREASING and len(spans) == 1:
            return call("span_increasing", Name(function), *spans)
        return call(f"span_{_RENAMED.get(function, function)}", *spans)


def _comparison(sign: str, left: Expr, right: Expr) -> Expr:
    less, greater = call("span_less", left, right), call("span_less", right, left)
    unequal = call("span_max", less, greater)
    return {
        ">": greater,
        ">=": call("span_not", less),
        "<=": call("span_not", greater),
        "!=": unequal,
        "==": call("span_not", unequal),
    }[sign]
