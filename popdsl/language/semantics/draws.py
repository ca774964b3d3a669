"""Written draws: their arguments, by place or by name, and the rules that they must keep."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import sympy
from lark import Token, Tree

from popdsl.language.semantics import logic
from popdsl.language.semantics.algebra import Undefined
from popdsl.language.semantics.definitions import operands
from popdsl.language.semantics.names import Names, folded
from popdsl.language.semantics.scope import Scope, stand_in
from popdsl.language.syntax.source import Node, Source, name_of
from popdsl.model.cases import MOST_MEMBERS
from popdsl.model.distributions import DISTRIBUTIONS, word_for
from popdsl.model.draws import Draw
from popdsl.model.indices import Index, at, free_loops
from popdsl.model.numeric import evaluate

if TYPE_CHECKING:
    from popdsl.language.semantics.translate import Translator

WORDS = tuple(dict.fromkeys(map(word_for, DISTRIBUTIONS)))
COMMON_NAMES = ("beta", "gamma")  # alone, these are far more often parameters than draws
_WEIGHTS = "write `choice({0}, w)` after `param w[{0}] = [...]`, or put a list in place of `w`"


def signature(distribution: str) -> str:
    if (word := word_for(distribution)) == "choice":
        return "choice(index)"
    row = DISTRIBUTIONS[distribution]
    return f"{word}({'mean = m, sd = s' if row.by_name else ', '.join(row.arguments)})"


OTHER_NAMES = {
    other: f"write {signature(name)}"
    for name, row in DISTRIBUTIONS.items()
    for other in row.other_names
}


def _forms(word: str) -> str:
    return " or ".join(signature(name) for name in DISTRIBUTIONS if word_for(name) == word)


def _is(node: Node, kind: str) -> bool:
    return isinstance(node, Tree) and node.data == kind


class Draws:
    def __init__(
        self, translator: "Translator", source: Source, names: Names, continuous: bool
    ) -> None:
        # As they are met. Lets are translated first and in order, so each follows those it uses.
        self.made: list[Draw] = []
        self._translator, self._source, self._names = translator, source, names
        self._continuous = continuous

    def number(self, token: Token, nodes: list[Node], scope: Scope) -> sympy.Expr:
        """The value of a call of one of the `WORDS`."""
        if (word := folded(token.value)) == "choice":
            index, position = self.choice(token, nodes, scope)
            subscripts = self._translator.subscripts
            return subscripts.number_of(index, position, token) if index else position
        if len(nodes) == 1 and len(DISTRIBUTIONS[word].arguments) > 1:
            self._refuse_product(token)
        name, nodes = self._in_order(word, nodes)
        given = [self._translator.number(node, scope) for node in nodes]
        if not self._is_allowed(name, token, scope):
            return stand_in(self._source)
        _check_arguments(name, given)
        return self._made(name, given, token, scope)

    def stated(self, call: Tree, scope: Scope) -> tuple[str, tuple[sympy.Expr, ...]]:
        """The distribution and its arguments, for a statement that makes no draw in a step."""
        name, nodes = self._in_order(folded(name_of(call)), operands(call))
        given = tuple(self._translator.number(node, scope) for node in nodes)
        _check_arguments(name, given)
        return name, given

    def choice(
        self, token: Token, nodes: list[Node], scope: Scope
    ) -> tuple[Index | None, sympy.Expr]:
        """The index, and the position that is drawn. There is no index after a mistake."""
        try:
            index = self._index(token, nodes)
            if index and self._is_allowed("choice", token, scope):
                if len(nodes) == 1:
                    members = [sympy.Integer(len(index))]
                    return index, self._made("choice", members, token, scope, index.name)
                weights = self._weights(nodes[1], index, scope)
                return index, self._made("choice_by_weights", weights, token, scope, index.name)
        except Undefined as error:
            self._source.report(error.code, error.message, error.hint, token)
        return None, stand_in(self._source)

    def _refuse_product(self, token: Token) -> None:
        """For `beta(1 - x)`, where `beta` is a declared name."""
        if declared := self._names.get(token):
            cure = f"to multiply, write `{token}*(...)`"
            if declared.axes:
                cure = f"a subscript takes square brackets, as in `{token}[i]`"
            message = f"`{token}(...)` is a random draw, which takes two arguments"
            raise Undefined("E207", message, f"{declared}; {cure}")

    def _in_order(self, word: str, nodes: list[Node]) -> tuple[str, list[Node]]:
        """The row of the table, and the arguments as it takes them."""
        named = {str(name_of(n)): n.children[1] for n in nodes if _is(n, "named")}  # type: ignore[arg-type, union-attr]
        if not named:
            return word, nodes
        own = DISTRIBUTIONS[word].arguments
        if len(nodes) == len(own) and named.keys() == set(own):
            return word, [named[argument] for argument in own]
        if (name := f"{word}_by_moments") not in DISTRIBUTIONS:
            message = f"`{word}` takes its own names for all its arguments, or no names at all"
        elif len(nodes) != 2 or named.keys() != {"mean", "sd"}:
            message = f"`{word}` takes both `mean` and `sd` by name, or no names at all"
        else:
            return name, [named["mean"], named["sd"]]
        raise Undefined("E235", message, f"write {_forms(word)}")

    def _index(self, token: Token, nodes: list[Node]) -> Index | None:
        first = nodes[0] if nodes else None
        is_named = isinstance(first, Token) and first.type in ("NAME", "LOCAL")
        if not (isinstance(first, Token) and is_named and len(nodes) <= 2):
            hint = "write `index year = wet, dry`, then `choice(year)` or `choice(year, [3, 1])`"
            if declared := self._names.get(token):
                hint = f"{declared}; to multiply, write `{token}*(...)`"
            raise Undefined("E236", "`choice` takes an index, and then perhaps its weights", hint)
        return self._names.indices.get(self._translator.subscripts.index_name(first))

    def _weights(self, node: Node, index: Index, scope: Scope) -> list[sympy.Expr]:
        if len(index) > MOST_MEMBERS:
            message = f"a `choice` with weights takes {MOST_MEMBERS} members at most"
            raise Undefined("E237", message, f"`{index.name}` has {len(index):,}; group them")
        if isinstance(node, Tree) and node.data == "list":
            if (count := len(node.children)) != len(index):
                message = f"this `choice` has {count} weights for {len(index)} members"
                raise Undefined("E237", message, f"give one for each member of `{index.name}`")
            weights = [self._translator.number(each, scope) for each in node.children]
        else:
            declared = self._names.get(node) if isinstance(node, Token) else None
            if not (declared and declared.axes == (index.name,) and declared.kind != "flow"):
                message = f"the weights of this `choice` must be an array over `{index.name}`"
                raise Undefined("E237", message, _WEIGHTS.format(index.name))
            weights = [at(declared.name, [sympy.Integer(k)]) for k in range(len(index))]
        numbers = [float(evaluate(weight, {})) for weight in weights if weight.is_number]
        if min(numbers, default=0) < 0 or numbers == [0] * len(weights):
            needs = DISTRIBUTIONS["choice_by_weights"].needs
            raise Undefined("E238", f"`choice` needs {needs}", "they need not add up to 1")
        return weights

    def _is_allowed(self, name: str, token: Token, scope: Scope) -> bool:
        if scope.is_constant or scope.own:
            subject = "`variance`" if scope.own else scope.subject
            hint = f"for a new value in each step, write `let x = {signature(name)}`"
            if not scope.own:
                hint += "; for a random initial value, assign it in `at 0 { ... }` or `at begin`"
            if subject in ("a parameter", "a `prior`"):
                hint += "; for an uncertain parameter, give it a value and a `prior` of its own"
            self._source.report("E233", f"{subject} cannot hold a random draw", hint, token)
        elif self._continuous:
            hint = (
                "in continuous time chance comes from `birth`, `death` and flows, and from `noise`"
            )
            message = f"the draw `{word_for(name)}` needs discrete time"
            self._source.report("E232", message, hint, token)
        else:
            return True
        return False

    def _made(
        self, name: str, given: list[sympy.Expr], token: Token, scope: Scope, index: str = ""
    ) -> sympy.Expr:
        spares = DISTRIBUTIONS[name].spares or [sympy.S.One] * len(given)
        arguments = tuple(self._guarded(*pair, scope) for pair in zip(given, spares, strict=True))
        unique, origin = f"{word_for(name)}#{len(self.made) + 1}", self._source.origin(token)
        self.made.append(Draw(unique, name, arguments, origin, scope.in_event, scope.loops, index))
        return at(unique, scope.loops)

    def _guarded(self, argument: sympy.Expr, spare: sympy.Expr, scope: Scope) -> sympy.Expr:
        """A draw is made even where its branch is not taken; it then gets a value that suits it."""
        if not scope.branch or (self._names.are_parameters(argument) and not free_loops(argument)):
            return argument
        return logic.choose([(argument, scope.taken), (spare, sympy.true)])


def _check_arguments(distribution: str, arguments: Sequence[sympy.Expr]) -> None:
    """Checks their number, and those that are plain numbers. Each run checks the others."""
    known, word = DISTRIBUTIONS[distribution], word_for(distribution)
    if len(arguments) != len(known.arguments):
        wanted = "one argument" if len(known.arguments) == 1 else "two arguments"
        raise Undefined("E207", f"`{word}` takes {wanted}", f"write {_forms(word)}")
    values = {
        name: float(evaluate(argument, {}))
        for name, argument in zip(known.arguments, arguments, strict=True)
        if argument.is_number
    }
    if unfit := known.out_of_range(values):
        shown = " and ".join(f"{name} = {values[name]:g}" for name in unfit)
        hint = f"write {signature(distribution)} with {known.needs}"
        raise Undefined("E234", f"`{word}` cannot have {shown}", hint)
