"""Copies the files that the agent created or changed into the trial's folder."""

import difflib
import errno
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Protocol

from runner.auth.redaction import Redactor
from runner.documents import UnreadableDocument, kind_by_name, read_document
from runner.errors import FailureKind, TrialError
from runner.results.trial import Artifact
from runner.sandbox.base import LARGEST_READ, FileChange, Sandbox

MAX_FILES = 2000
MAX_TOTAL = 200 * 2**20
MAX_DIFFED = 256 * 1024
_BULK = {"node_modules", ".venv", "venv", "__pycache__", ".cache", "target"}


class ChangedFiles(Protocol):
    """A sandbox, or another place where an agent has worked."""

    def changes(self) -> Iterable[FileChange]: ...

    def read(self, path: str) -> bytes | None: ...


@dataclass(frozen=True)
class StoredFiles:
    """The files of a trial that were stored, and every path that its workspace had."""

    artifacts: tuple[Artifact, ...] = ()
    listing: tuple[str, ...] | None = None


def store_files(
    sandbox: Sandbox, folder: Path, original: Callable[[str], bytes | None], redactor: Redactor
) -> StoredFiles:
    """Store the agent's changes in the trial's `folder`, once the agent has ended."""
    sandbox.require_free_space()
    artifacts = collect_artifacts(sandbox, folder / "artifacts", original, redactor)
    if sandbox.marked is None or sandbox.marked + len(artifacts) > MAX_FILES:
        return StoredFiles(artifacts)
    return StoredFiles(artifacts, tuple(storable_name(path, redactor) for path in sandbox.paths()))


def collect_artifacts(
    sandbox: ChangedFiles, folder: Path, original: Callable[[str], bytes | None], redactor: Redactor
) -> tuple[Artifact, ...]:
    """Copy the changes since `sandbox.mark()`. `original` gives what the agent was given."""
    artifacts = []
    files_left, bytes_left = MAX_FILES, MAX_TOTAL
    for change in sorted(sandbox.changes(), key=_installed_packages_last):
        name = storable_name(change.path, redactor)
        artifact = Artifact(path=name, change=change.change, size=change.size)
        if change.change != "deleted":
            if reason := _reason_not_to_keep(change, files_left, bytes_left):
                artifact = artifact.replace(not_kept=reason)
            elif kept := _keep(artifact, change, sandbox, folder, original, redactor):
                artifact = kept
                files_left, bytes_left = files_left - 1, bytes_left - change.size
            else:
                continue
        artifacts.append(artifact)
    return tuple(artifacts)


def storable_name(path: str, redactor: Redactor) -> str:
    """Return a file's name with secrets redacted and invalid UTF-8 replaced."""
    return redactor.text(path.encode(errors="surrogateescape").decode(errors="replace"))


def _installed_packages_last(change: FileChange) -> tuple[bool, str]:
    return not _BULK.isdisjoint(change.path.split("/")), change.path


def _reason_not_to_keep(change: FileChange, files_left: int, bytes_left: int) -> str | None:
    path = PurePosixPath(change.path)
    if path.is_absolute() or ".." in path.parts:
        return "its name leads out of the workspace"
    if change.kind != "file":
        return "a symbolic link" if change.kind == "link" else "not a regular file"
    if change.size > LARGEST_READ:
        return f"larger than {LARGEST_READ // 2**20} MB"
    if files_left <= 0 or change.size > bytes_left:
        return f"a trial keeps at most {MAX_FILES:,} files and {MAX_TOTAL // 2**20} MB"
    return None


def _keep(
    artifact: Artifact,
    change: FileChange,
    sandbox: ChangedFiles,
    folder: Path,
    original: Callable[[str], bytes | None],
    redactor: Redactor,
) -> Artifact | None:
    """Store one file, redacted. Returns None if it turns out to be unchanged or gone."""
    try:
        data = sandbox.read(change.path)
    except TrialError as error:
        if error.kind is FailureKind.SANDBOX_LOST:
            raise
        return artifact.replace(not_kept=redactor.text(error.message))
    before = original(change.path) if change.change == "modified" else None
    if data is None or data == before:
        return None
    data = redactor.data(data)
    if _hides_a_secret(change.path, data, redactor):
        return artifact.replace(not_kept="it is a document that holds a credential")
    try:
        (folder / artifact.path).parent.mkdir(parents=True, exist_ok=True)
        # Exclusive, since two names may be one on a file system that ignores case.
        with (folder / artifact.path).open("xb") as file:
            file.write(data)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise
        return artifact.replace(not_kept=f"it cannot be stored under that name: {error.strerror}")
    if before is None:
        return artifact
    return artifact.replace(diff=_diff(artifact.path, redactor.data(before), data))


def _hides_a_secret(path: str, data: bytes, redactor: Redactor) -> bool:
    """Whether a document's text holds a secret. It is compressed, so it cannot be redacted."""
    try:
        document = read_document(path, data)
    except UnreadableDocument:
        return False
    words = f"{document.text}\n{document.outline}" if document else ""
    return redactor.text(words) != words


def _diff(path: str, before: bytes, after: bytes) -> str | None:
    if max(len(before), len(after)) > MAX_DIFFED or b"\0" in before + after or kind_by_name(path):
        return None
    old, new = (data.decode(errors="replace").splitlines() for data in (before, after))
    return "\n".join(difflib.unified_diff(old, new, f"a/{path}", f"b/{path}", lineterm=""))
