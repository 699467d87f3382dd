"""A container's attached streams, as one two-way byte stream."""

import select
import socket
import ssl
import struct
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from docker import APIClient

from runner.sandbox.guest.wire import read_exactly

_FRAME = struct.Struct(">BxxxI")
_STDOUT = 1
Result = TypeVar("Result")


class AttachedStreams:
    """A container's stdin and stdout. Attach before it starts, or its first output is lost."""

    def __init__(self, api: APIClient, container: str) -> None:
        self.container = container
        wanted = {"stdin": 1, "stdout": 1, "stderr": 1, "stream": 1}
        self._response: Any = api.attach_socket(container, params=wanted)
        # The library gives a file over a plain socket, and the socket itself for TLS and ssh.
        raw = getattr(self._response, "_sock", self._response)
        raw.settimeout(None)
        self._socket = _SharedTls(raw) if isinstance(raw, ssl.SSLSocket) else raw
        self._left_in_frame = 0
        self.stderr = b""

    def recv(self, size: int) -> bytes:
        while not self._left_in_frame:
            stream, length = _FRAME.unpack(read_exactly(self._socket.recv, _FRAME.size))
            if stream == _STDOUT:
                self._left_in_frame = length
            else:
                self.stderr = (self.stderr + read_exactly(self._socket.recv, length))[-2000:]
        data: bytes = self._socket.recv(min(size, self._left_in_frame))
        self._left_in_frame -= len(data)
        return data

    def sendall(self, data: bytes) -> None:
        self._socket.sendall(data)

    def shutdown(self, how: int) -> None:
        self._socket.shutdown(how)

    def close(self) -> None:
        with suppress(OSError, EOFError):
            self.shutdown(socket.SHUT_RDWR)
        self._response._response.close()
        self._response.close()


class _SharedTls:
    """Lets threads share a TLS socket, since OpenSSL allows only one reader or writer at a time."""

    def __init__(self, connection: ssl.SSLSocket) -> None:
        connection.setblocking(False)
        self._connection = connection
        self._lock = threading.Lock()

    def _when_ready(self, action: Callable[[], Result]) -> Result:
        while True:
            poller = select.poll()
            try:
                with self._lock:
                    return action()
            except ssl.SSLWantReadError:
                poller.register(self._connection, select.POLLIN)
            except ssl.SSLWantWriteError:
                poller.register(self._connection, select.POLLOUT)
            poller.poll(200)

    def recv(self, size: int) -> bytes:
        return self._when_ready(lambda: self._connection.recv(size))

    def sendall(self, data: bytes) -> None:
        left = memoryview(data)
        while left:
            left = left[self._when_ready(lambda: self._connection.send(left)) :]  # noqa: B023

    def shutdown(self, how: int) -> None:
        # The plain socket's own, since SSLSocket.shutdown would go on in clear text.
        socket.socket.shutdown(self._connection, how)
