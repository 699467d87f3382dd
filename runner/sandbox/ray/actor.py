"""The part of a run that lives on a node: one Ray actor, which keeps all its containers there.

Faults are returned, not raised, because Ray cannot rebuild evalrun's exceptions.
"""

import io
import socket
import tarfile
import threading
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from runner.errors import EvalrunError, FailureKind, TrialError
from runner.sandbox.docker.backend import docker_backend
from runner.sandbox.docker.engine import connect
from runner.sandbox.docker.image import ensure_image
from runner.sandbox.docker.recipe import ImageSpec
from runner.sandbox.docker.streams import AttachedStreams
from runner.sandbox.guest.wire import CHUNK
from runner.sandbox.scratch import scratch_folder


@dataclass(frozen=True)
class ContainerSpec:
    """The containers that a run wants."""

    image: ImageSpec
    memory_limit: int


@dataclass(frozen=True)
class NodeReady:
    image: str
    overlay: bool


@dataclass(frozen=True)
class NodeFault:
    message: str
    fix: str = ""
    kind: FailureKind = FailureKind.SANDBOX_LOST


def pack(snapshot: Path) -> bytes:
    archive = io.BytesIO()
    with tarfile.open(None, "w:gz", archive, compresslevel=1, format=tarfile.GNU_FORMAT) as tar:
        tar.add(snapshot, arcname="project")
    return archive.getvalue()


class NodeActor:
    """Runs one node's containers, each known by a number. Ray calls it from many threads."""

    def __init__(self) -> None:
        self._run = ExitStack()
        self._containers: dict[int, tuple[AttachedStreams, ExitStack]] = {}
        self._stopping = threading.Lock()

    def evalrun_version(self) -> str:
        return version("evalrun-skills")

    def prepare(self, spec: ContainerSpec, snapshot: bytes) -> NodeReady | NodeFault:
        try:
            client = connect()
            image = ensure_image(client, spec.image)
            scratch = self._run.enter_context(scratch_folder())
            with tarfile.open(fileobj=io.BytesIO(snapshot)) as tar:
                tar.extractall(scratch, filter="data")
            self._backend = self._run.enter_context(
                docker_backend(client, image, scratch / "project", spec.memory_limit)
            )
        except EvalrunError as error:
            return NodeFault(error.message, error.fix)
        except (OSError, tarfile.TarError) as error:
            return NodeFault(
                f"The project could not be unpacked: {error}.", "Check the node's disk."
            )
        return NodeReady(image.name, self._backend.overlay)

    def start(self, number: int, sealed: bool) -> NodeFault | None:
        removal = ExitStack()
        try:
            streams = removal.enter_context(self._backend.container(sealed=sealed))
        except TrialError as error:
            return NodeFault(error.message, error.fix, error.kind)
        self._containers[number] = streams, removal
        return None

    def read(self, number: int) -> bytes:
        """Block for a container's output. Returns b"" once the container has gone."""
        try:
            return self._containers[number][0].recv(CHUNK)
        except (KeyError, EOFError, OSError, ValueError):
            return b""

    def write(self, number: int, data: bytes) -> bool:
        try:
            self._containers[number][0].sendall(data)
        except (KeyError, OSError, ValueError):
            return False
        return True

    def stop(self, number: int) -> None:
        with self._stopping, suppress(KeyError):
            streams, removal = self._containers.pop(number)
            with removal, suppress(OSError):
                streams.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        for number in list(self._containers):
            self.stop(number)
        with self._stopping:
            self._run.close()
