"""Parses documents in worker processes, which are killed at a time or memory limit.

A parser that hangs or crashes then affects only that file. The processes are reused, since
loading the libraries takes far longer than most documents do.
"""

import hashlib
import os
import socket
import subprocess
import sys
import threading
import time
from multiprocessing.connection import Connection

import orjson

from runner.documents.model import (
    Damaged,
    Document,
    DocumentKind,
    Picture,
    UnreadableDocument,
    is_other_document,
    kind_of,
)

# docs/reference/documents.md states these limits.
LARGEST_FILE = 50 * 2**20
CPU_LIMIT_S = 30.0
WAIT_LIMIT_S = 180
MEMORY_LIMIT = 1024 * 2**20

_CACHE_LIMIT = 64 * 2**20
_POLL_S = 0.05

_Parsed = Document | UnreadableDocument


def read_document(path: str, data: bytes, *, pictures: int = 0) -> Document | None:
    """Read a document, with its first `pictures` pages or pictures.

    Returns None if the file is not a document. Raises UnreadableDocument if it cannot be read.
    """
    if (kind := kind_of(path, data)) is None:
        if is_other_document(path, data):
            raise UnreadableDocument("it is encrypted, or in a format that evalrun does not read")
        return None
    if len(data) > LARGEST_FILE:
        raise UnreadableDocument(f"it is larger than {LARGEST_FILE // 2**20} MB")
    found = _pool.read(kind, data, pictures)
    if isinstance(found, UnreadableDocument):
        raise type(found)(*found.args)
    return found


class _Parser:
    """One process that runs `runner.documents.parser`. It exits when evalrun does."""

    def __init__(self) -> None:
        import psutil

        ours, theirs = socket.socketpair()
        with theirs:
            self._child = subprocess.Popen(
                [sys.executable, "-P", "-m", "runner.documents.parser"],
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                # It is given no secrets.
                env={"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
                start_new_session=True,
            )
        self._usage = psutil.Process(self._child.pid)
        self._connection = Connection(ours.detach())

    def parse(self, kind: DocumentKind, data: bytes, pictures: int) -> _Parsed:
        """Return the document or its error. Raises it instead if the process is unusable."""
        import psutil

        try:
            self._connection.send_bytes(orjson.dumps([kind, pictures, WAIT_LIMIT_S + 10]))
            self._connection.send_bytes(data)
            self._wait()
            reply = orjson.loads(self._connection.recv_bytes())
            if "fault" in reply:
                return (Damaged if reply["damaged"] else UnreadableDocument)(reply["fault"])
            found = tuple(Picture(name, self._connection.recv_bytes()) for name in reply["names"])
        except (OSError, EOFError, psutil.Error):
            raise UnreadableDocument("its reader crashed") from None
        gaps = tuple(reply["gaps"])
        return Document(kind, reply["text"], reply["outline"], gaps, found, reply["count"])

    def _wait(self) -> None:
        """Wait for the reply. The limit is on CPU time, so that load does not change the result."""
        cpu_deadline = self._cpu_time() + CPU_LIMIT_S
        deadline = time.monotonic() + WAIT_LIMIT_S
        while not self._connection.poll(_POLL_S):
            if self._cpu_time() > cpu_deadline or time.monotonic() > deadline:
                raise UnreadableDocument(f"reading it takes more than {CPU_LIMIT_S:g} seconds")
            if self._usage.memory_info().rss > MEMORY_LIMIT:
                raise UnreadableDocument(f"reading it takes more than {MEMORY_LIMIT // 2**20:,} MB")

    def _cpu_time(self) -> float:
        times = self._usage.cpu_times()
        return times.user + times.system

    def end(self) -> None:
        self._child.kill()
        self._child.wait()
        self._connection.close()


class _Pool:
    """Pools parsers and caches results, as checks, the judge and the report read the same file."""

    def __init__(self) -> None:
        self._slots = threading.Semaphore(min(os.cpu_count() or 1, 4))
        self._lock = threading.Lock()
        self._idle: list[_Parser] = []
        self._recent: dict[tuple[DocumentKind, bytes, int], tuple[_Parsed, int]] = {}

    def read(self, kind: DocumentKind, data: bytes, pictures: int) -> _Parsed:
        key = (kind, hashlib.sha256(data).digest(), pictures)
        if known := self._recent.get(key):
            return known[0]
        with self._slots:
            found = self._parse(kind, data, pictures)
        size = 2**16  # At the least, so that there are never many entries.
        if isinstance(found, Document):
            size += len(found.text + found.outline) + sum(len(it.data) for it in found.pictures)
        with self._lock:
            self._recent[key] = found, size
            while sum(size for _, size in self._recent.values()) > _CACHE_LIMIT:
                del self._recent[next(iter(self._recent))]
        return found

    def _parse(self, kind: DocumentKind, data: bytes, pictures: int) -> _Parsed:
        with self._lock:
            parser = self._idle.pop() if self._idle else _Parser()
        try:
            found = parser.parse(kind, data, pictures)
        except UnreadableDocument as error:
            parser.end()
            return UnreadableDocument(*error.args)
        with self._lock:
            self._idle.append(parser)
        return found


_pool = _Pool()
