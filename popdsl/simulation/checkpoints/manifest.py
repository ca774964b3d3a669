"""The file that says which run a checkpoint belongs to."""

import json
import math
import os
from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from popdsl.core import drafts
from popdsl.core.carried import tables_as_json
from popdsl.core.diagnostics import Diagnostic, InputError, refusal, warn
from popdsl.simulation.execution import fingerprints
from popdsl.simulation.execution.chunks import chunk_size
from popdsl.simulation.plan import Plan

FORMAT = 3  # 2 added indices and tables, and 3 the losses of populations
_NAME = "checkpoint.json"
_SECTIONS = ("options", "values", "formulas", "numbers")
_MOST_SHOWN = 6
_ACCURACY = {"dt": "dt", "rtol": "tolerance"}  # options whose defaults a release may change

Manifest = dict[str, Any]


def claim(folder: Path, plan: Plan, paths: bool, unstated: Collection[str]) -> Manifest:
    def describe() -> Manifest:
        new = _describe(plan, paths) | {"numbers": _numbers(plan, paths)}
        return new | {"unstated": sorted(_ACCURACY.keys() & unstated)}

    return _read(folder / _NAME, claim_folder(folder, _NAME, describe))


def claim_folder(folder: Path, name: str, describe: Callable[[], Manifest]) -> bytes:
    """The content of the folder's manifest, which is written if the folder is new."""
    file = folder / name
    try:
        folder.mkdir(parents=True, exist_ok=True)
        names = [each.name for each in folder.iterdir() if not each.name.startswith(".")]
        if names and not file.exists():
            message = f"{folder} is not a checkpoint, and holds other things, such as {min(names)}"
            raise refusal("E361", message, "give a new or empty folder")
        drafts.remove_abandoned(folder)
        if not file.exists():
            write_atomically(file, json.dumps(describe(), indent=1).encode() + b"\n", replace=False)
        return file.read_bytes()
    except OSError as error:
        message = f"{folder} cannot hold a checkpoint: {error.strerror}"
        raise refusal("E361", message, "give a folder that you can write to") from None


def as_stored(found: Manifest, plan: Plan, unstated: Collection[str]) -> Plan:
    """The plan with the stored seed, step and tolerance, where those were left to popdsl."""
    stored, settings = found["options"], plan.settings
    if "seed" in unstated or not plan.uses_seed:
        settings = replace(settings, seed=stored["seed"])
    for option, setting in _ACCURACY.items():
        applies = stored.get(option) and getattr(settings, setting)
        # A manifest from popdsl 0.1 does not say which options were stated.
        if applies and option in unstated and option in found.get("unstated", _ACCURACY):
            settings = replace(settings, **{setting: stored[option]})
    return replace(plan, settings=settings)


def require_same_run(folder: Path, found: Manifest, plan: Plan, paths: bool) -> None:
    """Refuses a manifest that answers another question, whichever release wrote it."""
    if differences := list(_differences(found, plan, paths)):
        if len(differences) > _MOST_SHOWN:
            differences[_MOST_SHOWN:] = ["and more"]
        message = f"the checkpoint in {folder} is from another run: {'; '.join(differences)}"
        raise other_run(message)


def other_numbers(found: Manifest, plan: Plan, paths: bool) -> str | None:
    """Why work done here and now may not match the stored work bit for bit, if it may not."""
    if found["popdsl"] != fingerprints.version():
        return f"popdsl {found['popdsl']} began it, and this is popdsl {fingerprints.version()}"
    if found["values"] != _values(plan) or found["numbers"] != _numbers(plan, paths):
        return "it was begun with other random numbers or rounding than this machine gives"
    return None


def write_atomically(file: Path, content: bytes, replace: bool = True) -> None:
    """Without `replace`, the first of two writers wins."""
    draft = drafts.draft_of(file)
    try:
        with draft.open("xb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        if not replace:
            try:
                return os.link(draft, file)
            except OSError:  # it exists, or this file system has no links
                if file.exists():
                    return None
        draft.replace(file)
        return None
    finally:
        draft.unlink(missing_ok=True)


def _describe(plan: Plan, paths: bool) -> Manifest:
    model, options = plan.model, plan.options()
    options["sweep"] = [
        f"{name} over {len(axis)} values from {axis[0]:g} "
        f"({fingerprints.digest(axis.tobytes())[:12]})"
        for name, axis in plan.grid.axes.items()
    ] or None
    if (sample := plan.sample) and sample.table:
        parts = (name.encode() + column.tobytes() for name, column in sorted(sample.table.items()))
        options["sample"] = f"{sample.rows} rows ({fingerprints.digest(*parts)[:12]})"
    declared = (model.indexed or model).as_declared().formulas
    derived = {name for name, formula in declared.items() if formula.expression.free_symbols}
    derived |= {name for name, _ in model.overrides if _is_of_array(plan, name)}
    return {
        "format": FORMAT,
        "popdsl": fingerprints.version(),
        "spec": model.text,
        "options": options,
        "paths": paths and plan.is_random,
        "values": _values(plan),
        # These settings also decide what follows a sweep or an event.
        "formulas": {n: str(v) for n, v in model.overrides if n in derived or v.free_symbols},
        **({"tables": tables_as_json(model.tables)} if model.tables else {}),
        **({"clock": model.clock.as_json()} if model.clock else {}),
    }


def _is_of_array(plan: Plan, name: str) -> bool:
    return name.partition("[")[0] in plan.model.shapes.axes


def _values(plan: Plan) -> dict[str, float | str]:
    """An array has only a digest."""
    return {
        name: fingerprints.digest(value.tobytes()) if np.ndim(value) else float(value)
        for name, value in plan.fixed_and_varying[0].items()
        if name in plan.model.formulas
    }


def _numbers(plan: Plan, paths: bool) -> dict[str, Any]:
    return {
        "arithmetic": fingerprints.arithmetic(),
        "first_steps": fingerprints.first_steps(plan),
        "chunk_size": chunk_size(plan, paths),
    }


def _read(file: Path, content: bytes) -> Manifest:
    try:
        found = json.loads(content)
        is_newer = found["format"] > FORMAT
        if not is_newer and (
            all(isinstance(found[section], dict) for section in _SECTIONS)
            and all(isinstance(found[key], str) for key in ("spec", "popdsl"))
            and isinstance(found.get("tables", {}), dict)
            and isinstance(found["paths"], bool)
            and isinstance(found["options"]["seed"], int)
        ):
            return found
    except (ValueError, TypeError, KeyError):
        is_newer = False
    raise newer_format(file, found["format"], FORMAT) if is_newer else damaged(file)


def newer_format(file: Path, found: int, known: int) -> InputError:
    message = f"{file} is in format {found}; this popdsl reads up to format {known}"
    return refusal("E363", message, "upgrade popdsl")


def damaged(file: Path) -> InputError:
    return refusal("E363", f"{file} is damaged, or is not popdsl's", "give another folder")


def cannot_go_on(folder: Path, release: str, reason: str) -> InputError:
    message = f"the run in {folder} is unfinished and cannot go on here: {reason}"
    hint = (
        f"its work is untouched: finish it with popdsl {release} on the kind of "
        "machine that began it, or give another folder"
    )
    return refusal("E362", message, hint)


def other_run(message: str) -> InputError:
    return refusal("E362", message, "repeat that run as it was, or give another folder")


def warn_unusable(file: Path, error: Exception) -> None:
    message = f"{file} cannot be used ({error}), so its work will be done again"
    warn(Diagnostic("W430", message, "the result is not affected"))


def warn_unwritable(folder: Path, error: OSError) -> None:
    message = f"the checkpoint in {folder} cannot be written: {error.strerror}"
    warn(Diagnostic("W431", message, "the run goes on; check the disk"))


def _differences(found: Manifest, plan: Plan, paths: bool) -> Iterator[str]:
    wanted = _describe(plan, paths)
    for name in wanted["values"].keys() & found["values"].keys():
        if _is_same_but_for_rounding(plan, name, found["values"][name], wanted["values"][name]):
            wanted["values"][name] = found["values"][name]
    if not (wanted["options"].get("begin") or found["options"].get("begin")):  # unset means 0
        wanted["options"]["begin"] = found["options"].get("begin")
    if statements(found["spec"]) != statements(wanted["spec"]):
        yield "the spec differs"
        return
    tables = wanted.get("tables", {})
    if changed := [name for name in tables if tables[name] != found.get("tables", {}).get(name)]:
        yield from (f"the table `{name}` has changed" for name in changed)
        return
    if wanted.get("clock") != found.get("clock"):
        yield "a fit put the inputs on another clock"
    changes = {}
    for section in ("formulas", "values", "options"):
        for name in found[section] | wanted[section]:
            was, now = found[section].get(name), wanted[section].get(name)
            follows_option = (section, name) == ("values", "begin") and plan.model.reads_begin
            # An array follows from the spec, the tables and the settings, which are compared.
            is_implied = follows_option or (section == "values" and _is_of_array(plan, name))
            if was != now and not is_implied:
                label = f"--{name.replace('_', '-')}" if section == "options" else f"`{name}`"
                changes[label] = f"{label} was {_shown(was)} and is now {_shown(now)}"
    yield from reversed(changes.values())
    if found["paths"] != wanted["paths"]:
        yield f"that run kept {'its' if found['paths'] else 'no'} paths (--out, or keep_states)"


def _is_same_but_for_rounding(plan: Plan, name: str, was: Any, now: float) -> bool:
    """A derived value follows from the spec and the other values, which are compared."""
    if not isinstance(was, float) or _is_of_array(plan, name):
        return False
    if (expression := plan.model.formulas[name].expression).is_Rational:
        return False
    return bool(expression.free_symbols) or math.isclose(was, now, rel_tol=1e-12)


def _shown(value: Any) -> str:
    return "unset" if value is None else ", ".join(value) if isinstance(value, list) else str(value)


def statements(text: str) -> list[list[str]]:
    """Comments and spacing may change between two tries."""
    lines = (
        line if '"' in line.partition("#")[0] else line.partition("#")[0]
        for line in text.split("\n")
    )
    return [words for line in lines if (words := line.split())]
