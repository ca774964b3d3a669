"""Refuses, by name, what a command cannot do with a model."""

from collections.abc import Iterator

from popdsl.core.diagnostics import Origin, refusal
from popdsl.model.model import Model


def features(model: Model) -> Iterator[tuple[str, Origin]]:
    """The word of the language for each that goes beyond populations in a constant world."""
    yield from (("variable", each.origin) for each in model.populations if each.is_variable)
    yield from (("noise", each.noise.origin) for each in model.populations if each.noise)
    yield from (("input", each.origin) for each in model.inputs)
    yield from (("delay", lag.origin) for lag in model.lags)


def require_plain(model: Model, command: str, instead: str, but_for: tuple[str, ...] = ()) -> None:
    for word, origin in features(model):
        if word not in but_for:
            raise refusal("E315", f"{command} cannot take a model with `{word}`", instead, origin)
