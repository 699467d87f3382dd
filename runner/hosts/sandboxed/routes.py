"""How the agent in a sandbox reaches the model: its credential, and the user's CA and proxy."""

import socket
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import TYPE_CHECKING, Self
from urllib.parse import urlsplit

from runner.auth import network
from runner.auth.credentials import Credential, Credentials
from runner.auth.endpoint import is_loopback
from runner.auth.redaction import Redactor
from runner.errors import FailureKind
from runner.gateway.profile import ApiProfile
from runner.sandbox.base import File, Sandbox
from runner.trace import Failure

if TYPE_CHECKING:
    from runner.gateway.model_calls import ModelCall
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
    last_call: "Callable[[], ModelCall | None]" = lambda: None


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
        self.api = api
        self._redactor = redactor
        self._network = NetworkSettings()
        redactor.add(*network.secrets())
        self._gateway: Gateway | None = None
        if sealing or api.always_relayed:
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
        if not (sealed or self.api.always_relayed):
            url = self._direct_url(sandbox, in_container)
            yield ModelRoute(url, _stage(credential, sandbox), credential)
            return
        assert self._gateway
        with self._gateway.admit() as session:
            url = f"http://127.0.0.1:{sandbox.expose(session.connect)}"
            if sealed:
                proxy = f"http://127.0.0.1:{sandbox.expose(session.connect_proxy)}"
                sandbox.env |= dict.fromkeys(PROXY_VARIABLES, proxy)
            elif in_container:
                self._network.give_proxy(sandbox)
            keep_loopback_from_proxy(sandbox)
            yield ModelRoute(
                url,
                _stage(session.credential, sandbox),
                credential,
                sealed=sealed,
                refused_hosts=lambda: session.refused_hosts,
                retry_after_s=lambda: session.retry_after_s,
                last_call=lambda: session.last_call,
            )

    def unseal(self, container: Sandbox) -> None:
        """Take the gateway's proxy from a container that now has a network, and give the user's."""
        container.env = {k: v for k, v in container.env.items() if k not in PROXY_VARIABLES}
        self._network.give_authorities(container, in_container=True)
        self._network.give_proxy(container)

    def _direct_url(self, sandbox: Sandbox, in_container: bool) -> str:
        """Let an unsealed sandbox reach the API by itself, and return the API's URL there."""
        if in_container:
            self._network.give_proxy(sandbox)
        url = self.api.url
        if is_loopback(url):
            url = relayed(url, sandbox) if in_container else url
            keep_loopback_from_proxy(sandbox)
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


PROXY_VARIABLES = ("http_proxy", "https_proxy", "HTTP_PROXY", "HTTPS_PROXY")
_TRUST_VARIABLES = (*network.CA_VARIABLES, "GIT_SSL_CAINFO", "PIP_CERT")
_PUBLIC_AUTHORITIES = "/etc/ssl/certs/ca-certificates.crt"


class NetworkSettings:
    """Read once for a run. Raises UsageError for a setting that cannot be followed."""

    def __init__(self) -> None:
        self._authorities = network.named_authorities()

    def give_authorities(self, sandbox: Sandbox, *, in_container: bool) -> None:
        """Make the sandbox trust the private CAs. A local one already has the system's store."""
        if not (pem := network.private_authorities() if in_container else self._authorities):
            return
        sandbox.write(sandbox.private, [File("ca.pem", pem)])
        bundle = f"{sandbox.private}/ca.pem"
        if not in_container:
            sandbox.env["NODE_EXTRA_CA_CERTS"] = bundle
            return
        # Most of these replace a program's store, so the file must hold all that the image trusts.
        current = {name: sandbox.env.get(name, _PUBLIC_AUTHORITIES) for name in _TRUST_VARIABLES}
        of_image = {n: path for n, path in current.items() if _is_outside(path, sandbox.workspace)}
        sandbox.call(["sh", "-c", 'cat "$@" >>"$0"', bundle, *set(of_image.values())], 60)
        sandbox.env |= dict.fromkeys(of_image, bundle)

    def give_proxy(self, container: Sandbox) -> None:
        """Set the user's proxy in a container, unless the engine or the case has set one."""
        if container.env.keys() & PROXY_VARIABLES or not network.proxies():
            return
        for scheme, url in network.proxies().items():
            reachable = relayed(url, container) if is_loopback(url) else url
            container.env[f"{scheme}_proxy"] = container.env[f"{scheme.upper()}_PROXY"] = reachable
        container.env["no_proxy"] = container.env["NO_PROXY"] = network.no_proxy()
        keep_loopback_from_proxy(container)


def _is_outside(path: str, workspace: str) -> bool:
    """Whether a CA file is outside the workspace. One inside is the case's own, and is kept."""
    return workspace == "/" or not PurePosixPath(workspace, path).is_relative_to(workspace)


def keep_loopback_from_proxy(sandbox: Sandbox) -> None:
    given = ",".join(sandbox.env.get(name, "") for name in ("no_proxy", "NO_PROXY")).split(",")
    exempt = ",".join(dict.fromkeys(filter(None, [*given, "127.0.0.1", "localhost"])))
    sandbox.env["no_proxy"] = sandbox.env["NO_PROXY"] = "*" if "*" in given else exempt


def relayed(url: str, container: Sandbox) -> str:
    """Forward a container port to a loopback URL here, and return the URL to use inside."""
    parts = urlsplit(url)
    address = (parts.hostname, parts.port or (443 if parts.scheme == "https" else 80))
    port = container.expose(lambda: socket.create_connection(address))
    host = "localhost" if parts.hostname == "localhost" else "127.0.0.1"
    user, at, _ = parts.netloc.rpartition("@")
    return parts._replace(netloc=f"{user}{at}{host}:{port}").geturl()
