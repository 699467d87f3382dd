"""The gateway's connections out: direct, or tunnelled through the user's proxy."""

import base64
import socket
import ssl
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import unquote, urlsplit

import h11

from runner.auth.network import proxy_for
from runner.errors import UsageError
from runner.gateway.connection import Headers, HttpConnection

_CONNECT_S = 20


@dataclass(frozen=True)
class Address:
    host: str
    port: int

    @classmethod
    def of(cls, url: str) -> Self:
        """Raises ValueError where the URL names no host."""
        parts = urlsplit(url)
        host = (parts.hostname or "").rstrip(".").encode("idna").decode()
        if not host:
            raise ValueError("no host")
        return cls(host, parts.port or (443 if parts.scheme == "https" else 80))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


@dataclass(frozen=True)
class HostProxy:
    address: Address
    headers: Headers = field(repr=False)


def host_proxy(scheme: str, target: Address) -> HostProxy | None:
    if (url := proxy_for(f"{scheme}://{target}")) is None:
        return None
    try:
        parts, address = urlsplit(url), Address.of(url)
        if parts.scheme != "http":
            raise ValueError
    except ValueError:
        raise UsageError(
            "A sealed trial needs HTTPS_PROXY and HTTP_PROXY in the form http://HOST:PORT.",
            fix="Correct them, or pass --network full.",
        ) from None
    if parts.username is None:
        return HostProxy(address, [])
    login = base64.b64encode(unquote(f"{parts.username}:{parts.password or ''}").encode())
    return HostProxy(address, [(b"Proxy-Authorization", b"Basic " + login)])


def connect(target: Address) -> socket.socket:
    sock = socket.create_connection((target.host, target.port), _CONNECT_S)
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    sock.settimeout(None)  # The trial's own time limit ends any later wait.
    return sock


def tunnel(target: Address, proxy: HostProxy | None) -> socket.socket:
    if proxy is None:
        return connect(target)
    connection = HttpConnection(connect(proxy.address), h11.CLIENT)
    try:
        connection.socket.settimeout(_CONNECT_S)
        headers = [(b"Host", str(target).encode()), *proxy.headers]
        request = h11.Request(method="CONNECT", target=str(target), headers=headers)
        connection.send(request, h11.EndOfMessage())
        if (status := connection.response().status_code) >= 300:
            raise ConnectionRefusedError(f"the proxy at {proxy.address} answered {status}")
    except BaseException:
        connection.socket.close()
        raise
    connection.socket.settimeout(None)
    return connection.socket


def secure(sock: socket.socket, host: str, context: ssl.SSLContext) -> socket.socket:
    with sock:  # Wrapping takes the connection over, so this closes it only on failure.
        sock.settimeout(_CONNECT_S)
        secured = context.wrap_socket(sock, server_hostname=host)
    secured.settimeout(None)
    return secured
