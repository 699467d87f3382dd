"""Connections to an engine behind a Unix socket or ssh, for many threads at once.

The docker library keeps a pool for each URL and closes pools that other threads are using. Its
ssh connections cannot time out or half close, or else are capped at ten by the server. Here one
pool serves all URLs, and an ssh connection is a real socket.
"""

import shlex
import socket
import subprocess
import threading
from collections.abc import Callable
from contextlib import suppress
from http.client import HTTPException, HTTPResponse
from typing import Any
from urllib.parse import unquote, urlsplit

from requests import PreparedRequest
from requests.adapters import HTTPAdapter
from urllib3 import HTTPConnectionPool
from urllib3.connection import HTTPConnection

POOL_SIZE = 160  # Each of 64 trials holds one for its streams and borrows one for requests.
_SSH_TIMEOUT_S = 30
# With its default MaxStartups, sshd drops connections once ten are logging in.
_logging_in = threading.Semaphore(6)

Dial = Callable[[], socket.socket]


class DialingAdapter(HTTPAdapter):
    """Sends every request over a socket from `dial`."""

    def __init__(self, dial: Dial) -> None:
        class Connection(HTTPConnection):
            def connect(self) -> None:
                self.sock = dial()
                self.sock.settimeout(self.timeout)

        super().__init__()
        self.dial = dial
        self._pool = HTTPConnectionPool("localhost", maxsize=POOL_SIZE)
        self._pool.ConnectionCls = Connection

    def get_connection_with_tls_context(self, *_: Any, **__: Any) -> HTTPConnectionPool:
        return self._pool

    def request_url(self, request: PreparedRequest, proxies: Any) -> str:
        return request.path_url

    def close(self) -> None:
        self._pool.close()


def dial_unix(path: str) -> socket.socket:
    connection = socket.socket(socket.AF_UNIX)
    try:
        connection.connect(path)
    except OSError:
        connection.close()
        raise
    return connection


def dial_ssh(address: str) -> socket.socket:
    """Use the ssh command, as docker does, so that keys, agents and ssh_config all apply."""
    command = _ssh_command(address)
    ours, theirs = socket.socketpair()
    with _logging_in:
        with theirs:
            try:
                # In a session of its own it outlives Ctrl-C, after which containers are removed.
                ssh = subprocess.Popen(
                    command,
                    stdin=theirs.fileno(),
                    stdout=theirs.fileno(),
                    stderr=subprocess.PIPE,
                    start_new_session=True,
                )
            except OSError as error:
                ours.close()
                raise ConnectionError(f"ssh could not be run: {error.strerror}") from None
        if _answers_ping(ours):
            threading.Thread(target=ssh.communicate, daemon=True).start()
            return ours
    ours.close()
    with suppress(subprocess.TimeoutExpired):
        ssh.wait(1)
    ssh.kill()
    stderr = b""
    with suppress(subprocess.TimeoutExpired):  # A ProxyCommand may still hold the pipe.
        stderr = ssh.communicate(timeout=1)[1]
    raise ConnectionError(stderr.decode(errors="replace").strip() or "no answer over ssh")


def _ssh_command(address: str) -> list[str]:
    url = urlsplit(address)
    user = ["-l", unquote(url.username)] if url.username else []
    port = ["-p", str(url.port)] if url.port else []
    remote = ["docker", "system", "dial-stdio"]
    if url.path.strip("/"):
        remote.insert(1, shlex.quote(f"--host=unix://{url.path}"))
    return ["ssh", "-T", *user, *port, "--", url.hostname or "", *remote]


def _answers_ping(connection: socket.socket) -> bool:
    connection.settimeout(_SSH_TIMEOUT_S)
    try:
        connection.sendall(b"GET /_ping HTTP/1.1\r\nHost: localhost\r\n\r\n")
        with HTTPResponse(connection) as response:
            response.begin()
            response.read()
    except (OSError, HTTPException):
        return False
    return True
