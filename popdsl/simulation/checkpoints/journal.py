"""A checkpoint for filters, starting points and chains: a file for each result that is finished."""

import io
import json
import os
import zipfile
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from popdsl.core.diagnostics import InputError
from popdsl.simulation.checkpoints.manifest import (
    cannot_go_on,
    claim_folder,
    damaged,
    newer_format,
    other_run,
    warn_unusable,
    warn_unwritable,
    write_atomically,
)
from popdsl.simulation.execution import fingerprints

FORMAT = 1
_NAME = "journal.json"


class Journal:
    """`question` has all that shapes the results, in JSON's terms and under names for the user.

    For its `unstated` parts, which were left to popdsl, the values that are `stored` hold. Results
    are given back whichever release or machine made them, but only the same one may add to them.
    """

    def __init__(
        self, folder: str | os.PathLike[str], question: Mapping[str, Any], unstated: Collection[str]
    ) -> None:
        self._folder, self._has_failed = Path(folder).expanduser(), False
        asked, file = json.loads(json.dumps(question, default=str)), self._folder / _NAME

        def describe() -> dict[str, Any]:
            maker = {"popdsl": fingerprints.version(), "arithmetic": fingerprints.arithmetic()}
            return {"format": FORMAT, **maker, "question": asked}

        content = claim_folder(self._folder, _NAME, describe)
        try:
            if (found := json.loads(content))["format"] > FORMAT:
                raise newer_format(file, found["format"], FORMAT)
            self.stored = {name: found["question"].get(name) for name in asked}
            self._release, self._arithmetic = found["popdsl"], found["arithmetic"]
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            raise error if isinstance(error, InputError) else damaged(file) from None
        if changed := [n for n in asked if n not in unstated and self.stored[n] != asked[n]]:
            message = f"the checkpoint in {folder} is from another run, which differs in "
            message += ", ".join(changed)
            raise other_run(message)

    def require_same_numbers(self) -> None:
        """Before any work is added."""
        if self._release != (here := fingerprints.version()):
            reason = f"popdsl {self._release} began it, and this is popdsl {here}"
            raise cannot_go_on(self._folder, self._release, reason)
        if self._arithmetic != fingerprints.arithmetic():
            reason = "it was begun with other rounding than this machine gives"
            raise cannot_go_on(self._folder, self._release, reason)

    def holds(self, key: str) -> bool:
        """A damaged result is reported, and counts as missing."""
        try:
            self.read(key)
        except FileNotFoundError:
            return False
        except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
            warn_unusable(self._file(key), error)
            return False
        return True

    def read(self, key: str) -> dict[str, Any]:
        with np.load(io.BytesIO(self._file(key).read_bytes()), allow_pickle=False) as arrays:
            return {name: x if x.ndim else x.item() for name, x in arrays.items()}

    def write(self, key: str, result: Mapping[str, Any]) -> None:
        np.savez(content := io.BytesIO(), **result)
        try:
            write_atomically(self._file(key), content.getvalue())
        except OSError as error:
            if not self._has_failed:
                warn_unwritable(self._folder, error)
            self._has_failed = True

    def _file(self, key: str) -> Path:
        return self._folder / f"{key}.npz"
