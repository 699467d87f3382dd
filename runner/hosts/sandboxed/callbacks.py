"""Lets a small program inside a sandbox ask evalrun something, over a loopback port."""

import json
import socket
from collections.abc import Callable
from contextlib import suppress

from runner.sandbox.base import Sandbox
from runner.sandbox.guest.wire import in_background

_MAX_REQUEST = 16 * 2**20


def serve_lines(sandbox: Sandbox, answer: Callable[[bytes], object]) -> int:
    """Answer one line on each connection with one of JSON, on a thread. Returns the port."""

    def serve(connection: socket.socket) -> None:
        with connection, suppress(OSError, ValueError), connection.makefile("rb") as lines:
            reply = answer(lines.readline(_MAX_REQUEST))
            connection.sendall(json.dumps(reply).encode() + b"\n")

    def connect() -> socket.socket:
        theirs, ours = socket.socketpair()
        in_background(lambda: serve(ours))
        return theirs

    return sandbox.expose(connect)
