"""A fresh container for every trial."""

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Literal

from docker import APIClient, DockerClient
from docker.types import LogConfig, Mount

from runner.errors import FailureKind, TrialError, UnavailableError
from runner.sandbox import owner
from runner.sandbox.base import Sandbox
from runner.sandbox.docker.building import DockerImage
from runner.sandbox.docker.cleanup import ENGINE_ERRORS, LABEL, clear_dead_runs, remove_container
from runner.sandbox.docker.engine import explain, product_of
from runner.sandbox.docker.fuse import FuseBypass
from runner.sandbox.docker.streams import AttachedStreams
from runner.sandbox.docker.toolkit import Toolkit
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
class ContainerConfig:
    """What differs between the containers of a run. The defaults suit the standard image."""

    image: str
    mounts: list[Mount]
    memory: int
    sealed: bool
    names: bool = True
    python: tuple[str, ...] = ("python3",)
    user: str = f"{AGENT_ID}:{AGENT_ID}"
    workdir: str = WORKSPACE
    capabilities: tuple[str, ...] = ()
    cpus: float | None = None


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
    toolkit: Toolkit
    cpus: int
    engine: str = "Docker"
    overlay: bool = False
    foreign_image: bool = False
    bypass: FuseBypass | None = None
    isolation: Literal["docker"] = "docker"

    @contextmanager
    def sandbox(
        self, *, sealed: bool = False, names: bool = True, label: str = ""
    ) -> Iterator[Sandbox]:
        with (
            self.container(sealed=sealed, names=names) as streams,
            enter(streams, overlay=self.overlay) as sandbox,
        ):
            yield sandbox

    def container(
        self, *, sealed: bool, names: bool = True
    ) -> AbstractContextManager[AttachedStreams]:
        return self.started(partial(self._create_standard, sealed, names))

    @contextmanager
    def started(self, create: Callable[[ExitStack], str]) -> Iterator[AttachedStreams]:
        """Start the container that `create` makes. It is given a stack for what must be removed."""
        leftovers = ExitStack()
        try:
            try:
                container = create(leftovers)
                streams = AttachedStreams(self.api, container)
                leftovers.callback(streams.close)
                leftovers.callback(_log_errors, container, streams)
                self.api.start(container)
            except ENGINE_ERRORS as error:
                raise _not_started(error) from error
            yield streams
        finally:
            # Removal takes as long as a start, and the next trial need not wait for it.
            self.remover.submit(leftovers.close)

    @property
    def project_mount(self) -> Mount:
        return Mount(PROJECT, self.project.name, read_only=True, no_copy=True)

    def _create_standard(self, sealed: bool, names: bool, leftovers: ExitStack) -> str:
        mounts = [self.project_mount]
        if self.overlay:
            mounts += leftovers.enter_context(overlay_mounts(self.api, self.project, self.labels))
        if self.bypass:
            mounts += self.bypass.mounts(with_workspace=not self.overlay)
        config = ContainerConfig(self.image_id, mounts, self.memory_limit, sealed, names)
        container = self.create(config, leftovers)
        if self.foreign_image:
            chown_to_agent(self.api, container, WORKSPACE, HOME)
        return container

    def create(self, config: ContainerConfig, leftovers: ExitStack) -> str:
        host_config = self.api.create_host_config(
            mounts=config.mounts,
            network_mode="none" if config.sealed else "default",
            cap_drop=["ALL"],
            cap_add=list(config.capabilities) or None,
            security_opt=["no-new-privileges"],
            mem_limit=config.memory,
            memswap_limit=config.memory,
            nano_cpus=int(min(config.cpus, self.cpus) * 1e9) if config.cpus else None,
            pids_limit=MAX_PROCESSES,
            # Secrets pass over the attached streams, which any other driver would write down.
            log_config=LogConfig(type="none"),
            init=False,
            auto_remove=True,
        )
        container: str = self.api.create_container(
            config.image,
            entrypoint=[*config.python, *GUEST_ARGUMENTS],
            user=config.user,
            hostname="sandbox",
            working_dir=config.workdir,
            stdin_open=True,  # With no `detach`, input ends when we go, and so does the guest.
            labels=self.labels,
            host_config=host_config,
            use_config_proxy=not config.sealed,
            # Loopback stays, but /etc/hosts is empty. That nearly halves the engine's work.
            network_disabled=config.sealed and not config.names,
        )["Id"]
        leftovers.callback(remove_container, self.api, container)
        _log.debug(
            "Container %.12s created: sealed %s, overlay %s", container, config.sealed, self.overlay
        )
        return container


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
        toolkit = stack.enter_context(Toolkit(api, image.id, labels))
        backend = DockerBackend(
            api,
            image.name,
            image.id,
            project,
            labels,
            memory=engine["MemTotal"],
            memory_limit=memory_limit,
            remover=stack.enter_context(ThreadPoolExecutor(4, "remove")),
            toolkit=toolkit,
            cpus=engine["NCPU"],
            engine=product,
            foreign_image=image.foreign,
            bypass=bypass,
        )
        yield _with_overlay_if_it_works(backend) if entries > MOST_FILES_TO_COPY else backend


def _with_overlay_if_it_works(backend: DockerBackend) -> DockerBackend:
    layered = replace(backend, overlay=True)
    try:
        with layered.sandbox(sealed=True, names=False) as sandbox:
            renames = "import os; os.rename('.git', '.renamed')"
            works = sandbox.call([sandbox.python, "-I", "-S", "-c", renames], 60).exit_code == 0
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
