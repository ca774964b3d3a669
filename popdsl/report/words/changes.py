"""What happens at a bifurcation, in words."""

from popdsl.analysis.equilibria.bifurcations import Change, Crossing, Invasion, Outline, Turnover
from popdsl.report.words.phrases import listed


def description(change: Change) -> str:
    if isinstance(change.detail, Invasion):
        return _invasion(change, change.detail)
    if isinstance(change.detail, Crossing):
        return _crossing(change, change.detail)
    return _turnover(change.detail)


def _invasion(change: Change, invasion: Invasion) -> str:
    words = f"{listed(invasion.invaders)} can {'now' if invasion.gains else 'no longer'}"
    if not change.present:
        return f"{words} grow from rare" + " on its own" * (len(invasion.invaders) == 1)
    words += f" invade {listed(change.present)}"
    if invasion.passing:
        verb = "merges with it" if invasion.merges else "branches off"
        words += f"; {_named(invasion.passing)} {verb}"
    return words


def _crossing(change: Change, crossing: Crossing) -> str:
    subject, rises = f"the equilibrium of {_who(change.present)}", crossing.rises
    if crossing.jacobian:
        return f"{subject} {'gains a' if crossing.jacobian == 'gained' else 'loses its'} Jacobian"
    swings = f"about {subject} now {'grow' if rises else 'die away'}"
    if crossing.ends_neutral:
        swings = f"about {subject} stop {'dying away' if rises else 'growing'}"
    if change.kind == "Hopf":
        return f"oscillations of period {crossing.period:.4g} {swings}"
    if change.kind == "period doubling":
        return f"alternating highs and lows {swings}"
    if crossing.before == crossing.after:
        return f"{subject} {'gains' if rises else 'loses'} an unstable direction"
    return f"{subject} turns from {crossing.before} to {crossing.after}"


def _turnover(turnover: Turnover) -> str:
    one, twin, appears = turnover
    if twin is None:
        return f"{_named(one)} {'appears' if appears else 'vanishes'}"
    sorts = " and ".join(sorted({one.stability, twin.stability}))
    verb = "appear" if appears else "vanish"
    return f"two equilibria of {_who(one.present)} ({sorts}) {verb} together"


def _named(equilibrium: Outline) -> str:
    article = "an" if equilibrium.stability.startswith("u") else "a"
    shape = "continuum of equilibria" if equilibrium.continuum else "equilibrium"
    return f"{article} {equilibrium.stability} {shape} of {_who(equilibrium.present)}"


def _who(present: tuple[str, ...]) -> str:
    return listed(present) or "the variables alone"
