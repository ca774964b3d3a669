"""Which values a fit estimates, and the form of the model that it computes with."""

from collections.abc import Iterable

import sympy

from popdsl.codegen.generate import as_compiled
from popdsl.language.rewrite import read_from_tables
from popdsl.model.indices import Numbers, split_names
from popdsl.model.model import Model
from popdsl.model.written_out import term_count

Names = str | Iterable[str]

LONGEST_FREE = 50  # elements of an array that is free unless --free is given
_MOST_IN_LANES = 400  # terms; beyond them, writing out and compiling cost more than lanes save


def as_list(names: Names) -> list[str]:
    return [*filter(None, split_names(names) if isinstance(names, str) else map(str.strip, names))]


def by_element(model: Model, names: Names) -> list[str]:
    """An array stands for each of its elements."""
    model.require_settable(spelt := dict.fromkeys(map(model.spelt, as_list(names))))
    return [*dict.fromkeys(model.shapes.elements(*spelt))]


def sets_lag(model: Model, name: str) -> bool:
    return _reaches(model, name, [lag.expression for lag in model.lags])


def only_sets_noise(model: Model, name: str) -> bool:
    """Whether it is in a `noise`, and the path without that does not depend on it."""
    if not _reaches(model, name, [s.noise.expression for s in model.populations if s.noise]):
        return False
    starts = [species.start for species in model.populations]
    return not _reaches(model, name, [*_formulas_of_path(model), *starts])


def only_sets_start(model: Model, name: str) -> bool:
    """Whether it is an initial value, or acts through initial values alone."""
    if (
        any(name.partition("[")[0] == each.name for each in model.populations)
        or name in model.states
    ):
        return True
    noises = [species.noise.expression for species in model.populations if species.noise]
    drawn = [x for draw in (*model.draws, *model.observations) for x in draw.arguments]
    return not _reaches(model, name, [*_formulas_of_path(model), *noises, *drawn])


def _formulas_of_path(model: Model) -> list[sympy.Basic]:
    formulas = [f.expression for s in model.populations for f in (*s.fields, s.history) if f]
    formulas += [flow.rate for flow in model.flows]
    formulas += [let.symbol for let in model.lets if let.name in model.shown]
    for event in model.events:
        formulas += [event.trigger, *(change.expression for change in event.assignments)]
    return formulas


def _reaches(model: Model, name: str, formulas: list[sympy.Basic]) -> bool:
    """Whether any depends on the parameter, directly or through other parameters and lets."""
    reached, states = {name, name.partition("[")[0]}, {each.name for each in model.populations}
    parameters = (each for each in model.formulas.values() if each.name not in states)
    for each in (*parameters, *model.lets) if formulas else ():
        if any(used.name in reached for used in each.expression.free_symbols):
            reached.add(each.name)
    return any(used.name in reached for each in formulas for used in each.free_symbols)


def usually_free(model: Model, with_noise: bool = False) -> list[str]:
    """The parameters that are plain numbers, but for data, subscripts and an array's zeros.

    Nor are whole lags among them, or the strength of a `noise` unless it is `with_noise`.
    """
    model = model.indexed or model
    fixed = read_from_tables(model) | model.shapes.sizing
    fixed |= {used.name for bound in model.bounds for used in bound.position.free_symbols}
    given, values, free = dict(model.overrides), model.values(), []
    for constant in model.constants[: -1 if model.reads_begin else None]:
        name, stated = constant.name, model.formulas[constant.name].expression
        if name in fixed or name.endswith(".members") or model.shapes.size(name) > LONGEST_FREE:
            continue
        if (
            sets_lag(model, name)
            if model.discrete
            else not with_noise and only_sets_noise(model, name)
        ):
            continue
        if not constant.loops:
            free += [name] * bool(stated.is_number)
            continue
        for place, element in enumerate(model.shapes.elements(name)):
            own = given.get(element, stated[place] if isinstance(stated, sympy.Tuple) else stated)
            free += [element] * bool(
                (isinstance(own, Numbers) or own.is_number) and values[name][place]
            )
    return free


def working_model(model: Model, free: Iterable[str], needs_algebra: bool) -> Model:
    """A small model is written out, so that many sets of values run at once in vector lanes."""
    is_large = model.has_loops and term_count(model) > _MOST_IN_LANES
    if is_large and not needs_algebra:
        return as_compiled(model, "deterministic", free)
    return model.written_out(free)
