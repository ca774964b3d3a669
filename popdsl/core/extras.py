"""Optional libraries, imported with a message that says how to get them."""

from importlib import import_module
from typing import Any

from popdsl.core.diagnostics import refusal


def require(module: str, extra: str, purpose: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        hint = f'install the extra popdsl[{extra}]: in a checkout, pip install ".[{extra}]"'
        raise refusal("E340", f"{purpose} needs `{module}`, which is missing", hint) from None
