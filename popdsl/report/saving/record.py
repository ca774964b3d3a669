"""The record kept with a file: all that is needed to get the result again."""

import json
from collections.abc import Mapping
from fractions import Fraction
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import sympy

from popdsl import __version__
from popdsl.core.carried import tables_as_json, tables_from_json
from popdsl.core.diagnostics import InputError, refusal
from popdsl.language.load import parse
from popdsl.model.expressions import exact
from popdsl.model.indices import Numbers
from popdsl.model.model import Model
from popdsl.tables.times.clock import Clock

FORMAT = 3  # a record takes the least that it needs: 2 for indices or tables, and 3 for a sample
Record = dict[str, Any]
_KINDS = {"command": str, "spec": str, "spec_file": str, "values": dict, "options": dict}


def make_record(command: str, model: Model, options: Mapping[str, Any]) -> Record:
    """`options` are keywords of the Python function that has the command's name."""
    return {
        "format": FORMAT
        if "sample" in options
        else 2
        if model.shapes.indices or model.tables
        else 1,
        "popdsl": __version__,
        "command": command,
        "spec_file": PurePath(model.file).name,
        "spec": model.text,
        "scenario": model.scenario,
        "values": {name: _as_json(model, name, x) for name, x in _set_values(model).items()},
        **({} if model.begin is None else {"begin": model.begin_date or model.begin}),
        **({"clock": model.clock.as_json()} if model.clock else {}),
        "options": dict(options),
        "seed": options.get("seed"),
        **({"tables": tables_as_json(model.tables)} if model.tables else {}),
    }


def _set_values(model: Model) -> dict[str, sympy.Expr]:
    """What was set after the scenario. Setting a whole array undoes the scenario's elements."""
    unset, overrides = (model.indexed or model).as_declared(), dict(model.overrides)
    preset = dict((unset.with_scenario(model.scenario) if model.scenario else unset).overrides)
    whole = {name for name, value in overrides.items() if preset.get(name) != value}
    return {n: x for n, x in overrides.items() if n in whole or n.partition("[")[0] in whole}


def _as_json(model: Model, name: str, value: sympy.Expr) -> Any:
    """A fraction such as 1/3 is kept as text, since the algebra is exact."""
    if isinstance(value, Numbers):
        return value.values.reshape(model.shapes.shape(name)).tolist()
    return float(value) if exact(float(value)) == value else str(value)


def record_model(record: Record) -> Model:
    tables = tables_from_json(record.get("tables", {}))
    model = parse(record["spec"], record.get("scenario"), file=record["spec_file"], tables=tables)
    for name in dict(model.tables).keys() - tables.keys():
        message = f"the record lacks the table `{name}`, so the result may not repeat"
        raise refusal("E332", message, "use the file and its record as popdsl wrote them")
    values = record["values"].items()
    clock = Clock.from_json(record["clock"]) if "clock" in record else None
    return (
        model.with_begin(record.get("begin"))
        .with_clock(clock)
        .with_values(
            {name: np.array(x) if isinstance(x, list) else Fraction(str(x)) for name, x in values}
        )
    )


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
    try:
        tables_from_json(record.get("tables", {}))
    except ValueError:
        raise unreadable(path, "the tables in its record are damaged") from None
    try:
        if "clock" in record:
            Clock.from_json(record["clock"])
    except ValueError:
        raise unreadable(path, "the clock in its record is damaged") from None
    return record


def unreadable(path: Path, reason: str, hint: str = "give a file that --out wrote") -> InputError:
    return refusal("E332", f"cannot read {path}: {reason}", hint)
