"""How the agent in a sandbox reaches the model, and with which credential."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from runner.auth import network
from runner.auth.credentials import Credential, Credentials
from runner.auth.endpoint import is_loopback
from runner.auth.redaction import Redactor
from runner.errors import FailureKind
from runner.gateway.profile import ApiProfile
from runner.hosts.sandboxed import network_settings
from runner.sandbox.base import File, Sandbox
from runner.trace import Failure

if TYPE_CHECKING:
    from runner.gateway.server import Gateway


@dataclass(frozen=True)
class ModelRoute:
    """One sandbox's way to the model."""

    url: str
    """The API's base URL, as seen from inside the sandbox."""
    env: dict[str, str]
    """The credential's variables. In a sealed sandbox they hold a placeholder."""
    credential: Credential
    """The real one, also where the sandbox holds only a placeholder."""
    sealed: bool = False
    refused_hosts: Callable[[], Sequence[str]] = tuple
    retry_after_s: Callable[[], float | None] = lambda: None
    """The wait that the API last asked for. Only the gateway sees its headers."""


class ModelRoutes(ExitStack):
    """Gives each sandbox of a run its route: through the gateway if it is sealed, else direct."""

    def __init__(
        self,
        credentials: Credentials,
        api: ApiProfile,
        redactor: Redactor,
        allow_hosts: Sequence[str] = (),
        sealing: bool = False,
    ) -> None:
        super().__init__()
        self.credentials = credentials
        self.allows_hosts = bool(allow_hosts)
        self._api = api
        self._redactor = redactor
        self._network = network_settings.NetworkSettings()
        redactor.add(*network.secrets())
        self._gateway: Gateway | None = None
        if sealing:
            from runner.gateway import server

            gateway = server.Gateway(credentials, api, allow_hosts=allow_hosts)
            self._gateway = self.enter_context(gateway)

    def __enter__(self) -> Self:
        return self

    @contextmanager
    def into(self, sandbox: Sandbox, *, sealed: bool, in_container: bool) -> Iterator[ModelRoute]:
        credential = self.credentials.current()
        self._redactor.add(*credential.secrets)
        if self.allows_hosts or not sealed:
            self._network.give_authorities(sandbox, in_container=in_container)
        if not sealed:
            url = self._direct_url(sandbox, in_container)
            yield ModelRoute(url, _stage(credential, sandbox), credential)
            return
        assert self._gateway
        with self._gateway.admit() as session:
            url = f"http://127.0.0.1:{sandbox.expose(session.connect)}"
            proxy = f"http://127.0.0.1:{sandbox.expose(session.connect_proxy)}"
            sandbox.env |= dict.fromkeys(network_settings.PROXY_VARIABLES, proxy)
            network_settings.keep_loopback_from_proxy(sandbox)
            yield ModelRoute(
                url,
                _stage(session.credential, sandbox),
                credential,
                sealed=True,
                refused_hosts=lambda: session.refused_hosts,
                retry_after_s=lambda: session.retry_after_s,
            )

    def _direct_url(self, sandbox: Sandbox, in_container: bool) -> str:
        """Let an unsealed sandbox reach the API by itself, and return the API's URL there."""
        if in_container:
            self._network.give_proxy(sandbox)
        url = self._api.url
        if is_loopback(url):
            url = network_settings.relayed(url, sandbox) if in_container else url
            network_settings.keep_loopback_from_proxy(sandbox)
        return url

    def explain(self, rejection: Failure, route: ModelRoute) -> Failure:
        """Add the fix to a rejected credential's failure. One renewed in mid-trial is retried."""
        if self.credentials.renewed_since(route.credential):
            renewed = "The login was renewed while this trial ran."
            return Failure(kind=FailureKind.API_ERROR, message=renewed, transient=True)
        advice = self.credentials.rejected(sealed=route.sealed)
        return rejection.replace(message=f"{advice} ({rejection.message})")


def _stage(credential: Credential, sandbox: Sandbox) -> dict[str, str]:
    """Write the credential's files into the sandbox's HOME, and return its variables."""
    files = [File(path, data, 0o600) for path, data in credential.files.items()]
    sandbox.write(sandbox.home, files)
    return dict(credential.env)
