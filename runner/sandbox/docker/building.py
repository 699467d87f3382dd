"""Finds, pulls and builds images through the engine's API."""

import fcntl
import math
import re
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import takewhile
from typing import Any

from docker import APIClient
from docker.errors import APIError, DockerException, NotFound
from urllib3.exceptions import ReadTimeoutError

from runner.auth import network
from runner.auth.endpoint import is_loopback
from runner.errors import UnavailableError
from runner.paths import shipped
from runner.sandbox.docker.engine import explain
from runner.sandbox.docker.recipe import Recipe
from runner.text import one_line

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


def inspect(api: APIClient, name: str) -> Any:
    return api.inspect_image(name)  # type: ignore[no-untyped-call]


def find(api: APIClient, name: str) -> DockerImage | None:
    try:
        return DockerImage(name, inspect(api, name)["Id"])
    except NotFound:
        return None


def once(
    api: APIClient,
    wanted: Recipe,
    make: Callable[[], DockerImage],
    rebuild: bool,
    progress: Progress,
) -> DockerImage:
    if not rebuild and (found := find(api, wanted.name)):
        return found
    with _build_lock(progress):
        return (None if rebuild else find(api, wanted.name)) or make()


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


def pull(api: APIClient, name: str, progress: Progress, platform: str | None = None) -> str:
    """Pull an image. Return the error message, or "" on success."""
    progress(f"Pulling {name}.")
    start = partial(api.pull, name, stream=True, decode=True, platform=platform)
    try:
        try:
            # The library warns, in Python's own form, of a credential helper that is not installed.
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                events = start()
        except APIError:
            raise
        except DockerException:  # A broken credential helper need not stop a public pull.
            events = start(auth_config={})
        errors = list(filter(None, map(_error_in, events)))
    except APIError as error:
        return one_line(explain(error), 300)
    return one_line(" ".join(errors), 300)


def _error_in(event: dict[str, Any]) -> str:
    """Newer engines give only `errorDetail`, and older ones sometimes only `error`."""
    detail = event.get("errorDetail") or {}
    return str(detail.get("message") or event.get("error") or detail or "")


def _proxy_arguments() -> dict[str, str]:
    """Return the proxy build arguments, except a loopback proxy, which a build cannot reach."""
    known = {f"{scheme}_proxy": u for scheme, u in network.proxies().items() if not is_loopback(u)}
    return known | {"no_proxy": network.no_proxy()} if known else {}


def build(
    api: APIClient,
    wanted: Recipe,
    rebuild: bool,
    progress: Progress,
    fix: str,
    timeout: float | None = None,
) -> DockerImage:
    deadline = time.monotonic() + (timeout or math.inf)
    with wanted.trusting(network.private_authorities().decode()).context() as context:
        events = api.build(
            fileobj=context,
            custom_context=True,
            tag=wanted.name,
            buildargs=_proxy_arguments() | dict(wanted.arguments),
            nocache=rebuild,
            rm=True,
            forcerm=True,
            decode=True,
            timeout=math.ceil(timeout) if timeout else None,
        )
    with suppress(ReadTimeoutError), closing(events):
        _follow(takewhile(lambda _: time.monotonic() < deadline, events), progress, fix)
    if built := find(api, wanted.name):
        return built
    if time.monotonic() >= deadline:
        raise UnavailableError(
            f"The image was still being built after {timeout:g} s.",
            fix="Run it again, which keeps the finished steps, or raise the build's timeout.",
        )
    raise DockerException("the build ended early")


def _follow(events: Iterable[dict[str, Any]], progress: Progress, fix: str) -> None:
    """Report each step of a build. Raises UnavailableError, with its last output, if one fails."""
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
