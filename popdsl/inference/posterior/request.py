"""What `--posterior` needs of the spec and the other options."""

from typing import Any

from popdsl.core.diagnostics import refusal
from popdsl.core.options import count
from popdsl.core.sweeps import Grid
from popdsl.inference.free import Names, by_element, usually_free
from popdsl.inference.posterior.sampler import CHAINS
from popdsl.model.model import Model
from popdsl.model.priors import JointPrior
from popdsl.simulation.memory_guard import require_memory
from popdsl.tables.table import listed

_FEWEST_DRAWS = 4 * CHAINS  # that have an R-hat


def sampled_names(
    model: Model, grid: Grid, free: Names | None, each: Names, draws: Any
) -> list[str]:
    """What is free, which by default is all that has a prior."""
    draws = count("posterior", draws, least=_FEWEST_DRAWS)
    if grid.axes:
        raise refusal("E751", "--posterior cannot be combined with --sweep", "leave one out")
    have = dict.fromkeys(JointPrior(model).names)
    names = [*have] if free is None else by_element(model, free)
    if not have:
        example = f"prior {[*names, *usually_free(model), *model.states][0]} = uniform(0, 2)"
        hint = f"give one to each value to estimate, with a line such as `{example}`"
        raise refusal("E830", f"--posterior needs priors, and {model.file} has none", hint)
    if lacking := [name for name in (*names, *by_element(model, each)) if name not in have]:
        message = f"free, but without a prior: {listed([f'`{name}`' for name in lacking], 6)}"
        example = f"prior {lacking[0]} = uniform(0, 2)"
        raise refusal("E830", message, f"add a line such as `{example}`, or do not free it")
    require_memory(80.0 * draws * (len(names) + 2), f"{draws:,} draws", "lower --posterior")
    return names
