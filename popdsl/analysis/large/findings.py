"""The analysis of a large model at one set of values: the empty state, and where the path leads."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from popdsl.analysis.algebra.totals import Total
from popdsl.analysis.attractors.outlook import Course, Outlook
from popdsl.analysis.attractors.stochastic_growth import is_weather
from popdsl.analysis.attractors.trajectory import VAST
from popdsl.analysis.findings import Findings, rank
from popdsl.analysis.large.equilibria import linearised, polished
from popdsl.analysis.large.path import path
from popdsl.analysis.large.projection import project
from popdsl.analysis.large.rates import Rates
from popdsl.analysis.large.size import checked_terms
from popdsl.analysis.large.totals import Totals, conserved
from popdsl.analysis.results import Analysis, Coverage, Omissions
from popdsl.core.diagnostics import Diagnostic, refusal
from popdsl.model.model import Model
from popdsl.model.noiseless import choosing_draws

_STILL = 1e-3  # the change since the last look, below which a root is sought
_ARRIVED = 1e-4
_SMALL = 1e-3  # a size counts as at least this share of its array's largest
_STEPS_BETWEEN_LOOKS = 10


class _Ending(NamedTuple):
    duration: float
    last: np.ndarray
    root: np.ndarray | None = None
    arrived: bool = False
    ceiling: float = np.inf


def completed(model: Model, findings: Findings) -> Analysis:
    return Analysis(model, *findings[:5], partial(_known, findings.outlook))


def _known(outlook: Any) -> Outlook:
    """A function with a name, so that the analysis pickles."""
    return outlook


def findings_at(model: Model) -> Findings:
    terms = checked_terms(model)
    rates = Rates(model)
    with np.errstate(all="ignore"):
        return _findings(rates, terms)


def _findings(rates: Rates, terms: int) -> Findings:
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
    origin = reached = None
    if is_closed and not totals.amounts.any():
        origin = linearised(rates, totals, empty, at_zero)
    ending = None if exponential else _followed(rates, totals, terms)
    if ending and ending.root is not None:
        root = ending.root
        reached = linearised(rates, totals, root, rates.jacobian(root)) if root.any() else origin
    found = tuple(sorted({e: None for e in (reached, origin) if e}, key=rank))
    course = None
    if ending and not (model.events or rates.depends_on_time):
        course = _course(model, ending)
        if ending.arrived and reached and reached.stability == "stable":
            course = Course(ending.duration, found.index(reached))
    weather = tuple(draw.name for draw in model.draws if is_weather(draw) and not draw.in_event)
    omissions = Omissions(rates.depends_on_time, rates.has_jumps, (), (), _unaveraged(model), False)
    return Findings(
        found,
        Coverage(0, 0, (), (), (), numerical=True),
        omissions,
        _named(model, totals),
        projection,
        Outlook(exponential, staged, False, (), (), {}, course, weather, weather, (), ()),
    )


def _require_defined(rates: Rates) -> None:
    if (is_undefined := np.isnan(rates(rates.starts, checked=True))).any():
        place = int(is_undefined.argmax())
        owner = next(s for s in rates.model.populations if place < rates.spans[s.name].stop)
        message = f"the growth of `{rates.model.species[place]}` is undefined at the initial values"
        hint = "look for 0/0, or a log or root of a negative number"
        raise refusal("E501", message, hint, owner.origin)


def _followed(rates: Rates, totals: Totals, terms: int) -> _Ending:
    """A root is sought whenever the path is nearly still, and from its mean if it never arrives."""
    time, state = 0.0, rates.starts
    ceiling, peaks = VAST * (state.max() or 1), _largest(rates, state)
    earlier, mean, root, look, search = state, state, None, _STEPS_BETWEEN_LOOKS, 0

    def is_near(other: np.ndarray, share: float) -> bool:
        """An array that is dying out is measured against its peak."""
        units = np.maximum(_largest(rates, other), _SMALL * peaks)
        return bool((abs(state - other) <= share * (other + _SMALL * units)).all())

    for step, point in enumerate(path(rates, terms), 1):
        if np.isnan(point[1]).any():
            return _Ending(time, state)
        time, state = point
        if state.max() > ceiling:
            return _Ending(time, state, ceiling=ceiling)
        mean = mean + (state - mean) * min(1, 4 / step)  # mostly of the later steps
        if step < look:
            continue
        peaks, look = np.maximum(peaks, _largest(rates, state)), step + _STEPS_BETWEEN_LOOKS + 1
        if (
            step >= search
            and is_near(earlier, _STILL)
            and not (root is not None and is_near(root, _STILL * 10))
        ):
            root, search = polished(rates, totals, state), 2 * step
        if root is not None and is_near(root, _ARRIVED) and not _is_rising(rates, state, root):
            return _Ending(time, state, root, arrived=True)
        earlier = state
    for guess in (mean, _largest(rates, mean)):
        if (root := polished(rates, totals, guess)) is not None and root.any():
            break
    arrived = root is not None and is_near(root, _ARRIVED) and not _is_rising(rates, state, root)
    return _Ending(time, state, root, arrived)


def _is_rising(rates: Rates, state: np.ndarray, root: np.ndarray) -> bool:
    """Whether those that the root lacks are on the increase, however rare they still are."""
    change = rates.change(state) * (root == 0)
    return any(change[span].sum() > 0 for span in rates.spans.values())


def _largest(rates: Rates, state: np.ndarray) -> np.ndarray:
    """[species]: the largest size in its array."""
    return np.concatenate([np.full_like(state[s], state[s].max()) for s in rates.spans.values()])


def _course(model: Model, ending: _Ending) -> Course:
    """Of a path that reached no stable state."""
    names = np.array(model.species, object)
    if ending.arrived and ending.root is not None:
        kept = ending.root > 0
        resting = dict(zip(names[kept], ending.root[kept].tolist(), strict=True))
        return Course(ending.duration, resting=resting)
    vast = tuple(names[ending.last > ending.ceiling])
    return Course(ending.duration, unbounded=vast, ceiling=ending.ceiling, moving=not vast)


def _named(model: Model, totals: Totals) -> tuple[Total, ...]:
    names = np.array(model.species, object)
    groups = np.split(names[totals.members.indices], totals.members.indptr[1:-1])
    amounts = totals.amounts.tolist()
    return tuple(Total(dict.fromkeys(g, 1.0), x) for g, x in zip(groups, amounts, strict=False))


def _unaveraged(model: Model) -> tuple[Diagnostic, ...]:
    return tuple(
        Diagnostic(
            "W250",
            f"in a model this large, this `{draw.distribution}` takes its mean, and its cases are "
            "not averaged",
            "use a random method of `simulate`",
            draw.origin,
        )
        for draw in choosing_draws(model)
        if not draw.in_event
    )
