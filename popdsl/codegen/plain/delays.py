"""Delays in continuous time in a plain module, which keeps every step among its values."""

import sympy

from popdsl.codegen.plain.kernels import Kernels
from popdsl.codegen.printing import INDENT, filled
from popdsl.model.expressions import choice
from popdsl.model.indices import Least, free_loops

PAST = '''\
def past(t, lag, values):
    """The sizes so much earlier. Each step has its start and its path; the first is constant."""
    steps = values["past steps"]
    begun = bisect(steps, t + 1e-14*abs(t), lo=1, key=lambda step: step[0] + lag)
    return np.maximum(steps[begun - 1][1](t - lag), $lowest)'''

WITHIN_RUN = '''\
def within_run(t, lag, values):
    """Whether that much earlier the run had begun."""
    return t + 1e-14*abs(t) >= values["past steps"][0][0] + lag'''

KEEP_LINE = '''\
def keep_line(t, later, start, sizes, values):
    """Within a step, the past is a straight line."""
    slope = (sizes - start)/(later - t)
    values["past steps"].append((t, lambda time: start + slope*(time - t)))'''

# What the methods' text has at the fields of these names.
FIELDS = {
    "keep_step": """
            if solver.status != "failed":
                values["past steps"].append((solver.t_old, solver.dense_output()))""",
    "keep_start": "\n        start = sizes",
    "keep_trial": "\n            keep_line(t, later, start, sizes, values)  # for a lag below dt",
    "keep_line": "\n        keep_line(t, later, start, sizes, values)",
}


def first_lines(kernels: Kernels, is_ode: bool) -> list[str]:
    """Of `replicate`. For an ODE they set `longest`, the longest step."""
    lowering = kernels.lowering
    lines = ['values["past steps"] = [(t, lambda time, initial=sizes.copy(): initial)]']
    if any(each.name not in lowering.species for each in lowering.delayed):
        kernels.printer.used.add("deepcopy")
        lines.append('values["initial values"] = deepcopy(values)')
    if not is_ode:
        return lines
    lags = (kernels.printer.text(kernels.from_values(_shortest(x))) for x in lowering.lag_lengths)
    longest = f"longest = min(np.ptp(times)/500, {', '.join(lags)})"
    return [
        *lines,
        *(text[len(INDENT) :] for text in filled(longest, INDENT, 2 * INDENT)),
        "if np.ptp(times) > 1e6*longest:  # a step longer than a lag would read its own future",
        '    raise ValueError("a lag is under a millionth of the run: use popdsl simulate")',
    ]


def _shortest(lag: sympy.Expr) -> sympy.Expr:
    """A lag of zero reads the present, and so limits no step."""
    positive = choice([lag, sympy.oo], [lag > 0, sympy.true])
    loops = free_loops(lag)
    return Least(positive, sympy.true, sympy.Tuple(*loops)) if loops else positive
