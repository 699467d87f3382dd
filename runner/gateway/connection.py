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
    """An answer of the gateway's own."""

    def __init__(self, status: int, message: str, *, worth_retrying: bool = False) -> None:
        super().__init__(message)
        self.status = status
        self.worth_retrying = worth_retrying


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

    def refuse(self, refusal: GatewayError) -> None:
        """Answer in the shape of an API error, which an agent shows as it is."""
        kind = _ERROR_TYPES.get(refusal.status, "api_error")
        error = {"type": "error", "error": {"type": kind, "message": str(refusal)}}
        body = json.dumps(error).encode()
        headers = [
            ("content-type", "application/json"),
            ("content-length", str(len(body))),
            ("x-should-retry", json.dumps(refusal.worth_retrying)),
            ("connection", "close"),
        ]
        self.send(h11.Response(status_code=refusal.status, headers=headers))
        self.send(h11.Data(body))

    def start_next_exchange(self) -> bool:
        """False where the connection cannot be used again."""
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
    """One trial's sockets. Cutting them wakes every thread that still works for the trial."""

    def __init__(self) -> None:
        self._sockets: set[socket.socket] = set()
        self._lock = threading.Lock()
        self.are_cut = False

    @contextmanager
    def holding(self, sock: socket.socket) -> Iterator[None]:
        with self._lock:
            if self.are_cut:
                raise ConnectionAbortedError("the trial has ended")
            self._sockets.add(sock)
        try:
            yield
        finally:
            with self._lock:
                self._sockets.discard(sock)

    def cut(self) -> None:
        with self._lock:
            self.are_cut = True
            for sock in self._sockets:
                shut_down(sock)


def shut_down(sock: socket.socket, how: int = socket.SHUT_RDWR) -> None:
    # SSLSocket.shutdown drops the encryption first, while another thread may still be sending.
    with suppress(OSError):
        socket.socket.shutdown(sock, how)
