"""What a checkpoint must know of a model and its census, and the seed that it keeps."""

import os
import secrets
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from popdsl.core.options import count
from popdsl.inference.filters.observed import Observed

if TYPE_CHECKING:
    from popdsl.simulation.checkpoints.journal import Journal


def seed_and_journal(
    seed: int | None,
    folder: str | os.PathLike[str] | None,
    command: str,
    observed: Observed,
    options: Mapping[str, Any],
) -> tuple[int, "Journal | None"]:
    """Without a seed, one is chosen, or taken from the checkpoint. `options` shape the results."""
    chosen = secrets.randbits(32) if seed is None else count("seed", seed, least=0)
    if folder is None:
        return chosen, None
    from popdsl.simulation.checkpoints.journal import Journal
    from popdsl.simulation.checkpoints.manifest import statements
    from popdsl.simulation.execution.fingerprints import digest

    model, counts = observed.model, observed.counts
    census = (
        observed.times,
        observed.series,
        counts["visit"],
        counts["observation"],
        counts["value"],
    )
    question = {
        "the command": command,
        "the spec": statements(model.text),
        "the spec's tables": digest(*(content for _, content in model.tables)),
        "the values": digest(*(np.asarray(x).tobytes() for _, x in sorted(model.values().items()))),
        "the census": digest(*(each.tobytes() for each in census)),
        "the clock": [model.first_time, observed.census.clock.as_json()],
        **{f"--{name}": value for name, value in options.items()},
        **({} if seed is None else {"--seed": chosen}),
    }
    journal = Journal(folder, question, chosen)
    return journal.seed, journal
