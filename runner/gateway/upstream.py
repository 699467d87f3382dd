"""The configured API, and the connections to it that trials share."""

import ssl
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from urllib.parse import urlsplit

import h11

from runner.auth.network import tls_context
from runner.gateway import outbound
from runner.gateway.connection import (
    CONNECTION_ERRORS,
    GatewayError,
    Headers,
    HttpConnection,
    OpenSockets,
)
from runner.gateway.profile import ApiProfile

# Routers forget a quiet connection without a word, and a request sent on it would hang.
_MAX_IDLE_S = 30


class Upstream:
    def __init__(self, profile: ApiProfile) -> None:
        self.profile = profile
        self._url = urlsplit(profile.url)
        self._address = outbound.Address.of(profile.url)
        self._proxy = outbound.host_proxy(self._url.scheme, self._address)
        self._tls = tls_context() if self._url.scheme == "https" else None
        self._custom = [
            (name.encode(), value.encode()) for name, value in profile.extra_headers.items()
        ]
        self._idle: list[tuple[float, HttpConnection]] = []
        self._lock = threading.Lock()

    @property
    def path_prefix(self) -> bytes:
        return self._url.path.encode()

    @contextmanager
    def post(
        self, route: bytes, headers: Headers, body: bytes, sockets: OpenSockets
    ) -> Iterator[tuple[h11.Response, Iterator[bytes]]]:
        """POST, and yield the response and its streamed body. Raises GatewayError if none comes."""
        request = self._request(route, headers)
        while True:
            idle = self._take_idle()
            with ExitStack() as stack:
                try:
                    connection = idle or self._connect()
                    stack.callback(self._release, connection, sockets)
                    stack.enter_context(sockets.track(connection.socket))
                    connection.send(request, h11.Data(body), h11.EndOfMessage())
                    response = connection.response()
                except CONNECTION_ERRORS as error:
                    if idle and not sockets.closed:
                        continue  # The API had closed it while it was idle.
                    raise self._unreachable(error) from None
                yield response, connection.body()
                return

    def close(self) -> None:
        while connection := self._take_idle():
            connection.socket.close()

    def _request(self, route: bytes, headers: Headers) -> h11.Request:
        target, host = self.path_prefix + route, self._url.netloc.encode()
        # Custom headers often hold a key, so they are added here and never enter the sandbox.
        kept = {name.encode() for name in self.profile.list_headers}
        replaced = {name.lower() for name, _ in self._custom} - kept
        headers = [(b"Host", host), *headers]
        headers = [pair for pair in headers if pair[0].lower() not in replaced] + self._custom
        if self._proxy and not self._tls:
            target, headers = b"http://" + host + target, headers + self._proxy.headers
        return h11.Request(method="POST", target=target, headers=headers)

    def _connect(self) -> HttpConnection:
        if self._tls:
            tunnel = outbound.tunnel(self._address, self._proxy)
            sock = outbound.secure(tunnel, self._address.host, self._tls)
        else:
            sock = outbound.connect(self._proxy.address if self._proxy else self._address)
        return HttpConnection(sock, h11.CLIENT)

    def _take_idle(self) -> HttpConnection | None:
        with self._lock:
            while self._idle:
                since, connection = self._idle.pop()
                if time.time() - since < _MAX_IDLE_S:
                    return connection
                connection.socket.close()
        return None

    def _release(self, connection: HttpConnection, sockets: OpenSockets) -> None:
        with self._lock:
            if not sockets.closed and connection.start_next_exchange():
                self._idle.append((time.time(), connection))
            else:
                connection.socket.close()

    def _unreachable(self, error: Exception) -> GatewayError:
        if isinstance(error, ssl.SSLCertVerificationError):
            return GatewayError(
                502,
                f"evalrun's gateway does not trust the certificate of {self._address}: {error}. "
                "Name your CA's file in NODE_EXTRA_CA_CERTS, or pass --network full.",
            )
        reason = error if isinstance(error, OSError) else "it gave no HTTP response"
        return GatewayError(
            502,
            f"evalrun's gateway could not reach {self._address}: {reason}. "
            f"Check your network, {self.profile.url_variable} and HTTPS_PROXY, "
            "or pass --network full.",
            retryable=True,
        )
