"""Reads what is watched: species, arrays, `any`, `all`, or a condition on a model's state."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import sympy
from lark import Token, Tree

from popdsl.core.diagnostics import InputError, refusal
from popdsl.language import size_limits
from popdsl.language.semantics import definitions
from popdsl.language.semantics.names import Names, folded
from popdsl.language.semantics.scope import ANYTHING
from popdsl.language.semantics.translate import Translator
from popdsl.language.syntax.parser import read_tree
from popdsl.language.syntax.source import Source
from popdsl.model.arrays import Domain
from popdsl.model.counters import tallies
from popdsl.model.expressions import exact, substitute
from popdsl.model.indices import Numbers, Total, at
from popdsl.model.methods import watched_species
from popdsl.model.model import Model
from popdsl.model.parts import BEGIN, Definition
from popdsl.model.values import check_bound
from popdsl.model.watch import Watch

_CONDITIONS = ("comparison", "conjunction", "disjunction", "negation")
_BRACKETS = re.compile(r"\[[^]]*\]?")
_OPERATOR = re.compile(r"[-+*/^(<>=!≤≥≠⩽⩾]|\b(and|or|not)\b")
_EXAMPLE = 'compare two numbers, as in "E + I == 0" or "sum(N) < 500"'


def read_watch(
    model: Model, choice: str | Iterable[str], option: str = "--stop-on-extinction"
) -> Watch:
    """Errors are located in the text of the `option`. Raises InputError."""
    model = model.indexed or model
    if not isinstance(choice, str):
        return Watch(species=watched_species(model, choice))
    text = " ".join(choice.split("\n")).strip()
    source, species = Source(text, option), [s for s in model.populations if not s.is_variable]
    if text == "all" and species and all(each.name != "all" for each in species):
        sizes = (
            Total(s.symbol, sympy.true, sympy.Tuple(*s.loops)) if s.loops else s.symbol
            for s in species
        )
        condition = sympy.Eq(sympy.Add(*sizes), 0, evaluate=False)
        return Watch(text, model.species, condition, source.place())
    if _OPERATOR.search(_BRACKETS.sub("", text)) or _names_condition(model, text):
        watch = _condition(model, source)
        return replace(watch, species=_all_zero(model, watch.condition))
    return Watch(species=watched_species(model, text))


def _names_condition(model: Model, name: str) -> bool:
    """As `rare` does after `let rare = N < 10`."""
    values = (let.expression for let in model.lets if let.name == name and not let.loops)
    return any(x.is_Piecewise and [arm.expr for arm in x.args] == [1, 0] for x in values)


def _names(model: Model, source: Source) -> Names:
    names = Names(source)
    kinds = {each.name: "parameter" for each in model.constants}
    kinds |= {let.name: "output" if let.name in model.shown else "let" for let in model.lets}
    kinds |= {each.name: "input" for each in model.inputs}
    kinds |= {flow.name: "flow" for flow in model.flows if flow.name}
    kinds |= {s.name: "variable" if s.is_variable else "species" for s in model.populations}
    for name in filter(str.isidentifier, kinds):
        names.declare(Token("NAME", name), kinds[name], model.shapes.axes.get(name, ()))
    names.indices, names.changing = dict(model.shapes.indices), set(model.changing_parameters())
    return names


def _condition(model: Model, source: Source) -> Watch:
    shapes, origin, tree = model.shapes, source.place(), _tree(source)
    named = (index for index in shapes.indices.values() if not index.is_numeric)
    definitions.mark_locals(tree, set(), {folded(label) for i in named for label in i.labels})
    definitions.measure(node := tree.children[0], {}, size_limits.TERMS, source)
    source.raise_errors()
    translator = Translator(source, _names(model, source), not model.discrete)
    translator.subscripts.drawn |= {name: shapes.indices[i] for name, i in shapes.drawn.items()}
    condition = translator.condition(node, ANYTHING)
    source.raise_errors()
    if translator.reads_begin:
        condition = substitute(condition, {BEGIN: exact(model.first_time)})
    if getattr(node, "data", "") not in _CONDITIONS and not _names_condition(model, source.text):
        hint = f'compare it with something, as in "{source.text} == 0"'
        raise refusal("E321", "this is a number, not a condition", hint, origin)
    if not condition.free_symbols:
        raise refusal("E321", "this condition never changes", _EXAMPLE, origin)
    for draw in translator.draws.made:
        hint = "give the draw a `let` in the spec, and use that"
        raise refusal("E321", "a watched condition cannot hold a draw", hint, draw.origin)
    counts = {name.partition("[")[0] for name in tallies(model)}
    for name in sorted(counts & {used.name for used in condition.free_symbols}):
        message = f"`{name}` counts events between outputs, so it cannot be watched"
        raise refusal("E321", message, "let the flow also add to a species, and watch that", origin)
    members = tuple(
        Definition(name, Numbers(np.array(shapes.indices[index].members)), origin, loops)
        for index in sorted(translator.subscripts.listed)
        if (name := f"{index}.members") not in shapes.axes
        for loops in [replace(shapes, axes={name: (index,)}).loops(name)]
    )
    watch = Watch(source.text, (), condition, origin, tuple(translator.lags), members)
    if watch.lags or translator.subscripts.bounds:
        arrays = watch.stopping(model).arrays  # which checks the lags
        for bound in translator.subscripts.bounds:
            if not bound.is_fixed:
                message = "a watched condition cannot hold a subscript that changes"
                raise refusal("E321", message, "give that element a `let`", bound.origin)
            check_bound(bound, arrays)
    return watch


def _tree(source: Source) -> Tree:
    try:
        return read_tree(source, "value")
    except InputError as error:  # its hints are for the statements of a spec
        hint = "to compare, write `==`" if re.search("[^<>=!]=[^=]", source.text) else _EXAMPLE
        origin = error.diagnostics[0].origin
        raise refusal("E321", "this condition cannot be read", hint, origin) from None


def _all_zero(model: Model, condition: sympy.Basic) -> tuple[str, ...]:
    """The species, if the condition says no more than that they are all zero."""
    places, found = model.as_values(np.arange(len(model.states))), set()
    species = {each.name for each in model.populations if not each.is_variable}
    for test in sympy.And.make_args(condition):
        if test.func not in (sympy.Eq, sympy.Le) or test.rhs != 0:
            return ()
        for term in sympy.Add.make_args(model.inline(test.lhs)):
            is_sum = isinstance(term, Total)
            size, domain = (term.body, Domain.of(term)) if is_sum else (term, Domain())
            if not (size.is_Symbol and size.name in species) or domain.where.free_symbols:
                return ()
            if size.free_symbols - {size, at(size.name, ())}:
                return ()
            chosen = model.arrays.places(size, model.arrays.terms(domain))
            found.update(np.ravel(places[size.name])[chosen].tolist())
    return tuple(model.states[place] for place in sorted(found))
