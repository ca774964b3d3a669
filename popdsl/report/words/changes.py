"""What happens at a bifurcation, in words."""

from collections.abc import Iterator, Sequence

from popdsl.analysis.continuation.changes import (
    Change,
    Crossing,
    Invasion,
    Outcome,
    Outline,
    Shift,
    Turnover,
)
from popdsl.analysis.continuation.diagram import Diagram, Gap
from popdsl.report.words.phrases import listed

_MOST_GAPS = 4


def description(change: Change) -> str:
    if isinstance(change.detail, Invasion):
        return _invasion(change, change.detail)
    if isinstance(change.detail, Crossing):
        return _crossing(change, change.detail)
    if isinstance(change.detail, Shift):
        before, after = map(_outcome, change.detail)
        return f"the initial values lead to {before} below this, and to {after} above it"
    return _turnover(change.detail)


def _outcome(outcome: Outcome) -> str:
    kind, present, period = outcome
    if kind == "unbounded":
        return "growth without bound"
    nouns = {"equilibrium": "an equilibrium", "cycle": "a cycle", "chaos": "chaotic fluctuations"}
    words = _called(nouns.get(kind, "quasiperiodic oscillations"), present, period)
    return words + " with no species present" * (kind == "equilibrium" and not present)


def limits(name: str, diagrams: Sequence[Diagram]) -> Iterator[str]:
    """What the list of changes may lack."""
    cycles = {diagram.cycles for diagram in diagrams}
    if "alone" in cycles:
        yield (
            "The changes are those of the model with its seasons and events, on the branches "
            "that the initial values reach and those that were found to branch off them."
        )
    elif any(diagram.is_sampled for diagram in diagrams):
        yield (
            "Some equilibria could only be compared from point to point, so two changes that undo "
            "each other between neighbouring points are not seen."
        )
    else:
        yield (
            "Changes were sought all along each branch that reaches a point of the sweep, and each "
            "that was found to branch off those."
        )
    changes = (change for diagram in diagrams for change in diagram.changes)
    if "not sought" in cycles and any(c.kind in ("Hopf", "period doubling") for c in changes):
        yield "`--attractors` follows the cycles too."
    if any(change.kind == "outcome" for diagram in diagrams for change in diagram.changes):
        yield (
            "A change of `outcome` was seen by comparing attractors. Its cause is unknown, and "
            "there may be others between the same points."
        )
    if "not followed" in cycles:
        yield (
            "Changes in cycles were not sought, as they cannot be with a delay in continuous time, "
            "many states, or rates that do not repeat."
        )
    if gaps := list(dict.fromkeys(_gap(name, gap) for each in diagrams for gap in each.gaps)):
        more = f"; and {len(gaps) - _MOST_GAPS} more" * (len(gaps) > _MOST_GAPS)
        yield f"Not followed further: {'; '.join(gaps[:_MOST_GAPS])}{more}."


def _gap(name: str, gap: Gap) -> str:
    what = "a branch of equilibria" if gap.of == "equilibrium" else "a cycle"
    period = f" of period {gap.period:.4g}" if gap.period else ""
    return f"{what}{period} at {name} = {gap.value:.6g}"


def _invasion(change: Change, invasion: Invasion) -> str:
    words = f"{listed(invasion.invaders)} can {'now' if invasion.gains else 'no longer'}"
    if not change.present:
        return f"{words} grow from rare" + " on its own" * (len(invasion.invaders) == 1)
    words += f" invade {_subject(change) if change.period else listed(change.present)}"
    if invasion.passing:
        words += f"; {_named(invasion.passing)} {_joins(invasion.merges)}"
    return words


def _crossing(change: Change, crossing: Crossing) -> str:
    subject, rises, offshoot = _subject(change), crossing.rises, crossing.offshoot
    swings = f"about {subject} now {'grow' if rises else 'die away'}"
    if crossing.ends_neutral:
        swings = f"about {subject} stop {'dying away' if rises else 'growing'}"
    joined = ""
    if offshoot and offshoot.period:
        length = f" of period {offshoot.period:.4g}" * (change.kind != "Hopf")
        joined = f"; {_sort(offshoot)} cycle{length} {_joins(crossing.merges)}"
    if change.kind == "Hopf":
        return f"oscillations of period {crossing.period:.4g} {swings}{joined}"
    if change.kind == "torus":
        return f"oscillations with a second period {swings}"
    if change.kind == "period doubling":
        return f"alternating highs and lows {swings}{joined}"
    words = f"{subject} turns from {crossing.before} to {crossing.after}"
    if crossing.before == crossing.after:
        many = crossing.directions > 1
        count = f"{crossing.directions} unstable directions" if many else "an unstable direction"
        words = f"{subject} {'gains' if rises else 'loses'} {count}"
    if offshoot:
        pair = f"two {offshoot.stability} {'cycles' if offshoot.period else 'equilibria'}"
        return f"{words}, and {pair} {'merge with it' if crossing.merges else 'branch off'}"
    return words + ", as another crosses it (transcritical)" * crossing.meets


def _turnover(turnover: Turnover) -> str:
    one, twin, appears, lengthens = turnover
    if twin is None:
        why = ", with a period that grows ever longer towards this value" * lengthens
        return f"{_named(one)} {'appears' if appears else 'vanishes'}{why}"
    sorts = " and ".join(sorted({one.stability, twin.stability}))
    pair = _called("cycles" if one.period else "equilibria", one.present, one.period)
    return f"two {pair} ({sorts}) {'appear' if appears else 'vanish'} together"


def _subject(change: Change) -> str:
    return f"the {_called(change.of, change.present, change.period)}"


def _called(noun: str, present: tuple[str, ...], period: float | None = None) -> str:
    who = f" of {listed(present)}" if present else ""
    return f"{noun}{who} with period {period:.4g}" if period else noun + who


def _joins(merges: bool) -> str:
    return "merges with it" if merges else "branches off"


def _sort(outline: Outline) -> str:
    return f"{'an' if outline.stability.startswith('u') else 'a'} {outline.stability}"


def _named(outline: Outline) -> str:
    noun = _called("cycle" if outline.period else "equilibrium", outline.present)
    return f"{_sort(outline)} {noun}" + " with no species present" * (not outline.present)
