"""Why a result lacks a figure, or needs care. `report/words/notes.py` words each kind."""

from typing import Literal, NamedTuple

from popdsl.core.reported import reported

# The parts of a closed form.
Part = Literal["state", "Jacobian", "stability conditions", "variance equations", "covariance"]
CaveatKind = Literal[
    # Of an equilibrium. The names are species, or the label of a flow.
    "unbounded_loss",
    "not_differentiable",
    "negative_flow",
    "impossible_flow",
    "invalid_variance",
    "wandering_total",
    "wide_fluctuations",
    "lifted_off_zero",
    "fed_by_variable",
    "rare_in_noise",
    "noise_may_exclude",  # value: growth when rare, less half the square of its `noise`
    "long_delay",
    "long_delay_covariance",
    "delayed_draw",
    "no_slope",
    "leading_only",  # value: the most species for which all eigenvalues are found
    "eigenvalue_not_found",
    "may_not_be_isolated",
    # Of R0.
    "hidden_births",
    "no_next_generation",
    "too_many_for_r0",
    "never_lost",
    # Of a projection.
    "vectors_not_found",
    "unreached_stages",  # value: the growth rate from the initial values
    "repeated_eigenvalue",
    "imprimitive",  # value: the period
    "reducible",
    # Of a closed form. The names are species, the symbols of their sizes, or a `Part`.
    "over_budget",
    "part_not_found",
    "too_many_species",  # value: the most that are tried
    "state_too_long",
    "state_not_found",
    "high_degree",  # value: the degree
    "free_sizes",
    "vanishing_terms",
    "double_root",
    "special_total",
    "limit_row",
    "long_variances",
    # Of a solved Markov chain.
    "endless",
    "no_quasi_stationary",
    "diverging_mean",
    "lost_if_zero",
    "may_return",
]


class Caveat(NamedTuple):
    kind: CaveatKind
    names: tuple[str, ...] = ()
    value: float = 0


class WithCaveats:
    """A result whose `notes` are its caveats in words."""

    caveats: tuple[Caveat, ...]

    @property
    def notes(self) -> tuple[str, ...]:
        return reported("words.notes:notes", self.caveats)
