"""Model -> Dynamics -> roots -> a description of each."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple, overload

import sympy

from popdsl.analysis.algebra.dynamics import Dynamics, Face
from popdsl.analysis.algebra.precise import digits
from popdsl.analysis.algebra.totals import Total
from popdsl.analysis.attractors.stochastic_growth import stochastic_rates
from popdsl.analysis.equilibria import search
from popdsl.analysis.equilibria import survey as equilibria
from popdsl.analysis.linear.linearisation import describe
from popdsl.analysis.linear.projection import Projection, project
from popdsl.analysis.results import Analysis, Deferred, Equilibrium
from popdsl.analysis.verdict import verdict
from popdsl.analysis.wording import listed, rounded
from popdsl.core.diagnostics import refusal
from popdsl.core.sweeps import Grid
from popdsl.model.model import Model
from popdsl.model.noiseless import averaging_warnings

if TYPE_CHECKING:
    from popdsl.analysis.closed_forms import ClosedForm
    from popdsl.analysis.sweeps import AnalysisSweep

    StateForm = Callable[[Model, Mapping[str, float]], ClosedForm]

_MOST_NAMES = 6


class Findings(NamedTuple):
    """The part of an analysis that is worked out at once: numbers and words, which pickle."""

    equilibria: tuple[Equilibrium, ...]
    complete: bool
    notes: tuple[str, ...]
    totals: tuple[Total, ...]
    projection: Projection | None
    verdict: str | None = None  # if it was wanted at once too


@overload
def analyze(model: Model, *, sweep: None = None, threads: int | None = None) -> Analysis: ...


@overload
def analyze(
    model: Model, *, sweep: Mapping[str, Iterable[float]], threads: int | None = None
) -> "AnalysisSweep": ...


def analyze(
    model: Model, *, sweep: Mapping[str, Iterable[float]] | None = None, threads: int | None = None
) -> "Analysis | AnalysisSweep":
    """Every non-negative equilibrium, with its stability, invasion rates and covariance.

    With `sweep`, the analysis at every combination of those parameter and start values. A long
    sweep uses up to `threads` cores, or all of them.
    """
    if sweep is None:
        return analyze_with(Dynamics.of(model), model)
    from popdsl.analysis.sweeps import analyze_grid

    return analyze_grid(model, Grid.of(model, sweep), threads=threads)


def analyze_with(algebra: Dynamics, model: Model) -> Analysis:
    """The analysis at the model's values, given its algebra."""
    return completed(algebra, model, findings_at(algebra, model))


def findings_at(algebra: Dynamics, model: Model, with_verdict: bool = False) -> Findings:
    dynamics = algebra.at(model.exact_values)
    _require_defined(model, dynamics, algebra.depends_on_time)
    with digits():
        survey = equilibria.survey(dynamics, list(model.starts.values()))
        described = [describe(dynamics, found) for found in survey.found]
        projection = project(model, algebra, dynamics)
    complete = len(survey.proven) + survey.ruled_out == 2 ** len(model.species)
    complete &= not survey.cut_short
    totals = tuple(
        Total({model.species[i]: float(weight) for i, weight in weights.items()}, float(amount))
        for weights, amount in zip(dynamics.totals, dynamics.amounts, strict=True)
    )
    notes = (*_coverage(model, survey, complete), *_conserved(totals), *_omissions(model, algebra))
    findings = Findings(tuple(sorted(described, key=_rank)), complete, notes, totals, projection)
    if with_verdict:
        return findings._replace(verdict=completed(algebra, model, findings).verdict)
    return findings


def completed(
    algebra: Dynamics, model: Model, findings: Findings, state_form: "StateForm | None" = None
) -> Analysis:
    """Adds what waits until it is asked for: the closed forms and the verdict."""
    described, complete, notes, totals, projection, said = findings
    forms = _ClosedForms(model, [equilibrium.state for equilibrium in described])
    ranked = tuple(
        replace(
            e,
            _form=partial(forms.get, i),
            _stochastic=Deferred(stochastic_rates, model, algebra, (e,)) if model.draws else None,
            _state_form=partial(state_form, model, e.state) if state_form else None,
        )
        for i, e in enumerate(described)
    )
    grounds = (ranked, complete, projection, totals)
    words = Deferred(verdict, model, algebra, grounds, (said,) if said else ())
    return Analysis(model, ranked, complete, notes, totals, projection, words)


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


def _coverage(model: Model, survey: equilibria.Survey, complete: bool) -> Iterator[str]:
    count = len(model.species)
    examined = len(survey.proven) + len(survey.searched) + survey.ruled_out
    if complete:
        yield "The list is proven complete: every set of species was solved by exact algebra."
    if examined < 2**count and survey.ruled_out:
        left = 2**count - examined
        sets = "1 set of species was" if left == 1 else f"{left} sets of species were"
        yield f"The list is partial: {sets} not examined."
    elif examined < 2**count:
        sets = "none, all, and a community assembled from the start values"
        if count <= equilibria.MOST_SPECIES_IN_ALGEBRA:
            sets = f"each species alone, all but one, {sets}"
        yield (
            f"The list is partial: {examined} of the 2^{count} sets of species were examined, "
            f"{'among them' if count <= equilibria.MOST_SPECIES_IN_FULL else 'namely'}: {sets}."
        )
    if survey.searched:
        yield (
            f"Equilibria of {_sets(model, survey.searched)} come from a numerical search of sizes "
            f"from {search.SMALLEST:g} to {search.LARGEST:g}. Each one listed was checked, but "
            "others may exist."
        )
    if survey.over_budget:
        yield f"The exact algebra for {_sets(model, survey.over_budget)} ran past its budget."
    if survey.cut_short:
        yield (
            f"Only the {equilibria.MOST_ROOTS_PER_SET} smallest of the equilibria found for "
            f"{_sets(model, survey.cut_short)} are listed."
        )


def _conserved(totals: tuple[Total, ...]) -> Iterator[str]:
    if totals:
        sums = listed([f"{total.formula} = {rounded(total.value)}" for total in totals])
        yield (
            f"Conserved, at what the start values fix: {sums}. The eigenvalues leave out the "
            "neutral direction of each total."
        )


def _omissions(model: Model, algebra: Dynamics) -> Iterator[str]:
    if model.events:
        yield "Events are left out: this is the model between events, with its first parameters."
    if algebra.depends_on_time:
        yield (
            f"Some rates depend on t. They were frozen at t = {model.first_time:.12g}, so the "
            "results hold only then."
        )
    switches = (part for growth in algebra.growths for part in growth.atoms(sympy.Rel, sympy.floor))
    if any(switch.has(*algebra.sizes) for switch in switches):
        yield (
            "Some rates may jump. A jump can hold a population at its threshold though growth is "
            "not zero there; such states are not listed."
        )
    if hovering := [model.species[place] for place in algebra.wholes if algebra.may_hover(place)]:
        yield (
            "An outflow that does not slow near zero can take all that flows into "
            f"{listed(hovering)}, and so hold it close to zero; such states are not listed."
        )
    if unseen := [draw for draw in model.draws if draw.symbol in algebra.unseen]:
        yield (
            "The δ-method misses noise, or gets it only roughly, where it acts through floor, "
            "round or a condition with no exact formula, here that of "
            f"{listed([draw.citation for draw in unseen])}. Simulate too."
        )
    for warning in averaging_warnings(model):
        line = f"Line {warning.origin.line}: " if warning.origin else ""
        yield f"{line}{warning.message} ({warning.code}). These results can mislead."
    if algebra.noise is None and any(species.stated("next") for species in model.populations):
        yield "There is no covariance, as that needs a draw in a step, or `birth` or `death`."
    elif algebra.noise is None:
        yield "There is no covariance, as that needs `birth` or `death` beside each growth."
    elif quiet := [species.name for species in model.populations if species.has_growth_alone]:
        noise = "demographic noise" if model.draws else "noise of its own"
        yield f"Growth alone is stated for {', '.join(quiet)}, which adds no {noise}."


def _sets(model: Model, faces: list[Face]) -> str:
    if sum(map(len, faces)) > _MOST_NAMES:
        return f"{len(faces)} set{'s' * (len(faces) > 1)} of species"
    return ", ".join("{" + ", ".join(model.species[i] for i in face) + "}" for face in faces)
