"""Which methods a model can run under, and what each makes of its sizes."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from popdsl.core.diagnostics import Origin, refusal, suggest
from popdsl.model.delays import require_no_past_choice
from popdsl.model.expressions import exact
from popdsl.model.indices import LoopVariable, Reduced, split_names
from popdsl.model.model import Model
from popdsl.model.parts import Species
from popdsl.model.series import Past
from popdsl.model.values import no_element

METHODS = ("deterministic", "normal", "exact", "leap")

_ADD_SPLIT = "state `birth` or `death` beside the growth, as in { growth = r*(1 - N/K), birth = b }"


def is_noisy(species: Species) -> bool:
    """Whether the species has demographic noise under a random method."""
    return (species.has_split and not species.is_real) or bool(species.stated("variance"))


def has_randomness(model: Model) -> bool:
    """Whether a random method has something to sample, and knows all that it needs."""
    if model.has_noise:
        return True
    if not model.discrete and any(species.has_growth_alone for species in model.populations):
        return False
    counts_flows = bool(model.flows) and not model.has_real_sizes
    return counts_flows or bool(model.draws) or any(map(is_noisy, model.populations))


def choose_method(model: Model, requested: str | None = None) -> str:
    """The method to run: the one asked for, else the spec's, else the natural one that can run."""
    method = requested or model.method or _default_method(model)
    if method not in METHODS:
        raise refusal("E310", f"there is no method `{method}`", suggest(method, METHODS))
    if method == "leap" and model.discrete:
        hint = "in discrete time `exact` is already quick at large numbers"
        raise refusal("E310", "method `leap` needs continuous time", hint)
    if method != "deterministic":
        _require_support(model, method)
        _require_randomness(model, method)
    else:
        require_no_past_choice(model)
    return method


def random_method(model: Model, requested: str | None) -> str:
    """Like `choose_method`, among those that define a Markov chain of whole numbers."""
    chains = ("normal", "exact") if model.discrete else ("exact",)
    if requested and choose_method(model, requested) not in chains:
        message = f"in {model.time} time, method `{requested}` defines no chain of whole numbers"
        raise refusal("E322", message, f"use --method {' or '.join(chains)}")
    default = model.method if model.method in chains else _natural_method(model)
    return choose_method(model, requested or (default if default in chains else "exact"))


def whole_species(model: Model, method: str) -> frozenset[str]:
    """The species whose sizes are whole numbers under this method, by their declared names."""
    is_diffusion = method == "normal" and not model.discrete
    if method == "deterministic" or is_diffusion or model.has_real_sizes:
        return frozenset()
    return _counted_species(model.as_declared())


@lru_cache(maxsize=8)
def _counted_species(model: Model) -> frozenset[str]:
    whole = {species.name for species in model.populations if is_noisy(species)}
    moved = {changed.name for flow in model.flows for changed, _ in (*flow.taken, *flow.given)}
    if model.discrete:  # a species' own fields may leave a fraction, which flows let be
        moved -= {species.name for species in model.populations if species.fields}
    else:
        moved = {changed.name for flow in model.flows for changed in flow.changes}
    return frozenset(whole | moved | _counted_stages(model, whole | moved))


def _counted_stages(model: Model, counted: set[str]) -> set[str]:
    """The species whose `next` adds up drawn counts and other whole numbers."""
    stages = {
        s.name: model.inline(f.expression) for s in model.populations if (f := s.stated("next"))
    }
    stages |= {let.name: model.inline(let.expression) for let in model.lets if let.loops}
    counts = counted | {draw.name for draw in model.draws if draw.law.counts}
    terms = {name: _whole_terms(size) for name, size in stages.items()}
    fractional = set().union(*terms.values()) - counts - stages.keys()
    unfit = _dependants(fractional, terms)
    uses = {n: {s.name for s in size.free_symbols} for n, size in stages.items() if n not in unfit}
    # `next = N*weather` with a Bernoulli draw, or `next = 2*N`, suits a density just as well.
    sources = {name for name in counts if not name.startswith("bernoulli#")}
    return _dependants(sources, uses) & {s.name for s in model.populations if not s.is_variable}


def _whole_terms(node: sympy.Expr) -> set[str]:
    """The names that must be whole for it to be. "" stands for a part that need not be whole."""
    if node.is_Piecewise:
        return set().union(*(_whole_terms(arm.expr) for arm in node.args))
    if node.func in (sympy.Add, sympy.Mul, sympy.Min, sympy.Max, sympy.Abs, sympy.Tuple):
        return set().union(*map(_whole_terms, node.args))
    if isinstance(node, Reduced | Past):
        return _whole_terms(node.args[0])
    if node.is_Integer or node.func in (sympy.floor, LoopVariable):
        return set()
    return {node.name if node.is_Symbol else ""}


def _dependants(names: set[str], uses: Mapping[str, set[str]]) -> set[str]:
    """The names, and all that use them, however indirectly."""
    users = defaultdict(list)
    for user, used in uses.items():
        for name in used:
            users[name].append(user)
    found, pending = set(names), list(names)
    while pending:
        pending += (new := [user for user in users[pending.pop()] if user not in found])
        found.update(new)
    return found


def uncountable(model: Model) -> tuple[Species, str, float] | None:
    """An initial value that the natural method would count, though it is not whole."""
    return next(_fractions(model, _natural_method(model), model.values()), None)


def _fractions(
    model: Model, method: str, values: Mapping[str, Any]
) -> Iterator[tuple[Species, str, float]]:
    """Each with its species and the element's name. Flows in discrete time let a fraction be."""
    whole = whole_species(model, method)
    for species in model.populations:
        start = values[species.name]
        if species.name not in whole or (isinstance(start, float) and start.is_integer()):
            continue
        if (species.fields or not model.discrete) and _fractional(start := np.asarray(start)).any():
            place = np.argwhere(np.atleast_1d(_fractional(start)))[0]
            name = model.shapes.elements(species.name)[place[0] if species.loops else 0]
            yield species, name, np.atleast_1d(start)[tuple(place)]


def _fractional(size: np.ndarray) -> np.ndarray:
    return abs(size - np.round(size)) > 1e-13 * size


def _default_method(model: Model) -> str:
    return "deterministic" if uncountable(model) else _natural_method(model)


def _natural_method(model: Model) -> str:
    if not has_randomness(model):
        return "deterministic"
    has_variance = any(species.stated("variance") for species in model.populations)
    return "normal" if has_variance or any(_beyond_jumps(model)) else "exact"


def can_jump(model: Model) -> bool:
    """Whether `exact` and `leap` can follow it."""
    return not any(_beyond_jumps(model))


def _beyond_jumps(model: Model) -> Iterator[tuple[str, Origin]]:
    """What changes between one individual's event and the next, in continuous time."""
    for species in model.populations:
        for field in filter(None, (species.noise, species.stated("change"))):
            yield f"the `{field.name}` of `{species.name}`", field.origin
    yield from (("a `delay`", lag.origin) for lag in model.lags if not model.discrete)


def _require_support(model: Model, method: str) -> None:
    for what, origin in _beyond_jumps(model) if method != "normal" else ():
        hint = "use --method normal" if has_randomness(model) else "use --method deterministic"
        raise refusal("E314", f"method `{method}` cannot follow {what}", hint, origin)


def _require_randomness(model: Model, method: str) -> None:
    for species in model.populations:
        if method == "exact" and species.is_real and is_noisy(species):
            message = f"method `exact` counts individuals, but `{species.name}` has a real size"
            raise refusal("E311", message, "its `variance` needs --method normal", species.origin)
        lacks_split = species.has_growth_alone and not (
            model.discrete or species.is_real or model.has_noise
        )
        if lacks_split or (method == "exact" and is_noisy(species) and not species.has_split):
            message = f"method `{method}` needs the births and deaths of `{species.name}` apart"
            raise refusal("E311", message, _ADD_SPLIT, species.origin)
    if not has_randomness(model):
        message = f"method `{method}` is random, but nothing in this model is"
        hint = (
            "with `sizes real`, flows, births and deaths bring no noise; use --method deterministic"
        )
        hint = hint if model.has_real_sizes else _ADD_SPLIT
        raise refusal("E312", message, hint, model.populations[0].origin)


def decimal_difference(later: float, earlier: float) -> float:
    """As the two were typed: 1960.3 - 1960 is 0.3."""
    return float(exact(later) - exact(earlier))


def default_until(model: Model) -> float:
    return model.first_time + 100.0 if model.until is None else model.until


def default_every(model: Model, until: float) -> float:
    return (
        1.0
        if model.discrete
        else float(f"{decimal_difference(until, model.first_time) / 200:.15g}")
    )


def whole_starts(model: Model, method: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """The starts of the species that are counted, freed of rounding error."""
    for species, name, size in _fractions(model, method, values):
        message = f"`{name}` starts at {size:.15g}, but `{method}` counts individuals"
        hint = "give a whole number, use round(...), or use --method deterministic"
        raise refusal("E313", message, hint, species.origin)
    starts = {name: values[name] for name in whole_species(model, method)}
    return {
        name: np.where(_fractional(start), start, np.round(start))
        for name, start in starts.items()
        if not (isinstance(start, float) and start.is_integer())
    }


def watched_species(model: Model, choice: str | Iterable[str]) -> tuple[str, ...]:
    """The species named by `any`, by `A,B` or by a list. An array names all its elements."""
    species = model.species
    if choice == "any" and "any" not in species and species:
        return species
    given = split_names(choice) if isinstance(choice, str) else map(str.strip, choice)
    names, known = (
        dict.fromkeys(model.shapes.elements(*map(model.shapes.spelt, given))),
        {*species},
    )
    for name in names or [""]:
        if name not in known:
            if (
                "[" in name
                and name.partition("[")[0] in model.shapes.axes
                and not model.shapes.find(name)
            ):
                raise no_element(model.shapes, name, "E321")
            hint = suggest(name, [*species[:2000], "any", "all"])
            if species and re.fullmatch(r"[\d.]+(e[-+]?\d+)?", name):
                hint = f'for a threshold, give a condition, such as "{species[0]} < {name}"'
            if name in model.variables:
                hint = f'a variable is never extinct; watch a condition, such as "{name} < 0"'
            if any(name in model.shapes.elements(let.name) for let in model.lets):
                hint = f'watch a condition, such as "{name} == 0"'
            raise refusal("E321", f"there is no species `{name}` to watch", hint)
    return tuple(name for name in model.states if name in names)
