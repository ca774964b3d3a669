"""The typescript on two prey and one predator."""

import math
from collections.abc import Callable
from typing import Any

from page import Page
from results import chance, equilibrium, fixed, until_loss

INTRODUCTION = """
    ## Two prey and one predator

    An undated typescript, whose author our copy does not name. The copy lacks tables I to V and
    the figures, so these are of the kind that its text describes, with initial values of our own
    choosing. It is also hard to read.
    We took the values that give the printed results for gamma2 in
    `competition` (it reads 0.0035), beta2 in `exclusion` (unclear) and alpha1 in `weak_exclusion`
    (once 0.0001). gamma2 in `fragile` is a best reading.
"""
SCENARIOS = (
    "no_competition light_predation heavy_predation competition equal_predation unstable "
    "exclusion weak_exclusion small fragile"
)
STARTS = (10, 50, 100, 200)


def stability(page: Page) -> None:
    page.text("""
        ### Who persists

        The paper's y for a prey is exp(-invasion rate), at the equilibrium of the other two
        species. Below 1, that prey can invade.
    """)
    analyses = {name: page.run(f"analyze two_prey --scenario {name}") for name in SCENARIOS.split()}
    rows = []
    for name, analysis in analyses.items():
        y = [math.exp(-equilibrium(analysis, prey)["invasion"][prey]) for prey in ("N1", "N2")]
        stable = [each["state"] for each in analysis["equilibria"] if each["stability"] == "stable"]
        rows.append(
            [f"`{name}`", fixed(y, 4), " or ".join(f"({fixed(s.values())})" for s in stable)]
        )
    page.table(["scenario", "y1, y2", "stable (N1, N2, N3)"], rows)
    small = equilibrium(analyses["small"])["state"]
    page.text(f"""
        **Errata.** Of the printed y in the first three scenarios only 1.0568 agrees, though every
        verdict does. In `small`, N2 and N3 are printed as 6.86 and 19.49, and should be
        {small["N2"]:.2f} and {small["N3"]:.2f}.
    """)


def series(page: Page) -> None:
    page.text("### Figures 1 and 2: the deterministic model")
    page.figure(
        "two-prey-figure-1",
        "All three species settle without competition",
        "simulate two_prey --method deterministic",
    )
    page.figure(
        "two-prey-figure-2",
        "N2 dies out when the equilibrium is a saddle",
        "simulate two_prey --scenario unstable --method deterministic",
    )
    page.text("""
        ### Figure 3: one stochastic run

        The seed is chosen so that N1 lasts to the end, which it often does not.
    """)
    page.figure(
        "two-prey-figure-3",
        "Three species fluctuating",
        "simulate two_prey --until 400 --seed 3",
    )


def spectrum(page: Page) -> None:
    page.text("""
        ### Figure 4: the correlogram, and the spectrum

        N1 seldom lasts more than some hundreds of steps, so the replicates are many and short.
    """)
    found = page.figure(
        "two-prey-figure-4",
        "The correlogram and spectrum of each species, over theory",
        "simulate two_prey --until 600 --burn-in 200 --replicates 40000 --seed 1 "
        "--plot-kind spectrum",
    )["stationary"]
    theory = found["theory"]
    periods = [each["peak_period"]["N3"] for each in (theory, found)]
    lagged = [f"{each['autocorrelation']['N1'][50]:.3f}" for each in (theory, found)]
    page.table(
        ["", "printed", "δ-method", f"simulated ({found['replicates']:,} replicates kept)"],
        [
            ["period of the predator's peak", 16, f"{periods[0]:.3f}", f"{periods[1]:.0f}"],
            ["N1's autocorrelation at lag 50", "above zero", *lagged],
        ],
    )
    trough = min(range(50), key=found["autocorrelation"]["N3"].__getitem__)
    page.text(f"""
        **Erratum.** The printed period of 16 is about half the true one, and near the trough of
        the predator's correlogram, at lag {trough}. N1's correlation fades slowly, but the process
        is stationary while all three species last.
    """)


def _grid(page: Page, scenario: str, options: str, entry: Callable[[Any], str]) -> None:
    starts = ",".join(map(str, STARTS))
    runs = page.run(
        f"simulate two_prey --scenario {scenario} --sweep N1={starts} --sweep N2={starts} {options}"
    )
    page.table(
        ["N1", *(f"N2 = {start}" for start in STARTS)],
        ([n1, *(entry(run) for run in runs if run["sweep"]["N1"] == n1)] for n1 in STARTS),
    )


def _time(run: Any) -> str:
    return f"({run['extinction']['mean_time']:.1f})"


def small(page: Page) -> None:
    def entry(run: Any) -> str:
        both = run["extinction"]["censored"] / run["replicates"]
        return f"{chance(run, 'N2', spared='N1') / (1 - both):.2f}; {both:.3f}"

    page.text("""
        ### Tables I and II: stable, but small

        Each cell has the chance that N1 is the survivor if a prey dies out by t = 200; and the
        chance that neither does. From (10, 10) the text gives 20 of 50 for the second.
    """)
    _grid(page, "small", until_loss(40_000, "N1,N2", until=200), entry)


def _outlasting(run: Any) -> str:
    return f"{chance(run, 'N2', spared='N1'):.3f} {_time(run)}"


def unstable(page: Page) -> None:
    page.text("""
        ### Table III: a saddle

        Each cell has the chance that N1 outlasts N2, and the mean time until a prey dies out.
    """)
    _grid(page, "unstable", until_loss(10_000, "N1,N2"), _outlasting)
    page.text("The text reports two modes in these times when a prey's chance is near 15%.")
    run = page.figure(
        "two-prey-times",
        "The times at which a prey dies out",
        "simulate two_prey --scenario unstable --set N2=40 --stop-on-extinction N1,N2 --until 800 "
        "--replicates 100000 --seed 1 --plot-kind extinction",
    )
    page.text(f"""
        Here N1's chance is {chance(run, "N2", spared="N1"):.0%}. There is one mode, and a long
        shoulder where the second would be.
    """)


def exclusion(page: Page) -> None:
    page.text("""
        ### Table IV: exclusion

        The same, where without noise N1 always dies out.
    """)
    _grid(page, "exclusion", until_loss(10_000, "N1,N2"), _outlasting)


def weak_exclusion(page: Page) -> None:
    page.text("""
        ### A head start for the weaker prey

        The chance that N1 outlasts N2. The text quotes four values, each from 50 runs.
    """)
    runs = page.run(
        "simulate two_prey --scenario weak_exclusion --sweep N1=10,100,500 --sweep N3=10,50 "
        + until_loss(100_000, "N1,N2")
    )
    printed = {(10, 10): 0, (100, 10): 0.74, (100, 50): 0.42, (500, 50): 0.88}
    rows = []
    for run in runs:
        n1, n3 = int(run["sweep"]["N1"]), int(run["sweep"]["N3"])
        found = chance(run, "N2", spared="N1")
        rows.append([f"{n1}, 10, {n3}", printed.get((n1, n3), "-"), f"{found:.3f}"])
    page.table(["initial values", "printed", "reproduced"], rows)


def fragile(page: Page) -> None:
    def entry(run: Any) -> str:
        alone = {tuple(o["extinct"]): o["probability"] for o in run["extinction"]["outcomes"]}
        return f"{fixed((alone.get((name,), 0) for name in run['species']), 2)} {_time(run)}"

    page.text("""
        ### Table V: a quick end

        Each cell has the chances that N1, N2 or N3 alone dies out first, and the mean time until
        then. In the other runs, two or three die out in one step.
    """)
    _grid(page, "fragile", until_loss(10_000), entry)


SECTIONS = [stability, series, spectrum, small, unstable, exclusion, weak_exclusion, fragile]
