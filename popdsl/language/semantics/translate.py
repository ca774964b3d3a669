"""An expression's syntax tree to SymPy, with every name looked up."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import sympy
from lark import Token, Tree
from sympy.logic.boolalg import Boolean

from popdsl.core.diagnostics import Origin, suggest
from popdsl.language.semantics import algebra, draws, logic
from popdsl.language.semantics.definitions import operands
from popdsl.language.semantics.names import Names, folded
from popdsl.language.syntax.source import Node, Source, name_of
from popdsl.model.distributions import DISTRIBUTIONS
from popdsl.model.draws import Draw
from popdsl.model.expressions import TIME, symbol
from popdsl.model.functions import FUNCTIONS
from popdsl.model.parts import BEGIN

_RELATIONS = {"<": sympy.Lt, ">": sympy.Gt, "==": sympy.Eq, "!=": sympy.Ne, "≠": sympy.Ne}
_RELATIONS |= dict.fromkeys(("<=", "≤", "⩽"), sympy.Le) | dict.fromkeys((">=", "≥", "⩾"), sympy.Ge)
_CONDITIONS = ("comparison", "conjunction", "disjunction", "negation")
_OR_ZERO = (sympy.S.Zero, sympy.true)
_DIVIDE = "/÷∕⁄"
_MINUS_SIGNS = str.maketrans("−–", "--")
_OTHER_FUNCTIONS = {
    "ln": "write log(x), which is the natural logarithm",
    "log2": "write log(x)/log(2)",
    "pow": "write x^y",
    "ceil": "write -floor(-x)",
    "ceiling": "write -floor(-x)",
    "tan": "write sin(x)/cos(x)",
    "mod": "write a - b*floor(a/b)",
    "ifelse": "write `if c then a else b`",
} | {
    other: f"write {draws.signature(name)}"
    for name, row in DISTRIBUTIONS.items()
    for other in row.other_names
}
OWN_WORDS = ("mean", "multiplier", "growth", "birth", "death")


@dataclass(frozen=True)
class Scope:
    """What an expression may use. `subject` names the expression in messages."""

    subject: str
    kinds: tuple[str, ...]
    # Words with a meaning here alone. None marks a `birth` or `death` that the species lacks.
    own: Mapping[str, sympy.Symbol | None] = field(default_factory=dict)
    in_event: bool = False
    # The conditions of the choices that lead here, each with whether it must hold.
    branch: tuple[tuple[Boolean, bool], ...] = ()

    @property
    def is_constant(self) -> bool:
        return "species" not in self.kinds

    def within(self, test: Boolean, holds: bool) -> "Scope":
        return replace(self, branch=(*self.branch, (test, holds)))


ANYTHING = Scope("an expression", ("parameter", "species", "let", "output"))


def _is_condition(node: Node) -> bool:
    return isinstance(node, Tree) and node.data in _CONDITIONS


class Translator:
    """Reports each mistake to the source, and goes on with a stand-in for the faulty part."""

    def __init__(self, source: Source, names: Names, continuous: bool = False) -> None:
        # As they are met. Lets are translated first and in order, so each follows those it uses.
        self.draws: list[Draw] = []
        self.reads_begin: Origin | None = None
        self._continuous = continuous
        self._source = source
        self._names = names
        # What each `let` that holds a condition says, for where it is used as one.
        self._conditions: dict[str, Boolean] = {}

    def definition(self, name: str, node: Node, scope: Scope) -> sympy.Expr:
        """The value of a `let` or a parameter. One that holds a condition is 1 or 0."""
        value = self.number(node, scope)
        if _is_condition(node) and not scope.is_constant and value.is_Piecewise:
            self._conditions[name] = value.args[0].cond
        return value

    def number(self, node: Node, scope: Scope) -> sympy.Expr:
        try:
            if _is_condition(node):
                return logic.choose([(sympy.S.One, self.condition(node, scope)), _OR_ZERO])
            if isinstance(node, Tree):
                return getattr(self, f"_{node.data}")(node, scope)
            if node.type == "NAME":
                return self._name(node, scope)
            return algebra.number(folded(node.value).translate(_MINUS_SIGNS))
        except algebra.Undefined as error:
            return self._fail(error.code, error.message, error.hint, node)

    def condition(self, node: Node, scope: Scope) -> Boolean:
        if isinstance(node, Token) or not _is_condition(node):
            value = self.number(node, scope)
            if value.is_Symbol and value.name in self._conditions:
                return self._conditions[value.name]
            return logic.compare(sympy.Ne, value, sympy.S.Zero)
        if node.data == "comparison":
            sides = [self.number(side, scope) for side in node.children[::2]]
            relations = [_RELATIONS[str(sign)] for sign in node.children[1::2]]
            return sympy.And(*map(logic.compare, relations, sides, sides[1:]))
        parts = [self.condition(part, scope) for part in operands(node)]
        if node.data == "negation":
            return logic.negate(parts[0])
        return sympy.And(*parts) if node.data == "conjunction" else sympy.Or(*parts)

    def _sum(self, tree: Tree, scope: Scope) -> sympy.Expr:
        terms = [self.number(tree.children[0], scope)]
        for sign, node in zip(tree.children[1::2], tree.children[2::2], strict=True):
            if str(sign) == "+":
                terms.append(self.number(node, scope))
            elif isinstance(node, Tree) and node.data == "product":
                terms.append(self._product(node, scope, negative=True))
            else:
                terms.append(-self.number(node, scope))
        return algebra.add(terms)

    def _product(self, tree: Tree, scope: Scope, negative: bool = False) -> sympy.Expr:
        factors = [self.number(tree.children[0], scope)]
        for sign, node in zip(tree.children[1::2], tree.children[2::2], strict=True):
            factor = self.number(node, scope)
            try:
                factors.append(algebra.reciprocal(factor) if str(sign) in _DIVIDE else factor)
            except algebra.Undefined as error:
                factors.append(self._fail(error.code, error.message, error.hint, sign))
        try:
            return algebra.multiply(factors, negative)
        except algebra.Undefined as error:
            return self._fail(error.code, error.message, error.hint, tree)

    def _signed(self, tree: Tree, scope: Scope) -> sympy.Expr:
        sign, operand = tree.children
        return self.number(operand, scope) if sign == "+" else -self.number(operand, scope)

    def _power(self, tree: Tree, scope: Scope) -> sympy.Expr:
        return algebra.power(*(self.number(part, scope) for part in tree.children))

    def _conditional(self, tree: Tree, scope: Scope) -> sympy.Expr:
        branches = []
        for node, value in zip(tree.children[1:-1:2], tree.children[2::2], strict=True):
            test = self.condition(node, scope)
            branches.append((self.number(value, scope.within(test, True)), test))
            scope = scope.within(test, False)
        return logic.choose([*branches, (self.number(tree.children[-1], scope), sympy.true)])

    def _call(self, tree: Tree, scope: Scope) -> sympy.Expr:
        token, nodes = name_of(tree), operands(tree)
        name = folded(token.value)
        arguments = [self.number(node, scope) for node in nodes]
        if name in DISTRIBUTIONS:
            return self._draw(name, arguments, token, scope)
        if name not in FUNCTIONS:
            hint = _OTHER_FUNCTIONS.get(name) or suggest(name[:100], [*FUNCTIONS, *DISTRIBUTIONS])
            if declared := self._names.get(name):
                hint = f"{declared}; to multiply, write `{token}*(...)`"
                if arguments == [TIME]:
                    hint = f"write `{token}` alone for its value now"
                elif declared.kind == "species" and len(arguments) == 1 and arguments[0].has(TIME):
                    hint = (
                        "there are no delays; in discrete time, `species before = 0 "
                        f"{{ next = {token} }}` holds the last size"
                    )
            return self._fail("E206", f"there is no function `{token}`", hint, token)
        if not FUNCTIONS[name].variadic and len(arguments) != 1:
            hint = f"write {name}(x); a decimal takes a point, as in 0.5"
            if name == "log":
                hint += "; for the base b, write log(x)/log(b)"
            return self._fail("E207", f"`{name}` takes one argument", hint, token)
        if FUNCTIONS[name].variadic and len(arguments) < 2:
            message = f"`{name}` takes two or more arguments"
            return self._fail("E207", message, f"write {name}(x, y)", token)
        return algebra.call(name, *arguments)

    def _draw(self, name: str, given: list[sympy.Expr], token: Token, scope: Scope) -> sympy.Expr:
        if scope.is_constant or scope.own:
            subject = "`variance`" if scope.own else scope.subject
            hint = f"for a new value in each step, write `let x = {draws.signature(name)}`"
            if not scope.own:
                hint += "; for a random start, assign it in `at 0 { ... }` or `at begin`"
            return self._fail("E233", f"{subject} cannot hold a random draw", hint, token)
        if self._continuous:
            hint = "in continuous time chance comes from `birth`, `death` and flows"
            return self._fail("E232", f"the draw `{name}` needs discrete time", hint, token)
        draws.check_arguments(name, given)
        arguments = tuple(self._guarded(argument, scope) for argument in given)
        unique = f"{name}#{len(self.draws) + 1}"
        self.draws.append(Draw(unique, name, arguments, self._source.origin(token), scope.in_event))
        return symbol(unique)

    def _guarded(self, argument: sympy.Expr, scope: Scope) -> sympy.Expr:
        """A draw is made even where its branch is not taken; it then gets 1, which suits any."""
        used = (self._names.get(used.name) for used in argument.free_symbols)
        if not scope.branch or all(name and name.kind == "parameter" for name in used):
            return argument
        taken = sympy.And(*(test if holds else logic.negate(test) for test, holds in scope.branch))
        return logic.choose([(argument, taken), (sympy.S.One, sympy.true)])

    def _name(self, token: Token, scope: Scope) -> sympy.Expr:
        name = folded(token.value)
        if name in scope.own:
            if (own := scope.own[name]) is not None:
                return own
            message = f"this species has no `{name}` rate for its variance to use"
            return self._fail("E213", message, "state its `birth` or its `death`", token)
        declared = self._names.get(name)
        if declared and declared.kind in scope.kinds:
            return declared.symbol
        if name == "t" and not scope.is_constant:
            return TIME
        if declared or name == "t":
            allowed = "numbers and parameters" if scope.kinds else "numbers"
            message = f"{declared or '`t` is the time'}, but {scope.subject} may use only {allowed}"
            hint = "use a `param` for a constant, and a `let` for what changes during a run"
            return self._fail("E205", message, hint if scope.kinds else "write a number", token)
        if name == BEGIN.name and scope.kinds:
            self.reads_begin = self.reads_begin or self._source.origin(token)
            return BEGIN
        if name in ("pi", "π"):
            return sympy.pi
        return self._fail("E201", f"`{token}` is not declared", self._cure(name, scope), token)

    def _cure(self, name: str, scope: Scope) -> str:
        """The hint for an undeclared name."""
        if not name.isidentifier():
            return "write a fraction as 1/2; a name holds only letters, digits and `_`"
        if name in FUNCTIONS:
            return f"`{name}` is a function: write {name}(x)"
        if name in DISTRIBUTIONS:
            return f"`{name}` is a draw: write {draws.signature(name)}"
        for cut in range(1, min(len(name), 40)):
            if self._names.get(name[:cut]) and self._names.get(name[cut:]):
                return f"to multiply, write `{name[:cut]}*{name[cut:]}`"
        if name in OWN_WORDS and not scope.is_constant:
            return f"only `variance` can use a species' `{name}`; share a value with a `let`"
        known = {"e": "for e^x write exp(x)", "time": "the time is `t`"}.get(name)
        fallback = f"declare it, as in `param {name} = 1`" if scope.kinds else "write a number"
        return known or self._names.suggestion(name, scope.kinds) or fallback

    def _fail(self, code: str, message: str, hint: str, where: Node) -> sympy.Expr:
        self._source.report(code, message, hint, where)
        return stand_in(self._source)


def stand_in(source: Source) -> sympy.Symbol:
    """A symbol for a faulty expression. Each is new, so that none cancels to cause more errors."""
    return symbol(f"#{len(source.errors)}")
