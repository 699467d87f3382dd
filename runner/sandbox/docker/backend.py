"""A fresh container for every trial."""

import logging
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from docker import APIClient, DockerClient
from docker.types import LogConfig, Mount

from runner.errors import FailureKind, TrialError, UnavailableError
from runner.sandbox import owner
from runner.sandbox.base import Sandbox
from runner.sandbox.docker.cleanup import ENGINE_ERRORS, LABEL, clear_dead_runs, remove_container
from runner.sandbox.docker.engine import explain, product_of
from runner.sandbox.docker.fuse import FuseBypass
from runner.sandbox.docker.image import DockerImage
from runner.sandbox.docker.streams import AttachedStreams
from runner.sandbox.docker.volume import (
    AGENT_ID,
    HOME,
    PROJECT,
    UPPER,
    WORKSPACE,
    Volume,
    chown_to_agent,
    fill,
    new_volume,
    overlay_mounts,
)
from runner.sandbox.guest_connection import GUEST_ARGUMENTS, GuestConnection, Stream

_log = logging.getLogger(__name__)
PRIVATE = "/tmp/.evalrun"
MAX_PROCESSES = 1024
MOST_FILES_TO_COPY = 300
"""About where copying starts to cost more than setting up an overlay."""


@dataclass(frozen=True)
class DockerBackend:
    api: APIClient
    image: str
    image_id: str
    project: Volume
    labels: dict[str, str]
    memory: int
    memory_limit: int
    remover: ThreadPoolExecutor
    engine: str = "Docker"
    overlay: bool = False
    foreign_image: bool = False
    bypass: FuseBypass | None = None
    isolation: Literal["docker"] = "docker"
    python: str = "python3"

    @contextmanager
    def sandbox(
        self, *, sealed: bool = False, names: bool = True, label: str = ""
    ) -> Iterator[Sandbox]:
        with (
            self.container(sealed=sealed, names=names) as streams,
            enter(streams, overlay=self.overlay) as sandbox,
        ):
            yield sandbox

    @contextmanager
    def container(self, *, sealed: bool, names: bool = True) -> Iterator[AttachedStreams]:
        leftovers = ExitStack()
        try:
            try:
                streams = self._start(sealed, names, leftovers)
            except ENGINE_ERRORS as error:
                raise _not_started(error) from error
            yield streams
        finally:
            # Removal takes as long as a start, and the next trial need not wait for it.
            self.remover.submit(leftovers.close)

    def _start(self, sealed: bool, names: bool, leftovers: ExitStack) -> AttachedStreams:
        mounts = [Mount(PROJECT, self.project.name, read_only=True, no_copy=True)]
        if self.overlay:
            mounts += leftovers.enter_context(overlay_mounts(self.api, self.project, self.labels))
        if self.bypass:
            mounts += self.bypass.mounts(with_workspace=not self.overlay)
        container = self._create(mounts, sealed, names)
        leftovers.callback(remove_container, self.api, container)
        if self.foreign_image:
            chown_to_agent(self.api, container, WORKSPACE, HOME)
        streams = AttachedStreams(self.api, container)
        leftovers.callback(streams.close)
        leftovers.callback(_log_errors, container, streams)
        self.api.start(container)
        _log.debug(
            "Container %.12s started: sealed %s, overlay %s", container, sealed, self.overlay
        )
        return streams

    def _create(self, mounts: list[Mount], sealed: bool, names: bool) -> str:
        host_config = self.api.create_host_config(
            mounts=mounts,
            network_mode="none" if sealed else "default",
            cap_drop=["ALL"],
            security_opt=["no-new-privileges"],
            mem_limit=self.memory_limit,
            memswap_limit=self.memory_limit,
            pids_limit=MAX_PROCESSES,
            # Secrets pass over the attached streams, which any other driver would write down.
            log_config=LogConfig(type="none"),
            init=False,
            auto_remove=True,
        )
        created = self.api.create_container(
            self.image_id,
            entrypoint=[self.python, *GUEST_ARGUMENTS],
            user=f"{AGENT_ID}:{AGENT_ID}",
            hostname="sandbox",
            working_dir=WORKSPACE,
            stdin_open=True,  # With no `detach`, input ends when we go, and so does the guest.
            labels=self.labels,
            host_config=host_config,
            use_config_proxy=not sealed,
            # Loopback stays, but /etc/hosts is empty. That nearly halves the engine's work.
            network_disabled=sealed and not names,
        )
        return str(created["Id"])


@contextmanager
def enter(stream: Stream, *, overlay: bool) -> Iterator[Sandbox]:
    """The sandbox in a container that has started, whichever way its streams come."""
    connection = GuestConnection(stream, WORKSPACE, layers=(PROJECT, UPPER) if overlay else ())
    try:
        sandbox = Sandbox(connection, WORKSPACE, HOME, PRIVATE)
        if not overlay:
            sandbox.copy_in(PROJECT)
        if sandbox.read(".git/HEAD") is None:  # The engine puts an empty volume in its place.
            raise TrialError(
                FailureKind.SANDBOX_LOST,
                "The volume that held the project was removed during the run.",
                fix="Use `evalrun resume --errors`, and prune nothing while it runs.",
            )
        yield sandbox
    finally:
        connection.close()


@contextmanager
def docker_backend(
    client: DockerClient,
    image: DockerImage,
    snapshot: Path,
    memory_limit: int,
    *,
    is_long_run: bool = False,
) -> Iterator[DockerBackend]:
    api = client.api
    labels = {LABEL: owner.this_run()}
    with ExitStack() as stack:
        try:
            clear_dead_runs(api)
            engine, product = api.info(), product_of(api)
            _log.info("Image %s, storage driver %s", image.name, engine["Driver"])
            project = stack.enter_context(new_volume(api, labels))
            entries = fill(api, project, snapshot, image.id, labels)
            bypass = None
            # A foreign image may keep gigabytes in the folders that would be copied.
            if engine["Driver"] == "fuse-overlayfs" and not image.foreign:
                programs = stack.enter_context(new_volume(api, labels))
                bypass = stack.enter_context(closing(FuseBypass(api, image.id, programs, labels)))
                if is_long_run:
                    bypass.start_copy()
        except ENGINE_ERRORS as error:
            raise UnavailableError(
                f"The project could not be copied to the Docker engine: {explain(error)}",
                fix="Check the engine and its disk with `evalrun doctor`.",
            ) from error
        remover = stack.enter_context(ThreadPoolExecutor(4, "remove"))
        backend = DockerBackend(
            api, image.name, image.id, project, labels, engine["MemTotal"], memory_limit, remover
        )
        backend = replace(backend, engine=product, foreign_image=image.foreign, bypass=bypass)
        yield _with_overlay_if_it_works(backend) if entries > MOST_FILES_TO_COPY else backend


def _with_overlay_if_it_works(backend: DockerBackend) -> DockerBackend:
    layered = replace(backend, overlay=True)
    try:
        with layered.sandbox(sealed=True, names=False) as sandbox:
            renames = "import os; os.rename('.git', '.renamed')"
            works = sandbox.call([backend.python, "-I", "-S", "-c", renames], 60).exit_code == 0
    except TrialError:
        works = False
    return layered if works else backend


def _log_errors(container: str, streams: AttachedStreams) -> None:
    if streams.stderr:
        _log.info("Container %.12s said: %s", container, streams.stderr.decode(errors="replace"))


def _not_started(error: Exception) -> TrialError:
    cause = explain(error)
    message = f"The container could not be started: {cause}"
    if "no space left" in cause.lower():
        return TrialError(FailureKind.DISK_FULL, message, fix="Free space on the engine's disk.")
    if "executable file not found" in cause:
        return TrialError(FailureKind.SETUP_FAILED, message, fix="The image must have python3.")
    return TrialError(FailureKind.SANDBOX_LOST, message, fix="Check it with `evalrun doctor`.")
