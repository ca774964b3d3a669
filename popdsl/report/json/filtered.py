"""A filter's result as the JSON object of `popdsl filter --json`."""

from typing import Any

from popdsl.inference.filters.results import Filtered, FilteredSweep
from popdsl.report.json.parameters import parameter_keys

_AS_THEY_ARE = """filter method dt particles replicates seed log_likelihood standard_error
log_likelihoods times dates series effective_sample_size conditional_log_likelihood warnings
is_approximate
""".split()  # noqa: SIM905


def sweep_object(sweep: FilteredSweep) -> Any:
    if not sweep.axes:
        return _object(sweep[0])
    return [{"sweep": at, **_object(each)} for at, each in zip(sweep.points, sweep, strict=True)]


def _object(found: Filtered) -> dict[str, Any]:
    return {
        "species": found.species,
        "variables": found.variables,
        "outputs": found.model.outputs,
        **parameter_keys(found.model),
        "starts": found.model.starts,
        **{key: getattr(found, key) for key in _AS_THEY_ARE},
        "mean": dict(zip(found.columns, found.mean.T, strict=True)),
        "sd": dict(zip(found.columns, found.sd.T, strict=True)),
        "notes": found.census.notes,
    }
