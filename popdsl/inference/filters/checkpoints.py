"""What a checkpoint must know of a model and its census, and the seed that it keeps."""

import os
import secrets
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from popdsl.core.options import count
from popdsl.inference.census.census import Census
from popdsl.inference.filters.observed import Observed
from popdsl.model.model import Model

if TYPE_CHECKING:
    from popdsl.simulation.checkpoints.journal import Journal


def seed_and_journal(
    seed: int | None,
    folder: str | os.PathLike[str] | None,
    command: str,
    observed: Observed | tuple[Model, Census],
    options: Mapping[str, Any],
    unstated: Iterable[str] = (),
) -> tuple[int, "Journal | None"]:
    """Without a seed, one is chosen, or taken from the checkpoint. `options` shape the results.

    Those that are `unstated` were left to popdsl, and the caller must take them from the journal.
    """
    chosen = secrets.randbits(32) if seed is None else count("seed", seed, least=0)
    if folder is None:
        return chosen, None
    from popdsl.simulation.checkpoints.journal import Journal
    from popdsl.simulation.checkpoints.manifest import statements
    from popdsl.simulation.execution.fingerprints import digest

    if isinstance(observed, Observed):
        model, census = observed.model, observed.census
        counts = (observed.counts[field] for field in ("visit", "observation", "value"))
        columns = [observed.times, observed.series, *counts]
    else:  # of a model that needs no `observe`
        model, census = observed
        columns = [census.times, census.series, *census.counts.values()]
    question = {
        "the command": command,
        "the spec": statements(model.text),
        "the spec's tables": digest(*(content for _, content in model.tables)),
        "the values": {name: str(value) for name, value in model.overrides},
        "the census": digest(*(each.tobytes() for each in columns)),
        "the clock": [model.first_time, census.clock.as_json()],
        **{f"--{name}": value for name, value in options.items()},
        "--seed": chosen,
    }
    left = [f"--{name}" for name in unstated] + ["--seed"] * (seed is None)
    journal = Journal(folder, question, left)
    return count("seed", journal.stored["--seed"], least=0), journal
