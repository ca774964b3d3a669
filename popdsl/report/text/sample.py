"""What a report says of a run whose replicates have values of their own."""

from popdsl.report.text.layout import number, printable
from popdsl.report.words.phrases import counted
from popdsl.simulation.plan import Plan


def sample_text(plan: Plan) -> str:
    """Empty if nothing was sampled."""
    if not (sample := plan.sample):
        return ""
    names, rows = ", ".join(counted(sample.names)), sample.rows
    priors = f"the prior{'s' * (len(sample.names) > 1)}"
    if not rows and plan.replicates == 1:
        drawn = (f"{n} = {number(x[0])}" if x.ndim == 1 else n for n, x in plan.drawn.items())
        return (
            f"The one replicate drew {', '.join(counted(list(drawn)))} from {priors}. "
            "To cover their uncertainty, ask for many, as with --replicates 1000."
        )
    if not rows:
        return f"Each replicate drew its own {names} from {priors}."
    table = printable(sample.file) or "the sample"
    text = f"Each replicate took {names} from one row of {table}, which has {rows:,}."
    if plan.replicates < rows:
        text += f" Only the first {plan.replicates:,} were used.".replace(" 1 were", " was")
    if plan.independent < plan.replicates:
        text += (
            " Rows were used again, so intervals and standard errors allow for the rows being only"
            " a sample: more rows narrow them more than further replicates do."
        )
    return text
