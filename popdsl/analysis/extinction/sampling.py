"""The `simulate` command that answers a question which the solver refuses."""

import shlex
from collections.abc import Iterator

from popdsl.analysis.extinction.mean_path import mean_path
from popdsl.analysis.extinction.question import Question
from popdsl.core.diagnostics import InputError, Origin, refusal
from popdsl.model.model import Model
from popdsl.model.watch import nearly_gone

_SPAN = 1000.0
_MOST_GROWTH = 1e4  # of the mean in the run: beyond it, some replicates overflow or take hours
_SIZE_FOR_LEAPS = 1e4


def refused(
    question: Question, code: str, message: str, origin: Origin | None = None
) -> InputError:
    """Its hint is the command."""
    model = question.model
    words = ["popdsl simulate", "SPEC" if model.file.startswith("<") else shlex.quote(model.file)]
    span, method = _SPAN, question.method
    if not model.has_loops:
        ceiling = _MOST_GROWTH * max(question.start.max(), 100)
        times, sizes = mean_path(question, question.start, span, ceiling)
        if sizes.max() >= ceiling:
            span = (
                max(float(f"{times[-1]:.2g}") // 1, 1)
                if model.discrete
                else float(f"{times[-1]:.2g}")
            )
        if sizes.max() > _SIZE_FOR_LEAPS and not model.discrete:
            method = "leap"
    words += [*_settings(model), f"--method {method}"]
    meant = question.about_populations() or question
    option, lead = meant.option, ""
    if code == "E512":  # such sizes may shrink for ever and never be zero
        option = nearly_gone(model, meant.groups) or option
        lead = "draw whole individuals, as in `next = poisson(...)`; or "
    if option:
        words.append(f"--stop-on-extinction {shlex.quote(option)}")
    words.append(f"--until {model.first_time + span:.15g} --replicates 1000")
    return refusal(code, message, f"{lead}sample it instead: {' '.join(words)}", origin)


def _settings(model: Model) -> Iterator[str]:
    declared = (model.indexed or model).as_declared()
    if model.scenario:
        yield f"--scenario {model.scenario}"
        declared = declared.with_scenario(model.scenario)
    given, values = dict(declared.overrides), model.parameters | model.starts
    for name in (name for name, value in model.overrides if given.get(name) != value):
        settings = {each: values[each] for each in model.shapes.elements(name)}
        if len(distinct := set(settings.values())) == 1:
            settings = {name: distinct.pop()}
        yield from (f"--set {shlex.quote(f'{each}={x:.15g}')}" for each, x in settings.items())
