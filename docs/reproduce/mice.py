"""Ross & Slade (1979), on Calhoun's mouse colony."""

from typing import Any

from page import Page
from results import equilibrium, fixed

INTRODUCTION = """
    ## Calhoun's mice (1979)

    Ross & Slade (1979), "A predator-prey viewpoint of a single species population". The paper
    prints no census values, so its figures appear here without their data points. We bring in one
    old animal on day 500, and count the young as extinct once they fall below one.
"""


def _peak(run: Any) -> str:
    total, day = max(zip(run["mean"]["total"], run["times"], strict=True))
    return f"{total:,.0f} on day {day:.0f}"


def figures(page: Page) -> None:
    page.text("### Figure 1: the phase plane")
    page.figure(
        "1979-figure-1",
        "The old against the young",
        "simulate mice --every 1 --plot-kind phase",
    )
    page.text("### Figure 2: both groups against time")
    page.figure("1979-figure-2", "Young and old on a log scale", "simulate mice --every 1 --log")


def errata(page: Page) -> None:
    page.text("### The peak, and the errata")
    run = page.run("simulate mice --every 1")
    as_printed = page.run("simulate mice --scenario as_printed --every 1")
    found = equilibrium(page.run("analyze mice"))
    page.text(f"""
        The colony was seen to peak at about 2,200. The model peaks at {_peak(run)}, and loses its
        young on day {run["extinction"]["mean_time"]:.0f}. Its equilibrium,
        ({fixed(found["state"].values())}), is {found["stability"]}.

        - k2 is printed as 0.63e-3, which gives a peak of {_peak(as_printed)}. The figures need
        0.62e-4, as a note in our copy says.

        - Equation 3 has the exponent 1 + ε, where the rest of the paper has 1 - ε.
    """)


def linear_gain(page: Page) -> None:
    page.text("### The model that the paper rejects")
    run = page.figure(
        "1979-linear-gain",
        "Young and old settle when the gain is linear",
        "simulate mice_linear_gain --every 1",
    )
    found = equilibrium(page.run("analyze mice_linear_gain"))
    page.text(f"""
        With d(old)/dt = k3 young - k4 old, the colony peaks at {_peak(run)} and then settles: its
        equilibrium, ({fixed(found["state"].values())}), is {found["stability"]}. The paper
        estimates no k2 or k3 for this model, so those values are ours. They do not decide the
        matter: the Jacobian has trace -k4 and determinant k1 k4, so it is stable for any.
    """)


SECTIONS = [figures, errata, linear_gain]
