"""Volumes: the project's snapshot, filled through the API, and copy-on-write overlays on it."""

import io
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from docker import APIClient
from docker.types import DriverConfig, Mount

from runner.sandbox.docker.cleanup import ENGINE_ERRORS, remove_container

UPPER = "/mnt/.evalrun-changes"
_WORK = "/mnt/.evalrun-work"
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
    """Copy the snapshot into the volume, and return the number of entries."""
    mount = Mount(PROJECT, volume.name, no_copy=True)
    with (
        helper_container(api, mount, image, labels) as container,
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
    """Yield a container that never starts, since the API reaches a volume only through one."""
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


@contextmanager
def overlay_mounts(
    api: APIClient, project: Volume, labels: dict[str, str]
) -> Iterator[list[Mount]]:
    """Yield mounts for a copy-on-write workspace, for a project too large to copy each time.

    The engine mounts it, so the container needs no privilege. A rootless engine may refuse.
    """
    with ExitStack() as stack:
        upper, work = (stack.enter_context(new_volume(api, labels)) for _ in range(2))
        layers = f"lowerdir={project.folder},upperdir={upper.folder},workdir={work.folder}"
        # Without redirect_dir, renaming one of the project's folders fails.
        options = {"type": "overlay", "device": "overlay", "o": f"{layers},redirect_dir=on"}
        driver = DriverConfig("local", options)
        yield [
            Mount(WORKSPACE, None, no_copy=True, labels=labels, driver_config=driver),
            # Copying from the image's empty folder makes it, and so the workspace, the agent's.
            Mount(UPPER, upper.name, read_only=True),
            # Unused inside, but a volume that is in no container could be pruned under us.
            Mount(_WORK, work.name, read_only=True, no_copy=True),
        ]
