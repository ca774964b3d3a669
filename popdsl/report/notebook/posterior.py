"""A posterior in a notebook."""

from popdsl.inference.posterior.results import Posterior
from popdsl.report.notebook.markup import plain_markdown, table_markdown
from popdsl.report.notebook.model import heading
from popdsl.report.text.fit import error_name
from popdsl.report.text.posterior import HEADER, estimate_rows, how_sampled


def markdown(found: Posterior) -> str:
    blocks = [
        heading(found.model),
        *(f"**Warning:** {plain_markdown(text)}" for text in found.warnings),
        plain_markdown(f"Posterior with {error_name(found)}."),
        table_markdown(HEADER, estimate_rows(found), labels=1),
        *map(plain_markdown, (" ".join(how_sampled(found)), *found.notes)),
    ]
    return "\n\n".join(blocks)
