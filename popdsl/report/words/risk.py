"""What a run's risk is the chance of, and the few times at which a report gives it."""

import math
from collections.abc import Sequence

import numpy as np
import sympy

from popdsl.model.methods import whole_species
from popdsl.model.watch import nearly_gone
from popdsl.report.words.phrases import any_of, listed
from popdsl.simulation.plan import Plan
from popdsl.simulation.results import Run

_NEARLY_ALL = 0.99
_MOST_SUGGESTED = 2  # populations, in a condition
_SIDES = {sympy.Lt: "below", sympy.Le: "at or below", sympy.Gt: "above", sympy.Ge: "at or above"}


def event(run: Run) -> str:
    """A clause in the perfect tense, such as `sum(N) has been below 500`."""
    watch, populations = run.plan.watch, run.extinction.populations or ()
    if watch is None:
        return f"{'the' if len(populations) == 1 else 'some'} population is gone for good"
    if watch.condition is None:
        everyone = len(watch.species) == len(run.species) > 1
        return f"{'some species' if everyone else any_of(watch.species)} has fallen to zero"
    if watch.text == "all" and watch.species:
        return "every species has been at zero at once" if run.species[1:] else _alone(run)
    for sign in ("<=", ">=", "<", ">"):
        left, _, right = (part.strip() for part in watch.text.partition(sign))
        if watch.condition.func in _SIDES and right and watch.text.count(sign[0]) == 1:
            return f"{left} has been {_SIDES[watch.condition.func]} {right}"
    return f"`{watch.text}` has held"


def _alone(run: Run) -> str:
    return f"{run.species[0]} has been at zero"


def first_event(plan: Plan) -> str:
    """What the mean time is to."""
    if (watch := plan.watch) and watch.text:
        return "the extinction of all" if watch.text == "all" else f"`{watch.text}`"
    is_chosen = watch and watch.species != plan.model.species
    return "the first extinction" + (f" of {any_of(watch.species)}" if watch and is_chosen else "")


def meaning(run: Run) -> str:
    if not (watch := run.plan.watch):
        apart = "Stages and patches that feed one another are one population. " * is_grouped(run)
        return f"{apart}Gone for good means empty, with nothing that could bring it back."
    if watch.species:  # whether it could come back from zero is not looked into
        return "A replicate stops, and counts, the first time that this is so."
    side = _SIDES.get(getattr(watch.condition, "func", None))
    words = f'"has been {side}", not "is {side}"' if side else '"has ever been so", not "is so"'
    return f"This is {words}: a replicate counts even if it would have recovered."


def zero_out_of_reach(run: Run) -> list[str]:
    """Where nobody was lost, but some sizes were fractions, which need never reach zero."""
    watch, extinction, model = run.plan.watch, run.extinction, run.model
    if not run.plan.paths_differ or (watch and not watch.species) or extinction.final_risk != 0:
        return []
    whole = whole_species(model, "exact" if run.plan.is_diffusion else run.method)
    sums = run.mean[[1, -1], : len(model.species)] * run.replicates
    with np.errstate(invalid="ignore"):
        fractions = (abs(sums - sums.round()) > 1e-12 * sums).any(axis=0)
    real = {name for name, is_so in zip(model.species, fractions, strict=True) if is_so}
    real = {name for name in real - whole if name.partition("[")[0] not in whole}
    real &= set(watch.species if watch else model.species)
    groups = [p.species for p in extinction.populations or () if real.intersection(p.species)]
    if not (condition := nearly_gone(model, groups[:_MOST_SUGGESTED])):
        return []
    names = population_name(run, [name for name in model.species if name in real])
    return [
        f"The sizes of {names} are not whole numbers, and can shrink for ever without reaching "
        "zero, so this does not show that the population is safe.",
        f'Watch a threshold, as with --stop-on-extinction "{condition}".',
    ]


def population_name(run: Run, species: Sequence[str]) -> str:
    """A whole array goes by its own name."""
    arrays: dict[str, list[str]] = {}
    for name in species:
        arrays.setdefault(name.partition("[")[0], []).append(name)
    parts = (
        [array] if len(own) == run.model.shapes.size(array) else own
        for array, own in arrays.items()
    )
    return listed([name for part in parts for name in part])


def is_grouped(run: Run) -> bool:
    """Whether some species can be empty without a population being lost."""
    return run.extinction.is_structured


def last_informative(runs: Sequence[Run], of_all: bool = True) -> int:
    """The output by which nearly all replicates have had the event, or nearly all that ever do."""
    last, found = len(runs[0].times) - 1, []
    for risk in (run.extinction.risk for run in runs):
        if risk is not None and (of_all or risk[-1]):
            found.append(np.searchsorted(risk, _NEARLY_ALL * (1 if of_all else risk[-1])))
    return int(np.clip(max(found, default=last), 1, last))


def horizons(runs: Sequence[Run], most: int) -> list[int]:
    """A few outputs, at round times since the beginning, over the span in which the risks rise.

    The end of the run follows, unless they have all reached 1.
    """
    elapsed = runs[0].times - runs[0].times[0]
    span = elapsed[last_informative(runs, of_all=False)]
    unit = 10.0 ** math.floor(math.log10(span / most))
    step = next(unit * size for size in (1, 2, 2.5, 5, 10) if unit * size * most >= span * 0.999)
    wanted = step * np.arange(1, math.ceil(span / step * 0.999) + 1)
    places = np.searchsorted(elapsed, wanted * (1 - 1e-9)).clip(1, len(elapsed) - 1).tolist()
    risks = (run.extinction.risk for run in runs)
    end = [len(elapsed) - 1] * any(risk is None or risk[places[-1]] < 1 for risk in risks)
    return list(dict.fromkeys(places + end))


def median_time(run: Run) -> float | None:
    """The first output time by which the risk is a half."""
    risk = run.extinction.risk
    return None if risk is None or risk[-1] < 0.5 else float(run.times[np.argmax(risk >= 0.5)])
