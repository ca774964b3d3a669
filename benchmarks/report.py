"""Comparisons as text and as Markdown."""

import os
import platform
import re
from importlib import metadata
from pathlib import Path

import popdsl
from benchmarks.harness import FULL, Comparison, Effort

PACKAGES = "numpy scipy numba jax diffrax jitcdde rebop gillespy2 libroadrunner numbalsoda"
VERDICTS = {True: "met", False: "MISSED", None: "not judged"}


def duration(seconds: float) -> str:
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= 0.9995 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds / 1e-9:.3g} ns"


def _rows(comparison: Comparison) -> list[tuple[str, str, str, str]]:
    return [
        (
            name,
            f"{duration(timing.cost)} per {comparison.unit}",
            f"{timing.cost / comparison.ours.cost:,.2f}×",
            timing.remark if timing.agrees else f"DISAGREES: {timing.remark}",
        )
        for name, timing in comparison.timings.items()
    ]


def plain(comparison: Comparison) -> str:
    lines = ["{:<26}{:>22}{:>12}  {}".format(*row).rstrip() for row in _rows(comparison)]
    lines += comparison.notes
    lines += [f"{VERDICTS[aim.met]}: {aim.claim} ({aim.measured})" for aim in comparison.targets]
    return "\n  ".join([comparison.title, *lines])


def tally(comparisons: list[Comparison]) -> str:
    verdicts = [target.met for comparison in comparisons for target in comparison.targets]
    counts = ", ".join(f"{verdicts.count(met)} {word.lower()}" for met, word in VERDICTS.items())
    differing = "; ".join(comparison.title for comparison in comparisons if not comparison.agreed)
    agreement = f"The answers DISAGREE in: {differing}" if differing else "All answers agree"
    return f"Targets: {counts}. {agreement}."


def markdown(comparisons: list[Comparison], effort: Effort) -> str:
    times = [
        ("" if index else comparison.title, *row)
        for comparison in comparisons
        for index, row in enumerate(_rows(comparison))
    ]
    targets = [
        (comparison.title, target.claim, target.measured, VERDICTS[target.met].lower())
        for comparison in comparisons
        for target in comparison.targets
    ]
    parts = [
        _machine() + ("" if effort == FULL else " A quick run, whose times are rough."),
        _table(("workload", "simulator", "time", "ratio", "answer"), times),
        "\n".join(f"- {each.title}: {note}." for each in comparisons for note in each.notes),
        _table(("workload", "target", "measured", "verdict"), targets),
    ]
    return "\n\n".join(filter(None, parts))


def _table(header: tuple[str, ...], rows: list[tuple[str, ...]]) -> str:
    head, *body = (f"| {' | '.join(row)} |" for row in [header, *rows])
    return "\n".join([head, "|---" * len(header) + "|", *body])


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = named[1] if named else platform.processor() or platform.machine()
    versions = [f"Python {platform.python_version()}", f"popdsl {popdsl.__version__}"] + [
        f"{package} {found.version}"
        for package in PACKAGES.split()
        if (found := next(iter(metadata.distributions(name=package)), None))
    ]
    return f"{processor}, {os.cpu_count()} cores, {platform.system()}. {', '.join(versions)}."
