"""A temp folder as the sandbox. Best effort: the agent's commands run as the user."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import psutil

import runner
from runner.sandbox.base import Sandbox
from runner.sandbox.guest.files import remove_tree
from runner.sandbox.link import Link
from runner.sandbox.scratch import end_strays

NOTICE = (
    "Local isolation is best effort. Each trial has its own temp folder and HOME, but the agent's "
    "commands run as you, and can reach your files and your network."
)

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
            with far_stream, far_lifeline, self._lock:
                if self._process.poll() is not None:
                    self.close()
                    self._start()
                with suppress(OSError):  # The first request will report it.
                    socket.send_fds(
                        self._orders, [b"."], [far_stream.fileno(), far_lifeline.fileno()]
                    )
            try:
                yield stream
            finally:
                with suppress(OSError):
                    stream.shutdown(socket.SHUT_RDWR)
                _await_end(lifeline)


def _await_end(lifeline: socket.socket) -> None:
    lifeline.settimeout(30)
    with suppress(OSError):
        if pid := lifeline.recv(32):
            try:
                lifeline.recv(1)
            except TimeoutError:
                os.kill(int(pid), signal.SIGKILL)


@dataclass(frozen=True)
class LocalBackend:
    scratch: Path
    snapshot: Path
    claude: str
    spawner: Spawner
    isolation: Literal["local"] = "local"
    python: str = sys.executable
    image: None = None

    @property
    def memory(self) -> int:
        return int(psutil.virtual_memory().available)

    @contextmanager
    def sandbox(self, *, sealed: bool = False, names: bool = True) -> Iterator[Sandbox]:
        assert not sealed, "refused before the run starts"
        with _trial_folder(self.scratch) as root, self.spawner.guest() as stream:
            workspace, home, private, temp = (f"{root}/{name}" for name in _FOLDERS)
            link = Link(stream, workspace, remove_at_exit=str(root))
            sandbox = Sandbox(link, workspace, home, private)
            sandbox.env |= {"TMPDIR": temp, "CLAUDE_CODE_TMPDIR": temp}
            sandbox.copy_in(str(self.snapshot))
            yield sandbox


@contextmanager
def local_backend(scratch: Path, snapshot: Path, claude: str) -> Iterator[LocalBackend]:
    with closing(Spawner()) as spawner:
        yield LocalBackend(scratch, snapshot, claude, spawner)


@contextmanager
def _trial_folder(scratch: Path) -> Iterator[Path]:
    root = Path(tempfile.mkdtemp(prefix="", dir=scratch))
    try:
        for name in _FOLDERS:
            (root / name).mkdir()
        yield root
    finally:
        # A guest that ends in order removes it. Only on Linux can it keep hold of orphans.
        if root.exists() or sys.platform != "linux":
            end_strays(root)
            remove_tree(str(root))
