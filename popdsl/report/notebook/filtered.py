"""A filter's result in a notebook."""

from popdsl.inference.filters.results import Filtered
from popdsl.report.notebook.markup import plain_markdown, table_markdown
from popdsl.report.notebook.model import heading
from popdsl.report.text.filtered import figures, how_filtered, last_states


def markdown(found: Filtered) -> str:
    how = how_filtered(found)
    blocks = [heading(found.model), *(f"**Warning:** {plain_markdown(w)}" for w in found.warnings)]
    blocks += [f"{plain_markdown(text)}." for text in (how[0].upper() + how[1:], *figures(found))]
    for title, rows in last_states(found):
        blocks.append(table_markdown([title, "mean", "sd"], rows, labels=1))
    return "\n\n".join(blocks)
