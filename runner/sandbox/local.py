"""A temp folder as the sandbox. Best effort: the agent's commands run as the user."""

import os
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import psutil

from runner.sandbox.base import Sandbox
from runner.sandbox.guest.files import remove_tree
from runner.sandbox.link import GUEST_ARGUMENTS, Link
from runner.sandbox.scratch import end_strays

NOTICE = (
    "Local isolation is best effort. Each trial has its own temp folder and HOME, but the agent's "
    "commands run as you, and can reach your files and your network."
)

_INHERITED = (
    *("PATH", "LANG", "LC_ALL", "LC_CTYPE", "TZ", "USER", "LOGNAME"),
    *("SSL_CERT_FILE", "SSL_CERT_DIR", "NODE_EXTRA_CA_CERTS", "REQUESTS_CA_BUNDLE"),
    *("HTTPS_PROXY", "HTTP_PROXY", "NO_PROXY", "https_proxy", "http_proxy", "no_proxy"),
)


@dataclass(frozen=True)
class LocalBackend:
    scratch: Path
    snapshot: Path
    claude: str
    isolation: Literal["local"] = "local"
    python: str = sys.executable
    image: None = None

    @property
    def memory(self) -> int:
        return int(psutil.virtual_memory().available)

    @contextmanager
    def sandbox(self, *, sealed: bool = False) -> Iterator[Sandbox]:
        assert not sealed, "refused before the run starts"
        root = Path(tempfile.mkdtemp(prefix="", dir=self.scratch))
        workspace, home, private, temp = (root / n for n in ("workspace", "home", "evalrun", "tmp"))
        for folder in (workspace, home, private, temp):
            folder.mkdir()
        env = {name: os.environ[name] for name in _INHERITED if name in os.environ}
        env |= {"HOME": str(home), "TMPDIR": str(temp), "CLAUDE_CODE_TMPDIR": str(temp)}
        with _guest(root, env) as stream:
            link = Link(stream, str(workspace), remove_at_exit=str(root))
            sandbox = Sandbox(link, str(workspace), str(home), str(private))
            sandbox.copy_in(str(self.snapshot))
            yield sandbox


@contextmanager
def local_backend(scratch: Path, snapshot: Path, claude: str) -> Iterator[LocalBackend]:
    yield LocalBackend(scratch, snapshot, claude)


@contextmanager
def _guest(root: Path, env: dict[str, str]) -> Iterator[socket.socket]:
    ours, theirs = socket.socketpair()
    with ours:
        with theirs:
            # In a session of its own, so that Ctrl-C reaches only evalrun, which ends it in order.
            guest = subprocess.Popen(
                [sys.executable, *GUEST_ARGUMENTS],
                stdin=theirs.fileno(),
                stdout=theirs.fileno(),
                stderr=subprocess.DEVNULL,
                env=env,
                cwd=root,
                start_new_session=True,
            )
        try:
            yield ours
        finally:
            with suppress(OSError):
                ours.shutdown(socket.SHUT_RDWR)
            with suppress(subprocess.TimeoutExpired):
                guest.wait(30)
            # Only on Linux can the guest keep hold of processes whose parent has gone.
            if guest.returncode != 0 or sys.platform != "linux":
                end_strays(root)
                guest.kill()
                guest.wait()
                remove_tree(str(root))
