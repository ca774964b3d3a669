"""The analysis of a large model at one set of values: the empty state, and where the path leads."""

from functools import partial

import numpy as np

from popdsl.analysis.algebra.totals import Total
from popdsl.analysis.attractors.find import find_attractor
from popdsl.analysis.attractors.outlook import Outlook
from popdsl.analysis.attractors.stochastic_growth import is_weather
from popdsl.analysis.findings import ranked
from popdsl.analysis.large.equilibria import linearised, polished
from popdsl.analysis.large.projection import project
from popdsl.analysis.large.rates import Rates
from popdsl.analysis.large.reproduction import uninfected_start
from popdsl.analysis.large.settling import followed
from popdsl.analysis.large.size import checked_terms, require_numerical
from popdsl.analysis.large.totals import Totals, conserved
from popdsl.analysis.linear.projection import with_generations
from popdsl.analysis.reproduction.epidemic import disease_free
from popdsl.analysis.results import Analysis, Coverage, Equilibrium, Omissions
from popdsl.core.diagnostics import Diagnostic, refusal
from popdsl.model.model import Model
from popdsl.model.noiseless import choosing_draws, require_no_choice


def analyze_large(model: Model) -> Analysis:
    require_numerical(model)
    terms = checked_terms(model)
    with np.errstate(all="ignore"):
        return _analysis(Rates(model), terms)


def _known(outlook: Outlook) -> Outlook:
    """A function with a name, so that the analysis pickles."""
    return outlook


def _analysis(rates: Rates, terms: int) -> Analysis:
    model, empty = rates.model, np.zeros(len(rates.starts))
    _require_defined(rates)
    totals, at_zero = conserved(rates), rates.jacobian(empty)
    is_closed = not (rates(empty) > 0).any()
    staged = bool(model.flows) or any(species.stated("next") for species in model.populations)
    projection = None
    if staged and rates.is_affine and not rates(empty).any():
        rates(empty + 1, checked=True)
        projection = project(rates, at_zero)
    exponential = projection is not None and projection.growth_rate != model.discrete
    origin = None
    if is_closed and not totals.amounts.any():
        origin = linearised(rates, totals, empty, at_zero)
    ending = None if exponential else followed(rates, totals, terms, origin)
    reached = ending.equilibrium if ending else None
    free = None if projection else _disease_free(rates, totals, reached)
    found = ranked(model, {e: None for e in (reached, free, origin) if e})
    if projection:
        projection = with_generations(
            projection, model.discrete, origin or linearised(rates, totals, empty, at_zero)
        )
    weather = tuple(draw.name for draw in model.draws if is_weather(draw) and not draw.in_event)
    omissions = Omissions(rates.depends_on_time, rates.has_jumps, (), (), _unaveraged(model), False)
    outlook = Outlook(exponential, staged, weather, weather, disease_free(found, model.starts))
    return Analysis(
        model,
        found,
        Coverage(0, 0, (), (), (), numerical=True),
        omissions,
        _named(model, totals),
        projection,
        partial(_known, outlook),
        partial(find_attractor, model, found, known=ending or projection),
    )


def _disease_free(rates: Rates, totals: Totals, known: Equilibrium | None) -> Equilibrium | None:
    """The equilibrium near the initial values without their infected, unless it is known."""
    if (guess := uninfected_start(rates, totals)) is None:
        return None
    roots = (polished(rates, totals, guess, per_head) for per_head in (False, True))
    root = next((root for root in roots if root is not None and root.any()), None)
    if root is None or (known and np.allclose(root, list(known.state.values()), 1e-8, 0)):
        return None
    return linearised(rates, totals, root, rates.jacobian(root))


def _require_defined(rates: Rates) -> None:
    if (is_undefined := np.isnan(rates(rates.starts, checked=True))).any():
        place = int(is_undefined.argmax())
        owner = next(s for s in rates.model.populations if place < rates.spans[s.name].stop)
        message = f"the growth of `{rates.model.states[place]}` is undefined at the initial values"
        hint = "look for 0/0, or a log or root of a negative number"
        raise refusal("E501", message, hint, owner.origin)


def _named(model: Model, totals: Totals) -> tuple[Total, ...]:
    names = np.array(model.states, object)
    groups = np.split(names[totals.members.indices], totals.members.indptr[1:-1])
    amounts = totals.amounts.tolist()
    return tuple(Total(dict.fromkeys(g, 1.0), x) for g, x in zip(groups, amounts, strict=False))


def _unaveraged(model: Model) -> tuple[Diagnostic, ...]:
    require_no_choice(model)
    return tuple(
        Diagnostic(
            "W250",
            f"in a model this large, this `{draw.word}` takes its mean, and its cases are "
            "not averaged",
            "use a random method of `simulate`",
            draw.origin,
        )
        for draw in choosing_draws(model)
        if not draw.in_event
    )
