"""The values of a model's parameters and initial sizes, and what it means to set one."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy

from popdsl.core.diagnostics import InputError, refusal, suggest
from popdsl.model.arrays import Arrays, Domain
from popdsl.model.expressions import exact, symbol
from popdsl.model.indices import Numbers, Shapes
from popdsl.model.numeric import evaluate
from popdsl.model.parts import BEGIN, Bound, Definition

if TYPE_CHECKING:
    from popdsl.model.model import Model

MOST_STEPS_BACK = 100_000

Values = dict[str, Any]


def current_formulas(model: "Model") -> dict[str, Definition]:
    declared = {constant.name: constant for constant in model.constants}
    declared |= {s.name: Definition(s.name, s.start, s.origin, s.loops) for s in model.populations}
    for name, expression in _overrides(model):
        if name in declared:
            loops = model.shapes.loops(name)
            declared[name] = replace(declared[name], expression=expression, loops=loops)
    uses = {name: {s.name for s in each.expression.free_symbols} for name, each in declared.items()}
    for name, _, expression in _element_settings(model, dict(model.overrides)):
        uses[name] |= {used.name for used in expression.free_symbols}
    try:
        order = TopologicalSorter({name: sorted(used) for name, used in uses.items()})
        return {name: declared[name] for name in order.static_order()}
    except CycleError as error:
        circle = error.args[1]
        message = f"these values are defined in a circle: {' -> '.join(circle)}"
        hint = "give one of them a number"
        raise refusal("E303", message, hint, declared[circle[0]].origin) from None


def _overrides(model: "Model") -> Iterator[tuple[str, sympy.Expr]]:
    """A model that was written out has those of the indexed one in its declarations already."""
    for name, expression in model.overrides:
        if model.indexed is None:
            yield name, expression
        elif (name, expression) in model.indexed.overrides:
            continue
        elif isinstance(expression, Numbers):
            yield from zip(model.shapes.elements(name), map(exact, expression.values), strict=True)
        elif expression.is_number:
            yield from ((element, expression) for element in model.shapes.elements(name))


def _element_settings(model: "Model", given: Mapping[str, Any]) -> Iterator[tuple[str, int, Any]]:
    """Those that are of one element of an array: its name, the place in it, and the value."""
    for element, value in given.items() if model.has_loops else ():
        if found := model.shapes.find(element):
            name, positions = found
            yield name, int(np.ravel_multi_index(positions, model.shapes.shape(name))), value


def computed_values(model: "Model", varied: Mapping[str, Any], usual: Values) -> Values:
    """What `varied` does not change is taken from the `usual` values, if it is there."""
    shapes, known = model.shapes, dict[sympy.Symbol, Any]()
    given = {shapes.spelt(name): np.asarray(value, float) for name, value in varied.items()}
    if model.indexed:
        given = {each: x for name, x in given.items() for each in shapes.elements(name)} | given
    arrays = Arrays(shapes, known, max((value.ndim for value in given.values()), default=0))
    settings = {name: x for name, x in model.overrides if name.partition("[")[0] not in given}
    elements = defaultdict(list)
    for array, place, new in _element_settings(model, settings | given):
        elements[array].append((place, new))
    changed: set[sympy.Symbol] = set()
    for name, formula in model.formulas.items():
        if name in given:
            value = given[name]
            if formula.loops:
                value = np.broadcast_to(value, (shapes.size(name), *value.shape))
        elif name in usual and name not in elements and changed.isdisjoint(formula.uses):
            known[formula.symbol] = usual[name]
            continue
        elif model.has_loops:
            value = arrays.whole(formula.expression, formula.loops)
        else:
            value = evaluate(formula.expression, known)
        if name in elements:
            places, news = zip(*elements[name], strict=True)
            news = tuple(x if isinstance(x, np.ndarray) else arrays.whole(x, ()) for x in news)
            further = np.broadcast_shapes(value.shape[1:], *{new.shape for new in news})
            value = np.array(value) if value.ndim > 1 else np.add.outer(value, np.zeros(further))
            for place, new in zip(places, news, strict=True):
                value[place] = new
        known[formula.symbol] = value
        changed.add(formula.symbol)
    return {name.name: value for name, value in known.items()}


def check_values(model: "Model", values: Values) -> None:
    def first(name: str, is_wrong: np.ndarray) -> str:
        if not model.formulas[name].loops:
            return name
        positions = np.unravel_index(np.argwhere(is_wrong)[0, 0], model.shapes.shape(name))
        return model.shapes.element(name, map(int, positions))

    for name, value in values.items():
        if not (np.isfinite(value).all() if value.ndim else math.isfinite(value)):
            message = f"`{first(name, ~np.isfinite(value))}` is not a finite number"
            hint = "look for a division by zero, an overflow, or a log or root of a negative"
            raise refusal("E304", f"{message} with these values", hint, model.formulas[name].origin)
    for species in model.populations:
        start = values[species.name]
        if (lowest := start.min() if start.ndim else start) < 0 and not species.is_variable:
            message = f"`{first(species.name, start == lowest)}` starts at {lowest:g}"
            raise refusal("E305", message, "a size must be zero or more", species.origin)
    for lag in model.lags:
        _check_lag(lag, as_arrays(model, values), model.discrete)
    for bound in model.bounds:
        if bound.is_fixed and (bound.position.free_symbols or bound.where.free_symbols):
            check_bound(bound, as_arrays(model, values))
    _check_weights(model, values)


def _check_weights(model: "Model", values: Values) -> None:
    """Those that are parameters, since an average over the members would hide a wrong one."""
    for draw in (draw for draw in model.draws if draw.index):
        used = {each.name for each in sympy.Tuple(*draw.arguments).free_symbols}
        if used and used <= values.keys() - {s.name for s in model.populations}:
            arrays = as_arrays(model, values)
            terms = arrays.terms(Domain(draw.loops))
            if not np.all(draw.law.valid(*(arrays.value(each, terms) for each in draw.arguments))):
                message = f"`choice` needs {draw.law.needs}"
                raise refusal("E238", message, "they need not add up to 1", draw.origin)


def _check_lag(lag: Definition, arrays: Arrays, discrete: bool) -> None:
    lengths = np.ravel(arrays.whole(lag.expression, lag.loops))
    wrong, hint = ~((lengths >= 0) & (lengths < math.inf)), "give a lag of zero or more"
    if discrete and not wrong.any():
        wrong = (lengths != np.round(lengths)) | (lengths > MOST_STEPS_BACK)
        hint = f"in discrete time a lag is a whole number, up to {MOST_STEPS_BACK:,}"
    if wrong.any():
        raise refusal("E327", f"a delay cannot be {lengths[wrong][0]:.15g}", hint, lag.origin)


def as_arrays(model: "Model", values: Mapping[str, Any]) -> Arrays:
    """An evaluator of indexed expressions at these values."""
    ndim = max((np.ndim(x) - (name in model.shapes.axes) for name, x in values.items()), default=0)
    return Arrays(model.shapes, {symbol(name): value for name, value in values.items()}, ndim)


def check_bound(bound: Bound, arrays: Arrays) -> None:
    index, terms = (
        arrays.shapes.indices[bound.index],
        arrays.terms(Domain(bound.loops, bound.where)),
    )
    position = arrays.value(bound.position, terms)
    is_member = (position >= 0) & (position < len(index)) & (position == np.floor(position))
    if not (wrong := arrays.value(bound.where, terms) & ~is_member).any():
        return
    place = tuple(np.argwhere(wrong)[0])
    found = np.broadcast_to(position, wrong.shape)[place]
    if isinstance(index.members, range):
        fault = f"is {found + index.members[0]:.15g}, which is not in `{index.name}`"
    elif index.is_numeric or found != np.floor(found):
        fault = f"is no member of `{index.name}`"
    else:
        fault = f"goes {'before the first' if found < 0 else 'past the last'} of `{index.name}`"
    cases = [
        f"{loop.name} = {arrays.shapes.indices[loop.index].members[at]}"
        for loop, at in zip(terms.loops, terms.positions[:, place[0]], strict=True)
    ]
    message = f"this subscript of `{bound.array}` {fault}{', where ' * bool(cases)}"
    hint = "rule that case out with `if ... then ... else` or with `where`"
    raise refusal("E242", message + " and ".join(cases), hint, bound.origin)


def require_settable(model: "Model", name: str) -> None:
    shapes = model.shapes
    if name == BEGIN.name and (model.reads_begin or name not in model.formulas):
        message = f"`begin` is not a parameter of {model.file}"
        raise refusal("E301", message, "set the time of the initial values with --begin")
    if name in shapes.sizing:
        message = f"`{name}` gives an index its length, so it cannot be set"
        raise refusal("E301", message, "change its value in the spec")
    known = (model.indexed or model).formulas
    array = name.partition("[")[0].strip()
    if array not in known or "." in array:
        message = f"`{name}` is not a parameter or a species of {model.file}"
        raise refusal("E301", message, suggest(array, (each for each in known if "." not in each)))
    if name != array and not shapes.find(name):
        raise no_element(shapes, name, "E301")


def no_element(shapes: Shapes, name: str, code: str) -> InputError:
    array = name.partition("[")[0].strip()
    if array not in shapes.axes:
        return refusal(code, f"`{array}` has no index", f"write `{array}` alone")
    hint = f"it is declared as `{array}[{', '.join(shapes.axes[array])}]`"
    labels = name.partition("[")[2].rstrip("] ").split(",")
    for index, label in zip(shapes.of(array), labels, strict=False):
        if index.position(label) is None and len(labels) == len(shapes.axes[array]):
            hint = (
                f"`{label.strip()}` is not in `{index.name}`; {suggest(label, index.labels[:2000])}"
            )
    return refusal(code, f"there is no element `{name}`", hint)


def as_expression(shapes: Shapes, name: str, value: Any) -> sympy.Expr:
    """What a user gave for a value, exactly."""
    hint = "give a finite number, such as 0.5 or 2e-3"
    try:
        if name in shapes.axes and np.ndim(value):
            numbers = np.asarray(value, float)
            hint = f"give one finite number, or an array of them of shape {shapes.shape(name)}"
            if numbers.shape == shapes.shape(name) and np.isfinite(numbers).all():
                return Numbers(numbers)
            raise refusal("E304", f"`{name}` cannot be set to this array of {numbers.shape}", hint)
        if not np.ndim(value) and math.isfinite(float(value)):
            return exact(value)
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError):
        pass
    raise refusal("E304", f"`{name}` cannot be set to {value!r}", hint)
