"""A model as mathematics in a notebook."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import sympy

from popdsl.model.averaging import Averager
from popdsl.model.delays import pushed_down
from popdsl.model.distributed import Distributed
from popdsl.model.expressions import substitute
from popdsl.model.indices import at, subscripts_of
from popdsl.model.model import Model
from popdsl.model.noiseless import averaged
from popdsl.model.parts import Flow, Species
from popdsl.model.vital import all_steps, resolve
from popdsl.report.notebook.markup import (
    aligned,
    formula_math,
    name_math,
    number_math,
    plain_markdown,
    text_math,
)
from popdsl.report.text.arrays import declared, members_text, origin_text, range_text
from popdsl.report.text.examples import flow_example
from popdsl.report.text.inputs import input_text
from popdsl.report.text.members import Label, in_members, loop_name, member_of, unguarded_draws
from popdsl.report.text.notation import spec_text

_MOST_EQUATIONS = 8
_MOST_VALUES = 24
_TOO_LONG = r"\text{(too long to show)}"


def right_side(species: Species, model: Model) -> sympy.Expr:
    """The next size, or dN/dt, without demographic noise and with the rates written out.

    It leaves out flows that stand apart, which `flow_words` mentions.
    """
    terms = [_own_change(species, model.discrete)] if species.fields or model.discrete else []
    if not _flows_stand_apart(model):
        changes = ((flow.changes.get(species.symbol), flow.rate) for flow in model.flows)
        terms += [change * rate for change, rate in changes if change]
    return sympy.Add(*terms, evaluate=False)


def noise_term(species: Species) -> sympy.Expr:
    """What multiplies dW."""
    assert species.noise
    return species.noise.expression * (1 if species.is_variable else species.symbol)


def flow_words(right: str, species: Species, model: Model, text: Callable[[str], str] = str) -> str:
    """The written `right_side`, with the flows that it leaves out."""
    flows = model.flows if _flows_stand_apart(model) else ()
    gains = {n > 0 for f in flows for each, n in f.changes.items() if each.name == species.name}
    right = f"({right})" if gains and right.startswith("if ") else right
    right += f" + {text('flows in')}" * (True in gains) + f" - {text('flows out')}" * (
        False in gains
    )
    if gains and right.startswith("0 "):  # it has no change of its own
        return right[2:].removeprefix("+ ")
    return right


def _flows_stand_apart(model: Model) -> bool:
    """Whether they have loops of their own, or see the sizes that the fields of a step leave."""
    return model.has_loops or (model.discrete and any(s.fields for s in model.populations))


def _own_change(species: Species, discrete: bool) -> sympy.Expr:
    if whole := species.stated("next") or species.stated("change"):
        return whole.expression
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
    caption = "With each draw at its mean:" if model.has_loops and model.draws else "Without noise:"
    if model.has_loops and any(draw.index for draw in model.draws):
        caption = "With each draw but `choice` at its mean:"
    if model.has_noise:
        caption = "With environmental noise alone. Each dW is Itô's, and independent of the others:"
    blocks = [heading(model), caption, latex(model)]
    blocks += _bullets("Inputs", [input_text(model, each) for each in model.inputs])
    examples = (_example(model, flow) for flow in model.flows[:_MOST_EQUATIONS] if flow.loops)
    blocks += _bullets("One term of each indexed flow", list(filter(None, examples)))
    indices = [f"{name} = {members_text(index)}" for name, index in model.shapes.indices.items()]
    blocks += _bullets("Indices", indices)
    values, arrays = model.values(), []
    for title, parts in (("Parameters", model.constants), ("Initial values", model.populations)):
        names = [part.name for part in parts if not part.loops]
        shown = [
            f"${name_math(n)} = {number_math(float(values[n]))}$" for n in names[:_MOST_VALUES]
        ]
        shown += [f"and {len(names) - len(shown)} more"] * (len(names) > len(shown))
        blocks += [f"{title}: {', '.join(shown)}"] * bool(shown)
        arrays += [part.name for part in parts if part.loops and "." not in part.name]
    blocks += _bullets("Arrays", [_array(model, name) for name in arrays])
    blocks += ["Its sizes are real, and not counts of individuals."] * model.has_real_sizes
    blocks += ["Its events are not shown."] * bool(model.events)
    return "\n\n".join(blocks)


def _bullets(title: str, texts: list[str]) -> list[str]:
    more = [f"and {len(texts) - _MOST_VALUES} more"] * (len(texts) > _MOST_VALUES)
    lines = [f"- {plain_markdown(text)}" for text in (*texts[:_MOST_VALUES], *more)]
    return [f"{title}:", "\n".join(lines)] * bool(lines)


def _example(model: Model, flow: Flow) -> str | None:
    flow = replace(flow, rate=_at_means(model, flow.rate))
    return flow_example(model, flow, lambda node: spec_text(_written(model, node)))


def _array(model: Model, name: str) -> str:
    indices, values = model.shapes.of(name), model.values()[name]
    view = range_text(name, indices, values)
    return f"{declared(name, indices)}: {origin_text(model, name)}; {view}"


def _at_means(model: Model, formula: sympy.Basic) -> sympy.Basic:
    """Of a model with loops, where each draw stands in the loops that it was written in."""
    for draw in reversed(unguarded_draws(model)):
        if not draw.index:
            formula = substitute(formula, {at(draw.name, draw.loops): draw.mean})
    return formula


def _written(model: Model, formula: sympy.Basic, index: str | None = None) -> sympy.Basic:
    """In members, with each `choice` as a call. With an `index`, the formula is a position."""
    formula = (
        member_of(formula, index, model.shapes) if index else in_members(formula, model.shapes)
    )
    calls = {
        draw.name: sympy.Function("choice")(
            sympy.Symbol(draw.index), *[Label("weights")] * (draw.distribution != "choice")
        )
        for draw in model.draws
        if draw.index
    }

    def with_calls(node: sympy.Basic) -> sympy.Basic:
        changes = {
            each: calls.get(each.name) or at(each.name, list(map(with_calls, subscripts_of(each))))
            for each in node.atoms(sympy.Symbol)
            if each.name in calls or subscripts_of(each)
        }
        return substitute(node, changes)

    return with_calls(formula) if calls else formula


def _flow(flow: Flow, shown: Callable[[sympy.Basic], str]) -> str:
    left, right = (
        " + ".join(f"{count}\\," * (count != 1) + shown(each) for each, count in side)
        or r"\varnothing"
        for side in (flow.taken, flow.given)
    )
    loops = [rf"{name_math(loop_name(each))} \in {text_math(each.index)}" for each in flow.loops]
    loops += [shown(flow.where)] * (flow.where is not sympy.true)
    over = r" \qquad " + r",\ ".join(loops)
    return rf"{left} \to {right} &:\ {shown(flow.rate)}" + over * bool(loops)


def _equations(model: Model) -> Iterator[str]:
    averager = None if model.has_loops else Averager(model)

    def shown(formula: sympy.Basic, index: str | None = None) -> str:
        formula = (
            averager.at_means(formula) if averager and model.draws else _at_means(model, formula)
        )
        return formula_math(_written(model, formula, index)) or _TOO_LONG

    plain = averaged(model) if averager else model
    if averager and model.draws and model.has_delays:
        plain = pushed_down(plain)
    for species in plain.populations[:_MOST_EQUATIONS]:
        name = shown(species.symbol)
        left = f"{name}(t + 1)" if model.discrete else f"\\frac{{d\\,{name}}}{{dt}}"
        right = flow_words(shown(right_side(species, model)), species, model, text_math)
        if species.noise:
            spread = shown(noise_term(species))
            left, right = f"d{name}", rf"\left[{right}\right] dt + \left[{spread}\right] dW"
        yield f"{left} &= {right}"
        if species.history:
            before = number_math(model.first_time)
            yield rf"{name}(t) &= {shown(species.history.expression)} \qquad t \lt {before}"
    yield from _more(len(model.populations), "states" if model.variables else "species")
    if _flows_stand_apart(model):
        yield from (_flow(flow, shown) for flow in model.flows[:_MOST_EQUATIONS])
        yield from _more(len(model.flows), "flows")
    apart = {each.name for each in model.inputs} | {each.name for each in model.observations}
    lets = [let for let in model.lets if let.name not in apart]
    for let in lets[:_MOST_EQUATIONS]:
        value, split, _ = averager.average(let.expression) if averager else (None, None, None)
        right = shown(value if split else let.expression, model.shapes.drawn.get(let.name))
        yield f"{shown(let.target)} &= {right}"
    yield from _more(len(lets), "named expressions")
    for kind, draws in (("observation", model.observations), ("prior", model.priors)):
        yield from (_distributed(draw, kind, shown) for draw in draws[:_MOST_EQUATIONS])
        yield from _more(len(draws), f"{kind}s")


def _distributed(draw: Distributed, kind: str, shown: Callable[[sympy.Basic], str]) -> str:
    labels = (rf"\text{{{name}}} = " * draw.law.by_name for name in draw.law.arguments)
    given = r",\ ".join(label + shown(x) for label, x in zip(labels, draw.arguments, strict=True))
    law = rf"\operatorname{{{draw.word}}}\left({given}\right)"
    return rf"{shown(draw.target)} &\sim {law} \qquad \text{{({kind})}}"


def _more(count: int, things: str) -> Iterator[str]:
    if count > _MOST_EQUATIONS:
        yield f"&\\text{{and {count - _MOST_EQUATIONS} more {things}}}"
