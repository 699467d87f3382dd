"""Giving a sandbox the user's private CA and proxy."""

import socket
from pathlib import PurePosixPath
from urllib.parse import urlsplit

from runner.auth import authorities, network
from runner.auth.endpoint import is_loopback
from runner.sandbox.base import File, Sandbox

PROXY_VARIABLES = ("http_proxy", "https_proxy", "HTTP_PROXY", "HTTPS_PROXY")
_TRUST_VARIABLES = (*network.CA_VARIABLES, "GIT_SSL_CAINFO", "PIP_CERT")
_PUBLIC_AUTHORITIES = "/etc/ssl/certs/ca-certificates.crt"


class NetworkSettings:
    """Read once for a run. Raises UsageError for a setting that cannot be followed."""

    def __init__(self) -> None:
        self._authorities = authorities.named()

    def give_authorities(self, sandbox: Sandbox, *, in_container: bool) -> None:
        """Make the sandbox trust the private CAs. A local one already has the system's store."""
        if not (pem := authorities.named_and_installed() if in_container else self._authorities):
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
    return not PurePosixPath(workspace, path).is_relative_to(workspace)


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
