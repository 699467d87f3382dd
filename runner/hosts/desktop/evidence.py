"""What a trial keeps of the app's files: a fixed list, so never the session's signing key."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

import orjson

from runner.auth.redaction import Redactor
from runner.errors import FailureKind, TrialError
from runner.hosts.desktop.session import Session
from runner.hosts.desktop.turn import Turn
from runner.results.trial import DESKTOP_EVIDENCE
from runner.sandbox.base import LARGEST_READ, FileChange
from runner.sandbox.guest import files
from runner.sandbox.guest.changes import ChangeTracker
from runner.suite.checks import Script
from runner.trial import ScriptInput, ScriptResult

_SIGNING_KEY = ".audit-key"
# The rest of a record describes the user's account and connectors, and run folders get shared.
_KEPT_OF_A_RECORD = (
    *("sessionId", "cliSessionId", "processName", "cwd", "createdAt", "lastActivityAt", "model"),
    *("title", "initialMessage", "hostLoopMode", "enabledMcpTools", "egressAllowedDomains"),
)


class Outputs:
    """A session's `outputs` folder, as the workspace that checks look at."""

    def __init__(self, session: Session) -> None:
        self._root = session.folder / "outputs"

    def changes(self) -> list[FileChange]:
        """The folder starts empty, so all that is in it was created."""
        found: Iterable[Any] = (
            () if self._root.is_symlink() else ChangeTracker(str(self._root)).changes()
        )
        changes = (FileChange(*each) for each in found)
        return [change for change in changes if PurePosixPath(change.path).name != _SIGNING_KEY]

    def paths(self) -> Sequence[str]:
        return sorted(change.path for change in self.changes())

    def read(self, path: str) -> bytes | None:
        if self._root.is_symlink() or PurePosixPath(path).name == _SIGNING_KEY:
            return None
        try:
            return files.read(str(self._root), path, LARGEST_READ)
        except OSError as error:
            message = f"{path} cannot be read: {error.strerror}."
            raise TrialError(FailureKind.GRADING_FAILED, message) from error

    def run(self, script: Script, given: ScriptInput) -> ScriptResult:
        raise TrialError(FailureKind.GRADING_FAILED, "The desktop host runs no commands.")


def keep_evidence(turn: Turn, folder: Path, redactor: Redactor) -> None:
    """A session keeps its layout, so that `evalrun trace` reads the copy as it did the original."""
    for name, content in _evidence(turn):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(redactor.data(content))


def _evidence(turn: Turn) -> Iterator[tuple[str, bytes]]:
    if turn.screen is not None:
        yield f"{DESKTOP_EVIDENCE}/screen.txt", turn.screen.encode(errors="replace")
        yield "transcript.jsonl", orjson.dumps({"type": "screen", "text": turn.screen}) + b"\n"
    if turn.transcript:
        yield "transcript.jsonl", turn.transcript.read_bytes()
    if (session := turn.session) is None:
        return
    if session.record_file:
        kept = {key: session.record[key] for key in _KEPT_OF_A_RECORD if key in session.record}
        yield f"{DESKTOP_EVIDENCE}/{session.record_file.name}", orjson.dumps(kept)
    logs = [*filter(None, [session.audit]), *session.transcripts]
    for path in logs[:1]:
        yield "transcript.jsonl", path.read_bytes()
    beside = [
        path
        for transcript in session.transcripts
        for pattern in ("subagents/*.meta.json", "tool-results/*.txt")
        for path in transcript.with_suffix("").glob(pattern)
    ]
    for path in (*logs, *session.subagents, *session.own(beside)):
        yield f"{DESKTOP_EVIDENCE}/{path.relative_to(session.folder.parent)}", path.read_bytes()
