"""Leslie & Gower (1960), Biometrika 47:219-234."""

from page import Page
from results import (
    LONG_RUN,
    chance,
    equilibrium,
    fixed,
    mean_time,
    moments_table,
    rough,
    spread,
    until_loss,
)

INTRODUCTION = """
    ## Predator and prey (1960)

    Leslie & Gower (1960), *Biometrika* 47:219-234. Pairs of numbers are prey, then predator.
"""
REFUGE = {  # k: the printed equilibrium and passage times
    0: ("250, 0", "5.8e40, -"),
    0.05: ("230.1, 11.5", "9.8e34, 620"),
    0.1: ("194.0, 19.4", "6.0e25, 1.3e4"),
    0.15: ("155.7, 23.4", "7.4e17, 4.8e4"),
    0.2: ("125.0, 25.0", "1.2e13, 6.5e4"),
    0.25: ("90.7, 22.7", "1.5e8, 1.7e4"),
    0.35: ("50.4, 17.6", "2.4e4, 1.5e3"),
    0.5: ("23.3, 11.6", "330, 160"),
    0.65: ("12.8, 8.3", "76, 58"),
    0.8: ("8.1, 6.5", "37, 34"),
    1: ("4.9, 4.9", "20, 21"),
}


def theory(page: Page) -> None:
    page.text("### Equilibria and the δ-method's variances")
    printed = [
        ("discrete", "predator_prey", "150, 100", "546, 228, 56.6"),
        ("continuous", "predator_prey_continuous", "150, 100", "432, 170, 37.2"),
        ("system i", "predator_prey --scenario system_i", "22.7, 15.2", "101, 37.7, 19.7"),
        ("system ii", "predator_prey --scenario system_ii", "18.5, 9.3", "-"),
        ("system iii", "predator_prey --scenario system_iii", "4.9, 4.9", "-"),
    ]
    rows = []
    for name, spec, sizes, variances in printed:
        found = equilibrium(page.run(f"analyze {spec}"))
        state = fixed(found["state"].values(), 2)
        rows.append([name, sizes, state, variances, spread(found["covariance"])])
    page.table(["", "printed sizes", "reproduced", "printed var, var, cov", "reproduced"], rows)


def stationary_state(page: Page) -> None:
    page.text("### Figure 1 and appendix table 1: the stable state")
    page.figure(
        "1960-figure-1",
        "Prey and predator fluctuating about (150, 100)",
        "simulate predator_prey --until 140 --seed 1",
    )
    run = page.figure(
        "1960-table-1",
        "The joint distribution of prey and predator",
        f"simulate predator_prey {LONG_RUN} --plot-kind histogram",
    )
    printed = ["149.74, 97.09", "635.6, 214.0", "63.6", "0.322, 0.121", "-0.035, -0.201"]
    moments_table(page, run, 800, printed)


def small_numbers(page: Page) -> None:
    page.text("""
        ### Appendix table 2: system i

        As in the paper, a run has 399 steps, of which the first ten are left out.
    """)
    run = page.figure(
        "1960-table-2",
        "The joint distribution in system i",
        "simulate predator_prey --scenario system_i --until 399 --burn-in 11 --replicates 10000 "
        "--seed 1 --plot-kind histogram",
    )
    moments_table(page, run, 389, ["25.33, 12.96", "137.3, 33.35", "22.02"])
    page.text("""
        The prey's variance owes much to rare outbreaks while the predator is scarce, which one
        short run can miss.

        ### Figure 2: paths to extinction in system iii
    """)
    page.figure(
        "1960-figure-2",
        "Paths from (200, 15) to the extinction of a species",
        "simulate predator_prey --scenario system_iii --stop-on-extinction any --replicates 5 "
        "--seed 1 --plot-kind phase",
    )


def first_losses(page: Page) -> None:
    page.text("""
        ### The time to the first extinction

        `refuge` at k = 1 is system iii. Two printed times are for the runs that lost the predator,
        and for those that lost the prey.
    """)
    printed = [
        ("system ii", "predator_prey --scenario system_ii", "-", "4 of 5, and both in 1"),
        ("system iii", "predator_prey --scenario system_iii", "20.3 ± 3.0", "10 of 19"),
        (
            "k = 1 from (5, 5)",
            "refuge --set k=1 --set prey=5 --set predator=5",
            "19.61 ± 2.27, 19.25 ± 2.55",
            "51 of 100",
        ),
        (
            "k = 0.8 from (8, 7)",
            "refuge --set k=0.8 --set prey=8 --set predator=7",
            "43.55 ± 6.36, 50.17 ± 11.48",
            "38 of 50",
        ),
    ]
    rows = []
    for name, spec, time, share in printed:
        run = page.run(f"simulate {spec} {until_loss(100_000)}")
        first = chance(run, "predator", spared="prey")
        rows.append([name, time, mean_time(run, 2), share, f"{first:.1%}"])
    header = ["", "printed time", "reproduced, all runs", "predator first, printed", "reproduced"]
    page.table(header, rows)


def refuge(page: Page) -> None:
    page.text("""
        ### The table of refuges

        A fraction k of the prey is exposed. Θ is the paper's rough time to extinction.
    """)
    analyses = page.run(f"analyze refuge --sweep k={','.join(map(str, REFUGE))}")
    found = {
        k: equilibrium(analysis) or equilibrium(analysis, "predator")
        for k, analysis in zip(REFUGE, analyses, strict=True)
    }
    rows = []
    for k, (sizes, times) in REFUGE.items():
        passage = ", ".join(map(rough, found[k]["passage_time"].values()))
        rows.append([k, sizes, fixed(found[k]["state"].values(), 2), times, passage])
    page.table(["k", "printed sizes", "reproduced", "printed Θ", "reproduced"], rows)
    best = max(found, key=lambda k: found[k]["passage_time"]["predator"] or 0)
    page.text(f"""
        **Erratum.** The printed row for k = 0.2 does not solve the paper's own equation. The
        variances and covariance printed for it, 296, 37.4 and 7.53, should be
        {spread(found[0.2]["covariance"], 2)}. Among these rows the predator's Θ is greatest at
        k = {best}, not 0.2.

        ### Appendix table 3: the refuge at k = 0.2
    """)
    run = page.figure(
        "1960-table-3",
        "The joint distribution with a refuge",
        f"simulate refuge {LONG_RUN} --plot-kind histogram",
    )
    printed = ["120.75, 22.37", "345.2, 37.66", "8.24", "-0.168, 0.131", "-0.089, -0.133"]
    moments_table(page, run, 999, printed)


SECTIONS = [theory, stationary_state, small_numbers, first_losses, refuge]
