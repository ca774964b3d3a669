"""Fits as JSON. `fits` holds them by their point in the grid."""

from collections.abc import Mapping
from typing import Any

from popdsl.core.sweeps import Grid
from popdsl.inference.posterior.results import Posterior
from popdsl.inference.results import Fit
from popdsl.inference.state_space.results import StateSpaceFit
from popdsl.model.model import Model


def fits_object(model: Model, grid: Grid, fits: Mapping[int, Fit]) -> Any:
    if not grid.axes:
        return _object(fits[0])
    keys = _object(next(iter(fits.values())))

    def unfitted(index: int) -> dict[str, Any]:
        parameters = model.with_values(grid.point(index)).parameters
        known = {key: keys[key] for key in ("species", "variables")}
        return dict.fromkeys(keys) | known | {"parameters": parameters, "converged": False}

    return [
        {"sweep": grid.point(index), **(_object(fits[index]) if index in fits else unfitted(index))}
        for index in range(grid.size)
    ]


def _object(fit: Fit) -> dict[str, Any]:
    census = fit.census
    return {
        "species": fit.species,
        "variables": fit.variables,
        "parameters": fit.model.parameters,
        "starts": fit.model.starts,
        "error": fit.error,
        "method": fit.method,
        "estimates": {name: vars(estimate) for name, estimate in fit.estimates.items()},
        "correlation": fit.correlation,
        **fit.figures(),
        **(
            {"posterior": vars(fit.sampling), "seed": fit.seed}
            if isinstance(fit, Posterior)
            else {}
        ),
        "warnings": fit.warnings,
        "notes": fit.notes,
        "census": {key: value for key, value in vars(census).items() if key != "clock"},
        "fitted": fit.fitted,
        "residuals": fit.residuals,
    } | (_of_filters(fit) if isinstance(fit, StateSpaceFit) else {})


def _of_filters(fit: StateSpaceFit) -> dict[str, Any]:
    shown = {key: getattr(fit.filtered, key) for key in ("filter", "dt", "particles", "replicates")}
    return shown | {"seed": fit.seed, "search": fit.search}
