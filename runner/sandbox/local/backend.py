"""A temp folder as the sandbox. Best effort: the agent's commands run as the user."""

import hashlib
import os
import socket
import sys
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import psutil

from runner.sandbox.base import Sandbox
from runner.sandbox.guest.files import remove_tree
from runner.sandbox.guest_connection import GuestConnection
from runner.sandbox.local.spawner import Spawner
from runner.sandbox.scratch import end_strays, scratch_folder

NOTICE = (
    "Local isolation is best effort. Each trial has its own temp folder and HOME, but the agent's "
    "commands run as you, and can reach your files and your network."
)

_GUEST_KEEPS_ORPHANS = sys.platform == "linux"
# A socket's path has at most 103 bytes on macOS, and `multiprocessing` adds about 32 to TMPDIR.
_MAX_TMPDIR = 66
_SHORT_TEMP = Path("/tmp")
_naming, _in_use = threading.Lock(), set[Path]()
_FOLDERS = ("workspace", "home", "evalrun", "tmp")


class _EndsStraysFirst:
    """Wraps a guest's streams to kill orphans, found by folder, where it cannot adopt them.

    That has to happen before the streams close, since the guest then removes the folder.
    """

    def __init__(self, stream: socket.socket, *folders: Path) -> None:
        self.recv, self.sendall = stream.recv, stream.sendall
        self._stream = stream
        self._folders = folders

    def shutdown(self, how: int) -> None:
        end_strays(*self._folders)
        self._stream.shutdown(how)


@dataclass(frozen=True)
class LocalBackend:
    scratch: Path
    snapshot: Path
    spawner: Spawner
    short_scratch: Path | None = None
    """For each trial's TMPDIR, where a path in `scratch` would be too long."""
    isolation: Literal["local"] = "local"
    engine: None = None
    image: None = None

    @property
    def memory(self) -> int:
        return int(psutil.virtual_memory().available)

    @contextmanager
    def sandbox(
        self, *, sealed: bool = False, names: bool = True, label: str = ""
    ) -> Iterator[Sandbox]:
        assert not sealed, "refused before the run starts"
        with ExitStack() as stack:
            root = stack.enter_context(_trial_folder(self.scratch, label, _FOLDERS))
            workspace, home, private, temp = (f"{root}/{name}" for name in _FOLDERS)
            if self.short_scratch:
                temp = str(stack.enter_context(_trial_folder(self.short_scratch, label)))
            guest = stack.enter_context(self.spawner.guest())
            stream = guest if _GUEST_KEEPS_ORPHANS else _EndsStraysFirst(guest, root, Path(temp))
            connection = stack.enter_context(
                closing(GuestConnection(stream, workspace, remove_at_exit=str(root)))
            )
            sandbox = Sandbox(connection, workspace, home, private, temp)
            sandbox.python = sys.executable
            sandbox.env["TMPDIR"] = temp
            sandbox.copy_in(str(self.snapshot))
            yield sandbox


@contextmanager
def local_backend(scratch: Path, snapshot: Path) -> Iterator[LocalBackend]:
    too_long = len(os.fsencode(scratch / "12345678/tmp")) > _MAX_TMPDIR
    usable = too_long and os.access(_SHORT_TEMP, os.W_OK)
    with (
        scratch_folder(_SHORT_TEMP.resolve()) if usable else nullcontext() as short_scratch,
        closing(Spawner()) as spawner,
    ):
        yield LocalBackend(scratch, snapshot, spawner, short_scratch)


@contextmanager
def _trial_folder(scratch: Path, label: str, inner: Sequence[str] = ()) -> Iterator[Path]:
    root = _new_folder(scratch, label)
    try:
        for name in inner:
            (root / name).mkdir()
        yield root
    finally:
        if root.exists():  # A guest that ends in order removes its own.
            end_strays(root)
            remove_tree(str(root))
        _in_use.discard(root)


def _new_folder(scratch: Path, label: str) -> Path:
    """The model is told the paths, so repeats share a prompt cache only on the same ones."""
    folder = scratch / hashlib.sha256(ascii(label).encode()).hexdigest()[:8]
    with _naming, suppress(FileExistsError):
        if label and folder not in _in_use:
            folder.mkdir(mode=0o700)
            _in_use.add(folder)
            return folder
    return Path(tempfile.mkdtemp(prefix="", dir=scratch))
