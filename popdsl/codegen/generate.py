"""Model to the text of a Python module.

| stage | in | from | to |
| lower | ir/lowering.py, steps.py, channels.py, events.py | a Model | kernels for one replicate |
| print, plainly | plain/ | kernels | a module that stands alone |
| or pass | numba/kernels.py | kernels | loops over lanes, on rows of the block |
| and print | numba/module.py | those loops | the module that `simulate` compiles |
"""

from dataclasses import replace
from functools import lru_cache

from popdsl.codegen.numba.module import tuned_source
from popdsl.codegen.plain.module import plain_source
from popdsl.model.methods import choose_method
from popdsl.model.model import Model


def generate(model: Model, method: str | None = None, *, plain: bool = False) -> str:
    """The source of the module that `simulate` runs, or with `plain` of one that is easy to read.

    Parameter and initial values are arguments of the module, so setting them does not change it.
    """
    method = choose_method(model, method)
    return plain_source(model, method) if plain else program_source(model, method)


def program_source(model: Model, method: str, varying: frozenset[str] = frozenset()) -> str:
    """What is compiled. Each replicate has its own value of the parameters in `varying`."""
    # Only a setting that changes which parameters follow an assignment shapes the code.
    derived = {c.name for c in model.constants if c.expression.free_symbols}
    shaping = [each for each in model.overrides if each[0] in derived or each[1].free_symbols]
    overrides = tuple(shaping if model.events or varying else ())
    if overrides != model.overrides:
        model = replace(model, overrides=overrides, scenario=None)
    return _cached_source(model, method, varying)


_cached_source = lru_cache(maxsize=32)(tuned_source)
