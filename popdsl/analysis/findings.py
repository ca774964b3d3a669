"""The analysis at one set of values: Dynamics -> roots -> the linearisation about each."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import sympy

from popdsl.analysis.algebra.dynamics import Dynamics, Face
from popdsl.analysis.algebra.outflows import require_drawable, require_drawable_start
from popdsl.analysis.algebra.precise import ZERO, digits
from popdsl.analysis.algebra.support import require_analysable_delays, require_recorded
from popdsl.analysis.algebra.totals import Total
from popdsl.analysis.attractors.attractor import Attractor
from popdsl.analysis.attractors.held_totals import with_held_totals
from popdsl.analysis.attractors.outlook import Outlook, outlook
from popdsl.analysis.attractors.stochastic_elasticities import stochastic_elasticities
from popdsl.analysis.attractors.stochastic_growth import stochastic_rates
from popdsl.analysis.equilibria.signed import signed_survey
from popdsl.analysis.equilibria.survey import Found, Survey
from popdsl.analysis.linear.linearisation import linearise
from popdsl.analysis.linear.projection import Projection, project, with_generations
from popdsl.analysis.reproduction.epidemic import disease_free
from popdsl.analysis.results import Analysis, Coverage, Deferred, Equilibrium, Omissions
from popdsl.core.diagnostics import refusal
from popdsl.model.model import Model
from popdsl.model.noiseless import averaging_warnings

if TYPE_CHECKING:
    from popdsl.analysis.closed_forms import ClosedForm

    StateForm = Callable[[Model, Mapping[str, float]], ClosedForm]

_MOST_WITH_FORMULAS = 32  # equilibria whose R0 is sought in closed form, beside an epidemic's


class Findings(NamedTuple):
    """The part of an analysis that is worked out at once. It pickles."""

    equilibria: tuple[Equilibrium, ...]
    coverage: Coverage
    omissions: Omissions
    totals: tuple[Total, ...]
    projection: Projection | None
    empty: Equilibrium | None  # of a linear model, even if a total keeps it from being reached
    outlook: Outlook | None = None  # if the verdict was wanted at once too
    attractor: Attractor | None = None  # likewise


def analyze_with(algebra: Dynamics, model: Model) -> Analysis:
    """The analysis at the model's values, given its algebra."""
    return completed(algebra, model, findings_at(algebra, model))


def findings_at(
    algebra: Dynamics, model: Model, with_verdict: bool = False, surveyed: Survey | None = None
) -> Findings:
    require_recorded(model, algebra)
    dynamics = algebra.at(model.exact_values)
    require_analysable_delays(model, dynamics)
    _require_defined(model, dynamics, algebra.depends_on_time)
    require_drawable_start(model, dynamics)
    dynamics = with_held_totals(model, algebra, dynamics)
    with digits():
        surveyed = surveyed or signed_survey(dynamics, list(model.starts.values()))
        equilibria = [linearise(dynamics, found) for found in surveyed.found]
        projection = project(model, algebra, dynamics)
        empty = _empty(dynamics, equilibria) if projection else None
    if projection and empty:
        equilibria = list(map(_critical, equilibria))
        projection = with_generations(projection, model.discrete, empty)
        require_drawable(model, dynamics, [1.0] * len(model.states), "when every size is 1")
    for stable in (e for e in equilibria if e.stability == "stable" and e.present):
        require_drawable(model, dynamics, list(stable.state.values()), "at a stable equilibrium")
    totals = tuple(
        Total({model.states[i]: float(weight) for i, weight in weights.items()}, float(amount))
        for weights, amount in zip(dynamics.totals, dynamics.amounts, strict=True)
    )
    findings = Findings(
        ranked(model, equilibria),
        _coverage(model, surveyed),
        _omissions(model, algebra),
        totals,
        projection,
        empty,
    )
    if with_verdict:
        return findings._replace(
            outlook=completed(algebra, model, findings).outlook,
            attractor=_attractor(model, algebra, findings.equilibria),
        )
    return findings


def completed(
    algebra: Dynamics, model: Model, findings: Findings, state_form: "StateForm | None" = None
) -> Analysis:
    """Adds what waits until it is asked for: the closed forms, the outlook and the attractor."""
    equilibria, coverage, omissions, totals, projection, empty, known, ending = findings
    forms = _ClosedForms(model, [equilibrium.state for equilibrium in equilibria])
    found = tuple(
        replace(
            e,
            _form=partial(forms.get, i),
            _stochastic=_stochastic(model, algebra, e),
            _reproduction_forms=Deferred(_reproduction_formulas, model, algebra, (e,))
            if any(g.number is not None for g in e.groups if i < _MOST_WITH_FORMULAS or g.converts)
            else None,
            _state_form=partial(state_form, model, e.state) if state_form else None,
        )
        for i, e in enumerate(equilibria)
    )
    if projection and empty:
        listed = next((e for e in found if not e.present), None)
        projection = replace(
            projection,
            _stochastic=listed._stochastic if listed else _stochastic(model, algebra, empty),
            _elasticities=Deferred(stochastic_elasticities, model, algebra, ()),
        )
    later = Deferred(outlook, model, algebra, (found, projection), (known,) if known else ())
    attractor = Deferred(_attractor, model, algebra, (found,), (ending,) if ending else ())
    return Analysis(model, found, coverage, omissions, totals, projection, later, attractor)


def _attractor(model: Model, algebra: Dynamics, found: tuple[Equilibrium, ...]) -> Attractor:
    from popdsl.analysis.attractors.find import find_attractor

    return find_attractor(model, found, algebra)


def _critical(equilibrium: Equilibrium) -> Equilibrium:
    """Nothing pulls a linear model back once chance has moved its total."""
    wanders = any(caveat.kind == "wandering_total" for caveat in equilibrium.caveats)
    is_critical = wanders and equilibrium.stability == "stable"
    return (
        replace(equilibrium, stability="marginal", return_time=None) if is_critical else equilibrium
    )


def _empty(dynamics: Dynamics, equilibria: Iterable[Equilibrium]) -> Equilibrium:
    listed = next((equilibrium for equilibrium in equilibria if not equilibrium.present), None)
    nobody = Found((ZERO,) * len(dynamics.sizes), 0)
    return listed or linearise(replace(dynamics, totals=(), amounts=()), nobody)


def _stochastic(model: Model, algebra: Dynamics, at: Equilibrium) -> Callable[[], Any] | None:
    is_sampled = model.draws and model.discrete
    return Deferred(stochastic_rates, model, algebra, (at,)) if is_sampled else at._stochastic


def _reproduction_formulas(model: Model, algebra: Dynamics, at: Equilibrium) -> dict[str, Any]:
    from popdsl.analysis.closed_forms.reproduction import reproduction_formulas

    return reproduction_formulas(model, algebra, at.state, at.groups)


@dataclass
class _ClosedForms:
    """Derived together, and only when one is first asked for."""

    model: Model
    states: list[dict[str, float]]

    def __reduce__(self) -> tuple[object, ...]:
        """SymPy would rearrange the formulas as it unpickled them, so they are derived again."""
        return _ClosedForms, (self.model, self.states)

    def get(self, place: int) -> "ClosedForm":
        return self._all[place]

    @cached_property
    def _all(self) -> list["ClosedForm"]:
        from popdsl.analysis.closed_forms import closed_forms

        return closed_forms(self.model, self.states)


def ranked(model: Model, equilibria: Iterable[Equilibrium]) -> tuple[Equilibrium, ...]:
    """Stable ones first, then the fullest. An epidemic's start comes before the rest of a line."""
    found = sorted(equilibria, key=_rank)
    is_on_line = bool(found) and found[0].continuum and found[0].stability != "stable"
    if is_on_line and (place := disease_free(found, model.starts)):
        found.insert(0, found.pop(place))
    return tuple(found)


def _rank(equilibrium: Equilibrium) -> tuple[object, ...]:
    largest_first = [-size for size in equilibrium.state.values()]
    return equilibrium.stability != "stable", len(equilibrium.invasion), largest_first


def _require_defined(model: Model, dynamics: Dynamics, uses_time: bool) -> None:
    for place, species in enumerate(model.populations):
        growth = dynamics.wholes.get(place, dynamics.growths[place])
        if growth is sympy.nan or growth.has(sympy.I, sympy.zoo):
            when = f" and t = {model.first_time:.12g}" if uses_time else ""
            message = f"the growth of `{species.name}` is undefined with these parameters{when}"
            hint = "look for 0/0, or a log or root of a negative number"
            raise refusal("E501", message, hint, species.origin)


def _coverage(model: Model, surveyed: Survey) -> Coverage:
    def named(faces: list[Face]) -> tuple[tuple[str, ...], ...]:
        return tuple(tuple(model.states[place] for place in face) for face in faces)

    examined = len(surveyed.proven) + len(surveyed.searched) + surveyed.ruled_out
    return Coverage(
        unexamined=0 if surveyed.followed else 2 ** len(model.species) - examined,
        ruled_out=surveyed.ruled_out,
        searched=named(surveyed.searched),
        over_budget=named(surveyed.over_budget),
        cut_short=named(surveyed.cut_short),
        followed=surveyed.followed,
        effort=surveyed.effort,
    )


def _omissions(model: Model, algebra: Dynamics) -> Omissions:
    switches = (part for growth in algebra.growths for part in growth.atoms(sympy.Rel, sympy.floor))
    readings = algebra.readings if model.inputs else ()
    return Omissions(
        time=algebra.depends_on_time,
        jumps=any(switch.has(*algebra.sizes) for switch in switches),
        hovering=tuple(
            model.states[i]
            for i in algebra.wholes
            if i not in algebra.signed and algebra.may_hover(i)
        ),
        draws=tuple(draw.name for draw in model.draws if draw.symbol in algebra.unseen),
        averages=tuple(averaging_warnings(model)),
        noise=algebra.noise is None,
        inputs=tuple(dict.fromkeys(reading.args[0].name for reading in readings)),
        delays=bool(algebra.delayed and algebra.delayed.pasts),
    )
