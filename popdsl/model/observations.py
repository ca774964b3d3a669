"""`observe`. Among a model's lets, an observation is an output that holds its mean."""

from dataclasses import replace

import sympy

from popdsl.model.distributed import Distributed
from popdsl.model.expressions import substitute
from popdsl.model.model import Model
from popdsl.model.parts import Definition


def run_arguments(model: Model, observation: Distributed) -> tuple[sympy.Expr, ...]:
    """With no flow's count below zero, where a diffusion or rounding error can take it."""
    named, held = {flow.name for flow in model.flows if flow.name}, dict[sympy.Basic, sympy.Expr]()

    def clipped(node: sympy.Expr) -> sympy.Expr:
        counts = (each for each in node.atoms(sympy.Symbol) if each.name in named)
        return substitute(node, held | {x: sympy.Max(x, 0, evaluate=False) for x in counts})

    for let in model.lets if named else ():
        is_inlined = not let.loops and let.name not in named
        if is_inlined and (value := clipped(let.expression)) != let.expression:
            held[let.symbol] = value
    return tuple(map(clipped, observation.arguments))


def argument_names(observation: Distributed) -> list[str]:
    """Such as `cases.mean` and `cases.size`, in the order in which its `law` takes them."""
    array, bracket, members = observation.name.partition("[")
    return [f"{array}.{argument}{bracket}{members}" for argument in observation.law.arguments]


def with_arguments_shown(model: Model) -> Model:
    """The model for a filter: it draws no observation, and their arguments are outputs.

    After `system.run_to(time)`, each particle's log likelihood of a count is
    `observation.law.log_density(count, *(system[name] for name in argument_names(observation)))`.
    """
    lets = [
        Definition(name, argument, each.origin, each.loops)
        for each in model.observations
        for name, argument in zip(argument_names(each), run_arguments(model, each), strict=True)
    ]
    axes = {let.name: tuple(loop.index for loop in let.loops) for let in lets if let.loops}
    return replace(
        model,
        observations=(),
        lets=(*model.lets, *lets),
        shown=(*model.shown, *(let.name for let in lets)),
        shapes=replace(model.shapes, axes={**model.shapes.axes, **axes}),
    )


def without_observations(model: Model) -> Model:
    names = {each.name for each in model.observations}
    return replace(
        model,
        observations=(),
        lets=tuple(let for let in model.lets if let.name not in names),
        shown=tuple(name for name in model.shown if name not in names),
    )
