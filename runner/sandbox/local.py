"""A temp folder as the sandbox. Best effort: the agent's commands run as the user."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import psutil

import runner
from runner.sandbox.base import Sandbox
from runner.sandbox.guest.files import remove_tree
from runner.sandbox.link import Link
from runner.sandbox.scratch import end_strays, scratch_folder

NOTICE = (
    "Local isolation is best effort. Each trial has its own temp folder and HOME, but the agent's "
    "commands run as you, and can reach your files and your network."
)

_GUEST_KEEPS_ORPHANS = sys.platform == "linux"
_PATIENCE_S = 30
# A socket's path has at most 103 bytes on macOS, and `multiprocessing` adds about 32 to TMPDIR.
_LONGEST_TMPDIR = 66
_SHORT_TEMP = Path("/tmp")
_FOLDERS = ("workspace", "home", "evalrun", "tmp")
_INHERITED = (
    *("PATH", "LANG", "LC_ALL", "LC_CTYPE", "TZ", "USER", "LOGNAME"),
    *("SSL_CERT_FILE", "SSL_CERT_DIR", "NODE_EXTRA_CA_CERTS", "REQUESTS_CA_BUNDLE"),
    *("HTTPS_PROXY", "HTTP_PROXY", "NO_PROXY", "https_proxy", "http_proxy", "no_proxy"),
)
_SPAWNER = (
    "import sys; sys.path += sys.argv[1:]; import runner.sandbox.guest.spawner as s; s.serve()"
)


class Spawner:
    """Our end of `guest.spawner`. It is started again if an agent has killed it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._start()

    def _start(self) -> None:
        self._orders, theirs = socket.socketpair()
        with theirs:
            # In a session of its own, so that Ctrl-C reaches only evalrun, which ends it in order.
            self._process = subprocess.Popen(
                [sys.executable, "-I", "-S", "-c", _SPAWNER, Path(runner.__file__).parent.parent],
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env={name: os.environ[name] for name in _INHERITED if name in os.environ},
                cwd="/",
                start_new_session=True,
            )

    def close(self) -> None:
        self._orders.close()
        self._process.kill()
        self._process.wait()

    @contextmanager
    def guest(self) -> Iterator[socket.socket]:
        """Its streams. When the block is left, it has ended."""
        (stream, far_stream), (lifeline, far_lifeline) = socket.socketpair(), socket.socketpair()
        with stream, lifeline:
            # Held until they arrive: macOS may flush a socket whose only reference is in transit.
            with far_stream, far_lifeline:
                pid = _await_start(self._order(far_stream, far_lifeline), lifeline)
            try:
                yield stream
            finally:
                with suppress(OSError):
                    stream.shutdown(socket.SHUT_RDWR)
                if pid:
                    _await_end(pid, lifeline)

    def _order(self, *sockets: socket.socket) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._process.poll() is not None:
                self.close()
                self._start()
            with suppress(OSError):  # The first request will report it.
                socket.send_fds(self._orders, [b"."], [each.fileno() for each in sockets])
            return self._process


def _await_start(spawner: subprocess.Popen[bytes], lifeline: socket.socket) -> int | None:
    """The guest's process id. None where it did not start, which the first request will report."""
    lifeline.settimeout(0.1)
    give_up = time.monotonic() + _PATIENCE_S
    while spawner.poll() is None and time.monotonic() < give_up:
        with suppress(TimeoutError):
            return int(lifeline.recv(32))
    return None


def _await_end(pid: int, lifeline: socket.socket) -> None:
    lifeline.settimeout(_PATIENCE_S)
    with suppress(OSError):
        try:
            lifeline.recv(1)
        except TimeoutError:
            os.kill(pid, signal.SIGKILL)


class _EndsStraysFirst:
    """A guest's streams, where orphans leave its family and must be found by their folder.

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
    claude: str
    spawner: Spawner
    short_scratch: Path | None = None
    """For each trial's TMPDIR, where a path in `scratch` would be too long."""
    isolation: Literal["local"] = "local"
    python: str = sys.executable
    engine: None = None
    image: None = None

    @property
    def memory(self) -> int:
        return int(psutil.virtual_memory().available)

    @contextmanager
    def sandbox(self, *, sealed: bool = False, names: bool = True) -> Iterator[Sandbox]:
        assert not sealed, "refused before the run starts"
        with ExitStack() as stack:
            root = stack.enter_context(_trial_folder(self.scratch, _FOLDERS))
            workspace, home, private, temp = (f"{root}/{name}" for name in _FOLDERS)
            if self.short_scratch:
                temp = str(stack.enter_context(_trial_folder(self.short_scratch)))
            guest = stack.enter_context(self.spawner.guest())
            stream = guest if _GUEST_KEEPS_ORPHANS else _EndsStraysFirst(guest, root, Path(temp))
            link = stack.enter_context(closing(Link(stream, workspace, remove_at_exit=str(root))))
            sandbox = Sandbox(link, workspace, home, private)
            sandbox.env |= {"TMPDIR": temp, "CLAUDE_CODE_TMPDIR": temp}
            sandbox.copy_in(str(self.snapshot))
            yield sandbox


@contextmanager
def local_backend(scratch: Path, snapshot: Path, claude: str) -> Iterator[LocalBackend]:
    too_long = len(os.fsencode(scratch / "12345678/tmp")) > _LONGEST_TMPDIR
    usable = too_long and os.access(_SHORT_TEMP, os.W_OK)
    with (
        scratch_folder(_SHORT_TEMP.resolve()) if usable else nullcontext() as short_scratch,
        closing(Spawner()) as spawner,
    ):
        yield LocalBackend(scratch, snapshot, claude, spawner, short_scratch)


@contextmanager
def _trial_folder(scratch: Path, inner: Sequence[str] = ()) -> Iterator[Path]:
    root = Path(tempfile.mkdtemp(prefix="", dir=scratch))
    try:
        for name in inner:
            (root / name).mkdir()
        yield root
    finally:
        if root.exists():  # A guest that ends in order removes its own.
            end_strays(root)
            remove_tree(str(root))
