"""Connecting to the container engine: Docker, or Podman through the same API."""

import logging
import warnings
from contextlib import closing
from functools import partial

from docker import APIClient, DockerClient, TLSConfig
from docker.constants import MINIMUM_DOCKER_API_VERSION
from docker.errors import DockerException
from requests.adapters import HTTPAdapter
from urllib3.exceptions import InsecureRequestWarning

from runner.errors import UnavailableError
from runner.sandbox.docker import endpoints, podman
from runner.sandbox.docker.endpoints import BadSetting, Endpoint, Tls
from runner.sandbox.docker.transport import POOL_SIZE, DialingAdapter, dial_ssh, dial_unix
from runner.text import one_line

_log = logging.getLogger(__name__)
GREETING_TIMEOUT_S = 15  # Docker Desktop takes up to ten seconds to wake from Resource Saver.
_REQUEST_TIMEOUT_S = 120
_OR_LOCAL = "or use `evalrun local`, which runs the agent's commands as you, with no container."


class EngineAbsent(UnavailableError):
    """No engine is installed or configured."""


class EngineStopped(UnavailableError):
    """An engine is installed or configured, but cannot be used."""


def connect() -> DockerClient:
    """A client of the engine that `docker` would use, else of a usual one, else of Podman.

    Threads may share it.
    """
    try:
        chosen = endpoints.chosen_endpoint()
    except BadSetting as error:
        fix = f"Start Docker and pick an engine with `docker context use`, {_OR_LOCAL}"
        raise EngineStopped(str(error), fix=fix) from None
    failures = []
    for endpoint in [chosen] if chosen else endpoints.usual_endpoints():
        try:
            return _open(endpoint)
        except (DockerException, OSError, ValueError) as error:
            failures.append((endpoint, _root_cause(error)))
    if not chosen and (command := podman.find_command()):
        try:
            return _open(Endpoint(f"unix://{podman.api_socket(command)}", "Podman"))
        except (DockerException, OSError, ValueError) as error:
            failures.append((Endpoint(command, "Podman"), _root_cause(error)))
    if failures:
        raise _not_answering(failures)
    if endpoints.is_installed():
        raise EngineStopped("Docker is installed but not running.", fix=f"Start it, {_OR_LOCAL}")
    fix = (
        f"Install and start Docker Desktop, Colima, OrbStack, Docker Engine or Podman, {_OR_LOCAL}"
    )
    raise EngineAbsent("Docker is not installed.", fix=fix)


def _open(endpoint: Endpoint) -> DockerClient:
    with closing(_client(endpoint, MINIMUM_DOCKER_API_VERSION, GREETING_TIMEOUT_S)) as greeter:
        answer = greeter.api.version(api_version=False)
    if not isinstance(answer, dict) or "ApiVersion" not in answer:
        raise ValueError("what answers there is not a Docker engine")
    about = [answer.get(key) for key in ("Version", "ApiVersion", "Os", "Arch")]
    _log.info("Engine at %s (%s): %s, API %s, %s/%s", endpoint.address, endpoint.source, *about)
    return _client(endpoint, answer["ApiVersion"], _REQUEST_TIMEOUT_S)


def _client(endpoint: Endpoint, version: str, timeout: int) -> DockerClient:
    scheme, _, rest = endpoint.address.partition("://")
    if scheme in ("unix", "ssh"):
        dial = partial(dial_unix, rest) if scheme == "unix" else partial(dial_ssh, endpoint.address)
        client = DockerClient("unix:///dialed", version=version, timeout=timeout)
        client.api.mount("http+docker://", DialingAdapter(dial))
    else:
        tls = _tls_config(endpoint.tls) if endpoint.tls else False
        client = DockerClient(endpoint.address, version=version, timeout=timeout, tls=tls)
        client.api.mount("https://" if tls else "http://", HTTPAdapter(pool_maxsize=POOL_SIZE))
    # Otherwise REQUESTS_CA_BUNDLE would replace the engine's own authority.
    client.api.trust_env = False
    # A build would ask every credential helper for every login, which can hang, prompt or fail.
    # Ours need none: their base is on the engine already.
    client.api._set_auth_headers = lambda headers: None  # type: ignore[attr-defined]
    return client


def _tls_config(tls: Tls) -> TLSConfig:
    authority, cert, key = (tls.folder / f"{name}.pem" for name in ("ca", "cert", "key"))
    if not tls.verify:  # The user's choice, which would be warned of at every request.
        warnings.simplefilter("ignore", InsecureRequestWarning)
    return TLSConfig(
        client_cert=(str(cert), str(key)) if cert.exists() else None,
        ca_cert=str(authority) if authority.exists() else None,
        verify=tls.verify,
    )


def _root_cause(error: BaseException) -> BaseException:
    while inner := error.__cause__ or (None if error.__suppress_context__ else error.__context__):
        error = inner
    return error


def _not_answering(failures: list[tuple[Endpoint, BaseException]]) -> EngineStopped:
    lines = [
        f"{_product(endpoint)} cannot be reached at {endpoint.address} ({endpoint.source}): "
        f"{one_line(getattr(cause, 'strerror', None) or str(cause), 300).rstrip('.')}."
        for endpoint, cause in failures
    ]
    if any(isinstance(cause, PermissionError) for _, cause in failures):
        fix = "Join the `docker` group and log in again, or start a rootless engine,"
    elif failures[0][0].source == "DOCKER_HOST":
        fix = "Start that engine or correct DOCKER_HOST,"
    elif all(_product(endpoint) == "Podman" for endpoint, _ in failures):
        fix = "Start Podman (on a Mac, `podman machine start`) and check it with `podman info`,"
    else:
        fix = "Start Docker (open Docker Desktop or OrbStack; `colima start`),"
    return EngineStopped("\n".join(lines), fix=f"{fix} {_OR_LOCAL}")


def _product(endpoint: Endpoint) -> str:
    return "Podman" if "Podman" in endpoint.source else "Docker"


def product_of(api: APIClient) -> str:
    """Docker or Podman."""
    names = (part.get("Name", "") for part in api.version().get("Components") or ())
    return "Podman" if any("Podman" in name for name in names) else "Docker"


def explain(error: Exception) -> str:
    """The engine's own words, without the URL and status that the library wraps them in."""
    return str(getattr(error, "explanation", None) or error)
