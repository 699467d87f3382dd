"""Reading a trial's files for a report, from a folder that may be damaged or someone else's."""

import os
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from io import BytesIO
from itertools import accumulate
from pathlib import Path
from typing import BinaryIO, TypeVar
from urllib.parse import quote

from pydantic import TypeAdapter, ValidationError

from runner.errors import UsageError
from runner.record import Record
from runner.results.trial import Metrics, TrialResult
from runner.store.files import read_record
from runner.store.run_folder import RunFolder
from runner.trace import Event, Trace

_Stored = TypeVar("_Stored", bound=Record)


class EventLines:
    """Reads messages.jsonl by line number, so that lines a report omits are never parsed."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._starts = list(accumulate(map(len, file), initial=0))
        self.damaged = False

    def __len__(self) -> int:
        return len(self._starts) - 1

    def event(self, line: int) -> Event | None:
        self._file.seek(self._starts[line])
        try:
            return _event_reader().validate_json(self._file.readline())
        except ValidationError:
            self.damaged = True
            return None


@cache
def _event_reader() -> TypeAdapter[Event]:
    return TypeAdapter(Event)


class StoredTrial:
    """Reads a trial's regular files, only inside the run. Failures are listed in `unreadable`."""

    def __init__(self, run: RunFolder, trial: TrialResult) -> None:
        self._dir = trial.dir
        self._path = _below(run.path, trial.dir, stat.S_ISDIR)
        self.unreadable: list[str] = []

    def file(self, name: str) -> Path | None:
        return self._path and _below(self._path, name, stat.S_ISREG)

    def link(self, name: str) -> str:
        """The address of a `file`, relative to the report."""
        return "./" + quote(os.fsencode(f"{self._dir}/{name}"))

    def metrics(self) -> Metrics | None:
        return self._record("metrics.json", Metrics)

    def trace(self) -> Trace | None:
        """Return the trace, without its events."""
        return self._record("trace.json", Trace)

    @contextmanager
    def events(self) -> Iterator[EventLines]:
        path = self.file("messages.jsonl")
        if path and os.access(path, os.R_OK):
            with path.open("rb", buffering=1 << 16) as file:
                yield (lines := EventLines(file))
            if not lines.damaged:
                return
        else:
            yield EventLines(BytesIO())
        self.unreadable.append("messages.jsonl")

    def screenshots(self) -> list[int]:
        """Return the screenshots' numbers, in order."""
        folder = self._path and _below(self._path, "screenshots", stat.S_ISDIR)
        names = (path.stem for path in folder.glob("*.png")) if folder else ()
        return sorted(int(name) for name in names if name.isdecimal())

    def files_under(self, name: str) -> list[str]:
        """The names of the files in a folder of the trial's, at any depth, as `file` takes them."""
        folder = self._path and _below(self._path, name, stat.S_ISDIR)
        found = (f"{name}/{p.relative_to(folder)}" for p in folder.rglob("*")) if folder else ()
        return sorted(filter(self.file, found))

    def _record(self, name: str, kind: type[_Stored]) -> _Stored | None:
        try:
            if path := self.file(name):
                return read_record(path, kind)
        except UsageError:
            pass
        self.unreadable.append(name)
        return None


def _below(folder: Path, name: str, is_wanted: Callable[[int], bool]) -> Path | None:
    """`folder / name`, if it is of the wanted kind and no link or `..` lies on the way to it."""
    path, mode = folder, stat.S_IFDIR
    for part in name.split("/"):
        if part in ("", "..") or not stat.S_ISDIR(mode):
            return None
        path /= part
        try:
            mode = path.lstat().st_mode
        except (OSError, ValueError):  # ValueError is for a null byte.
            return None
    return path if is_wanted(mode) else None
