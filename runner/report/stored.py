"""Reading a trial's files for a report, from a folder that may be damaged or someone else's."""

from collections.abc import Iterator
from pathlib import Path
from typing import TypeVar
from urllib.parse import quote

from runner.errors import UsageError
from runner.record import Record
from runner.results.trial import Metrics, TrialResult
from runner.store.files import read_record
from runner.store.run_folder import RunFolder
from runner.store.trial_folder import TrialFolder
from runner.trace import Event, Trace

_Stored = TypeVar("_Stored", bound=Record)


class StoredTrial:
    """Opens only regular files inside the run. What cannot be read is listed in `unreadable`."""

    def __init__(self, run: RunFolder, trial: TrialResult) -> None:
        self._root = run.path.resolve()
        self._path = self._root / trial.dir
        self.unreadable: list[str] = []

    def file(self, name: str) -> Path | None:
        try:
            path = (self._path / name).resolve()
            return path if path.is_relative_to(self._root) and path.is_file() else None
        except (OSError, RuntimeError, ValueError):  # Too long, a loop of links, a null byte.
            return None

    def link(self, path: Path) -> str:
        """The address of a `file`, relative to the report."""
        return "./" + quote(bytes(path.relative_to(self._root)))

    def metrics(self) -> Metrics | None:
        return self._record("metrics.json", Metrics)

    def trace(self) -> Trace | None:
        """Without its events."""
        return self._record("trace.json", Trace)

    def events(self) -> Iterator[Event]:
        """One at a time, up to the first damaged line."""
        if self.file("messages.jsonl") is None:
            self.unreadable.append("messages.jsonl")
            return
        try:
            yield from TrialFolder(self._path).read_events()
        except UsageError:
            self.unreadable.append("messages.jsonl")

    def _record(self, name: str, kind: type[_Stored]) -> _Stored | None:
        try:
            if path := self.file(name):
                return read_record(path, kind)
        except UsageError:
            pass
        self.unreadable.append(name)
        return None
