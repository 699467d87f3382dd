"""How a trial's Claude Code reaches the model, and with which credential."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from runner.access import network
from runner.access.credentials import Credential, Credentials, base_url, is_loopback
from runner.access.redaction import Redactor
from runner.errors import FailureKind
from runner.hosts.network_settings import (
    PROXY_VARIABLES,
    NetworkSettings,
    keep_loopback_from_proxy,
    relayed,
)
from runner.sandbox.base import File, Sandbox
from runner.trace import Failure

if TYPE_CHECKING:
    from runner.access.gateway import Gateway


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
        self._network = NetworkSettings()
        self._allows_hosts = bool(allow_hosts)
        redactor.add(*network.secrets())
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
        if self._allows_hosts or not sealed:
            self._network.give_authorities(sandbox, in_container=in_container)
        if not sealed:
            yield Route(
                _stage(credential, sandbox) | self._direct(sandbox, in_container), credential
            )
            return
        assert self._gateway
        with self._gateway.admit() as ticket:
            api = f"http://127.0.0.1:{sandbox.expose(ticket.connect)}"
            proxy = f"http://127.0.0.1:{sandbox.expose(ticket.connect_proxy)}"
            sandbox.env |= dict.fromkeys(PROXY_VARIABLES, proxy)
            keep_loopback_from_proxy(sandbox)
            env = (
                _stage(ticket.credential, sandbox) | self._gateway.env | {"ANTHROPIC_BASE_URL": api}
            )
            yield Route(
                env, credential, True, lambda: ticket.refused_hosts, lambda: ticket.retry_after_s
            )

    def _direct(self, sandbox: Sandbox, in_container: bool) -> dict[str, str]:
        """The variables with which an unsealed Claude Code reaches the API by itself."""
        if in_container:
            self._network.give_proxy(sandbox)
        url = self._base_url
        if url and is_loopback(url):
            url = relayed(url, sandbox) if in_container else url
            keep_loopback_from_proxy(sandbox)
        return self._network.for_model_calls(sandbox) | ({"ANTHROPIC_BASE_URL": url} if url else {})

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
