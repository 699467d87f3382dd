"""One HTTP/1.1 connection, from either side."""

import json
import socket
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

import h11

Headers = list[tuple[bytes, bytes]]

CONNECTION_ERRORS = (OSError, h11.ProtocolError)
CHUNK = 1 << 16

_ERROR_TYPES = {
    401: "authentication_error",
    403: "permission_error",
    404: "not_found_error",
    413: "request_too_large",
}
_HOP_BY_HOP = {b"connection", b"keep-alive", b"proxy-connection", b"te", b"trailer", b"upgrade"}
_HOP_BY_HOP |= {b"proxy-authorization", b"proxy-authenticate", b"expect"}


class GatewayError(Exception):
    """An HTTP error that the gateway itself answers with."""

    def __init__(self, status: int, message: str, *, retryable: bool = False) -> None:
        super().__init__(message)
        self.status = status
        self.retryable = retryable


class HttpConnection:
    def __init__(self, sock: socket.socket, role: type[h11.CLIENT] | type[h11.SERVER]) -> None:
        self.socket = sock
        self.http = h11.Connection(role)

    def send(self, *events: h11.Event) -> None:
        self.socket.sendall(b"".join(self.http.send(event) or b"" for event in events))

    def request(self) -> h11.Request:
        event = self._receive()
        if not isinstance(event, h11.Request):
            raise ConnectionResetError
        return event

    def response(self) -> h11.Response:
        while isinstance(event := self._receive(), h11.InformationalResponse):
            pass
        if not isinstance(event, h11.Response):
            raise ConnectionResetError
        return event

    def body(self) -> Iterator[bytes]:
        """Yields each part as it arrives, and raises if the body is cut short."""
        if self.http.they_are_waiting_for_100_continue:
            self.send(h11.InformationalResponse(status_code=100, headers=[]))
        while isinstance(event := self._receive(), h11.Data):
            yield event.data

    def respond(self, response: h11.Response, body: Iterable[bytes]) -> None:
        """Pass on another connection's response. A body that raises is left visibly unfinished."""
        headers = end_to_end(response)
        self.send(
            h11.Response(status_code=response.status_code, headers=headers, reason=response.reason)
        )
        for part in body:
            self.send(h11.Data(part))
        self.send(h11.EndOfMessage())

    def send_error(self, rejection: GatewayError) -> None:
        """Answer in the shape of an API error, which an agent shows as it is."""
        kind = _ERROR_TYPES.get(rejection.status, "api_error")
        error = {"type": "error", "error": {"type": kind, "message": str(rejection)}}
        body = json.dumps(error).encode()
        headers = [
            ("content-type", "application/json"),
            ("content-length", str(len(body))),
            ("x-should-retry", json.dumps(rejection.retryable)),
            ("connection", "close"),
        ]
        self.send(h11.Response(status_code=rejection.status, headers=headers))
        self.send(h11.Data(body))

    def start_next_exchange(self) -> bool:
        """Prepare for the next request, and return whether the connection can be reused."""
        reusable = self.http.our_state is h11.DONE and self.http.their_state is h11.DONE
        if reusable:
            self.http.start_next_cycle()
        return reusable

    def _receive(self) -> object:
        while (event := self.http.next_event()) is h11.NEED_DATA:
            self.http.receive_data(self.socket.recv(CHUNK))
        return event


def end_to_end(message: h11.Request | h11.Response, *dropped: bytes) -> Headers:
    """The headers meant for the far end, in their own order and case."""
    unwanted = _HOP_BY_HOP.union(dropped)
    if header(message, b"transfer-encoding"):
        unwanted.add(b"content-length")  # With both, the next hop could frame it differently.
    return [pair for pair in message.headers.raw_items() if pair[0].lower() not in unwanted]


def header(message: h11.Request | h11.Response, name: bytes) -> bytes:
    return next((value for found, value in message.headers if found == name), b"")


class OpenSockets:
    """Tracks one trial's sockets. Closing them wakes every thread that is blocked on one."""

    def __init__(self) -> None:
        self._sockets: set[socket.socket] = set()
        self._lock = threading.Lock()
        self.closed = False

    @contextmanager
    def track(self, sock: socket.socket) -> Iterator[None]:
        with self._lock:
            if self.closed:
                raise ConnectionAbortedError("the trial has ended")
            self._sockets.add(sock)
        try:
            yield
        finally:
            with self._lock:
                self._sockets.discard(sock)

    def close_all(self) -> None:
        with self._lock:
            self.closed = True
            for sock in self._sockets:
                shut_down(sock)


def shut_down(sock: socket.socket, how: int = socket.SHUT_RDWR) -> None:
    # SSLSocket.shutdown drops the encryption first, while another thread may still be sending.
    with suppress(OSError):
        socket.socket.shutdown(sock, how)
