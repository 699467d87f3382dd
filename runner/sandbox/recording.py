"""A sandbox that runs nothing, and takes a digest of all that is put into it or started in it."""

import hashlib
import os
from collections.abc import Callable, Iterable
from functools import lru_cache
from pathlib import Path
from socket import socket
from typing import Any

from runner.sandbox.base import File, Sandbox
from runner.sandbox.guest_connection import GuestConnection, Message
from runner.sandbox.project.git import git_lines


class _NoGuest(GuestConnection):
    """Notes each request. It answers as an empty sandbox would, in which every program succeeds."""

    def __init__(self) -> None:
        self.digest = hashlib.sha256()

    def note(self, *values: object) -> None:
        self.digest.update(ascii(values).encode())

    def request(self, op: str, payload: bytes = b"", /, **fields: Any) -> Any:
        self.note(op, payload, fields)
        return {"environment": {}, "paths": []}.get(op)

    def send(self, op: str, channel: int, payload: bytes = b"", /, **fields: Any) -> None:
        self.note(op, payload, fields)

    def receive(self, channel: int, timeout: float) -> Message:
        return Message("exit", {"code": 0, "out_of_memory": False}, b"")

    def serve(self, connect: Callable[[], socket]) -> int:
        return 0

    def open_channel(self) -> int:
        return 0

    def close_channel(self, channel: int) -> None:
        pass


class RecordingSandbox(Sandbox):
    """Its paths are fixed, so that two trials with the same inputs give the same digest."""

    def __init__(self) -> None:
        self._record = _NoGuest()
        super().__init__(self._record, "/workspace", "/home", "/private")

    def write(self, folder: str, files: Iterable[File]) -> None:
        for file in files:
            content = file.content if isinstance(file.content, bytes) else file_digest(file.content)
            self._record.note(folder, file.path, file.mode, content)

    def digest(self, *more: object) -> str:
        self._record.note(*more)
        return self._record.digest.hexdigest()


def file_digest(path: Path) -> str:
    status = path.stat()
    return _read_digest(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


@lru_cache(maxsize=50_000)
def _read_digest(path: Path, *_version: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def program_digest(path: Path) -> str:
    """An agent's binary has hundreds of megabytes, so its size and its two ends stand for it."""
    with path.open("rb") as file:
        head, size = file.read(4 * 2**20), file.seek(0, os.SEEK_END)
        file.seek(max(size - 4 * 2**20, 0))
        return hashlib.sha256(b"%d %b %b" % (size, head, file.read())).hexdigest()


def snapshot_digest(snapshot: Path) -> str:
    """Of its files, links and folders, and of the commits that its git repository names."""
    digest = hashlib.sha256((snapshot / ".git/HEAD").read_bytes())
    if any((snapshot / ".git/refs").iterdir()):
        digest.update(ascii(git_lines(snapshot, "for-each-ref", isolated=True)).encode())
    for parent, folders, names in os.walk(snapshot):
        folders[:] = sorted(name for name in folders if name != ".git")
        for path in (Path(parent, name) for name in (*folders, *sorted(names))):
            if path.is_symlink():
                content = os.fsencode(path.readlink())
            else:
                content = b"" if path.is_dir() else file_digest(path).encode()
            entry = path.relative_to(snapshot).as_posix(), path.lstat().st_mode & 0o170100, content
            digest.update(ascii(entry).encode())
    return digest.hexdigest()
