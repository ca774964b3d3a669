"""What a run lost, and when: its populations, or what was watched."""

import numpy as np

from popdsl.model.blocks import Block, species_blocks
from popdsl.report.json.run import QUANTILES
from popdsl.report.text.layout import interval, number, paragraph, printable, table
from popdsl.report.text.run_risk import is_ensemble
from popdsl.report.text.summaries import by_array, is_summarised
from popdsl.report.words.phrases import counted, listed
from popdsl.report.words.risk import first_event, is_grouped, population_name, zero_out_of_reach
from popdsl.simulation.results import Run, loss_shares
from popdsl.simulation.summaries.extinctions import Outcome

_OUTCOMES_SHOWN = 12
_MOST_STAGES = 12  # more elements are probably patches, and then how many are empty matters


def loss_lines(run: Run) -> list[str]:
    lines = [line for text in loss_sentences(run) for line in paragraph(printable(text))]
    watch, is_any_empty = run.plan.watch, any(o.extinct for o in run.extinction.outcomes)
    if not is_ensemble(run) or (watch and watch.text):
        return lines
    if is_grouped(run) and not watch:
        lines = _populations(run) + lines
        return lines + (
            ["", *_array_losses(run)]
            if is_summarised(run.model) and is_any_empty and len(run.species) > _MOST_STAGES
            else []
        )
    if run.extinction.mean_time is None and not is_any_empty:
        return lines
    return lines + (_array_losses(run) if is_summarised(run.model) else _outcomes(run))


def loss_sentences(run: Run) -> list[str]:
    return _losses(run) + (zero_out_of_reach(run) if is_ensemble(run) else [])


def _losses(run: Run) -> list[str]:
    extinction, watch = run.extinction, run.plan.watch
    is_untouched = extinction.mean_time is None and not any(o.extinct for o in extinction.outcomes)
    # Grouping a large model takes time, and one path that lost nothing has no need of it.
    if not watch and (is_ensemble(run) or not is_untouched) and is_grouped(run):
        return _of_populations(run)
    if extinction.mean_time is None and watch and watch.text:
        who = "No replicate came to" if is_ensemble(run) else "The run did not come to"
        return [f"{who} {first_event(run.plan)}."]
    if is_untouched:
        return ["No species went extinct."] * bool(run.species)
    if is_ensemble(run):
        return [*_times(run), *_refilled(run), *_stage_warning(run)]
    sentences = []
    if extinction.mean_time is not None:
        time, what = number(run.times[0] + extinction.mean_time), first_event(run.plan)
        sentences.append(f"{what[0].upper()}{what[1:]} came at t = {time}.")
        sentences = [f"{what} first held at t = {time}."] if what[0] == "`" else sentences
    if not (watch and watch.text):
        word = "Empty" if is_grouped(run) or _refilled(run) else "Extinct"
        sentences.append(f"{word} at the end: {_names(extinction.outcomes[0])}.")
    return sentences + _stage_warning(run)


def _times(run: Run) -> list[str]:
    extinction, watch = run.extinction, run.plan.watch
    if extinction.mean_time is None:
        return []
    error = f" ± {number(extinction.standard_error, 2)}" if extinction.standard_error else ""
    losses = run.replicates - extinction.censored
    among = f", in the {losses:,} of {run.replicates:,} that had it" * bool(extinction.censored)
    since = f"from t = {number(run.times[0], 8)} " if run.times[0] else ""
    sentences = [
        f"Mean time {since}to {first_event(run.plan)}{among}: "
        f"{number(extinction.mean_time, 5)}{error}" + " (standard error)" * bool(error)
    ]
    if extinction.risk is not None and extinction.risk[0]:
        sentences.append(f"In {extinction.risk[0]:.1%} of the replicates that was so at the start.")
    reached = [(share, extinction.quantile(share)) for share in QUANTILES]
    by, what = (
        "within" if since else "by",
        "that had it" if watch and watch.text else "with an extinction",
    )
    if shares := [f"{share:.0%} {by} {number(t, 4)}" for share, t in reached if t]:
        sentences.append(f"Replicates {what}: {', '.join(shares)}")
    if running := extinction.censored - extinction.escaped:
        sentences.append(
            f"{running:,} of the replicates are censored: it had not come by the end. They are "
            "left out of the mean, which is too low if it comes to them later; raise --until."
        )
    return sentences


def _stage_warning(run: Run) -> list[str]:
    """For a watched loss that may leave its population alive."""
    watch = run.plan.watch
    if not (watch and not watch.text and watch.species[1:] and is_grouped(run)):
        return []
    cure = "For whole populations, leave out --stop-on-extinction, or give it `all`."
    return [f"This counts one empty stage or patch as an extinction. {cure}"]


def _refilled(run: Run) -> list[str]:
    populations = () if run.plan.watch else run.extinction.populations or ()
    empty = {name for outcome in run.extinction.outcomes for name in outcome.extinct}
    refilled = (each for each in populations if each.open and not empty.isdisjoint(each.species))
    if not (names := [population_name(run, each.species) for each in refilled]):
        return []
    return [f"Immigration or an event may always refill {listed(names)}, so zero is not for good."]


def _of_populations(run: Run) -> list[str]:
    extinction = run.extinction
    gone = [each for each in extinction.populations or () if each.probability]
    if not gone:
        where = f" in any replicate: the risk is {_bound(run)}" if is_ensemble(run) else ""
        where = " in any replicate" if where and zero_out_of_reach(run) else where
        sentences = [
            f"No population {'is gone for good' if _refilled(run) else 'died out'}{where}."
        ]
    elif is_ensemble(run):
        return _refilled(run)
    else:
        sentences = [
            f"Extinct since t = {number(run.times[0] + (each.mean_time or 0))}: "
            f"{population_name(run, each.species)}."
            for each in gone[:_OUTCOMES_SHOWN]
        ]
        sentences += [f"So are {len(gone) - len(sentences):,} more."] * (len(gone) > len(sentences))
    return sentences + _refilled(run)


def _bound(run: Run) -> str:
    ends = run.extinction.risk_interval
    return "unknown" if ends is None else f"below {number(ends[-1, 1], 2)} (95% interval)"


def _populations(run: Run) -> list[str]:
    """The likeliest to be gone come first."""
    found = sorted(run.extinction.populations or (), key=lambda each: -each.probability)
    if not found[0].probability:
        return []
    rows = [
        [
            population_name(run, each.species)[:48],
            number(each.probability, 4),
            interval(each.interval, 4),
            number(each.mean_time, 5),
        ]
        for each in found[:_OUTCOMES_SHOWN]
    ]
    lines = table(["population", "gone by the end", "95% interval", "mean time, if so"], rows)
    hidden = len(found) - len(rows)
    return lines + [f"  and {hidden:,} more, which --json lists"] * bool(hidden)


def _lost_counts(run: Run, block: Block) -> np.ndarray:
    """For each outcome, how many of the block's elements are extinct."""
    stem = f"{block.name}[" if block.indices else None
    return np.array(
        [
            sum(name.startswith(stem) for name in o.extinct) if stem else block.name in o.extinct
            for o in run.extinction.outcomes
        ]
    )


def _array_losses(run: Run) -> list[str]:
    """Among many elements, hardly two replicates lose the same set."""
    chances = np.array([outcome.probability for outcome in run.extinction.outcomes])
    species, rows = species_blocks(run.model), []
    for block in species:
        counts = _lost_counts(run, block)
        figures = (chances @ counts, chances @ (counts > 0), chances @ (counts == block.size))
        rows.append([block.name, f"{block.size:,}", *(number(x, 4) for x in figures)])
    header = ["empty at the end", "elements", "mean number", "chance of any", "chance of all"]
    lines = table(header, rows)
    for part in by_array(species, {"chance of being empty": loss_shares(run)[0]}, 4):
        lines += ["", *part]
    return lines + paragraph(
        "These fell to zero and were still there at the end. "
        + (
            "An empty stage or patch may be filled again by the rest of its population."
            if is_grouped(run)
            else "A first extinction counts even if that element came back."
        ),
        2,
    )


def _outcomes(run: Run) -> list[str]:
    extinction = run.extinction
    rows = [
        [
            _names(outcome),
            number(outcome.probability, 4),
            interval(outcome.interval, 4),
            number(outcome.mean_time, 5),
        ]
        for outcome in extinction.outcomes[:_OUTCOMES_SHOWN]
    ]
    lines = table(["extinct", "probability", "95% interval", "mean time"], rows)
    if (hidden := len(extinction.outcomes) - _OUTCOMES_SHOWN) > 0:
        lines.append(f"  and {hidden} rarer outcomes, which --json lists")
    if any(o.mean_time is not None for o in extinction.outcomes if not o.extinct):
        lines += paragraph(
            "Some species came back from zero. The times are to the first zero of any one species, "
            "while the table's rows say which were absent at the end."
        )
    return lines


def _names(outcome: Outcome) -> str:
    names = ", ".join(counted(outcome.extinct)) or "none"
    return names if len(names) < 50 else f"{names[:30]}... ({len(outcome.extinct)} species)"
