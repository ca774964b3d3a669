"""Model to the text of a Python module.

| stage | in | from | to |
| lower | ir/steps.py, channels.py, events.py, by writer.py | a Model | kernels for one replicate |
| print, plainly | plain/ | kernels | a module that stands alone |
| or pass | numba/kernels.py | kernels | loops over lanes, on rows of the block |
| and print | numba/module.py | those loops | the module that `simulate` compiles |
"""

from collections.abc import Iterable, Mapping
from dataclasses import fields, replace
from functools import lru_cache
from typing import Any

from popdsl.codegen.caching.cache import load_program
from popdsl.codegen.ir.lowering import as_run
from popdsl.codegen.numba.filtering import with_filter
from popdsl.codegen.numba.kernels import Compilation
from popdsl.codegen.numba.module import Module, tuned_module
from popdsl.codegen.plain.module import plain_source
from popdsl.model.counters import with_counters
from popdsl.model.inputs import all_series
from popdsl.model.methods import choose_method
from popdsl.model.model import Model
from popdsl.model.noiseless import choosing_draws, require_no_choice
from popdsl.model.written_out import can_write_out
from popdsl.runtime.inputs import input_table
from popdsl.runtime.program import Program

_NONE = frozenset[str]()


def generate(model: Model, method: str | None = None, *, plain: bool = False) -> str:
    """The source of the module that `simulate` runs, or with `plain` of one that is easy to read.

    Parameter and initial values are arguments of the module, so setting them does not change it.
    """
    method = choose_method(model, method)
    if plain:
        settable = [constant.name for constant in model.constants]
        return plain_source(as_compiled(model.as_declared(), method, settable), method)
    module = _module(as_compiled(model, method), method, _NONE)
    return module.source + module.standalone


def as_compiled(model: Model, method: str, varied: Iterable[str] = ()) -> Model:
    """The model with its loops, unless they cannot say what it means.

    Averaging over the cases of a draw takes algebra. And an element that was set by itself must not
    follow the rest of its array when an event changes what they are derived from.
    """
    if not model.has_loops:
        return model
    settings = (*dict(model.overrides), *varied)
    pinned = {name.partition("[")[0] for name in settings if "[" in name}
    assigned = (change.symbol for event in model.events for change in event.assignments)
    if not pinned.isdisjoint(follower.name for follower in model.followers(assigned)):
        return model.written_out(varied)
    if method == "deterministic" and choosing_draws(model):
        if can_write_out(model):
            return model.written_out(varied)
        require_no_choice(model)
    return model


def program_source(model: Model, method: str, varying: frozenset[str] = _NONE) -> str:
    """What is compiled. Each replicate has its own value of the parameters in `varying`."""
    return _module(model, method, varying).source


def filter_source(
    model: Model, method: str, varying: frozenset[str], distributions: Iterable[str]
) -> str:
    """The same, to run a particle filter whose observations have these distributions."""
    return with_filter(_module(model, method, varying), distributions)


def compiled(
    model: Model,
    method: str,
    varying: frozenset[str] = _NONE,
    source: str | None = None,
    values: Mapping[str, Any] | None = None,
) -> Program:
    """It compiles when first run. The `source` may be given, if it was made elsewhere.

    In discrete time it can hold the lags in `values`, or else the model's own.
    """
    program = load_program(source or program_source(model, method, varying))
    return completed(program, model, varying, values)


def completed(
    program: Program,
    model: Model,
    varying: frozenset[str] = _NONE,
    values: Mapping[str, Any] | None = None,
) -> Program:
    """With what its module does not hold: the model's inputs, and the members of its indices."""
    if model.inputs:
        series = all_series(model)
        program = replace(
            program, inputs=[input_table(s.times, s.values, s.is_linear) for s in series]
        )
    if not (model.has_loops or program.lags):
        return program
    _, _, compilation, numbers, _ = _module(model, program.method, varying)
    sized = compilation.model
    if program.lags:
        sized = with_counters(as_run(model, program.method, values))
    return _with_arrays(program, compilation, sized, tuple(numbers))


@lru_cache(maxsize=2)  # it remembers tables, which may be large
def _with_arrays(
    program: Program, compilation: Compilation, sized: Model, numbers: tuple[str, ...]
) -> Program:
    from popdsl.codegen.numba.filling import ArrayProgram  # SciPy is slow to import

    parts = {each.name: getattr(program, each.name) for each in fields(program)}
    names = (*compilation.lowering.species, *program.outputs, *program.own_parameters)
    parts["labels"] = {n: sized.shapes.elements(n) for n in names if n in sized.shapes.axes}
    return ArrayProgram(**parts, compilation=compilation, model=sized, numbers=numbers)


def _module(model: Model, method: str, varying: frozenset[str]) -> Module:
    # Only a setting that changes which parameters follow an assignment shapes the code.
    derived = {c.name for c in model.constants if c.expression.free_symbols}
    shaping = [each for each in model.overrides if each[0] in derived or each[1].free_symbols]
    overrides = tuple(shaping if model.events or varying else ())
    if overrides != model.overrides:
        model = replace(model, overrides=overrides, scenario=None)
    return _cached_module(model, method, varying)


_cached_module = lru_cache(maxsize=32)(tuned_module)
