"""Every sentence of a verdict is read back, and checked against a long run by SciPy.

`pytest -m slow -s` on this file prints the counts of true, unknown and false verdicts.
"""

import re
import traceback
from collections import Counter
from functools import cached_property
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import popdsl
from popdsl.analysis.attractors.fate import other_stable_states, repelling_spiral
from tests.report.words.independent_run import Reference

FROM = "From the initial values, without noise, "
CHECKS = {}
# These claim nothing about the path.
ASIDES = (
    "The equilibria are with|There may be equilibria|If sizes are concentrations|"
    "A proportional change in|Nothing pulls a disturbance|That holds only at such"
)


def claim(pattern):
    return lambda check: CHECKS.setdefault(pattern, check)


def names(text):
    return re.split(", | and ", text)


def numbers(text):
    return [float(each) for each in names(text)]


def printed(value):
    return approx(value, rel=2e-3, abs=1e-300)


class Case:
    def __init__(self, spec, values, until, r0=None):
        self.reference, self.until, self.r0 = Reference(spec, values), until, r0
        self.analysis = popdsl.analyze(popdsl.parse(spec).with_values(values))
        self.attractor = self.analysis.attractor
        count = until if self.reference.discrete else 20 * max(until, 300)
        self.times = np.linspace(0, until, count + 1)

    @cached_property
    def logs(self):
        return self.reference.run(self.reference.starts, self.times)

    @property
    def late(self):
        return np.exp(self.logs[-len(self.logs) // 4 :])

    def places(self, who):
        return [self.reference.names.index(name) for name in names(who)]

    def slope(self, logs, who):
        """Of the logarithms, over the later half of what lies above the reference's floor."""
        own = logs[:, self.places(who)].max(axis=1)
        end = len(own) if own.min() > -290 else int((own < -290).argmax())
        return np.polyfit(self.times[end // 2 : end], own[end // 2 : end], 1)[0]

    def one_cycle(self, starts):
        period, discrete = self.attractor.period, self.reference.discrete
        steps = np.arange(period + 1) if discrete else np.linspace(0, period, 6001)
        return self.reference.run(starts, [0, *self.until + steps])[1:]

    @cached_property
    def cycle(self):
        return self.one_cycle(self.reference.starts)

    @claim(r"R0 = (\S+) for .*: when rare, (?:it|they) (spread|decline)s?")
    def reproduction(self, number, fate):
        assert (
            approx(float(number), rel=1e-5)
            in np.ravel(eval(self.r0, self.reference.known)).tolist()
        )
        free = self.analysis.equilibria[self.analysis.outlook.disease_free].state
        growth = self.reference.modes([*free.values()]).real.max()
        assert (growth > 1e-4) == (fate == "spread")

    @claim(
        r"(.*) (?:persists?|coexist) at a stable equilibrium(?: of (.*?))?"
        r"(?:, with damped oscillations of period (.*))?"
    )
    def stable(self, who, sizes, period):
        self.settles(who, sizes)
        if not self.reference.has_lag:
            modes = self.reference.modes(self.late[-1])
            assert (modes.real > -1e-5).sum() <= len(self.analysis.conserved)
            assert not period or any(2 * np.pi / float(period) == printed(m.imag) for m in modes)

    @claim("Without noise, the initial values lead there")
    def leads(self):
        assert self.late[-1] == approx([*self.attractor.mean.values()], rel=1e-4, abs=1e-7)

    @claim(f"(?:{FROM})?" + r"([\w, ]*) (?:settle|stay)s? at (?:an equilibrium|(.*))")
    def settles(self, who, sizes):
        late = self.late[:, self.places(who)]
        assert late.min(axis=0) == approx(late.max(axis=0), rel=1e-3)
        assert not sizes or late[-1] == printed(numbers(sizes))

    @claim("That state is marginal: .*")
    def marginal(self):
        assert abs(self.reference.modes(self.late[-1]).real.max()) < 1e-4

    @claim(FROM + "the outbreak ends with (.*)")
    def outbreak(self, sizes):
        for who, size in re.findall(r"(\w+) at ([\d.e+-]+)", sizes):
            self.settles(who, size)

    @claim(r"Its final size, the fall in (.*), is (\S+) \(.*")
    def final_size(self, who, size):
        assert (self.reference.starts - self.late[-1])[self.places(who)].sum() == printed(
            float(size)
        )

    @claim(f"(?:{FROM})?" + r"(.*) dies? out(?:: growth when rare is (\S+).*)?")
    def dies(self, who, rate=None):
        halves = np.array_split(self.logs[:, self.places(who)], 4)
        assert (halves[-1].max(axis=0) < np.maximum(halves[-2].max(axis=0), -250)).all()
        assert halves[-1].max() < -8
        assert not rate or self.slope(self.logs, who) == approx(float(rate), rel=0.05)

    @claim(f"(?:{FROM})?" + r"(.*) dies? out: each period of (\S+) multiplies .* by (\S+).*")
    def dies_in_steps(self, who, period, factor):
        self.dies(who, np.log(float(factor)) / float(period))

    @claim("(.*) excludes? (.*)")
    def excludes(self, rivals, who):
        self.dies(who)
        for place in self.places(who):  # each lives where the rivals and the other losers are not
            starts = self.reference.starts.copy()
            starts[[other for other in self.places(f"{rivals}, {who}") if other != place]] = 0
            assert self.reference.run(starts, self.times)[-1, place] > -100

    @claim(r"(.*?) (?:is|are)? ?(absent, but could|cannot) (?:invade|grow from rare)")
    def invades(self, who, can):
        starts = self.late[-1]
        starts[self.places(who)] = 1e-120
        logs = self.reference.run(starts, self.times[: len(self.times) // 4] + self.until)
        assert (logs[-1, self.places(who)].max() > np.log(1e-120)) == (can != "cannot")

    @claim(FROM + r"(.*) follows? a (stable |neutral )?cycle of period ([\d.]+).*")
    def cycles(self, who, stability, period):
        assert float(period) == printed(self.attractor.period)
        logs = self.cycle[:, self.places(who)]
        close = 2e-3 * np.ptp(logs, axis=0).max()
        assert abs(logs[-1] - logs[0]).max() < close
        for parts in (p for p in (2, 3, 4, 5) if not (len(logs) - 1) % p):
            assert abs(logs[:-1] - np.roll(logs[:-1], (len(logs) - 1) // parts, 0)).max() > close
        disturbed = self.one_cycle(1.01 * self.reference.starts)[:, self.places(who)]
        returns = abs(disturbed.max(axis=0) - logs.max(axis=0)).max() < close / 2
        assert not stability or returns == (stability == "stable ")

    @claim("(On it|In a long sample), (.*)")
    def ranges(self, where, text):
        logs = self.cycle[:-1] if where == "On it" else self.logs[len(self.logs) // 4 :]
        for who, *figures in re.findall(
            r"(\w+) ranges from (\S+) to (\S+), with mean ([^;]+)", text
        ):
            sizes = np.exp(logs[:, self.places(who)])
            seen = [sizes.min(), sizes.max(), sizes.mean()]
            slack = (1e-3 if where == "On it" else 0.1) * np.ptp(sizes)
            assert seen == approx([*map(float, figures)], rel=2e-3, abs=slack)

    def exponent(self):
        interval, count = (2, 4000) if self.reference.discrete else (self.until // 100, 150)
        return self.reference.exponent(self.logs[-1], self.until, interval, count)

    @claim(FROM + r".* chaotically \(largest Lyapunov exponent (\S+) .*")
    def chaos(self, exponent):
        assert self.exponent() == approx(float(exponent), rel=0.35)

    @claim(FROM + r"(.*) oscillates? quasiperiodically.*")
    def torus(self, who):
        assert abs(self.exponent()) < 2e-3
        assert len(np.unique(self.late[:, self.places(who)].round(6))) > len(self.late) / 2

    @claim(FROM + "(.*) grows? with no bound in sight")
    def unbounded(self, who):
        assert self.logs[:, self.places(who)].max(axis=0).min() > 20

    @claim(r"In the long run the population (?:grows|declines) .*\(λ = (\S+)\).*")
    def projection(self, factor):
        assert np.exp(self.reference.modes(np.ones(2)).real.max()) == approx(float(factor), 1e-5)
        assert np.exp(self.logs[31, 0] - self.logs[30, 0]) == printed(float(factor))

    @claim(r"(?:On the way, )?([\w, ]+) falls? to (\S+) (?:in all )?(again and again|at t).*")
    def trough(self, who, size, when):
        logs = self.logs if when == "at t" else self.cycle if self.attractor.period else None
        own = (self.logs if logs is None else logs)[:, self.places(who)]
        lowest = np.logaddexp.reduce(own, axis=1).min()
        assert lowest == approx(np.log(float(size)), abs=0.1, rel=0.25 if logs is None else 0.01)

    @claim("(?:The outcome depends on the initial values, as there|The stable state).*: (.*)")
    def elsewhere(self, _states):
        for equilibrium in other_stable_states(self.analysis):
            state = np.array([*equilibrium.state.values()])
            end = self.reference.run(1.001 * state + 1e-6, self.times[[0, -1]])[-1]
            assert np.exp(end) == approx(state, rel=1e-4, abs=1e-7)

    @claim("No (?:equilibrium is stable|stable equilibrium was found)")
    def none_stable(self):
        for equilibrium in self.analysis.equilibria * (not self.reference.has_lag):
            state = np.array([*equilibrium.state.values()])
            assert self.reference.modes(state).real.max() > 0

    @claim("Oscillations grow about .*")
    def spiral(self):
        modes = self.reference.modes([*repelling_spiral(self.analysis).state.values()])
        assert ((modes.real > 0) & (modes.imag > 0)).any()

    @claim(r"There is an? (?:Allee )?threshold at (\S+) for (\w+).*")
    def threshold(self, size, who):
        alone = np.isin(self.reference.names, [who]) * float(size)
        below, above = (self.reference.run(x * alone, self.times)[-1].max() for x in (0.99, 1.01))
        assert below < -8 < np.log(float(size)) < above

    @claim(r"(\w+) starts above it, but a later crash .*")
    def crashes(self, who):
        self.dies(who)

    @claim(r"(\w+) could grow from rare, but .*")
    def emptied(self, who):
        assert self.logs[-1, self.places(who)] < -250

    @claim("(.*) displace one another in a circle.*")
    def loop(self, who):
        late = self.logs[len(self.logs) // 100 :, self.places(who)]
        assert len(set(late.argmax(axis=1))) == len(names(who))

    @claim(r"[\w +*]+ stays at .*")
    def conserved(self):
        for total in self.analysis.conserved:
            weights = [total.weights.get(name, 0) for name in self.reference.names]
            assert np.exp(self.logs) @ weights == approx(total.value, rel=1e-5)

    @claim("(.*) amounts? to less than one individual")
    def fractional(self, who):
        assert self.late[:, self.places(who)].max() < 1

    def judged(self):
        """ "true", "unknown", or else what was false."""
        for sentence in self.analysis.verdict.removesuffix(".").split(". "):
            if re.match(ASIDES, sentence) or "is unknown" in sentence:
                continue
            matches = ((re.fullmatch(pattern, sentence), c) for pattern, c in CHECKS.items())
            found, check = next((pair for pair in matches if pair[0]), (None, None))
            try:
                assert found, "no check reads this sentence"
                check(self, *found.groups())
            except AssertionError:
                return f"{sentence}\n{traceback.format_exc(limit=-1)}"
        return "unknown" if self.attractor.kind == "unknown" else "true"


def textbook():
    for entry in Path(__file__).with_name("textbook.txt").read_text().split("== ")[1:]:
        header, spec = entry.split("\n", 1)
        title, until = re.match(r"(.*?); until (\d+)", header).groups()
        r0 = header.partition("; R0 ")[2]
        for values in re.findall(r"; at ([^;]*)", header) or [""]:
            yield f"{title} {values}", (spec, eval(f"dict({values})"), int(until), r0)


def random_communities():
    """Three species in Lotka-Volterra form, as a flow and as a map. Values need no compile."""
    random = np.random.default_rng(17)
    for time, fastest, until in (("continuous", 1, 4000), ("discrete", 3, 20_000)):
        for number in range(12):
            effects = random.uniform(-0.3, 1.4, (3, 3))
            np.fill_diagonal(effects, 1)
            values = {f"a{i}{j}": round(x, 2) for (i, j), x in np.ndenumerate(effects)}
            values |= {f"r{i}": round(random.uniform(0.3, 1) * fastest, 2) for i in range(3)}
            lines = [f"time {time}", "param " + ", ".join(f"{name} = 1" for name in values)]
            for i in range(3):
                crowding = " - ".join(f"a{i}{j}*N{j}" for j in range(3))
                lines.append(f"species N{i} = 0.{i + 2} {{ growth = r{i}*(1 - {crowding}) }}")
            yield f"random {time} {number}", ("\n".join(lines), values, until)


@pytest.mark.slow
@pytest.mark.parametrize("cases", [textbook, random_communities])
def test_no_verdict_is_false(cases):
    results = {title: Case(*arguments).judged() for title, arguments in cases()}
    false = {title: text for title, text in results.items() if text not in ("true", "unknown")}
    counts = Counter("false" if title in false else text for title, text in results.items())
    print(dict(counts), "unknown:", [title for title in results if results[title] == "unknown"])
    assert not false, "\n".join(f"{title}: {text}" for title, text in false.items())
    assert counts["unknown"] <= len(results) / 10
