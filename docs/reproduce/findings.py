"""Two results that the papers do not have."""

from page import Page
from results import equilibrium, fixed, mean_time, rough, until_loss

INTRODUCTION = "## Two findings"


def _refuge(k: float, prey: int, predator: int) -> str:
    return f"refuge --set k={k} --set prey={prey} --set predator={predator}"


def normal_step(page: Page) -> None:
    page.text("""
        ### The normal step shortens persistence

        The papers draw each step from a normal distribution. They do not say how they made it a
        whole number; rounding to the nearest fits their results, and is what `normal` does. At
        small sizes that step reaches zero more readily than Kendall's exact distribution, which is
        skewed to the right. Use `--method exact` for questions about extinction.
    """)
    rows = []
    for k, prey, predator in [(1, 5, 5), (0.8, 8, 7)]:
        normal, exact = (
            page.run(f"simulate {_refuge(k, prey, predator)} --method {m} {until_loss(100_000)}")
            for m in ("normal", "exact")
        )
        loss = 1 - normal["extinction"]["mean_time"] / exact["extinction"]["mean_time"]
        case = f"k = {k} from ({prey}, {predator})"
        rows.append([case, mean_time(normal, 2), mean_time(exact, 2), f"{loss:.0%}"])
    page.table(["time to the first extinction", "`normal`", "`exact`", "shorter by"], rows)


def markov_chain(page: Page) -> None:
    page.text("""
        `extinction` gives the same times with no sampling, and the chance of each outcome. The
        printed times are the means of the runs that lost the predator first, and the prey first.
    """)
    printed = {
        (1, 5, 5): "predator first in 51 of 100; 19.61 ± 2.27, 19.25 ± 2.55",
        (0.8, 8, 7): "predator first in 38 of 50; 43.55 ± 6.36, 50.17 ± 11.48",
    }
    rows = []
    for method in ("normal", "exact"):
        for (k, prey, predator), paper in printed.items():
            chain = page.run(f"extinction {_refuge(k, prey, predator)} --method {method}")
            chances = {tuple(o["extinct"]): o["probability"] for o in chain["outcomes"]}
            ordered = [chances[lost] for lost in [("predator",), ("prey",), ("prey", "predator")]]
            case = f"k = {k} from ({prey}, {predator}), `{method}`"
            found = [f"{chain['mean_time']:.3f}", fixed(ordered, 4)]
            rows.append([case, paper if method == "normal" else "-", *found])
    page.table(["case", "printed", "reproduced time", "predator first, prey first, both"], rows)


def passage_time(page: Page) -> None:
    page.text("""
        ### Θ is out by orders of magnitude at large sizes

        Θ = √(2π) σ exp(L²/2σ²) carries the normal curve about an equilibrium L all the way to
        zero. The further off zero is, the worse it does. Here the smaller Θ of the two species
        stands beside the mean time to the first extinction, from near the equilibrium.
    """)
    starts = {1: (5, 5), 0.5: (23, 12), 0.35: (50, 18), 0.25: (91, 23)}
    analyses = page.run(f"analyze refuge --sweep k={','.join(map(str, starts))}")
    rows = []
    for (k, start), analysis in zip(starts.items(), analyses, strict=True):
        run = page.run(f"simulate {_refuge(k, *start)} {until_loss(1000, until=10_000_000)}")
        theta = min(equilibrium(analysis)["passage_time"].values())
        ratio = run["extinction"]["mean_time"] / theta
        rows.append([k, f"{theta:.0f}", mean_time(run, 0), f"{ratio:.1f}"])
    page.table(["k", "Θ", "simulated", "ratio"], rows)
    chain = page.run("extinction predator_prey --method normal --set prey=150 --set predator=100")
    time, theta = chain["mean_time"], chain["passage_time"]["predator"]
    means, variances = (chain["quasi_stationary"][key].values() for key in ("mean", "variance"))
    page.text(f"""
        `predator_prey` lasts too long to simulate. The predator's Θ is {rough(theta)}, printed as
        about 1.4e11. The Markov chain loses the predator after
        {rough(time)} steps: about {round(time / theta, -2):,.0f} times as long.
        Until then the means are {fixed(means, 3)} and the variances {fixed(variances, 2)}.
        Read Θ as a sign that extinction is near or remote, and not as a time.
    """)


SECTIONS = [normal_step, markov_chain, passage_time]
