"""A saved file in a notebook: what made it, and its first rows."""

from popdsl.report.notebook.markup import plain_markdown, table_markdown
from popdsl.report.saving.read import Saved
from popdsl.report.text.layout import number

_MOST_ROWS, _MOST_COLUMNS = 5, 10


def markdown(saved: Saved) -> str:
    names = list(saved.columns)
    length = max(map(len, saved.columns.values()), default=0)
    facts = f"{length:,} row{'s' * (length != 1)} of {len(names):,} columns"
    if saved.has_record:
        facts += f", from {saved.record['command']} on {saved.record['spec_file']}"
    if length > _MOST_ROWS or len(names) > _MOST_COLUMNS:
        facts += ". It begins"
    columns = [saved.columns[name][:_MOST_ROWS].tolist() for name in names[:_MOST_COLUMNS]]
    rows = [
        [number(cell) if isinstance(cell, float) else str(cell) for cell in row]
        for row in zip(*columns, strict=True)
    ]
    title = f"**{plain_markdown(saved.path.name)}** has {plain_markdown(facts)}:"
    return f"{title}\n\n{table_markdown(names[:_MOST_COLUMNS], rows)}"
