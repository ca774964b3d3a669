"""`species` and `variable` statements to states, and the rules that their fields must keep."""

from dataclasses import replace

from lark import Token, Tree

from popdsl.core.diagnostics import suggest
from popdsl.language.semantics.assignments import Assignments
from popdsl.language.semantics.names import spelling
from popdsl.language.semantics.scope import ANYTHING, of_parameters
from popdsl.language.semantics.translate import OWN_WORDS
from popdsl.language.syntax.source import Source, children_of, name_of
from popdsl.model.parts import EXTRA_FIELDS, FIELDS, VARIABLE_FIELDS, Definition, Species

_DISCRETE_ONLY = {
    "multiplier": "state `growth`, which is log(multiplier); or write `time discrete`",
    "variance": "in continuous time the noise follows from `birth` and `death`",
    "next": "move individuals with a flow, as in `flow young -> old = g*young`",
}

_CONTINUOUS_ONLY = {
    "change": "state `next`, which is the whole next value",
    "noise": "put a draw in a field, as in `growth = r + normal(0, s)`",
}


class StateReader:
    def __init__(
        self, source: Source, values: Assignments, continuous: bool, is_real: bool
    ) -> None:
        self._source, self._values = source, values
        self._continuous, self._is_real = continuous, is_real

    def read(self, keyword: Token, header: Tree, block: Tree | None = None) -> Species:
        start = self._values.declaration(header, of_parameters("an initial value"))
        state = Species(
            start.name,
            start.expression,
            start.origin,
            (),
            start.loops,
            self._is_real,
            keyword == "variable",
        )
        entries = block.children if block else []
        stated = [name_of(entry) for entry in entries]
        _check_fields(stated, self._continuous, state.is_variable, self._source)
        own = {word: state.own(word) for word in OWN_WORDS if "variance" in stated}
        if "birth" not in stated and "death" not in stated:
            own |= {"birth": None, "death": None}
        fields, scope = [], ANYTHING.over(start.loops)
        for token, entry in zip(stated, entries, strict=True):
            inner = replace(scope, own=own) if token == "variance" else scope
            if children_of(entry, "subscripts"):
                hint = f"name the loop before the braces, as in `{start.name}[i in site]`"
                self._source.report("E241", f"`{token}` takes no subscript", hint, token)
            else:
                value = self._values.number(entry.children[1], inner)
                fields.append(Definition(spelling(token), value, self._source.origin(token)))
        extras = {field.name: field for field in fields if field.name in EXTRA_FIELDS}
        rates = tuple(field for field in fields if field.name not in extras)
        return replace(
            state, fields=rates, noise=extras.get("noise"), history=extras.get("history")
        )


def _check_fields(stated: list[Token], continuous: bool, is_variable: bool, source: Source) -> None:
    seen: dict[str, Token] = {}
    known = (*(VARIABLE_FIELDS if is_variable else FIELDS), *EXTRA_FIELDS)
    for token in stated:
        if token not in known:
            hint = suggest(token.value[:100], known)
            if is_variable and token in FIELDS:
                hint = f"state its `{'change' if continuous else 'next'}`, which is not per capita"
            if token == "change":
                hint = "state `growth`, which is per capita; or make it a `variable`"
            if token in ("immigration", "emigration", "harvest"):
                where = "a flow, as in `flow -> N = m` or `flow N -> = h`"
                hint = f"what is not per capita goes in {where if continuous else '`next`'}"
            kind = "variable" if is_variable else "species"
            source.report("E211", f"a {kind} has no field `{token}`", hint, token)
        elif token in seen:
            source.report("E209", f"`{token}` is stated twice", "keep one of the two", token)
        elif continuous and token in _DISCRETE_ONLY:
            hint = "state `change`, its rate of change" if is_variable else _DISCRETE_ONLY[token]
            source.report("E214", f"`{token}` needs discrete time", hint, token)
        elif not continuous and token in _CONTINUOUS_ONLY:
            source.report(
                "E214", f"`{token}` needs continuous time", _CONTINUOUS_ONLY[token], token
            )
        else:
            seen[token.value] = token
    seen = {name: token for name, token in seen.items() if name not in EXTRA_FIELDS}
    net = [name for name in seen if name in ("growth", "multiplier")]
    rates = [token for name, token in seen.items() if name != "variance"]
    if "next" in seen and len(seen) > 1:
        other = next(name for name in seen if name != "next")
        hint = f"`next` is the whole next size; remove it, or work `{other}` into it"
        source.report("E212", f"`next` and `{other}` are both stated", hint, seen["next"])
    elif len(net) == 2:
        hint = "keep one: multiplier = exp(growth)"
        source.report("E212", "`growth` and `multiplier` are both stated", hint, seen[net[1]])
    elif len(rates) == 3:
        message = f"all three of `{net[0]}`, `birth` and `death` are stated"
        hint = "remove one: any two give the third, since growth = birth - death"
        source.report("E212", message, hint, rates[-1])
