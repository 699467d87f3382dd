"""Reaching Podman, which speaks Docker's API but has no daemon that is always there."""

import atexit
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

from runner.sandbox.docker.transport import dial_unix

_TIMEOUT_S = 15
# The shell ends the service when its own input closes, so even a killed evalrun leaves none behind.
_SERVE = '"$0" system service --time 0 "unix://$1/podman.sock" & read _; kill $!; wait; rm -r "$1"'


def find_command() -> str | None:
    """Podman's installer for macOS does not reach every shell's PATH."""
    return shutil.which("podman") or shutil.which("/opt/podman/bin/podman")


def api_socket(command: str) -> Path:
    """On Linux, that of a service that lasts as long as this process. Elsewhere, its machine's.

    Raises ConnectionError, with Podman's own words, where there is none.
    """
    return _own_service(command) if sys.platform == "linux" else machine_socket(command)


def machine_socket(command: str) -> Path:
    """Return the socket of Podman's virtual machine."""
    inspect = [command, "machine", "inspect", "--format", "{{.ConnectionInfo.PodmanSocket.Path}}"]
    try:
        done = subprocess.run(
            inspect, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=_TIMEOUT_S
        )
    except subprocess.TimeoutExpired:
        raise ConnectionError("`podman machine inspect` gave no answer") from None
    if done.returncode or not done.stdout.strip():
        raise ConnectionError(done.stderr.strip() or "it has no machine")
    return Path(done.stdout.splitlines()[0])


@cache
def _own_service(command: str) -> Path:
    stack = ExitStack()
    atexit.register(stack.close)
    return stack.enter_context(service(command))


@contextmanager
def service(command: str) -> Iterator[Path]:
    """Serve Podman's API on a private socket for the length of the block."""
    folder = tempfile.mkdtemp(prefix="evalrun_podman_", dir="/tmp")
    socket = Path(folder, "podman.sock")
    with (
        tempfile.TemporaryFile() as stderr,
        # In a session of its own it outlives Ctrl-C, after which containers are removed.
        subprocess.Popen(
            ["/bin/sh", "-c", _SERVE, command, folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=stderr,
            start_new_session=True,
        ),
    ):
        deadline = time.monotonic() + _TIMEOUT_S
        while not _listens(socket):
            stderr.seek(0)
            _, failed, reason = stderr.read().decode(errors="replace").partition("Error: ")
            if failed or time.monotonic() > deadline:
                raise ConnectionError(reason.strip() or "`podman system service` did not start")
            time.sleep(0.02)
        yield socket


def _listens(socket: Path) -> bool:
    with suppress(OSError), dial_unix(str(socket)):
        return True
    return False
