"""Keeps a run's finished work in a folder, and runs only what the folder lacks.

Files are named by their checksums and never change, so two runs can share a folder without locks.
Where no paths are kept, summaries are merged as the run merges them: a `done` piece holds whole
points, and a `part` piece the point in hand, until a later piece covers it.
"""

import json
import os
import re
import time
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from popdsl.core.diagnostics import Diagnostic, warn
from popdsl.simulation.checkpoints import manifest
from popdsl.simulation.checkpoints.manifest import Manifest, write_atomically
from popdsl.simulation.checkpoints.serialization import Entry, decode, encode
from popdsl.simulation.execution.chunks import (
    Chunk,
    Progress,
    Results,
    Runner,
    Summary,
    chunk_size,
    extent,
)
from popdsl.simulation.execution.fingerprints import digest, version
from popdsl.simulation.plan import Plan

_SHORTEST_PAUSE, _LONGEST_PAUSE = 1.0, 30.0  # seconds between writes
_PIECE_BYTES = 2**25
_PIECE_NAME = re.compile(r"(done|part)-[0-9a-f]{24}\.piece")

Position = tuple[int, int]  # a point, and a member there


class Checkpoint:
    """`asked` has None for the options left to popdsl. `plan` has the stored run's choices.

    Finished work is given back whichever release or machine did it. Unfinished work goes on only
    where it would get the same bits.
    """

    def __init__(
        self, folder: str | os.PathLike[str], plan: Plan, paths: bool, asked: Mapping[str, Any]
    ) -> None:
        folder = Path(folder).expanduser()
        unstated = {name for name, value in asked.items() if value is None}
        found = manifest.claim(folder, plan, paths, unstated)
        self.release: str = found["popdsl"]
        self.plan = plan = manifest.as_stored(found, plan, unstated)
        manifest.require_same_run(folder, found, plan, paths)
        self._paths, self._store = paths, _Store(folder, found)
        self.is_finished = all(is_stored for _, is_stored in self._steps())
        if not self.is_finished and (reason := manifest.other_numbers(found, plan, paths)):
            raise manifest.cannot_go_on(folder, self.release, reason)
        self._store.discard_unusable()
        self.done = sum(len(chunk.members) for chunk, is_stored in self._steps() if is_stored)
        self.caution = partial(_warn_of_other_paths, found, plan, paths)

    def describe(self) -> str:
        share = 100 * self.done // self.plan.members
        return f"{share}% done" + f", by popdsl {self.release}" * (self.release != version())

    def resume(self, runner: Runner, progress: Progress) -> Results:
        """The results of all chunks in order. Stored chunks may come merged into one."""
        if self.is_finished:
            yield from ((chunk, self._store.result(chunk)) for chunk, _ in self._steps())
            return
        recorder = _Recorder(self._store, self.plan, self.plan.is_random and not self._paths)

        def report(done: float) -> None:
            recorder.save_if_due()
            progress(self.done + done)

        missing = (recorder.watch(chunk) for chunk, is_stored in self._steps() if not is_stored)
        try:
            with closing(runner(missing, report)) as fresh:
                for step, is_stored in self._steps():
                    chunk, result = (step, self._store.result(step)) if is_stored else next(fresh)
                    recorder.note(chunk, result, is_stored)
                    yield chunk, result
        finally:
            recorder.save()

    def _steps(self) -> Iterator[tuple[Chunk, bool]]:
        """Stored stretches keep their own lengths, which another release may have chosen."""
        plan, size = self.plan, chunk_size(self.plan, self._paths)
        points, total = extent(plan)
        for point in range(points):
            start = 0
            while start < total:
                stored = self._store.stop((point, start))
                stop = stored or min(start + size, total)
                yield Chunk(plan, range(start, stop), point, self._paths), stored is not None
                start = stop


def _warn_of_other_paths(found: Manifest, plan: Plan, paths: bool) -> None:
    if reason := manifest.other_numbers(found, plan, paths):
        message = (
            "the checkpoint holds no paths, so these are simulated afresh, and may not be those "
            f"behind its summary: {reason}"
        )
        warn(Diagnostic("W453", message, f"for the same paths, use popdsl {found['popdsl']}"))


class _Store:
    """The pieces that were in the folder at the start, and a way to add more."""

    def __init__(self, folder: Path, found: Manifest) -> None:
        self._folder, self._has_failed = folder, False
        self._unusable: dict[Path, OSError] = {}
        self._run = digest(json.dumps(found, sort_keys=True).encode()).encode()
        self._index: dict[Position, tuple[int, Path, int]] = {}  # the stop, the file, the entry
        self._parts: dict[Path, Position] = {}  # how far each reaches
        self._held: dict[Path, list[Entry]] = {}  # since another run may remove a `part`
        self._entries = lru_cache(maxsize=4)(self._read)
        for file in sorted(each for each in folder.iterdir() if _PIECE_NAME.fullmatch(each.name)):
            try:
                self._take_in(file)
            except FileNotFoundError:
                continue
            except OSError as error:
                self._unusable[file] = error

    def discard_unusable(self) -> None:
        for file, error in self._unusable.items():
            manifest.warn_unusable(file, error)
            if error.errno is None:  # damaged, and not just unreadable for now
                with suppress(OSError):
                    file.unlink()

    def stop(self, start: Position) -> int | None:
        return self._index[start][0] if start in self._index else None

    def is_lasting(self, chunk: Chunk) -> bool:
        return self._index[chunk.point, chunk.members.start][1] not in self._held

    def result(self, chunk: Chunk) -> object:
        _, file, number = self._index[chunk.point, chunk.members.start]
        return (self._held.get(file) or self._entries(file))[number].result

    def write(self, lasting: list[Entry], passing: list[Entry], reached: Position) -> None:
        """With these entries, everything before `reached` is stored without the older parts."""
        try:
            covered = {file for file, end in self._parts.items() if end <= reached}
            if lasting:
                self._write("done", lasting)
            if passing:
                file = self._write("part", passing)
                self._parts[file] = _end(passing)
                covered.discard(file)
            for file in covered if not self._has_failed else ():
                file.unlink(missing_ok=True)
                del self._parts[file]
        except OSError as error:
            if not self._has_failed:
                manifest.warn_unwritable(self._folder, error)
            self._has_failed = True

    def _write(self, kind: str, entries: list[Entry]) -> Path:
        content = encode(entries)
        file = self._folder / f"{kind}-{digest(self._run, content)}.piece"
        write_atomically(file, content)
        return file

    def _read(self, file: Path) -> list[Entry]:
        content = file.read_bytes()
        if not file.stem.endswith(digest(self._run, content)):
            raise OSError("it is damaged, or from another run")
        return decode(content)

    def _take_in(self, file: Path) -> None:
        entries = self._entries(file)
        if file.name.startswith("part"):
            self._held[file], self._parts[file] = entries, _end(entries)
        for number, (point, start, stop, _) in enumerate(entries):
            if stop > (self.stop((point, start)) or 0):
                self._index[point, start] = (stop, file, number)


def _end(entries: list[Entry]) -> Position:
    return max((entry.point, entry.stop) for entry in entries)


class _Recorder:
    """Collects finished work, and writes it now and then."""

    def __init__(self, store: _Store, plan: Plan, merges: bool) -> None:
        self._store, self._plan, self._merges = store, plan, merges
        self._running: deque[Chunk] = deque()
        self._early: set[Position] = set()  # chunks that were saved before their turn
        self._lasting: list[Entry] = []
        self._in_hand: Entry | None = None  # the first chunks of a point, merged
        self._reached, self._has_moved, self._bytes = (0, 0), False, 0
        self._began = self._saved = time.monotonic()

    def watch(self, chunk: Chunk) -> Chunk:
        self._running.append(chunk)
        return chunk

    def note(self, chunk: Chunk, result: Any, is_stored: bool) -> None:
        """Takes every chunk in order."""
        point, start, stop = chunk.point, chunk.members.start, chunk.members.stop
        was_saved = is_stored or (point, start) in self._early
        if self._merges:
            merged = self._in_hand.result if self._in_hand else Summary.empty(self._plan)
            self._in_hand = None  # a half-merged summary must not be saved on an interrupt
            merged.add(result)
            if stop < self._plan.replicates:
                self._in_hand = Entry(point, 0, stop, merged)
            elif not (is_stored and start == 0 and self._store.is_lasting(chunk)):
                self._lasting.append(Entry(point, 0, stop, merged))
                self._bytes += 6 * merged.course.running.mean.nbytes
        elif not was_saved:
            self._lasting.append(Entry(point, start, stop, result))
            self._bytes += result.states.nbytes
        if not is_stored:
            self._running.popleft()
            self._early.discard((point, start))
        self._reached, self._has_moved = (point, stop), True

    def save_if_due(self) -> None:
        now = time.monotonic()
        pause = min(max(_SHORTEST_PAUSE, (now - self._began) / 100), _LONGEST_PAUSE)
        if now > self._saved + pause or self._bytes > _PIECE_BYTES:
            self.save()

    def save(self) -> None:
        early = [
            Entry(chunk.point, chunk.members.start, chunk.members.stop, chunk.result)
            for chunk in self._running
            if chunk.result is not None and (chunk.point, chunk.members.start) not in self._early
        ]
        if not (early or self._has_moved):
            return
        in_hand = [self._in_hand] if self._in_hand else []
        # Without the point in hand, the parts that led up to it are still needed.
        reached = self._reached if in_hand else self._whole_points()
        if self._merges:
            self._store.write(self._lasting, in_hand + early, reached)
        else:
            self._store.write(self._lasting + early, [], reached)
        self._early |= {(entry.point, entry.start) for entry in early}
        self._lasting, self._has_moved, self._bytes = [], False, 0
        self._saved = time.monotonic()

    def _whole_points(self) -> Position:
        point, stop = self._reached
        return (point, stop if stop == self._plan.replicates else 0)
