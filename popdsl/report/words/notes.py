"""A sentence for each kind of caveat."""

from collections.abc import Iterable

from popdsl.analysis.caveats import Caveat, CaveatKind
from popdsl.report.words.phrases import counted, listed, rounded

# {names} is a short list with "and", and {every} the whole list with commas.
SENTENCES: dict[CaveatKind, str] = {
    "unbounded_loss": "There is no Jacobian: the loss per head of {every} has no bound near zero, "
    "as under a fixed catch. A small population is therefore soon gone.",
    "not_differentiable": "There is no Jacobian: the rate of change of {every} has no finite "
    "derivative here, or one that depends on the direction of approach.",
    "negative_flow": "There is no covariance: the rate of `{names}` is negative here or close by. "
    "Write each direction as a flow of its own.",
    "impossible_flow": "A run would stop here with an error: the flow `{every}` is negative, or "
    "takes more than there is.",
    "invalid_variance": "There is no covariance: the birth, death or variance of {every} is "
    "negative or undefined here.",
    "wandering_total": "There is no stationary covariance: the total is conserved only on average, "
    "so chance moves it and nothing pulls it back.",
    "wide_fluctuations": "Do not trust the δ-method here: the sd is over a third of the mean for "
    "{names}, so zero is within reach. Simulate instead.",
    "lifted_off_zero": "A draw can lift {names} off zero, which is left out here.",
    "fed_by_variable": "Stability and growth when rare are not known: a variable feeds {names} "
    "at zero. If it holds an earlier size, write that with `delay`.",
    "rare_in_noise": "Growth when rare is given without `noise`. With it, that of {names} is not "
    "known, as it depends on other states that may fluctuate.",
    "noise_may_exclude": "The `noise` of {names} may keep it from invading: it lowers its growth "
    "when rare by half its square, to {value}, with the other states held at their equilibrium.",
    "long_delay": "Stability is not known: the delays are too long beside the rates, or too many, "
    "for the roots to be found.",
    "long_delay_covariance": "There is no covariance: the states are too many, or the delays too "
    "long, for it to be computed.",
    "delayed_draw": "There is no covariance: the δ-method does not carry a draw through `delay`. "
    "Hand it from step to step in a `variable`, or simulate.",
    "no_slope": "Stability is not known: the rate of change of {names} has no derivative here "
    "that could be computed.",
    "leading_only": "Above {value} species, only the leading eigenvalue is sought, and the "
    "Jacobian is not given. Where many eigenvalues crowd together, it can be slightly out.",
    "eigenvalue_not_found": "Stability is not known: the search for the leading eigenvalue did not "
    "converge.",
    "may_not_be_isolated": "One mode neither grows nor decays, so this may be one point on a "
    "continuum of equilibria.",
    "hidden_births": "There is no R0 for {names}: `growth`, `multiplier` or `next` alone does not "
    "tell births from deaths. State `birth` and `death`, or write each as a `flow`.",
    "no_next_generation": "There is no R0 for {names}: when rare, a birth or a transfer is "
    "negative, or has no finite derivative.",
    "too_many_for_r0": "R0 is not computed for {names}, as the model is too large.",
    "never_lost": "R0 is infinite for {names}: when rare, nothing removes them.",
    "vectors_not_found": "The stable distribution and the reproductive values could not be "
    "computed, so there are no sensitivities.",
    "unreached_stages": "The initial values never give rise to {names}, so from them the growth "
    "rate is {value}.",
    "repeated_eigenvalue": "Separate groups of stages share the growth rate, so there is no single "
    "stable distribution, and there are no sensitivities.",
    "imprimitive": "The stages cycle with period {value} and never settle, as the matrix is "
    "imprimitive. The growth rate and the stable distribution are averages over a cycle.",
    "reducible": "The matrix is reducible: nothing comes back from {names} to the stages that set "
    "the growth rate, so the reproductive value there is 0.",
    "over_budget": "The algebra for the {names} ran past its budget; the numbers are unaffected.",
    "part_not_found": "No closed form was found for the {names}.",
    "too_many_species": "Closed forms are sought for up to {value} species present.",
    "state_too_long": "The closed form of the state is too long to be of use.",
    "state_not_found": "No closed form was found for this state; it was solved numerically.",
    "high_degree": "{names} is a root of a polynomial of degree {value}, which has no short closed "
    "form.",
    "free_sizes": "This state lies on a continuum of equilibria, along which {every} can vary.",
    "vanishing_terms": "Some terms vanish at these parameter values, so the formulas hold only "
    "while they do.",
    "double_root": "Two roots meet at these parameter values; the formula holds only while they "
    "do.",
    "special_total": "The total is conserved, and the formulas hold, only at such values as these.",
    "limit_row": "The row of {names} is its limit at these parameter values.",
    "long_variances": "The variance equations have no short solution; they are solved in numbers.",
    "endless": "The mean time is beyond 1e260: for every purpose, there is no extinction.",
    "no_quasi_stationary": "The sizes settle to no one distribution before extinction.",
    "diverging_mean": "The mean time did not converge: it keeps growing with the largest size "
    "allowed, and may be infinite, as when births exactly balance deaths. The truncation error is "
    "that of the chance that the event ever happens; the risk by each time is not affected.",
    "lost_if_zero": "Having started at zero, {names} may never have arrived, but counts as "
    "extinct if it is zero at the event.",
    "may_return": "{names} can come back from zero, so its extinction need not last.",
}


def notes(caveats: Iterable[Caveat]) -> tuple[str, ...]:
    return tuple(
        SENTENCES[kind].format(
            names=listed(names), every=", ".join(counted(names)), value=rounded(value)
        )
        for kind, names, value in caveats
    )
