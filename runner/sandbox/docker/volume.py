"""The project's snapshot as a volume, filled through the API so that any engine can see it."""

import io
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from docker import APIClient
from docker.types import Mount

from runner.sandbox.docker.cleanup import ENGINE_ERRORS, remove_container

AGENT_ID = 1000
PROJECT = "/project"
WORKSPACE = "/workspace"
HOME = "/home/agent"


@dataclass(frozen=True)
class Volume:
    name: str
    folder: str
    """Where it is on the engine's machine."""


@contextmanager
def new_volume(api: APIClient, labels: dict[str, str]) -> Iterator[Volume]:
    created = api.create_volume(labels=labels)
    try:
        yield Volume(created["Name"], created["Mountpoint"])
    finally:
        with suppress(*ENGINE_ERRORS):
            api.remove_volume(created["Name"], force=True)


def fill(api: APIClient, volume: Volume, snapshot: Path, image: str, labels: dict[str, str]) -> int:
    """Gives the number of entries copied."""
    with (
        helper_container(
            api, Mount(PROJECT, volume.name, no_copy=True), image, labels
        ) as container,
        tempfile.TemporaryFile(dir=snapshot.parent) as archive,
    ):
        with tarfile.open(fileobj=archive, mode="w", format=tarfile.GNU_FORMAT) as tar:
            tar.add(snapshot, arcname=".", filter=_owned_by_agent)
            entries = len(tar.getmembers())
        archive.seek(0)
        # Podman picks the volume from this path alone, so it cannot be "/".
        api.put_archive(container, PROJECT, archive)
    return entries


@contextmanager
def helper_container(
    api: APIClient, mount: Mount, image: str, labels: dict[str, str]
) -> Iterator[str]:
    """The API reaches a volume only through a container. This one is never started."""
    config = api.create_host_config(mounts=[mount], network_mode="none")
    container = api.create_container(image, ["true"], host_config=config, labels=labels)["Id"]
    try:
        yield container
    finally:
        remove_container(api, container)


def chown_to_agent(api: APIClient, container: str, *folders: str) -> None:
    """Make these folders the agent's, in a container that has no root to do it."""
    archive = io.BytesIO()
    with tarfile.open(fileobj=archive, mode="w") as tar:
        for folder in folders:
            entry = tarfile.TarInfo(folder.lstrip("/"))
            entry.type, entry.mode = tarfile.DIRTYPE, 0o755
            tar.addfile(_owned_by_agent(entry))
    api.put_archive(container, "/", archive.getvalue())


def _owned_by_agent(entry: tarfile.TarInfo) -> tarfile.TarInfo:
    entry.uid = entry.gid = AGENT_ID
    entry.uname = entry.gname = ""
    return entry
