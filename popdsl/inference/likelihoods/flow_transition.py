"""The likelihood of a discrete step with flows, by the normal law of its mean and covariance."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from popdsl.core.diagnostics import refusal
from popdsl.model.flow_step import cannot_be_drawn, flows_by_source
from popdsl.model.model import Model
from popdsl.model.parts import Species
from popdsl.model.step_moments import step_moments

_CERTAIN = 1 / (2 * np.pi)  # the variance at which the density's peak is a chance of 1
_CELLS = 2**20


class FlowTransition:
    """Flows tie the species together, so a step has one likelihood for all of them."""

    def __init__(self, model: Model, species: list[Species]) -> None:
        if model.has_real_sizes:
            message = "under `sizes real` flows bring no noise, so a step has no likelihood"
            raise refusal("E756", message, "use --error normal or lognormal", model.flows[0].origin)
        self._model, self._places = model, [model.places[each.symbol] for each in species]
        self._variables = [at for at, each in enumerate(species) if each.is_variable]
        for each in (species[at] for at in self._variables):
            formula = model.inline(sympy.Tuple(*(field.expression for field in each.fields)))
            if formula.free_symbols.isdisjoint(model.draws_by_symbol):
                message = f"`{each.name}` has no noise of its own, so its steps have no likelihood"
                hint = "add a draw such as `normal(0, s)` to its `next`, or use --error normal"
                raise refusal("E734", message, hint, each.origin)

    def steps_at_once(self, after: Mapping[str, np.ndarray]) -> int:
        return max(_CELLS // (len(after) ** 2 + len(self._model.flows)), 1)

    def log_chances(self, values: Mapping[str, Any], time: Any, after: Mapping[str, Any]) -> Any:
        """For each step. `values` holds the parameters and the sizes before it."""
        mean, covariance = self._moments(values, time)
        misses = np.array([*after.values()]) - mean
        density, misses, covariance = _given_variables(self._variables, misses, covariance)
        is_sound = np.isfinite(covariance).all(axis=(1, 2)) & np.isfinite(density)
        variances, axes = np.linalg.eigh(np.where(is_sound[:, None, None], covariance, 0.0))
        misses = np.einsum("sij,is->sj", axes, misses)
        # Along an axis without noise, as that of a conserved total, the count must be the mean.
        is_fixed = variances < 1e-12 * (1 + variances[:, -1:])
        is_sound &= ~(is_fixed & (abs(misses) > 1e-6 * (1 + abs(mean).max(axis=0)[:, None]))).any(
            axis=1
        )
        variances = np.maximum(variances, _CERTAIN)
        chances = -0.5 * (misses**2 / variances + np.log(2 * np.pi * variances)).sum(axis=1)
        return np.where(is_sound, density + chances, -np.inf)

    def predictions(self, values: Mapping[str, Any], time: Any, after: Mapping[str, Any]) -> Any:
        """[mean or residual, species, step]. Residuals are in standard deviations."""
        mean, covariance = self._moments(values, time)
        spread = np.sqrt(np.einsum("sii->is", covariance))
        return np.stack([mean, (np.array([*after.values()]) - mean) / spread])

    def _moments(self, values: Mapping[str, Any], time: Any) -> tuple[np.ndarray, np.ndarray]:
        """[species, step] and [step, species, species]. NaN where the flows cannot be drawn."""
        model = self._model
        step = step_moments(model, values, time)
        covariance = np.moveaxis(step.covariance[np.ix_(self._places, self._places)], -1, 0)
        for source, flows in flows_by_source(model).items():
            size = None if source is None else step.reached[source]
            covariance[cannot_be_drawn(list(step.rates[flows]), size)] = np.nan
        return step.mean[self._places], covariance


def _given_variables(
    places: list[int], misses: np.ndarray, covariance: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The variables' log density, and the counts' misses and covariance given the variables.

    A count has a least variance, as it is whole. A variable has none.
    """
    density = np.zeros(len(covariance))
    for at in places:
        variance = covariance[:, at, at]
        density -= 0.5 * (misses[at] ** 2 / variance + np.log(2 * np.pi * variance))
        slopes = covariance[:, :, at] / variance[:, None]
        misses = misses - slopes.T * misses[at]
        covariance = covariance - slopes[:, :, None] * covariance[:, None, at]
    counts = [at for at in range(len(misses)) if at not in places]
    return density, misses[counts], covariance[:, counts][:, :, counts]
