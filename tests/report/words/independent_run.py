"""A reader of simple specs and a long run of them by SciPy. It uses nothing of popdsl."""

import bisect
import math
import re

import numpy as np
from scipy.integrate import odeint, solve_ivp

_NAMES = {name: getattr(math, name) for name in ("exp", "log", "sin", "cos", "sqrt", "pi")}
_FLOOR, _CEILING = -300.0, 25.0  # of a logarithm, as the rates see it


class Reference:
    """Sizes are followed as logarithms, so that no trough is too deep. Zero is minus infinity."""

    def __init__(self, spec, values):
        spec = spec.replace("^", "**")
        self.discrete, self.known = "time discrete" in spec, dict(_NAMES)
        for line in re.findall(r"^param (.*)", spec, re.M):
            exec(line.replace(", ", "; "), self.known)
        self.known |= values
        species = re.findall(r"^species (\w+) = ([^{\n]+)(?:\{ (.*) \})?", spec, re.M)
        self.names = [name for name, _, _ in species]
        self.starts = np.array([eval(start, self.known) for _, start, _ in species], float)
        flows = re.findall(r"^flow (\w*) ?-> (\w*) ?= (.*)", spec, re.M)
        rates = [self._per_head(name, fields, flows) for name, _, fields in species]
        lets = "".join(f"    {let}\n" for let in re.findall(r"^let (.*)", spec, re.M))
        body = f"{lets}    return [{', '.join(rates)}]"
        body, self.has_lag = re.subn(r"delay\(\w+, 1\)", "past", body)
        exec(f"def rates(t, past, {', '.join(self.names)}):\n{body}", self.known)
        self._pulse = re.search(r"^every (\d+) \{ (\w+) = (.*)\*\2 \}", spec, re.M)

    def _per_head(self, name, fields, flows):
        stated = dict(re.findall(r"(\w+) = (.*?)(?=, \w+ = |$)", fields))
        if "next" in stated:
            return f"log(max(({stated['next']})/{name}, 1e-300))"
        signs = {"growth": "+", "birth": "+", "death": "-"}
        terms = [f"{signs[field]}({rate})" for field, rate in stated.items()]
        terms += [f"-({rate})/{name}" for source, _, rate in flows if source == name]
        return "".join(terms + [f"+({rate})/{name}" for _, to, rate in flows if to == name])

    def growth(self, t, logs, past=None):
        sizes = [math.exp(min(max(x, _FLOOR), _CEILING)) for x in logs.tolist()]
        return self.known["rates"](t, sizes[0] if past is None else past, *sizes)

    def run(self, sizes, times):
        """[time, species]: logarithms, from these sizes at the first of the times."""
        there = sizes > 0
        logs = np.log(np.where(there, sizes, 1e-300))
        follow = self._steps if self.discrete else self._lagged if self.has_lag else self._flow
        return np.where(there, follow(logs, there, np.asarray(times, float)), -np.inf)

    def _steps(self, logs, there, times):
        path = [logs]
        for t in range(int(times[0]), int(times[-1])):
            path.append(path[-1] + there * self.growth(t, path[-1]))
        return np.array(path)[(times - times[0]).astype(int)]

    def _flow(self, logs, there, times):
        def change(t, x):
            return there * self.growth(t, x) * (x.max() < _CEILING)

        def solved(first, at):
            return odeint(change, first, at, rtol=1e-10, atol=1e-10, mxstep=10**6, tfirst=True)

        if not self._pulse:
            return solved(logs, times)
        every, name, factor = self._pulse.groups()
        jump = np.log(eval(factor, self.known)) * (np.array(self.names) == name)
        path, begin = [], times[0]
        while begin <= times[-1]:
            end = (begin // int(every) + 1) * int(every)
            part = solved(logs, [begin, *times[(times >= begin) & (times < end)], end])
            path, logs, begin = [*path, *part[1:-1]], part[-1] + jump, end
        return np.array(path)

    def _lagged(self, logs, _there, times):
        """The method of steps, for one species and a lag of 1."""
        first, pieces = logs, []

        def past(t):
            place = min(bisect.bisect(range(len(pieces)), t - times[0]), len(pieces)) - 1
            return pieces[place](t) if place >= 0 else first

        def change(t, x):
            return self.growth(t, x, math.exp(max(past(t - 1)[0], _FLOOR)))

        for begin in np.arange(times[0], times[-1]):
            span = (begin, begin + 1)
            piece = solve_ivp(change, span, logs, "DOP853", None, True, rtol=1e-7, atol=1e-7)
            pieces, logs = [*pieces, piece.sol], piece.y[:, -1]
        return np.array([past(t) for t in times])

    def modes(self, state):
        """Growth and angular frequency of each mode, by finite differences, without any lag."""

        def change(sizes):
            growth = np.array(self.growth(0, np.log(sizes)))
            return sizes * (np.exp(growth) if self.discrete else growth)

        state = np.maximum(state, 1e-13)
        steps = np.maximum(1e-7 * state, 1e-9)
        columns = [(change(state + step) - change(state)) / step.sum() for step in np.diag(steps)]
        values = np.linalg.eigvals(columns).astype(complex)
        return np.log(values + 1e-300) if self.discrete else values

    def exponent(self, logs, begin, interval, count):
        """The largest Lyapunov exponent, from two nearby runs (Benettin's method)."""
        gap, total = np.where(np.isfinite(logs), 1e-6, 0), 0.0
        gap *= 1e-6 / np.linalg.norm(gap)
        for t in begin + interval * np.arange(count):
            logs, other = (self.run(np.exp(x), [t, t + interval])[-1] for x in (logs, logs + gap))
            gap = np.where(np.isfinite(logs), other, 0) - np.where(np.isfinite(logs), logs, 0)
            total += math.log(stretch := np.linalg.norm(gap) / 1e-6)
            gap /= stretch
        return total / (interval * count)
