"""A fresh container for every trial."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from docker import APIClient, DockerClient
from docker.types import LogConfig, Mount

from runner.errors import FailureKind, TrialError, UnavailableError
from runner.sandbox import owner
from runner.sandbox.base import Sandbox
from runner.sandbox.docker.cleanup import ENGINE_ERRORS, LABEL, clear_dead_runs, remove_container
from runner.sandbox.docker.image import Image
from runner.sandbox.docker.streams import Attached
from runner.sandbox.docker.volume import AGENT_ID, PROJECT, project_volume
from runner.sandbox.link import GUEST_ARGUMENTS, Link

WORKSPACE = "/workspace"
HOME = "/home/agent"
PRIVATE = "/tmp/.evalrun"
MAX_PROCESSES = 1024


@dataclass(frozen=True)
class DockerBackend:
    api: APIClient
    image: str
    image_id: str
    volume: str
    labels: dict[str, str]
    memory: int
    memory_limit: int
    remover: ThreadPoolExecutor
    isolation: Literal["docker"] = "docker"
    claude: str = "claude"
    python: str = "python3"

    @contextmanager
    def sandbox(self, *, sealed: bool = False) -> Iterator[Sandbox]:
        with ExitStack() as stack:
            try:
                container = self._create(sealed)
                # Removal takes as long as a start, and the next trial need not wait for it.
                stack.callback(self.remover.submit, remove_container, self.api, container)
                streams = Attached(self.api, container)
                stack.callback(streams.close)
                self.api.start(container)
            except ENGINE_ERRORS as error:
                raise _not_started(error) from error
            sandbox = Sandbox(Link(streams, WORKSPACE), WORKSPACE, HOME, PRIVATE)
            sandbox.copy_in(PROJECT)
            yield sandbox

    def _create(self, sealed: bool) -> str:
        host_config = self.api.create_host_config(
            mounts=[Mount(PROJECT, self.volume, read_only=True, no_copy=True)],
            network_mode="none" if sealed else "bridge",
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
        )
        return str(created["Id"])


@contextmanager
def docker_backend(
    client: DockerClient, image: Image, snapshot: Path, memory_limit: int
) -> Iterator[DockerBackend]:
    api = client.api
    labels = {LABEL: owner.this_run()}
    with ExitStack() as stack:
        try:
            clear_dead_runs(api)
            memory = api.info()["MemTotal"]
            volume = stack.enter_context(project_volume(api, image.id, snapshot, labels))
        except ENGINE_ERRORS as error:
            raise UnavailableError(
                f"The project could not be copied to the Docker engine: {_explain(error)}",
                fix="Check the engine and its disk with `evalrun doctor`.",
            ) from error
        remover = stack.enter_context(ThreadPoolExecutor(4, "remove"))
        yield DockerBackend(
            api, image.name, image.id, volume, labels, memory, memory_limit, remover
        )


def _explain(error: Exception) -> str:
    return str(getattr(error, "explanation", None) or error)


def _not_started(error: Exception) -> TrialError:
    cause = _explain(error)
    message = f"The container could not be started: {cause}"
    if "no space left" in cause.lower():
        return TrialError(FailureKind.DISK_FULL, message, fix="Free space on the engine's disk.")
    if "executable file not found" in cause:
        return TrialError(FailureKind.SETUP_FAILED, message, fix="The image must have python3.")
    return TrialError(FailureKind.SANDBOX_LOST, message, fix="Check it with `evalrun doctor`.")
