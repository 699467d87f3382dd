"""Connecting out as this machine is set up to: its proxy, and the certificates that it trusts."""

import base64
import os
import socket
import ssl
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import unquote, urlsplit
from urllib.request import getproxies_environment

import h11
import truststore

from runner.access.endpoint import is_loopback
from runner.access.gateway.peer import Headers, Peer
from runner.errors import UsageError

_CONNECT_S = 20
_CA_FILES = ("SSL_CERT_FILE", "NODE_EXTRA_CA_CERTS", "REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE")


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
    """Read as Claude Code reads it, so that either variable serves when the other is unset."""
    settings = getproxies_environment()
    url = settings.get(scheme) or settings.get("https") or settings.get("http")
    if not url or is_loopback(f"//{target}") or _is_exempt(target, settings.get("no", "")):
        return None
    url = url if "://" in url else f"http://{url}"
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


def _is_exempt(target: Address, no_proxy: str) -> bool:
    for entry in no_proxy.lower().replace(",", " ").split():
        suffix = "." + entry.lstrip("*.")
        if entry == "*" or any(f".{name}".endswith(suffix) for name in (target.host, target)):
            return True
    return False


def connect(target: Address) -> socket.socket:
    sock = socket.create_connection((target.host, target.port), _CONNECT_S)
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    sock.settimeout(None)  # The trial's own time limit ends any later wait.
    return sock


def tunnel(target: Address, proxy: HostProxy | None) -> socket.socket:
    if proxy is None:
        return connect(target)
    peer = Peer(connect(proxy.address), h11.CLIENT)
    try:
        peer.socket.settimeout(_CONNECT_S)
        headers = [(b"Host", str(target).encode()), *proxy.headers]
        request = h11.Request(method="CONNECT", target=str(target), headers=headers)
        peer.send(request, h11.EndOfMessage())
        if (status := peer.response().status_code) >= 300:
            raise ConnectionRefusedError(f"the proxy at {proxy.address} answered {status}")
    except BaseException:
        peer.socket.close()
        raise
    peer.socket.settimeout(None)
    return peer.socket


def secure(sock: socket.socket, host: str, context: ssl.SSLContext) -> socket.socket:
    with sock:  # Wrapping takes the connection over, so this closes it only on failure.
        sock.settimeout(_CONNECT_S)
        secured = context.wrap_socket(sock, server_hostname=host)
    secured.settimeout(None)
    return secured


def tls_context() -> ssl.SSLContext:
    """Trusts the system's store, and whatever the usual variables add to it."""
    context = truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    name = ""
    try:
        for name in _CA_FILES:
            if path := os.environ.get(name):
                context.load_verify_locations(path)
        if path := os.environ.get(name := "CLAUDE_CODE_CLIENT_CERT"):
            key = os.environ.get("CLAUDE_CODE_CLIENT_KEY") or None
            context.load_cert_chain(
                path, key, os.environ.get("CLAUDE_CODE_CLIENT_KEY_PASSPHRASE", "")
            )
    except OSError as error:
        raise UsageError(
            f"{name} names {os.environ[name]}, which cannot be loaded: {error.strerror}.",
            fix="Point it at a PEM file, or unset it.",
        ) from None
    return context
