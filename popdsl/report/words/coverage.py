"""An analysis's notes: how its list of equilibria was made, and what it leaves out."""

from collections.abc import Iterator, Sequence

from popdsl.analysis.equilibria import search, survey
from popdsl.analysis.results import Analysis, Coverage, Omissions
from popdsl.model.model import Model
from popdsl.report.words.phrases import counted, listed, listed_totals

_MOST_NAMES = 6
_NO_MATRICES = "The projection matrix and the sensitivities to its entries are too large to give."


def notes(analysis: Analysis) -> tuple[str, ...]:
    return (
        *_coverage(len(analysis.species), analysis.coverage),
        *[_NO_MATRICES] * bool(analysis.projection and analysis.projection.matrix is None),
        *_conserved(analysis),
        *_omissions(analysis.model, analysis.omissions),
        *(() if analysis.coverage.numerical else _noise(analysis.model, analysis.omissions)),
    )


def _coverage(count: int, coverage: Coverage) -> Iterator[str]:
    if coverage.numerical:
        yield (
            "This model is too large for algebra, so it was analysed numerically. Only the empty "
            "state, any disease-free state and one equilibrium, from the path of the initial "
            "values, were sought. Covariances, closed forms and growth in a varying environment "
            "are not computed."
        )
    if coverage.followed:
        yield (
            "The equilibria were followed from points of the sweep that were solved by exact "
            "algebra. Others may exist, on a branch that reaches none of those points."
        )
    if coverage.complete:
        solved = "every set of species was" if count else "the equations were"
        yield f"The list is proven complete: {solved} solved by exact algebra."
    if (left := coverage.unexamined) and coverage.ruled_out:
        sets = "1 set of species was" if left == 1 else f"{left} sets of species were"
        yield f"The list is partial: {sets} not examined."
    elif left:
        sets = "none, all, and a community assembled from the initial values"
        if count <= survey.MOST_SPECIES_IN_ALGEBRA:
            sets = f"each species alone, all but one, {sets}"
        yield (
            f"The list is partial: {2**count - left} of the 2^{count} sets of species were "
            f"examined, {'among them' if count <= survey.MOST_SPECIES_IN_FULL else 'namely'}: "
            f"{sets}."
        )
    if coverage.searched:
        yield (
            f"Equilibria of {_sets(coverage.searched)} come from a numerical search of sizes "
            f"from {search.SMALLEST:g} to {search.LARGEST:g}. Each one listed was checked, but "
            "others may exist."
        )
    if coverage.over_budget:
        yield f"The exact algebra for {_sets(coverage.over_budget)} ran past its budget."
    if coverage.cut_short:
        yield (
            f"Only the {survey.MOST_ROOTS_PER_SET} smallest of the equilibria found for "
            f"{_sets(coverage.cut_short)} are listed."
        )


def _conserved(analysis: Analysis) -> Iterator[str]:
    if totals := analysis.conserved:
        sums = listed_totals(totals, "=")
        yield (
            f"Conserved, at what the initial values fix: {sums}. The eigenvalues leave out the "
            "neutral direction of each total."
        )


def _omissions(model: Model, omitted: Omissions) -> Iterator[str]:
    if model.events:
        yield "Events are left out: this is the model between events, with its first parameters."
    if omitted.time:
        inputs = f", through the input{'s' * (len(omitted.inputs) > 1)} {listed(omitted.inputs)}"
        yield (
            f"Some rates depend on t{inputs * bool(omitted.inputs)}. They were frozen at "
            f"t = {model.first_time:.12g}, so the results hold only then."
        )
    if omitted.delays:
        roots = "the rightmost roots of the characteristic equation"
        yield (
            "Stability and growth when rare take the delays into account: the eigenvalues are "
            f"{'those of the states with their past values' if model.discrete else roots}. No "
            "Jacobian or projection is given."
        )
    if omitted.jumps:
        yield (
            "Some rates may jump. A jump can hold a population at its threshold though growth is "
            "not zero there; such states are not listed."
        )
    if omitted.hovering:
        yield (
            "An outflow that does not slow near zero can take all that flows into "
            f"{listed(omitted.hovering)}, and so hold it close to zero; such states are not listed."
        )
    if unseen := [draw.citation for draw in model.draws if draw.name in omitted.draws]:
        yield (
            "The δ-method misses noise, or gets it only roughly, where it acts through floor, "
            "round or a condition with no exact formula, here that of "
            f"{listed(unseen)}. Simulate too."
        )
    for warning in omitted.averages:
        line = f"Line {warning.origin.line}: " if warning.origin else ""
        yield f"{line}{warning.message} ({warning.code}). These results can mislead."


def _noise(model: Model, omitted: Omissions) -> Iterator[str]:
    if model.has_real_sizes:
        outcome = "There is no covariance" if omitted.noise else "There is no demographic noise"
        yield f"{outcome}: with `sizes real`, flows, births and deaths bring no noise."
    elif omitted.noise and not model.species:
        yield f"There is no covariance, as that needs {'a draw' if model.discrete else '`noise`'}."
    elif omitted.noise and any(species.stated("next") for species in model.populations):
        yield "There is no covariance, as that needs a draw in a step, or `birth` or `death`."
    elif omitted.noise:
        yield "There is no covariance, as that needs `birth` or `death` beside each growth."
    elif quiet := [species.name for species in model.populations if species.has_growth_alone]:
        noise = "demographic noise" if model.draws or model.has_noise else "noise of its own"
        yield f"Growth alone is stated for {', '.join(counted(quiet))}, which adds no {noise}."


def _sets(sets: Sequence[tuple[str, ...]]) -> str:
    if sum(map(len, sets)) > _MOST_NAMES:
        return f"{len(sets)} set{'s' * (len(sets) > 1)} of species"
    return ", ".join(
        f"{{{', '.join(names)}}}" if names else "the variables alone" for names in sets
    )
