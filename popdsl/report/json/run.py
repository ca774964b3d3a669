"""A run as the JSON object of `popdsl simulate --json`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from popdsl.report.json.parameters import parameter_keys
from popdsl.simulation.results import Run, RunSweep
from popdsl.simulation.summaries.extinctions import Extinction
from popdsl.simulation.summaries.stationary import Stationary

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


def sweep_object(runs: RunSweep, of_run: Callable[..., dict[str, Any]] | None = None) -> Any:
    """A list of objects for a real sweep, and one object for a single run."""
    of_run = of_run or run_object
    if not runs.axes:
        return of_run(runs[0])
    return [of_run(run) | {"sweep": point} for run, point in zip(runs, runs.points, strict=True)]


def run_object(run: Run) -> dict[str, Any]:
    result: dict[str, Any] = {
        "species": run.species,
        "variables": run.variables,
        "outputs": run.model.outputs,
        **parameter_keys(run.model),
        "starts": run.model.starts,
        "method": run.method,
        "seed": run.seed,
        "replicates": run.replicates,
        "dt": run.dt,
        "times": run.times,
        "mean": dict(zip(run.columns, run.mean.T, strict=True)),
        "sd": dict(zip(run.columns, run.sd.T, strict=True)),
        "stop_on_extinction": run.plan.watch and run.plan.watch.option,
        "extinction": _extinction(run.extinction, run.model.discrete),
        "warnings": [warning.message for warning in run.plan.warnings],
    }
    if sample := run.plan.sample:
        means = {name: values.mean() for name, values in run.sample.items()}
        result["sample"] = {"names": sample.names, "rows": sample.rows, "mean": means}
    if run.plan.burn_in is not None:
        result["stationary"] = run.stationary and _stationary(run.model.states, run.stationary)
    return result


def _extinction(extinction: Extinction, discrete: bool) -> dict[str, Any]:
    edges, counts = extinction.histogram(discrete)
    return {
        "risk": extinction.risk,
        "risk_interval": extinction.risk_interval,
        "populations": extinction.populations and list(map(vars, extinction.populations)),
        "mean_time": extinction.mean_time,
        "standard_error": extinction.standard_error,
        "censored": extinction.censored,
        "escaped": extinction.escaped,
        "outcomes": [vars(outcome) for outcome in extinction.outcomes],
        "quantiles": {str(share): extinction.quantile(share) for share in QUANTILES},
        "histogram": {"edges": edges, "counts": counts} if counts.any() else None,
    }


def _stationary(species: tuple[str, ...], stationary: Stationary) -> dict[str, Any]:
    def by_species(values: np.ndarray) -> dict[str, Any]:
        return dict(zip(species, values, strict=True))

    def shape(of: Any) -> dict[str, Any]:
        named = {key: by_species(getattr(of, key)) for key in ("mean", "skewness", "kurtosis")}
        return named | {"covariance": of.covariance}

    predicted = None
    if theory := stationary.theory:
        varies = theory.covariance is not None
        predicted = {
            "mean": theory.state,
            "covariance": theory.covariance,
            "autocorrelation": by_species(theory.autocorrelation(stationary.lags).T)
            if varies
            else None,
            "peak_period": theory.peak_period,
        }
    return shape(stationary) | {
        "autocorrelation": by_species(stationary.autocorrelation.T),
        "peak_period": stationary.peak_period,
        "replicates": stationary.replicates,
        "samples": stationary.samples,
        "standard_errors": shape(stationary.standard_errors),
        "histograms": [
            {"species": names, "edges": histogram.edges, "counts": histogram.counts}
            for names, histogram in stationary.histograms.items()
        ],
        "theory": predicted,
    }
