"""Fits as JSON and as tables. `fits` holds them by their point in the grid."""

from collections.abc import Mapping
from typing import Any

from popdsl.core.sweeps import Grid, Table, tidy
from popdsl.inference.results import Estimate, Fit
from popdsl.model.model import Model

_FIGURES = ("rss", "log_likelihood", "aic", "residual_sd", "observations", "converged")


def fits_object(model: Model, grid: Grid, fits: Mapping[int, Fit]) -> Any:
    if not grid.axes:
        return _object(fits[0])
    keys = _object(next(iter(fits.values())))

    def unfitted(index: int) -> dict[str, Any]:
        parameters = model.with_values(grid.point(index)).parameters
        known = {"species": model.species, "parameters": parameters, "converged": False}
        return dict.fromkeys(keys) | known

    return [
        {"sweep": grid.point(index), **(_object(fits[index]) if index in fits else unfitted(index))}
        for index in range(grid.size)
    ]


def fits_table(grid: Grid, fits: Mapping[int, Fit]) -> Table:
    """A row for each estimate; in a sweep, a row for each point."""
    if not grid.axes:
        return tidy(grid, [{"name": n, **_cells(e)} for n, e in fits[0].estimates.items()])
    rows = [_row(fits[i]) if i in fits else {"converged": False} for i in range(grid.size)]
    return tidy(grid, rows)


def _figures(fit: Fit) -> dict[str, Any]:
    return {key: getattr(fit, key) for key in _FIGURES}


def _cells(estimate: Estimate) -> dict[str, float | None]:
    lower, upper = estimate.interval or (None, None)
    return {"value": estimate.value, "se": estimate.se, "lower": lower, "upper": upper}


def _row(fit: Fit) -> dict[str, Any]:
    cells = {
        f"{what}_{name}": cell
        for name, estimate in fit.estimates.items()
        for what, cell in _cells(estimate).items()
    }
    return cells | _figures(fit)


def _object(fit: Fit) -> dict[str, Any]:
    census = fit.census
    return {
        "species": fit.species,
        "parameters": fit.model.parameters,
        "starts": fit.model.starts,
        "error": fit.error,
        "method": fit.method,
        "estimates": {name: vars(estimate) for name, estimate in fit.estimates.items()},
        "correlation": fit.correlation,
        **_figures(fit),
        "warnings": fit.warnings,
        "notes": fit.notes,
        "census": {key: value for key, value in vars(census).items() if key != "clock"},
        "fitted": fit.fitted,
        "residuals": fit.residuals,
    }
