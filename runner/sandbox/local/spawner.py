"""Starts the guests of local sandboxes, by asking a `guest.spawner` process to fork."""

import os
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import runner

_TIMEOUT_S = 30
_INHERITED = (
    *("PATH", "LANG", "LC_ALL", "LC_CTYPE", "TZ", "USER", "LOGNAME"),
    *("SSL_CERT_FILE", "SSL_CERT_DIR", "NODE_EXTRA_CA_CERTS", "REQUESTS_CA_BUNDLE"),
    *("HTTPS_PROXY", "HTTP_PROXY", "NO_PROXY", "https_proxy", "http_proxy", "no_proxy"),
)
_SPAWNER = (
    "import sys; sys.path += sys.argv[1:]; import runner.sandbox.guest.spawner as s; s.serve()"
)


def inherited_env() -> dict[str, str]:
    """The only variables of the user's that a local sandbox gets."""
    return {name: os.environ[name] for name in _INHERITED if name in os.environ}


class Spawner:
    """Our end of `guest.spawner`. It is started again if an agent has killed it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._start()

    def _start(self) -> None:
        self._requests, theirs = socket.socketpair()
        with theirs:
            # In a session of its own, so that Ctrl-C reaches only evalrun, which ends it in order.
            self._process = subprocess.Popen(
                [sys.executable, "-I", "-S", "-c", _SPAWNER, Path(runner.__file__).parent.parent],
                stdin=theirs.fileno(),
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=inherited_env(),
                cwd="/",
                start_new_session=True,
            )

    def close(self) -> None:
        self._requests.close()
        self._process.kill()
        self._process.wait()

    @contextmanager
    def guest(self) -> Iterator[socket.socket]:
        """Fork a guest and yield its streams. It has exited by the end of the block."""
        (stream, far_stream), (lifeline, far_lifeline) = socket.socketpair(), socket.socketpair()
        with stream, lifeline:
            # Held until they arrive: macOS may flush a socket whose only reference is in transit.
            with far_stream, far_lifeline:
                pid = _await_start(self._request_fork(far_stream, far_lifeline), lifeline)
            try:
                yield stream
            finally:
                with suppress(OSError):
                    stream.shutdown(socket.SHUT_RDWR)
                if pid:
                    _await_end(pid, lifeline)

    def _request_fork(self, *sockets: socket.socket) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._process.poll() is not None:
                self.close()
                self._start()
            with suppress(OSError):  # The first request will report it.
                socket.send_fds(self._requests, [b"."], [each.fileno() for each in sockets])
            return self._process


def _await_start(spawner: subprocess.Popen[bytes], lifeline: socket.socket) -> int | None:
    """The guest's process id. None where it did not start, which the first request will report."""
    lifeline.settimeout(0.1)
    deadline = time.monotonic() + _TIMEOUT_S
    while spawner.poll() is None and time.monotonic() < deadline:
        with suppress(TimeoutError):
            return int(lifeline.recv(32))
    return None


def _await_end(pid: int, lifeline: socket.socket) -> None:
    lifeline.settimeout(_TIMEOUT_S)
    with suppress(OSError):
        try:
            lifeline.recv(1)
        except TimeoutError:
            os.kill(pid, signal.SIGKILL)
