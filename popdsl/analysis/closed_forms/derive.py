"""The closed forms of a list of equilibria, within one budget."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import sympy

from popdsl.analysis.algebra.dynamics import Dynamics
from popdsl.analysis.algebra.totals import weighted
from popdsl.analysis.caveats import Caveat, Part
from popdsl.analysis.closed_forms.form import ClosedForm
from popdsl.analysis.closed_forms.linear import Linearisation, with_numbers
from popdsl.analysis.closed_forms.site import Setting, Site
from popdsl.analysis.closed_forms.state import Solution, fits, solve_state
from popdsl.analysis.closed_forms.tidy import length, tidy
from popdsl.model.budget import Budget
from popdsl.model.model import Model

_CALLS_IN_ALL = 3_000_000
_CALLS_KEPT_FROM_STATES = 1_200_000
_CALLS_PER_TASK = 700_000
_MOST_PRESENT = 4
_MOST_IN_JACOBIAN = 4
_MOST_IN_CONDITIONS = 3
_LONGEST_SIZE = 250
_MOST_FAILURES = 3


def closed_forms(model: Model, states: Sequence[Mapping[str, float]]) -> list[ClosedForm]:
    """One for each state. The budget goes to the states first, and to the earliest first."""
    setting = Setting(model)
    budget = Budget(_CALLS_IN_ALL - _CALLS_KEPT_FROM_STATES)
    sites = [Site(setting, state) for state in states]
    solutions = [solution_at(site, budget) for site in sites]
    budget.left += _CALLS_KEPT_FROM_STATES
    return [_form(site, found, budget) for site, found in zip(sites, solutions, strict=True)]


class SharedStates:
    """The formulas of a sweep's states: each is derived once, and checked at every point."""

    def __init__(self, algebra: Dynamics) -> None:
        self._algebra = algebra
        self._known: dict[object, list[Solution]] = {}
        self._failures: Counter[object] = Counter()

    def form(self, model: Model, state: Mapping[str, float]) -> ClosedForm:
        """With the state alone."""
        site = Site(Setting(model, self._algebra), state)
        if len(site.present) > _MOST_PRESENT:
            return _with_state(site, None)
        formulas = tuple((place, site.growth(place)[0]) for place in site.present)
        known = self._known.setdefault(formulas, [])
        solution = next((solution for solution in known if fits(site, solution.sizes)), None)
        if solution is None and self._failures[formulas] < _MOST_FAILURES:
            solution = solution_at(site, Budget(_CALLS_PER_TASK))
            if solution is None or not _with_state(site, solution).is_explicit:
                self._failures[formulas] += not known  # a special value is no reason to give up
            elif not site.caveats:  # or else it holds only at these values
                known.append(solution)
        return _with_state(site, solution)


def _attempt(site: Site, budget: Budget, part: Part, work: Callable[[], Any]) -> Any:
    floor = max(0, budget.left - _CALLS_PER_TASK)
    result = budget.attempt(work, _CALLS_PER_TASK)
    if result is None and budget.left <= floor:
        site.note(Caveat("over_budget", (part,)))
    elif result is None:
        site.note(Caveat("part_not_found", (part,)))
    return result


def solution_at(site: Site, budget: Budget) -> Solution | None:
    if not site.present:
        return Solution({}, None)
    if len(site.present) > _MOST_PRESENT:
        site.note(Caveat("too_many_species", value=_MOST_PRESENT))
        return None
    solution = _attempt(site, budget, "state", partial(solve_state, site))
    if solution and max(map(length, solution.sizes.values())) > _LONGEST_SIZE:
        site.note(Caveat("state_too_long"))
        return None
    return solution


def _with_state(site: Site, solution: Solution | None) -> ClosedForm:
    totals = {name: weighted(total, site.levels) for name, total in site.setting.totals.items()}
    form = ClosedForm(levels=dict(zip(site.names, site.levels, strict=True)), totals=totals)
    if solution is None:
        return form
    sizes = {name: solution.sizes.get(at, sympy.S.Zero) for name, at in form.levels.items()}
    unsolved = all(size == level for level, size in solution.sizes.items())
    return replace(form, state=None if site.present and unsolved else sizes)


def _form(site: Site, solution: Solution | None, budget: Budget) -> ClosedForm:
    form = _with_state(site, solution)
    if solution and solution.polynomial is not None:
        form = budget.attempt(partial(_with_polynomial, form, site, solution)) or form
    if len(site.names) <= _MOST_IN_JACOBIAN and not site.setting.dynamics.delayed:
        form = _with_linearisation(form, site, solution, budget)
    return replace(form, caveats=tuple(site.caveats))


def _with_polynomial(form: ClosedForm, site: Site, solution: Solution) -> ClosedForm:
    assert solution.polynomial is not None
    level, terms = solution.polynomial.gen, solution.polynomial.all_coeffs()
    sign = 1 if site.value(terms[0]) >= 0 else -1
    terms = [tidy(sign * term) for term in terms]
    return replace(
        form,
        defining_polynomial=sympy.Poly(terms, level, domain=sympy.EXRAW),
        numeric_defining_polynomial=sympy.Poly([with_numbers(site, t) for t in terms], level),
    )


def _with_linearisation(
    form: ClosedForm, site: Site, solution: Solution | None, budget: Budget
) -> ClosedForm:
    work = partial(Linearisation.of, site, solution.sizes if solution else {})
    if (linear := _attempt(site, budget, "Jacobian", work)) is None:
        return form
    form = replace(form, jacobian=linear.jacobian)
    if len(site.free) > _MOST_IN_CONDITIONS:
        return form
    form = replace(form, abbreviations=linear.abbreviations)
    tasks: dict[Part, Callable[[ClosedForm], ClosedForm]] = {
        "stability conditions": linear.with_stability
    }
    if site.free and linear.numbers.covariance is not None:
        tasks["variance equations"] = linear.with_variance_equations
        tasks["covariance"] = linear.with_covariance
    for part, task in tasks.items():
        form = _attempt(site, budget, part, partial(task, form)) or form
    return form
