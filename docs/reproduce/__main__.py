"""Writes docs/papers.md and its pictures: `python docs/reproduce`.

Each paper is a module, and each section a function that is listed in the module's `SECTIONS`.
"""

from pathlib import Path

import competition
import findings
import mice
import predator_prey
import two_prey
from page import Page

INTRODUCTION = """
    # The four papers, reproduced

    Each table and figure is here with the command that makes it. *Printed* is the paper's number.
    *Reproduced* is what the command above it gives with `--json`, and ± is a standard error. The
    papers' simulations were short, so expect their numbers to differ by chance; differences that
    chance cannot explain are listed as errata. The δ-method is the linear noise approximation, and
    Θ is a rough time to extinction that follows from it.

    `python docs/reproduce` runs every command and writes this page. Edit that script, not the page.
"""

page = Page(Path(__file__).resolve().parents[1] / "papers.md")
page.text(INTRODUCTION)
for part in (competition, predator_prey, two_prey, mice, findings):
    page.text(part.INTRODUCTION)
    for section in part.SECTIONS:
        section(page)
page.save()
