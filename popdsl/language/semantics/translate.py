"""An expression's syntax tree to SymPy, with every name looked up."""

from collections.abc import Callable
from dataclasses import replace

import sympy
from lark import Token, Tree
from sympy.logic.boolalg import Boolean

from popdsl.core.diagnostics import Origin, suggest
from popdsl.language.semantics import algebra, draws, logic
from popdsl.language.semantics.definitions import operands
from popdsl.language.semantics.names import Names, folded
from popdsl.language.semantics.scope import ANYTHING, Scope, stand_in
from popdsl.language.semantics.subscripts import REDUCTIONS, Subscripts
from popdsl.language.syntax.source import Node, Source, children_of, name_of
from popdsl.model.expressions import TIME
from popdsl.model.functions import FUNCTIONS
from popdsl.model.indices import Shapes, at, free_loops
from popdsl.model.parts import BEGIN, Definition
from popdsl.model.series import Past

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
    "mean": "divide a sum by the number of its terms, as in sum(N)/sum(1 for i in site)",
    "sample": "write choice(index)",
    "c": "write a list in square brackets, as in [0.6, 0.3]",
    "dnorm": "write the density out: exp(-((x - m)/s)^2/2)/(s*sqrt(2*pi))",
    "prod": "write exp(sum(log(x[i]) for i in age))",
    "ifelse": "write `if c then a else b`",
} | draws.OTHER_NAMES
OWN_WORDS = ("mean", "multiplier", "growth", "birth", "death")


def _is_condition(node: Node) -> bool:
    return isinstance(node, Tree) and node.data in _CONDITIONS


class Translator:
    """Reports each mistake to the source, and goes on with a stand-in for the faulty part."""

    def __init__(self, source: Source, names: Names, continuous: bool = False) -> None:
        self.draws = draws.Draws(self, source, names, continuous)
        self.lags: list[Definition] = []
        self.reads_begin: Origin | None = None
        self.subscripts = Subscripts(self, source, names)
        self._source = source
        self._names = names
        # What each `let` that holds a condition says, for where it is used as one.
        self._conditions: dict[str, Boolean] = {}

    def definition(self, name: str, node: Node, scope: Scope) -> sympy.Expr:
        """The value of a `let` or a parameter. One that holds a condition is 1 or 0."""
        if not scope.is_constant and (index := self.subscripts.drawn_from(node, scope)):
            self.subscripts.drawn[name] = index
            return self.subscripts.position(node, index, scope)
        value = self.number(node, scope)
        if _is_condition(node) and not scope.is_constant and value.is_Piecewise and not scope.loops:
            self._conditions[name] = value.args[0].cond
        return value

    def number(self, node: Node, scope: Scope) -> sympy.Expr:
        try:
            if _is_condition(node):
                return logic.choose([(sympy.S.One, self.condition(node, scope)), _OR_ZERO])
            if isinstance(node, Tree):
                return getattr(self, f"_{node.data}")(node, scope)
            if node.type in ("NAME", "LOCAL"):
                return self._name(node, scope)
            if node.type == "STRING":
                hint = 'compare it with a loop variable, as in `i == "young adult"`'
                return self._fail("E243", "a member is not a number", hint, node)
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
            sides = self.subscripts.sides(node.children[::2], scope)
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
        return self.choice(tree, scope, self.number)

    def choice(
        self, tree: Tree, scope: Scope, read: Callable[[Node, Scope], sympy.Expr]
    ) -> sympy.Expr:
        """An `if`, whose arms are what `read` makes of them."""
        branches = []
        for node, value in zip(tree.children[1:-1:2], tree.children[2::2], strict=True):
            test = self.condition(node, scope)
            branches.append((read(value, scope.within(test, True)), test))
            scope = scope.within(test, False)
        return logic.choose([*branches, (read(tree.children[-1], scope), sympy.true)])

    def _element(self, tree: Tree, scope: Scope) -> sympy.Expr:
        token = name_of(tree)
        declared = self._names.get(token)
        if declared and declared.kind in scope.kinds and declared.name not in self.subscripts.drawn:
            return self.subscripts.element(declared, children_of(tree, "subscripts"), token, scope)
        errors = len(self._source.errors)
        self._name(token, scope)
        if len(self._source.errors) > errors:
            return stand_in(self._source)
        hint = "to multiply, write `*` and round brackets"
        return self._fail("E241", f"`{token}` has no index, so it takes no subscript", hint, token)

    def _reduction(self, tree: Tree, scope: Scope) -> sympy.Expr:
        parts = children_of(tree, "generator")
        return self.subscripts.reduction(name_of(tree), tree.children[1], parts, scope)

    def _list(self, tree: Tree, scope: Scope) -> sympy.Expr:
        hint = "give the name an index, as in `F[stage] = [0, 1, 4]`; or group with ( and )"
        if not scope.is_constant and not self._names.indices:
            hint = "group with ( and ); a `history` is an expression in `t`"
        return self._fail("E245", "a list in square brackets cannot stand here", hint, tree)

    def _delay(self, token: Token, nodes: list[Node], scope: Scope) -> sympy.Expr:
        if len(nodes) != 2:
            return self._fail("E207", "`delay` takes two arguments", "write delay(N, lag)", token)
        if scope.is_constant or scope.own:
            subject = "`variance`" if scope.own else scope.subject
            return self._fail(
                "E205", f"{subject} cannot hold a `delay`", "put it in a `let`", token
            )
        value = self.number(nodes[0], replace(scope, kinds=ANYTHING.kinds))
        errors = len(self._source.errors)
        lag = self.number(nodes[1], replace(scope, subject="a lag", kinds=("parameter",)))
        if len(self._source.errors) == errors and not self._names.is_fixed(lag):
            hint = "choose between two delays with `if`"
            return self._fail(
                "E205", "an event changes this lag, which must stay the same", hint, nodes[1]
            )
        self.lags.append(Definition("lag", lag, self._source.origin(token), free_loops(lag)))
        return Past(value, lag)

    def _whole_array(self, token: Token, nodes: list[Node], scope: Scope) -> sympy.Expr | None:
        """For `sum(N)` and the like."""
        name = folded(token.value)
        only = nodes[0] if len(nodes) == 1 and isinstance(nodes[0], Token) else None
        declared = self._names.get(only) if only and not scope.loop(only) else None
        if name in REDUCTIONS and only and declared and declared.axes:
            if declared.kind not in scope.kinds or declared.name in self.subscripts.drawn:
                return self._name(only, scope)
            loops = Shapes(axes={declared.name: declared.axes}).loops(declared.name)
            return REDUCTIONS[name](at(declared.name, loops), sympy.true, sympy.Tuple(*loops))
        if name in REDUCTIONS and only and not declared and only in self._names.indices:
            hint = f"write `{name}(i for i in {only})`"
            return self._fail("E207", f"`{only}` is an index, not an array", hint, only)
        if name == "sum" and not self._names.get(name):
            if only and not declared and not scope.loop(only) and only.type == "NAME":
                return self._name(only, scope)
            hint = "write `sum(N)` for an array, `sum(w[i]*N[i] for i in site)`, or `a + b`"
            return self._fail(
                "E207", "`sum` takes an array, or an expression with `for`", hint, token
            )
        return None

    def _call(self, tree: Tree, scope: Scope) -> sympy.Expr:
        token, nodes = name_of(tree), operands(tree)
        name = folded(token.value)
        if name == "delay":
            return self._delay(token, nodes, scope)
        if (reduced := self._whole_array(token, nodes, scope)) is not None:
            return reduced
        if name in draws.WORDS:
            return self.draws.number(token, nodes, scope)
        if (declared := self._names.get(name)) and declared.axes and name not in FUNCTIONS:
            hint = f"a subscript takes square brackets, as in `{token}[i]`"
            return self._fail("E206", f"there is no function `{token}`", hint, token)
        arguments = [self.number(node, scope) for node in nodes]
        if name not in FUNCTIONS:
            hint = _OTHER_FUNCTIONS.get(name) or suggest(name[:100], [*FUNCTIONS, *draws.WORDS])
            if declared:
                hint = f"{declared}; to multiply, write `{token}*(...)`"
                if arguments == [TIME]:
                    hint = f"write `{token}` alone for its value now"
                elif declared.kind == "species" and len(arguments) == 1 and arguments[0].has(TIME):
                    hint = f"for its value some time ago, write `delay({token}, lag)`"
            return self._fail("E206", f"there is no function `{token}`", hint, token)
        wanted = FUNCTIONS[name].arguments
        if not FUNCTIONS[name].variadic and len(arguments) != len(wanted):
            hint = f"write {name}({', '.join(wanted)}); a decimal takes a point, as in 0.5"
            if name == "log":
                hint += "; for the base b, write log(x)/log(b)"
            count = "one argument" if len(wanted) == 1 else "two arguments"
            return self._fail("E207", f"`{name}` takes {count}", hint, token)
        if FUNCTIONS[name].variadic and len(arguments) < 2:
            message = f"`{name}` takes two or more arguments"
            return self._fail("E207", message, f"write {name}(x, y)", token)
        return algebra.call(name, *arguments)

    def _named(self, tree: Tree, scope: Scope) -> sympy.Expr:
        hint = f"leave out `{name_of(tree)} =`; to compare, write `==`"
        return self._fail("E235", "this argument takes no name", hint, tree)

    def _name(self, token: Token, scope: Scope) -> sympy.Expr:
        name = folded(token.value)
        if scope.loops and (loop := scope.loop(name)):
            return self.subscripts.number_of(self._names.indices.get(loop.index), loop, token)
        if name in scope.own:
            if (own := scope.own[name]) is not None:
                return own
            message = f"this species has no `{name}` rate for its variance to use"
            return self._fail("E213", message, "state its `birth` or its `death`", token)
        declared = self._names.get(name)
        if declared and declared.kind in scope.kinds:
            if index := self.subscripts.drawn.get(declared.name):
                return self.subscripts.number_of(index, declared.symbol, token)
            return self.subscripts.miscounted(declared, token) if declared.axes else declared.symbol
        if declared and declared.kind == "flow":
            message = f"`{token}` counts a flow's events, which only `output` and `observe` may use"
            return self._fail(
                "E247", message, f"write `output cases = {token}`; for its rate, use a `let`", token
            )
        if declared and declared.kind == "observation":
            hint = "use the state that it observes; in discrete time a `let` can hold a draw"
            return self._fail("E205", f"{declared}, which nothing else may use", hint, token)
        if name == "t" and not scope.is_constant:
            return TIME
        if declared or name == "t":
            allowed = "numbers and parameters" if scope.kinds else "numbers"
            message = f"{declared or '`t` is the time'}, but {scope.subject} may use only {allowed}"
            hint = "use a `param` for a constant, and a `let` for what changes during a run"
            if scope.subject == "a lag":
                hint = "give only how long ago, as in `delay(N, tau)`"
            if scope.subject == "a `where`":
                hint = "put a condition that changes into the expression, with `if`"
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
        for index in self._names.indices.values():
            if name == index.name:
                return f"`{name}` is an index; loop over it, as in `N[i in {name}]`"
            if not index.is_numeric and index.position(name) is not None:
                return f"`{name}` is a member of `{index.name}`, so it is a subscript: `N[{name}]`"
        if name in FUNCTIONS:
            return f"`{name}` is a function: write {name}(x)"
        if name in draws.WORDS and name not in draws.COMMON_NAMES:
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
