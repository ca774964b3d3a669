"""Which models are analysed numerically, and which are too large even for that."""

import sympy

from popdsl.core.diagnostics import refusal
from popdsl.model.arrays import Domain
from popdsl.model.indices import Reduced, parts_of
from popdsl.model.model import Model
from popdsl.model.noiseless import choosing_draws
from popdsl.model.support import require_plain
from popdsl.model.written_out import can_write_out, expressions, term_count

# Within all four, the algebra takes about ten seconds at most. Flows cost it the most.
MOST_SPECIES_WRITTEN = 100
_MOST_FLOWS_WRITTEN = 500
_MOST_TERMS_WRITTEN = 15_000
_MOST_DERIVED_WRITTEN = 1000  # elements of parameters that are formulas, as a kernel's are
_MOST_SPECIES_AVERAGED = 200  # a choice is averaged only when written out, which is worth a wait
MOST_SPECIES = 1_000_000
MOST_TERMS = 20_000_000
_MOST_KEPT = 30_000_000  # numbers, over all the points of a sweep


def is_large(model: Model) -> bool:
    if not model.has_loops:
        return False
    if model.draws and _species(model) <= _MOST_SPECIES_AVERAGED and choosing_draws(model):
        return not can_write_out(model)
    flows = (model.arrays.count(Domain(f.loops, f.where), f.origin) for f in model.flows)
    return (
        _species(model) > MOST_SPECIES_WRITTEN
        or sum(flows) > _MOST_FLOWS_WRITTEN
        or term_count(model) > _MOST_TERMS_WRITTEN
        or sum(
            model.shapes.size(c.name) for c in model.constants if c.expression.has(sympy.Function)
        )
        > _MOST_DERIVED_WRITTEN
    )


def require_numerical(model: Model) -> None:
    instead = f"use `simulate`, or indices that give {MOST_SPECIES_WRITTEN} states at most"
    require_plain(model, "at this size, `analyze`", instead, but_for=("noise",))


def checked_terms(model: Model) -> int:
    """How many elements, flows and terms of sums it has. Refuses more than can be analysed."""
    _require(_species(model), "species", MOST_SPECIES)
    count = 0
    for expression, domain, origin in expressions(model):
        for each in (domain, *map(Domain.of, parts_of(expression, Reduced))):
            _require(count := count + model.arrays.count(each, origin), "terms or more", MOST_TERMS)
    return count


def require_room(model: Model, points: int) -> None:
    """A sweep keeps every analysis."""
    from popdsl.analysis.large.jacobian import MOST_DENSE

    species = _species(model)
    kept = 20 * species + species**2 * (species <= MOST_DENSE)
    kept += sum(model.shapes.size(constant.name) for constant in model.constants)
    if points > (most := max(_MOST_KEPT // kept, 2)):
        message = f"the sweep has {points:,} points; a model this large takes {most:,} at most"
        raise refusal("E571", message, "use fewer values, or several sweeps")


def _species(model: Model) -> int:
    return sum(model.shapes.size(species.name) for species in model.populations)


def _require(count: int, what: str, limit: int) -> None:
    if count > limit:
        message = f"the model has {count:,} {what}; an analysis takes {limit:,} at most"
        raise refusal("E570", message, "use smaller indices, or `popdsl simulate`")
