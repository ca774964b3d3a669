"""SymPy expressions written in the language's own syntax, so that they parse back."""

import re
from collections.abc import Container, Iterable, Mapping
from decimal import Decimal
from enum import IntEnum
from typing import NamedTuple

import sympy

from popdsl.model.expressions import exprel, reads_as_divisor
from popdsl.model.functions import BY_SYMPY
from popdsl.model.indices import Reduced, Subscripted, subscripts_of
from popdsl.model.series import Past
from popdsl.report.text.members import Label, loop_name

_LONGEST_DECIMAL = 17
_FUNCTIONS = {node: row.name for node, row in BY_SYMPY.items()}


class _Binding(IntEnum):
    CHOICE = 0
    OR = 1
    AND = 2
    NOT = 3
    COMPARISON = 4
    SUM = 5
    PRODUCT = 6
    POWER = 7
    ATOM = 8


class _Text(NamedTuple):
    text: str
    binding: _Binding = _Binding.ATOM

    def within(self, binding: _Binding) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


def spec_text(
    expression: sympy.Basic,
    variables: Container[str] = (),
    qualified: bool = False,
    written: Mapping[str, str] | None = None,
) -> str:
    """The expression as a spec would write it.

    In a product, the names in `variables` follow the others, as in `rate*prey`. A species' own
    rate is plain `birth`, as in `variance`, unless `qualified` asks for `prey.birth`.
    `written` holds the text of the symbols that have no name in a spec, such as draws.
    Only an earlier value is not the spec's syntax: it reads `N(t - lag)`.
    """
    return _Writer(variables, qualified, written or {}).write(expression).text


def _natural(text: str) -> list[str]:
    """A key that puts N2 before N10, and small letters before capitals."""
    return [
        part.zfill(20) if part.isdigit() else part.swapcase() for part in re.split(r"(\d+)", text)
    ]


def _decimal(number: sympy.Number) -> str | None:
    """A positive number as a decimal, if a short one is exact."""
    if number.is_Float:
        digits = Decimal(repr(float(number)))
    elif number.q == 1 and number.p < 10**9:
        return str(number.p)
    else:
        digits = (Decimal(number.p) / Decimal(number.q)).normalize()
        is_exact = digits.as_integer_ratio() == (number.p, number.q)
        if not is_exact or len(digits.as_tuple().digits) > _LONGEST_DECIMAL:
            return str(number.p) if number.q == 1 else None
    text = format(digits.normalize(), "f" if -5 <= digits.adjusted() < 9 else "e")
    return text.replace("e+", "e")


def _with_remainders(terms: tuple[sympy.Expr, ...]) -> list[sympy.Expr]:
    """The terms of a sum, with a - b*floor(a/b) as the `mod` that it is."""
    for term in terms:
        factors = sympy.Mul.make_args(term)
        whole = next((each for each in factors if isinstance(each, sympy.floor)), None)
        if whole is not None and len(factors) > 1:
            divisor = -sympy.Mul(*(each for each in factors if each is not whole))
            parts = sympy.Add.make_args(dividend := whole.args[0] * divisor)
            if all(part in terms for part in parts):
                rest = (each for each in terms if each is not term and each not in parts)
                return [*rest, sympy.Function("mod")(dividend, divisor)]
    return list(terms)


class _Writer:
    def __init__(
        self, variables: Container[str], qualified: bool, written: Mapping[str, str]
    ) -> None:
        self._written = written
        self._variables = variables
        self._qualified = qualified

    def write(self, node: sympy.Basic) -> _Text:
        if node.is_Symbol and node.name in self._written:
            return _Text(self._written[node.name])
        if isinstance(node, Subscripted):
            return _Text(f"{node.name}[{', '.join(self.write(s).text for s in node.subscripts)}]")
        if node.is_Symbol:
            is_whole = self._qualified or isinstance(node, Label) or node.name.endswith("]")
            return _Text(node.name if is_whole else node.name.rpartition(".")[2])
        if isinstance(node, Reduced):
            return self._reduced(node)
        if isinstance(node, Past):
            return self._past(*node.args)
        if node.is_Add:
            return self._sum(node)
        if node.is_Mul or node.is_Rational or node.is_Float or reads_as_divisor(node):
            return self._product(node)
        if node.is_Pow:
            return self._power(*node.args)
        if node.is_Relational:
            left, right = (self.write(side).within(_Binding.SUM) for side in node.args)
            return _Text(f"{left} {node.rel_op} {right}", _Binding.COMPARISON)
        if isinstance(node, sympy.And | sympy.Or):
            word = type(node).__name__.upper()
            parts = (self.write(part).within(_Binding(_Binding[word] + 1)) for part in node.args)
            return _Text(f" {word.lower()} ".join(parts), _Binding[word])
        if isinstance(node, sympy.Not):
            return _Text(f"not {self.write(node.args[0]).within(_Binding.NOT)}", _Binding.NOT)
        if node.is_Piecewise:
            return self._choice(pair.args for pair in node.args)
        return self._derived(node) or self._named(node)

    def _past(self, value: sympy.Expr, lag: sympy.Expr) -> _Text:
        if not value.is_Symbol or value.name in self._written:
            return _Text(f"delay({self.write(value).text}, {self.write(lag).text})")
        return _Text(f"{self.write(value).text}(t - {self.write(lag).within(_Binding.PRODUCT)})")

    def _reduced(self, node: Reduced) -> _Text:
        names = [sympy.Symbol(loop_name(loop)) for loop in node.loops]
        is_whole = list(subscripts_of(node.body)) == names and node.where is sympy.true
        if is_whole and all(loop.name.partition("#")[0] == loop.index for loop in node.loops):
            return _Text(f"{node.word}({node.body.name})")
        loops = ", ".join(f"{loop_name(loop)} in {loop.index}" for loop in node.loops)
        where = "" if node.where is sympy.true else f" where {self.write(node.where).text}"
        return _Text(f"{node.word}({self.write(node.body).text} for {loops}{where})")

    def _named(self, node: sympy.Basic) -> _Text:
        if node.func in _FUNCTIONS or node.is_Function:
            arguments = ", ".join(self.write(argument).text for argument in node.args)
            return _Text(f"{_FUNCTIONS.get(node.func, node.func.__name__)}({arguments})")
        words = {sympy.E: "exp(1)", sympy.true: "1", sympy.false: "0", sympy.I: "sqrt(-1)"}
        return _Text(words.get(node) or str(node))

    def _derived(self, node: sympy.Basic) -> _Text | None:
        """What algebra can produce but the language has no word for."""
        if isinstance(node, sympy.ITE):
            return self._choice([(node.args[1], node.args[0]), (node.args[2], sympy.true)])
        if isinstance(node, sympy.ceiling):
            return _Text(f"-floor({self.write(-node.args[0]).text})", _Binding.SUM)
        if not isinstance(node, exprel | sympy.sign | sympy.Heaviside):
            return None
        x, one, zero = node.args[0], sympy.S.One, sympy.S.Zero
        is_zero, is_positive = (test(x, zero, evaluate=False) for test in (sympy.Eq, sympy.Gt))
        if isinstance(node, exprel):
            return self._choice([(one, is_zero), ((node.args[1] - 1) / x, sympy.true)])
        at_zero, below = (zero, -one) if isinstance(node, sympy.sign) else (node.args[1], zero)
        return self._choice([(one, is_positive), (at_zero, is_zero), (below, sympy.true)])

    def _choice(self, branches: Iterable[tuple[sympy.Basic, ...]]) -> _Text:
        text = ""
        for value, condition in branches:
            if condition is sympy.true:
                return _Text(text + self.write(value).text, _Binding.CHOICE)
            test, chosen = (self.write(part).within(_Binding.OR) for part in (condition, value))
            text += f"if {test} then {chosen} else "
        return _Text(text + "0/0", _Binding.CHOICE)

    def _sum(self, node: sympy.Add) -> _Text:
        def position(term: tuple[sympy.Expr, str]) -> tuple:
            value, text = term
            return text.startswith("-"), not value.is_Number, not value.is_Symbol, _natural(text)

        parts = _with_remainders(node.args)
        if len(parts) == 1:
            return self.write(parts[0])
        terms = sorted(((t, self.write(t).within(_Binding.SUM)) for t in parts), key=position)
        first, *rest = (text for _, text in terms)
        tail = "".join(f" - {text[1:]}" if text[0] == "-" else f" + {text}" for text in rest)
        return _Text(first + tail, _Binding.SUM)

    def _product(self, node: sympy.Expr) -> _Text:
        coefficient, above, below = sympy.S.One, [], []
        pending = [node]
        while pending:
            factor = pending.pop()
            if factor.is_Mul:
                pending += factor.args
            elif factor.is_Rational or factor.is_Float:
                coefficient *= factor
            elif reads_as_divisor(factor):
                below.append(self._power(factor.base, -factor.exp))
            else:
                above.append(self.write(factor))
        above.sort(key=self._position)
        below.sort(key=self._position)
        size = abs(coefficient)
        decimal = _decimal(size)
        if decimal is None or (above and size.is_Rational and size.p == 1 and 1 < size.q < 10):
            decimal = str(size.p)
            below.insert(0, _Text(str(size.q)))
        if decimal != "1" or not above:
            above.insert(0, _Text(decimal))
        if len(above) == 1 and not below and coefficient >= 0:
            return above[0]
        text = "*".join(factor.within(_Binding.POWER) for factor in above)
        if below:
            divisor = "*".join(factor.within(_Binding.POWER) for factor in below)
            text += f"/({divisor})" if len(below) > 1 else f"/{divisor}"
        return _Text(f"-{text}", _Binding.SUM) if coefficient < 0 else _Text(text, _Binding.PRODUCT)

    def _position(self, factor: _Text) -> tuple:
        is_compound = factor.binding < _Binding.POWER or "(" in factor.text
        name = factor.text.partition("^")[0]
        is_variable = name in self._variables or name.partition("[")[0] in self._variables
        return is_compound, is_variable, _natural(factor.text)

    def _power(self, base: sympy.Expr, exponent: sympy.Expr) -> _Text:
        if exponent == 1:
            return self.write(base)
        if exponent == sympy.S.Half:
            return _Text(f"sqrt({self.write(base).text})")
        parts = (self.write(part).within(_Binding.ATOM) for part in (base, exponent))
        return _Text("^".join(parts), _Binding.POWER)
