"""A model as mathematics in a notebook."""

from collections.abc import Iterator

import sympy

from popdsl.model.averaging import Averager
from popdsl.model.model import Model
from popdsl.model.noiseless import averaged
from popdsl.model.parts import Species
from popdsl.model.vital import all_steps, resolve
from popdsl.report.notebook.markup import (
    aligned,
    formula_math,
    name_math,
    number_math,
    plain_markdown,
)

_MOST_EQUATIONS = 8
_MOST_VALUES = 24
_TOO_LONG = r"\text{(too long to show)}"


def right_side(species: Species, model: Model) -> sympy.Expr:
    """The next size, or dN/dt, without demographic noise and with the rates written out."""
    if whole := species.stated("next"):
        return whole.expression
    terms = [_own_change(species, model.discrete)] if species.fields or model.discrete else []
    changes = ((flow.changes.get(species.symbol), flow.rate) for flow in model.flows)
    terms += [change * rate for change, rate in changes if change]
    return sympy.Add(*terms, evaluate=False)


def _own_change(species: Species, discrete: bool) -> sympy.Expr:
    if not species.fields:
        return species.symbol
    rates = {species.own(word) for word in ("growth", "multiplier", "birth", "death")}
    steps = all_steps(species, discrete)
    # Unevaluated, so that it reads as the spec does, and SymPy spends no time on min and max.
    with sympy.evaluate(False):
        known = resolve(step for step in steps if step.symbol in rates)
    rate = known.get(species.own("multiplier" if discrete else "growth"), sympy.S.One)
    if rate.is_Add and sympy.S.Zero in rate.args:  # the half of a split that is not stated
        rate = sympy.Add(*(term for term in rate.args if term != 0), evaluate=False)
    return sympy.Mul(species.symbol, rate, evaluate=False)


def heading(model: Model) -> str:
    scenario = f", scenario {plain_markdown(model.scenario)}" if model.scenario else ""
    return f"**{plain_markdown(model.title) or 'A model'}** ({model.time} time{scenario})"


def latex(model: Model) -> str:
    return aligned(_equations(model))


def markdown(model: Model) -> str:
    blocks = [heading(model), "Without noise:", latex(model)]
    for title, values in (("Parameters", model.parameters), ("Start values", model.starts)):
        shown = [f"${name_math(n)} = {number_math(x)}$" for n, x in values.items()][:_MOST_VALUES]
        shown += [f"and {len(values) - len(shown)} more"] * (len(values) > len(shown))
        blocks += [f"{title}: {', '.join(shown)}"] * bool(shown)
    blocks += ["Its events are not shown."] * bool(model.events)
    return "\n\n".join(blocks)


def _equations(model: Model) -> Iterator[str]:
    averager = Averager(model)

    def shown(formula: sympy.Expr) -> str:
        return formula_math(averager.at_means(formula) if model.draws else formula) or _TOO_LONG

    for species in averaged(model).populations[:_MOST_EQUATIONS]:
        name = name_math(species.name)
        left = f"{name}(t + 1)" if model.discrete else f"\\frac{{d\\,{name}}}{{dt}}"
        yield f"{left} &= {shown(right_side(species, model))}"
    yield from _more(len(model.populations), "species")
    for let in model.lets[:_MOST_EQUATIONS]:
        value, split, _ = averager.average(let.expression)
        yield f"{name_math(let.name)} &= {shown(value if split else let.expression)}"
    yield from _more(len(model.lets), "named expressions")


def _more(count: int, things: str) -> Iterator[str]:
    if count > _MOST_EQUATIONS:
        yield f"&\\text{{and {count - _MOST_EQUATIONS} more {things}}}"
