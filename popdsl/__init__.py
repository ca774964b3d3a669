"""A modelling language and compiler for population ecologists.

The names in `__all__` are the public API. Everything in the sub-packages is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

# Imported on first use, so that `popdsl --help` pays for neither SymPy nor Numba.
_HOMES = {
    "InputError": "core.diagnostics",
    "Model": "model.model",
    "PopdslError": "core.diagnostics",
    "RunError": "core.diagnostics",
    "analyze": "analysis.analyze",
    "extinction": "analysis.extinction.solve",
    "filter": "inference.filters.run",
    "fit": "inference.fit",
    "forecast": "inference.forecast.run",
    "generate": "codegen.generate",
    "load": "language.load",
    "parse": "language.load",
    "read": "report.saving.read",
    "simulate": "analysis.simulate",
}

__all__ = [
    "InputError",
    "Model",
    "PopdslError",
    "RunError",
    "analyze",
    "extinction",
    "filter",
    "fit",
    "forecast",
    "generate",
    "load",
    "parse",
    "read",
    "simulate",
]

if TYPE_CHECKING:
    from popdsl.analysis.analyze import analyze
    from popdsl.analysis.extinction.solve import extinction
    from popdsl.analysis.simulate import simulate
    from popdsl.codegen.generate import generate
    from popdsl.core.diagnostics import InputError, PopdslError, RunError
    from popdsl.inference.filters.run import filter
    from popdsl.inference.fit import fit
    from popdsl.inference.forecast.run import forecast
    from popdsl.language.load import load, parse
    from popdsl.model.model import Model
    from popdsl.report.saving.read import read


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'popdsl' has no attribute {name!r}")
    return getattr(import_module(f"popdsl.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
