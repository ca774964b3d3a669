"""SymPy expressions as the MathML that SBML allows."""

from collections.abc import Mapping
from xml.etree.ElementTree import Element

import sympy

from popdsl.core.diagnostics import refusal
from popdsl.model.expressions import TIME, is_divisor
from popdsl.model.functions import BY_SYMPY
from popdsl.model.series import Past

NAMESPACE = "http://www.w3.org/1998/Math/MathML"
OWN_TIME = sympy.Dummy("time")  # SBML's, whatever the spec's `begin`
_OPERATORS = {
    **{node: row.mathml for node, row in BY_SYMPY.items()},
    **{sympy.Add: "plus", sympy.ceiling: "ceiling"},
    **{sympy.And: "and", sympy.Or: "or", sympy.Not: "not"},
    **{sympy.Eq: "eq", sympy.Ne: "neq", sympy.Lt: "lt", sympy.Le: "leq"},
    **{sympy.Gt: "gt", sympy.Ge: "geq"},
}
_CONSTANTS = {sympy.pi: "pi", sympy.E: "exponentiale", sympy.true: "true", sympy.false: "false"}


def element(tag: str, *children: Element, text: str | None = None, **attributes: str) -> Element:
    made = Element(tag, attributes)
    made.extend(children)
    made.text = text
    return made


def decimal(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def mathml(expression: sympy.Basic, ids: Mapping[str, str], begin: float) -> Element:
    """SBML's time starts at 0, and `t` at `begin`."""

    def apply(operator: str, *operands: sympy.Basic) -> Element:
        return element("apply", element(operator), *map(visit, operands))

    def times(factors: list[sympy.Basic]) -> Element:
        return apply("times", *factors) if len(factors) > 1 else visit([*factors, sympy.S.One][0])

    def visit(node: sympy.Basic) -> Element:
        if node == TIME and begin:
            return element("apply", element("plus"), visit(OWN_TIME), _number(begin))
        if node in (TIME, OWN_TIME):
            return _csymbol("time", "t")
        if isinstance(node, Past):
            return element("apply", _csymbol("delay", "delay"), *map(visit, node.args))
        if node.is_Symbol:
            return element("ci", text=ids[node.name])
        if node.is_Atom and node in _CONSTANTS:
            return element(_CONSTANTS[node])
        if node.is_Number and node.is_finite:
            return _number(float(node))
        if node.is_Piecewise:
            arms = (
                element("otherwise", visit(value))
                if test is sympy.true
                else element("piece", visit(value), visit(test))
                for value, test in (pair.args for pair in node.args)
            )
            return element("piecewise", *arms)
        if isinstance(node, sympy.ITE):
            test, then, otherwise = node.args
            return visit((test & then) | (~test & otherwise))
        if node.func is sympy.sign:  # a limit may hold one
            up, down = (test(node.args[0], 0, evaluate=False) for test in (sympy.Gt, sympy.Lt))
            return visit(sympy.Piecewise((1, up), (-1, down), (0, True), evaluate=False))
        if node.is_Atom and not node.is_real:
            raise ValueError("no finite value")
        if node.is_Mul or is_divisor(node):
            factors = sympy.Mul.make_args(node)
            above = [factor for factor in factors if not is_divisor(factor)]
            below = [_inverse(factor) for factor in factors if is_divisor(factor)]
            if above[:1] == [-1]:
                return element("apply", element("minus"), quotient(above[1:], below))
            return quotient(above, below)
        if node.is_Add:
            gains = [part for part in node.args if not _is_loss(part)]
            if gains and (losses := [-part for part in node.args if _is_loss(part)]):
                sums = (apply("plus", *s) if len(s) > 1 else visit(s[0]) for s in (gains, losses))
                return element("apply", element("minus"), *sums)
        if node.is_Pow:
            return apply("power", *node.args)
        if node.func not in _OPERATORS:
            raise refusal("E604", f"SBML has no form for `{node.func}`", "write it another way")
        return apply(_OPERATORS[node.func], *node.args)

    def quotient(above: list[sympy.Basic], below: list[sympy.Basic]) -> Element:
        if not below:
            return times(above)
        return element("apply", element("divide"), times(above), times(below))

    return element("math", visit(expression), xmlns=NAMESPACE)


def _csymbol(meaning: str, text: str) -> Element:
    url = f"http://www.sbml.org/sbml/symbols/{meaning}"
    return element("csymbol", text=text, encoding="text", definitionURL=url)


def _is_loss(node: sympy.Basic) -> bool:
    first = node.args[0] if node.is_Mul else node
    return bool(first.is_Number and first < 0)


def _inverse(node: sympy.Basic) -> sympy.Basic:
    return node.base if node.exp == -1 else sympy.Pow(node.base, -node.exp, evaluate=False)


def _number(value: float) -> Element:
    mantissa, _, exponent = decimal(value).partition("e")
    if not exponent:
        return element("cn", text=mantissa)
    separator = element("sep")
    separator.tail = str(int(exponent))
    return element("cn", separator, text=mantissa, type="e-notation")
