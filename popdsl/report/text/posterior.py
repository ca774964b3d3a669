"""A posterior, for the terminal."""

import math

from popdsl.core.sweeps import Grid
from popdsl.inference.posterior.results import Posterior
from popdsl.report.text.census import census_lines, indented, warning_lines
from popdsl.report.text.fit import error_name, estimate_label, not_estimated
from popdsl.report.text.layout import headline, interval, number, page, paragraph, table

HEADER = ["", "mean", "sd", "95% interval", "R-hat", "effective draws"]


def posterior_text(found: Posterior) -> str:
    return page(
        [
            warning_lines(Grid(), [found.warnings]),
            paragraph(f"{headline(found.model)}: posterior with {error_name(found)}"),
            census_lines(found.census, found.model),
            ["Posterior", *table(HEADER, estimate_rows(found)), *not_estimated(found)],
            ["Sampling", *indented(how_sampled(found))],
            ["Notes", *indented(found.notes)] if found.notes else [],
        ]
    )


def estimate_rows(found: Posterior) -> list[list[str]]:
    return [
        [
            estimate_label(found, name),
            number(each.value, 4),
            number(each.se, 3),
            interval(each.interval or (), 4),
            r_hat_text(each.r_hat),
            f"{each.ess:,.0f}",
        ]
        for name, each in found.estimates.items()
    ]


def r_hat_text(r_hat: float) -> str:
    return f"{r_hat:.3f}" if r_hat < 100 else number(r_hat, 3)


def how_sampled(found: Posterior) -> list[str]:
    how = found.sampling
    kept = f"one move in {how.thin:,}" if how.thin > 1 else "every move"
    sentences = [
        f"{how.draws:,} draws from {how.chains} chains, seed {found.seed}.",
        f"Each chain warmed up for {how.warm_up:,} moves, and then kept {kept}. "
        f"{how.acceptance:.0%} of proposals were accepted.",
    ]
    if how.particles and how.log_likelihood_sd == math.inf:
        sentences.append(f"With {how.particles:,} particles, some filters find a likelihood of 0.")
    elif how.particles:
        sentences.append(
            f"With {how.particles:,} particles, the log-likelihood has a standard deviation of "
            f"{number(how.log_likelihood_sd, 2)}."
        )
    return sentences
