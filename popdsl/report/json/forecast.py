"""A forecast as the JSON object of `popdsl forecast --json`: a run's, with bands."""

from typing import Any

from popdsl.inference.forecast.results import Forecast
from popdsl.report.json import run
from popdsl.simulation.results import RunSweep
from popdsl.simulation.subsamples import QUANTILES


def sweep_object(forecasts: RunSweep) -> Any:
    return run.sweep_object(forecasts, _forecast_object)


def _forecast_object(forecast: Forecast) -> dict[str, Any]:
    past, bands = forecast.filtered, forecast.quantiles()
    return run.run_object(forecast) | {
        "dates": forecast.dates,
        "filter": past.filter,
        "particles": past.particles,
        "quantiles": {
            name: dict(zip(map(str, QUANTILES), bands[:, :, place], strict=True))
            for place, name in enumerate(forecast.columns)
        },
    }
