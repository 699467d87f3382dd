"""The HTTP proxy through which a sealed trial reaches the hosts that it is allowed."""

import re
import socket
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Self

import h11

from runner.errors import UsageError
from runner.gateway import outbound
from runner.gateway.connection import (
    CHUNK,
    CONNECTION_ERRORS,
    GatewayError,
    HttpConnection,
    OpenSockets,
    end_to_end,
    shut_down,
)
from runner.gateway.outbound import Address

_HOST = r"(?:[\w-]{1,63}\.)*[\w-]{1,63}|\[[0-9a-f:.]+\]"
_RULE = re.compile(rf"(?P<wildcard>\*\.)?(?P<host>{_HOST})\.?(?::(?P<port>[1-9]\d*))?", re.I)
_AUTHORITY = re.compile(rf"(?:{_HOST})\.?(?::\d+)?", re.I)
_MAX_REFUSED_HOSTS = 100


@dataclass(frozen=True)
class HostRule:
    """One `--allow-host`: NAME or *.NAME, on any port unless it ends in :PORT."""

    host: str
    port: int | None
    wildcard: bool

    @classmethod
    def parse(cls, text: str) -> Self:
        try:
            if not (rule := _RULE.fullmatch(text)):
                raise ValueError
            address = Address.of("//" + text.removeprefix("*."))
        except ValueError:
            raise UsageError(
                f"--allow-host {text!r} is not a host name.",
                fix="Give a name such as pypi.org, pypi.org:443 or *.example.com, with no scheme.",
            ) from None
        return cls(address.host, address.port if rule["port"] else None, bool(rule["wildcard"]))

    def allows(self, target: Address) -> bool:
        named = target.host.endswith(f".{self.host}") if self.wildcard else target.host == self.host
        return named and self.port in (None, target.port)


class Proxy:
    """One trial's HTTP proxy. A refused name is never resolved, so DNS cannot leak data."""

    def __init__(self, rules: Sequence[HostRule], sockets: OpenSockets) -> None:
        self._rules = rules
        self._sockets = sockets
        self.refused: list[str] = []

    def answer(self, client: HttpConnection, request: h11.Request) -> None:
        target = request.target.decode("ascii")
        if request.method == b"CONNECT":
            self._tunnel(client, self._allowed(target))
        elif url := re.fullmatch(r"(?i:http)://([^/?]*)/?(.*)", target):
            self._forward(client, request, authority=url[1], path="/" + url[2])
        else:
            raise GatewayError(400, "This proxy takes CONNECT and http:// URLs.")

    def _allowed(self, authority: str) -> Address:
        try:
            if len(authority) > 260 or not _AUTHORITY.fullmatch(authority):
                raise ValueError
            target = Address.of(f"//{authority}")
        except ValueError:
            raise GatewayError(400, "The request names no valid host.") from None
        if any(rule.allows(target) for rule in self._rules):
            return target
        if len(self.refused) < _MAX_REFUSED_HOSTS and target.host not in self.refused:
            self.refused.append(target.host)
        raise GatewayError(403, f"This trial is sealed, and no --allow-host covers {target}.")

    def _tunnel(self, client: HttpConnection, target: Address) -> None:
        for _ in client.body():
            pass
        with _reaching(target):
            server = outbound.tunnel(target, outbound.host_proxy("https", target))
        with server, self._sockets.track(server):
            client.send(h11.Response(status_code=200, headers=[], reason="Connection established"))
            server.sendall(client.http.trailing_data[0])
            outward = threading.Thread(target=_pipe, args=(client.socket, server), daemon=True)
            outward.start()
            _pipe(server, client.socket)
            outward.join()

    def _forward(
        self, client: HttpConnection, request: h11.Request, *, authority: str, path: str
    ) -> None:
        target = self._allowed(authority)
        # The URL was checked and the Host header was not, so the URL decides.
        headers = [(b"Host", authority.encode()), *end_to_end(request, b"host")]
        with _reaching(target):
            proxy = outbound.host_proxy("http", target)
            first_hop = proxy.address if proxy else target
            server = HttpConnection(outbound.connect(first_hop), h11.CLIENT)
        if proxy:
            path, headers = f"http://{authority}{path}", headers + proxy.headers
        with server.socket, self._sockets.track(server.socket):
            with _reaching(target):
                server.send(h11.Request(method=request.method, target=path, headers=headers))
                for part in client.body():
                    server.send(h11.Data(part))
                server.send(h11.EndOfMessage())
                response = server.response()
            client.respond(response, server.body())


@contextmanager
def _reaching(target: Address) -> Iterator[None]:
    try:
        yield
    except (*CONNECTION_ERRORS, UsageError) as error:
        raise GatewayError(502, f"evalrun's gateway could not reach {target}: {error}") from None


def _pipe(source: socket.socket, sink: socket.socket) -> None:
    try:
        while data := source.recv(CHUNK):
            sink.sendall(data)
        shut_down(sink, socket.SHUT_WR)
    except OSError:
        shut_down(source)
        shut_down(sink)
