"""The image that trials run in: found, or built once."""

import fcntl
import re
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from docker import APIClient, DockerClient
from docker.errors import APIError, DockerException, NotFound
from urllib3.exceptions import HTTPError

from runner.auth import network
from runner.auth.endpoint import is_loopback
from runner.errors import UnavailableError, UsageError
from runner.paths import shipped
from runner.sandbox.docker import recipe
from runner.sandbox.docker.engine import explain
from runner.sandbox.docker.recipe import AgentLayer, ImageSpec, Recipe
from runner.suite.model import Packages
from runner.text import one_line

LOCAL_BASE = "evalrun-base:local"  # What scripts/base-image makes.
_COLOUR = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
_BUILDER_NOISE = re.compile(r"-?-->|COMMIT |Removing intermediate|Successfully (built|tagged)")
_COMMAND_FAILED = re.compile("returned a non-zero code|while running runtime: exit status")

Progress = Callable[[str], None]


@dataclass(frozen=True)
class DockerImage:
    name: str
    id: str
    foreign: bool = False
    """Not built from our Dockerfile, so nothing is known of what it holds."""


class BaseUnavailable(UnavailableError):
    """The Dockerfile's base is not on the engine and could not be pulled."""


def ensure_image(
    client: DockerClient,
    spec: ImageSpec,
    *,
    rebuild: bool = False,
    progress: Progress = lambda _line: None,
) -> DockerImage:
    """Find or build the image that `spec` describes.

    `progress` gets a few plain lines about each build, and none when there is nothing to do.
    """
    image, packages = spec.users_image, spec.packages
    recipe.check_names(packages)
    api = client.api
    try:
        if image is None:
            found = _standard_image(api, spec, rebuild, progress)
            found = _with_agent(api, found, spec.layer, rebuild, progress) if spec.layer else found
        else:
            found = _users_image(api, image, progress)
        if packages:
            found = _with_packages(api, found, packages, rebuild, progress)
        return replace(found, foreign=image is not None)
    except (DockerException, HTTPError, OSError) as error:
        cause = one_line(explain(error), 300)
        raise UnavailableError(
            f"The Docker engine failed while the image was being prepared: {cause}",
            fix="Check the engine and its disk with `evalrun doctor`, then try again.",
        ) from error


def built_image(client: DockerClient, spec: ImageSpec) -> DockerImage | None:
    """evalrun's own image, if it has been built. Builds and pulls nothing."""
    return _find(client.api, _standard_recipe(client.api, spec).name)


def ensure_base(client: DockerClient, spec: ImageSpec, progress: Progress) -> None:
    """Pull the base if a build is still to come and would need it, or raise `BaseUnavailable`."""
    api = client.api
    wanted = _standard_recipe(api, spec)
    if not (_find(api, wanted.name) or _native(api, wanted.arguments["BASE"])):
        _pull_base(api, wanted.arguments["BASE"], progress)


def _inspect(api: APIClient, name: str) -> Any:
    return api.inspect_image(name)  # type: ignore[no-untyped-call]


def _find(api: APIClient, name: str) -> DockerImage | None:
    try:
        return DockerImage(name, _inspect(api, name)["Id"])
    except NotFound:
        return None


def _native(api: APIClient, name: str) -> bool:
    """Whether the engine has this image for its own processor. An agent crawls when emulated."""
    return bool(_find(api, name)) and _inspect(api, name)["Architecture"] == api.version()["Arch"]


def _users_image(api: APIClient, name: str, progress: Progress) -> DockerImage:
    """Find the user's image. Only a name with a registry is pulled, so a typo fetches nothing."""
    cause = ""
    if re.fullmatch(r"\w[\w.:/@-]*", name, re.ASCII) and ".." not in name:
        with suppress(APIError):  # The engine refuses a name that is not well formed.
            if not _find(api, name) and re.match(r"([^/]*[.:][^/]*|localhost)/", name):
                cause = _pull(api, name, progress)
            if found := _find(api, name):
                return found
    if cause:
        raise UnavailableError(
            f"--image {name} could not be pulled: {cause}",
            fix="Check the name, the network and `docker login`.",
        )
    raise UsageError(
        f"--image {name!r} is not on the Docker engine.",
        fix="Check the name with `docker images`, or fetch it first with `docker pull`.",
    )


def _standard_recipe(api: APIClient, spec: ImageSpec) -> Recipe:
    if local := _find(api, LOCAL_BASE):
        return recipe.standard_recipe(local.name, local.id, spec)
    return recipe.standard_recipe(recipe.default_base(), "", spec)


def _standard_image(
    api: APIClient, spec: ImageSpec, rebuild: bool, progress: Progress
) -> DockerImage:
    wanted = _standard_recipe(api, spec)
    base = wanted.arguments["BASE"]

    def build() -> DockerImage:
        if base != LOCAL_BASE and (rebuild or not _native(api, base)):
            _pull_base(api, base, progress)
        progress(f"Building {wanted.name} with {spec.agent}. This takes a few minutes.")
        fix = "The build needs Debian's packages and PyPI. Check the network, then try again."
        return _build(api, wanted, rebuild, progress, f"{spec.hint} {fix}".strip())

    return _once(api, wanted, build, rebuild, progress)


def _with_agent(
    api: APIClient, parent: DockerImage, layer: AgentLayer, rebuild: bool, progress: Progress
) -> DockerImage:
    wanted = recipe.agent_recipe(parent.id, layer)

    def build() -> DockerImage:
        progress(f"Building {wanted.name} with {layer.title}. This happens once.")
        fix = f"Check the network, and how {layer.title} is installed."
        return _build(api, wanted, rebuild, lambda _step: None, fix)

    return _once(api, wanted, build, rebuild, progress)


def _with_packages(
    api: APIClient, parent: DockerImage, packages: Packages, rebuild: bool, progress: Progress
) -> DockerImage:
    user = (_inspect(api, parent.id).get("Config") or {}).get("User", "")
    wanted = recipe.packages_recipe(parent.id, user, packages)

    def build() -> DockerImage:
        names = one_line(", ".join((*packages.apt, *packages.pip, *packages.npm)))
        progress(f"Building {wanted.name} with the suite's packages: {names}")
        fix = "Check the names under `packages` in the suite, and the network."
        return _build(api, wanted, rebuild, lambda _step: None, fix)

    return _once(api, wanted, build, rebuild, progress)


def _once(
    api: APIClient,
    wanted: Recipe,
    build: Callable[[], DockerImage],
    rebuild: bool,
    progress: Progress,
) -> DockerImage:
    if not rebuild and (found := _find(api, wanted.name)):
        return found
    with _build_lock(progress):
        return (None if rebuild else _find(api, wanted.name)) or build()


@contextmanager
def _build_lock(progress: Progress) -> Iterator[None]:
    """Lock the Dockerfile itself, which leaves nothing behind and ends with the process.

    The lock only saves work: two builds of one recipe both give a usable image.
    """
    with shipped("Dockerfile").open("rb") as lock:
        with suppress(OSError):  # Some network file systems have no locks.
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                progress("Waiting for another evalrun to finish building an image.")
                fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def _pull(api: APIClient, name: str, progress: Progress, platform: str | None = None) -> str:
    """Pull an image. Return the error message, or "" on success."""
    progress(f"Pulling {name}.")
    pull = partial(api.pull, name, stream=True, decode=True, platform=platform)
    try:
        try:
            # The library warns, in Python's own form, of a credential helper that is not installed.
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                events = pull()
        except APIError:
            raise
        except DockerException:  # A broken credential helper need not stop a public pull.
            events = pull(auth_config={})
        errors = list(filter(None, map(_error_in, events)))
    except APIError as error:
        return one_line(explain(error), 300)
    return one_line(" ".join(errors), 300)


def _error_in(event: dict[str, Any]) -> str:
    """Newer engines give only `errorDetail`, and older ones sometimes only `error`."""
    detail = event.get("errorDetail") or {}
    return str(detail.get("message") or event.get("error") or detail or "")


def _pull_base(api: APIClient, base: str, progress: Progress) -> None:
    cause = _pull(api, base, progress, f"linux/{api.version()['Arch']}")
    if cause and _native(api, base):
        progress(f"Using the engine's copy of {base}, as the pull failed: {one_line(cause)}")
    elif cause:
        raise BaseUnavailable(
            f"The base image {base} could not be pulled: {cause}",
            fix="Check the network. Where no registry can be reached, run `scripts/base-image` "
            f"from evalrun's repository, or tag a Debian image of your own as {LOCAL_BASE}.",
        )


def _proxy_arguments() -> dict[str, str]:
    """Return the proxy build arguments, except a loopback proxy, which a build cannot reach."""
    known = {f"{scheme}_proxy": u for scheme, u in network.proxies().items() if not is_loopback(u)}
    return known | {"no_proxy": network.no_proxy()} if known else {}


def _build(
    api: APIClient, wanted: Recipe, rebuild: bool, progress: Progress, fix: str
) -> DockerImage:
    events = api.build(
        fileobj=wanted.trusting(network.private_authorities().decode()).context(),
        custom_context=True,
        tag=wanted.name,
        buildargs=_proxy_arguments() | dict(wanted.arguments),
        nocache=rebuild,
        rm=True,
        forcerm=True,
        decode=True,
    )
    output: deque[str] = deque(maxlen=15)
    for event in events:
        for line in _COLOUR.sub("", event.get("stream", "")).splitlines():
            if re.match(r"(?i)step \d+/\d+ ?:", line):
                output.clear()
                progress(f"  {one_line(line, 76)}")
            elif line.strip() and not _BUILDER_NOISE.match(line.strip()):
                output.append(f"  {one_line(line, 300)}")
        if error := _error_in(event):
            # For a failed command the engine only repeats the command, which can be very long.
            if not _COMMAND_FAILED.search(error) or not output:
                output.append(f"  {one_line(error, 300)}")
            if any("no space left" in line.lower() for line in output):
                fix = "Free space on the engine's disk: `docker system df` shows what uses it."
            raise UnavailableError("\n".join(["The image could not be built:", *output]), fix=fix)
    if built := _find(api, wanted.name):
        return built
    raise DockerException("the build ended early")
