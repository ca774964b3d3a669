"""Times contenders in interleaved rounds, checks their answers and judges targets."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from types import ModuleType
from typing import Any

from benchmarks.answers import Accuracy, Moments


@dataclass(frozen=True)
class Effort:
    share: float
    rounds: int

    def of(self, count: float) -> int:
        return max(1, round(count * self.share))

    @property
    def brief(self) -> "Effort":
        """For work that takes seconds."""
        return Effort(self.share, min(self.rounds, 3))


FULL, QUICK = Effort(1, 9), Effort(0.1, 1)


@dataclass(frozen=True)
class Contender:
    """Only `run` is timed. From its result, `read` gives the units of work and the answer."""

    run: Callable[[], Any]
    read: Callable[[Any], tuple[float, Moments | Accuracy | None]]
    warm_up: bool = True
    threads: int = 1


Entrants = Mapping[str, Callable[[], Contender]]


@dataclass
class Timing:
    first: float = math.nan  # seconds for the warm-up, which compiles
    best: float = math.inf
    units: float = math.nan
    agrees: bool = True
    remark: str = ""

    @property
    def cost(self) -> float:
        return self.best / self.units


@dataclass(frozen=True)
class Target:
    claim: str
    measured: str
    met: bool | None  # None where its peer was skipped


@dataclass
class Comparison:
    title: str
    unit: str = ""
    timings: dict[str, Timing] = field(default_factory=dict)  # ratios are to the first
    notes: list[str] = field(default_factory=list)
    targets: list[Target] = field(default_factory=list)

    @property
    def agreed(self) -> bool:
        return all(timing.agrees for timing in self.timings.values())

    @property
    def ours(self) -> Timing:
        return next(iter(self.timings.values()))

    def expect_lead(self, factor: float, *peers: str) -> None:
        """Adds the target of running `factor` times as fast as the fastest of `peers`."""
        rival = peers[0] if len(peers) == 1 else f"the fastest of {', '.join(peers)}"
        claim = f"{factor:g}× as fast as {rival}"
        costs = [self.timings[peer].cost for peer in peers if peer in self.timings]
        if not costs:
            self.targets.append(Target(claim, "no peer ran", None))
            return
        lead = min(costs) / self.ours.cost
        measured = f"{lead:.2f}×" + ("" if self.agreed else ", but the answers differ")
        self.targets.append(Target(claim, measured, lead >= factor and self.agreed))

    def expect_at_most(self, claim: str, value: float, limit: float, unit: str) -> None:
        self.targets.append(
            Target(f"{claim} at most {limit:.3g}{unit}", f"{value:.3g}{unit}", value <= limit)
        )


def peer(name: str) -> ModuleType:
    """Imported late, so that a missing library costs only its own row."""
    return import_module(f"benchmarks.peers.with_{name}")


def compare(title: str, unit: str, entrants: Entrants, effort: Effort) -> Comparison:
    """The first entrant is popdsl, which must run. Any other that cannot is skipped."""
    comparison, contenders = Comparison(title, unit), {}
    for name, build in entrants.items():
        try:
            contender = build()
            first = _timed(contender.run)[0] if contender.warm_up else math.nan
        except Exception as error:
            if not contenders:
                raise
            reason = str(error).strip().partition("\n")[0]
            comparison.notes.append(f"{name} is skipped: {type(error).__name__}: {reason}")
        else:
            contenders[name], comparison.timings[name] = contender, Timing(first)

    answers, overspent = {}, set()
    for _ in range(effort.rounds):
        for name, contender in contenders.items():
            seconds, processor_seconds, result = _timed(contender.run)
            timing = comparison.timings[name]
            timing.best = min(timing.best, seconds)
            timing.units, answers[name] = contender.read(result)
            if processor_seconds > 1.2 * contender.threads * seconds + 0.02:
                overspent.add(name)
    comparison.notes += [f"{name} used more threads than allowed" for name in sorted(overspent)]

    ours = next(iter(answers.values()))
    for name, timing in comparison.timings.items():
        if answers[name] is not None:
            timing.agrees, timing.remark = answers[name].check(ours)
    return comparison


def _timed(run: Callable[[], Any]) -> tuple[float, float, Any]:
    clock, processor = time.perf_counter(), time.process_time()
    result = run()
    return time.perf_counter() - clock, time.process_time() - processor, result
