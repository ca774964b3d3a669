"""A sweep of analyses, as JSON."""

from typing import Any

from popdsl.analysis.continuation.changes import Change
from popdsl.analysis.sweeps import AnalysisSweep
from popdsl.report.json.analysis import analysis_object


def sweep_object(sweep: AnalysisSweep) -> Any:
    """The usual object for each point, with the changes that come just before it."""
    if not sweep.axes:
        return analysis_object(sweep[0])
    points = sweep.points
    objects = [
        {"sweep": point, **analysis_object(analysis), "changes": []}
        for point, analysis in zip(points, sweep, strict=True)
    ]
    places = {frozenset(point.items()): place for place, point in enumerate(points)}
    for change in sweep.changes:
        axis = sweep.axes[change.name]
        following = {
            **change.at,
            change.name: float(axis[axis >= min(change.value, axis.max())].min()),
        }
        objects[places[frozenset(following.items())]]["changes"].append(_change(change))
    return objects


def _change(change: Change) -> dict[str, Any]:
    figures = {key: value for key, value in vars(change).items() if key != "detail"}
    return figures | {"description": change.description}
