"""A run or a sweep of runs in a notebook: what was run, and its risk."""

from popdsl.report.notebook.markup import plain_markdown, table_markdown
from popdsl.report.notebook.model import heading
from popdsl.report.text.run import run_facts
from popdsl.report.text.run_losses import loss_sentences
from popdsl.report.text.run_risk import RiskTable, run_risk, sweep_risk
from popdsl.report.text.sample import sample_text
from popdsl.simulation.results import Run, RunSweep

_MOST_ROWS = 30


def markdown(run: Run) -> str:
    risk = run_risk(run)
    parts = _table(risk) if risk else map(plain_markdown, loss_sentences(run))
    return "\n\n".join([heading(run.model), plain_markdown(_facts(run)), *parts])


def risk_markdown(runs: Run | RunSweep) -> str | None:
    """None if there is no table of the risk."""
    if isinstance(runs, Run):
        return markdown(runs) if run_risk(runs) else None
    if len(runs) > _MOST_ROWS or not (risk := sweep_risk(runs)):
        return None
    facts = f"{len(runs):,} points over {', '.join(runs.axes)}; {_facts(runs[0])}"
    return "\n\n".join([heading(runs.model), plain_markdown(facts), *_table(risk)])


def _facts(run: Run) -> str:
    return ". ".join(filter(None, [run_facts(run), sample_text(run.plan)]))


def _table(risk: RiskTable) -> list[str]:
    body = table_markdown(risk.header, risk.rows)
    return [plain_markdown(risk.title), body, plain_markdown(risk.note)]
