"""The record kept with a file: all that is needed to get the result again."""

import json
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path, PurePath
from typing import Any

from popdsl import __version__
from popdsl.core.diagnostics import InputError, refusal
from popdsl.language.load import parse
from popdsl.model.expressions import exact
from popdsl.model.model import Model

FORMAT = 1
Record = dict[str, Any]
_KINDS = {"command": str, "spec": str, "spec_file": str, "values": dict, "options": dict}


def make_record(command: str, model: Model, options: Mapping[str, Any]) -> Record:
    """`options` are keywords of the Python function that has the command's name."""
    unset = model.as_declared()
    preset = dict((unset.with_scenario(model.scenario) if model.scenario else unset).overrides)
    values = {name: value for name, value in model.overrides if preset.get(name) != value}
    return {
        "format": FORMAT,
        "popdsl": __version__,
        "command": command,
        "spec_file": PurePath(model.file).name,
        "spec": model.text,
        "scenario": model.scenario,
        # A fraction such as 1/3 is kept as text, since the algebra is exact.
        "values": {n: float(v) if exact(float(v)) == v else str(v) for n, v in values.items()},
        **({} if model.begin is None else {"begin": model.begin_date or model.begin}),
        "options": dict(options),
        "seed": options.get("seed"),
    }


def record_model(record: Record) -> Model:
    model = parse(record["spec"], record.get("scenario"), file=record["spec_file"])
    model = model.with_begin(record.get("begin"))
    return model.with_values({name: Fraction(str(v)) for name, v in record["values"].items()})


def parse_record(text: str | bytes, path: Path) -> Record:
    try:
        record = json.loads(text)
        is_newer = record["format"] > FORMAT
    except (ValueError, TypeError, KeyError):
        raise unreadable(path, "its record is damaged, or is not popdsl's") from None
    if is_newer:
        message = (
            f"{path} is in format {record['format']}, from popdsl {record.get('popdsl')}; "
            f"popdsl {__version__} reads up to format {FORMAT}"
        )
        raise refusal("E333", message, "upgrade popdsl")
    for key, kind in _KINDS.items():
        if not isinstance(record.get(key), kind):
            raise unreadable(path, f"its record has no `{key}`")
    return record


def unreadable(path: Path, reason: str, hint: str = "give a file that --out wrote") -> InputError:
    return refusal("E332", f"cannot read {path}: {reason}", hint)
