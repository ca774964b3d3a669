"""`prior` and `observe`: statements whose right side names one distribution."""

from dataclasses import replace

import sympy
from lark import Tree

from popdsl.core.diagnostics import InputError
from popdsl.language.semantics import definitions, draws
from popdsl.language.semantics.algebra import Undefined
from popdsl.language.semantics.assignments import Assignments, overlap
from popdsl.language.semantics.names import Names, folded, spelling
from popdsl.language.semantics.scope import OUTPUT, Scope, of_parameters, stand_in
from popdsl.language.syntax.source import Source, name_of
from popdsl.model.distributed import Distributed
from popdsl.model.model import Model
from popdsl.model.parts import Definition
from popdsl.model.priors import in_order

_ONE_DRAW = {
    "a `prior`": "write it like `prior s = beta(8, 2)`; derive any function of it with `param`",
    "an `observe`": "write it like `observe count = poisson(p*N)`; an `output` takes any formula",
}


class DistributedReader:
    def __init__(
        self, source: Source, names: Names, values: Assignments, written: draws.Draws
    ) -> None:
        self._source, self._names, self._values, self._draws = source, names, values, written

    def observations(self, assignments: list[Tree]) -> tuple[Distributed, ...]:
        found = []
        for each in assignments:
            errors, token = len(self._source.errors), name_of(each)
            left = Definition(spelling(token), sympy.S.Zero, self._source.origin(token))
            left = replace(left, loops=self._values.declared_loops(each))
            is_sound = len(self._source.errors) == errors
            draw = self._draw(each, left, replace(OUTPUT, subject="an `observe`"), is_sound)
            found.append(
                draw or Distributed(left.name, "poisson", (stand_in(self._source),), left.origin)
            )
        return tuple(found)

    def priors(self, assignments: list[Tree]) -> tuple[Distributed, ...]:
        found: list[Distributed] = []
        for each in assignments:
            errors, token = len(self._source.errors), name_of(each)
            target = self._values.settable(token, "a `prior`")
            if not (left := target and self._values.left_side(each, target)):
                continue
            if any(earlier.name == left.name and overlap(earlier, left) for earlier in found):
                self._source.report("E209", f"`{token}` has two priors", "keep one of them", token)
            is_sound = len(self._source.errors) == errors
            found += filter(None, [self._draw(each, left, of_parameters("a `prior`"), is_sound)])
        return tuple(found)

    def _draw(
        self, entry: Tree, left: Definition, scope: Scope, is_sound: bool
    ) -> Distributed | None:
        node = entry.children[1]
        if not is_sound or self._values.measure(node, scope) is definitions.REFUSED:
            return None
        word = folded(name_of(node)) if getattr(node, "data", "") == "call" else ""
        if word not in draws.WORDS or word == "choice":
            hint = draws.OTHER_NAMES.get(word) or _ONE_DRAW[scope.subject]
            if word == "choice":
                hint = "for one of two cases use `bernoulli`, and for more `binomial` or `uniform`"
            message = f"{scope.subject} takes one distribution of a number, and nothing around it"
            self._source.report("E216", message, hint, node)
            return None
        try:
            law, arguments = self._draws.stated(node, scope.over(left.loops))
        except Undefined as error:
            self._source.report(error.code, error.message, error.hint, node)
            return None
        return Distributed(
            left.name, law, arguments, left.origin, loops=left.loops, subscripts=left.subscripts
        )


def check_observations(model: Model, source: Source) -> None:
    """Given the state, an observation must have a density."""
    random = {draw.name for draw in model.draws}
    counts = {flow.name for flow in model.flows}  # are states, however random their rates
    for let in model.lets if model.observations else ():
        if let.name not in counts and any(
            used.name in random for used in let.expression.free_symbols
        ):
            random.add(let.name)
    for each in model.observations:
        if any(used.name in random for used in sympy.Tuple(*each.arguments).free_symbols):
            message = f"the arguments of `{each.name}` hold a random draw, so it has no likelihood"
            hint = "keep the draw in a state, as in `variable p = 0.5 { next = beta(2, 2) }`"
            source.report("E217", message, hint, each.origin)


def check_priors(model: Model, source: Source) -> None:
    try:
        in_order(model)
    except InputError as error:
        source.errors += error.diagnostics
