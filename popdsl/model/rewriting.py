"""One change made to every expression that a run evaluates."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from popdsl.model.model import Model


def rewritten(model: "Model", change: Callable[[Any], Any]) -> "Model":
    """The lets come first, in their order. Parameters and initial values stay as they are."""

    def new(definition: Any) -> Any:
        return definition and replace(definition, expression=change(definition.expression))

    def drawn(draw: Any) -> Any:
        return replace(draw, arguments=tuple(map(change, draw.arguments)))

    return replace(
        model,
        lets=tuple(map(new, model.lets)),
        populations=tuple(
            replace(s, fields=tuple(map(new, s.fields)), noise=new(s.noise), history=new(s.history))
            for s in model.populations
        ),
        flows=tuple(replace(flow, rate=change(flow.rate)) for flow in model.flows),
        draws=tuple(map(drawn, model.draws)),
        observations=tuple(map(drawn, model.observations)),
        events=tuple(
            replace(e, trigger=change(e.trigger), assignments=tuple(map(new, e.assignments)))
            for e in model.events
        ),
        bounds=tuple(replace(bound, position=change(bound.position)) for bound in model.bounds),
    )
