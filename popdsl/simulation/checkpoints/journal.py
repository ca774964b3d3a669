"""A checkpoint for filters, starting points and chains: a file for each result that is finished."""

import io
import json
import os
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from popdsl.core.diagnostics import Diagnostic, refusal, warn
from popdsl.simulation.checkpoints.manifest import claim_folder, write_atomically
from popdsl.simulation.execution import fingerprints

FORMAT = 1
_NAME = "journal.json"


class Journal:
    """`question` has all that shapes the results, in JSON's terms and under names for the user.

    `seed` is the one that the folder began with. A seed that was stated belongs in the question.
    """

    def __init__(
        self, folder: str | os.PathLike[str], question: Mapping[str, Any], seed: int
    ) -> None:
        self._folder, self._has_failed = Path(folder).expanduser(), False
        machine = {
            "popdsl's version": fingerprints.version(),
            "the machine's arithmetic": fingerprints.arithmetic(),
        }
        asked = json.loads(json.dumps({**question, **machine}, default=str))
        new = {"format": FORMAT, "question": asked, "seed": seed}
        content = claim_folder(self._folder, _NAME, lambda: new)
        try:
            found = json.loads(content)
            stored, self.seed = dict(found["question"]), int(found["seed"])
        except (ValueError, TypeError, KeyError):
            message = f"{self._folder / _NAME} is damaged, or is not popdsl's"
            raise refusal("E363", message, "give another folder") from None
        if "--seed" in asked:  # it may be the one that was chosen, and reported, at the first try
            stored["--seed"] = self.seed
        if changed := [name for name in asked if stored.get(name) != asked[name]]:
            message = f"the checkpoint in {folder} is from another run, which differs in "
            message += ", ".join(changed)
            raise refusal("E362", message, "repeat that run as it was, or give another folder")

    def holds(self, key: str) -> bool:
        """A damaged result is reported, and counts as missing."""
        try:
            self.read(key)
        except FileNotFoundError:
            return False
        except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
            message = f"{self._file(key)} cannot be used ({error}), so its work will be done again"
            warn(Diagnostic("W430", message, "the result is not affected"))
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
                message = f"the checkpoint in {self._folder} cannot be written: {error.strerror}"
                warn(Diagnostic("W431", message, "the run goes on; check the disk"))
            self._has_failed = True

    def _file(self, key: str) -> Path:
        return self._folder / f"{key}.npz"
