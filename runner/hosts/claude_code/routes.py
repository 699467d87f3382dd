"""How a trial's Claude Code reaches the model, and with which credential."""

import socket
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self
from urllib.parse import urlsplit

from runner.access.credentials import Credential, Credentials, base_url, is_loopback
from runner.access.redaction import Redactor
from runner.errors import FailureKind
from runner.sandbox.base import File, Sandbox
from runner.trace import Failure

if TYPE_CHECKING:
    from runner.access.gateway import Gateway

_PROXY_VARIABLES = ("http_proxy", "https_proxy", "HTTP_PROXY", "HTTPS_PROXY")


@dataclass(frozen=True)
class Route:
    env: dict[str, str]
    credential: Credential
    """The real one, also where the sandbox holds only a placeholder."""
    sealed: bool = False
    refused_hosts: Callable[[], Sequence[str]] = tuple
    retry_after_s: Callable[[], float | None] = lambda: None
    """What the API last asked for. Only the gateway sees its headers."""


class Routes(ExitStack):
    def __init__(
        self,
        credentials: Credentials,
        redactor: Redactor,
        allow_hosts: Sequence[str] = (),
        sealing: bool = False,
    ) -> None:
        super().__init__()
        self.credentials = credentials
        self._redactor = redactor
        self._base_url = base_url()
        self._gateway: Gateway | None = None
        if sealing:
            from runner.access import gateway

            self._gateway = self.enter_context(
                gateway.Gateway(credentials, allow_hosts=allow_hosts)
            )

    def __enter__(self) -> Self:
        return self

    @contextmanager
    def into(self, sandbox: Sandbox, *, sealed: bool, in_container: bool) -> Iterator[Route]:
        credential = self.credentials.current()
        self._redactor.add(*credential.secrets)
        if not sealed:
            url = self._base_url
            if url and is_loopback(url):
                url = _relayed(url, sandbox) if in_container else url
                _keep_loopback_from_proxy(sandbox)
            env = _stage(credential, sandbox) | ({"ANTHROPIC_BASE_URL": url} if url else {})
            yield Route(env, credential)
            return
        assert self._gateway
        with self._gateway.admit() as ticket:
            api = f"http://127.0.0.1:{sandbox.expose(ticket.connect)}"
            proxy = f"http://127.0.0.1:{sandbox.expose(ticket.connect_proxy)}"
            sandbox.env |= dict.fromkeys(_PROXY_VARIABLES, proxy)
            _keep_loopback_from_proxy(sandbox)
            env = (
                _stage(ticket.credential, sandbox) | self._gateway.env | {"ANTHROPIC_BASE_URL": api}
            )
            yield Route(
                env, credential, True, lambda: ticket.refused_hosts, lambda: ticket.retry_after_s
            )

    def explain(self, rejection: Failure, route: Route) -> Failure:
        """Put the fix to a rejected credential, unless it was only renewed in mid-trial."""
        if self.credentials.renewed_since(route.credential):
            renewed = "The login was renewed while this trial ran."
            return Failure(kind=FailureKind.API_ERROR, message=renewed, passing=True)
        advice = self.credentials.rejected(sealed=route.sealed)
        return rejection.replace(message=f"{advice} ({rejection.message})")


def _stage(credential: Credential, sandbox: Sandbox) -> dict[str, str]:
    sandbox.write(
        sandbox.home, [File(path, data, 0o600) for path, data in credential.files.items()]
    )
    return dict(credential.env)


def _keep_loopback_from_proxy(sandbox: Sandbox) -> None:
    for name in ("no_proxy", "NO_PROXY"):
        sandbox.env[name] = ",".join(filter(None, (sandbox.env.get(name), "127.0.0.1,localhost")))


def _relayed(url: str, sandbox: Sandbox) -> str:
    """The container's loopback is its own, so a port there is joined to the one on ours."""
    parts = urlsplit(url)
    address = (parts.hostname, parts.port or (443 if parts.scheme == "https" else 80))
    port = sandbox.expose(lambda: socket.create_connection(address))
    host = "localhost" if parts.hostname == "localhost" else "127.0.0.1"
    user, at, _ = parts.netloc.rpartition("@")
    return parts._replace(netloc=f"{user}{at}{host}:{port}").geturl()
